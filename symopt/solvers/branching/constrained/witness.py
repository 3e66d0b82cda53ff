"""From a guess to a point that is proved feasible, whose value is then an upper bound.

Newton's steps move the guess onto the equalities and just inside the other limits. Then a tiny box
is proved to hold a solution of the equalities, and to meet the other rows throughout.
"""

import numpy as np

from symopt.intervals.arithmetic import add, magnitude, multiply, point, subtract
from symopt.linalg.vectors import add_scaled, copy, copy_scaled, dot
from symopt.runtime import Indices, Matrix, Routine, State, Vector, call, jitable
from symopt.solvers.branching.boxes import entry, plainest, put, radius, unit
from symopt.solvers.branching.constrained.rows import (
    Enclosures,
    enclose_at,
    enclose_slopes,
    enclose_values,
    is_equality,
    is_met,
    midpoint,
)
from symopt.solvers.branching.incumbent import Incumbent

# How far inside its limits a row is put, as shares of its size. The least that serves costs least.
_MARGINS = (2e-15, 1e-12, 1e-9)
_MOST_STEPS = 12
# A row depends on others if they leave less than this share of its squared length.
_DEPENDENT = 1e-15
# Where rows touch or repeat each other, only a point that meets them exactly can be proved. One of
# few digits is sought within these shares of a variable's scale.
_ROUNDINGS = (1e-12, 1e-6)
# The order in which rows get their say in a step.
_EQUALITY, _MISSED, _HELD, _IDLE = range(4)


class Witness(State):
    incumbent: Incumbent  # whose region is the bounds
    rows: Enclosures
    project: Routine
    guess: Vector
    is_thorough: bool  # whether the guess is worth every effort, as a local solution is
    value: float  # f at a feasible point beside `x` is at most this, which may be inf
    x: Vector
    best: Vector  # the x of the incumbent's upper bound

    margin: float
    leaves_bounds: bool  # whether variables on their bounds get the margin too
    scales: Vector
    freedoms: Vector  # the scale of each variable that may move, and 0 for the others
    ranks: Indices
    residuals: Vector
    # Each direction changes its row by 1, and no other of these rows.
    members: Indices
    directions: Matrix
    member_count: int
    normal: Vector
    misses: Vector  # of the members at x, as intervals
    reaches: Vector


def find_witness(state: Witness) -> int:
    """1 if it has lowered the incumbent's upper bound."""
    region, x = state.incumbent.region, state.x
    state.value = np.inf
    for i in range(len(x)):
        state.guess[i] = min(max(state.guess[i], region[2 * i]), region[2 * i + 1])
        size = max(unit(region, i, state.guess[i]), abs(state.guess[i]))
        state.scales[i] = size if radius(region, i) > 0.0 else 0.0
    _try_exact(state, 0.0)
    for margin in _MARGINS:
        for leaves_bounds in (False, True):
            is_first = margin == _MARGINS[0] and not leaves_bounds
            state.margin, state.leaves_bounds = margin, leaves_bounds
            if state.value == np.inf and (is_first or state.is_thorough) and call(state.project):
                _try_box(state)
    for share in _ROUNDINGS:
        if state.value == np.inf and state.is_thorough:
            _try_exact(state, share)
    if not state.value < state.incumbent.upper:
        return 0
    state.incumbent.upper = state.value
    state.incumbent.noise = 2.0 * radius(state.rows.values, 0)
    copy(x, state.best)
    return 1


@jitable
def _try_exact(state: Witness, share: float) -> None:
    rows, region = state.rows, state.incumbent.region
    for i, x in enumerate(state.guess):
        reach = share * state.scales[i]
        put(rows.box, i, complex(max(x - reach, region[2 * i]), min(x + reach, region[2 * i + 1])))
    plainest(rows.box, state.x)
    enclose_at(rows, state.x)
    _forget_rows(state)
    _accept(state)


@jitable
def _forget_rows(state: Witness) -> None:
    for k in range(len(state.ranks)):
        state.ranks[k] = _IDLE
    state.member_count = 0


@jitable
def _accept(state: Witness) -> None:
    """If all rows but the members are met on the whole box."""
    rows = state.rows
    for k in range(rows.count):
        is_proved = is_met(rows, k)
        for j in range(state.member_count):
            is_proved |= state.members[j] == k
        if not is_proved:
            return
    if radius(rows.values, 0) < np.inf:
        state.value = rows.values[1]


def project(state: Witness) -> int:
    """1 if x has settled, and the rows are then enclosed there."""
    rows, x = state.rows, state.x
    copy(state.guess, x)
    copy(state.scales, state.freedoms)
    _forget_rows(state)
    for step in range(_MOST_STEPS):
        _keep_within_bounds(state, step > 0 or not state.leaves_bounds)
        enclose_at(rows, x)
        enclose_slopes(rows)
        is_settled = True
        for k in range(1, rows.count):
            if not radius(rows.values, k) < np.inf and not is_met(rows, k):
                return 0
            is_settled &= _measure_row(state, k)
        if is_settled:
            return int(state.is_thorough or rows.values[1] < state.incumbent.upper)
        _find_directions(state, _HELD)
        for j in range(state.member_count):
            add_scaled(-state.residuals[state.members[j]], state.directions[j], x)
    return 0


@jitable
def _keep_within_bounds(state: Witness, holds_fast: bool) -> None:
    region, x = state.incumbent.region, state.x
    for i in range(len(x)):
        inset = min(state.margin * state.scales[i], radius(region, i)) * state.leaves_bounds
        low, high = region[2 * i] + inset, region[2 * i + 1] - inset
        if not low < x[i] < high:
            x[i] = low if x[i] <= low else high
            state.freedoms[i] = 0.0 if holds_fast else state.freedoms[i]


@jitable
def _measure_row(state: Witness, k: int) -> bool:
    """Give the row its rank and its residual. True if it needs no step."""
    rows, size, moving, last = state.rows, 0.0, 0, 0
    for i in range(len(state.x)):
        change = abs(midpoint(rows.slopes[i], k)) * state.scales[i]
        size += change
        if change > 0.0:
            moving, last = moving + 1, i
    value, low, high = midpoint(rows.values, k), rows.lower[2 * k + 1], rows.upper[2 * k]
    margin = state.margin * size + 4.0 * radius(rows.values, k)
    if moving <= 1 and is_met(rows, k) and not state.leaves_bounds:
        # It is as good as a bound, so it needs no margin if its variable stays.
        if moving == 1 and min(value - low, high - value) < margin:
            state.freedoms[last] = 0.0
        return True
    if is_equality(rows, k):
        state.ranks[k], state.residuals[k] = _EQUALITY, value - low
        return abs(value - low) <= 0.1 * state.margin * size + 2.0 * radius(rows.values, k)
    is_low = value - low < high - value
    is_missed = min(value - low, high - value) < 0.5 * margin
    state.residuals[k] = value - (low + margin if is_low else high - margin)
    state.ranks[k] = _MISSED if is_missed else _IDLE if state.ranks[k] == _IDLE else _HELD
    return not is_missed


@jitable
def _find_directions(state: Witness, last_rank: int) -> None:
    state.member_count = 0
    for rank in range(last_rank + 1):
        for k in range(len(state.ranks)):
            if state.ranks[k] == rank and state.member_count < len(state.x):
                _add_member(state, k)


@jitable
def _add_member(state: Witness, k: int) -> None:
    """One step of Gram and Schmidt, which keeps the directions a right inverse of the rows."""
    count, normal = state.member_count, state.normal
    new = state.directions[count]
    for i in range(len(new)):
        normal[i] = midpoint(state.rows.slopes[i], k)
        new[i] = normal[i] * state.freedoms[i] ** 2
    whole = dot(normal, new)
    for j in range(count):
        change = 0.0
        for i in range(len(new)):
            change += midpoint(state.rows.slopes[i], state.members[j]) * new[i]
        add_scaled(-change, state.directions[j], new)
    left = dot(normal, new)
    if _DEPENDENT * whole < left < np.inf:
        copy_scaled(1.0 / left, new, new)
        for j in range(count):
            add_scaled(-dot(normal, state.directions[j]), new, state.directions[j])
        state.members[count], state.member_count = k, count + 1


@jitable
def _try_box(state: Witness) -> None:
    """Krawczyk's test. For the members' misses c, let g(u) = c(x + u·directions).

    If u - g(u) maps the box |u| <= reaches into itself, then by Brouwer's theorem g has a zero.
    """
    rows, region, size = state.rows, state.incumbent.region, len(state.x)
    if state.leaves_bounds:
        copy(state.scales, state.freedoms)
    _find_directions(state, _EQUALITY)
    for j in range(state.member_count):
        k, direction = state.members[j], state.directions[j]
        put(state.misses, j, subtract(entry(rows.values, k), entry(rows.lower, k)))
        steepest = 0.0
        for i in range(size):
            steepest = max(steepest, abs(direction[i]) / state.scales[i] if direction[i] else 0.0)
        reach = 1.5 * magnitude(entry(state.misses, j)) + 0.01 * state.margin / steepest
        put(state.reaches, j, complex(-reach, reach))
        for i in range(size):
            step = multiply(point(direction[i]), entry(state.reaches, j))
            put(rows.box, i, add(entry(rows.box, i), step))
    for i in range(size):
        if not (region[2 * i] <= rows.box[2 * i] and rows.box[2 * i + 1] <= region[2 * i + 1]):
            return
    if state.member_count > 0:
        enclose_values(rows)
        enclose_slopes(rows)
    for j in range(state.member_count):
        image = entry(state.misses, j)
        for m in range(state.member_count):
            rate = point(-1.0 * (m == j))
            for i in range(size):
                slope = entry(rows.slopes[i], state.members[j])
                rate = add(rate, multiply(slope, point(state.directions[m, i])))
            image = add(image, multiply(rate, entry(state.reaches, m)))
        if not magnitude(image) <= state.reaches[2 * j + 1] < np.inf:
            return
    _accept(state)

"""Taking boxes one by one, until each holds no zero of the gradient, or just one, or is too small.

Newton's step is taken on a slightly larger box. If it lands in the interior of that, exactly one
zero lies there, even one that is on a face between two boxes.
"""

import numpy as np

from symopt.intervals.arithmetic import clip, holds_zero, is_empty, magnitude, point, subtract
from symopt.linalg.elimination import invert
from symopt.linalg.vectors import copy, fill, norm_inf
from symopt.runtime import Indices, Matrix, State, Vector, jitable
from symopt.solvers.branching.boxes import (
    RESOLUTION,
    between,
    can_split,
    entry,
    halves,
    has_shrunk,
    put,
    radius,
    share_of,
    unit,
)
from symopt.solvers.branching.incumbent import enclose
from symopt.solvers.branching.newton import Newton, enclose_hessian, solve_for
from symopt.solvers.branching.pool import Pool, pop, push

# What a call has come to. A zero is in `newton.box`, and alone in `outer`; the other is `box`.
PAUSED, ISOLATED, UNRESOLVED, EMPTIED, KEPT = range(5)

_INFLATION = 0.1  # of the radius
# Least margins, as shares of a unit. The wider are for a zero that round-off blurs.
_MARGIN, _LAST_MARGINS = 1e-11, (1e-9, 1e-7, 1e-5)
_SHRUNK = 0.5
_MOST_REFINEMENTS = 50


class Isolation(State):
    newton: Newton
    pool: Pool  # by depth, so that a search that is cut short has looked everywhere
    region: Vector
    # The slopes that must vanish, and as many variables. The others are fixed.
    equations: Indices
    unknowns: Indices
    examined: int
    pause_at: int

    box: Vector
    outer: Vector
    before: Vector
    slopes: Vector
    has_hessian: bool
    shares: Vector
    middle: Matrix
    inverse: Matrix


def isolate(state: Isolation) -> int:
    while state.pool.count > 0 and state.examined < state.pause_at:
        state.examined += 1
        depth = pop(state.pool, state.box)
        if not _may_hold_zero(state):
            continue
        copy(state.box, state.before)
        outcome = _try_to_prove(state, _MARGIN)
        if outcome == KEPT and has_shrunk(state.box, state.before, state.region, _SHRUNK, _MARGIN):
            push(state.pool, state.box, depth, 0.0)
        elif outcome == KEPT and not _split(state, depth):
            for margin in _LAST_MARGINS:
                if outcome == KEPT:
                    outcome = _try_to_prove(state, margin)
            if outcome == KEPT:
                return UNRESOLVED
        if outcome == ISOLATED:
            _refine(state)
            return ISOLATED
    return PAUSED


@jitable
def _may_hold_zero(state: Isolation) -> bool:
    enclose(state.newton.incumbent, state.box, state.slopes)
    may = not is_empty(entry(state.slopes, len(state.box) // 2))
    for i in state.equations:
        slope = entry(state.slopes, i)
        may = may and (holds_zero(slope) or is_empty(slope))
    return may


@jitable
def _try_to_prove(state: Isolation, margin: float) -> int:
    """Also shrinks `box` to the part that may hold a zero."""
    box, outer, image = state.box, state.outer, state.newton.box
    copy(box, outer)
    for i in state.unknowns:
        least = margin * max(unit(state.region, i, box[2 * i]), 1e-3 * abs(box[2 * i]))
        more = _INFLATION * radius(box, i) + least
        put(outer, i, complex(box[2 * i] - more, box[2 * i + 1] + more))
    copy(outer, image)
    if not _newton_step(state):
        return EMPTIED
    is_inside = True
    for i in state.unknowns:
        is_inside = is_inside and outer[2 * i] < image[2 * i] <= image[2 * i + 1] < outer[2 * i + 1]
        put(box, i, clip(entry(image, i), box[2 * i], box[2 * i + 1]))
        if is_empty(entry(box, i)):
            return EMPTIED
    return ISOLATED if is_inside else KEPT


@jitable
def _newton_step(state: Isolation) -> bool:
    """On `newton.box`, about its middle. False if that holds no zero."""
    newton, incumbent = state.newton, state.newton.incumbent
    box, size = newton.box, len(newton.hessian)
    state.has_hessian = enclose_hessian(newton)
    if not state.has_hessian:
        return True
    for i in range(size):
        put(incumbent.spot, i, point(between(box, i, 0.5)))
        put(newton.offsets, i, subtract(entry(box, i), entry(incumbent.spot, i)))
    enclose(incumbent, incumbent.spot, incumbent.at_spot)
    if not norm_inf(incumbent.at_spot) < np.inf:
        return True
    _precondition(state)
    may = True
    for i in state.unknowns:
        may = may and solve_for(newton, i, size, True)
    return may


@jitable
def _precondition(state: Isolation) -> None:
    """By the inverse of the Jacobian's middle. Any matrix serves, so round-off costs no rigour."""
    newton, size = state.newton, len(state.newton.hessian)
    for k, equation in enumerate(state.equations):
        for j, unknown in enumerate(state.unknowns):
            state.middle[k, j] = between(newton.hessian[equation], unknown, 0.5)
    has_inverse = invert(state.middle, state.inverse, newton.incumbent.run)
    for j, unknown in enumerate(state.unknowns):
        fill(newton.inverse[unknown], 0.0)
        for k, equation in enumerate(state.equations):
            weight = state.inverse[j, k] if has_inverse else 1.0 * (j == k)
            newton.inverse[unknown, size + equation] = weight


@jitable
def _refine(state: Isolation) -> None:
    """Until only round-off is left."""
    box = state.newton.box
    for _ in range(_MOST_REFINEMENTS):
        copy(box, state.before)
        _newton_step(state)
        gains = False
        for i in state.unknowns:
            gains |= radius(box, i) < 0.99 * radius(state.before, i)
        if not gains:
            return


@jitable
def _split(state: Isolation, depth: float) -> bool:
    """Across the variable that accounts for most of the equations' variation, or the widest."""
    box, shares = state.box, state.shares
    fill(shares, 0.0)
    for equation in state.equations:
        row, total = state.newton.hessian[equation], 0.0
        for i in state.unknowns:
            total += magnitude(entry(row, i)) * radius(box, i)
        for i in state.unknowns:
            if state.has_hessian and 0.0 < total < np.inf:
                shares[i] += magnitude(entry(row, i)) * radius(box, i) / total
    chosen, most = -1, -1.0
    for i in state.unknowns:
        share = shares[i] + share_of(box, state.region, i)
        if share > most and can_split(box, state.region, i, RESOLUTION):
            chosen, most = i, share
    if chosen < 0:
        return False
    for half in halves(box, chosen):
        put(box, chosen, half)
        push(state.pool, box, depth + 1.0, 0.0)
    return True

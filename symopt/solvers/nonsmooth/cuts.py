"""A bundle of cutting planes, and the proximal step of their maximum within the bounds.

The step d minimises max(gⱼ·d − eⱼ) + ‖d‖²/2t. An active-set method solves the dual, over convex
weights. Its gradients come from the cuts themselves, so the Gram matrix need only be roughly right.
"""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.dense import cholesky, cholesky_solve, combine, times
from symopt.linalg.elementwise import choose, clipped, highest, indices, summed
from symopt.linalg.vectors import (
    add_scaled,
    copy,
    copy_scaled,
    dot,
    fill,
    multiply,
    norm,
    position_of_largest,
)
from symopt.memory import require_memory
from symopt.runtime import Indices, Matrix, Routine, State, Vector, jitable, with_numpy_form
from symopt.solvers.core.plan import vectors
from symopt.solvers.core.run import Run


class Cuts(State):
    run: Run
    count: int
    slopes: Matrix
    errors: Vector  # never negative: how far each cut is trusted to lie below f at x
    t: float
    solve: Routine

    weights: Vector
    direction: Vector
    subgradient: Vector  # the aggregate, with the normals of the bounds that the step meets
    fall: float  # by which the model falls along the step
    error: float  # of the aggregate

    lengths: Vector
    gram: Matrix  # over the variables that no bound holds
    free: Vector
    aggregate: Vector
    work: Vector
    margins: Vector  # the dual's gradient
    working: Indices
    working_count: int
    factor: Matrix
    change: Vector
    balance: Vector


def make_cuts(run: Run, subgradient: Vector, capacity: int) -> Cuts:
    """Room for that many cuts, whose aggregate is written to `subgradient`."""
    size = len(subgradient)
    require_memory(
        8 * capacity * (size + 2 * capacity), f"{capacity:,} cutting planes", "Lower option memory."
    )
    cuts = Cuts(
        run=run,
        slopes=np.zeros((capacity, size)),
        subgradient=subgradient,
        gram=np.zeros((capacity, capacity)),
        factor=np.zeros((capacity, capacity)),
        working=np.zeros(capacity, np.int64),
        **vectors(capacity, "errors", "weights", "lengths", "margins", "change", "balance"),
        **vectors(size, "direction", "free", "aggregate", "work"),
    )
    cuts.solve = Routine(solve, cuts)
    return cuts


@jitable
def clear(cuts: Cuts) -> None:
    cuts.count = 0
    fill(cuts.weights, 0.0)
    fill(cuts.free, 1.0)


@jitable
def put(cuts: Cuts, slot: int, slope: Vector) -> None:
    """Overwrite a cut, or append one at `count`."""
    copy(slope, cuts.slopes[slot])
    cuts.count = max(cuts.count, slot + 1)
    cuts.lengths[slot] = norm(slope)
    _enter_in_gram(cuts, slot)
    if cuts.count == 1:
        cuts.weights[0] = 1.0


@jitable
def _enter_in_gram(cuts: Cuts, slot: int) -> None:
    gram = cuts.gram
    multiply(cuts.slopes[slot], cuts.free, cuts.work)
    times(cuts.slopes, cuts.work, gram[slot, : cuts.count])
    for j in indices(cuts.count):
        gram[j, slot] = gram[slot, j]


def solve(cuts: Cuts) -> int:
    """Starts from the weights of the last call."""
    cuts.working_count = 0
    for j in range(cuts.count):
        if cuts.weights[j] > 0.0:
            cuts.working[cuts.working_count] = j
            cuts.working_count += 1
    _follow_weights(cuts)
    refinements = 0
    is_blocked = True
    for _ in range(10 * cuts.count + 20):
        if not is_blocked:
            refinements = 0 if _admit_cut(cuts) else refinements + 1
            if refinements > 2 or (refinements > 0 and _is_balanced(cuts)):
                break
        if cuts.run.halt or not _find_change(cuts):
            break
        # Only round-off can refuse weight to a cut that has just been admitted.
        if _change_weights(cuts) == 0.0:
            break
        is_blocked = _drop_unweighted(cuts)
        _follow_weights(cuts)
    _certify(cuts)
    return 0


@jitable
def _follow_weights(cuts: Cuts) -> None:
    count, x, oracle = cuts.count, cuts.run.x, cuts.run.oracle
    aggregate, direction, free, margins = cuts.aggregate, cuts.direction, cuts.free, cuts.margins
    combine(cuts.weights[:count], cuts.slopes, aggregate)
    copy_scaled(-cuts.t, aggregate, direction)
    if oracle.bounded:
        changes = 0.0
        for i in indices(len(x)):
            inside = clipped(direction[i], oracle.lower[i] - x[i], oracle.upper[i] - x[i])
            is_free = choose(inside == direction[i], 1.0, 0.0)
            changes += summed(abs(is_free - free[i]))
            direction[i], free[i] = inside, is_free
        for j in range(count if changes > 0.0 else 0):
            _enter_in_gram(cuts, j)
    times(cuts.slopes, direction, margins[:count])
    for j in indices(count):
        margins[j] = cuts.errors[j] - margins[j]
    cuts.fall = dot(cuts.weights[:count], margins[:count])


@jitable
def _blur(cuts: Cuts) -> float:
    """The round-off in the step, which a cut's length turns into that of its margin."""
    return 2.0 * EPSILON * cuts.t * dot(cuts.weights[: cuts.count], cuts.lengths[: cuts.count])


@jitable
def _admit_cut(cuts: Cuts) -> bool:
    """Add to the working set the cut that lies farthest above the model at the step."""
    blur, level = _blur(cuts), cuts.fall - 1e-9 * abs(cuts.fall)
    excess = cuts.change
    for j in indices(cuts.count):
        above = level - cuts.margins[j] - blur * cuts.lengths[j]
        excess[j] = choose(cuts.weights[j] > 0.0, 0.0, above)
    best = position_of_largest(excess[: cuts.count])
    if not excess[best] > 0.0:
        return False
    cuts.working[cuts.working_count] = best
    cuts.working_count += 1
    return True


@jitable
def _is_balanced(cuts: Cuts) -> bool:
    blur, worst = _blur(cuts), 0.0
    for k in indices(cuts.working_count):
        j = cuts.working[k]
        worst = highest(worst, abs(cuts.margins[j] - cuts.fall) - blur * cuts.lengths[j])
    return worst <= 1e-9 * abs(cuts.fall)


@with_numpy_form(lambda matrix, count, run: cholesky(matrix[:count, :count], run))
def _factorise_block(matrix: Matrix, count: int, run: Run) -> float:
    return cholesky(matrix[:count], run)


@jitable
def _find_change(cuts: Cuts) -> bool:
    """Newton's change of the working weights, which keeps their sum.

    A ridge turns dependence among the cuts into a long change that drives one of them out.
    """
    count, working, factor = cuts.working_count, cuts.working, cuts.factor
    change, balance = cuts.change[:count], cuts.balance[:count]
    usual = dot(cuts.weights[: cuts.count], cuts.lengths[: cuts.count])
    coupling = cuts.t * usual * usual + 1e-3 * abs(cuts.fall) + 1e-300
    for ridge in (1e-14, 1e-12, 1e-9):
        for a in range(count):
            row = cuts.gram[working[a]]
            for b in indices(count):
                factor[a, b] = cuts.t * row[working[b]] + coupling
            factor[a, a] *= 1.0 + ridge
        if _factorise_block(factor, count, cuts.run) > 0.0:
            for k in indices(count):
                change[k] = cuts.fall - cuts.margins[working[k]]
                balance[k] = 1.0
            cholesky_solve(factor, change)
            cholesky_solve(factor, balance)
            surplus = total = 0.0
            for k in indices(count):
                surplus += summed(change[k])
                total += summed(balance[k])
            add_scaled(-surplus / total, balance, change)
            return abs(surplus / total) < np.inf
    return False


@jitable
def _change_weights(cuts: Cuts) -> float:
    """Go along the change until a weight is 0, or the dual stops falling. Gives the length."""
    count, weights, change = cuts.working_count, cuts.weights, cuts.change
    length, blocking = 1.0, -1
    for k in range(count):
        if weights[cuts.working[k]] + length * change[k] < 0.0:
            length, blocking = -weights[cuts.working[k]] / change[k], k
    if cuts.run.oracle.bounded and length > 0.0:
        shorter = _search(cuts, length)
        length, blocking = shorter, blocking if shorter == length else -1
    total = 0.0
    for k in range(count):
        j = cuts.working[k]
        weights[j] = 0.0 if k == blocking else max(weights[j] + length * change[k], 0.0)
        total += weights[j]
    copy_scaled(1.0 / total, weights, weights)
    return length


@jitable
def _search(cuts: Cuts, longest: float) -> float:
    """The dual curves more once a bound lets go of a variable, so the change may overshoot."""
    slope = 0.0
    fill(cuts.work, 0.0)
    for k in range(cuts.working_count):
        j = cuts.working[k]
        add_scaled(cuts.change[k], cuts.slopes[j], cuts.work)
        slope += cuts.change[k] * (cuts.margins[j] - cuts.fall)
    if not slope < 0.0 or _rise_of_slope(cuts, longest) <= -1.001 * slope:
        return longest
    low, high = 0.0, longest
    for _ in range(200):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if _rise_of_slope(cuts, middle) < -slope else (low, middle)
        if high - low <= 1e-9 * high:
            break
    return high


@jitable
def _rise_of_slope(cuts: Cuts, length: float) -> float:
    x, oracle, turn = cuts.run.x, cuts.run.oracle, cuts.work
    rise = 0.0
    for i in indices(len(x)):
        unheld = -cuts.t * (cuts.aggregate[i] + length * turn[i])
        step = clipped(unheld, oracle.lower[i] - x[i], oracle.upper[i] - x[i])
        rise += summed(turn[i] * (cuts.direction[i] - step))
    return rise


@jitable
def _drop_unweighted(cuts: Cuts) -> bool:
    kept = 0
    for k in range(cuts.working_count):
        if cuts.weights[cuts.working[k]] > 0.0:
            cuts.working[kept] = cuts.working[k]
            kept += 1
    dropped = kept < cuts.working_count
    cuts.working_count = kept
    return dropped


@jitable
def _certify(cuts: Cuts) -> None:
    aggregate, direction, subgradient = cuts.aggregate, cuts.direction, cuts.subgradient
    error = dot(cuts.weights[: cuts.count], cuts.errors[: cuts.count])
    for i in indices(len(aggregate)):
        subgradient[i] = choose(cuts.free[i] > 0.0, aggregate[i], -direction[i] / cuts.t)
        error += summed((subgradient[i] - aggregate[i]) * direction[i])
    cuts.error = error
    cuts.fall = error + cuts.t * dot(subgradient, subgradient)

"""The rows' mean-value forms about a box's middle, and what weighted sums of them prove."""

import numpy as np

from symopt.intervals.arithmetic import add, holds_zero, is_empty, multiply, point, subtract
from symopt.intervals.inverses import factor, meet, others
from symopt.linalg.vectors import copy, copy_scaled, fill, norm
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.branching.boxes import entry, middle, put, radius
from symopt.solvers.branching.constrained.rows import Enclosures, enclose_at, midpoint
from symopt.solvers.branching.constrained.simplex import Programme
from symopt.solvers.core.run import Run, must_stop


class Relaxation(State):
    run: Run
    rows: Enclosures  # over the box
    at_centre: Enclosures
    limits: Vector  # of each row; the objective's upper one is the cutoff
    programme: Programme  # in the offsets, as shares of the radii
    minimise: Routine

    bound: float  # on f at the feasible points of the box
    best: Vector  # where the programme has its minimum
    multipliers: Vector  # there

    centre: Vector
    radii: Vector
    offsets: Vector  # the box, less the centre
    lengths: Vector  # by which the programme's rows were divided
    weights: Vector
    slopes: Vector  # of the weighted sum


def relax(state: Relaxation) -> int:
    """Bound f through the Lagrangian, and shrink the box. 0 if nothing is left of it."""
    programme, size = state.programme, len(state.centre)
    _linearise(state)
    ceiling, programme.upper[size] = programme.upper[size], np.inf
    copy(programme.normals[size], programme.goal)
    is_feasible = _find_weights(state)
    programme.upper[size] = ceiling
    for i in range(size):
        state.best[i] = state.centre[i] + state.radii[i] * programme.x[i]
    if is_feasible:
        copy_scaled(state.lengths[0], state.weights, state.weights)
        state.weights[0] = 1.0
    copy(state.weights, state.multipliers)
    total = _weigh_rows(state)
    state.bound = total.real if is_feasible else -np.inf
    if not _shave(state, total):
        return 0
    for end in range(2 * size):
        if state.radii[end // 2] > 0.0 and not must_stop(state.run):
            fill(programme.goal, 0.0)
            programme.goal[end // 2] = 1.0 - 2.0 * (end % 2)
            _find_weights(state)
            if not _shave(state, _weigh_rows(state)):
                return 0
    return 1


@jitable
def _linearise(state: Relaxation) -> None:
    rows, programme, size = state.rows, state.programme, len(state.centre)
    middle(rows.box, state.centre)
    enclose_at(state.at_centre, state.centre)
    for i in range(size):
        state.radii[i] = radius(rows.box, i)
        put(state.offsets, i, subtract(entry(rows.box, i), point(state.centre[i])))
        programme.lower[i], programme.upper[i] = -1.0, 1.0
    for k in range(rows.count):
        normal, error = programme.normals[size + k], radius(state.at_centre.values, k)
        for i in range(size):
            normal[i] = midpoint(rows.slopes[i], k) * state.radii[i]
            error += radius(rows.slopes[i], k) * state.radii[i] if state.radii[i] > 0.0 else 0.0
        length, value = norm(normal), midpoint(state.at_centre.values, k)
        if not (error < np.inf and 0.0 < length < np.inf):
            fill(normal, 0.0)
            length, error = 1.0, error if length == 0.0 else np.inf
        copy_scaled(1.0 / length, normal, normal)
        state.lengths[k] = length
        programme.lower[size + k] = (state.limits[2 * k] - value - error) / length
        programme.upper[size + k] = (state.limits[2 * k + 1] - value + error) / length


@jitable
def _find_weights(state: Relaxation) -> bool:
    is_feasible = call(state.minimise) == 1
    for k in range(len(state.weights)):
        state.weights[k] = state.programme.weights[len(state.centre) + k] / state.lengths[k]
    return is_feasible


@jitable
def _weigh_rows(state: Relaxation) -> complex:
    """Encloses the objective times its weight at the feasible points, by the Lagrangian."""
    total, slopes = point(0.0), state.slopes
    fill(slopes, 0.0)
    for k in range(len(state.weights)):
        if not 0.0 < abs(state.weights[k]) < np.inf:
            state.weights[k] = 0.0
            continue
        weight, value = point(state.weights[k]), entry(state.at_centre.values, k)
        value = subtract(value, entry(state.limits, k)) if k > 0 else value
        total = add(total, multiply(weight, value))
        for i in range(len(state.centre)):
            put(slopes, i, add(entry(slopes, i), multiply(weight, entry(state.rows.slopes[i], k))))
    for i in range(len(state.centre)):
        total = add(total, multiply(entry(slopes, i), entry(state.offsets, i)))
    return total


@jitable
def _shave(state: Relaxation, total: complex) -> bool:
    """Solve the weighted sum for each variable in turn. False if it has no solution."""
    box, offsets = state.rows.box, state.offsets
    if is_empty(total):
        return True  # a row is undefined at the centre, which says nothing of the rest
    wanted = multiply(point(state.weights[0]), entry(state.limits, 0))
    if not holds_zero(subtract(total, wanted)):
        return False
    for i in range(len(state.centre)):
        slope, offset = entry(state.slopes, i), entry(offsets, i)
        offset = factor(subtract(wanted, others(total, multiply(slope, offset))), slope, offset)
        reached = meet(add(point(state.centre[i]), offset), entry(box, i))
        if is_empty(reached):
            return False
        put(offsets, i, offset)
        put(box, i, reached)
        if state.radii[i] > 0.0:
            state.programme.lower[i] = offset.real / state.radii[i]
            state.programme.upper[i] = offset.imag / state.radii[i]
    return True

"""The search for a lower point beside a stationary one whose Hessian proves nothing.

It walks outward along a few lines, at lengths that grow geometrically, until f clearly changes.
"""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import choose, indices
from symopt.linalg.vectors import (
    add_scaled,
    copy,
    copy_scaled,
    divide,
    dot,
    fill,
    keep_where,
    multiply,
    norm_inf,
    scatter,
    subtract,
)
from symopt.runtime import State, Vector, call, jitable
from symopt.solvers.core.point import Point, along_step, evaluate_trial, first_bound, place
from symopt.solvers.core.run import must_stop
from symopt.solvers.curvature.hessian import Hessian, bend, inverse_iteration, newton_step
from symopt.solvers.termination.noise import noise, terms_size
from symopt.solvers.termination.runaway import trial_is_far

FALLS, LEVEL, RISES = -1, 0, 1

# Lengths of a walk, as shares of the variables' sizes. It begins where a curvature just shows in f,
# comes closer only where the Hessian promises a fall, and calls f level for good at the longest.
_FIRST_LENGTH, _LEAST_LENGTH, _LONGEST = 1e-6, 1e-40, 1e4
_PLATEAU = 1e-2  # f that is level this far is flat, and not merely blurred by round-off
_NO_CURVATURE = 1e-8  # as a share of the greatest: a Hessian with cancellation errs by so much
_MOST_AXES = 50  # beyond this, a walk along each axis would cost more than the solve
_SCATTERED_LINES = 4


class SmoothSearch(State):
    point: Point
    hessian: Hessian
    scale: Vector  # a typical size of each variable
    direction: Vector
    work: Vector
    expected_fall: float  # a fall this small is only the rest of the way to the stationary point
    curves_down: bool  # along the present line
    follows_valley: bool
    endless_line: bool  # f stayed level as far as some line was followed
    one_sided: bool  # and it rose the other way


def find_lower_point(search: SmoothSearch) -> int:
    """Gives 1 with a lower point as the trial point. `direction` holds the first line to try."""
    point, hessian, direction = search.point, search.hessian, search.direction
    size = len(direction)
    search.endless_line = search.one_sided = search.follows_valley = False
    axes = size if size <= _MOST_AXES else 0
    for line in range(4 + 2 * _SCATTERED_LINES + axes + 1):
        if must_stop(point.run):
            return 0
        if line == 0:
            copy(direction, search.work)
            _choose_soft_line(search, 0)
            if bend(hessian, direction) >= 0.0:
                copy(search.work, direction)
        elif line == 1:
            _choose_against_gradient(search)
        elif line == 2:
            copy(point.last_step, direction)
        elif line == 3:
            copy_scaled(-1.0, point.run.x, direction)
        elif line < 4 + _SCATTERED_LINES:
            _choose_soft_line(search, line - 4)
        elif line < 4 + 2 * _SCATTERED_LINES:
            _choose_slack_line(search, line)
        elif line < 4 + 2 * _SCATTERED_LINES + axes:
            fill(direction, 0.0)
            direction[line - 4 - 2 * _SCATTERED_LINES] = 1.0
        elif hessian.is_factorised:
            _choose_valley(search)
        else:
            break
        if _falls_either_way(search):
            return 1
    return 0


@jitable
def _choose_soft_line(search: SmoothSearch, seed: int) -> None:
    scatter(search.direction, seed)
    multiply(search.direction, search.scale, search.direction)
    inverse_iteration(
        search.hessian, search.hessian.weight, search.direction, 20 if seed == 0 else 3
    )


@jitable
def _choose_valley(search: SmoothSearch) -> None:
    """A way down may curve, so that f rises along every straight line."""
    if search.hessian.shift > 0.0:
        _choose_soft_line(search, 0)
    else:
        _choose_slack_line(search, 0)
    search.follows_valley = call(search.hessian.stiffen) == 1


@jitable
def _choose_against_gradient(search: SmoothSearch) -> None:
    """Move every variable downhill, and into the bounds where its slope says nothing."""
    slopes, run = search.point.projected, search.point.run
    for i in indices(len(slopes)):
        backward = choose(abs(slopes[i]) > 0.0, slopes[i] > 0.0, run.x[i] >= run.oracle.upper[i])
        search.direction[i] = choose(backward, -search.scale[i], search.scale[i])


@jitable
def _choose_slack_line(search: SmoothSearch, seed: int) -> None:
    """Move only the variables that have next to no curvature of their own."""
    stiffness, direction = search.work, search.direction
    multiply(search.hessian.diagonal, search.scale, stiffness)
    multiply(stiffness, search.scale, stiffness)
    # Where f is flat all round, its fall since the start shows what curvature would matter.
    slack = _NO_CURVATURE * max(norm_inf(stiffness), search.point.start_f - search.point.run.f)
    scatter(direction, seed)
    for i in range(len(direction)):
        direction[i] *= search.scale[i] if stiffness[i] <= slack else 0.0


@jitable
def _falls_either_way(search: SmoothSearch) -> bool:
    point, direction = search.point, search.direction
    keep_where(direction, point.free)
    divide(direction, search.scale, search.work)
    length = norm_inf(search.work)
    if not 1e-300 < length < np.inf:
        return False
    # Downhill first, and otherwise the way in which the variables grow.
    slope = dot(point.projected, direction)
    backward = slope > 0.0 or (not slope < 0.0 and dot(direction, search.scale) < 0.0)
    copy_scaled((-1.0 if backward else 1.0) / length, direction, direction)
    multiply(search.hessian.diagonal, direction, search.work)
    least = -_NO_CURVATURE * dot(search.work, direction)
    search.curves_down = bend(search.hessian, direction) < least
    endless = rises = False
    for _ in range(2):
        outcome = _walk(search)
        if outcome == FALLS:
            return True
        rises |= outcome == RISES
        endless |= outcome == LEVEL and first_bound(point, direction) == np.inf
        copy_scaled(-1.0, direction, direction)
    search.endless_line |= endless
    search.one_sided |= endless and rises and not search.follows_valley
    return False


@jitable
def _walk(search: SmoothSearch) -> int:
    t = _FIRST_LENGTH
    outcome = _compare(search, t)
    while search.curves_down and outcome == RISES and t > _LEAST_LENGTH:
        t /= 16.0
        outcome = _compare(search, t)
    longest = _LONGEST * max(1.0, search.point.x_size) / norm_inf(search.direction)
    level = 0.0
    while outcome == LEVEL and t < longest and not must_stop(search.point.run):
        level = t
        t *= 8.0
        outcome = _compare(search, t)
    if outcome == RISES and level > _PLATEAU:
        # At the edge of a plateau f may dip before it rises.
        high = t
        for _ in range(16):
            t = 0.5 * (level + high)
            found = _compare(search, t)
            if found == FALLS:
                outcome = FALLS
                break
            level, high = (t, high) if found == LEVEL else (level, t)
    if outcome == FALLS:
        _go_on_falling(search, t)
    return outcome


@jitable
def _visit(search: SmoothSearch, t: float) -> bool:
    point = search.point
    place(point, search.direction, t)
    usable = evaluate_trial(point)
    if usable and search.follows_valley:
        subtract(point.trial_gradient, point.projected, search.work)
        newton_step(search.hessian, search.work, search.work)
        if not norm_inf(search.work) <= t * norm_inf(search.direction):
            return True
        add_scaled(t, search.direction, search.work)
        place(point, search.work, 1.0)
        return evaluate_trial(point)
    return usable


@jitable
def _compare(search: SmoothSearch, t: float) -> int:
    point = search.point
    if not _visit(search, t):
        return RISES
    change = point.trial_f - point.run.f
    cancellation = 4.0 * EPSILON * terms_size(search.hessian.diagonal, point.trial_x) ** 2
    blur = noise(point) + cancellation
    if change > blur:
        return RISES
    if change < -blur - search.expected_fall:
        return FALLS
    slope = along_step(point, point.trial_gradient)
    return FALLS if search.curves_down and slope < -cancellation - search.expected_fall else LEVEL


@jitable
def _go_on_falling(search: SmoothSearch, t: float) -> None:
    point = search.point
    while not trial_is_far(point) and not must_stop(point.run):
        f, slope = point.trial_f, along_step(point, point.trial_gradient)
        if not _visit(search, 2.0 * t):
            break
        farther_slope = along_step(point, point.trial_gradient)
        hidden = point.trial_f <= f + noise(point) and farther_slope < min(slope, 0.0)
        if not (point.trial_f < f or hidden):
            break
        t *= 2.0
    _visit(search, t)

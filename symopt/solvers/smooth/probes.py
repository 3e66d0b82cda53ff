"""The search for a way down from a stationary point whose Hessian proves nothing.

It walks outward along a few lines, at lengths that grow geometrically, until f clearly changes.
"""

import numpy as np

from symopt.floats import EPSILON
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
from symopt.runtime import State, Vector, call, jitable, with_numpy_form
from symopt.solvers.core.run import must_stop
from symopt.solvers.curvature.hessian import Hessian, bend, newton_step, soften
from symopt.solvers.smooth.point import (
    Point,
    along_step,
    evaluate_trial,
    first_bound,
    noise,
    place,
    trial_is_far,
)

FALLS, LEVEL, RISES = -1, 0, 1

_FIRST_LENGTH = 1e-6
_MOST_AXES = 50
_SCATTERED_LINES = 4


class Probes(State):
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


def _measure_scale_at_once(probes: Probes) -> None:
    x, root = np.abs(probes.point.run.x), np.sqrt(probes.hessian.diagonal)
    beside_others = np.where(root > 0.0, 1e-3 * (root * x).max() / root, 0.0)
    scale = np.maximum(x, np.minimum(np.maximum(probes.point.reach, beside_others), 1.0))
    probes.scale[:] = np.where(scale >= 1e-150, scale, 1.0)


@with_numpy_form(_measure_scale_at_once)
def measure_scale(probes: Probes) -> None:
    """A variable near 0 takes its size from where it has been, or from what f makes of others."""
    x, diagonal = probes.point.run.x, probes.hessian.diagonal
    largest = 0.0
    for i in range(len(x)):
        largest = max(largest, np.sqrt(diagonal[i]) * abs(x[i]))
    for i in range(len(x)):
        beside_others = 1e-3 * largest / np.sqrt(diagonal[i]) if diagonal[i] > 0.0 else 0.0
        size = max(abs(x[i]), min(max(probes.point.reach[i], beside_others), 1.0))
        probes.scale[i] = size if size >= 1e-150 else 1.0


def find_way_down(probes: Probes) -> int:
    """Gives 1 with a lower point as the trial point. `direction` holds the first line to try."""
    point, hessian, direction = probes.point, probes.hessian, probes.direction
    size = len(direction)
    probes.endless_line = probes.one_sided = probes.follows_valley = False
    axes = size if size <= _MOST_AXES else 0
    for line in range(4 + 2 * _SCATTERED_LINES + axes + 1):
        if must_stop(point.run):
            return 0
        if line == 0:
            copy(direction, probes.work)
            _choose_soft_line(probes, 0)
            if bend(hessian, direction) >= 0.0:
                copy(probes.work, direction)
        elif line == 1:
            _choose_against_gradient(probes)
        elif line == 2:
            copy(point.last_step, direction)
        elif line == 3:
            copy_scaled(-1.0, point.run.x, direction)
        elif line < 4 + _SCATTERED_LINES:
            _choose_soft_line(probes, line - 4)
        elif line < 4 + 2 * _SCATTERED_LINES:
            _choose_slack_line(probes, line)
        elif line < 4 + 2 * _SCATTERED_LINES + axes:
            fill(direction, 0.0)
            direction[line - 4 - 2 * _SCATTERED_LINES] = 1.0
        elif hessian.is_factorised:
            _choose_valley(probes)
        else:
            break
        if _falls_either_way(probes):
            return 1
    return 0


@jitable
def _choose_soft_line(probes: Probes, seed: int) -> None:
    scatter(probes.direction, seed)
    multiply(probes.direction, probes.scale, probes.direction)
    soften(probes.hessian, probes.hessian.weight, probes.direction, 20 if seed == 0 else 3)


@jitable
def _choose_valley(probes: Probes) -> None:
    """A way down may curve, so that f rises along every straight line."""
    if probes.hessian.shift > 0.0:
        _choose_soft_line(probes, 0)
    else:
        _choose_slack_line(probes, 0)
    probes.follows_valley = call(probes.hessian.stiffen) == 1


def _choose_against_gradient_at_once(probes: Probes) -> None:
    point = probes.point
    away = np.where(point.run.x >= point.run.oracle.upper, -1.0, 1.0)
    signs = np.where(np.abs(point.projected) > 0.0, -np.sign(point.projected), away)
    probes.direction[:] = signs * probes.scale


@with_numpy_form(_choose_against_gradient_at_once)
def _choose_against_gradient(probes: Probes) -> None:
    """Move every variable downhill, and into the bounds where its slope says nothing."""
    point = probes.point
    for i in range(len(probes.scale)):
        slope = point.projected[i]
        backward = slope > 0.0 or (not slope < 0.0 and point.run.x[i] >= point.run.oracle.upper[i])
        probes.direction[i] = -probes.scale[i] if backward else probes.scale[i]


@jitable
def _choose_slack_line(probes: Probes, seed: int) -> None:
    """Move only the variables that have next to no curvature of their own."""
    stiffness, direction = probes.work, probes.direction
    multiply(probes.hessian.diagonal, probes.scale, stiffness)
    multiply(stiffness, probes.scale, stiffness)
    # Where f is flat all round, its fall since the start shows what curvature would matter.
    slack = 1e-8 * max(norm_inf(stiffness), probes.point.start_f - probes.point.run.f)
    scatter(direction, seed)
    for i in range(len(direction)):
        direction[i] *= probes.scale[i] if stiffness[i] <= slack else 0.0


@jitable
def _falls_either_way(probes: Probes) -> bool:
    point, direction = probes.point, probes.direction
    keep_where(direction, point.free)
    divide(direction, probes.scale, probes.work)
    length = norm_inf(probes.work)
    if not 1e-300 < length < np.inf:
        return False
    # Downhill first, and otherwise the way in which the variables grow.
    slope = dot(point.projected, direction)
    backward = slope > 0.0 or (not slope < 0.0 and dot(direction, probes.scale) < 0.0)
    copy_scaled((-1.0 if backward else 1.0) / length, direction, direction)
    multiply(probes.hessian.diagonal, direction, probes.work)
    probes.curves_down = bend(probes.hessian, direction) < -1e-8 * dot(probes.work, direction)
    endless = rises = False
    for _ in range(2):
        outcome = _walk(probes)
        if outcome == FALLS:
            return True
        rises |= outcome == RISES
        endless |= outcome == LEVEL and first_bound(point, direction) == np.inf
        copy_scaled(-1.0, direction, direction)
    probes.endless_line |= endless
    probes.one_sided |= endless and rises and not probes.follows_valley
    return False


@jitable
def _walk(probes: Probes) -> int:
    t = _FIRST_LENGTH
    outcome = _compare(probes, t)
    while probes.curves_down and outcome == RISES and t > 1e-40:
        t /= 16.0
        outcome = _compare(probes, t)
    longest = 1e4 * max(1.0, probes.point.x_size) / norm_inf(probes.direction)
    level = 0.0
    while outcome == LEVEL and t < longest and not must_stop(probes.point.run):
        level = t
        t *= 8.0
        outcome = _compare(probes, t)
    if outcome == RISES and level > 1e-2:
        # At the edge of a plateau f may dip before it rises.
        high = t
        for _ in range(16):
            t = 0.5 * (level + high)
            found = _compare(probes, t)
            if found == FALLS:
                outcome = FALLS
                break
            level, high = (t, high) if found == LEVEL else (level, t)
    if outcome == FALLS:
        _go_on_falling(probes, t)
    return outcome


@jitable
def _visit(probes: Probes, t: float) -> bool:
    point = probes.point
    place(point, probes.direction, t)
    usable = evaluate_trial(point)
    if usable and probes.follows_valley:
        subtract(point.trial_gradient, point.projected, probes.work)
        newton_step(probes.hessian, probes.work, probes.work)
        if not norm_inf(probes.work) <= t * norm_inf(probes.direction):
            return True
        add_scaled(t, probes.direction, probes.work)
        place(point, probes.work, 1.0)
        return evaluate_trial(point)
    return usable


@jitable
def _compare(probes: Probes, t: float) -> int:
    point = probes.point
    if not _visit(probes, t):
        return RISES
    change = point.trial_f - point.run.f
    cancellation = 4.0 * EPSILON * _terms_size(probes.hessian.diagonal, point.trial_x) ** 2
    blur = noise(point) + cancellation
    if change > blur:
        return RISES
    if change < -blur - probes.expected_fall:
        return FALLS
    slope = along_step(point, point.trial_gradient)
    return FALLS if probes.curves_down and slope < -cancellation - probes.expected_fall else LEVEL


@with_numpy_form(lambda diagonal, x: np.sqrt(diagonal) @ np.abs(x))
def _terms_size(diagonal: Vector, x: Vector) -> float:
    """The root of the size that f's terms may have before they cancel."""
    total = 0.0
    for i in range(len(x)):
        total += np.sqrt(diagonal[i]) * abs(x[i])
    return total


@jitable
def has_cancelled(probes: Probes) -> bool:
    """Whether f is within the squared round-off of its terms, as when a model fits exactly."""
    run = probes.point.run
    return 0.0 <= run.f < (1e4 * EPSILON * _terms_size(probes.hessian.diagonal, run.x)) ** 2


@jitable
def _go_on_falling(probes: Probes, t: float) -> None:
    point = probes.point
    while not trial_is_far(point) and not must_stop(point.run):
        f, slope = point.trial_f, along_step(point, point.trial_gradient)
        if not _visit(probes, 2.0 * t):
            break
        farther_slope = along_step(point, point.trial_gradient)
        hidden = point.trial_f <= f + noise(point) and farther_slope < min(slope, 0.0)
        if not (point.trial_f < f or hidden):
            break
        t *= 2.0
    _visit(probes, t)

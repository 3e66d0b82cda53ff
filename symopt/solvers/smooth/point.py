"""The current point of a smooth method, the trial point beside it, and the bounds on both."""

from typing import Any

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.vectors import copy, dot, keep_where, norm_inf
from symopt.runtime import State, Vector, jitable, with_numpy_form
from symopt.solvers.core.run import Run, value_and_gradient

# What a move reports. After MOVED the trial point is complete, gradient included.
MOVED, STUCK, ABANDONED = range(3)

# Beyond these a run has left for infinity, while squares can still be formed.
FAR = 1e100
BOTTOMLESS = -1e150


class Point(State):
    run: Run
    gradient: Vector
    free: Vector  # 0 where the gradient holds a variable against its bound, else 1
    projected: Vector  # the gradient of the free variables: the same array if there are no bounds

    trial_x: Vector
    trial_f: float
    trial_gradient: Vector

    accepted_f: float
    last_step: Vector
    previous_gradient: Vector
    step_size: float
    x_size: float
    restart: bool  # the next move must forget what earlier moves have learnt
    escaped: bool  # the last step left a stationary point, and was not the method's own
    obstacle: int  # a move's own reason for being stuck, or 0

    start_f: float
    start_size: float
    reach: Vector  # the largest magnitude that each variable has had
    steepest: float  # the largest optimality so far
    measured_noise: float


@jitable
def noise(point: Point) -> float:
    """The change of f that round-off alone may cause."""
    return max(16.0 * EPSILON * abs(point.run.f), point.measured_noise)


@jitable
def evaluate_trial(point: Point) -> bool:
    """Find f and the gradient at the trial point. False if a method could not go on from there."""
    point.trial_f = value_and_gradient(point.run.oracle, point.trial_x, point.trial_gradient)
    return trial_is_usable(point)


@jitable
def trial_is_usable(point: Point) -> bool:
    if not np.isfinite(point.trial_f):
        return False
    if np.isfinite(dot(point.trial_gradient, point.trial_gradient)):
        return True
    oracle = point.run.oracle
    for i in range(oracle.size):
        slope = point.trial_gradient[i]
        if not np.isfinite(slope) and not _is_held(
            point.trial_x[i], slope, oracle.lower[i], oracle.upper[i]
        ):
            return False
    return True


@jitable
def trial_is_far(point: Point) -> bool:
    return point.trial_f < BOTTOMLESS or norm_inf(point.trial_x) > FAR


@jitable
def trial_change(point: Point, linear: float) -> float:
    """f(trial) - f(x), from the slopes at both ends where round-off hides it in the values."""
    if is_blurred(point, linear):
        return 0.5 * (linear + along_step(point, point.trial_gradient))
    return point.trial_f - point.run.f


@jitable
def is_blurred(point: Point, linear: float) -> bool:
    """Whether round-off hides the change of f, whose first-order estimate is `linear`."""
    level, f = noise(point), point.run.f
    # An exact tie after a long step is a coincidence, not round-off.
    is_short = abs(linear) <= 100.0 * level + 1e-13 * abs(point.start_f - f)
    return is_short and abs(point.trial_f - f) <= level


def _along_step_at_once(point: Point, gradient: Vector) -> float:
    step = point.trial_x - point.run.x
    return np.dot(np.where(step != 0.0, gradient, 0.0), step)


@with_numpy_form(_along_step_at_once)
def along_step(point: Point, gradient: Vector) -> float:
    """gradient · (trial - x), in which a variable that stays put counts for nothing."""
    x, trial = point.run.x, point.trial_x
    total = 0.0
    for i in range(len(x)):
        if trial[i] != x[i]:
            total += gradient[i] * (trial[i] - x[i])
    return total


def _place_at_once(point: Point, direction: Vector, t: float) -> bool:
    oracle, x, trial = point.run.oracle, point.run.x, point.trial_x
    np.add(x, t * direction, out=trial)
    if oracle.bounded:
        np.fmin(np.fmax(trial, oracle.lower), oracle.upper, out=trial)
    return bool((trial != x).any())


@with_numpy_form(_place_at_once)
def place(point: Point, direction: Vector, t: float) -> bool:
    """Put the trial point at x + t * direction, projected onto the bounds. False if that is x."""
    oracle, x, trial = point.run.oracle, point.run.x, point.trial_x
    lower, upper, bounded = oracle.lower, oracle.upper, oracle.bounded
    moved = False
    for i in range(len(x)):
        coordinate = x[i] + t * direction[i]
        if bounded:
            coordinate = coordinate if coordinate > lower[i] else lower[i]
            coordinate = coordinate if coordinate < upper[i] else upper[i]
        trial[i] = coordinate
        moved |= coordinate != x[i]
    return moved


def _first_bound_at_once(point: Point, direction: Vector) -> float:
    oracle = point.run.oracle
    room = np.where(direction > 0.0, oracle.upper, oracle.lower) - point.run.x
    return (room / direction).min(initial=np.inf, where=direction != 0.0)


@with_numpy_form(_first_bound_at_once)
def _first_bound(point: Point, direction: Vector) -> float:
    oracle, x = point.run.oracle, point.run.x
    least = np.inf
    for i in range(len(x)):
        if direction[i] != 0.0:
            bound = oracle.upper[i] if direction[i] > 0.0 else oracle.lower[i]
            least = min(least, (bound - x[i]) / direction[i])
    return least


@jitable
def first_bound(point: Point, direction: Vector) -> float:
    """The step that lands on the nearest bound, rounded up so that it does land."""
    if not point.run.oracle.bounded:
        return np.inf
    return _first_bound(point, direction) * (1.0 + 4.0 * EPSILON)


def _hold_outward_at_once(point: Point, direction: Vector, free: Vector) -> bool:
    oracle = point.run.oracle
    outward = (direction != 0.0) & _is_held(point.run.x, -direction, oracle.lower, oracle.upper)
    direction[outward] = free[outward] = 0.0
    return bool(outward.any())


@with_numpy_form(_hold_outward_at_once)
def hold_outward(point: Point, direction: Vector, free: Vector) -> bool:
    """Zero both arrays where the direction leaves a bound that x is on. True if it did anywhere."""
    oracle, x = point.run.oracle, point.run.x
    found = False
    for i in range(len(x)):
        if direction[i] != 0.0 and _is_held(x[i], -direction[i], oracle.lower[i], oracle.upper[i]):
            direction[i] = free[i] = 0.0
            found = True
    return found


@jitable
def _is_held(x: Any, slope: Any, lower: Any, upper: Any) -> Any:
    return ((x <= lower) & (slope > 0.0)) | ((x >= upper) & (slope < 0.0)) | (lower == upper)


def _mark_free_at_once(point: Point) -> None:
    oracle = point.run.oracle
    point.free[:] = ~_is_held(point.run.x, point.gradient, oracle.lower, oracle.upper)


@with_numpy_form(_mark_free_at_once)
def _mark_free(point: Point) -> None:
    oracle, x = point.run.oracle, point.run.x
    for i in range(len(x)):
        point.free[i] = not _is_held(x[i], point.gradient[i], oracle.lower[i], oracle.upper[i])


def _advance_at_once(point: Point) -> None:
    x = point.run.x
    np.subtract(point.trial_x, x, out=point.last_step)
    x[:] = point.trial_x
    point.previous_gradient[:] = point.gradient
    point.gradient[:] = point.trial_gradient
    np.maximum(point.reach, np.abs(x), out=point.reach)


@with_numpy_form(_advance_at_once)
def _advance(point: Point) -> None:
    x, trial, step, reach = point.run.x, point.trial_x, point.last_step, point.reach
    gradient, previous, trial_gradient = (
        point.gradient,
        point.previous_gradient,
        point.trial_gradient,
    )
    for i in range(len(x)):
        coordinate = trial[i]
        step[i] = coordinate - x[i]
        x[i] = coordinate
        reach[i] = max(reach[i], abs(coordinate))
    for i in range(len(x)):
        previous[i] = gradient[i]
        gradient[i] = trial_gradient[i]


@jitable
def accept_trial(point: Point) -> None:
    run = point.run
    _advance(point)
    run.f = point.accepted_f = point.trial_f
    if run.oracle.bounded:
        _mark_free(point)
        copy(point.gradient, point.projected)
        keep_where(point.projected, point.free)
    run.optimality = norm_inf(point.projected)
    point.step_size = norm_inf(point.last_step)
    point.x_size = norm_inf(run.x)
    if point.steepest < run.optimality < np.inf:
        point.steepest = run.optimality

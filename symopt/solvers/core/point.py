"""The current point of a method with the trial point beside it, and steps within bounds."""

from typing import Any

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import (
    anywhere,
    bounded,
    choose,
    clipped,
    indices,
    lowest,
    summed_product,
    zero_if,
)
from symopt.linalg.vectors import add_scaled, copy, dot, keep_where, norm_inf, raise_to_magnitude
from symopt.runtime import State, Vector, accumulate, call, jitable
from symopt.solvers.core.plan import vectors
from symopt.solvers.core.run import Oracle, Run, must_stop, value_and_gradient

# What a move reports. After MOVED the trial point is complete, gradient included.
MOVED, STUCK, ABANDONED = range(3)


class Point(State):
    run: Run
    gradient: Vector
    free: Vector  # 0 where the gradient holds a variable against its bound, else 1
    projected: Vector  # the gradient of the free variables: the same array if there are no bounds

    trial_x: Vector
    trial_f: float
    trial_gradient: Vector
    has_lower_point: bool  # the trial point is lower, and is to be the next iterate

    accepted_f: float
    last_step: Vector
    previous_gradient: Vector
    step_size: float
    x_size: float
    restart: bool  # the next move must forget what earlier moves have learnt
    escaped: bool  # the last step left a stationary point, and was not the method's own
    obstacle: int  # a move's own reason for being stuck, or 0

    start_f: float
    reach: Vector  # the largest magnitude that each variable has had
    steepest: float  # the largest optimality so far
    measured_noise: float
    slow_start: int  # first iterations, of a method that is slow in any valley, endless or not


def make_point(run: Run) -> Point:
    size = len(run.x)
    gradient = np.zeros(size)
    return Point(
        run=run,
        gradient=gradient,
        projected=np.zeros(size) if run.oracle.bounded else gradient,
        free=np.ones(size),
        **vectors(size, "trial_x", "trial_gradient", "last_step", "previous_gradient", "reach"),
    )


@jitable
def evaluate_trial(point: Point) -> bool:
    """Find f and the gradient at the trial point. False if a method could not go on from there."""
    point.trial_f = value_and_gradient(point.run.oracle, point.trial_x, point.trial_gradient)
    return trial_is_usable(point)


@jitable
def probe(point: Point, direction: Vector, t: float) -> bool:
    """Evaluate at x + t·direction. False if f is not finite there, or the run must stop."""
    place(point, direction, t)
    point.trial_f = np.nan
    if not must_stop(point.run):
        point.trial_f = value_and_gradient(point.run.oracle, point.trial_x, point.trial_gradient)
    return abs(point.trial_f) < np.inf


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
def along_step(point: Point, gradient: Vector) -> float:
    """gradient · (trial - x), in which a variable that stays put counts for nothing."""
    x, trial = point.run.x, point.trial_x
    total = 0.0
    for i in indices(len(x)):
        step = trial[i] - x[i]
        total = accumulate(total, summed_product(choose(step != 0.0, gradient[i], 0.0), step))
    return total


@jitable
def place(point: Point, direction: Vector, t: float) -> bool:
    """Put the trial point at x + t * direction, projected onto the bounds. False if that is x."""
    oracle, x, trial = point.run.oracle, point.run.x, point.trial_x
    lower, upper, has_bounds = oracle.lower, oracle.upper, oracle.bounded
    moved = False
    for i in indices(len(x)):
        trial[i] = x[i] + t * direction[i]
        if has_bounds:
            trial[i] = bounded(trial[i], lower[i], upper[i])
        moved |= anywhere(trial[i] != x[i])
    if oracle.projects:
        project_step(oracle, x, t, direction, trial)
    return moved


@jitable
def project_step(oracle: Oracle, x: Vector, t: float, direction: Vector, target: Vector) -> None:
    """target = x + t·direction, projected onto the feasible set of an oracle that has one."""
    copy(x, oracle.unprojected)
    add_scaled(t, direction, oracle.unprojected)
    call(oracle.project)
    copy(oracle.projected, target)


@jitable
def first_bound(point: Point, direction: Vector) -> float:
    """The step that lands on the nearest bound, rounded up so that it does land."""
    oracle, x = point.run.oracle, point.run.x
    if not oracle.bounded:
        return np.inf
    least = np.inf
    for i in indices(len(x)):
        room = choose(direction[i] > 0.0, oracle.upper[i], oracle.lower[i]) - x[i]
        least = lowest(least, choose(direction[i] != 0.0, room / direction[i], np.inf))
    return least * (1.0 + 4.0 * EPSILON)


@jitable
def hold_outward(point: Point, direction: Vector, free: Vector) -> bool:
    """Zero both arrays where the direction leaves a bound that x is on. True if it did anywhere."""
    x, lower, upper = point.run.x, point.run.oracle.lower, point.run.oracle.upper
    found = False
    for i in indices(len(x)):
        outward = (direction[i] != 0.0) & _is_held(x[i], -direction[i], lower[i], upper[i])
        zero_if(direction, i, outward)
        zero_if(free, i, outward)
        found |= anywhere(outward)
    return found


@jitable
def _is_held(x: Any, slope: Any, lower: Any, upper: Any) -> Any:
    return ((x <= lower) & (slope > 0.0)) | ((x >= upper) & (slope < 0.0)) | (lower == upper)


@jitable
def accept_trial(point: Point) -> None:
    run, oracle, step, reach = point.run, point.run.oracle, point.last_step, point.reach
    x, trial, gradient = run.x, point.trial_x, point.gradient
    previous, trial_gradient = point.previous_gradient, point.trial_gradient
    for i in indices(len(x)):
        step[i] = trial[i] - x[i]
        x[i] = trial[i]
    raise_to_magnitude(reach, x)
    for i in indices(len(x)):
        previous[i] = gradient[i]
        gradient[i] = trial_gradient[i]
    run.f = point.accepted_f = point.trial_f
    if oracle.bounded:
        for i in indices(len(x)):
            point.free[i] = 1.0 - _is_held(x[i], gradient[i], oracle.lower[i], oracle.upper[i])
        copy(gradient, point.projected)
        keep_where(point.projected, point.free)
    run.optimality = norm_inf(point.projected)
    point.step_size = norm_inf(point.last_step)
    point.x_size = norm_inf(run.x)
    if point.steepest < run.optimality < np.inf:
        point.steepest = run.optimality


@jitable
def move_within(oracle: Oracle, x: Vector, t: float, direction: Vector, target: Vector) -> None:
    """target = x + t·direction, projected onto the bounds."""
    lower, upper = oracle.lower, oracle.upper
    for i in indices(len(x)):
        target[i] = clipped(x[i] + t * direction[i], lower[i], upper[i])


@jitable
def drop_held(oracle: Oracle, x: Vector, gradient: Vector, target: Vector) -> None:
    """target = the gradient, with 0 where it presses a variable against its bound."""
    lower, upper = oracle.lower, oracle.upper
    for i in indices(len(x)):
        g = gradient[i]
        held = ((g > 0.0) & (x[i] <= lower[i])) | ((g < 0.0) & (x[i] >= upper[i]))
        target[i] = choose(held, 0.0, g)


@jitable
def cap_infinite_slopes(oracle: Oracle, x: Vector, gradient: Vector, steep: float) -> None:
    """An infinite slope that presses a variable against its bound becomes merely `steep`."""
    if oracle.bounded:
        for i in indices(len(x)):
            g = choose((gradient[i] == np.inf) & (x[i] <= oracle.lower[i]), steep, gradient[i])
            gradient[i] = choose((g == -np.inf) & (x[i] >= oracle.upper[i]), -steep, g)

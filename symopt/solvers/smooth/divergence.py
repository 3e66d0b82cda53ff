"""Runs that head for infinity or for a pole: is f unbounded there, or does it only level off?"""

import numpy as np

from symopt.linalg.vectors import copy, dot, norm_inf, subtract
from symopt.runtime import State, Vector, jitable
from symopt.solvers.core.run import RUNNING, STALLED, UNBOUNDED, finish, must_stop, reason
from symopt.solvers.smooth.point import (
    BOTTOMLESS,
    FAR,
    Point,
    along_step,
    evaluate_trial,
    place,
    trial_is_far,
)

_WITHOUT_LIMIT = reason(
    "The objective improves without limit: its size reached {measure:.2g} where x has size "
    "{limit:.2g}; check the formula's signs, or add bounds."
)
_POLE = reason(
    "The objective improves without limit towards a point where its slope has reached "
    "{measure:.2g}; add bounds that keep the variables away from it."
)
_CUSP = reason(
    "Stopped where the slope, now {measure:.2g}, grows without limit: at a cusp or at the edge of "
    "the formula's domain; state that edge as a bound."
)
LEVELS_OFF = reason(
    "The objective levels off (optimality {measure:.2g}) as x moves away (size {limit:.2g}), so "
    "its best value may never be attained; add bounds, or try another start."
)
_DIVERGES = reason("The iterates diverge (x has size {limit:.2g}); take shorter steps.")

_FIRST_RAY = 32


class Divergence(State):
    point: Point
    f_when_near: float  # f when x was last within a moderate multiple of the start
    next_ray: int
    anchor: Vector  # the point at the last look along a ray
    anchor_f: float
    anchor_optimality: float
    anchor_size: float
    earlier_size: float  # of x at the look before that, at least half the run ago


@jitable
def begin_watch(divergence: Divergence) -> None:
    divergence.f_when_near = divergence.point.run.f
    divergence.next_ray = divergence.point.run.nit + _FIRST_RAY // 2
    divergence.anchor_size = divergence.earlier_size = np.inf
    divergence.anchor_optimality = np.inf


@jitable
def watch_divergence(divergence: Divergence) -> int:
    """Called after each step. Gives the run's status."""
    point = divergence.point
    run = point.run
    if point.x_size <= 1e5 * point.start_size:
        divergence.f_when_near = run.f
    if run.f < BOTTOMLESS and run.f < 1e20 * min(point.start_f, 0.0):
        return finish(run, UNBOUNDED, _WITHOUT_LIMIT, abs(run.f), point.x_size)
    if point.x_size > max(FAR, 1e20 * point.start_size):
        return finish_far_away(divergence)
    if run.nit >= divergence.next_ray:
        # A method with short steps would walk down an endless slope until its limits ran out.
        as_steep = run.optimality >= 0.9 * divergence.anchor_optimality
        if as_steep and _ray_is_endless(divergence):
            return finish(run, UNBOUNDED, _WITHOUT_LIMIT, -point.trial_f, norm_inf(point.trial_x))
        divergence.next_ray = 2 * run.nit
        divergence.anchor_f = run.f
        divergence.anchor_optimality = run.optimality
        divergence.earlier_size, divergence.anchor_size = divergence.anchor_size, point.x_size
        copy(run.x, divergence.anchor)
    return RUNNING


@jitable
def _ray_is_endless(divergence: Divergence) -> bool:
    """Whether f keeps its pace for ever along the line of the latest steps, or of the last one."""
    point = divergence.point
    run, ray = point.run, divergence.anchor
    subtract(run.x, ray, ray)
    if _keeps_falling(point, ray, divergence.anchor_f - run.f):
        return True
    return _keeps_falling(point, point.last_step, -dot(point.projected, point.last_step))


@jitable
def _keeps_falling(point: Point, ray: Vector, fall: float) -> bool:
    t = 1.0
    while fall > 0.0 and not must_stop(point.run) and place(point, ray, t):
        if not evaluate_trial(point) or point.run.f - point.trial_f < 0.5 * t * fall:
            break
        if trial_is_far(point):
            return True
        t *= 4.0
    return False


@jitable
def has_run_away(point: Point) -> bool:
    return point.x_size > 1e10 * point.start_size


@jitable
def has_faded(point: Point) -> bool:
    """Whether the slope has died away, as an exponential's does, far from the start."""
    is_far = point.x_size > 100.0 * point.start_size
    return is_far and point.run.optimality < 1e-100 * point.steepest


@jitable
def is_drifting(divergence: Divergence) -> bool:
    """Whether a long run has followed a valley ever further out, up to the present."""
    point = divergence.point
    is_far = point.x_size > 100.0 * point.start_size
    return is_far and point.run.nit > 100 and point.x_size > 1.05 * divergence.earlier_size


@jitable
def finish_far_away(divergence: Divergence) -> int:
    point = divergence.point
    run = point.run
    if run.f > point.start_f:
        return finish(run, STALLED, _DIVERGES, run.optimality, point.x_size)
    fall = point.start_f - run.f
    # Even a logarithm makes most of its fall far away, and is still falling there.
    fell_far_away = divergence.f_when_near - run.f > 0.4 * fall
    still_falls = abs(dot(point.projected, run.x)) > 1e-3 * fall or fall > 1e30
    if fell_far_away and still_falls and run.f < 0.0:
        return finish(run, UNBOUNDED, _WITHOUT_LIMIT, abs(run.f), point.x_size)
    return finish(run, STALLED, LEVELS_OFF, run.optimality, point.x_size)


@jitable
def finish_if_singular(point: Point) -> bool:
    """End the run if the slope has grown without limit along the way to this point."""
    run = point.run
    if run.optimality < 1e-3 * point.steepest or not place(point, point.last_step, -1e3):
        return False
    slope = abs(along_step(point, point.projected)) / 1e3
    evaluate_trial(point)
    near_f, near_slope = point.trial_f, abs(along_step(point, point.trial_gradient)) / 1e3
    place(point, point.last_step, -1e6)
    evaluate_trial(point)
    far_slope = abs(along_step(point, point.trial_gradient)) / 1e6
    if not (slope > 3.0 * near_slope > 9.0 * far_slope > 0.0 and run.f < near_f < point.trial_f):
        return False
    if near_f - run.f > 0.7 * (point.trial_f - near_f):
        finish(run, UNBOUNDED, _POLE, run.optimality, 0.0)
    else:
        finish(run, STALLED, _CUSP, run.optimality, 0.0)
    return True

"""Runs that head for infinity or for a pole: is f unbounded there, or does it only level off?

Both families look along the ray of their latest steps now and then, and judge a run that has gone
far by where f made its fall. Only a smooth run recognises a pole or a drifting valley.
"""

import numpy as np

from symopt.linalg.vectors import copy, dot, norm_inf, subtract
from symopt.runtime import State, Vector, jitable
from symopt.solvers.core.point import Point, along_step, evaluate_trial, place
from symopt.solvers.core.run import RUNNING, STALLED, UNBOUNDED, Run, finish, must_stop, reason
from symopt.solvers.termination.scales import LocalScales, probe_along

WITHOUT_LIMIT = reason(
    "The objective improves without limit: its size reached {measure:.2g} where x has size "
    "{limit:.2g}; check the formula's signs, or add bounds."
)
MINUS_INFINITY = reason(
    "The objective improves without limit towards this point; add bounds that keep the variables "
    "away from it."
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


# Multiples of the start's size: x is near, has left, has run away, has lost its start in round-off.
_NEAR, _LEFT, _RUN_AWAY, _LOST = 1e5, 1e2, 1e10, 1e20
# Beyond these a smooth run has left for infinity, while squares can still be formed.
_FAR, _BOTTOMLESS = 1e100, -1e150
_OVERFLOWING = -1e280  # one more stride along a ray would reach -inf
_FAR_SHARE = 0.4  # of its fall, even a logarithm makes more far away
# A smooth f still falls if doubling x promises this share of its fall so far, or that is enormous.
_STILL_FALLS, _ENORMOUS_FALL = 1e-3, 1e30
_FIRST_RAY = 16  # iterations: most runs end sooner, and so pay for no ray
_AS_STEEP = 0.9  # a slope that keeps this share while the iterations double is not converging
# The share of its pace that f must keep along a ray. Steps that zigzag over a kink show less of it.
_SMOOTH_PACE, _NONSMOOTH_PACE = 0.5, 0.1
_FADED = 1e-100  # of the steepest slope: only an exponential's tail loses so much
# A valley leads ever further out if x has grown by this factor in the last half of so long a run.
_DRIFT, _LONG_RUN = 1.05, 100
_STILL_STEEP = 1e-3  # of the steepest slope: at a singularity the slope cannot have fallen below it
_APPROACH, _STEEPENING = 1e3, 3.0  # so much nearer, so much steeper: a smooth slope hardly changes
_POLE_SHARE = 0.7  # each approach to a pole repeats this much of the last fall, as a log does


class Runaway(State):
    run: Run
    start_f: float
    start_size: float
    f_when_near: float
    next_ray: int
    anchor: Vector  # the point at the last look along a ray
    anchor_f: float
    anchor_size: float


class SmoothRunaway(Runaway):
    point: Point
    anchor_optimality: float
    earlier_size: float  # of x at the look before the last, at least half the run ago


class NonsmoothRunaway(Runaway):
    scales: LocalScales


@jitable
def _begin(runaway: Runaway) -> None:
    runaway.start_f = runaway.f_when_near = runaway.run.f
    runaway.start_size = max(norm_inf(runaway.run.x), 1.0)


@jitable
def _drop_anchor(runaway: Runaway, size: float) -> None:
    run = runaway.run
    copy(run.x, runaway.anchor)
    runaway.anchor_f, runaway.anchor_size = run.f, max(size, 1.0)
    runaway.next_ray = max(2 * run.nit, _FIRST_RAY)


@jitable
def _excess_fall(runaway: Runaway) -> float:
    """Positive if f has made a large share of its fall far away."""
    f = runaway.run.f
    return runaway.f_when_near - f - _FAR_SHARE * (runaway.start_f - f)


@jitable
def begin_smooth_watch(runaway: SmoothRunaway) -> None:
    _begin(runaway)
    runaway.next_ray = runaway.run.nit + _FIRST_RAY
    runaway.anchor_size = runaway.earlier_size = runaway.anchor_optimality = np.inf


@jitable
def begin_nonsmooth_watch(runaway: NonsmoothRunaway) -> None:
    _begin(runaway)
    _drop_anchor(runaway, runaway.start_size)


@jitable
def watch_smooth(runaway: SmoothRunaway) -> int:
    """Called after each step. Gives the run's status."""
    run, point, size = runaway.run, runaway.point, runaway.point.x_size
    if size <= _NEAR * runaway.start_size:
        runaway.f_when_near = run.f
    if run.f < _BOTTOMLESS and run.f < _LOST * min(runaway.start_f, 0.0):
        return finish(run, UNBOUNDED, WITHOUT_LIMIT, abs(run.f), size)
    if size > max(_FAR, _LOST * runaway.start_size):
        return finish_far_away(runaway)
    if run.nit >= runaway.next_ray:
        # A method with short steps would walk down an endless slope until its limits ran out.
        as_steep = run.optimality >= _AS_STEEP * runaway.anchor_optimality
        if as_steep and _smooth_ray_is_endless(runaway):
            return finish(run, UNBOUNDED, WITHOUT_LIMIT, -point.trial_f, norm_inf(point.trial_x))
        runaway.anchor_optimality, runaway.earlier_size = run.optimality, runaway.anchor_size
        _drop_anchor(runaway, size)
    return RUNNING


@jitable
def watch_nonsmooth(runaway: NonsmoothRunaway) -> int:
    """Called after each step. Gives the run's status."""
    run, scales, size = runaway.run, runaway.scales, norm_inf(runaway.run.x)
    if run.f == -np.inf:
        return finish(run, UNBOUNDED, MINUS_INFINITY, 0.0, 0.0)
    if size <= _NEAR * runaway.start_size:
        runaway.f_when_near = run.f
    if run.nit >= runaway.next_ray or size > _LEFT * runaway.anchor_size:
        if _nonsmooth_ray_is_endless(runaway):
            if scales.probe_f > -np.inf:
                copy(scales.probe, run.x)
                run.f = scales.probe_f
            return finish(run, UNBOUNDED, WITHOUT_LIMIT, abs(run.f), norm_inf(run.x))
        _drop_anchor(runaway, size)
    if size <= _LOST * runaway.start_size:
        return RUNNING
    if run.f > runaway.start_f:
        return finish(run, STALLED, _DIVERGES, run.optimality, size)
    if _excess_fall(runaway) <= 0.0:
        return finish(run, STALLED, LEVELS_OFF, run.optimality, size)
    return finish(run, UNBOUNDED, WITHOUT_LIMIT, abs(run.f), size) if run.f < 0.0 else RUNNING


@jitable
def finish_far_away(runaway: SmoothRunaway) -> int:
    run, point = runaway.run, runaway.point
    if run.f > runaway.start_f:
        return finish(run, STALLED, _DIVERGES, run.optimality, point.x_size)
    fall = runaway.start_f - run.f
    still_falls = abs(dot(point.projected, run.x)) > _STILL_FALLS * fall or fall > _ENORMOUS_FALL
    if _excess_fall(runaway) > 0.0 and still_falls and run.f < 0.0:
        return finish(run, UNBOUNDED, WITHOUT_LIMIT, abs(run.f), point.x_size)
    return finish(run, STALLED, LEVELS_OFF, run.optimality, point.x_size)


@jitable
def _smooth_ray_is_endless(runaway: SmoothRunaway) -> bool:
    """Whether f keeps its pace for ever along the line of the latest steps, or of the last one."""
    run, point, ray = runaway.run, runaway.point, runaway.anchor
    subtract(run.x, ray, ray)
    if _keeps_falling(point, ray, runaway.anchor_f - run.f):
        return True
    return _keeps_falling(point, point.last_step, -dot(point.projected, point.last_step))


@jitable
def _keeps_falling(point: Point, ray: Vector, fall: float) -> bool:
    t = 1.0
    while fall > 0.0 and not must_stop(point.run) and place(point, ray, t):
        if not evaluate_trial(point) or point.run.f - point.trial_f < _SMOOTH_PACE * t * fall:
            break
        if trial_is_far(point):
            return True
        t *= 4.0
    return False


@jitable
def _nonsmooth_ray_is_endless(runaway: NonsmoothRunaway) -> bool:
    """Whether f keeps a good part of its pace for ever along the line of the latest steps."""
    run, scales = runaway.run, runaway.scales
    subtract(run.x, runaway.anchor, scales.direction)
    fall, length, t = runaway.anchor_f - run.f, norm_inf(scales.direction), 1.0
    while fall > 0.0 and length > 0.0:
        probe_along(scales, t, scales.gradient)
        if not run.f - scales.probe_f >= _NONSMOOTH_PACE * t * fall:
            break
        if scales.probe_f < _OVERFLOWING or t * length > _LOST**3 * runaway.start_size:
            return True
        t *= 16.0
    return False


@jitable
def trial_is_far(point: Point) -> bool:
    return point.trial_f < _BOTTOMLESS or norm_inf(point.trial_x) > _FAR


@jitable
def has_run_away(runaway: SmoothRunaway) -> bool:
    return runaway.point.x_size > _RUN_AWAY * runaway.start_size


@jitable
def is_leaving(runaway: SmoothRunaway) -> bool:
    """Whether x has run away, is drifting, or has left and seen its slope die away."""
    has_left = runaway.point.x_size > _LEFT * runaway.start_size
    has_faded = has_left and runaway.run.optimality < _FADED * runaway.point.steepest
    return has_run_away(runaway) or has_faded or is_drifting(runaway)


@jitable
def is_drifting(runaway: SmoothRunaway) -> bool:
    """Whether a long run has followed a valley ever further out, up to the present."""
    least = max(_LEFT * runaway.start_size, _DRIFT * runaway.earlier_size)
    return runaway.run.nit > _LONG_RUN and runaway.point.x_size > least


@jitable
def finish_if_singular(point: Point) -> bool:
    """End the run if the slope has grown without limit along the way to this point."""
    run, near, far = point.run, _APPROACH, _APPROACH * _APPROACH
    if run.optimality < _STILL_STEEP * point.steepest or not place(point, point.last_step, -near):
        return False
    slope = abs(along_step(point, point.projected)) / near
    evaluate_trial(point)
    near_f, near_slope = point.trial_f, abs(along_step(point, point.trial_gradient)) / near
    place(point, point.last_step, -far)
    evaluate_trial(point)
    far_slope = abs(along_step(point, point.trial_gradient)) / far
    steepens = slope > _STEEPENING * near_slope > _STEEPENING * _STEEPENING * far_slope > 0.0
    if not (steepens and run.f < near_f < point.trial_f):
        return False
    if near_f - run.f > _POLE_SHARE * (point.trial_f - near_f):
        finish(run, UNBOUNDED, _POLE, run.optimality, 0.0)
    else:
        finish(run, STALLED, _CUSP, run.optimality, 0.0)
    return True

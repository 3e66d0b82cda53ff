"""Runs that head for infinity or for a pole: is f unbounded there, or does it only level off?

Now and then a run looks along the ray of its latest steps. One that has gone far is judged by where
f made its fall, and one that is stuck by how its slope has grown on the way.
"""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import choose, highest, indices
from symopt.linalg.vectors import copy, copy_scaled, dot, dot_magnitudes, norm_inf, subtract
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.core.plan import vectors
from symopt.solvers.core.point import Point, drop_held, evaluate_trial, make_point, probe
from symopt.solvers.core.run import RUNNING, STALLED, UNBOUNDED, Run, finish, must_stop, reason
from symopt.solvers.termination.scales import measure_sizes, round_trial

WITHOUT_LIMIT = reason(
    "The objective improves without limit: its size reaches {measure:.2g} where x has size "
    "{limit:.2g}; check the formula's signs, or add bounds."
)
_ALONG_RAY = reason(
    "The objective improves without limit along a ray, which was followed until its size reached "
    "{measure:.2g}; check the formula's signs, or add bounds."
)
INTO_POLE = reason(
    "The objective improves without limit towards this point; add bounds that keep the variables "
    "away from it."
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
_FAR, _DEEP = 1e100, -1e150  # beyond these, squares of x and of slopes will soon overflow
_OVERFLOWING = -1e280  # one more stride along a ray would reach -inf
_FAR_SHARE = 0.4  # of its fall, even a logarithm makes more far away
# f still falls if doubling x promises this share of its far fall, or its size is enormous.
_STILL_FALLS, _ENORMOUS = 1e-3, 1e30
_FIRST_LOOK = 16  # iterations: most runs end sooner, and so pay for no ray
_PACE = 0.1  # the share that f must keep along a ray: steps that zigzag over a kink show little
_FADED = 1e-100  # of the steepest slope: only an exponential's tail loses so much
# A valley leads ever further out if x has grown so much in all, and in the last half of a long run.
_DRIFTED, _DRIFT, _LONG_RUN = 10.0, 1.05, 100
_STILL_STEEP = 1e-3  # of the steepest slope: at a singularity the slope cannot have fallen below it
_APPROACH, _STEEPENING = 1e3, 3.0  # so much nearer, so much steeper: a smooth slope hardly changes
_SINGULAR_RANGE = 1e-2  # of the variables' sizes: further out, any well flattens
_POLE_GROWTH = 1.01  # distance times slope grows away from a cusp, but not from a logarithm's pole
_BESIDE_POLE = 1e-6  # of its size: a stuck variable that is so near 0 or a bound is tried there
_SOARING = 1e6  # a slope that has grown so much since the start calls for a look for a pole

REGULAR, CUSP, POLE = range(3)


class Runaway(State):
    point: Point
    look_ahead: Routine
    explain_stall: Routine
    find_singularity: Routine
    is_at_hand: bool  # the singularity that was found lies within round-off of x
    start: Vector
    start_size: float
    start_slope: float
    f_when_near: float
    next_look: int
    anchor: Vector  # the point at the last look
    anchor_f: float
    anchor_size: float
    earlier_size: float  # of x at the look before the last
    ray: Vector
    sizes: Vector


def make_runaway(run: Run) -> Runaway:
    """With a new point. Methods that hand over to one another share both."""
    work = vectors(len(run.x), "start", "anchor", "ray", "sizes")
    runaway = Runaway(point=make_point(run), **work)
    for rare in (look_ahead, explain_stall, find_singularity):
        setattr(runaway, rare.__name__, Routine(rare, runaway))
    return runaway


@jitable
def begin_watch(runaway: Runaway) -> None:
    point, run = runaway.point, runaway.point.run
    copy(run.x, runaway.start)
    point.start_f = runaway.f_when_near = run.f
    point.slow_start = 0
    runaway.start_slope = norm_inf(point.projected)
    runaway.start_size, runaway.anchor_size = max(point.x_size, 1.0), np.inf
    _drop_anchor(runaway)


@jitable
def _drop_anchor(runaway: Runaway) -> None:
    run = runaway.point.run
    copy(run.x, runaway.anchor)
    runaway.anchor_f, runaway.earlier_size = run.f, runaway.anchor_size
    runaway.anchor_size = max(runaway.point.x_size, 1.0)
    runaway.next_look = run.nit + max(run.nit, _FIRST_LOOK)


@jitable
def watch(runaway: Runaway) -> int:
    """Called after each step. Gives the run's status, and may leave a far lower trial point."""
    run, size = runaway.point.run, runaway.point.x_size
    if size <= _NEAR * runaway.start_size:
        runaway.f_when_near = run.f
    has_leapt = size > min(_NEAR * runaway.anchor_size, _FAR) or run.f < _DEEP
    if has_leapt or run.nit >= runaway.next_look:
        call(runaway.look_ahead)
    return run.status


def look_ahead(runaway: Runaway) -> int:
    """A method with short steps would walk down an endless slope until its limits ran out."""
    point, run = runaway.point, runaway.point.run
    has_soared = run.optimality > _SOARING * runaway.start_slope
    at_pole = has_soared and call(runaway.find_singularity) == POLE and runaway.is_at_hand
    if at_pole or run.f == -np.inf:
        return finish(run, UNBOUNDED, INTO_POLE, 0.0, 0.0)
    if _is_at_infinity(runaway, run.x, run.f):
        return finish_far_away(runaway)
    subtract(run.x, runaway.anchor, runaway.ray)
    if not _follow_ray(runaway, runaway.ray, runaway.anchor_f - run.f):
        _follow_ray(runaway, point.last_step, -dot(point.projected, point.last_step))
    _drop_anchor(runaway)
    return run.status


@jitable
def _follow_ray(runaway: Runaway, ray: Vector, fall: float) -> bool:
    """Whether f keeps its pace for ever, or up to a bound that no method would live to reach."""
    point, run = runaway.point, runaway.point.run
    t, reached = 1.0, 0.0
    while fall > 0.0:
        probe(point, ray, t)
        if not run.f - point.trial_f >= _PACE * t * fall:
            break
        if _is_at_infinity(runaway, point.trial_x, point.trial_f):
            point.has_lower_point = point.trial_f > -np.inf
            finish(run, UNBOUNDED, _ALONG_RAY, -point.trial_f, 0.0)
            return True
        t, reached = 16.0 * t, t
    if reached > _LOST:
        point.has_lower_point = probe(point, ray, reached)
    return reached > _LOST


@jitable
def _is_at_infinity(runaway: Runaway, x: Vector, f: float) -> bool:
    """A variable that heads for a finite bound does not count, however far that is."""
    oracle, size = runaway.point.run.oracle, 0.0
    for i in indices(len(x)):
        is_open = abs(choose(x[i] > 0.0, oracle.upper[i], oracle.lower[i])) == np.inf
        size = highest(size, choose(is_open, abs(x[i]), 0.0))
    overflows = f < _OVERFLOWING and f < runaway.point.start_f / _PACE
    return overflows or size > max(_FAR, _LOST * runaway.start_size)


@jitable
def trial_is_far(point: Point) -> bool:
    """A search along a line should go no further before the run has had a look."""
    return point.trial_f < _DEEP or norm_inf(point.trial_x) > _FAR


@jitable
def finish_far_away(runaway: Runaway) -> int:
    point, run = runaway.point, runaway.point.run
    fall = point.start_f - run.f
    if fall < 0.0:
        return finish(run, STALLED, _DIVERGES, run.optimality, point.x_size)
    far_fall, promise = runaway.f_when_near - run.f, abs(dot(point.projected, run.x))
    still_falls = promise > _STILL_FALLS * far_fall > 0.0 or run.f < -_ENORMOUS
    # Short of infinity, a run may only be stuck on its way to a far minimum.
    is_clear = far_fall > _FAR_SHARE * fall and run.f < 0.0
    if still_falls and (is_clear or _is_at_infinity(runaway, run.x, run.f)):
        return finish(run, UNBOUNDED, WITHOUT_LIMIT, abs(run.f), point.x_size)
    return finish(run, STALLED, LEVELS_OFF, run.optimality, point.x_size)


@jitable
def has_run_away(runaway: Runaway) -> bool:
    return runaway.point.x_size > _RUN_AWAY * runaway.start_size


@jitable
def is_drifting(runaway: Runaway) -> bool:
    """Whether a long run has followed a valley ever further out, up to the present."""
    least = max(_DRIFTED * runaway.start_size, _DRIFT * runaway.earlier_size)
    point = runaway.point
    return point.run.nit - point.slow_start > _LONG_RUN and point.x_size > least


def explain_stall(runaway: Runaway) -> int:
    """End a run that can go no further, if infinity or a singularity is the cause."""
    point, run = runaway.point, runaway.point.run
    has_left = point.x_size > _LEFT * runaway.start_size
    has_faded = has_left and run.optimality < _FADED * point.steepest
    if has_run_away(runaway) or has_faded or is_drifting(runaway):
        return finish_far_away(runaway)
    return finish_if_singular(runaway)


@jitable
def finish_if_singular(runaway: Runaway) -> int:
    run, kind = runaway.point.run, call(runaway.find_singularity)
    if kind == POLE:
        return finish(run, UNBOUNDED, INTO_POLE, 0.0, 0.0)
    return finish(run, STALLED, _CUSP, run.optimality, 0.0) if kind == CUSP else RUNNING


def find_singularity(runaway: Runaway) -> int:
    """Uphill from a regular point the slope holds or grows; from a pole or a cusp it dies away."""
    point, run, ray = runaway.point, runaway.point.run, runaway.ray
    runaway.is_at_hand = False
    measure_sizes(point, 1.0, runaway.sizes)
    copy(run.x, point.trial_x)
    if round_trial(point, runaway.sizes, _BESIDE_POLE) and not must_stop(run):
        evaluate_trial(point)
        if point.trial_f == -np.inf:
            return POLE
    probe(point, runaway.sizes, 0.0)
    drop_held(run.oracle, run.x, point.trial_gradient, ray)
    if not _STILL_STEEP * point.steepest < norm_inf(ray) < np.inf:
        return REGULAR
    copy_scaled(1.0 / norm_inf(ray), ray, ray)
    slope, steepenings, growth = dot(ray, point.trial_gradient), 0, np.inf
    first = t = max(4.0 * EPSILON * dot_magnitudes(ray, run.x) / dot(ray, ray), 1e-320)
    farthest = _SINGULAR_RANGE * dot_magnitudes(ray, runaway.sizes) / dot(ray, ray)
    while t <= min(farthest, first / EPSILON**2) and probe(point, ray, t):
        nearer, slope = slope, dot(ray, point.trial_gradient)
        if 0.0 < _STEEPENING * slope < nearer:
            steepenings += 1
            runaway.is_at_hand |= t <= _APPROACH * first
            growth = min(growth, _APPROACH * slope / nearer) if steepenings > 1 else growth
        elif steepenings > 0 or not 0.0 < slope < _STEEPENING * nearer:
            break
        t *= _APPROACH
    return POLE if growth <= _POLE_GROWTH else CUSP if steepenings > 1 else REGULAR

"""The search beside a stationary point that nothing proves to be a minimum.

It walks outward along a few lines, at lengths that grow geometrically, until f clearly changes. So
it finds a lower point, or a line along which f only levels off. Each family chooses its lines.
"""

import numpy as np

from symopt.linalg.vectors import (
    copy,
    copy_scaled,
    distance,
    divide,
    dot,
    dot_magnitudes,
    keep_where,
    norm_inf,
)
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.core.point import (
    Point,
    along_step,
    evaluate_trial,
    first_bound,
    place,
    probe,
    trial_is_usable,
)
from symopt.solvers.core.run import RUNNING, STALLED, finish, must_stop, reason
from symopt.solvers.termination.noise import CANCELLATION, ROUND_OFF, noise
from symopt.solvers.termination.runaway import (
    LEVELS_OFF,
    Runaway,
    finish_far_away,
    has_run_away,
    trial_is_far,
)
from symopt.solvers.termination.scales import round_trial

FALLS, LEVEL, RISES = -1, 0, 1
MOST_AXES = 50  # beyond this, a walk along each axis would cost more than the solve

# Lengths of a walk, as shares of the variables' sizes. It begins where a curvature just shows in f,
# comes closer only where the Hessian promises a fall, and calls f level for good at the longest.
_FIRST_LENGTH, _LEAST_LENGTH, _LONGEST = 1e-6, 1e-40, 1e4
_LONGEST_ROUGH = 1e2  # further out, the error of a rough line would pass for a wall
_PLATEAU = 1e-2  # f that is level this far is flat, and not merely blurred by round-off
_WELL_RANGE = 2.0  # so far the last line crosses a plateau in short strides, to miss no well
# A tail shows only between round-off and its own height, neither of which is known well. It is
# sought above so many noises: at these multiples of the cancellation, and this share of the fall.
_CLEAR_NOISES, _CLEAR_CANCELLATIONS, _CLEAR_SHARE = 1e4, (1e4, 1e2, 1e1, 1e-1, 1e-3, 1e-6), 1e-5
# So many lengths of decay (height/slope) further out, an exponential keeps 5% of its height and a
# slower tail more. A hinge, or a power of one below the tenth, keeps less than the least share.
_DECAYS, _LEAST_KEPT = 3.0, 0.025
_MOST_BISECTIONS = 60  # enough to use up the digits of a length
_MOST_LEVEL_LINES = 4  # to look for a tail on: in a flat valley, most lines are the same one
_HINT = 1e-6  # of the blur, which is only an upper estimate: such a rise may belong to a tail
_AT_LIMIT = 1e-8  # a variable within this share of its size from 0 tends to 0
_JUMP = 1e3  # times what slopes and round-off explain

_JUMPS = reason(
    "The objective jumps at the point that x tends to (optimality {measure:.2g}), so its best "
    "value is not attained; check which case of the formula holds there."
)


class Search(State):
    point: Point
    runaway: Runaway
    units: Vector  # a typical size of each variable
    direction: Vector
    work: Vector
    # Before they cancel, the terms of f are as large as (Σ terms·|x|)**degree.
    terms: Vector
    degree: float
    proven_share: float = 1.0  # of their round-off, as far as sampling has shown it
    expected_fall: float  # a fall this small is only the rest of the way to the stationary point
    has_cases: bool
    rest: Vector  # the step to the stationary point, as far as it is known
    is_pinned: bool  # x is known to be isolated, although round-off lets f look level
    refuses_tails: bool  # a criterion that the user named is met on a tail too

    choose_line: Routine  # fills `direction` and the fields below; gives 0 if no line is left
    line: int
    is_last_line: bool
    curves_down: bool
    leak: float  # the slope by which f may rise only because the line is not exact
    follows_valley: bool
    find_floor: Routine  # of the valley: moves the trial point, which lies at `t` on the line
    t: float

    judge_level_line: Routine
    level_lines: int  # on which f stayed level as far as they were followed
    rose_at: float  # where on the present line f rose most clearly, or 0
    clearest: float  # that rise, in blurs


def find_lower_point(search: Search) -> int:
    """Gives 1 with a lower point as the trial point. Ends the run at an unattained infimum."""
    point, run = search.point, search.point.run
    search.level_lines = search.line = chosen = 0
    # Two more lines follow the chosen ones: that of the last step, and that through the origin.
    while chosen < 2 and run.status == RUNNING and not must_stop(run):
        search.curves_down = search.follows_valley = False
        search.leak = 0.0
        if chosen > 0 or call(search.choose_line) == 0:
            copy(run.x if chosen > 0 else point.last_step, search.direction)
            chosen += 1
        search.is_last_line = chosen == 2
        if _falls_either_way(search):
            return 1
    if search.has_cases and run.status == RUNNING and _jumps_at_limit(search):
        run.is_settled = True
        finish(run, STALLED, _JUMPS, run.optimality, 0.0)
    return 0


@jitable
def _falls_either_way(search: Search) -> bool:
    point, direction = search.point, search.direction
    keep_where(direction, point.free)
    divide(direction, search.units, search.work)
    length = norm_inf(search.work)
    if not 1e-300 < length < np.inf:
        return False
    # Downhill first, and otherwise the way in which the variables grow.
    slope = dot(point.projected, direction)
    backward = slope > 0.0 or (not slope < 0.0 and dot(direction, search.units) < 0.0)
    copy_scaled((-1.0 if backward else 1.0) / length, direction, direction)
    is_endless, search.rose_at, search.clearest = False, 0.0, _HINT
    for _ in range(2):
        outcome = _walk(search)
        if outcome == FALLS:
            return True
        is_endless |= outcome == LEVEL and first_bound(point, direction) == np.inf
        copy_scaled(-1.0, direction, direction)
        search.rose_at = -search.rose_at
    if is_endless and not must_stop(point.run):
        call(search.judge_level_line)
    return False


@jitable
def _walk(search: Search) -> int:
    outcome = _compare(search, _FIRST_LENGTH)
    while search.curves_down and outcome == RISES and search.t > _LEAST_LENGTH:
        outcome = _compare(search, search.t / 16.0)
    longest = _LONGEST * max(1.0, search.point.x_size) / norm_inf(search.direction)
    level = 0.0
    while outcome == LEVEL and search.t < longest:
        level = search.t
        is_careful = search.is_last_line and _PLATEAU < level < _WELL_RANGE
        outcome = _compare(search, (2.0 if is_careful else 8.0) * level)
    # At the edge of a plateau f may dip before it rises.
    high = search.t
    for _ in range(16 if outcome == RISES and level > _PLATEAU else 0):
        found = _compare(search, 0.5 * (level + high))
        if found == FALLS:
            outcome = FALLS
            break
        level, high = (search.t, high) if found == LEVEL else (level, search.t)
    if outcome == FALLS:
        _go_on_falling(search, search.t)
    return outcome


@jitable
def _visit(search: Search, t: float) -> bool:
    point, search.t = search.point, t
    if probe(point, search.direction, t) and search.follows_valley:
        call(search.find_floor)
    return trial_is_usable(point)


@jitable
def cancellation_at(search: Search, x: Vector) -> float:
    return CANCELLATION * dot_magnitudes(search.terms, x) ** search.degree


@jitable
def _compare(search: Search, t: float) -> int:
    point = search.point
    if not _visit(search, t):
        search.rose_at = t if search.rose_at == 0.0 else search.rose_at
        return RISES
    change, cancellation = point.trial_f - point.run.f, cancellation_at(search, point.trial_x)
    blur = noise(point) + cancellation + search.leak * abs(t)
    if change > max(search.clearest * blur, noise(point)):
        search.rose_at, search.clearest = t, change / (blur + 1e-300)
    if change > blur:
        return RISES
    if change < -noise(point) - search.proven_share * cancellation - search.expected_fall:
        return FALLS
    slope = along_step(point, point.trial_gradient)
    return FALLS if search.curves_down and slope < -cancellation - search.expected_fall else LEVEL


@jitable
def _go_on_falling(search: Search, t: float) -> None:
    point = search.point
    while not trial_is_far(point):
        f, slope = point.trial_f, along_step(point, point.trial_gradient)
        if not _visit(search, 2.0 * t):
            break
        farther_slope = along_step(point, point.trial_gradient)
        hidden = point.trial_f <= f + noise(point) and farther_slope < min(slope, 0.0)
        if not (point.trial_f < f or hidden):
            break
        t *= 2.0
    _visit(search, t)


@jitable
def _jumps_at_limit(search: Search) -> bool:
    point = search.point
    place(point, search.rest, 1.0)
    if must_stop(point.run) or not round_trial(point, search.units, _AT_LIMIT):
        return False
    evaluate_trial(point)
    explained = abs(along_step(point, point.trial_gradient)) + search.expected_fall + noise(point)
    explained += cancellation_at(search, point.trial_x)
    return point.trial_f - point.run.f > _JUMP * explained


@jitable
def judge_rough_line(search: Search, leak: float) -> bool:
    """Gives whether f is level ahead, on a line that is too rough to be followed for ever."""
    point = search.point
    search.curves_down = search.follows_valley = False
    search.level_lines, search.leak = 0, 0.0
    if first_bound(point, search.direction) < np.inf or _compare(search, 1.0) == RISES:
        return False
    search.leak = leak
    if _compare(search, _LONGEST_ROUGH) == RISES:
        return False
    # A feasible set may end the line, as a bound does.
    if distance(point.trial_x, point.run.x) < 0.5 * _LONGEST_ROUGH * norm_inf(search.direction):
        return False
    search.leak, search.rose_at, search.clearest = 0.0, 0.0, _HINT
    _compare(search, -1.0)
    call(search.judge_level_line)
    return True


def judge_level_line(search: Search) -> int:
    """f is level for ever along the line: a ray of true minima, or the end of a tail?"""
    point, run = search.point, search.point.run
    search.level_lines += 1
    if search.is_pinned:
        return RUNNING
    if has_run_away(search.runaway):
        return finish_far_away(search.runaway)
    if search.rose_at == 0.0:
        # The walk may have stepped over a narrow hump. One that the run came down is by the start.
        divide(search.direction, search.units, search.work)
        divide(search.work, search.units, search.work)
        t = dot(search.work, search.runaway.start) - dot(search.work, run.x)
        _compare(search, t / dot(search.work, search.direction))
    if search.refuses_tails and search.rose_at != 0.0 and search.level_lines <= _MOST_LEVEL_LINES:
        least = _CLEAR_NOISES * ROUND_OFF * abs(run.f) + 1e-280
        cancellation = cancellation_at(search, run.x)
        is_tail = _is_tail(search, max(least, _CLEAR_SHARE * (point.start_f - run.f)))
        for multiple in _CLEAR_CANCELLATIONS:
            is_tail = is_tail or _is_tail(search, max(least, multiple * cancellation))
        if is_tail:
            return finish(run, STALLED, LEVELS_OFF, run.optimality, point.x_size)
    return RUNNING


@jitable
def _is_tail(search: Search, clear: float) -> bool:
    """Whether f comes down from that height ever more slowly. A true minimum it reaches at last."""
    point, run = search.point, search.point.run
    low, high, t, height = 0.0, np.inf, search.rose_at, 0.0
    for _ in range(_MOST_BISECTIONS):
        height = point.trial_f - run.f if _visit(search, t) else np.inf
        if clear <= height <= 4.0 * clear:
            break
        low, high = (t, high) if height < clear else (low, t)
        if abs(low) > _LONGEST * _LONGEST:
            return False
        t = 0.5 * (low + high) if high < np.inf else 2.0 * t
    for _ in range(2):
        t -= _DECAYS * height / dot(point.trial_gradient, search.direction)
        before, height = height, point.trial_f - run.f if _visit(search, t) else np.inf
        is_falling = dot(point.trial_gradient, search.direction) * search.rose_at > 0.0
        if not (is_falling and _LEAST_KEPT * before < height < 0.5 * before):
            return False
    return True

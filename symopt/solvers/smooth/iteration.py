"""The iteration of every smooth method: make a move, then see whether the run is over."""

import numpy as np

from symopt.linalg.vectors import copy, fill, norm_inf
from symopt.runtime import Routine, State, call, jitable
from symopt.solvers.core.point import ABANDONED, MOVED, Point, accept_trial, evaluate_trial
from symopt.solvers.core.run import (
    RUNNING,
    STALLED,
    UNDEFINED,
    UNDEFINED_START,
    finish,
    must_stop,
)
from symopt.solvers.termination.criteria import DEFAULT, is_met
from symopt.solvers.termination.noise import noise
from symopt.solvers.termination.runaway import Runaway, begin_watch, watch
from symopt.solvers.termination.smooth_test import (
    CRAWLING,
    CRITERION_MET,
    IDLE,
    NO_PROGRESS,
    SMALL_STEP,
    TOO_SLOW,
    SecondOrderTest,
)

_CREEPING = 1e-6  # steps within this share of x earn a test now and then, whatever the tolerance
_CLEAR_GAIN = 0.1  # unless the test is iterative, and the gradient has fallen to this share
_CRAWLING = (
    1e-3  # a gain of less than this share of the whole fall since the last one earns one too
)
_FIRST_ROUTINE_LOOK = 50  # iterations: Newton-like methods have mostly ended by then
# A step without gain is idle. A long one counts for less: a large constant in f may hide progress.
_SHORT_STEP, _IDLENESS_OF_LONG_STEP = 1e-7, 0.05
_GAIN = 0.99  # where f shows no change, the gradient must have fallen to this share of its least
# A measured noise no longer holds after a change of so many noises, or of this share of f.
_OUTDATING_NOISES, _OUTDATING_SHARE = 1e3, 0.1


class SmoothIteration(State):
    point: Point
    move: Routine  # fills the trial point, and gives MOVED, STUCK or ABANDONED
    test: SecondOrderTest
    check_optimality: Routine
    runaway: Runaway
    patience: float  # idle iterations after which the method counts as stuck
    idle: float
    least_optimality: float
    extent: float  # the largest size that x has had, up to 1
    next_routine_look: int
    f_at_look: float
    optimality_at_look: float


def iterate(iteration: SmoothIteration) -> int:
    point, run = iteration.point, iteration.point.run
    if run.fresh:
        return _begin(iteration)
    count = run.nit
    while run.status == RUNNING and run.nit == count and not must_stop(run):
        point.escaped = point.has_lower_point
        outcome = MOVED if point.escaped else call(iteration.move)
        if outcome == MOVED:
            _take_step(iteration)
        elif must_stop(run):
            point.restart = True
        elif outcome == ABANDONED:
            finish(run, STALLED, TOO_SLOW, run.optimality, 0.0)
        else:
            _test_when_stuck(iteration)
    return run.status


@jitable
def _begin(iteration: SmoothIteration) -> int:
    point, run = iteration.point, iteration.point.run
    # A method that takes over from another smooth one keeps what that has seen of the problem.
    is_first = run.nit == 0 or run.f != point.accepted_f
    if is_first:
        fill(point.reach, 0.0)
        point.steepest = point.measured_noise = 0.0
    point.obstacle = 0
    copy(run.x, point.trial_x)
    evaluate_trial(point)
    accept_trial(point)
    if not np.isfinite(run.f):
        return finish(run, UNDEFINED, UNDEFINED_START, run.f, 0.0)
    if is_first:
        begin_watch(iteration.runaway)
    point.escaped = False
    iteration.extent = min(1.0, norm_inf(point.reach))
    iteration.next_routine_look, iteration.f_at_look = run.nit + _FIRST_ROUTINE_LOOK, run.f
    iteration.optimality_at_look = run.optimality
    _start_afresh(iteration)
    criterion = iteration.test.criterion
    if not 0.0 < run.optimality < np.inf:
        _test_when_stuck(iteration)
    elif is_met(criterion, run.optimality, np.inf, np.inf, point.x_size, run.f):
        _test(iteration, CRITERION_MET)
    return run.status


@jitable
def _start_afresh(iteration: SmoothIteration) -> None:
    test = iteration.test
    iteration.point.restart = True
    iteration.idle = 0.0
    iteration.least_optimality = iteration.point.run.optimality
    iteration.point.has_lower_point = False
    test.next_look = test.decrement_when_idle = np.inf
    test.looks_at_round_off = 0


@jitable
def _take_step(iteration: SmoothIteration) -> None:
    point, test = iteration.point, iteration.test
    run = point.run
    change, optimality_before = point.trial_f - run.f, run.optimality
    accept_trial(point)
    run.nit += 1
    point.restart = False
    if point.escaped:
        run.step = point.step_size
        _start_afresh(iteration)
    iteration.extent = min(1.0, max(iteration.extent, point.x_size))
    _count_idleness(iteration, change)
    if watch(iteration.runaway) != RUNNING or point.has_lower_point:
        return
    criterion = test.criterion
    if run.optimality == 0.0:
        _test_when_stuck(iteration)
    elif iteration.idle >= iteration.patience:
        _test_when_idle(iteration)
    elif criterion.kind == DEFAULT:
        # The next step is about this long if the gradient goes on falling as it just did.
        test.pace = point.step_size * min(1.0, run.optimality / optimality_before)
        _look_if_due(iteration)
    elif not point.escaped and is_met(
        criterion, run.optimality, point.step_size, change, point.x_size, run.f
    ):
        _test(iteration, CRITERION_MET)


@jitable
def _look_if_due(iteration: SmoothIteration) -> None:
    point, test = iteration.point, iteration.test
    run, pace, tolerance = point.run, test.pace, test.tolerance
    size = max(point.x_size, np.sqrt(tolerance) * iteration.extent)
    is_due = test.looks_at_round_off > 0 or (pace < test.next_look and pace <= tolerance * size)
    is_crawling = False
    if run.nit >= iteration.next_routine_look:
        # At a degenerate minimum a method can creep on round-off at an even pace for ever.
        is_gaining = run.optimality < _CLEAR_GAIN * iteration.optimality_at_look
        is_worth_look = test.hessian.is_factorised or not is_gaining
        is_due |= is_worth_look and pace <= _CREEPING * max(point.x_size, iteration.extent)
        iteration.optimality_at_look = run.optimality
        is_slow = iteration.f_at_look - run.f < _CRAWLING * (point.start_f - run.f)
        is_crawling = is_slow and test.hessian.is_factorised and test.escapes
        iteration.next_routine_look, iteration.f_at_look = run.nit + run.nit // 4, run.f
    if is_due or is_crawling:
        _test(iteration, CRAWLING if is_crawling else SMALL_STEP)


@jitable
def _count_idleness(iteration: SmoothIteration, change: float) -> None:
    point = iteration.point
    optimality = point.run.optimality
    if abs(change) > max(
        _OUTDATING_NOISES * point.measured_noise, _OUTDATING_SHARE * abs(point.run.f)
    ):
        point.measured_noise = 0.0
    if abs(change) > noise(point) or optimality < _GAIN * iteration.least_optimality:
        iteration.idle = min(iteration.idle, 0.0)
        iteration.least_optimality = optimality
    else:
        is_short = point.step_size <= _SHORT_STEP * point.x_size
        iteration.idle += 1.0 if is_short else _IDLENESS_OF_LONG_STEP


@jitable
def _test_when_stuck(iteration: SmoothIteration) -> None:
    point, run = iteration.point, iteration.point.run
    met = is_met(iteration.test.criterion, run.optimality, 0.0, 0.0, point.x_size, run.f)
    _test(iteration, CRITERION_MET if met else NO_PROGRESS)
    iteration.idle = 0.0
    point.restart = True


@jitable
def _test_when_idle(iteration: SmoothIteration) -> None:
    point = iteration.point
    if point.step_size == 0.0:
        _test_when_stuck(iteration)
    else:
        _test(iteration, IDLE)
        # Each reprieve is longer, so that a slow method is not tested too often.
        iteration.idle = -0.1 * point.run.nit


@jitable
def _test(iteration: SmoothIteration, occasion: int) -> None:
    iteration.test.occasion = occasion
    call(iteration.check_optimality)

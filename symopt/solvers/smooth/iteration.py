"""The iteration of every smooth method: make a move, then see whether the run is over."""

import numpy as np

from symopt.linalg.vectors import copy, fill, norm_inf
from symopt.runtime import Routine, State, call, jitable
from symopt.solvers.core.run import (
    RUNNING,
    STALLED,
    UNDEFINED,
    UNDEFINED_START,
    finish,
    must_stop,
    reason,
)
from symopt.solvers.smooth.divergence import Divergence, begin_watch, watch_divergence
from symopt.solvers.smooth.examination import (
    CRITERION_MET,
    IDLE,
    NO_PROGRESS,
    SMALL_STEP,
    Examination,
)
from symopt.solvers.smooth.point import (
    ABANDONED,
    MOVED,
    Point,
    accept_trial,
    evaluate_trial,
    noise,
)
from symopt.solvers.stopping import DEFAULT, is_met

_TOO_SLOW = reason("Progress became slow with optimality {measure:.2g}; try another method.")


class Iteration(State):
    point: Point
    move: Routine  # fills the trial point, and gives MOVED, STUCK or ABANDONED
    examination: Examination
    examine: Routine
    divergence: Divergence
    patience: float  # idle iterations after which the method counts as stuck
    idle: float
    least_optimality: float
    extent: float  # the largest size that x has had, up to 1
    next_routine_look: int


def iterate(iteration: Iteration) -> int:
    point, examination = iteration.point, iteration.examination
    run = point.run
    if run.fresh:
        return _begin(iteration)
    count = run.nit
    while run.status == RUNNING and run.nit == count and not must_stop(run):
        point.escaped = examination.has_way_down
        outcome = MOVED if point.escaped else call(iteration.move)
        if outcome == MOVED:
            _take_step(iteration)
        elif must_stop(run):
            point.restart = True
        elif outcome == ABANDONED:
            finish(run, STALLED, _TOO_SLOW, run.optimality, 0.0)
        else:
            _examine_when_stuck(iteration)
    return run.status


@jitable
def _begin(iteration: Iteration) -> int:
    point = iteration.point
    run = point.run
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
        point.start_f = run.f
        point.start_size = max(1.0, point.x_size)
        begin_watch(iteration.divergence)
    point.escaped = False
    iteration.extent = min(1.0, norm_inf(point.reach))
    iteration.next_routine_look = run.nit + 50
    _start_afresh(iteration)
    criterion = iteration.examination.criterion
    if not 0.0 < run.optimality < np.inf:
        _examine_when_stuck(iteration)
    elif is_met(criterion, run.optimality, np.inf, np.inf, point.x_size, run.f):
        _examine(iteration, CRITERION_MET)
    return run.status


@jitable
def _start_afresh(iteration: Iteration) -> None:
    examination = iteration.examination
    iteration.point.restart = True
    iteration.idle = 0.0
    iteration.least_optimality = iteration.point.run.optimality
    examination.has_way_down = False
    examination.next_look = examination.decrement_when_idle = np.inf
    examination.looks_at_round_off = 0


@jitable
def _take_step(iteration: Iteration) -> None:
    point, examination = iteration.point, iteration.examination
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
    if watch_divergence(iteration.divergence) != RUNNING:
        return
    criterion = examination.criterion
    if run.optimality == 0.0:
        _examine_when_stuck(iteration)
    elif iteration.idle >= iteration.patience:
        _examine_when_idle(iteration)
    elif criterion.kind == DEFAULT:
        # The next step is about this long if the gradient goes on falling as it just did.
        examination.pace = point.step_size * min(1.0, run.optimality / optimality_before)
        if _is_time_to_look(iteration):
            _examine(iteration, SMALL_STEP)
    elif not point.escaped and is_met(
        criterion, run.optimality, point.step_size, change, point.x_size, run.f
    ):
        _examine(iteration, CRITERION_MET)


@jitable
def _is_time_to_look(iteration: Iteration) -> bool:
    point, examination = iteration.point, iteration.examination
    count, pace = point.run.nit, examination.pace
    if count >= iteration.next_routine_look:
        # At a degenerate minimum a method can creep on round-off at an even pace for ever.
        iteration.next_routine_look = count + count // 4
        if pace <= 1e-6 * max(point.x_size, iteration.extent):
            return True
    if examination.looks_at_round_off > 0:
        return True
    tolerance = examination.tolerance
    size = max(point.x_size, np.sqrt(tolerance) * iteration.extent)
    return pace < examination.next_look and pace <= tolerance * size


@jitable
def _count_idleness(iteration: Iteration, change: float) -> None:
    point = iteration.point
    optimality = point.run.optimality
    if abs(change) > max(1e3 * point.measured_noise, 0.1 * abs(point.run.f)):
        point.measured_noise = 0.0
    if abs(change) > noise(point) or optimality < iteration.least_optimality:
        iteration.idle = min(iteration.idle, 0.0)
        iteration.least_optimality = optimality
    else:
        # Long steps may be real progress that a large constant in f hides.
        iteration.idle += 1.0 if point.step_size <= 1e-7 * point.x_size else 0.05


@jitable
def _examine_when_stuck(iteration: Iteration) -> None:
    point = iteration.point
    run = point.run
    met = is_met(iteration.examination.criterion, run.optimality, 0.0, 0.0, point.x_size, run.f)
    _examine(iteration, CRITERION_MET if met else NO_PROGRESS)
    iteration.idle = 0.0
    point.restart = True


@jitable
def _examine_when_idle(iteration: Iteration) -> None:
    point = iteration.point
    if point.step_size == 0.0:
        _examine_when_stuck(iteration)
    else:
        _examine(iteration, IDLE)
        # Each reprieve is longer, so that a slow method is not examined too often.
        iteration.idle = -0.1 * point.run.nit


@jitable
def _examine(iteration: Iteration, occasion: int) -> None:
    iteration.examination.occasion = occasion
    call(iteration.examine)

"""Methods that hand over to one another."""

from typing import NamedTuple

import numpy as np

from symopt.linalg.vectors import copy
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.core.run import CONVERGED, NO_LIMIT, RUNNING, STALLED, UNKNOWN, Run

# A second attempt that ends above the first by more than this share has found a worse minimum.
_SAME_VALUE = 1e-9


class Stage(NamedTuple):
    name: str
    method: Routine
    patience: int = NO_LIMIT  # iterations after which it hands over though it has not stalled

    def within(self, most: int) -> "Stage":
        """With no more patience than that."""
        return self._replace(patience=min(self.patience, most))


def chain(run: Run, stages: list[Stage]) -> Routine:
    """The stages in turn, each from where the one before stalled or ran out of patience."""
    method = stages[-1].method
    for _, first, patience in reversed(stages[:-1]):
        method = Routine(
            fall_back, Fallback(run=run, first=first, second=method, patience=patience)
        )
    return method


class Count(State):
    value: int


def tell(count: Count) -> int:
    return count.value


def give_way(run: Run) -> int:
    """A stage that hands over at once."""
    run.status = STALLED
    return STALLED


class Fallback(State):
    run: Run
    first: Routine
    second: Routine
    patience: int
    began: int
    handed_over: bool


def fall_back(state: Fallback) -> int:
    run = state.run
    if run.fresh:
        state.handed_over = False
        state.began = run.nit
    if state.handed_over:
        return call(state.second)
    call(state.first)
    out_of_patience = run.status == RUNNING and run.nit - state.began >= state.patience
    if (run.status == STALLED and not run.is_settled) or out_of_patience:
        state.handed_over = True
        run.status = RUNNING
        run.verdict = UNKNOWN
        run.leg += 1
        run.fresh = True
        call(state.second)
    return run.status


class Retry(State):
    """Where `first` fails, `second` tries from the same start, and `last` from the best point.

    The run must have room for a best point.
    """

    run: Run
    first: Routine
    second: Routine
    second_leg: int
    last: Routine
    last_leg: int
    patience: int  # the iterations that each of the two attempts from the start may take
    start: Vector
    attempt: int
    began: int


def retry(state: Retry) -> int:
    run = state.run
    if run.fresh:
        state.attempt = 0
        state.began = run.nit
        run.keeps_best = False
        copy(run.x, state.start)
    if state.attempt == 2:
        return call(state.last)
    call(state.first if state.attempt == 0 else state.second)
    if not _has_failed(state):
        return run.status
    if state.attempt == 0 or run.f < run.best_f:
        copy(run.x, run.best_x)
        run.best_f, run.best_optimality = run.f, run.optimality
    state.attempt += 1
    state.began = run.nit
    copy(state.start if state.attempt == 1 else run.best_x, run.x)
    run.keeps_best = state.attempt == 1
    run.status, run.verdict, run.fresh = RUNNING, UNKNOWN, True
    if state.attempt == 2:
        run.leg = state.last_leg
        return call(state.last)
    run.f, run.leg = np.nan, state.second_leg
    return call(state.second)


@jitable
def _has_failed(state: Retry) -> bool:
    run = state.run
    if run.status == RUNNING:
        return run.nit - state.began >= state.patience
    if state.attempt == 1 and run.status == CONVERGED:
        return run.f > run.best_f + _SAME_VALUE * abs(run.best_f)
    return run.status == STALLED and not run.is_settled

"""`auto` with constraints: where the first method fails, the second tries from the start."""

from symopt.linalg.vectors import copy
from symopt.runtime import Routine, State, Vector, call
from symopt.solvers.constrained.presolve import CROSSED
from symopt.solvers.constrained.restoration import NO_FEASIBLE_POINT
from symopt.solvers.constrained.runaway import ON_EDGE
from symopt.solvers.constrained.tails import LEVELS_OFF
from symopt.solvers.core.run import (
    INFEASIBLE,
    NO_LIMIT,
    RUNNING,
    STALLED,
    UNKNOWN,
    Run,
    finish,
    note_best,
)

# Where the first method is stuck on an edge, the second leaves it soon or creeps along it for ever.
_PATIENCE_ON_EDGE = 50


class Handover(State):
    run: Run
    first: Routine
    second: Routine
    patience: int  # the iterations that the first may take
    repeats: bool  # whether the second is the first again
    start: Vector
    found_none: bool  # whether the first ended as infeasible
    last_iteration: int  # of the second


def hand_over(state: Handover) -> int:
    run = state.run
    if run.fresh:
        copy(run.x, state.start)
    if run.leg > 0:
        if call(state.second) == STALLED and state.found_none and run.best_violation > 0.0:
            finish(run, INFEASIBLE, NO_FEASIBLE_POINT, run.best_violation, 0.0)
        if run.status == RUNNING and run.nit >= state.last_iteration:
            finish(run, STALLED, ON_EDGE, 0.0, 0.0)
        return run.status
    call(state.first)
    is_in_doubt = run.status == INFEASIBLE and run.reason != CROSSED and not state.repeats
    # From the far end of a tail, the second would see nothing of it.
    has_failed = (run.status == STALLED and run.reason != LEVELS_OFF) or is_in_doubt
    if has_failed or (run.status == RUNNING and run.nit >= state.patience):
        note_best(run)
        state.found_none = run.status == INFEASIBLE
        is_on_edge = run.status == STALLED and run.reason == ON_EDGE
        state.last_iteration = run.nit + _PATIENCE_ON_EDGE if is_on_edge else NO_LIMIT
        # A feasible point is progress to keep. From any other, the second would end as the first.
        copy(run.best_x if run.best_violation == 0.0 else state.start, run.x)
        run.status, run.verdict, run.leg, run.fresh = RUNNING, UNKNOWN, 1, True
        call(state.second)
    return run.status

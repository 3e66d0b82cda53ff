"""One method that hands its point to another. For a longer chain, make `second` a relay too."""

from symopt.runtime import Routine, State, call
from symopt.solvers.run import NO_LIMIT, RUNNING, STALLED, UNKNOWN, Run


class Relay(State):
    run: Run
    first: Routine
    second: Routine
    patience: int = NO_LIMIT  # iterations after which `first` hands over though it has not stalled
    began: int
    handed_over: bool


def relay(state: Relay) -> int:
    run = state.run
    if run.fresh:
        state.handed_over = False
        state.began = run.nit
    if state.handed_over:
        return call(state.second)
    call(state.first)
    out_of_patience = run.status == RUNNING and run.nit - state.began >= state.patience
    if run.status == STALLED or out_of_patience:
        state.handed_over = True
        run.status = RUNNING
        run.verdict = UNKNOWN
        run.leg += 1
        run.fresh = True
        call(state.second)
    return run.status

"""Sequential quadratic programming, with exact Hessians and the filter line search.

The line-search method of Nocedal and Wright (2006), chapter 18. It departs from it in judging steps
by a filter in place of a merit function, and in meeting an inconsistent subproblem by a restoration
phase. The Hessian is shifted until it is definite along the active set.
"""

import numpy as np

from symopt.linalg.elementwise import choose, indices
from symopt.linalg.vectors import copy, dot, subtract
from symopt.runtime import State, Vector, call, jitable
from symopt.solvers.constrained import filter as filters
from symopt.solvers.constrained.barrier import length
from symopt.solvers.constrained.ending import (
    ESCAPED,
    FAILED,
    STRICT,
    Ending,
    ends_on_tail,
    measure_errors,
)
from symopt.solvers.constrained.filter import Filter
from symopt.solvers.constrained.nlp import (
    FEASIBLE,
    Nlp,
    accept_trial,
    clip_slacks,
    publish,
    publish_multipliers,
    tie_multipliers,
    violation,
)
from symopt.solvers.constrained.presolve import Presolve
from symopt.solvers.constrained.quadratic import SOLVED, UNSOLVED, Quadratic
from symopt.solvers.constrained.restoration import Restoration, has_restored
from symopt.solvers.constrained.runaway import Runaway, stall, watch
from symopt.solvers.constrained.tails import ends_wandering
from symopt.solvers.core.run import RUNNING, UNDEFINED, must_stop

# From a step this short, in units, full steps are tried to the end.
_POLISHED_FROM = 1e-4
# A start on a bound where the formula is undefined is moved this far inside, in scales.
_DEPTH = 1e-4
# The shift after a failure grows from this share of the level, each time by the second number.
_FIRST_SHIFT, _GROWTH, _MOST_SHIFT = 1e-3, 30.0, 1e20
_LONGEST = 10.0  # in units, of a step whose length is only set by a shift
_MOST_FAILURES = 8  # in a row; by then the shift has left next to nothing of the step


class Sqp(State):
    nlp: Nlp
    presolve: Presolve
    quadratic: Quadratic
    filter: Filter
    restoration: Restoration
    ending: Ending
    runaway: Runaway
    guess: Vector  # the multipliers of an earlier solve, or zeros
    is_patient: bool  # whether a quadratic programme may change one limit at a time
    failures: int
    polished_from: float


def iterate(state: Sqp) -> int:
    run = state.nlp.run
    if run.fresh:
        state.restoration.is_on, state.restoration.aim = False, np.inf
        state.presolve.depth = 0.0
        if call(state.presolve.routine) == UNDEFINED:
            run.status, state.presolve.depth = RUNNING, _DEPTH
            call(state.presolve.routine)
        if run.status == RUNNING:
            _start(state, -state.nlp.weight)
            watch(state.runaway)
        return run.status
    run.nit += 1
    if has_restored(state.restoration, not state.restoration.is_on and _step(state)):
        _start(state, 0.0)
        watch(state.runaway)
    return run.status


@jitable
def _start(state: Sqp, factor: float) -> None:
    """Hold what lies on a limit, or has a multiplier in `factor` times the guess."""
    nlp, sides = state.nlp, state.quadratic.sides
    n, lower, upper = nlp.size, nlp.lower, nlp.upper
    for j in indices(len(sides)):
        sides[j] = choose(nlp.w[j] <= lower[j], -1.0, choose(nlp.w[j] >= upper[j], 1.0, 0.0))
    for i in indices(len(nlp.c)):
        y = factor * state.guess[n:][i]
        is_low = (y < 0.0) & (lower[n:][i] > -np.inf)
        is_high = (y > 0.0) & (upper[n:][i] < np.inf)
        sides[n:][i] = choose(is_low, -1.0, choose(is_high, 1.0, sides[n:][i]))
        nlp.y[i] = y
    state.failures, state.polished_from, state.filter.is_interior = 0, _POLISHED_FROM, False
    _report(state)
    filters.reset(state.filter)


@jitable
def _report(state: Sqp) -> None:
    tie_multipliers(state.nlp)
    measure_errors(state.ending)
    publish(state.nlp, state.ending.optimality)
    publish_multipliers(state.nlp, state.ending.prices)


@jitable
def _step(state: Sqp) -> bool:
    """False if feasibility must be restored first."""
    nlp, quadratic, search = state.nlp, state.quadratic, state.filter
    ending = state.ending
    if ends_wandering(ending.tail):
        return True
    # The length of a norm in an idle constraint is free, so steps need not shrink.
    is_settled = len(nlp.lengths) > 0 and max(ending.miss, ending.error) <= ending.tolerance
    if is_settled and _polish(state):
        return True
    n, level = nlp.size, nlp.kkt.level
    shift = _FIRST_SHIFT * _GROWTH**state.failures * level if state.failures > 0 else 0.0
    quadratic.least_shift, quadratic.most_shift = shift, _MOST_SHIFT * level
    quadratic.is_patient, quadratic.may_release, quadratic.leeway = state.is_patient, True, 0.0
    found = call(quadratic.routine)
    if found == UNSOLVED and not (state.is_patient or must_stop(nlp.run)):
        stall(state.runaway)
        return True
    if found != SOLVED:
        return _recover(state, True)
    if ends_on_tail(ending):
        return True
    reach = length(nlp, quadratic.unknowns)
    if reach <= state.polished_from:
        state.polished_from = 0.1 * reach
        copy(quadratic.unknowns[n:], nlp.y)
        return _polish(state) or reach > 0.0 or _recover(state, False)
    subtract(quadratic.positions, nlp.w, search.step)
    search.slope = dot(nlp.gradient, search.step[:n])
    search.t = min(_LONGEST / reach, 1.0) if nlp.shift > 0.0 else 1.0
    if not call(search.routine):
        return _recover(state, False)
    for i in indices(len(nlp.c)):
        nlp.y[i] += search.t * (quadratic.unknowns[n:][i] - nlp.y[i])
    accept_trial(nlp)
    nlp.run.step, state.failures = search.t, 0
    _report(state)
    return True


@jitable
def _polish(state: Sqp) -> bool:
    state.ending.leniency = STRICT
    found = call(state.ending.polish)
    if found == ESCAPED:
        accept_trial(state.nlp)
        clip_slacks(state.nlp, state.nlp.c, state.nlp.w)
        _start(state, 0.0)
    elif found == FAILED and len(state.nlp.lengths) > 0:
        # The new multipliers may show the way off a norm's tip.
        _report(state)
    return found != FAILED


@jitable
def _recover(state: Sqp, is_inconsistent: bool) -> bool:
    """After a step that failed. False if feasibility must be restored."""
    nlp = state.nlp
    if must_stop(nlp.run):
        return True
    if violation(nlp, nlp.c) > FEASIBLE and (is_inconsistent or state.failures > 0):
        return False
    state.failures += 1
    state.filter.count = 0
    if state.failures > _MOST_FAILURES and not _polish(state):
        stall(state.runaway)
    return True

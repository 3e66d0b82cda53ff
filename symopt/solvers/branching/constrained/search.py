"""The search: a box goes once it holds no feasible point that is better by the tolerance."""

import numpy as np

from symopt.linalg.vectors import copy, fill, norm_inf
from symopt.runtime import Routine, Vector, call, jitable
from symopt.solvers.branching.bounding import DISCARDED, SHRUNK
from symopt.solvers.branching.boxes import all_narrow, extent, halves, plainest, put
from symopt.solvers.branching.constrained.bounding import Bounding, choose_variable
from symopt.solvers.branching.constrained.rows import enclose_at, enclose_values, is_met, midpoint
from symopt.solvers.branching.constrained.witness import Witness
from symopt.solvers.branching.incumbent import tolerance
from symopt.solvers.branching.pool import least_bound, make_room, pop, push
from symopt.solvers.branching.search import BOTTOMLESS, GAP_STAYS, NO_ROOM, POLE, PROVED, Progress
from symopt.solvers.core.run import (
    CONVERGED,
    GLOBAL_MINIMUM,
    INFEASIBLE,
    RUNNING,
    STALLED,
    UNBOUNDED,
    Run,
    advance_inner,
    finish,
    reason,
)

NO_POINT = reason("It is proved that no point within the bounds is feasible.")
NO_VALUE = reason(
    "It is proved that no point within the bounds meets the constraints and gives the objective a "
    "value."
)
NO_BOX = reason("No finite box was found to hold the best points.")
NO_WITNESS = reason(
    "The bound is proved, but no point that attains it could be proved feasible, as where "
    "constraints repeat or just touch each other. Leave out any that follow from the "
    "others, and write a pair of opposite inequalities as an equality."
)

# Shares of the tolerance: the cutoff lies the first below the upper bound, and a local solution
# may lie the second to either side of it.
_BELOW, _BESIDE = 0.9, 0.04
# Boxes that may be examined once the gap seems unable to close; tiny boxes are a sign of that.
_ALLOWANCE, _TINY = 5_000, 1e-11
_BOXES_PER_GUESS = 4
_BOXES_PER_DESCENT = 16  # at least, unless the search is over


class Search(Progress):
    bounding: Bounding
    bound_box: Routine
    witness: Witness
    find_witness: Routine
    has_root: bool
    floor: float  # f's least value within the bounds, by its enclosure alone
    is_defined: bool  # whether f is proved to have a value throughout the bounds

    local: Run
    advance: Routine
    has_local: bool
    is_descending: bool
    wants_descent: bool  # the best point is no local solution, and none has started from it
    last_descent: int
    local_multipliers: Vector
    multipliers: Vector  # of `run.x`, or NaN
    unproved: float  # the least value of a local solution that could not be proved feasible


def search(state: Search) -> int:
    run = state.incumbent.run
    if run.fresh:
        _begin(state)
    else:
        run.nit += 1
        if state.is_descending:
            _descend(state)
        elif state.has_root:
            _branch(state)
        else:
            _plant_root(state)
    if run.status == RUNNING:
        _update_gap(state)
    return run.status


@jitable
def _begin(state: Search) -> None:
    incumbent, rows, limits = state.incumbent, state.bounding.rows, state.bounding.limits
    incumbent.upper = state.stuck = state.unproved = np.inf
    state.pool.count = state.pool.used = state.examined = state.spent = 0
    state.has_root, state.next_descent = False, _BOXES_PER_DESCENT
    copy(incumbent.region, rows.box)
    copy(incumbent.region, state.bounding.region)
    enclose_values(rows)
    state.lower = state.floor = max(-np.inf, rows.values[0])
    state.is_defined = is_met(rows, 0)
    for k in range(rows.count):
        limits[2 * k], limits[2 * k + 1] = rows.lower[2 * k], rows.upper[2 * k + 1]
    incumbent.run.violation, incumbent.noise = np.nan, 0.0
    _offer(state, incumbent.run.x)
    _guess(state, incumbent.run.x, False)
    _begin_descent(state, incumbent.run.x)


@jitable
def _cutoff(state: Search) -> float:
    return state.bounding.limits[1]


@jitable
def _update_gap(state: Search) -> None:
    if state.has_root:
        state.lower = max(state.floor, min(least_bound(state.pool), state.stuck, _cutoff(state)))
    upper = state.incumbent.upper
    state.incumbent.run.optimality = upper - state.lower if upper < np.inf else np.inf


@jitable
def _end(state: Search, status: int, why: int) -> None:
    _update_gap(state)
    run = state.incumbent.run
    finish(run, status, why, run.optimality, tolerance(state.incumbent))


@jitable
def _plant_root(state: Search) -> None:
    bounding = state.bounding
    if call(bounding.propagate):
        copy(bounding.rows.box, bounding.region)
        if not norm_inf(bounding.region) < np.inf:
            _end(state, STALLED, NO_BOX)
            return
        push(state.pool, bounding.region, bounding.rows.values[0], 0.0)
    state.has_root = True


@jitable
def _branch(state: Search) -> None:
    incumbent, pool = state.incumbent, state.pool
    is_over = pool.count == 0 or least_bound(pool) >= _cutoff(state) or state.spent > _ALLOWANCE
    is_due = state.examined >= state.last_descent + _BOXES_PER_DESCENT
    if incumbent.upper < BOTTOMLESS:
        copy(incumbent.run.x, state.trouble)
        _end(state, UNBOUNDED, POLE)
    elif state.wants_descent and (is_over or is_due):
        _begin_descent(state, state.witness.best)
    elif is_over:
        _conclude(state)
    elif make_room(pool, _cutoff(state)):
        _take_box(state)
    else:
        _end(state, STALLED, NO_ROOM)


@jitable
def _nears_unproved(state: Search, bound: float) -> bool:
    """Whether a gap would be closed, had the best local solution been proved feasible."""
    gap = state.incumbent.relative_gap * (1.0 + abs(state.unproved))
    return state.unproved < _cutoff(state) and state.unproved - bound <= gap


@jitable
def _conclude(state: Search) -> None:
    if state.lower == np.inf:
        _end(state, INFEASIBLE, NO_POINT if state.is_defined else NO_VALUE)
    elif state.lower >= _cutoff(state):
        state.incumbent.run.verdict = GLOBAL_MINIMUM
        _end(state, CONVERGED, PROVED)
    else:
        if least_bound(state.pool) < state.stuck:
            plainest(state.pool.boxes[state.pool.rows[0]], state.trouble)
        lacks_witness = state.incumbent.upper == np.inf or _nears_unproved(state, state.lower)
        _end(state, STALLED, NO_WITNESS if lacks_witness else GAP_STAYS)


@jitable
def _take_box(state: Search) -> None:
    bounding, box = state.bounding, state.bounding.rows.box
    bounding.bound = pop(state.pool, box)
    state.examined += 1
    state.spent += (
        state.stuck < _cutoff(state)
        or _nears_unproved(state, bounding.bound)
        or all_narrow(box, bounding.region, _TINY)
    )
    outcome = call(state.bound_box)
    if outcome == DISCARDED or bounding.bound >= _cutoff(state):
        return
    i = choose_variable(bounding)
    if outcome == SHRUNK:
        _queue(state)
    elif i >= 0:
        for half in halves(box, i):
            put(box, i, half)
            _queue(state)
    elif bounding.bound < state.stuck:
        state.stuck = bounding.bound
        plainest(box, state.trouble)
    is_last_chance = outcome != SHRUNK and i < 0
    if is_last_chance or state.examined % _BOXES_PER_GUESS == 0:
        _guess(state, bounding.relaxation.best, is_last_chance or not state.has_local)
    if state.examined >= state.next_descent and not state.wants_descent:
        state.next_descent = 2 * state.examined
        _begin_descent(state, bounding.relaxation.best)


@jitable
def _queue(state: Search) -> None:
    """Among equal bounds the search dives, which finds feasible points and singularities."""
    bounding, box = state.bounding, state.bounding.rows.box
    push(state.pool, box, bounding.bound, extent(box, bounding.region))


@jitable
def _guess(state: Search, x: Vector, is_thorough: bool) -> None:
    incumbent, witness, run = state.incumbent, state.witness, state.incumbent.run
    copy(x, witness.guess)
    witness.is_thorough, is_first = is_thorough, incumbent.upper == np.inf
    if call(state.find_witness):
        state.bounding.limits[1] = min(
            _cutoff(state), incumbent.upper - _BELOW * tolerance(incumbent)
        )
        if is_first or not _is_as_good(state, run.f):
            copy(witness.best, run.x)
            run.f, run.violation = midpoint(witness.rows.values, 0), 0.0
            fill(state.multipliers, np.nan)
            state.wants_descent = True


@jitable
def _is_as_good(state: Search, value: float) -> bool:
    incumbent = state.incumbent
    return abs(value - incumbent.upper) <= _BESIDE * tolerance(incumbent) + incumbent.noise


@jitable
def _offer(state: Search, x: Vector) -> None:
    """Until a point is proved feasible, the least violating one stands in."""
    rows, run = state.witness.rows, state.incumbent.run
    enclose_at(rows, x)
    violation = 0.0
    for k in range(rows.count):
        miss = max(
            rows.lower[2 * k] - rows.values[2 * k + 1], rows.values[2 * k] - rows.upper[2 * k]
        )
        violation = max(violation, miss) if miss == miss else np.inf
    value = midpoint(rows.values, 0) if norm_inf(rows.values[:2]) < np.inf else np.nan
    if not violation >= run.violation or (violation == run.violation and value < run.f):
        copy(x, run.x)
        run.f, run.violation = value, violation
        fill(state.multipliers, np.nan)


@jitable
def _begin_descent(state: Search, x: Vector) -> None:
    state.wants_descent, state.last_descent = False, state.examined
    state.is_descending = state.has_local
    if state.has_local:
        copy(x, state.local.x[: len(x)])
        state.local.fresh = True


@jitable
def _descend(state: Search) -> None:
    local, run, witness = state.local, state.incumbent.run, state.witness
    if advance_inner(run, local, state.advance) == RUNNING:
        return
    state.is_descending = False
    if not norm_inf(local.x) < np.inf:
        return
    _guess(state, local.x, True)
    state.wants_descent = False
    if state.incumbent.upper == np.inf:
        _offer(state, local.x)
    if local.status != CONVERGED:
        return
    if witness.value == np.inf:
        state.unproved = min(state.unproved, local.f)
    elif _is_as_good(state, witness.value) and _is_as_good(state, local.f):
        # The solution itself is on its limits, where the witness is a hair inside them.
        copy(local.x, run.x)
        run.f, run.violation = local.f, local.violation
        copy(state.local_multipliers, state.multipliers)

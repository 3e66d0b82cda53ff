"""Seeking feasibility alone: Newton's method on half the sum of the rows' squared misses.

The bounds keep their barrier. A local minimum above 0 ends the run as infeasible.
"""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import choose, indices, smaller, summed
from symopt.linalg.vectors import add_scaled, copy, dot, fill
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.constrained.barrier import (
    Barrier,
    assemble,
    barrier_change,
    centre_duals,
    length,
    longest_step,
    move_duals,
    newton_step,
    place_trial,
    set_up,
)
from symopt.solvers.constrained.curvature import SHORT_STEP, Curvature
from symopt.solvers.constrained.nlp import (
    FEASIBLE,
    Nlp,
    accept_trial,
    clip_slacks,
    correct_inertia,
    evaluate_trial,
    move_to_trial,
    publish,
    tie_multipliers,
    undo_presolve,
    violation,
)
from symopt.solvers.constrained.presolve import move_inside, scale_rows
from symopt.solvers.constrained.runaway import Runaway, stall, watch
from symopt.solvers.core.run import INFEASIBLE, RUNNING, finish, must_stop, reason

NO_FEASIBLE_POINT = reason("No feasible point was found; the least violation was {measure:.2g}.")

# What an iteration gives.
UNDER_WAY, RESTORED, ENDED = range(3)

# It hands back once the squares have fallen to this share, of their first sum or the last aim.
_AIM = 1e-2
# Shares of the squares: what the barrier may add to them, and a fall that is too small to seek.
_BARRIER_SHARE, _SETTLED = 1e-2, 1e-9
# At a local minimum, no move within the units promises more than this share, to first order.
_LEVEL = 1e-3
_ARMIJO = 1e-4
_MOST_HALVINGS = 60


class Restoration(State):
    nlp: Nlp
    barrier: Barrier
    curvature: Curvature
    runaway: Runaway
    routine: Routine
    is_on: bool
    aim: float
    # What the method had before.
    weight: float
    mu: float
    last_shift: float


@jitable
def has_restored(state: Restoration, has_stepped: bool) -> bool:
    """What follows a method's attempt at a step. True if the method is to start anew from nlp.w.

    Feasibility is sought after a step that failed, and in full at a point that has run far away.
    """
    if has_stepped:
        if state.nlp.run.status != RUNNING or not watch(state.runaway):
            return False
        state.aim = 0.0
    return call(state.routine) == RESTORED


def restore(state: Restoration) -> int:
    """One iteration. The first, which is made if `is_on` is not set, also sets it up."""
    nlp, barrier = state.nlp, state.barrier
    if not state.is_on:
        _begin(state)
    squares = _squares(barrier, nlp.c, nlp.w)
    barrier.mu = min(barrier.mu, _BARRIER_SHARE * squares / (barrier.count + 1.0))
    assemble(barrier)
    fall, is_curved, has_moved = 0.0, False, False
    if correct_inertia(nlp, barrier.curvatures, 0.0):
        newton_step(barrier, barrier.mu)
        if nlp.shift > 0.0 and length(nlp, barrier.step) < SHORT_STEP:
            is_curved = call(state.curvature.add_to_step) != 0
        fall = -dot(nlp.prices, barrier.step) - dot(barrier.slopes, barrier.step)
        has_moved = _search(barrier, squares, max(fall, 0.0))
    if must_stop(nlp.run) and not has_moved:
        return UNDER_WAY
    _refresh(state)
    publish(nlp, np.nan)
    if _squares(barrier, nlp.c, nlp.w) <= state.aim or violation(nlp, nlp.c) <= FEASIBLE:
        _end(state)
        return RESTORED
    if has_moved and (is_curved or fall > max(barrier.mu, _SETTLED * squares)):
        return UNDER_WAY
    if barrier.mu * barrier.count > _SETTLED * squares:
        barrier.mu *= 0.01
        return UNDER_WAY
    return _give_up(state, squares, has_moved)


@jitable
def _begin(state: Restoration) -> None:
    nlp, barrier = state.nlp, state.barrier
    n = nlp.size
    state.is_on, state.weight, state.mu = True, nlp.weight, barrier.mu
    state.last_shift, nlp.last_shift, nlp.weight = nlp.last_shift, 0.0, 0.0
    scale_rows(nlp)
    set_up(barrier)
    for i in indices(len(nlp.kept_rows)):
        is_limited = (nlp.lower[n:][i] > -np.inf) | (nlp.upper[n:][i] < np.inf)
        barrier.softness[i] = choose(is_limited, nlp.scales[n:][i] ** 2, 0.0)
    for k in indices(len(nlp.component_rows)):
        barrier.softness[nlp.component_rows[k]] = 0.0
    clip_slacks(nlp, nlp.c, nlp.w)
    squares = _squares(barrier, nlp.c, nlp.w)
    state.aim = _AIM * min(squares, state.aim)
    copy(nlp.w, nlp.trial)
    move_inside(
        nlp, nlp.trial, 0, len(nlp.w), 1e-2 * min(np.sqrt(squares / (len(nlp.c) + 1.0)), 1.0)
    )
    move_to_trial(nlp)
    barrier.mu = _BARRIER_SHARE * squares / (barrier.count + 1.0)
    centre_duals(barrier)
    fill(nlp.gradient, 0.0)
    fill(nlp.y, 0.0)
    _refresh(state)


@jitable
def _refresh(state: Restoration) -> None:
    nlp, softness = state.nlp, state.barrier.softness
    for i in indices(len(nlp.kept_rows)):
        miss = nlp.c[i] - nlp.w[nlp.size :][i]
        nlp.y[i] = choose(softness[i] > 0.0, miss / softness[i], 0.0)
    tie_multipliers(nlp)
    call(nlp.refresh)


@jitable
def _squares(barrier: Barrier, c: Vector, w: Vector) -> float:
    slacks, softness, total = w[barrier.nlp.size :], barrier.softness, 0.0
    for i in indices(len(c)):
        total += summed(choose(softness[i] > 0.0, (c[i] - slacks[i]) ** 2 / softness[i], 0.0))
    return 0.5 * total


@jitable
def _search(barrier: Barrier, squares: float, fall: float) -> bool:
    nlp = barrier.nlp
    t = longest_step(barrier, barrier.step)
    for _ in range(_MOST_HALVINGS):
        place_trial(barrier, barrier.step, t)
        if evaluate_trial(nlp):
            reached = _squares(barrier, nlp.trial_c, nlp.trial) + barrier_change(barrier, nlp.trial)
            if reached < squares * (1.0 - EPSILON) - _ARMIJO * t * fall:
                move_duals(barrier, nlp.trial)
                add_scaled(t, barrier.dual_step, nlp.y)
                accept_trial(nlp)
                nlp.run.step = t
                return True
        t *= 0.5
        if must_stop(nlp.run):
            break
    return False


@jitable
def _end(state: Restoration) -> None:
    nlp = state.nlp
    state.is_on, nlp.weight, state.barrier.mu = False, state.weight, state.mu
    nlp.last_shift = state.last_shift
    fill(state.barrier.softness, 0.0)
    fill(nlp.y, 0.0)
    copy(nlp.w, nlp.trial)
    move_to_trial(nlp)
    call(nlp.refresh)


@jitable
def _give_up(state: Restoration, squares: float, has_moved: bool) -> int:
    nlp, run = state.nlp, state.nlp.run
    promise = 0.0
    for j in indices(len(nlp.w)):
        room = choose(nlp.prices[j] > 0.0, nlp.w[j] - nlp.lower[j], nlp.upper[j] - nlp.w[j])
        promise += summed(abs(nlp.prices[j]) * smaller(room, nlp.units[j]))
    is_level = promise <= _LEVEL * squares
    if has_moved and not is_level:
        return UNDER_WAY
    least = min(run.violation, run.best_violation)
    if not (is_level and least > 0.0):
        stall(state.runaway)
        return ENDED
    # What is in conflict: whatever the squares would gain a fair share from, were it to yield.
    for j in indices(len(nlp.w)):
        gain = abs(nlp.prices[j]) * nlp.units[j]
        nlp.conflict[j] = choose(gain > _LEVEL * squares, nlp.prices[j], 0.0)
    undo_presolve(nlp, nlp.conflict)
    finish(run, INFEASIBLE, NO_FEASIBLE_POINT, least, np.nan)
    return ENDED

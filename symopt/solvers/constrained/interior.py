"""The primal-dual interior-point method of Wächter and Biegler (2006).

Once the barrier is low enough to tell which limits hold, Newton's steps on just those finish the
run. So they hold exactly, and the other multipliers are exactly 0.
"""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import choose, highest, indices, larger
from symopt.linalg.vectors import add_scaled, copy, dot, fill
from symopt.runtime import Routine, State, call, jitable
from symopt.solvers.constrained import filter as filters
from symopt.solvers.constrained.barrier import (
    Barrier,
    assemble,
    centre_duals,
    length,
    longest_step,
    move_duals,
    newton_step,
    set_up,
)
from symopt.solvers.constrained.curvature import SHORT_STEP, Curvature
from symopt.solvers.constrained.ending import ESCAPED, FAILED, STRICT, Ending
from symopt.solvers.constrained.filter import Filter
from symopt.solvers.constrained.nlp import (
    BEYOND_NOISE,
    FEASIBLE,
    Nlp,
    accept_trial,
    clip_slacks,
    correct_inertia,
    extent,
    factorise_shifted,
    move_to_trial,
    publish,
    publish_multipliers,
    tie_multipliers,
    violation,
)
from symopt.solvers.constrained.presolve import Presolve, move_inside
from symopt.solvers.constrained.restoration import Restoration, has_restored
from symopt.solvers.constrained.runaway import OUT, Runaway, stall, watch
from symopt.solvers.constrained.tails import ends_wandering
from symopt.solvers.core.run import RUNNING, must_stop

# Beside an objective of slope 10. One that is too high costs an iteration or two; one that is too
# low lets the first steps jam against the bounds, which can cost hundreds.
_FIRST_MU = 3.0
# These are Ipopt's: how deep inside the bounds a run starts, the error at which a barrier problem
# counts as solved, in mu, and the factor and power by which mu then falls.
_DEPTH, _SOLVED, _FACTOR, _POWER = 1e-2, 10.0, 0.2, 1.5
_MOST_FIRST_MULTIPLIER = 1e3
# The last steps are first tried when mu is this share of the level, and mu falls to the second.
_POLISHED_FROM, _LEAST_MU = 1e-3, 1e-20
# The shares from which the gap is small enough for them to be lenient.
_KEEPING_FROM, _AS_IT_IS_FROM = 1e-11, 1e-16
# Rows that hold to this share are one Newton step from holding.
_NEARLY_FEASIBLE = FEASIBLE**0.5
# After leaving a saddle, a larger mu and depth could lead back to it.
_AFTER_ESCAPE = 1e-3
# Where the constraints leave no inside, no barrier problem is ever solved.
_BETWEEN_POLISHES = 5
# So many steps in a row, each this short and with huge multipliers, are getting no nearer to the
# constraints.
_MOST_JAMS, _JAMMED = 5, 1e-2
# After so many steps this short, round-off keeps a barrier problem from being solved any better.
_MOST_IDLE_STEPS, _IDLE = 3, 1e-14
_MOST_FAILURES = 6  # of the line search in a row, at feasible points


class Interior(State):
    nlp: Nlp
    presolve: Presolve
    barrier: Barrier
    curvature: Curvature
    filter: Filter
    restoration: Restoration
    ending: Ending
    runaway: Runaway
    start: Routine
    share: float  # of the usual mu and depth, for `start`
    failures: int
    jams: int
    idle_steps: int


def iterate(state: Interior) -> int:
    run = state.nlp.run
    if run.fresh:
        state.presolve.depth, state.share = _DEPTH, 1.0
        state.restoration.is_on, state.restoration.aim = False, np.inf
        if call(state.presolve.routine) == RUNNING:
            call(state.start)
            watch(state.runaway)
        return run.status
    run.nit += 1
    if has_restored(state.restoration, not state.restoration.is_on and _step(state)):
        watch(state.runaway)
        state.share = min(state.barrier.mu / _FIRST_MU, 1.0)
        if run.status == RUNNING:
            call(state.start)
    return run.status


def start(state: Interior) -> int:
    """From nlp.w: move inside the bounds, and choose the duals and the multipliers."""
    nlp, barrier = state.nlp, state.barrier
    state.failures = state.jams = state.idle_steps = 0
    state.filter.is_interior = True
    set_up(barrier)
    barrier.mu = _FIRST_MU * state.share
    fill(barrier.softness, 0.0)
    copy(nlp.w, nlp.trial)
    move_inside(nlp, nlp.trial, 0, nlp.size, _DEPTH * state.share)
    if state.share < 1.0:
        move_to_trial(nlp)
    clip_slacks(nlp, nlp.c, nlp.w)
    move_inside(nlp, nlp.w, nlp.size, len(nlp.w), _DEPTH * state.share)
    centre_duals(barrier)
    _estimate_multipliers(state)
    _report(state)
    filters.reset(state.filter)
    return 0


@jitable
def _estimate_multipliers(state: Interior) -> None:
    """Those that leave the least price on the variables and slacks, or 0 if they are huge."""
    nlp, barrier = state.nlp, state.barrier
    n, kkt, y = nlp.size, nlp.kkt, nlp.y
    fill(y, 0.0)
    fill(nlp.hessian, 0.0)
    fill(nlp.prices, 0.0)
    copy(nlp.gradient, nlp.prices[:n])
    kkt.level = 1.0
    assemble(barrier)
    for i in indices(len(y)):
        barrier.compliances[i] = barrier.free[n:][i] * nlp.units[n:][i] ** 2
        kkt.diagonal[n:][i] = -barrier.compliances[i]
    for j in indices(len(nlp.w)):
        kkt.right[j] = barrier.below[j] - barrier.above[j] - nlp.prices[j]
    for i in indices(len(y)):
        kkt.right[n:][i] *= barrier.compliances[i]
    if len(y) == 0 or not factorise_shifted(nlp, state.ending.quadratic.zeros, 1.0):
        return
    call(kkt.solve)
    largest = 0.0
    for i in indices(len(y)):
        largest = highest(largest, abs(kkt.solution[n:][i]) * nlp.units[n:][i])
    if largest <= _MOST_FIRST_MULTIPLIER * n:
        copy(kkt.solution[n:], y)


@jitable
def _report(state: Interior) -> None:
    nlp, barrier = state.nlp, state.barrier
    tie_multipliers(nlp)
    call(nlp.refresh)
    optimality = 0.0
    for j in indices(nlp.size):
        left = barrier.free[j] * (nlp.prices[j] - barrier.below[j] + barrier.above[j])
        optimality = highest(optimality, abs(left))
    publish(nlp, optimality / nlp.weight)
    publish_multipliers(nlp, nlp.prices)


@jitable
def _step(state: Interior) -> bool:
    """False if feasibility must be restored first."""
    nlp, barrier, search = state.nlp, state.barrier, state.filter
    if ends_wandering(state.ending.tail):
        return True
    assemble(barrier)
    # After a failure the shift is raised, which shortens the step as a trust region would.
    least = 100.0**state.failures * 1e-4 * nlp.kkt.level if state.failures > 0 else 0.0
    if not correct_inertia(nlp, barrier.curvatures, least):
        return _recover(state)
    while not _is_low(state) and _is_solved(state):
        _lower_mu(state)
    if _is_low(state) and _is_solved(state):
        if _polish(state):
            return True
        if barrier.mu < _LEAST_MU * _standard(state):
            stall(state.runaway)
            return True
        _lower_mu(state)
    elif _seems_degenerate(state) and _polish(state):
        return True
    newton_step(barrier, barrier.mu)
    if nlp.shift > least and length(nlp, barrier.step) < SHORT_STEP:
        call(state.curvature.add_to_step)
    copy(barrier.step, search.step)
    search.slope = dot(nlp.gradient, barrier.step[: nlp.size]) + dot(barrier.slopes, barrier.step)
    search.t = longest_step(barrier, barrier.step)
    if not call(search.routine):
        return _recover(state)
    is_idle = length(nlp, barrier.step) * search.t**2 < _IDLE
    is_idle &= nlp.f - nlp.trial_f <= BEYOND_NOISE * nlp.noise
    state.idle_steps = state.idle_steps + 1 if is_idle else 0
    move_duals(barrier, nlp.trial)
    add_scaled(search.t, barrier.dual_step, nlp.y)
    accept_trial(nlp)
    nlp.run.step = search.t
    _report(state)
    if state.idle_steps >= _MOST_IDLE_STEPS and violation(nlp, nlp.c) > _NEARLY_FEASIBLE:
        return False
    state.failures = 0
    is_jammed = nlp.is_degenerate and search.t < _JAMMED and nlp.run.violation > 0.0
    state.jams = state.jams + 1 if is_jammed else 0
    return state.jams < _MOST_JAMS


@jitable
def _seems_degenerate(state: Interior) -> bool:
    nlp = state.nlp
    is_due = nlp.is_degenerate and nlp.run.nit % _BETWEEN_POLISHES == 0
    return is_due and (state.ending.is_patient or violation(nlp, nlp.c) <= _NEARLY_FEASIBLE)


@jitable
def _is_solved(state: Interior) -> bool:
    """Whether the barrier problem is solved well enough to go on to the next."""
    nlp, barrier = state.nlp, state.barrier
    n, w, mu, error = nlp.size, nlp.w, barrier.mu, 0.0
    for j in indices(len(w)):
        below, above = barrier.below[j], barrier.above[j]
        left = abs(nlp.prices[j] + mu * barrier.pull[j] - below + above) * barrier.free[j]
        force = nlp.forces[j] + below + above
        # Where multipliers are large, so may their errors be.
        weighed = (left - 1e2 * EPSILON * force) * nlp.units[j]
        weighed /= larger(1e-2 * (below + above) * nlp.units[j], 1.0)
        product = larger(
            below * (w[j] - barrier.low[j]), larger(above * (barrier.high[j] - w[j]), 0.0)
        )
        product -= 10.0 * EPSILON * abs(w[j]) * (below + above)
        error = highest(error, larger(weighed, product - mu))
    # Once f has become small beside its start, the rows must still hold as well as it is minimised.
    level = min(nlp.kkt.level, 1.0)
    for i in indices(len(nlp.c)):
        miss = abs(nlp.c[i] - w[n:][i]) - 1e2 * EPSILON * nlp.sizes[n:][i]
        error = highest(error, level * nlp.kkt.present[n:][i] * miss / nlp.units[n:][i])
    return error <= _SOLVED * mu or state.idle_steps >= _MOST_IDLE_STEPS


@jitable
def _standard(state: Interior) -> float:
    """What mu is large or small beside: the objective's change, at the start or else now."""
    return min(state.nlp.kkt.level, 1.0)


@jitable
def _is_low(state: Interior) -> bool:
    return state.barrier.mu <= _POLISHED_FROM * _standard(state)


@jitable
def _lower_mu(state: Interior) -> None:
    barrier = state.barrier
    share = barrier.mu / _standard(state)
    barrier.mu *= max(min(_FACTOR, share ** (_POWER - 1.0)), 1e-3)
    state.filter.count = state.idle_steps = 0


@jitable
def _polish(state: Interior) -> bool:
    """True if the run has ended or started anew. If not, the factorisation is there again."""
    nlp, barrier, sides = state.nlp, state.barrier, state.ending.quadratic.sides
    # A limit holds if Newton's step without any barrier would go most of the way to it.
    newton_step(barrier, 0.0)
    for j in indices(len(sides)):
        step, w = barrier.step[j], nlp.w[j]
        is_low = (barrier.free[j] == 0.0) | (w - barrier.low[j] < -2.0 * step)
        sides[j] = choose(is_low, -1.0, choose(barrier.high[j] - w < 2.0 * step, 1.0, 0.0))
    share = barrier.mu / _standard(state)
    state.ending.leniency = int(share < _KEEPING_FROM) + int(share < _AS_IT_IS_FROM)
    if extent(nlp) > OUT:
        state.ending.leniency = STRICT
    found = call(state.ending.polish)
    if found == ESCAPED:
        accept_trial(nlp)
        state.share = _AFTER_ESCAPE * min(nlp.kkt.level, 1.0)
        call(state.start)
    elif found == FAILED:
        assemble(barrier)
        correct_inertia(nlp, barrier.curvatures, 0.0)
    return found != FAILED


@jitable
def _recover(state: Interior) -> bool:
    """After a step that failed. False if feasibility must be restored."""
    nlp = state.nlp
    if must_stop(nlp.run):
        return True
    missed = violation(nlp, nlp.c)
    is_near = missed <= _NEARLY_FEASIBLE
    if state.failures == 0 and is_near and _polish(state):
        return True
    if missed > FEASIBLE and (state.failures > 0 or not is_near):
        return False
    state.failures += 1
    state.filter.count = 0
    if state.failures == 2:
        _lower_mu(state)
    if state.failures > _MOST_FAILURES:
        stall(state.runaway)
    return True

"""How a run ends: Newton's steps on the limits that hold, and the tests of what they reach.

An error is a share of the sizes of the terms that it is made of. So a point passes if it exactly
solves a problem whose terms differ by that share, whatever the units of f, x and the rows.
"""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import (
    anywhere,
    choose,
    clipped,
    highest,
    indices,
    smaller,
    summed,
)
from symopt.linalg.vectors import copy, norm_inf
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.constrained.barrier import length
from symopt.solvers.constrained.nlp import (
    BEYOND_NOISE,
    FEASIBLE,
    NEGLIGIBLE,
    Nlp,
    clip_slacks,
    hides_slopes,
    is_beside_edge,
    move_to_trial,
    publish,
    publish_multipliers,
    violation,
)
from symopt.solvers.constrained.quadratic import SOLVED, Quadratic
from symopt.solvers.constrained.runaway import FALLS_FOR_EVER, ON_EDGE, OUT, RUNS_OFF
from symopt.solvers.constrained.second_order import DESCENDS, MINIMUM, SecondOrder
from symopt.solvers.constrained.tails import LEVELS_OFF, Tail
from symopt.solvers.core.run import (
    CONVERGED,
    LOCAL_MINIMUM,
    SADDLE,
    SADDLE_POINT,
    STALLED,
    STATIONARY_POINT,
    UNBOUNDED,
    finish,
    must_stop,
    reason,
)

OPTIMAL = reason("The constraints hold, and the optimality conditions do to {measure:.2g}.")
AT_SADDLE = reason(
    "The optimality conditions hold, but a feasible direction leads down; leave out escape=false."
)

# What `polish` gives.
FAILED, FINISHED, ESCAPED = range(3)

# How lenient `polish` may be when it fails. Where the limits that hold depend on each other, its
# steps find multipliers of any sign, while an interior point with a small gap has true ones. So it
# may keep those; and at last it may take the point as it is.
STRICT, KEEPING_MULTIPLIERS, AS_IT_IS = range(3)

# The error that is sought, and the one that must do once Newton's steps stop shrinking.
TOLERANCE, _TOLERABLE = 1e-13, 1e-8
_ROUND_OFF = 4.0 * EPSILON  # as a share of a row's size
_MOST_STEPS = 150  # enough to follow a minimum of high order, where they shrink only linearly
_SLOW, _SHRINKING, _GROWING = 0.1, 0.95, 1.1  # ratios of a step to the one before
_UNCHECKED_STEPS = 2  # the first, which may well grow
_QUICK_STEPS, _PROJECTIONS = 10, 4
_VANISHED = 1e-9  # a level at which the steps before these must have been slow
_FADED = 1e-3  # the share of its terms beyond which a price is not balanced
_NEAR = 1e-2  # a longer step, in units, is no round-off unless it leaves f as it is
_MOST_SHIFT = 1e-2  # of the level; more means that no minimum is near


class Ending(State):
    nlp: Nlp
    quadratic: Quadratic
    second_order: SecondOrder
    tail: Tail
    polish: Routine
    tolerance: float
    escapes: bool
    is_patient: bool  # whether a quadratic programme may change one limit at a time
    leniency: int

    prices: Vector  # with only those left that press against a limit which holds
    miss: float  # of the limits that are held, and of those that are crossed
    gap: float  # what the prices would gain, were all that is held exactly on its limit
    error: float  # in stationarity
    optimality: float  # the same, in the user's units
    # The largest variable, in scales, whose slope is not balanced but has become negligible.
    faded_at: float
    is_leaving: bool
    last_step: Vector
    saved_w: Vector
    saved_y: Vector
    saved_sides: Vector


@jitable
def measure_errors(state: Ending) -> None:
    """Refresh the point, with multipliers of the right signs for the limits that are held."""
    nlp, sides = state.nlp, state.quadratic.sides
    n, w, y, lower, upper = nlp.size, nlp.w, nlp.y, nlp.lower, nlp.upper
    is_flat = norm_inf(nlp.gradient) == 0.0
    for i in indices(len(y)):
        presses = (sides[n:][i] * y[i] > 0.0) | (lower[n:][i] == upper[n:][i])
        y[i] = choose(presses & (not is_flat), y[i], 0.0)
    if len(nlp.lengths) > 0:
        call(nlp.aim_directions)
    call(nlp.refresh)
    copy(nlp.c, w[n:])
    miss = gap = error = optimality = faded_at = 0.0
    for j in indices(len(w)):
        presses = (sides[j] * nlp.prices[j] < 0.0) | (lower[j] == upper[j])
        state.prices[j] = choose(presses, nlp.prices[j], 0.0)
        distance = abs(w[j] - choose(sides[j] < 0.0, lower[j], upper[j]))
        counts = (sides[j] != 0.0) & (distance > 0.0)
        miss = highest(miss, choose(counts, distance / nlp.sizes[j], 0.0))
        gap += summed(choose(counts & (lower[j] < upper[j]), abs(state.prices[j]) * distance, 0.0))
    for j in indices(n):
        left = abs(nlp.prices[j] - state.prices[j])
        counts = (left * nlp.units[j] > NEGLIGIBLE * nlp.variation) | (left != left)
        error = highest(error, choose(counts, smaller(left / nlp.forces[j], 1.0), 0.0))
        optimality = highest(optimality, left)
        has_faded = (left > _FADED * nlp.forces[j]) & (left <= 2.0 * abs(nlp.gradient[j]))
        faded_at = highest(faded_at, choose(has_faded, abs(w[j]) / nlp.scales[j], 0.0))
    clip_slacks(nlp, nlp.c, w)
    state.miss, state.error = max(miss, violation(nlp, nlp.c)), 1.0 if hides_slopes(nlp) else error
    state.optimality, state.faded_at = optimality / nlp.weight, faded_at
    state.gap = gap / nlp.variation if gap > 0.0 else 0.0


def polish(state: Ending) -> int:
    """Take Newton's steps from the sides that are there, and judge the point that they reach.

    If they fail, the point and its multipliers are put back.
    """
    nlp, quadratic = state.nlp, state.quadratic
    copy(nlp.w, state.saved_w)
    copy(nlp.y, state.saved_y)
    copy(quadratic.sides, state.saved_sides)
    last_shift, state.is_leaving = nlp.last_shift, False
    for leniency in range(state.leniency + 1):
        nlp.last_shift, quadratic.may_release = 0.0, leniency == STRICT
        if leniency == STRICT:
            found = _follow_newton(state)
        else:
            found = _project(state, _PROJECTIONS if leniency == KEEPING_MULTIPLIERS else 0)
        if found != FAILED:
            return found
        copy(state.saved_w, nlp.trial)
        copy(state.saved_y, nlp.y)
        copy(state.saved_sides, quadratic.sides)
        move_to_trial(nlp)
        if state.is_leaving:
            break
    nlp.last_shift = last_shift
    call(nlp.refresh)
    return FAILED


@jitable
def _is_tolerable(state: Ending) -> bool:
    return state.miss <= FEASIBLE and state.error <= max(_TOLERABLE, state.tolerance)


@jitable
def _follow_newton(state: Ending) -> int:
    nlp, quadratic = state.nlp, state.quadratic
    last, last_f, ratio, is_reached = 0.0, np.inf, 0.0, False
    for steps in range(_MOST_STEPS):
        measure_errors(state)
        is_reached = state.miss <= _ROUND_OFF and state.error <= state.tolerance
        if is_reached or must_stop(nlp.run):
            break
        is_reached = _is_tolerable(state)
        # Where no multipliers exist, each step towards the rows would double the estimates.
        leeway = FEASIBLE / 10.0 if steps >= _QUICK_STEPS and nlp.is_degenerate else 0.0
        if not _find_step(state, leeway):
            break
        if ends_on_tail(state):
            return FINISHED
        reach = length(nlp, quadratic.unknowns)
        is_spent = reach > _SHRINKING * last and steps >= _UNCHECKED_STEPS
        is_spent &= state.tail.steady_steps != 1  # the next step will tell
        holds = state.miss <= max(_ROUND_OFF, leeway)
        change = state.tail.promise
        state.is_leaving = steps > 0 and _is_leaving(state, last_f)
        is_reached &= steps > 0 and not state.is_leaving
        if is_reached and holds and change <= NEGLIGIBLE * nlp.variation:
            break
        is_reached &= reach <= _NEAR or change <= nlp.weight * nlp.noise
        if is_spent and (is_reached or reach > _TOLERABLE or steps >= _QUICK_STEPS):
            break
        last_f = nlp.f
        copy(quadratic.unknowns, state.last_step)
        if not _take_step(state):
            if nlp.trial_f == -np.inf and violation(nlp, nlp.trial_c) <= FEASIBLE:
                finish(nlp.run, UNBOUNDED, FALLS_FOR_EVER, np.nan, np.nan)
                return FINISHED
            break
        copy(quadratic.unknowns[nlp.size :], nlp.y)
        ratio = 1.0 if steps >= _QUICK_STEPS else reach / last if last > 0.0 else 0.0
        last, is_reached = reach, False
    return _conclude(state, ratio > _SLOW or nlp.kkt.level < _VANISHED) if is_reached else FAILED


@jitable
def _project(state: Ending, most_steps: int) -> int:
    """Move onto the limits that are held, and leave the multipliers as they are."""
    measure_errors(state)
    for _ in range(most_steps):
        if state.miss <= _ROUND_OFF or state.error > np.sqrt(_TOLERABLE):
            break
        if not (_find_step(state, 0.0) and _take_step(state)):
            return FAILED
        measure_errors(state)
    if most_steps == 0:
        state.miss = max(violation(state.nlp, state.nlp.c), state.gap)
    return _conclude(state, False) if _is_tolerable(state) else FAILED


@jitable
def _find_step(state: Ending, leeway: float) -> bool:
    quadratic = state.quadratic
    quadratic.least_shift, quadratic.most_shift = 0.0, _MOST_SHIFT * state.nlp.kkt.level
    quadratic.is_patient, quadratic.leeway = state.is_patient, leeway
    return call(quadratic.routine) == SOLVED


@jitable
def ends_on_tail(state: Ending) -> bool:
    """Take note of Newton's step, and end the run if it only follows a tail."""
    state.tail.promise = _change_promised(state)
    if not call(state.tail.note_step) or state.miss > _TOLERABLE:
        return False
    publish(state.nlp, state.optimality)
    publish_multipliers(state.nlp, state.prices)
    finish(state.nlp.run, STALLED, LEVELS_OFF, np.nan, np.nan)
    return True


@jitable
def _is_leaving(state: Ending, last_f: float) -> bool:
    """Beside a pole the errors look tiny, but one variable's steps grow, and each lowers f."""
    nlp, grows = state.nlp, False
    noise = BEYOND_NOISE * nlp.noise
    for j in indices(nlp.first_stage):
        step, last = state.quadratic.unknowns[j], state.last_step[j]
        gain = abs((nlp.prices[j] - state.prices[j]) * step)
        grows |= anywhere((step * last > _GROWING * last**2) & (gain > nlp.weight * noise))
    return grows and last_f - nlp.f > noise


@jitable
def _change_promised(state: Ending) -> float:
    """In the Lagrangian, by Newton's step."""
    nlp, change = state.nlp, 0.0
    for j in indices(nlp.size):
        change += summed(abs((nlp.prices[j] - state.prices[j]) * state.quadratic.unknowns[j]))
    return change


@jitable
def _take_step(state: Ending) -> bool:
    nlp, quadratic = state.nlp, state.quadratic
    for j in indices(len(nlp.w)):
        side, lower, upper = quadratic.sides[j], nlp.lower[j], nlp.upper[j]
        free = clipped(quadratic.positions[j], lower, upper)
        nlp.trial[j] = choose(side == 0.0, free, choose(side < 0.0, lower, upper))
    return move_to_trial(nlp)


@jitable
def _conclude(state: Ending, is_slow: bool) -> int:
    nlp, run, test = state.nlp, state.nlp.run, state.second_order
    publish(nlp, state.optimality)
    publish_multipliers(nlp, state.prices)
    if is_beside_edge(nlp, max(state.error, state.miss)):
        finish(run, STALLED, ON_EDGE, np.nan, np.nan)
        return FINISHED
    test.is_suspect = is_slow
    found = call(test.routine)
    if run.halt:
        return FINISHED
    if found == DESCENDS and state.escapes:
        return ESCAPED
    if found == DESCENDS:
        run.verdict = SADDLE_POINT
        finish(run, SADDLE, AT_SADDLE, np.nan, np.nan)
    elif state.faded_at > OUT:
        finish(run, STALLED, RUNS_OFF, np.nan, np.nan)
    elif nlp.has_met_tail and call(state.tail.stays_level):
        finish(run, STALLED, LEVELS_OFF, np.nan, np.nan)
    else:
        run.verdict = (
            LOCAL_MINIMUM if found == MINIMUM and state.faded_at <= 1.0 else STATIONARY_POINT
        )
        finish(run, CONVERGED, OPTIMAL, max(state.error, state.miss), state.tolerance)
    return FINISHED

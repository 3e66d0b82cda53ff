"""The filter line search with second-order corrections of Wächter and Biegler (2006).

A point is taken if it lowers the infeasibility or the merit, which is weight·f with the barrier,
and no earlier point in the filter beats it in both. The constants are the paper's.
"""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import anywhere, choose, clipped, indices, summed
from symopt.linalg.vectors import add_scaled, copy_scaled, fill
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.constrained.barrier import (
    Barrier,
    barrier_change,
    length,
    longest_step,
    place_trial,
)
from symopt.solvers.constrained.nlp import Nlp, clip_slacks, evaluate_trial, extent
from symopt.solvers.constrained.presolve import scale_rows
from symopt.solvers.core.run import must_stop

CAPACITY = 100  # when the filter is full, its oldest entry goes
_INFEASIBILITY_MARGIN, _MERIT_MARGIN, _ARMIJO = 1e-5, 1e-8, 1e-8
_SLOPE_POWER, _INFEASIBILITY_POWER = 2.3, 1.1
_MOST_INFEASIBLE, _NEARLY_FEASIBLE = 1e4, 1e-4
_OUTGROWN = 1e2  # the growth of the variables after which the rows need new scales
_MOST_CORRECTIONS = 4
_MOST_HALVINGS, _CORRECTED_HALVINGS = 60, 5
# An infeasible point from which only so short a step helps is better left to the restoration.
_SHORTEST = 1e-7


class Filter(State):
    nlp: Nlp
    barrier: Barrier
    is_interior: bool  # otherwise points may lie on bounds, and slacks follow their rows
    routine: Routine

    # The entries. Merits are kept as heights above the present point's.
    infeasibilities: Vector
    merits: Vector
    count: int
    ceiling: float
    floor: float
    extent: float  # that of the point when the filter was last reset

    step: Vector  # in: the direction
    slope: float  # in: that of the merit along it
    t: float  # in: the longest share of it to try; out: the share that was taken
    corrected: Vector
    infeasibility: float
    noise: float


@jitable
def reset(state: Filter) -> None:
    start = max(infeasibility(state.nlp, state.nlp.c, state.nlp.w), 1.0)
    state.count, state.ceiling, state.floor = 0, _MOST_INFEASIBLE * start, _NEARLY_FEASIBLE * start
    state.extent = extent(state.nlp)


@jitable
def infeasibility(nlp: Nlp, c: Vector, w: Vector) -> float:
    """The sum of the rows' distances from their slacks, in their scales, beyond round-off."""
    n, total = nlp.size, 0.0
    for i in indices(len(c)):
        miss = abs(c[i] - w[n:][i]) - 4.0 * EPSILON * nlp.sizes[n:][i]
        is_limited = (nlp.lower[n:][i] > -np.inf) | (nlp.upper[n:][i] < np.inf)
        total += summed(choose(is_limited & (miss > 0.0), miss / nlp.scales[n:][i], 0.0))
    return total


def search(state: Filter) -> int:
    """Gives 1 if it leaves an acceptable trial point."""
    nlp, t = state.nlp, state.t
    if extent(nlp) > _OUTGROWN * state.extent:
        scale_rows(nlp)
        reset(state)
    state.infeasibility = infeasibility(nlp, nlp.c, nlp.w)
    state.noise = 10.0 * (nlp.weight * nlp.noise + EPSILON * state.barrier.mu * len(nlp.w))
    reach = length(nlp, state.step)
    for halvings in range(_MOST_HALVINGS):
        state.t = t
        reached = _try(state, state.step, t)
        if _takes(state, reached):
            return 1
        is_curved = 0.0 < reached < np.inf and reached >= state.infeasibility
        if is_curved and halvings < _CORRECTED_HALVINGS and _takes_corrected(state, reached):
            return 1
        t *= 0.5
        is_short = t * max(reach, 1.0) < _SHORTEST and state.infeasibility > state.floor
        if is_short or t * reach < EPSILON or must_stop(nlp.run):
            break
    return 0


@jitable
def _try(state: Filter, step: Vector, t: float) -> float:
    """Gives the infeasibility at the trial point, which is infinite outside the domain."""
    nlp = state.nlp
    if state.is_interior:
        place_trial(state.barrier, step, t)
    else:
        for j in indices(nlp.size):
            nlp.trial[j] = clipped(nlp.w[j] + t * step[j], nlp.lower[j], nlp.upper[j])
    if not evaluate_trial(nlp):
        return np.inf
    if not state.is_interior:
        clip_slacks(nlp, nlp.trial_c, nlp.trial)
    return infeasibility(nlp, nlp.trial_c, nlp.trial)


@jitable
def _takes(state: Filter, reached: float) -> bool:
    """Judge the trial point, and if it is taken, bring the filter up to date."""
    nlp, before, merits = state.nlp, state.infeasibility, state.merits
    if not reached <= state.ceiling:
        return False
    change = nlp.weight * (nlp.trial_f - nlp.f)
    change += barrier_change(state.barrier, nlp.trial) if state.is_interior else 0.0
    rise, is_beaten = change - state.noise, False
    for k in indices(min(state.count, CAPACITY)):
        is_beaten |= anywhere((reached >= state.infeasibilities[k]) & (rise >= merits[k]))
    descends = state.slope < 0.0 and (
        state.t * (-state.slope) ** _SLOPE_POWER > before**_INFEASIBILITY_POWER
    )
    is_armijo = descends and rise <= _ARMIJO * state.t * state.slope
    improves = reached < (1.0 - _INFEASIBILITY_MARGIN) * before or rise <= -_MERIT_MARGIN * before
    if is_beaten or not (is_armijo if descends and before <= state.floor else improves):
        return False
    if not is_armijo and before > 0.0:
        state.infeasibilities[state.count % CAPACITY] = (1.0 - _INFEASIBILITY_MARGIN) * before
        merits[state.count % CAPACITY] = -_MERIT_MARGIN * before
        state.count += 1
    for k in indices(min(state.count, CAPACITY)):
        merits[k] -= change
    return True


@jitable
def _takes_corrected(state: Filter, reached: float) -> bool:
    """Bend the step back to the rows, for the curvature that their linearisation has missed."""
    nlp, barrier, corrected = state.nlp, state.barrier, state.corrected
    n, kkt = nlp.size, nlp.kkt
    copy_scaled(state.t, state.step, corrected)
    for _ in range(_MOST_CORRECTIONS):
        fill(kkt.right[:n], 0.0)
        for i in indices(len(nlp.c)):
            aim = nlp.w[n:][i] + corrected[n:][i]
            left = (1.0 - state.t) * (nlp.c[i] - nlp.w[n:][i])
            kkt.right[n:][i] = aim + left - nlp.trial_c[i]
        call(kkt.solve)
        if not length(nlp, kkt.solution) <= state.t * length(nlp, state.step):
            break
        add_scaled(1.0, kkt.solution[:n], corrected[:n])
        if state.is_interior:
            for i in indices(len(nlp.c)):
                corrected[n:][i] += barrier.compliances[i] * kkt.solution[n:][i]
            copy_scaled(longest_step(barrier, corrected), corrected, corrected)
        before, reached = reached, _try(state, corrected, 1.0)
        if _takes(state, reached):
            return True
        if not reached < 0.99 * before:
            break
    return False

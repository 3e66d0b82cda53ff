"""Runs that end at no minimum: unbounded, drawn towards a limit at infinity, or stuck."""

import numpy as np

from symopt.linalg.elementwise import choose, highest, indices, larger, summed
from symopt.runtime import State, jitable
from symopt.solvers.constrained.nlp import FEASIBLE, Nlp, hides_slopes, is_beside_edge, violation
from symopt.solvers.core.run import STALLED, UNBOUNDED, finish, reason

FALLS_FOR_EVER = reason(
    "The objective improves without end over the feasible points; add constraints or bounds."
)
RUNS_OFF = reason(
    "The variables run off to infinity, while the objective approaches a limit; add bounds."
)
_STUCK = reason(
    "Stalled with optimality {measure:.2g} and violation {limit:.2g}: no step makes progress. "
    "Try another start or method, or bounds that keep the formulas well defined."
)
_STUCK_OUTSIDE = reason(
    "Stalled with violation {limit:.2g}: no step comes nearer to the constraints. "
    "Try another start or method, or bounds that keep the formulas well defined."
)
ON_EDGE = reason(
    "Stalled on the edge of a formula's domain, where an infinite slope hides whether the point is "
    "optimal. Use method auto, or make what is under the root a variable: sqrt(t) with t == x + y "
    "and t >= 0."
)

# Distances, in scales. The fall of f is noted at the first two, and judged at the third, unless
# its curvature points to a minimum further out. Even that counts for nothing beyond the last.
OUT, _FAR, _VERY_FAR, _ENDLESS = 1e5, 1e10, 1e20, 1e50
_BOTTOMLESS = -1e110  # of weight·f
# A logarithm falls twice as much beyond _FAR as before it, and a power of 1/x far less.
_KEEPS_FALLING, _LEVELS_OFF = 0.5, 1e-2
_FEASIBLE_FAR_AWAY = 1e-8  # of a row's size: a run that is still under way meets it only roughly
# Newton's step, as a multiple of x, is 1 for a logarithm. Outside these it points to a minimum.
_SHORT_STEP, _LONG_STEP = 0.9, 10.0

_OPEN, _FALLING, _LEVELLING = range(3)


class Runaway(State):
    nlp: Nlp
    # The objective at the last points within OUT and _FAR.
    inner_f: float
    outer_f: float
    outlook: int  # as the last feasible point beyond _FAR had it


@jitable
def watch(state: Runaway) -> bool:
    """After the start and each iteration. True if the point must be made feasible to be judged."""
    nlp, distance = state.nlp, _distance(state.nlp)
    if distance < OUT or nlp.run.fresh:
        state.inner_f = nlp.f
    if distance < _FAR or nlp.run.fresh:
        state.outer_f = nlp.f
    is_bottomless = nlp.weight * nlp.f < _BOTTOMLESS
    if distance < _FAR and not is_bottomless:
        state.outlook = _OPEN
        return False
    is_open = distance <= _ENDLESS and _curves_up(nlp)
    is_due = is_bottomless or (distance > _VERY_FAR and not is_open)
    if violation(nlp, nlp.c) > _FEASIBLE_FAR_AWAY:
        return is_due
    if is_bottomless or (_falls_by(state, _KEEPS_FALLING) and not is_open):
        state.outlook = _FALLING
    else:
        state.outlook = _LEVELLING if is_due or not _falls_by(state, _LEVELS_OFF) else _OPEN
    if is_due:
        stall(state)
    return False


@jitable
def stall(state: Runaway) -> None:
    """End a run that can go no further."""
    run = state.nlp.run
    if state.outlook == _FALLING:
        finish(run, UNBOUNDED, FALLS_FOR_EVER, np.nan, np.nan)
    elif state.outlook == _LEVELLING:
        finish(run, STALLED, RUNS_OFF, np.nan, np.nan)
    elif hides_slopes(state.nlp) or is_beside_edge(state.nlp, FEASIBLE):
        finish(run, STALLED, ON_EDGE, np.nan, np.nan)
    else:
        # The restoration, which ignores the objective, measures no optimality.
        why = _STUCK_OUTSIDE if np.isnan(run.optimality) else _STUCK
        finish(run, STALLED, why, run.optimality, run.violation)


@jitable
def _distance(nlp: Nlp) -> float:
    largest = 0.0
    for j in indices(nlp.first_stage):
        largest = highest(largest, abs(nlp.w[j]) / larger(nlp.scales[j], 1.0))
    return largest


@jitable
def _falls_by(state: Runaway, share: float) -> bool:
    """Whether f has fallen beyond _FAR by this share of what it fell before."""
    earlier = abs(state.inner_f - state.outer_f)
    return state.outer_f - state.nlp.f > share * earlier + 1e3 * state.nlp.noise


@jitable
def _curves_up(nlp: Nlp) -> bool:
    """Whether Newton's model has a minimum much further out. A logarithm's is as far again."""
    kkt, ray = nlp.kkt, nlp.kkt.work
    slope = curvature = 0.0
    for j in indices(nlp.size):
        ray[j] = choose(abs(nlp.w[j]) > OUT * nlp.scales[j], nlp.w[j], 0.0)
        slope += summed(nlp.gradient[j] * ray[j])
        curvature += summed(nlp.hessian[j] * ray[j] ** 2)
    for k in indices(kkt.first_coupling):
        curvature += summed(2.0 * kkt.values[k] * ray[kkt.rows[k]] * ray[kkt.columns[k]])
    is_near = -slope < _SHORT_STEP * curvature and slope != 0.0
    return curvature > 0.0 and (is_near or -slope > _LONG_STEP * curvature)

"""The second-order test of a point that meets the first-order conditions."""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import anywhere, choose, clipped, indices, indices_between, summed
from symopt.linalg.vectors import copy, copy_scaled, fill
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.constrained.curvature import Curvature
from symopt.solvers.constrained.kkt import add_product
from symopt.solvers.constrained.nlp import (
    BEYOND_NOISE,
    FEASIBLE,
    Nlp,
    correct_inertia,
    evaluate_trial,
    factorise_shifted,
    violation,
)
from symopt.solvers.constrained.quadratic import hold

# What the test finds. After DESCENDS the trial point is feasible and lower.
MINIMUM, UNDECIDED, DESCENDS = range(3)

# A limit with a price below this share of the level is no obstacle to leaving it.
_WEAK = 1e-8
_PROBES = (1e-1, -1e-1, 1e-2, -1e-2, 1e-3, -1e-3, 1e-4, -1e-4)  # in units
_MOST_PROJECTIONS = 12
_MOST_ROUNDS = 4


class SecondOrder(State):
    nlp: Nlp
    curvature: Curvature
    routine: Routine
    probe: Routine
    sides: Vector  # the limits that hold
    strong: Vector  # those of them that the test keeps to
    changes: Vector
    zeros: Vector
    is_suspect: bool  # whether the steps shrank only slowly, as they do towards an inflection


def classify(state: SecondOrder) -> int:
    """A minimum, if the Hessian is positive definite along the limits that have a price."""
    nlp, kkt = state.nlp, state.nlp.kkt
    for j in indices(len(nlp.w)):
        has_price = abs(nlp.prices[j]) * nlp.units[j] > _WEAK * kkt.level
        state.strong[j] = choose(has_price | (nlp.lower[j] == nlp.upper[j]), state.sides[j], 0.0)
    hold(nlp, state.strong)
    if nlp.first_stage > len(nlp.run.x):
        _leave_out_idle_kinks(nlp)
    kkt.is_strict = True
    is_definite = factorise_shifted(nlp, state.zeros, 0.0)
    kkt.is_strict = False
    if (state.is_suspect or nlp.has_cusps or not is_definite) and call(state.probe):
        return DESCENDS
    return MINIMUM if is_definite else UNDECIDED


@jitable
def _leave_out_idle_kinks(nlp: Nlp) -> None:
    """What stands for a kink in a constraint with no price is free, which says nothing of x."""
    present, least = nlp.kkt.present, _WEAK * nlp.kkt.level
    for j in indices_between(len(nlp.run.x), nlp.first_direction):
        present[j] = choose(nlp.forces[j] * nlp.units[j] > least, present[j], 0.0)
    for k in indices(len(nlp.lengths)):
        column, row = nlp.lengths[k], nlp.size + nlp.component_rows[k]
        counts = nlp.forces[column] * nlp.units[column] > least
        present[nlp.directions[k]] = choose(counts, present[nlp.directions[k]], 0.0)
        present[row] = choose(counts, present[row], 0.0)


def probe(state: SecondOrder) -> int:
    """Seek a lower feasible point along the least curvature. Gives 1 if there is one."""
    nlp = state.nlp
    for _ in range(_MOST_ROUNDS):
        nlp.last_shift, nlp.needs_shift = 0.0, False
        hold(nlp, state.strong)
        if not correct_inertia(nlp, state.zeros, 0.0):
            return 0
        call(state.curvature.find)
        for t in _PROBES:
            if _is_lower(state, t):
                return 1
        if not _holds_more(state):
            break
    return 0


@jitable
def _is_lower(state: SecondOrder, t: float) -> bool:
    nlp, strong = state.nlp, state.strong[state.nlp.size :]
    n, kkt, trial = nlp.size, nlp.kkt, nlp.trial
    copy(nlp.w, trial)
    copy_scaled(t, state.curvature.direction, kkt.solution)
    for _ in range(_MOST_PROJECTIONS):
        for j in indices(n):
            trial[j] = clipped(trial[j] + kkt.solution[j], nlp.lower[j], nlp.upper[j])
        if not evaluate_trial(nlp):
            return False
        fill(kkt.right, 0.0)
        gain, is_off = 0.0, False
        for i in indices(len(nlp.c)):
            drift = choose(strong[i] != 0.0, nlp.c[i] - nlp.trial_c[i], 0.0)
            kkt.right[n:][i] = drift
            gain += summed(abs(nlp.y[i] * drift))
            is_off |= anywhere(abs(drift) > FEASIBLE * nlp.sizes[n:][i])
        if not is_off:
            noise = 2.0 * gain + BEYOND_NOISE * (nlp.weight * nlp.noise + EPSILON * nlp.variation)
            is_feasible = violation(nlp, nlp.trial_c) <= 2.0 * FEASIBLE
            return is_feasible and nlp.weight * (nlp.f - nlp.trial_f) > noise
        call(kkt.solve)
    return False


@jitable
def _holds_more(state: SecondOrder) -> bool:
    """Keep to the limits that the direction crosses, in the sense that crosses least."""
    nlp, changes, direction = state.nlp, state.changes, state.curvature.direction
    n, balance, has_more = nlp.size, 0.0, False
    fill(direction[n:], 0.0)
    fill(changes, 0.0)
    add_product(nlp.kkt, 1.0, nlp.kkt.values, direction, changes)
    copy(direction[:n], changes[:n])
    for j in indices(len(changes)):
        changes[j] *= (state.sides[j] - state.strong[j]) / nlp.units[j]
        balance += summed(changes[j])
    for j in indices(len(changes)):
        crosses = np.copysign(1.0, balance) * changes[j] < -_WEAK
        state.strong[j] = choose(crosses, state.sides[j], state.strong[j])
        has_more |= anywhere(crosses)
    return has_more

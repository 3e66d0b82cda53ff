"""The quadratic programme of a Newton step, solved by choosing which limits hold.

First many are changed at once, as in the primal-dual active-set method, which mostly settles in a
round or two. If it does not, the dual method of Goldfarb and Idnani (1983) changes one at a time.
"""

import numpy as np

from symopt.linalg.elementwise import choose, highest, indices, larger, summed
from symopt.linalg.vectors import add_scaled, copy, copy_scaled, fill, position_of_largest
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.constrained.barrier import length
from symopt.solvers.constrained.kkt import add_product
from symopt.solvers.constrained.nlp import Nlp, factorise_shifted, next_shift

SOLVED, INCONSISTENT, UNSOLVED = range(3)
_CHANGED = 3

# Changes at once go on while each round makes at most this share of those before it.
_SETTLING = 0.8
# One at a time may solve so many systems for each limit; more would mean that it cycles.
_SYSTEMS_PER_LIMIT = 5
# Shares of the sizes below which a limit is not crossed, and a price has no sign.
_CROSSING, _SIGNLESS = 1e-14, 1e-13
# Rows that depend on each other disagree in second order. They conflict beyond this share.
_CONFLICT = 1e-3


class Quadratic(State):
    nlp: Nlp
    routine: Routine
    sides: Vector  # -1 or 1 for what is held at its lower or upper limit, else 0
    one_at_a_time: Routine
    is_patient: bool  # in: whether it may change one at a time
    may_release: bool  # in: if not, it only holds more, and prices may have either sign
    # In: the shifts of the Hessian that it may use.
    least_shift: float
    most_shift: float
    leeway: float  # in: rows that miss by less than this share of their size are left as they are

    unknowns: Vector  # the step in z, and then the multipliers
    levels: Vector  # the model's prices of z, and then its rows' values
    positions: Vector  # w, as the model has it after the step
    prices: Vector
    earlier_prices: Vector
    scores: Vector
    zeros: Vector
    shift: float
    budget: int


def solve_quadratic(state: Quadratic) -> int:
    """From the sides that are there. Leaves the factorisation for the sides that it ends with."""
    nlp = state.nlp
    state.shift, state.budget = state.least_shift, _SYSTEMS_PER_LIMIT * (len(nlp.w) + 2)
    fill(state.unknowns[: nlp.size], 0.0)
    copy(nlp.y, state.unknowns[nlp.size :])
    changes = np.inf
    while True:
        if not _solve_held(state):
            return UNSOLVED
        before, changes = changes, _change_sides(state, True)
        if changes == 0.0 and _is_consistent(state):
            return SOLVED
        if not 0.0 < changes <= _SETTLING * before:
            break
    ending = _CHANGED if state.is_patient and state.may_release else UNSOLVED
    while ending == _CHANGED:
        ending = call(state.one_at_a_time)
    return ending


@jitable
def hold(nlp: Nlp, sides: Vector) -> None:
    """Make the KKT system that of the variables which are free and the rows which are held."""
    n, kkt = nlp.size, nlp.kkt
    for j in indices(n):
        kkt.present[j] = 1.0 - abs(sides[j])
    for k in indices(len(nlp.lengths)):
        # At the tip of a norm, its direction moves nothing.
        is_off_tip = (nlp.w[nlp.lengths[k]] > 0.0) & (sides[nlp.lengths[k]] == 0.0)
        kkt.present[nlp.directions[k]] = choose(is_off_tip, 1.0, 0.0)
    for i in indices(len(nlp.c)):
        kkt.present[n:][i] = abs(sides[n:][i])
        kkt.diagonal[n:][i] = 0.0


@jitable
def _solve_held(state: Quadratic) -> bool:
    """As a correction of the unknowns, so that dependent rows keep the multipliers they had."""
    nlp, sides, unknowns, levels = state.nlp, state.sides, state.unknowns, state.levels
    n, kkt = nlp.size, nlp.kkt
    hold(nlp, sides)
    state.budget -= 1
    while not factorise_shifted(nlp, state.zeros, state.shift):
        state.shift = next_shift(nlp, state.shift)
        if not 0.0 < state.shift < state.most_shift or nlp.run.halt:
            return False
        nlp.last_shift = state.shift
    for j in indices(n):
        limit = choose(sides[j] < 0.0, nlp.lower[j], nlp.upper[j])
        unknowns[j] = choose(sides[j] != 0.0, limit - nlp.w[j], kkt.present[j] * unknowns[j])
    for i in indices(len(nlp.c)):
        unknowns[n:][i] *= abs(sides[n:][i])
    _evaluate_model(state)
    for j in indices(n):
        kkt.right[j] = -levels[j]
    for i in indices(len(nlp.c)):
        miss = choose(sides[n:][i] < 0.0, nlp.lower[n:][i], nlp.upper[n:][i]) - levels[n:][i]
        counts = (sides[n:][i] != 0.0) & (abs(miss) > state.leeway * nlp.sizes[n:][i])
        kkt.right[n:][i] = choose(counts, miss, 0.0)
    call(kkt.solve)
    add_scaled(1.0, kkt.solution, unknowns)
    _evaluate_model(state)
    return state.budget >= 0 and not nlp.run.halt


@jitable
def _evaluate_model(state: Quadratic) -> None:
    nlp, unknowns, levels = state.nlp, state.unknowns, state.levels
    n, kkt = nlp.size, nlp.kkt
    for j in indices(n):
        levels[j] = nlp.gradient[j] + kkt.diagonal[j] * unknowns[j]
    copy(nlp.c, levels[n:])
    add_product(kkt, 1.0, kkt.values, unknowns, levels)
    for j in indices(n):
        state.positions[j], state.prices[j] = nlp.w[j] + unknowns[j], levels[j]
    for i in indices(len(nlp.c)):
        state.positions[n:][i], state.prices[n:][i] = levels[n:][i], -unknowns[n:][i]


@jitable
def _change_sides(state: Quadratic, may_hold: bool) -> float:
    """Release all that pulls away from its limit, and hold all that crosses one. Gives how many."""
    nlp, sides, changes = state.nlp, state.sides, 0.0
    reach = length(nlp, state.unknowns)
    for j in indices(len(sides)):
        lower, upper, position = nlp.lower[j], nlp.upper[j], state.positions[j]
        pull = sides[j] * state.prices[j] * nlp.units[j]
        is_released = (pull > _SIGNLESS * nlp.kkt.level) & (lower < upper) & state.may_release
        margin = max(_CROSSING, state.leeway) * (nlp.sizes[j] + reach * nlp.units[j])
        crossed = choose(
            position < lower - margin, -1.0, choose(position > upper + margin, 1.0, 0.0)
        )
        is_held = (sides[j] == 0.0) & (crossed != 0.0) & may_hold
        sides[j] = choose(is_released, 0.0, choose(is_held, crossed, sides[j]))
        changes += summed(choose(is_released | is_held, 1.0, 0.0))
    return changes


@jitable
def _is_consistent(state: Quadratic) -> bool:
    """Whether the step meets the limits of all the rows that are held."""
    nlp = state.nlp
    n, asked, left = nlp.size, 0.0, 0.0
    for i in indices(len(nlp.c)):
        side, unit = state.sides[n:][i], nlp.units[n:][i]
        limit = choose(side < 0.0, nlp.lower[n:][i], nlp.upper[n:][i])
        miss = abs(state.positions[n:][i] - limit) - 1e3 * _CROSSING * nlp.sizes[n:][i]
        asked = highest(asked, choose(side != 0.0, abs(nlp.c[i] - limit) / unit, 0.0))
        left = highest(left, choose(side != 0.0, miss / unit, 0.0))
    return left <= _CONFLICT * (asked + _CONFLICT * length(nlp, state.unknowns))


def one_at_a_time(state: Quadratic) -> int:
    """Gives _CHANGED if the Hessian had to be shifted on the way, so that it must start again."""
    nlp, sides = state.nlp, state.sides
    if not _solve_held(state):
        return UNSOLVED
    if not _is_consistent(state):
        for j in indices(len(sides)):
            sides[j] = choose(nlp.lower[j] < nlp.upper[j], 0.0, -1.0)
        fill(state.unknowns, 0.0)
        if not _solve_held(state):
            return UNSOLVED
    while _change_sides(state, False) > 0.0:
        if not _solve_held(state):
            return UNSOLVED
    shift = state.shift
    while _is_consistent(state):
        worst = _most_crossed(state)
        if worst < 0:
            return SOLVED
        sides[worst] = -1.0 if state.positions[worst] < nlp.lower[worst] else 1.0
        is_blocked = True
        while is_blocked:
            copy(state.prices, state.earlier_prices)
            if not _solve_held(state):
                return UNSOLVED
            if state.shift != shift:
                return _CHANGED
            is_blocked = _release_first(state, worst)
    return INCONSISTENT


@jitable
def _most_crossed(state: Quadratic) -> int:
    nlp, scores = state.nlp, state.scores
    reach = length(nlp, state.unknowns)
    for j in indices(len(scores)):
        miss = larger(nlp.lower[j] - state.positions[j], state.positions[j] - nlp.upper[j])
        miss -= max(_CROSSING, state.leeway) * (nlp.sizes[j] + reach * nlp.units[j])
        scores[j] = choose(state.sides[j] == 0.0, miss / nlp.units[j], 0.0)
    worst = position_of_largest(scores)
    return worst if scores[worst] > 0.0 else -1


@jitable
def _release_first(state: Quadratic, added: int) -> bool:
    """On the way from the earlier prices to these, release the first that changes its sign."""
    nlp, scores, prices, earlier = state.nlp, state.scores, state.prices, state.earlier_prices
    for j in indices(len(scores)):
        pull = state.sides[j] * prices[j] * nlp.units[j]
        turns = (pull > _SIGNLESS * nlp.kkt.level) & (nlp.lower[j] < nlp.upper[j])
        push = larger(-state.sides[j] * earlier[j] * nlp.units[j], 0.0)
        scores[j] = choose(turns, pull / (push + 1e-200 * pull), 0.0)
    scores[added] = 0.0
    first = position_of_largest(scores)
    if not scores[first] > 0.0:
        return False
    share = 1.0 / (1.0 + scores[first])
    for j in indices(len(scores)):
        prices[j] = earlier[j] + share * (prices[j] - earlier[j])
    state.sides[first] = 0.0
    copy_scaled(-1.0, prices[nlp.size :], state.unknowns[nlp.size :])
    return True

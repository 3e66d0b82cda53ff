"""The prox of a penalty within a feasible set. With no penalty it is the projection.

The prox that takes a cut into account is that of the penalty plus μ times the cut's function, for
the μ at which the cut just holds. That is one monotone equation, whatever the cut.
"""

import numpy as np

from symopt.analysis.splitting.feasible_set import AFFINE, BALL, L1_BALL, LINEAR, Confined
from symopt.floats import EPSILON
from symopt.linalg.elementwise import choose, clipped, indices, summed
from symopt.linalg.vectors import add_scaled, copy, dot, dot_magnitudes, fill, multiply, subtract
from symopt.runtime import Matrix, Routine, State, Vector, accumulate, call, jitable
from symopt.solvers.core.plan import vectors
from symopt.solvers.proximal.operators.penalty import Penalty, prox

_EXACT = 2.0 * EPSILON  # of the cut's terms
_FEASIBLE = 4.0  # times that, so that a point that has been projected stays where it is
_LEAP = 8.0  # by which μ grows while the excess does not fall
_MOST_TRIALS = 1000  # enough to leap over all floats and then to bisect


class Projection(State):
    penalty: Penalty  # whose target, t and result are also the projection's
    has_terms: bool
    prox: Routine
    lower: Vector
    upper: Vector

    kind: int
    weights: Vector
    centre: Vector
    low: float
    high: float
    basis: Matrix
    levels: Vector
    stiffness: float  # no μ lowers the excess faster

    origin: Vector
    t: float
    multipliers: Vector  # μ, or one for each row of the basis
    blur: float  # the round-off of the last excess
    outside: Vector
    work: Vector


def make_projection(instance: Confined, penalty: Penalty | None = None) -> Projection:
    cut, size = instance.cut, instance.size
    return Projection(
        penalty=penalty or Penalty(**vectors(size, "target", "result")),
        has_terms=penalty is not None,
        prox=Routine(prox, penalty) if penalty else Routine(),
        lower=instance.lower,
        upper=instance.upper,
        stiffness=cut.weights.max() if cut.kind == BALL else cut.weights @ cut.weights,
        multipliers=np.zeros(cut.to_rows.shape[1]),
        **{n: getattr(cut, n) for n in ("kind", "weights", "centre", "low", "high", "basis")},
        levels=cut.levels,
        **vectors(size, "origin", "outside", "work"),
    )


def project(state: Projection) -> int:
    x = state.penalty.result
    copy(state.penalty.target, state.origin)
    state.t = state.penalty.t
    fill(state.multipliers, 0.0)
    if state.kind == AFFINE:
        _plain_prox(state, state.t)
        # The second pass takes out the round-off of a far target.
        for _ in range(2):
            for j in range(len(state.levels)):
                excess = dot(state.basis[j], x) - state.levels[j]
                add_scaled(-excess, state.basis[j], x)
                state.multipliers[j] += excess
        return 0
    level = _level_at(state, 0.0)
    if level > state.high + _FEASIBLE * state.blur:
        _search(state, 1.0, state.high, level)
    elif level < state.low - _FEASIBLE * state.blur:
        _search(state, -1.0, state.low, level)
    return 0


@jitable
def _search(state: Projection, sign: float, limit: float, level: float) -> None:
    """Secants until the excess changes its sign, and then false position."""
    low, high = 0.0, np.inf
    at_low, at_high = _excess(state, sign, limit, level), 0.0
    mu = (level / limit - 1.0 if state.kind == BALL else at_low) / state.stiffness
    low_weight, high_weight, last = 1.0, 1.0, 0.0
    for _ in range(_MOST_TRIALS):
        level = _level_at(state, sign * mu)
        state.multipliers[0] = sign * mu
        if not abs(level - limit) > state.blur:
            return
        excess = _excess(state, sign, limit, level)
        # Halving the weight of an end that stays keeps the convergence superlinear.
        kept = 0.5 if excess * last > 0.0 and high < np.inf else 1.0
        stride = _LEAP * mu
        if excess > 0.0:
            if excess < at_low:
                stride = max(excess * (mu - low) / (at_low - excess), 2.0 * EPSILON * mu)
            low, at_low, low_weight, high_weight = mu, excess, 1.0, kept * high_weight
        else:
            high, at_high, high_weight, low_weight = mu, excess, 1.0, kept * low_weight
        last, pull = excess, low_weight * at_low
        mu += stride
        if high < np.inf:
            mu = low + (high - low) * pull / (pull - high_weight * at_high)
            mu = mu if low < mu < high else 0.5 * (low + high)
        if not low < mu < high:
            break
    if high < np.inf:
        _level_at(state, sign * low)
        copy(state.penalty.result, state.outside)
        _level_at(state, sign * high)
        _interpolate(state, at_low, at_high)


@jitable
def _interpolate(state: Projection, at_outside: float, at_inside: float) -> None:
    """From a far target, no float μ may make the cut hold exactly. A mean of two results does."""
    x, outside = state.penalty.result, state.outside
    a, b = at_inside / (at_inside - at_outside), at_outside / (at_outside - at_inside)
    for i in indices(len(x)):
        mean = clipped(a * outside[i] + b * x[i], state.lower[i], state.upper[i])
        x[i] = choose(outside[i] == x[i], x[i], mean)


@jitable
def _excess(state: Projection, sign: float, limit: float, level: float) -> float:
    """For a plain ball, this form is linear in μ."""
    return 1.0 - limit / level if state.kind == BALL else sign * (level - limit)


@jitable
def _level_at(state: Projection, mu: float) -> float:
    """Take the prox for this multiplier, and give the cut's function there."""
    v, x, origin, away = state.penalty.target, state.penalty.result, state.origin, state.work
    weights, centre, t = state.weights, state.centre, state.t
    if state.kind == LINEAR and not state.has_terms:
        return _clipped_level(state, mu)
    if state.kind == BALL:
        for i in indices(len(x)):
            pulled = centre[i] + (origin[i] - centre[i]) / (1.0 + mu * weights[i])
            v[i] = choose(mu > 0.0, pulled, origin[i])
        t /= 1.0 + mu * state.stiffness
    else:
        for i in indices(len(x)):
            v[i] = origin[i] - mu * weights[i]
    _plain_prox(state, t)
    if state.kind == LINEAR:
        state.blur = _EXACT * dot_magnitudes(weights, x)
        return dot(weights, x)
    if state.kind == L1_BALL:
        copy(x, away)
        for i in indices(len(x)):
            v[i] = origin[i] + mu * weights[i]
        _plain_prox(state, t)
        for i in indices(len(x)):
            x[i] = clipped(centre[i], away[i], x[i])
    subtract(x, centre, away)
    state.blur = _EXACT * state.high
    if state.kind == L1_BALL:
        return dot_magnitudes(weights, away)
    multiply(away, away, away)
    return np.sqrt(dot(weights, away))


@jitable
def _clipped_level(state: Projection, mu: float) -> float:
    """The commonest case, a simplex's, in one pass."""
    x, origin, weights = state.penalty.result, state.origin, state.weights
    lower, upper, level, size = state.lower, state.upper, 0.0, 0.0
    for i in indices(len(x)):
        x[i] = clipped(origin[i] - mu * weights[i], lower[i], upper[i])
        level = accumulate(level, summed(weights[i] * x[i]))
        size = accumulate(size, summed(abs(weights[i] * x[i])))
    state.blur = _EXACT * size
    return level


@jitable
def _plain_prox(state: Projection, t: float) -> None:
    penalty, lower, upper = state.penalty, state.lower, state.upper
    v, x = penalty.target, penalty.result
    if state.has_terms:
        penalty.t = t
        call(state.prox)
    else:
        for i in indices(len(x)):
            x[i] = clipped(v[i], lower[i], upper[i])


@jitable
def find_normal(state: Projection, normal: Vector) -> None:
    """The cut's part in target − result. It is exact however short that step was."""
    x, weights, centre = state.penalty.result, state.weights, state.centre
    fill(normal, 0.0)
    if state.kind == AFFINE:
        for j in range(len(state.levels)):
            add_scaled(state.multipliers[j], state.basis[j], normal)
        return
    add_scaled(state.multipliers[0], weights, normal)
    if state.kind == BALL:
        for i in indices(len(x)):
            normal[i] *= x[i] - centre[i]
    elif state.kind == L1_BALL:
        for i in indices(len(x)):
            at_kink = clipped(state.origin[i] - centre[i], -normal[i], normal[i])
            normal[i] = choose(x[i] == centre[i], at_kink, np.copysign(normal[i], x[i] - centre[i]))

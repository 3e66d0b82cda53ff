"""The primal-dual logarithmic barrier on the bounds of w, and Newton's step for it."""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import (
    choose,
    clipped,
    highest,
    indices,
    larger,
    smaller,
    summed,
)
from symopt.linalg.vectors import copy
from symopt.runtime import State, Vector, call, jitable
from symopt.solvers.constrained.nlp import Nlp

# A lone bound stops pushing this many scales away, so that it drives no idle variable to infinity.
_REACH = 1e4
# How far a dual may stray from mu/distance, as a factor: Ipopt's choice.
_MOST_STRAY = 1e10


class Barrier(State):
    nlp: Nlp
    mu: float
    count: int  # of the bounds
    # The bounds, made infinite for what is fixed, and the nearest numbers inside them.
    low: Vector
    high: Vector
    inner_low: Vector
    inner_high: Vector
    free: Vector  # 0 for what is fixed, else 1
    pull: Vector  # the slope of the term that offsets a lone bound, over mu
    below: Vector  # the duals of the lower bounds
    above: Vector

    slopes: Vector
    curvatures: Vector
    compliances: Vector  # how far each slack yields to its multiplier
    softness: Vector  # how far each row may: 0, except in a restoration
    step: Vector
    dual_step: Vector


@jitable
def set_up(barrier: Barrier) -> None:
    nlp, count = barrier.nlp, 0.0
    for j in indices(len(nlp.w)):
        lower, upper = nlp.lower[j], nlp.upper[j]
        is_free = lower < upper
        has_low, has_high = is_free & (lower > -np.inf), is_free & (upper < np.inf)
        barrier.free[j] = choose(is_free, 1.0, 0.0)
        barrier.low[j] = choose(has_low, lower, -np.inf)
        barrier.high[j] = choose(has_high, upper, np.inf)
        barrier.inner_low[j] = choose(has_low, lower + EPSILON * abs(lower) + 1e-290, lower)
        barrier.inner_high[j] = choose(has_high, upper - EPSILON * abs(upper) - 1e-290, upper)
        lows, highs = choose(has_low, 1.0, 0.0), choose(has_high, 1.0, 0.0)
        barrier.pull[j] = (lows - highs) / (_REACH * nlp.scales[j])
        count += summed(lows + highs)
    barrier.count = int(count)


@jitable
def centre_duals(barrier: Barrier) -> None:
    w = barrier.nlp.w
    for j in indices(len(w)):
        w[j] = clipped(w[j], barrier.inner_low[j], barrier.inner_high[j])
        barrier.below[j] = barrier.mu / (w[j] - barrier.low[j])
        barrier.above[j] = barrier.mu / (barrier.high[j] - w[j])


@jitable
def barrier_change(barrier: Barrier, trial: Vector) -> float:
    """From w to the trial point. As one logarithm of a ratio, it has no cancellation."""
    if barrier.count == 0:
        return 0.0
    w, total = barrier.nlp.w, 0.0
    for j in indices(len(w)):
        move = trial[j] - w[j]
        up, down = move / (w[j] - barrier.low[j]), move / (barrier.high[j] - w[j])
        total += summed(barrier.pull[j] * move - np.log((1.0 + up) * (1.0 - down)))
    return barrier.mu * total


@jitable
def assemble(barrier: Barrier) -> None:
    """Put the rows' part of the diagonal into the KKT system. `curvatures` is the rest."""
    nlp = barrier.nlp
    n, w, kkt, curvatures = nlp.size, nlp.w, nlp.kkt, barrier.curvatures
    for j in indices(len(w)):
        to_low, to_high = w[j] - barrier.low[j], barrier.high[j] - w[j]
        curvatures[j] = barrier.below[j] / to_low + barrier.above[j] / to_high
    copy(barrier.free[:n], kkt.present[:n])
    for i in indices(len(nlp.c)):
        is_limited = curvatures[n:][i] > 0.0
        barrier.compliances[i] = choose(is_limited, 1.0 / curvatures[n:][i], 0.0)
        kkt.present[n:][i] = choose(is_limited, 1.0, 1.0 - barrier.free[n:][i])
        kkt.diagonal[n:][i] = -barrier.compliances[i] - barrier.softness[i]
    kkt.level += barrier.mu


@jitable
def newton_step(barrier: Barrier, mu: float) -> None:
    """For the barrier problem of this mu, with the factorisation that is there."""
    nlp = barrier.nlp
    n, w, kkt, slopes, step = nlp.size, nlp.w, nlp.kkt, barrier.slopes, barrier.step
    for j in indices(len(w)):
        to_low, to_high = w[j] - barrier.low[j], barrier.high[j] - w[j]
        slopes[j] = mu * (barrier.pull[j] - 1.0 / to_low + 1.0 / to_high)
        kkt.right[j] = -nlp.prices[j] - slopes[j]
    for i in indices(len(nlp.c)):
        step[n:][i] = kkt.right[n:][i] * barrier.compliances[i]
        kkt.right[n:][i] = step[n:][i] + w[n:][i] - nlp.c[i] + barrier.softness[i] * nlp.y[i]
    call(kkt.solve)
    copy(kkt.solution[:n], step[:n])
    copy(kkt.solution[n:], barrier.dual_step)
    for i in indices(len(nlp.c)):
        step[n:][i] += barrier.compliances[i] * barrier.dual_step[i]


@jitable
def longest_step(barrier: Barrier, step: Vector) -> float:
    """The fraction-to-the-boundary rule: the share of the step, up to 1, that stays inside."""
    w, loss = barrier.nlp.w, 0.0
    for j in indices(len(w)):
        down, up = -step[j] / (w[j] - barrier.low[j]), step[j] / (barrier.high[j] - w[j])
        loss = highest(loss, larger(down, up))
    return min(1.0, _boundary_share(barrier) / max(loss, EPSILON))


@jitable
def _boundary_share(barrier: Barrier) -> float:
    return 1.0 - min(max(barrier.mu, 1e-8), 0.01)


@jitable
def move_duals(barrier: Barrier, trial: Vector) -> None:
    """Take Newton's step in them, as far as they stay positive. Call it before w moves."""
    w, mu, step, loss = barrier.nlp.w, barrier.mu, barrier.step, 0.0
    below, above, low, high = barrier.below, barrier.above, barrier.low, barrier.high
    for j in indices(len(w)):
        # Over an infinite distance these are NaN, which `larger` passes over.
        down = 1.0 - (mu / below[j] - step[j]) / (w[j] - low[j])
        up = 1.0 - (mu / above[j] + step[j]) / (high[j] - w[j])
        loss = highest(loss, larger(down, larger(up, 0.0)))
    t = min(1.0, _boundary_share(barrier) / max(loss, EPSILON))
    for j in indices(len(w)):
        down = below[j] + t * ((mu - below[j] * step[j]) / (w[j] - low[j]) - below[j])
        up = above[j] + t * ((mu + above[j] * step[j]) / (high[j] - w[j]) - above[j])
        central_down, central_up = mu / (trial[j] - low[j]), mu / (high[j] - trial[j])
        below[j] = smaller(larger(down, central_down / _MOST_STRAY), central_down * _MOST_STRAY)
        above[j] = smaller(larger(up, central_up / _MOST_STRAY), central_up * _MOST_STRAY)


@jitable
def place_trial(barrier: Barrier, step: Vector, t: float) -> None:
    w, trial = barrier.nlp.w, barrier.nlp.trial
    for j in indices(len(w)):
        trial[j] = clipped(w[j] + t * step[j], barrier.inner_low[j], barrier.inner_high[j])


@jitable
def length(nlp: Nlp, step: Vector) -> float:
    """The most that a step moves a variable, in its unit."""
    longest = 0.0
    for j in indices(nlp.first_stage):
        longest = highest(longest, abs(step[j]) / nlp.units[j])
    return longest

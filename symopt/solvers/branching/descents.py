"""Local solves, a few steps at a time: for the upper bound, and to probe the minimisers."""

import numpy as np

from symopt.linalg.vectors import copy, norm_inf, scatter
from symopt.runtime import Matrix, Routine, State, Vector, jitable
from symopt.solvers.branching.boxes import unit
from symopt.solvers.branching.incumbent import Incumbent, linear_bound, tolerance, try_point
from symopt.solvers.core.run import RUNNING, Run, advance_inner

# What a descent is for. A probe is an ANCHOR, and then a FAR and a NEAR descent from beside it.
IDLE, IMPROVE, POLISH, SAMPLE, ANCHOR, FAR, NEAR = range(7)

# Level ground both this far and this near to a minimiser is a continuum, not a second minimiser.
_FAR_SHARE, _NEAR_SHARE = 5e-2, 1e-5
# A descent that ends within these multiples of its first distance neither came back nor left.
_CAME_BACK, _LEFT = 0.03, 30.0
_SAME_LEVEL = 1e-4  # of the height that a descent lost, so that the scale of f does not matter


class Descents(State):
    incumbent: Incumbent
    local: Run
    advance: Routine
    most_evals: int  # of one descent
    convex: bool
    purpose: int
    start_value: float
    end: Vector  # of the last descent, where f is from `least` to `value`
    least: float
    value: float
    floor: float  # a bound for the whole region, which a convex f's tangent planes raise

    anchor: Vector
    probes: int
    continuum: bool  # minimisers were found beside a minimiser, both far and near
    samples: Matrix  # the minimisers that descents have ended at
    sample_count: int


@jitable
def begin_descent(state: Descents, x: Vector, purpose: int) -> None:
    state.purpose = purpose
    state.start_value = try_point(state.incumbent, x).imag
    copy(x, state.local.x)
    state.local.fresh = True


def descend(state: Descents) -> int:
    """Go on with the descent. Gives its purpose once it has ended, and until then IDLE."""
    local, run = state.local, state.incumbent.run
    spent = 0 if local.fresh else local.oracle.nfev
    allowed = min(run.max_evals - run.oracle.nfev, state.most_evals - spent)
    local.max_evals = spent + max(allowed, 1)
    advance_inner(run, local, state.advance)
    best = local.best_x if local.keeps_best and local.best_f < local.f else local.x
    purpose = state.purpose
    if local.status == RUNNING:
        # A long descent should not be lost if the run is cut short.
        if local.nit >= 16 and local.f < run.f:
            try_point(state.incumbent, best)
        return IDLE
    state.purpose = IDLE
    state.least, state.value = -np.inf, np.inf
    if norm_inf(best) < np.inf:
        copy(best, state.end)
        _weigh_end(state, purpose)
    return purpose


@jitable
def _weigh_end(state: Descents, purpose: int) -> None:
    incumbent = state.incumbent
    value = try_point(incumbent, state.end)
    state.least, state.value = value.real, value.imag
    incumbent.gained = False
    if not value.imag < np.inf:
        return
    if state.convex:
        tangent = linear_bound(incumbent, incumbent.region, incumbent.at_spot)
        state.floor = tangent if tangent > state.floor else state.floor
    excess = tolerance(incumbent)
    if purpose != NEAR:
        excess = min(excess, _SAME_LEVEL * (state.start_value - incumbent.upper) + incumbent.noise)
    if purpose < SAMPLE or value.real > incumbent.upper + excess:
        return
    if purpose == ANCHOR:
        copy(state.end, state.anchor)
        state.probes += 1
        _step_aside(state, _FAR_SHARE, FAR)
    elif purpose == FAR and _stayed_aside(state, _FAR_SHARE):
        _keep_sample(state)
        _step_aside(state, _NEAR_SHARE, NEAR)
    elif purpose == NEAR:
        state.continuum = _stayed_aside(state, _NEAR_SHARE)
    elif purpose == SAMPLE:
        _keep_sample(state)


@jitable
def _keep_sample(state: Descents) -> None:
    copy(state.end, state.samples[state.sample_count % len(state.samples)])
    state.sample_count += 1


@jitable
def _step_aside(state: Descents, share: float, purpose: int) -> None:
    """Descend from beside the anchor. Successive probes take opposite sides."""
    region, x, anchor = state.incumbent.region, state.end, state.anchor
    scatter(x, (state.probes + 1) // 2)
    for i in range(len(x)):
        step = (1 - 2 * (state.probes % 2)) * x[i] * share * unit(region, i, anchor[i])
        inside = region[2 * i] <= anchor[i] + step <= region[2 * i + 1]
        x[i] = anchor[i] + step if inside else anchor[i] - step
        x[i] = min(max(x[i], region[2 * i]), region[2 * i + 1])
    begin_descent(state, x, purpose)


@jitable
def _stayed_aside(state: Descents, share: float) -> bool:
    """Whether the descent ended about as far from the anchor as it began."""
    distance = 0.0
    for i, x in enumerate(state.anchor):
        length = share * unit(state.incumbent.region, i, x)
        if length > 0.0:
            distance = max(distance, abs(state.end[i] - x) / length)
    return _CAME_BACK < distance < _LEFT

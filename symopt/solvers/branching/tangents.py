"""A bound for a convex f from an average of tangent planes, for where no single one is level.

That is so at a kink. The planes are taken ever so slightly beside the best point, on the side
where their maximum still falls, and the weights that level them come from the bundle method's
subproblem. Any weights give a true bound, so only the averaging needs intervals.
"""

import numpy as np

from symopt.intervals.arithmetic import add, divide, multiply, point, subtract
from symopt.linalg.vectors import copy, fill, norm_inf, scatter
from symopt.runtime import Matrix, State, Vector, call, jitable
from symopt.solvers.branching.boxes import between, entry, put, radius
from symopt.solvers.branching.incumbent import Incumbent, linear_bound, tolerance, try_point
from symopt.solvers.nonsmooth import cuts as bundles
from symopt.solvers.nonsmooth.cuts import Cuts


class Tangents(State):
    incumbent: Incumbent
    cuts: Cuts  # its run holds the centre, and has the region for bounds
    slopes: Matrix  # of each plane, as intervals
    heights: Vector  # of each plane at the centre, rounded down
    centre: Vector  # as a box
    average: Vector
    x: Vector
    reach: float  # how far from the centre the next plane is taken
    steps: int  # 0 to begin afresh
    most_steps: int
    bound: float


def add_tangent(state: Tangents) -> int:
    incumbent, cuts, x = state.incumbent, state.cuts, state.x
    if state.steps == 0:
        _begin(state)
    state.steps += 1
    # The scatter keeps x off the kink itself, where the slope is a wide interval.
    scatter(x, state.steps)
    length = norm_inf(cuts.direction) if cuts.count > 0 else 0.0
    for i, centre in enumerate(cuts.run.x):
        along = cuts.direction[i] / length if length > 0.0 else 0.0
        x[i] = centre + state.reach * (along + 1e-3 * x[i])
        x[i] = min(max(x[i], incumbent.region[2 * i]), incumbent.region[2 * i + 1])
    if not (try_point(incumbent, x).imag < np.inf and norm_inf(incumbent.at_spot) < np.inf):
        state.reach *= 1.5
        return 0
    height = linear_bound(incumbent, state.centre, incumbent.at_spot)
    state.reach *= 0.5 if incumbent.upper - height > 0.25 * tolerance(incumbent) else 1.5
    state.reach = min(state.reach, _diameter(incumbent.region))
    _keep_plane(state, height)
    call(cuts.solve)
    state.bound = _averaged_bound(state)
    return 0


@jitable
def _diameter(box: Vector) -> float:
    total = 0.0
    for i in range(len(box) // 2):
        total = np.hypot(total, 2.0 * radius(box, i))
    return total


@jitable
def _begin(state: Tangents) -> None:
    incumbent, cuts = state.incumbent, state.cuts
    copy(incumbent.run.x, cuts.run.x)
    for i, centre in enumerate(incumbent.run.x):
        put(state.centre, i, point(centre))
    bundles.clear(cuts)
    # The bound falls short of the model's minimum by at most diameter²/t.
    cuts.t = min(4.0 * _diameter(incumbent.region) ** 2 / tolerance(incumbent), 1e100)
    state.reach = 1e-8 * min(1.0, _diameter(incumbent.region))
    state.bound = -np.inf


@jitable
def _keep_plane(state: Tangents, height: float) -> None:
    """When there is no room, in place of the lowest plane that has no weight."""
    cuts, incumbent, slot = state.cuts, state.incumbent, state.cuts.count
    if slot == len(state.heights):
        depth = -np.inf
        for j in range(cuts.count):
            if cuts.weights[j] == 0.0 and cuts.margins[j] > depth:
                slot, depth = j, cuts.margins[j]
        if depth == -np.inf:
            return
    copy(incumbent.at_spot[: len(state.centre)], state.slopes[slot])
    state.heights[slot] = height
    for i in range(len(state.x)):
        state.x[i] = between(incumbent.at_spot, i, 0.5)
    bundles.put(cuts, slot, state.x)
    for j in range(cuts.count):
        cuts.errors[j] = max(incumbent.upper - state.heights[j], 0.0)


@jitable
def _averaged_bound(state: Tangents) -> float:
    average, region = state.average, state.incumbent.region
    total = mass = point(0.0)
    fill(average, 0.0)
    for j in range(state.cuts.count):
        if state.cuts.weights[j] > 0.0:
            weight = point(state.cuts.weights[j])
            mass = add(mass, weight)
            total = add(total, multiply(weight, point(state.heights[j])))
            for i in range(len(state.x)):
                put(average, i, add(entry(average, i), multiply(weight, entry(state.slopes[j], i))))
    for i in range(len(state.x)):
        offset = subtract(entry(region, i), entry(state.centre, i))
        total = add(total, multiply(entry(average, i), offset))
    return divide(total, mass).real

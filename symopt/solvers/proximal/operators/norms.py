"""The prox of Euclidean norms and ∞-norms of disjoint groups, each by a search over its radius."""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import choose, clipped, highest, indices_between, summed
from symopt.runtime import Indices, State, Vector, jitable
from symopt.solvers.proximal.operators.separable import Hinges, separable_prox


class Groups(State):
    """Group g has the members members[starts[g]:starts[g + 1]], each scale·(x − centre)."""

    starts: Indices
    is_euclidean: Indices
    weights: Vector
    members: Indices
    variables: Indices
    scales: Vector
    centres: Vector


@jitable
def shrink_groups(groups: Groups, hinges: Hinges, v: Vector, t: float, x: Vector) -> None:
    """On entry x is the prox of the hinges and bounds alone."""
    for g in range(len(groups.weights)):
        if groups.weights[g] > 0.0 and groups.is_euclidean[g]:
            _shrink_euclidean(groups, g, hinges, v, t, x)
        elif groups.weights[g] > 0.0:
            _shrink_largest(groups, g, hinges, v, t, x)


@jitable
def _pull(
    groups: Groups, g: int, hinges: Hinges, v: Vector, t: float, x: Vector, radius: float
) -> float:
    """Replace the norm by its square over 2·radius, take that prox, and give the norm there."""
    square = 0.0
    for member in range(groups.starts[g], groups.starts[g + 1]):
        k = groups.members[member]
        i, scale, centre = groups.variables[k], groups.scales[k], groups.centres[k]
        share = 1.0 / (1.0 + t * groups.weights[g] * scale * scale / radius)
        offset = separable_prox(hinges, i, share * (v[i] - centre), share * t, centre)
        x[i] = min(max(centre + offset, hinges.lower[i]), hinges.upper[i])
        square += (scale * offset) ** 2
    return np.sqrt(square)


@jitable
def _shrink_euclidean(
    groups: Groups, g: int, hinges: Hinges, v: Vector, t: float, x: Vector
) -> None:
    """Solve radius/norm = 1 by false position. For a plain norm that ratio is linear."""
    high = _pull(groups, g, hinges, v, t, x, np.inf)
    if not high > 0.0:
        return
    low = 1e-40 * high
    at_low = low / _pull(groups, g, hinges, v, t, x, low) - 1.0
    if at_low >= 0.0:
        for member in indices_between(groups.starts[g], groups.starts[g + 1]):
            k = groups.members[member]
            i = groups.variables[k]
            x[i] = choose(groups.scales[k] > 0.0, groups.centres[k], x[i])
        return
    at_high = high / _pull(groups, g, hinges, v, t, x, high) - 1.0
    last = 0.0
    for _ in range(100):
        radius = low + (high - low) * at_low / (at_low - at_high)
        if not low < radius < high:
            radius = 0.5 * (low + high) if at_high > 4.0 * EPSILON else high
        excess = radius / _pull(groups, g, hinges, v, t, x, radius) - 1.0
        if abs(excess) <= 4.0 * EPSILON or high - low <= 4.0 * EPSILON * high:
            return
        # Halving the value at an end that stays keeps the convergence superlinear.
        kept = 0.5 if excess * last > 0.0 else 1.0
        if excess < 0.0:
            low, at_low, at_high = radius, excess, kept * at_high
        else:
            high, at_high, at_low = radius, excess, kept * at_low
        last = excess


@jitable
def _shrink_largest(groups: Groups, g: int, hinges: Hinges, v: Vector, t: float, x: Vector) -> None:
    """Clip to the radius at which the clipped members pull as hard as the weight."""
    first, end = groups.starts[g], groups.starts[g + 1]
    low = high = 0.0
    for member in indices_between(first, end):
        k = groups.members[member]
        i, scale, centre = groups.variables[k], groups.scales[k], groups.centres[k]
        nearest = clipped(centre, hinges.lower[i], hinges.upper[i])
        low = highest(low, scale * abs(nearest - centre))
        high = highest(high, scale * abs(x[i] - centre))
    radius = low
    for _ in range(200):
        pull = stiffness = 0.0
        for member in indices_between(first, end):
            k = groups.members[member]
            i, scale, centre = groups.variables[k], groups.scales[k], groups.centres[k]
            give = choose(scale * abs(x[i] - centre) > radius, 1.0 / scale, 0.0)
            pull += summed(give * abs(v[i] - centre))
            stiffness += summed(give * give)
        balanced = (pull - t * groups.weights[g]) / stiffness if stiffness > 0.0 else -np.inf
        low, high = (radius, high) if balanced > radius else (low, radius)
        if balanced == radius or high - low <= EPSILON * high:
            break
        radius = balanced if low < balanced < high else 0.5 * (low + high)
    for member in indices_between(first, end):
        k = groups.members[member]
        i, scale, centre = groups.variables[k], groups.scales[k], groups.centres[k]
        reach = choose(scale > 0.0, radius / scale, np.inf)
        x[i] = clipped(
            clipped(x[i], centre - reach, centre + reach), hinges.lower[i], hinges.upper[i]
        )

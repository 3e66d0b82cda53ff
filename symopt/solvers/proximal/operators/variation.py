"""The prox of weighted one-dimensional total variation, by dynamic programming in linear time.

The algorithm of Johnson (2013), with a weight for each link.
"""

from symopt.linalg.elementwise import highest, indices
from symopt.runtime import Indices, State, Vector, jitable


class Chain(State):
    """Chains are laid end to end, and joined by links of no weight."""

    variables: Indices
    links: Indices  # from each variable to the next: a place in `weights`, or -1
    weights: Vector

    # The knots of the derivative of the cost so far, with its jumps in slope and in intercept.
    knots: Vector
    slope_jumps: Vector
    intercept_jumps: Vector
    # Each variable follows the next one, between these limits.
    lows: Vector
    highs: Vector


@jitable
def flatten_chain(chain: Chain, v: Vector, t: float) -> None:
    """Overwrite the chain's part of v."""
    variables, knots, lows, highs = chain.variables, chain.knots, chain.lows, chain.highs
    slopes, intercepts = chain.slope_jumps, chain.intercept_jumps
    count = len(variables)
    largest = 0.0
    for k in indices(count):
        largest = highest(largest, abs(v[variables[k]]))
    first, last, before = count, count - 1, 0.0
    for k in range(count):
        link, target = chain.links[k], v[variables[k]]
        # No link can bear more than this, and a greater weight would only cost digits.
        weight = min(t * chain.weights[link], 2.0 * count * largest) if link >= 0 else 0.0
        slope, intercept = 1.0, -before - target
        while first <= last and slope * knots[first] + intercept <= -weight:
            slope, intercept = slope + slopes[first], intercept + intercepts[first]
            first += 1
        upper_slope, upper_intercept = 1.0, before - target
        while first <= last and upper_slope * knots[last] + upper_intercept >= weight:
            upper_slope -= slopes[last]
            upper_intercept -= intercepts[last]
            last -= 1
        first, last, before = first - 1, last + 1, weight
        lows[k] = knots[first] = (-weight - intercept) / slope
        highs[k] = knots[last] = (weight - upper_intercept) / upper_slope
        slopes[first], intercepts[first] = slope, intercept + weight
        slopes[last], intercepts[last] = -upper_slope, weight - upper_intercept
    level = 0.0
    for k in range(count - 1, -1, -1):
        level = v[variables[k]] = min(max(level, lows[k]), highs[k])

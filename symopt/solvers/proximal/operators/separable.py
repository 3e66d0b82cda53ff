"""Hinges and bounds: the part of a penalty that is piecewise linear in each variable."""

import numpy as np

from symopt.linalg.elementwise import choose, highest, indices_between, summed
from symopt.runtime import Indices, State, Vector, jitable


class Hinges(State):
    """Variable i has the hinges members[starts[i]:starts[i + 1]], in no order."""

    starts: Indices
    members: Indices
    places: Vector
    lefts: Vector
    rights: Vector
    lower: Vector
    upper: Vector


@jitable
def separable_prox(hinges: Hinges, i: int, v: float, t: float, origin: float) -> float:
    """argmin (x − v)²/2t + variable i's hinges, with x and v measured from `origin`."""
    count = hinges.starts[i + 1] - hinges.starts[i]
    x = v
    if count == 1:
        k = hinges.members[hinges.starts[i]]
        x = min(max(v - t * hinges.rights[k], hinges.places[k] - origin), v - t * hinges.lefts[k])
    elif count > 1:
        x = _select(hinges, i, v, t, origin)
    return min(max(x, hinges.lower[i] - origin), hinges.upper[i] - origin)


@jitable
def _select(hinges: Hinges, i: int, v: float, t: float, origin: float) -> float:
    """Narrow a bracket at scattered pivots, as quickselect does, until it holds no hinge."""
    low, high, slope = -np.inf, np.inf, 0.0
    while True:
        drawn = -1.0
        for member in indices_between(hinges.starts[i], hinges.starts[i + 1]):
            k = hinges.members[member]
            is_inside = (hinges.places[k] > low) & (hinges.places[k] < high)
            ticket = (k * 2654435761 % 2**20) * 2.0**32 + k
            drawn = highest(drawn, choose(is_inside, ticket, -1.0))
        if drawn < 0.0:
            return min(max(v - t * slope, low - origin), high - origin)
        pivot = hinges.places[int(drawn) % 2**32]
        below, above = slopes_at(hinges, i, pivot)
        if v - t * above > pivot - origin:
            low, slope = pivot, above
        elif v - t * below < pivot - origin:
            high, slope = pivot, below
        else:
            return pivot - origin


@jitable
def slopes_at(hinges: Hinges, i: int, x: float) -> tuple[float, float]:
    """Of variable i's hinges, just below x and just above it."""
    below = above = 0.0
    for member in indices_between(hinges.starts[i], hinges.starts[i + 1]):
        k = hinges.members[member]
        below += summed(choose(hinges.places[k] < x, hinges.rights[k], hinges.lefts[k]))
        above += summed(choose(hinges.places[k] <= x, hinges.rights[k], hinges.lefts[k]))
    return below, above


@jitable
def stretch_around(hinges: Hinges, i: int, x: float) -> tuple[float, float, float]:
    """The nearest hinges or bounds at or below x and at or above it, and the slope between."""
    low, high, slope = hinges.lower[i], hinges.upper[i], 0.0
    for member in range(hinges.starts[i], hinges.starts[i + 1]):
        k = hinges.members[member]
        place = hinges.places[k]
        low = max(low, place) if place <= x else low
        high = min(high, place) if place >= x else high
        slope += hinges.rights[k] if place < x else hinges.lefts[k]
    return low, high, slope

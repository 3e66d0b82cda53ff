"""Seeded starts that fill a box evenly.

A shifted Kronecker sequence or, on many axes, a Latin hypercube (McKay, Beckman and Conover 1979).
"""

from collections.abc import Callable

import numpy as np

from symopt.model.binding import Array

_LEAST_REACH = 10.0
# In more dimensions the first points of a Kronecker sequence crowd along a few lines.
_MOST_KRONECKER_AXES = 6
_MOST_HALVINGS = 40


def search_box(centre: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The bounds, and where one is infinite a side some way from the centre."""
    reach = np.maximum(_LEAST_REACH, 2 * np.abs(centre))
    return (
        np.where(np.isfinite(lower), lower, centre - reach),
        np.where(np.isfinite(upper), upper, centre + reach),
    )


def spread_starts(
    centre: Array, low: Array, high: Array, count: int, seed: int, value: Callable[[Array], float]
) -> Array:
    """The centre, then points of the box. One outside the domain is drawn towards the centre."""
    shares = _unit_points(count - 1, len(centre), np.random.default_rng(seed))
    starts = np.vstack([centre, (1 - shares) * low + shares * high])
    for start in starts[1:]:
        point = start
        for _ in range(_MOST_HALVINGS):
            if np.isfinite(value(point)):
                start[:] = point
                break
            point = point / 2 + centre / 2
    return starts


def _unit_points(count: int, size: int, random: np.random.Generator) -> Array:
    if size > _MOST_KRONECKER_AXES:
        strata = random.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
        return (strata + random.random((count, size))) / max(count, 1)
    # Steps by the powers of the root of r**(size + 1) = r + 1 generalise the golden ratio's.
    ratio = np.abs(np.roots([1, *[0] * (size - 1), -1, -1])).max()
    steps = ratio ** -np.arange(1.0, size + 1)
    points: Array = (random.random(size) + np.outer(np.arange(count), steps)) % 1.0
    return points

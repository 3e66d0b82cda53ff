"""Counterexamples: sought in floating point, and believed only once intervals confirm them."""

from collections.abc import Iterable, Iterator
from itertools import islice, product
from math import inf

import numpy as np

from symopt.analysis.enclosure.ranges import Ranges
from symopt.analysis.enclosure.region import Region
from symopt.analysis.enclosure.sampling import (
    Chord,
    affordable,
    sample_points,
    segments,
    suspect,
    value_at,
)
from symopt.analysis.enclosure.tails import Tails
from symopt.codegen.instance import Instance
from symopt.codegen.interval_guards import Faults, Regularity
from symopt.intervals import arithmetic
from symopt.intervals.rounding import EMPTY, Interval
from symopt.model.binding import Array
from symopt.model.graph import Node
from symopt.runtime import evaluate

_MOST_VARIABLES_FOR_HESSIAN = 200
# Above this many operations, a value is too dear to enclose element by element.
_MOST_OPERATIONS = 10**8


def enclosure_at(instance: Instance, root: Node, x: Array) -> Interval | None:
    """Empty if the root is proved undefined at x, and None if it is not proved defined."""
    if instance.cost > _MOST_OPERATIONS:
        return None
    ranges = Ranges(instance.binding, x, x, most=inf)
    defined = ranges(Faults(Regularity.DEFINED).absent(root))
    return ranges(root) if defined.real > 0 else EMPTY if defined.imag == 0 else None


def _downward_bends(region: Region, root: Node, sign: int) -> Iterator[tuple[Array, Array]]:
    """Segments along the Hessian's lowest eigenvector or, if that is too dear, a likely axis."""
    instance, size = region.instance, len(region.lower)
    if instance.cost > _MOST_OPERATIONS:
        return
    kernel = instance.kernel("hessian_product", root)
    if size > _MOST_VARIABLES_FOR_HESSIAN or instance.cost * size > _MOST_OPERATIONS:
        signs, image = np.random.default_rng(2).choice([-1.0, 1.0], size), np.empty(size)
        for middle, scale in islice(sample_points(region.as_instance), 3):
            evaluate(kernel, middle, signs, image)
            # On average over the signs, this product is the Hessian's diagonal.
            for k in np.argsort(sign * signs * image)[:2]:
                yield middle, np.eye(1, size, k)[0] * scale / 8
        return
    matrix = np.empty((size, size))
    for middle, scale in islice(sample_points(region.as_instance), max(2, 100 // size)):
        for row, unit in zip(matrix, np.eye(size), strict=True):
            evaluate(kernel, middle, unit, row)
        if np.isfinite(matrix).all():
            values, vectors = np.linalg.eigh(sign * matrix)
            for length in (scale, scale / 64) if values[0] < 0 else ():
                yield middle, np.round(vectors[:, 0] * 2**20) / 2**20 * length


def _across(points: Iterable[Array]) -> Iterator[tuple[Array, Array]]:
    for point in points:
        half = np.resize([2.0**-10, 2.0**-9, 3 * 2.0**-10], len(point))
        for shift in (0.0, 0.5, -0.5):
            yield np.round(point * 2**20) / 2**20 + shift * half, half


def chord_below(
    region: Region, root: Node, sign: int, work: float, kinks: Iterable[Array] = ()
) -> Chord | None:
    """A proof that sign*root is not convex. `kinks` are points that deserve a close look."""
    count = min(max(affordable(region.instance, root, work) // 3, 2), 150)
    with np.errstate(all="ignore"):
        for found in (
            islice(segments(region.as_instance), count),
            _across(kinks),
            _downward_bends(region, root, sign),
        ):
            suspects = filter(
                None, (suspect(region.as_instance, root, sign, *segment) for segment in found)
            )
            for chord in islice(suspects, 8):
                if _confirms(region.instance, root, sign, chord):
                    return chord
    return None


def _confirms(instance: Instance, root: Node, sign: int, chord: Chord) -> bool:
    middle = chord.first / 2 + chord.last / 2
    ends = arithmetic.add(arithmetic.point(chord.first), arithmetic.point(chord.last))
    if (ends != 2 * middle * (1 + 1j)).any():
        return False
    a, b, c = (enclosure_at(instance, root, x) for x in (chord.first, middle, chord.last))
    if a is None or b is None or c is None or arithmetic.is_empty(arithmetic.add(a, c)):
        return False
    excess = arithmetic.subtract(arithmetic.add(b, b), arithmetic.add(a, c))
    return bool(arithmetic.is_empty(b) or (excess.real > 0 if sign > 0 else excess.imag < 0))


def undefined_point(region: Region, root: Node, work: float) -> Array | None:
    count = min(max(affordable(region.instance, root, work), 2), 200)
    with np.errstate(all="ignore"):
        points = (x for x, _ in islice(sample_points(region.as_instance), count))
        suspects = (x for x in points if not np.isfinite(value_at(region.instance, root, x)))
        for x in islice(suspects, 8):
            if (value := enclosure_at(region.instance, root, x)) is not None and value != value:
                return x
    return None


def bounded_ray(region: Region, root: Node, work: float) -> tuple[Array, Array] | None:
    """A point and a direction in which the root is proved to stay below some number for ever."""
    instance = region.instance
    if instance.cost > _MOST_OPERATIONS / 100:
        return None
    defined = Faults(Regularity.DEFINED).absent(root)
    starts = [x for x, _ in islice(sample_points(region.as_instance), 3)]
    count = min(max(affordable(instance, root, work) // 100, 4), 100)
    with np.errstate(all="ignore"):
        rays = ((x, d) for x in starts for d in _directions(region))
        for start, direction in islice(rays, count):
            far = direction != 0
            ray = np.where(far, direction, start)
            tails = Tails(instance.binding, ray, ray, far, most=inf)
            if tails.holds(defined) and tails(root).imag < inf:
                return np.where(far, 0.0, start), direction
    return None


def _directions(region: Region) -> Iterator[Array]:
    size = len(region.lower)
    low, high = -1.0 * (region.lower == -inf), 1.0 * (region.upper == inf)
    if size <= 3:
        every = (np.array(signs) for signs in product((0.0, 1.0, -1.0), repeat=size))
        candidates = sorted(every, key=np.count_nonzero)
    else:
        places = dict.fromkeys([0, size - 1, *np.flatnonzero(high - low)[:8]])
        candidates = [sign * np.eye(1, size, k)[0] for k in places for sign in (1.0, -1.0)]
        candidates = [high, low, *candidates]
    return (d for d in candidates if d.any() and (low <= d).all() and (d <= high).all())

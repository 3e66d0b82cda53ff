"""Counterexamples: sought in floating point, and believed only once intervals confirm them."""

from collections.abc import Iterator
from itertools import islice, product
from math import inf
from typing import NamedTuple

import numpy as np

from symopt.analysis.ranges import Ranges
from symopt.analysis.region import Region
from symopt.analysis.tails import Tails
from symopt.codegen.instance import Instance
from symopt.codegen.interval_guards import Faults, Regularity
from symopt.intervals import arithmetic
from symopt.intervals.rounding import EMPTY, Interval
from symopt.model.binding import Array
from symopt.model.evaluation import Evaluation
from symopt.model.graph import Node, walk
from symopt.runtime import evaluate

_SCALES = (1.0, 0.25, 1.0, 4.0, 2.0**-4, 1.0, 32.0, 2.0**-8, 1024.0)
_MOST_VARIABLES_FOR_HESSIAN = 200
# Above this many operations, a value is too dear to enclose element by element.
_MOST_OPERATIONS = 10**8


class Chord(NamedTuple):
    """f at the middle of the two ends lies above the chord, or is undefined."""

    first: Array
    last: Array
    values: tuple[float, float, float]  # at the first end, the middle and the last


def value_at(instance: Instance, root: Node, x: Array) -> float:
    """It serves only to find counterexamples, so no proof comes to depend on the data it reads."""
    binding = instance.binding
    return float(Evaluation(binding.arrays | binding.split(x), binding.lengths)(root))


def enclosure_at(instance: Instance, root: Node, x: Array) -> Interval | None:
    """Empty if the root is proved undefined at x, and None if it is not proved defined."""
    if instance.cost > _MOST_OPERATIONS:
        return None
    ranges = Ranges(instance.binding, x, x, most=inf)
    defined = ranges(Faults(Regularity.DEFINED).absent(root))
    return ranges(root) if defined.real > 0 else EMPTY if defined.imag == 0 else None


def affordable(instance: Instance, root: Node, work: float) -> int:
    """How many values of the root can be had for that work."""
    return int(work / (4 * len(walk([root])) + instance.cost / 300))


def sample_points(region: Region) -> Iterator[tuple[Array, float]]:
    """Points of the region with short digits, without end, each with the scale it was drawn at."""
    random, size = np.random.default_rng(0), len(region.lower)
    with np.errstate(all="ignore"):
        widths = region.upper - region.lower
        bounded = np.isfinite(widths)
        corner, widths = np.where(bounded, region.lower, 0), np.where(bounded, widths, 0)
    centre = np.clip(0.0, region.lower, region.upper)
    yield centre, 1.0
    for round_ in range(2**62):
        scale = _SCALES[round_ % len(_SCALES)]
        step = scale * random.integers(-8, 9, size) / 4
        inward = np.where(
            centre == region.lower, abs(step), np.where(centre == region.upper, -abs(step), step)
        )
        point = np.where(
            bounded, corner + widths * random.integers(0, 17, size) / 16, centre + inward
        )
        yield np.clip(point, region.lower, region.upper), scale


def _segments(region: Region) -> Iterator[tuple[Array, Array]]:
    """Middles and half-lengths."""
    random, size = np.random.default_rng(1), len(region.lower)
    for k, (middle, scale) in enumerate(sample_points(region)):
        half = scale * random.integers(-2, 3, size) / random.choice([2, 4])
        if k % 2 or not half.any():
            half = np.zeros(size)
            half[k // 2 % size] = scale / 8
        yield middle, half


def _downward_bends(region: Region, root: Node, sign: int) -> Iterator[tuple[Array, Array]]:
    """Segments along the Hessian's lowest eigenvector or, if that is too dear, a likely axis."""
    instance, size = region.instance, len(region.lower)
    if instance.cost > _MOST_OPERATIONS:
        return
    kernel = instance.kernel("hessian_product", root)
    if size > _MOST_VARIABLES_FOR_HESSIAN or instance.cost * size > _MOST_OPERATIONS:
        signs, image = np.random.default_rng(2).choice([-1.0, 1.0], size), np.empty(size)
        for middle, scale in islice(sample_points(region), 3):
            evaluate(kernel, middle, signs, image)
            # On average over the signs, this product is the Hessian's diagonal.
            for k in np.argsort(sign * signs * image)[:2]:
                yield middle, np.eye(1, size, k)[0] * scale / 8
        return
    matrix = np.empty((size, size))
    for middle, scale in islice(sample_points(region), max(2, 100 // size)):
        for row, unit in zip(matrix, np.eye(size), strict=True):
            evaluate(kernel, middle, unit, row)
        if np.isfinite(matrix).all():
            values, vectors = np.linalg.eigh(sign * matrix)
            for length in (scale, scale / 64) if values[0] < 0 else ():
                yield middle, np.round(vectors[:, 0] * 2**20) / 2**20 * length


def _fitted(region: Region, middle: Array, half: Array) -> tuple[Array, Array]:
    """The ends of a segment, moved so that it lies in the region."""
    room = region.upper / 2 - region.lower / 2
    half = np.where(room > 0, half, 0.0)
    excess = np.max(np.abs(half) / np.where(room > 0, room, 1.0))
    half = half / 2 ** np.ceil(np.log2(max(excess, 1.0)))
    middle = np.clip(middle, region.lower + abs(half), region.upper - abs(half))
    first, last = (
        np.clip(end, region.lower, region.upper) for end in (middle - half, middle + half)
    )
    return first, last


def _suspect(region: Region, root: Node, sign: int, middle: Array, half: Array) -> Chord | None:
    first, last = _fitted(region, middle, half)
    a, b, c = (value_at(region.instance, root, x) for x in (first, first / 2 + last / 2, last))
    rounding = 1e-11 * (abs(a) + abs(c))
    fails = np.isfinite(a + c) and (not np.isfinite(b) or sign * (b - a / 2 - c / 2) > rounding)
    return Chord(first, last, (a, b, c)) if fails else None


def seems_not_convex(region: Region, root: Node, work: float) -> bool:
    """A quick look, which spares the attempt at a proof."""
    tries = islice(_segments(region), min(max(affordable(region.instance, root, work) // 3, 1), 24))
    with np.errstate(all="ignore"):
        return any(_suspect(region, root, 1, *segment) for segment in tries)


def chord_below(region: Region, root: Node, sign: int, work: float) -> Chord | None:
    """A proof that sign*root is not convex."""
    count = min(max(affordable(region.instance, root, work) // 3, 2), 150)
    with np.errstate(all="ignore"):
        for segments in (islice(_segments(region), count), _downward_bends(region, root, sign)):
            suspects = filter(
                None, (_suspect(region, root, sign, *segment) for segment in segments)
            )
            for chord in islice(suspects, 8):
                if _confirms(region.instance, root, sign, chord):
                    return chord
    return None


def _confirms(instance: Instance, root: Node, sign: int, chord: Chord) -> bool:
    middle = chord.first / 2 + chord.last / 2
    if (
        arithmetic.add(arithmetic.point(chord.first), arithmetic.point(chord.last))
        != 2 * middle * (1 + 1j)
    ).any():
        return False
    a, b, c = (enclosure_at(instance, root, x) for x in (chord.first, middle, chord.last))
    if a is None or b is None or c is None or arithmetic.is_empty(arithmetic.add(a, c)):
        return False
    excess = arithmetic.subtract(arithmetic.add(b, b), arithmetic.add(a, c))
    return bool(arithmetic.is_empty(b) or (excess.real > 0 if sign > 0 else excess.imag < 0))


def undefined_point(region: Region, root: Node, work: float) -> Array | None:
    count = min(max(affordable(region.instance, root, work), 2), 200)
    with np.errstate(all="ignore"):
        points = (x for x, _ in islice(sample_points(region), count))
        for x in islice(
            (x for x in points if not np.isfinite(value_at(region.instance, root, x))), 8
        ):
            if (value := enclosure_at(region.instance, root, x)) is not None and value != value:
                return x
    return None


def bounded_ray(region: Region, root: Node, work: float) -> tuple[Array, Array] | None:
    """A point and a direction in which the root is proved to stay below some number for ever."""
    instance = region.instance
    if instance.cost > _MOST_OPERATIONS / 100:
        return None
    defined = Faults(Regularity.DEFINED).absent(root)
    starts = [x for x, _ in islice(sample_points(region), 3)]
    count = min(max(affordable(instance, root, work) // 100, 4), 100)
    with np.errstate(all="ignore"):
        for start, direction in islice(
            ((x, d) for x in starts for d in _directions(region)), count
        ):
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

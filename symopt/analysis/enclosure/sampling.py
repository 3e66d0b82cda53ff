"""A look at a formula's values in floating point. It finds suspects, and proves nothing."""

from collections.abc import Callable, Iterator
from itertools import count, islice
from random import Random
from typing import Any, NamedTuple

import numpy as np

from symopt.codegen.instance import Instance
from symopt.model.binding import Array
from symopt.model.evaluation import Evaluation
from symopt.model.graph import Node, walk

_SCALES = (1.0, 0.25, 1.0, 4.0, 2.0**-4, 1.0, 32.0, 2.0**-8, 1024.0)
# Of f above a chord: far more than rounding, so that no convex formula is given up on.
_CLEAR_EXCESS = 1e-11


class Chord(NamedTuple):
    """f at the middle of the two ends lies above the chord, or is undefined."""

    first: Array
    last: Array
    values: tuple[float, float, float]  # at the first end, the middle and the last


def value_at(instance: Instance, root: Node, x: Array) -> float:
    """It serves only to find counterexamples, so no proof comes to depend on the data it reads."""
    binding = instance.binding
    return float(Evaluation(binding.arrays | binding.split(x), binding.lengths)(root))


def affordable(instance: Instance, root: Node, work: float) -> int:
    """How many values of the root can be had for that work."""
    return int(work / (4 * len(walk([root])) + instance.cost / 300))


def sample_points(instance: Instance) -> Iterator[tuple[Array, float]]:
    """Endless points with short digits, within the bounds, each with the scale it was drawn at."""
    draw = _drawing(instance.size, 0)
    with np.errstate(all="ignore"):
        widths = instance.upper - instance.lower
        bounded = np.isfinite(widths)
        corner, widths = np.where(bounded, instance.lower, 0), np.where(bounded, widths, 0)
    centre = np.clip(0.0, instance.lower, instance.upper)
    yield centre, 1.0
    for round_ in count():
        scale = _SCALES[round_ % len(_SCALES)]
        step = scale * draw(-8, 8) / 4
        inward = np.where(centre == instance.upper, -abs(step), step)
        inward = np.where(centre == instance.lower, abs(step), inward)
        point = np.where(bounded, corner + widths * draw(0, 16) / 16, centre + inward)
        yield np.clip(point, instance.lower, instance.upper), scale


def segments(instance: Instance) -> Iterator[tuple[Array, Array]]:
    """Middles and half-lengths."""
    draw, size = _drawing(instance.size, 1), instance.size
    for k, (middle, scale) in enumerate(sample_points(instance)):
        half = scale * draw(-2, 2) / (2 if k % 4 else 4)
        if k % 2 or not half.any():
            half = np.zeros(size)
            half[k // 2 % size] = scale / 8
        yield middle, half


def _fitted(instance: Instance, middle: Array, half: Array) -> tuple[Array, Array]:
    """The ends of a segment, moved so that it lies within the bounds."""
    room = instance.upper / 2 - instance.lower / 2
    half = np.where(room > 0, half, 0.0)
    excess = np.max(np.abs(half) / np.where(room > 0, room, 1.0))
    half = half / 2 ** np.ceil(np.log2(max(excess, 1.0)))
    middle = np.clip(middle, instance.lower + abs(half), instance.upper - abs(half))
    first, last = np.clip([middle - half, middle + half], instance.lower, instance.upper)
    return first, last


def suspect(instance: Instance, root: Node, sign: int, middle: Array, half: Array) -> Chord | None:
    first, last = _fitted(instance, middle, half)
    a, b, c = (value_at(instance, root, x) for x in (first, first / 2 + last / 2, last))
    rounding = _CLEAR_EXCESS * (abs(a) + abs(c))
    fails = np.isfinite(a + c) and (not np.isfinite(b) or sign * (b - a / 2 - c / 2) > rounding)
    return Chord(first, last, (a, b, c)) if fails else None


def seems_not_convex(instance: Instance, root: Node, work: float) -> bool:
    """A quick look, which spares the attempt at a proof."""
    tries = islice(segments(instance), min(max(affordable(instance, root, work) // 3, 1), 24))
    with np.errstate(all="ignore"):
        return any(suspect(instance, root, 1, *segment) for segment in tries)


def _drawing(size: int, seed: int) -> Callable[[int, int], Any]:
    """Vectors of whole numbers between two ends. numpy.random would be slow to import."""
    random = Random(seed)
    return lambda low, high: (
        np.frombuffer(random.randbytes(size), np.uint8) % (high - low + 1) + float(low)
    )

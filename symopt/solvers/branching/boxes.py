"""Measures of boxes, and points in them."""

import numpy as np

from symopt.intervals.rounding import Interval, pair
from symopt.runtime import Vector, jitable

# Minimisers are told apart down to this share of a variable's unit.
RESOLUTION = 1e-6
# Floats crowd around 0, so without a limit a box could be halved there a thousand times.
FINEST = 1e-30
# Off the middle, where symmetric formulas have their minimiser: 2^n boxes would share it.
_CUT = 0.4873


def as_box(low: Vector, high: Vector) -> Vector:
    return np.column_stack([low, high]).ravel()


@jitable
def entry(intervals: Vector, i: int) -> Interval:
    return pair(intervals[2 * i], intervals[2 * i + 1])


@jitable
def put(intervals: Vector, i: int, interval: Interval) -> None:
    intervals[2 * i] = interval.real
    intervals[2 * i + 1] = interval.imag


@jitable
def radius(box: Vector, i: int) -> float:
    """Half the width, which cannot overflow."""
    return 0.5 * box[2 * i + 1] - 0.5 * box[2 * i]


@jitable
def between(box: Vector, i: int, share: float) -> float:
    low, high = box[2 * i], box[2 * i + 1]
    return min(max((1.0 - share) * low + share * high, low), high)


@jitable
def unit(region: Vector, i: int, x: float) -> float:
    """The length against which variable i counts as near to x, or far from it."""
    return min(2.0 * radius(region, i), max(1.0, 1e-3 * abs(x)))


@jitable
def is_narrow(box: Vector, region: Vector, i: int, share: float) -> bool:
    return 2.0 * radius(box, i) <= share * unit(region, i, box[2 * i])


@jitable
def all_narrow(box: Vector, region: Vector, share: float) -> bool:
    narrow = True
    for i in range(len(box) // 2):
        narrow = narrow and is_narrow(box, region, i, share)
    return narrow


@jitable
def can_split(box: Vector, region: Vector, i: int, finest: float) -> bool:
    has_room = box[2 * i] < between(box, i, _CUT) < box[2 * i + 1]
    return has_room and not is_narrow(box, region, i, finest)


@jitable
def halves(box: Vector, i: int) -> tuple[Interval, Interval]:
    cut = between(box, i, _CUT)
    return pair(box[2 * i], cut), pair(cut, box[2 * i + 1])


@jitable
def has_shrunk(box: Vector, before: Vector, region: Vector, share: float, finest: float) -> bool:
    """Whether less than this share is left of some side that was wider than `finest`."""
    for i in range(len(box) // 2):
        if radius(box, i) < share * radius(before, i) and not is_narrow(before, region, i, finest):
            return True
    return False


@jitable
def share_of(box: Vector, region: Vector, i: int) -> float:
    return radius(box, i) / radius(region, i) if radius(region, i) > 0.0 else 0.0


@jitable
def extent(box: Vector, region: Vector) -> float:
    """The largest share of the region that the box spans in any variable."""
    largest = 0.0
    for i in range(len(box) // 2):
        largest = max(largest, share_of(box, region, i))
    return largest


@jitable
def holds(box: Vector, x: Vector) -> bool:
    inside = True
    for i in range(len(x)):
        inside = inside and box[2 * i] <= x[i] <= box[2 * i + 1]
    return inside


@jitable
def widen(hull: Vector, box: Vector) -> None:
    for low in range(0, len(box), 2):
        hull[low] = min(hull[low], box[low])
        hull[low + 1] = max(hull[low + 1], box[low + 1])


@jitable
def middle(box: Vector, x: Vector) -> None:
    for i in range(len(x)):
        x[i] = between(box, i, 0.5)


@jitable
def plainest(box: Vector, x: Vector) -> None:
    """The point with the fewest decimals, which is where kinks and edges tend to be typed."""
    for i in range(len(x)):
        x[i] = _shortest_decimal(box[2 * i], box[2 * i + 1])


@jitable
def _shortest_decimal(low: float, high: float) -> float:
    if low <= 0.0 <= high:
        return 0.0
    scale = 1.0
    for _ in range(23):  # the powers of ten that are exact
        rounded = np.rint((0.5 * low + 0.5 * high) * scale) / scale
        if low <= rounded <= high:
            return rounded
        scale *= 10.0
    return low

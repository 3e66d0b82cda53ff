"""Vector operations that allocate nothing natively, and cost one numpy call when interpreted."""

from typing import Any

import numpy as np

from symopt.linalg.elementwise import highest, indices
from symopt.runtime import Vector, accumulate, jitable, running_max, with_numpy_form


@with_numpy_form(lambda source, target: np.copyto(target, source))
def copy(source: Vector, target: Vector) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@with_numpy_form(lambda target, number: target.fill(number))
def fill(target: Vector, number: float) -> None:
    for i in range(len(target)):
        target[i] = number


@with_numpy_form(lambda a, b: np.dot(a, b))
def dot(a: Vector, b: Vector) -> float:
    total = 0.0
    for i in range(len(a)):
        total = accumulate(total, a[i] * b[i])
    return total


@with_numpy_form(lambda a, b: np.dot(np.abs(a), np.abs(b)))
def dot_magnitudes(a: Vector, b: Vector) -> float:
    total = 0.0
    for i in range(len(a)):
        total = accumulate(total, abs(a[i] * b[i]))
    return total


@with_numpy_form(lambda factor, source, target: np.add(target, factor * source, out=target))
def add_scaled(factor: float, source: Vector, target: Vector) -> None:
    """target += factor * source."""
    for i in range(len(source)):
        target[i] += factor * source[i]


@with_numpy_form(lambda a: np.abs(a).max(initial=0.0))
def norm_inf(a: Vector) -> float:
    """The largest magnitude, or NaN if there is one."""
    largest = 0.0
    undefined = False
    for i in range(len(a)):
        largest = running_max(largest, abs(a[i]))
        undefined |= a[i] != a[i]
    return np.nan if undefined else largest


@with_numpy_form(lambda values: int(np.argmax(values)))
def position_of_largest(values: Vector) -> int:
    best = 0
    for j in range(len(values)):
        best = j if values[j] > values[best] else best
    return best


@jitable
def norm(a: Vector) -> float:
    """The Euclidean norm, also where its square would overflow or underflow."""
    square = dot(a, a)
    if 1e-280 < square < 1e280:
        return np.sqrt(square)
    largest = norm_inf(a)
    if not 0.0 < largest < np.inf:
        return largest
    square = 0.0
    for i in range(len(a)):
        square += (a[i] / largest) ** 2
    return largest * np.sqrt(square)


@with_numpy_form(lambda factor, source, target: np.multiply(factor, source, out=target))
def copy_scaled(factor: float, source: Vector, target: Vector) -> None:
    """target = factor * source."""
    for i in range(len(source)):
        target[i] = factor * source[i]


@with_numpy_form(lambda a, b, target: np.subtract(a, b, out=target))
def subtract(a: Vector, b: Vector, target: Vector) -> None:
    for i in range(len(a)):
        target[i] = a[i] - b[i]


@with_numpy_form(lambda a, b, target: np.multiply(a, b, out=target))
def multiply(a: Vector, b: Vector, target: Vector) -> None:
    for i in range(len(a)):
        target[i] = a[i] * b[i]


@with_numpy_form(lambda a, b, target: np.copyto(target, np.where(b != 0.0, a / b, 0.0)))
def divide(a: Vector, b: Vector, target: Vector) -> None:
    """target = a / b, and 0 where b is 0."""
    for i in range(len(a)):
        target[i] = a[i] / b[i] if b[i] != 0.0 else 0.0


@with_numpy_form(lambda target, mask: np.copyto(target, 0.0, where=mask == 0.0))
def keep_where(target: Vector, mask: Vector) -> None:
    """Zero the entries, infinite ones included, where the mask is 0."""
    for i in range(len(target)):
        target[i] = target[i] if mask[i] != 0.0 else 0.0


@with_numpy_form(lambda target, source: np.fmax(target, np.abs(source), out=target))
def raise_to_magnitude(target: Vector, source: Vector) -> None:
    """target = max(target, |source|)."""
    for i in range(len(target)):
        target[i] = abs(source[i]) if abs(source[i]) > target[i] else target[i]


@jitable
def _scattered(index: Any, seed: int) -> Any:
    turn = (index + 37.7 * seed + 1.3) ** 2 * 0.6180339887498949
    centred = turn - np.floor(turn) - 0.5
    return 1.5 * centred + np.copysign(0.25, centred)


@with_numpy_form(lambda target, seed: np.copyto(target, _scattered(np.arange(len(target)), seed)))
def scatter(target: Vector, seed: int) -> None:
    """Fill with repeatable numbers of either sign, from 1/4 to 1 in size, with no symmetry."""
    for i in range(len(target)):
        target[i] = _scattered(i, seed)


@jitable
def distance(a: Vector, b: Vector) -> float:
    largest = 0.0
    for i in indices(len(a)):
        largest = highest(largest, abs(a[i] - b[i]))
    return largest

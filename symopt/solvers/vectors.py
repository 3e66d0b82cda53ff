"""Vector operations that allocate nothing natively, and cost one numpy call when interpreted."""

import numpy as np

from symopt.runtime import Vector, accumulate, with_numpy_form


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
        largest = max(largest, abs(a[i]))
        undefined |= a[i] != a[i]
    return np.nan if undefined else largest

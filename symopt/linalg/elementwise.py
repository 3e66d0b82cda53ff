"""Elementwise loops that are written once and cost the interpreter only a few calls of numpy.

In `for i in lanes(n)`, i is each index in turn in native code, and one slice of them all in the
interpreter. The body must branch and reduce only through the functions below.
"""

from typing import Any

import numpy as np

from symopt.runtime import Vector, jitable, with_numpy_form


@with_numpy_form(lambda first, end: (slice(first, end),))
def lanes_between(first: int, end: int) -> Any:
    return range(first, end)


@jitable
def lanes(count: int) -> Any:
    return lanes_between(0, count)


@with_numpy_form(lambda condition, a, b: np.where(condition, a, b))
def choose(condition: Any, a: Any, b: Any) -> Any:
    return a if condition else b


@with_numpy_form(lambda a, b: np.where(a > b, a, b))
def larger(a: Any, b: Any) -> Any:
    """b, if either is NaN."""
    return a if a > b else b


@with_numpy_form(lambda a, b: np.where(a < b, a, b))
def smaller(a: Any, b: Any) -> Any:
    """b, if either is NaN."""
    return a if a < b else b


@jitable
def clipped(value: Any, low: Any, high: Any) -> Any:
    return smaller(high, larger(low, value))


@jitable
def finite_or_zero(value: Any) -> Any:
    return choose(abs(value) < np.inf, value, 0.0)


@with_numpy_form(lambda values: values.sum())
def summed(values: Any) -> Any:
    return values


@with_numpy_form(lambda values: values.max(initial=-np.inf))
def greatest(values: Any) -> Any:
    return values


@with_numpy_form(lambda totals, places, values: np.add.at(totals, places, values))
def add_at(totals: Vector, places: Any, values: Any) -> None:
    totals[places] += values


@with_numpy_form(lambda tops, places, values: np.maximum.at(tops, places, values))
def raise_at(tops: Vector, places: Any, values: Any) -> None:
    tops[places] = max(tops[places], values)

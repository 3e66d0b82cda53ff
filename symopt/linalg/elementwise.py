"""Elementwise loops that are written once and cost the interpreter only a few calls of numpy.

In `for i in indices(n)`, i is each index in turn in native code, and one slice of them all in the
interpreter. The body must branch and reduce only through the functions below. Within such a loop
over all rows of a matrix, `row_entries` does the same for the entries. No row may be empty.
"""

from typing import Any

import numpy as np

from symopt.runtime import Indices, Vector, jitable, running_max, with_numpy_form


@with_numpy_form(lambda first, end: (slice(first, end),))
def indices_between(first: int, end: int) -> Any:
    return range(first, end)


@jitable
def indices(count: int) -> Any:
    return indices_between(0, count)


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


@with_numpy_form(lambda value, low, high: np.fmin(np.fmax(value, low), high))
def bounded(value: Any, low: Any, high: Any) -> Any:
    """As `clipped`, but NaN becomes `low`, which lets the interpreter go several times faster."""
    return smaller(larger(value, low), high)


@with_numpy_form(lambda target, i, condition: np.copyto(target[i], 0.0, where=condition))
def zero_if(target: Vector, i: Any, condition: Any) -> None:
    target[i] = 0.0 if condition else target[i]


@jitable
def finite_or_zero(value: Any) -> Any:
    return choose(abs(value) < np.inf, value, 0.0)


@with_numpy_form(lambda values: values.sum())
def summed(values: Any) -> Any:
    return values


@with_numpy_form(lambda a, b: np.dot(a, b))
def summed_product(a: Any, b: Any) -> Any:
    return a * b


@with_numpy_form(lambda conditions: bool(conditions.any()))
def anywhere(conditions: Any) -> Any:
    return conditions


@with_numpy_form(lambda top, values: np.fmax.reduce(values, axis=None, initial=top))
def highest(top: float, values: Any) -> float:
    """The greatest of `top` and those values that are not NaN."""
    return running_max(top, values)


@jitable
def lowest(bottom: float, values: Any) -> Any:
    return -highest(-bottom, -values)


@with_numpy_form(lambda totals, places, values: np.add.at(totals, places, values))
def add_at(totals: Vector, places: Any, values: Any) -> None:
    totals[places] += values


@with_numpy_form(lambda tops, places, values: np.maximum.at(tops, places, values))
def raise_at(tops: Vector, places: Any, values: Any) -> None:
    tops[places] = max(tops[places], values)


@with_numpy_form(lambda starts, i: (slice(None),))
def row_entries(starts: Indices, i: Any) -> Any:
    return range(starts[i], starts[i + 1])


@with_numpy_form(lambda values, starts: np.repeat(values, np.diff(starts)))
def of_row(values: Any, starts: Indices) -> Any:
    return values


@with_numpy_form(lambda values, starts: np.add.reduceat(values, starts[:-1]))
def row_summed(values: Any, starts: Indices) -> Any:
    return values


@with_numpy_form(lambda values, starts: np.maximum.reduceat(values, starts[:-1]))
def row_greatest(values: Any, starts: Indices) -> Any:
    return values

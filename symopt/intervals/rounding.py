"""The steps on floats that interval arithmetic is made of."""

from array import array
from math import inf, nan
from sys import float_info
from typing import Any

import numpy as np

from symopt.floats import EPSILON
from symopt.runtime.jit import jitable, with_numpy_form

Interval = Any  # a complex number, or an array of them
Floats = Any

TINY, LARGEST = float_info.min, float_info.max
# No maths library rounds correctly. glibc and numpy's vector routines promise 4 ulps or better.
LIBRARY_ULPS = 8.0

EMPTY, ENTIRE, MAYBE = complex(nan, nan), complex(-inf, inf), complex(0.0, 1.0)

_ARRAY = np.ndarray


def _choose(condition: Any, a: Any, b: Any) -> Any:
    return np.where(condition, a, b) if type(condition) is _ARRAY else a if condition else b


def _pair(low: Floats, high: Floats) -> Interval:
    if type(low) is not _ARRAY and type(high) is not _ARRAY:
        return complex(low, high)
    both = np.empty(np.broadcast_shapes(np.shape(low), np.shape(high)), complex)
    both.real, both.imag = low, high
    return both


def _least(a: Floats, b: Floats) -> Floats:
    if type(a) is _ARRAY or type(b) is _ARRAY:
        return np.minimum(a, b)
    return a if a < b or a != a else b


def _greatest(a: Floats, b: Floats) -> Floats:
    if type(a) is _ARRAY or type(b) is _ARRAY:
        return np.maximum(a, b)
    return a if a > b or a != a else b


def _lesser(a: Floats, b: Floats) -> Floats:
    return np.fmin(a, b) if type(a) is _ARRAY else a if a < b or b != b else b


def _greater(a: Floats, b: Floats) -> Floats:
    return np.fmax(a, b) if type(a) is _ARRAY else a if a > b or b != b else b


def _is_short(u: Interval) -> Any:
    if type(u) is _ARRAY:
        return u.astype(np.complex64) == u
    return array("f", (u.real, u.imag)).tolist() == [u.real, u.imag]


@with_numpy_form(_choose)
def choose(condition: Any, a: Any, b: Any) -> Any:
    return a if condition else b


@with_numpy_form(_pair)
def pair(low: Floats, high: Floats) -> Interval:
    return complex(low, high)


@with_numpy_form(_least)
def least(a: Floats, b: Floats) -> Floats:
    """NaN wins."""
    return a if (a < b) | (a != a) else b


@with_numpy_form(_greatest)
def greatest(a: Floats, b: Floats) -> Floats:
    """NaN wins."""
    return a if (a > b) | (a != a) else b


@with_numpy_form(_lesser)
def lesser(a: Floats, b: Floats) -> Floats:
    """NaN loses. Both are arrays, or neither is."""
    return a if (a < b) | (b != b) else b


@with_numpy_form(_greater)
def greater(a: Floats, b: Floats) -> Floats:
    """NaN loses. Both are arrays, or neither is."""
    return a if (a > b) | (b != b) else b


@with_numpy_form(lambda c: c.any() if type(c) is _ARRAY else c)
def anywhere(condition: Any) -> Any:
    return condition


@jitable
def outward(low: Floats, high: Floats, ulps: Floats) -> Interval:
    """Each end moved out by that many ulps. 0 stays; no other end may be nearer 0 than TINY."""
    smaller, larger = 1.0 - ulps * EPSILON, 1.0 + ulps * EPSILON
    return pair(
        least(low, LARGEST) * choose(low > TINY, smaller, choose(low > 0.0, 0.0, larger)),
        greatest(high, -LARGEST) * choose(high < -TINY, smaller, choose(high < 0.0, 0.0, larger)),
    )


@jitable
def product(a: Floats, b: Floats) -> Floats:
    """a*b, which is 0 just when a factor is, even beside inf."""
    plain = a * b
    sure = choose(abs(plain) < TINY, choose((a > 0.0) == (b > 0.0), TINY, -TINY), plain)
    return choose((a == 0.0) | (b == 0.0), 0.0, sure)


@with_numpy_form(_is_short)
def is_short(u: Interval) -> Any:
    """Whether both ends fit into single precision, so that products of them are exact."""
    return (np.float32(u.real) == u.real) & (np.float32(u.imag) == u.imag)


@jitable
def sum_below(a: Floats, b: Floats) -> Floats:
    """a + b, rounded down. Knuth's two-sum finds the error, so an exact sum stays exact."""
    total = a + b
    part = total - a
    error = (a - (total - part)) + (b - part)
    capped = least(total, LARGEST)
    return choose(error >= 0.0, total, capped - abs(capped) * EPSILON)


def sum_above(a: Floats, b: Floats) -> Floats:
    return -sum_below(-a, -b)

"""Sums, products, powers, extremes and conditions of intervals."""

from math import inf
from typing import Any

import numpy as np

from symopt.floats import EPSILON
from symopt.intervals.rounding import (
    EMPTY,
    ENTIRE,
    LARGEST,
    TINY,
    Floats,
    Interval,
    choose,
    greater,
    greatest,
    is_short,
    least,
    lesser,
    outward,
    pair,
    product,
    sum_below,
)
from symopt.runtime.jit import jitable

_LARGEST_EXACT_INTEGER = 2.0**53


@jitable
def point(number: Floats) -> Interval:
    return pair(least(number, LARGEST), greatest(number, -LARGEST))


@jitable
def is_empty(u: Interval) -> Any:
    return u.real != u.real


@jitable
def holds_zero(u: Interval) -> Any:
    return (u.real <= 0.0) & (u.imag >= 0.0)


@jitable
def magnitude(u: Interval) -> Floats:
    return greatest(-u.real, u.imag)


@jitable
def hull(u: Interval, v: Interval) -> Interval:
    both = pair(least(u.real, v.real), greatest(u.imag, v.imag))
    return choose(is_empty(u), v, choose(is_empty(v), u, both))


@jitable
def clip(u: Interval, low: Floats, high: Floats) -> Interval:
    """The part of u from low to high."""
    first, last = greatest(u.real, low), least(u.imag, high)
    return choose(first <= last, pair(first, last), EMPTY)


@jitable
def negative(u: Interval) -> Interval:
    return pair(-u.imag, -u.real)


@jitable
def absolute(u: Interval) -> Interval:
    return pair(abs(greatest(greatest(u.real, -u.imag), 0.0)), abs(magnitude(u)))


@jitable
def add(u: Interval, v: Interval) -> Interval:
    return pair(sum_below(u.real, v.real), -sum_below(-u.imag, -v.imag))


@jitable
def subtract(u: Interval, v: Interval) -> Interval:
    return add(u, negative(v))


@jitable
def multiply(u: Interval, v: Interval) -> Interval:
    a, b, c, d = u.real * v.real, u.real * v.imag, u.imag * v.real, u.imag * v.imag
    # 0*inf is NaN, and is passed over: the factor's other end then gives the 0.
    low, high = lesser(lesser(a, b), lesser(c, d)), greater(greater(a, b), greater(c, d))
    slack = choose(is_short(u) & is_short(v), 0.0, EPSILON)
    low = least(low, LARGEST) * (1.0 - choose(low > 0.0, slack, -slack))
    high = greatest(high, -LARGEST) * (1.0 + choose(high > 0.0, slack, -slack))
    # Where an end has underflowed, the factors still tell its sign.
    u_down, u_up, v_down, v_up = u.real < 0.0, u.imag > 0.0, v.real < 0.0, v.imag > 0.0
    low = choose(abs(low) > TINY, low, -2 * TINY * ((u_down & v_up) | (u_up & v_down)))
    high = choose(abs(high) > TINY, high, 2 * TINY * ((u_down & v_down) | (u_up & v_up)))
    return choose(is_empty(u) | is_empty(v), EMPTY, pair(low, high))


@jitable
def _quotient_below(a: Floats, b: Floats) -> Floats:
    """a/b rounded down, for b from 0 to inf."""
    plain = np.divide(a, b)
    vanishes = (a == 0.0) | ((b == inf) & (a > -inf))
    sure = choose(abs(plain) < TINY, choose(a > 0.0, TINY, -TINY), plain)
    exact = is_short(pair(sure, b)) & (sure * b == a)
    return choose(vanishes, 0.0, outward(sure, sure, choose(exact, 0.0, 1.0)).real)


@jitable
def divide(u: Interval, v: Interval) -> Interval:
    top = choose(v.real < 0.0, negative(u), u)
    bottom = absolute(v)
    low = _quotient_below(top.real, choose(top.real < 0.0, bottom.real, bottom.imag))
    high = -_quotient_below(-top.imag, choose(top.imag > 0.0, bottom.real, bottom.imag))
    either_sign = ((v.real < 0.0) & (v.imag > 0.0)) | (bottom.imag == 0.0)
    return choose(is_empty(u) | is_empty(v), EMPTY, choose(either_sign, ENTIRE, pair(low, high)))


@jitable
def _raised(base: Floats, exponent: int) -> Interval:
    total, square, left = 1.0 + 0.0 * choose(base == base, 0.0, base), base, exponent
    while left:
        if left & 1:
            total = product(total, square)
        square, left = product(square, square), left >> 1
    whole = (base % 1.0 == 0.0) & (abs(total) < _LARGEST_EXACT_INTEGER)
    exact = whole | (exponent < 2) | ((exponent == 2) & is_short(pair(base, 0.0)))
    return outward(total, total, choose(exact, 0.0, float(exponent)))


@jitable
def integer_power(u: Interval, exponent: int) -> Interval:
    base = u if exponent & 1 else absolute(u)
    size = abs(exponent)
    raised = pair(_raised(base.real, size).real, _raised(base.imag, size).imag)
    return raised if exponent >= 0 else divide(complex(1.0, 1.0), raised)


@jitable
def maximum(u: Interval, v: Interval) -> Interval:
    return pair(greatest(u.real, v.real), greatest(u.imag, v.imag))


@jitable
def minimum(u: Interval, v: Interval) -> Interval:
    return pair(least(u.real, v.real), least(u.imag, v.imag))


@jitable
def _truth(always: Any, sometimes: Any) -> Interval:
    return pair(choose(always, 1.0, 0.0), choose(sometimes, 1.0, 0.0))


@jitable
def less(u: Interval, v: Interval) -> Interval:
    return _truth(u.imag < v.real, u.real < v.imag)


@jitable
def less_or_equal(u: Interval, v: Interval) -> Interval:
    return _truth(u.imag <= v.real, u.real <= v.imag)


@jitable
def equal(u: Interval, v: Interval) -> Interval:
    return minimum(less_or_equal(u, v), less_or_equal(v, u))


@jitable
def opposite(condition: Interval) -> Interval:
    return pair(1.0 - condition.imag, 1.0 - condition.real)


@jitable
def unequal(u: Interval, v: Interval) -> Interval:
    return opposite(equal(u, v))


@jitable
def select(condition: Interval, u: Interval, v: Interval) -> Interval:
    return choose(condition.real > 0.0, u, choose(condition.imag > 0.0, hull(u, v), v))

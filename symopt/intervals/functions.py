"""Functions of intervals. An argument is cut to the function's domain, and may come out empty."""

from collections.abc import Callable
from math import inf, pi
from typing import Any

import numpy as np

from symopt.floats import EPSILON
from symopt.intervals.arithmetic import (
    absolute,
    clip,
    holds_zero,
    hull,
    is_empty,
    minimum,
    multiply,
    negative,
    point,
    subtract,
)
from symopt.intervals.rounding import (
    EMPTY,
    ENTIRE,
    LIBRARY_ULPS,
    MAYBE,
    TINY,
    Floats,
    Interval,
    anywhere,
    choose,
    greatest,
    least,
    outward,
    pair,
)
from symopt.runtime.jit import jitable

ZERO = complex(0.0, 0.0)
_ABOVE_PI = pi * (1.0 + EPSILON)


@jitable
def around(argument: Floats, value: Floats, ulps: float, floor: float) -> Interval:
    """What a library's value may stand for. Its error is relative, or else below `floor`."""
    wide = outward(value - floor, value + floor, ulps)
    # Such as exp(0) and log(1), which every library has right, and on which signs depend.
    exact = ((argument == 0.0) | (argument == 1.0)) & ((value == 0.0) | (value == 1.0))
    return choose(exact, pair(value, value), choose(value == value, wide, ENTIRE))


def one_turn(
    function: Callable[[Floats], Floats],
    lowest_at: float,
    domain: tuple[float, float],
    image: tuple[float, float],
    ulps: float,
    floor: float,
) -> Callable[[Interval], Interval]:
    """The rule for a function that falls up to `lowest_at`, which may be infinite, then rises."""
    first, last = map(float, domain)
    bottom, top = (end * (1.0 if end % 1 == 0 else 1.0 + EPSILON) for end in image)
    rises, falls, floor = lowest_at == -inf, lowest_at == inf, max(floor, 2 * TINY)

    def rule(u: Interval) -> Interval:
        inside = clip(u, first, last)
        left = around(inside.real, function(inside.real), ulps, floor)
        right = around(inside.imag, function(inside.imag), ulps, floor)
        if rises:
            low, high = left.real, right.imag
        elif falls:
            low, high = right.real, left.imag
        else:
            turn = least(greatest(inside.real, lowest_at), inside.imag)
            low = around(turn, function(turn), ulps, floor).real
            high = greatest(left.imag, right.imag)
        return choose(is_empty(inside), EMPTY, pair(greatest(low, bottom), least(high, top)))

    return rule


@jitable
def _library(argument: Floats, value: Floats) -> Interval:
    return around(argument, value, LIBRARY_ULPS, 2 * TINY)


@jitable
def _meets(u: Interval, phase: float, period: float) -> Any:
    """Whether u may hold phase + k*period for a whole k."""
    first, last = (u.real - phase) / period, (u.imag - phase) / period
    slack = 8 * EPSILON * (1.0 + greatest(abs(first), abs(last)))
    return (np.floor(last + slack) >= first - slack) | (slack == inf)


@jitable
def _wave(u: Interval, left: Floats, right: Floats, crest: float) -> Interval:
    ends = hull(_library(u.real, left), _library(u.imag, right))
    wide = u.real < u.imag
    low = choose(wide & _meets(u, crest + pi, 2 * pi), -1.0, greatest(ends.real, -1.0))
    high = choose(wide & _meets(u, crest, 2 * pi), 1.0, least(ends.imag, 1.0))
    return choose(is_empty(u), EMPTY, pair(low, high))


@jitable
def sin(u: Interval) -> Interval:
    return _wave(u, np.sin(u.real), np.sin(u.imag), pi / 2)


@jitable
def cos(u: Interval) -> Interval:
    return _wave(u, np.cos(u.real), np.cos(u.imag), 0.0)


@jitable
def tan(u: Interval) -> Interval:
    ends = pair(_library(u.real, np.tan(u.real)).real, _library(u.imag, np.tan(u.imag)).imag)
    pole = (u.real < u.imag) & _meets(u, pi / 2, pi)
    return choose(is_empty(u), EMPTY, choose(pole, ENTIRE, ends))


@jitable
def _angle(y: Floats, x: Floats) -> Interval:
    # Only an angle of 0 from y = 0 is exact.
    return _library(choose(y == 0.0, 0.0, inf), np.arctan2(y + 0.0, x + 0.0))


@jitable
def atan2(u: Interval, v: Interval) -> Interval:
    corners = hull(
        hull(_angle(u.real, v.real), _angle(u.real, v.imag)),
        hull(_angle(u.imag, v.real), _angle(u.imag, v.imag)),
    )
    # On the cut the sign of a zero decides between pi and -pi, and intervals do not know it.
    cut = holds_zero(u) & (v.real <= 0.0)
    angles = choose(cut, complex(-_ABOVE_PI, _ABOVE_PI), corners)
    return choose(is_empty(u) | is_empty(v), EMPTY, angles)


@jitable
def _corner_powers(u: Interval, v: Interval) -> Interval:
    """u**v for u >= 0. Its logarithm is linear in v and in log(u), so corners bound it."""
    a, b = abs(u.real), abs(u.imag)
    corners = hull(
        hull(_library(a, np.power(a, v.real)), _library(a, np.power(a, v.imag))),
        hull(_library(b, np.power(b, v.real)), _library(b, np.power(b, v.imag))),
    )
    return choose(is_empty(u) | is_empty(v), EMPTY, clip(corners, 0.0, inf))


@jitable
def power(u: Interval, v: Interval) -> Interval:
    values = _corner_powers(clip(u, 0.0, inf), v)
    signed = (u.real < 0.0) & (np.floor(v.imag) >= v.real)
    if anywhere(signed):
        sizes = _corner_powers(clip(negative(u), 0.0, inf), v)
        by_parity = choose(v.real % 2.0 == 0.0, sizes, negative(sizes))
        mirrored = choose(v.real == v.imag, by_parity, hull(sizes, negative(sizes)))
        values = choose(signed, hull(values, mirrored), values)
    # In floating point, u**0 and 1**v are 1 even where u or v is undefined.
    is_one = holds_zero(v) | ((u.real <= 1.0) & (u.imag >= 1.0))
    return choose(is_one, hull(values, complex(1.0, 1.0)), values)


@jitable
def hypot(u: Interval, v: Interval) -> Interval:
    a, b = absolute(u), absolute(v)
    low, high = np.hypot(a.real, b.real), np.hypot(a.imag, b.imag)
    lengths = outward(low, high + 2 * TINY, LIBRARY_ULPS)
    return choose(is_empty(u) | is_empty(v), EMPTY, lengths)


@jitable
def _log_of_exps(a: Floats, b: Floats) -> Interval:
    top = greatest(a, b)
    value = top + choose(abs(top) == inf, 0.0, np.log1p(np.exp(-abs(a - b))))
    return around(inf, value, LIBRARY_ULPS, LIBRARY_ULPS * EPSILON)


@jitable
def logaddexp(u: Interval, v: Interval) -> Interval:
    ends = pair(_log_of_exps(u.real, v.real).real, _log_of_exps(u.imag, v.imag).imag)
    return choose(is_empty(u) | is_empty(v), EMPTY, ends)


@jitable
def xlogy(u: Interval, v: Interval) -> Interval:
    inside = clip(v, 0.0, inf)
    low, high = _library(v.real, np.log(inside.real)), _library(v.imag, np.log(inside.imag))
    values = choose(is_empty(inside), EMPTY, multiply(u, pair(low.real, high.imag)))
    return choose(holds_zero(u) & (v.real == v.real), hull(values, ZERO), values)


@jitable
def _huber_at(size: Interval, width: Interval) -> Interval:
    inner = minimum(size, width)
    return multiply(inner, subtract(size, multiply(inner, complex(0.5, 0.5))))


@jitable
def huber(u: Interval, v: Interval) -> Interval:
    """It grows with both |u| and v."""
    size, width = absolute(u), clip(v, 0.0, inf)
    low = _huber_at(point(size.real), point(width.real)).real
    return pair(greatest(low, 0.0), _huber_at(point(size.imag), point(width.imag)).imag)


@jitable
def floor(u: Interval) -> Interval:
    return pair(np.floor(u.real), np.floor(u.imag))


@jitable
def sign(u: Interval) -> Interval:
    """The slopes of abs: all from -1 to 1 where u may be 0."""
    slopes = pair(choose(u.real > 0.0, 1.0, -1.0), choose(u.imag < 0.0, -1.0, 1.0))
    return choose(is_empty(u), EMPTY, slopes)


@jitable
def chain(u: Interval, v: Interval) -> Interval:
    values = multiply(u, v)
    return choose(is_empty(values) & (holds_zero(u) | holds_zero(v)), ZERO, values)


@jitable
def tie(u: Interval, v: Interval) -> Interval:
    return choose((u.real <= v.imag) & (v.real <= u.imag), MAYBE, ZERO)


@jitable
def share(u: Interval, v: Interval) -> Interval:
    """Some branch attains the extreme, so if only one can, all the weight is on it."""
    return choose(u.imag == 0.0, ZERO, choose(v.imag <= 1.0, complex(1.0, 1.0), MAYBE))

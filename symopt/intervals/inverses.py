"""Operations undone: where an operand must lie, if the result is to lie in a given interval."""

from math import inf

import numpy as np

from symopt.intervals.arithmetic import clip, divide, holds_zero, hull, is_empty, negative
from symopt.intervals.rounding import (
    EMPTY,
    ENTIRE,
    LARGEST,
    Floats,
    Interval,
    choose,
    outward,
    pair,
    sum_below,
)
from symopt.runtime.jit import jitable

# Rounding 1/n changes a root by up to its logarithm, at most 745/n, in half ulps.
_ROOT_ULPS = 256.0


@jitable
def meet(u: Interval, v: Interval) -> Interval:
    return clip(u, v.real, v.imag)


@jitable
def beside_gap(product: Interval, other: Interval, known: Interval) -> Interval:
    """As `factor`, where `other` holds 0 and the product does not."""
    below = meet(divide(product, complex(other.real, 0.0)), known)
    above = meet(divide(product, complex(0.0, other.imag)), known)
    return below if other.imag == 0.0 else above if other.real == 0.0 else hull(below, above)


@jitable
def factor(product: Interval, other: Interval, known: Interval) -> Interval:
    """The part of `known` that some number of `other` multiplies into `product`."""
    if not holds_zero(other):
        return meet(divide(product, other), known)
    return known if holds_zero(product) else beside_gap(product, other, known)


@jitable
def mirrored(sizes: Interval, known: Interval) -> Interval:
    """The part of `known` whose absolute values are in `sizes`."""
    positive = clip(sizes, 0.0, inf)
    return hull(meet(positive, known), meet(negative(positive), known))


@jitable
def _signed_root(number: Floats, exponent: int) -> Interval:
    size = np.sqrt(abs(number)) if exponent == 2 else np.power(abs(number), 1.0 / exponent)
    value = np.copysign(size, number)
    return outward(value, value, 1.0 if exponent == 2 else _ROOT_ULPS)


@jitable
def root(powers: Interval, known: Interval, exponent: int) -> Interval:
    """The part of `known` whose powers are in `powers`, for an exponent of at least 2."""
    inside = powers if exponent & 1 else clip(powers, 0.0, inf)
    if is_empty(inside):
        return EMPTY
    roots = pair(_signed_root(inside.real, exponent).real, _signed_root(inside.imag, exponent).imag)
    return meet(roots, known) if exponent & 1 else mirrored(roots, known)


@jitable
def others(total: Interval, term: Interval) -> Interval:
    """The sum of the other terms, where `total` was added up from this very term and them."""
    low, high = sum_below(total.real, -term.real), -sum_below(-total.imag, term.imag)
    return pair(choose(total.real > -inf, low, -inf), choose(total.imag < inf, high, inf))


@jitable
def given(demand: Interval, consequence: Interval) -> Interval:
    """Of a value on which nothing is demanded, not even the domain may be inferred."""
    return choose((demand.real == -inf) & (demand.imag == inf), ENTIRE, consequence)


@jitable
def folded(u: Interval) -> Interval:
    """With the upper end negated, so that `maximum` intersects."""
    return pair(u.real, -u.imag)


@jitable
def unfolded(u: Interval) -> Interval:
    """A maximum of no intervals has -LARGEST for its second end."""
    return clip(pair(u.real, choose(u.imag <= -LARGEST, inf, -u.imag)), -inf, inf)

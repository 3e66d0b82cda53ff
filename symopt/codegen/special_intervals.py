"""Interval rules for special functions that turn often, by the mean value theorem.

Both are Fourier integrals, so their derivatives of every order have plain bounds.
"""

from math import inf, pi

import numpy as np

from symopt.intervals.arithmetic import absolute, clip, is_empty, point
from symopt.intervals.rounding import (
    EMPTY,
    ENTIRE,
    TINY,
    Floats,
    Interval,
    choose,
    greatest,
    least,
    pair,
    product,
)
from symopt.model import special
from symopt.runtime.jit import jitable

# Far above the error of a computed value, as a share of the bound on its size, and that of a bound.
_ERROR = 1e-12
_ORDER_ZERO = complex(0.0, 0.0)
# The integral of t**k*exp(-t*t/2) over positive t is below this times k!.
_GAUSSIAN_MOMENT = 1.26


@jitable
def _centred(u: Interval) -> tuple[Floats, Floats]:
    middle = 0.5 * u.real + 0.5 * u.imag
    return middle, greatest(middle - u.real, u.imag - middle)


@jitable
def _within(value: Floats, change: Floats, size: Floats) -> Interval:
    """What lies within `change` of a computed value, and is no larger than `size`."""
    bound = size * (1.0 + _ERROR) + TINY
    reach = change * (1.0 + _ERROR) + _ERROR * size + TINY
    near = choose(abs(value) + reach < inf, pair(value - reach, value + reach), ENTIRE)
    return pair(greatest(near.real, -bound), least(near.imag, bound))


@jitable
def _sinc_bound(u: Interval, order: float) -> Floats:
    """sinc(u) is the integral of cos(pi*u*t) from 0 to 1; for the decay, integrate by parts."""
    decay = np.divide((2.0 if order else 1.0) / pi, absolute(u).real)
    return np.power(pi, order) * least(1.0 / (order + 1.0), decay)


@jitable
def sinc_derivative(u: Interval, v: Interval) -> Interval:
    order = v.real
    middle, radius = _centred(u)
    slope = abs(special.sinc_derivative(middle, order + 1.0)) + _ERROR * _sinc_bound(u, order + 1.0)
    change = radius * (slope + 0.5 * radius * _sinc_bound(u, order + 2.0))
    values = _within(special.sinc_derivative(middle, order), change, _sinc_bound(u, order))
    return choose(is_empty(u), EMPTY, values)


@jitable
def sinc(u: Interval) -> Interval:
    # Its least value is -0.217233...
    return clip(sinc_derivative(u, _ORDER_ZERO), -0.21724, 1.0)


@jitable
def _voigt_bound(width: Floats, order: float) -> Floats:
    """The profile is the integral of cos(u*t)*exp(-(v*t)**2/2 - w*t)/pi over positive t."""
    bound = np.divide(1.0 / pi, width)
    for k in range(1, int(order) + 1):
        bound = np.divide(k * bound, width) + TINY
    return bound


@jitable
def voigt_derivative(u: Interval, v: Interval, w: Interval, m: Interval, n: Interval) -> Interval:
    sigma, gamma, order = clip(v, 0.0, inf), clip(w, 0.0, inf), m.real + n.real
    width = abs(greatest(sigma.real / _GAUSSIAN_MOMENT, gamma.real))
    x, x_radius = _centred(u)
    s, s_radius = _centred(sigma)
    g, g_radius = _centred(gamma)
    change = product(x_radius + g_radius, _voigt_bound(width, order + 1.0))
    change = change + product(product(s_radius, sigma.imag), _voigt_bound(width, order + 2.0))
    value = special.voigt_derivative(x, s, g, m.real, n.real)
    values = _within(value, change, _voigt_bound(width, order))
    return choose(is_empty(u) | is_empty(sigma) | is_empty(gamma), EMPTY, values)


@jitable
def voigt_profile(u: Interval, v: Interval, w: Interval) -> Interval:
    """It falls as |u| grows."""
    distance = absolute(u)
    far = voigt_derivative(point(distance.imag), v, w, _ORDER_ZERO, _ORDER_ZERO)
    near = voigt_derivative(point(distance.real), v, w, _ORDER_ZERO, _ORDER_ZERO)
    return pair(greatest(far.real, 0.0), near.imag)

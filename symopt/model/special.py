"""Functions that neither numpy nor the C library has.

Those that have no branch on an argument's value take arrays too. `symopt code` copies the source
of each, so none reads a constant of this module.
"""

import math

import numpy as np

from symopt.intervals.rounding import Floats, anywhere
from symopt.intervals.rounding import choose as where
from symopt.runtime.jit import jitable


@jitable
def digamma(u: float) -> float:
    if not u > 0.0:
        return math.nan
    total = 0.0
    # From 16 on, the asymptotic series below is exact to double precision.
    while u < 16.0:
        total -= 1.0 / u
        u += 1.0
    w = 1.0 / (u * u)
    tail = w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w / 132))))
    return total + math.log(u) - 0.5 / u - tail


@jitable
def trigamma(u: float) -> float:
    if not u > 0.0:
        return math.nan
    total = 0.0
    while u < 16.0:
        total += 1.0 / u / u
        u += 1.0
    w = 1.0 / (u * u)
    tail = w * (1 / 6 - w * (1 / 30 - w * (1 / 42 - w * (1 / 30 - w * (5 / 66 - w * 691 / 2730)))))
    return total + (1.0 + 0.5 / u + tail) / u


@jitable
def tetragamma(u: float) -> float:
    if not u > 0.0:
        return math.nan
    total = 0.0
    while u < 24.0:
        total += 2.0 / u / u / u
        u += 1.0
    w = 1.0 / (u * u)
    tail = w * (1 / 2 - w * (1 / 6 - w * (1 / 6 - w * (3 / 10 - w * (5 / 6 - w * 691 / 210)))))
    return -total - (1.0 + 1.0 / u + tail) / u / u


@jitable
def lambertw(u: Floats) -> Floats:
    """The principal branch: by its series at the branch point, and elsewhere by Halley's method."""
    # 1/e in two parts, since the sum cancels.
    gap = (np.minimum(u, 0.0) + 0.36787944117144233) - 1.2428753672788363e-17
    p = np.sqrt(2.0 * math.e * np.maximum(gap, 0.0))
    tail = 43 / 540 - p * (769 / 17280 - p * (221 / 8505 - p * 680863 / 43545600))
    series = p * (1.0 - p * (1 / 3 - p * (11 / 72 - p * tail))) - 1.0
    size = np.log1p(u)
    w = where(u < -0.25, series, size * (1.0 - np.log1p(size) / (2.0 + size)))
    for _ in range(3):
        miss = w - u * np.exp(-w)
        w = w - miss / (w + 1.0 - (w + 2.0) * miss / (2.0 * w + 2.0))
    w = where(p < 0.025, series, where(u == math.inf, u, w))
    return where(u >= -0.36787944117144233, w, math.nan)


@jitable
def sinc_derivative(u: Floats, v: float) -> Floats:
    """The derivative of order v of sin(pi*u)/(pi*u)."""
    order, t = int(v), math.pi * u
    # The angle is reduced exactly, so that the zeros are at the whole numbers however far out.
    whole = np.rint(u)
    parity = 1.0 - 2.0 * abs(np.fmod(whole, 2.0))
    sine, cosine = parity * np.sin(math.pi * (u - whole)), parity * np.cos(math.pi * (u - whole))
    value = np.divide(sine, t)
    for k in range(order):
        sine, cosine = cosine, -sine
        value = np.divide(sine - (k + 1) * value, t)
    # That recurrence cancels near 0, where Taylor's series is short.
    if anywhere(abs(t) < 1.0):
        odd = order % 2
        term = (t if odd else 1.0 + 0.0 * t) * (-1.0 if (order + odd) % 4 else 1.0)
        series = 0.0 * t
        for j in range(10):
            power = 2 * j + odd
            series = series + term / (power + order + 1)
            term = -term * t * t / ((power + 1) * (power + 2))
        value = where(abs(t) < 1.0, series, value)
    return where(abs(u) == math.inf, 0.0, value * np.power(math.pi, v))


@jitable
def voigt_derivative(u: Floats, v: Floats, w: Floats, m: float, n: float) -> Floats:
    """Voigt's profile at u for a Gaussian width v and a Lorentzian w, m times differentiated in u
    and n times in w. It is the real part of Faddeeva's function of (u + iw)/(v*sqrt(2)), scaled.
    """
    order, scale = int(m + n), np.sqrt(2.0) * v
    step = 0.4375  # the trapezoid rule's error is exp(-(pi/step)**2)
    x, y = np.divide(u, scale), np.divide(w, scale)
    real, imag = _pole_term(x, y, order, step)
    is_near = np.hypot(x, y) < 8.0
    if anywhere(is_near):
        a, b = _trapezoid_sum(x, y, order, step)
        real, imag = real + where(is_near, a, 0.0), imag + where(is_near, b, 0.0)
    divisor = np.sqrt(math.pi) * np.power(scale, order + 1.0)
    real, imag = where(real == 0.0, 0.0, real / divisor), where(imag == 0.0, 0.0, imag / divisor)
    if anywhere(where(is_near, False, True)):
        a, b = _lorentzian_series(u, v, w, order)
        real, imag = real + where(is_near, 0.0, a), imag + where(is_near, 0.0, b)
    for _ in range(int(n)):
        real, imag = -imag, real
    return where((v >= 0.0) & (w >= 0.0) & (v + w > 0.0), real, math.nan)


@jitable
def _trapezoid_sum(x: Floats, y: Floats, order: int, step: float) -> tuple[Floats, Floats]:
    """i/pi times the integral of g(t)/(x + iy - t), for that derivative g of exp(-t*t).

    The nodes keep half a step away from x.
    """
    real, imag = 0.0 * y, 0.0 * y
    middle = np.floor(x / step) + 0.5
    for node in range(-16, 17):
        distance = (middle + node) * step
        t = x - distance
        g, before = np.exp(-t * t), 0.0 * t
        for k in range(order):
            g, before = -2.0 * (t * g + k * before), g
        weight = g / (distance * distance + y * y)
        real, imag = real + weight * y, imag + weight * distance
    return real * (step / math.pi), imag * (step / math.pi)


@jitable
def _pole_term(x: Floats, y: Floats, order: int, step: float) -> tuple[Floats, Floats]:
    """The residue that the trapezoid rule misses. At y = 0 it is the Gaussian itself."""
    counts = (y < math.pi / step) & (abs(x) < 30.0)
    x, y = where(counts, x, 0.0), where(counts, y, 0.0)
    size = where(counts, 2.0, 0.0) * np.exp(y * y - x * x) / (1.0 + np.exp(2 * math.pi / step * y))
    real, imag = size * np.cos(2.0 * x * y), -size * np.sin(2.0 * x * y)
    a, b = 0.0 * x, 0.0 * x
    for k in range(order):
        c, d = x * real - y * imag + k * a, x * imag + y * real + k * b
        a, b, real, imag = real, imag, -2.0 * c, -2.0 * d
    return real, imag


@jitable
def _lorentzian_series(u: Floats, v: Floats, w: Floats, order: int) -> tuple[Floats, Floats]:
    """The asymptotic series in v/(u + iw). At v = 0 it is the Lorentzian itself."""
    length = np.hypot(u, w)
    p = where(length == math.inf, 0.0, u / length / length)
    q = where(length == math.inf, 0.0, -w / length / length)
    a, b = -q / math.pi, p / math.pi
    for k in range(1, order + 1):
        a, b = -k * (a * p - b * q), -k * (a * q + b * p)
    p, q = (v * p) * (v * p) - (v * q) * (v * q), 2.0 * (v * p) * (v * q)
    real, imag = a, b
    for k in range(2, 50, 2):
        ratio = (k + order - 1) * (k + order) / k
        a, b = ratio * (a * p - b * q), ratio * (a * q + b * p)
        real, imag = real + a, imag + b
    return real, imag

"""Functions that neither numpy nor the C library has, for positive arguments."""

import math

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

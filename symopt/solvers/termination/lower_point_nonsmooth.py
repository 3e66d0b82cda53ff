"""The search for a lower point beside a certified one, which only a nonconvex formula can have.

It tries two lengths along a few lines, and then a direction of negative curvature.
"""

import numpy as np

from symopt.linalg.elementwise import choose, indices, larger, smaller, summed
from symopt.linalg.vectors import (
    add_scaled,
    copy,
    copy_scaled,
    dot,
    fill,
    multiply,
    norm_inf,
    scatter,
    subtract,
)
from symopt.runtime import State, Vector, jitable
from symopt.solvers.termination.noise import nonsmooth_noise
from symopt.solvers.termination.scales import LEAST_SIZE, LocalScales, probe_along

_MOST_CONJUGATE_STEPS = 20
# Shares of the variables' sizes: the long step shows a gentle fall, and the short one a narrow dip.
_LONG, _SHORT = 1e-2, 1e-5
# A fall counts if it exceeds, by this factor, what the certificate and so many noises explain.
_MARGIN, _NOISES = 2.0, 8.0
_STEP = 1e-6  # for differences of gradients: clear of round-off, and short of most other kinks


class NonsmoothSearch(State):
    scales: LocalScales
    subgradient: Vector
    error: float
    most_axes: int
    units: Vector
    residual: Vector
    conjugate: Vector


def find_lower_point(search: NonsmoothSearch) -> int:
    """Gives 1 if the scales' probe is now lower than the certificate allows a convex f to be."""
    scales, units = search.scales, search.units
    x, direction, sizes = scales.run.x, scales.direction, scales.sizes
    for i in indices(len(x)):
        units[i] = larger(sizes[i], smaller(sizes[i] / LEAST_SIZE, 1.0))
    axes = min(len(x), search.most_axes)
    for k in range(axes):
        axis = k * len(x) // axes
        fill(direction, 0.0)
        direction[axis] = units[axis]
        if _falls(search):
            return 1
    if len(x) == 1:
        return 0
    for seed in range(2):
        scatter(direction, seed)
        multiply(direction, units, direction)
        if _falls(search):
            return 1
    return int(_find_negative_curvature(search) and _falls(search))


@jitable
def _falls(search: NonsmoothSearch) -> bool:
    scales, subgradient = search.scales, search.subgradient
    x, probe = scales.run.x, scales.probe
    for t in (_LONG, -_LONG, _SHORT, -_SHORT):
        if probe_along(scales, t, scales.gradient):
            allowed = search.error + _NOISES * nonsmooth_noise(scales)
            for i in indices(len(x)):
                allowed += summed(abs(subgradient[i] * (probe[i] - x[i])))
            if scales.probe_f < scales.run.f - _MARGIN * allowed:
                return True
    return False


@jitable
def _find_negative_curvature(search: NonsmoothSearch) -> bool:
    """Conjugate gradients on differences of gradients, in the variables that sit on no kink."""
    scales, residual, conjugate = search.scales, search.residual, search.conjugate
    x, oracle, units, product = scales.run.x, scales.run.oracle, search.units, scales.gradient
    behind = scales.other_gradient
    for i in indices(len(x)):
        is_inside = (x[i] > oracle.lower[i]) & (x[i] < oracle.upper[i])
        units[i] = choose(is_inside, units[i] * scales.is_smooth[i], 0.0)
    scatter(residual, 2)
    for i in indices(len(x)):
        residual[i] = choose(units[i] > 0.0, residual[i], 0.0)
    copy(residual, conjugate)
    square = dot(residual, residual)
    for _ in range(min(len(x), _MOST_CONJUGATE_STEPS)):
        if not 1e-12 < square < np.inf:
            break
        length = norm_inf(conjugate)
        multiply(conjugate, units, scales.direction)
        copy_scaled(1.0 / length, scales.direction, scales.direction)
        if not (probe_along(scales, _STEP, product) and probe_along(scales, -_STEP, behind)):
            break
        subtract(product, scales.other_gradient, product)
        multiply(product, units, product)
        bend = dot(product, conjugate)
        if not bend > 0.0:
            return True
        add_scaled(-square / bend, product, residual)
        previous, square = square, dot(residual, residual)
        copy_scaled(square / previous, conjugate, conjugate)
        add_scaled(1.0, residual, conjugate)
    return False

"""The search for a lower point beside a stationary one, which only a nonconvex formula can have."""

import numpy as np

from symopt.linalg.elementwise import choose, lanes, larger, smaller, summed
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
from symopt.solvers.nonsmooth.gauge import LEAST_SIZE, Gauge, look, noise

_MOST_CONJUGATE_STEPS = 20


class WayDown(State):
    gauge: Gauge
    subgradient: Vector
    error: float
    most_axes: int
    units: Vector
    residual: Vector
    conjugate: Vector


def find_way_down(search: WayDown) -> int:
    """Gives 1 if the gauge's probe is now lower than the certificate allows a convex f to be."""
    gauge, units = search.gauge, search.units
    x, direction, sizes = gauge.run.x, gauge.direction, gauge.sizes
    for i in lanes(len(x)):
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
def _falls(search: WayDown) -> bool:
    gauge, subgradient = search.gauge, search.subgradient
    x, probe = gauge.run.x, gauge.probe
    for t in (1e-2, -1e-2, 1e-5, -1e-5):
        if look(gauge, t, gauge.gradient):
            allowed = search.error + 8.0 * noise(gauge)
            for i in lanes(len(x)):
                allowed += summed(abs(subgradient[i] * (probe[i] - x[i])))
            if gauge.probe_f < gauge.run.f - 2.0 * allowed:
                return True
    return False


@jitable
def _find_negative_curvature(search: WayDown) -> bool:
    """Conjugate gradients on differences of gradients, in the variables that sit on no kink."""
    gauge, residual, conjugate = search.gauge, search.residual, search.conjugate
    x, oracle, units, product = gauge.run.x, gauge.run.oracle, search.units, gauge.gradient
    for i in lanes(len(x)):
        is_inside = (x[i] > oracle.lower[i]) & (x[i] < oracle.upper[i])
        units[i] = choose(is_inside, units[i] * gauge.is_smooth[i], 0.0)
    scatter(residual, 2)
    for i in lanes(len(x)):
        residual[i] = choose(units[i] > 0.0, residual[i], 0.0)
    copy(residual, conjugate)
    square = dot(residual, residual)
    for _ in range(min(len(x), _MOST_CONJUGATE_STEPS)):
        if not 1e-12 < square < np.inf:
            break
        length = norm_inf(conjugate)
        multiply(conjugate, units, gauge.direction)
        copy_scaled(1.0 / length, gauge.direction, gauge.direction)
        if not (look(gauge, 1e-6, product) and look(gauge, -1e-6, gauge.other_gradient)):
            break
        subtract(product, gauge.other_gradient, product)
        multiply(product, units, product)
        bend = dot(product, conjugate)
        if not bend > 0.0:
            return True
        add_scaled(-square / bend, product, residual)
        previous, square = square, dot(residual, residual)
        copy_scaled(square / previous, conjugate, conjugate)
        add_scaled(1.0, residual, conjugate)
    return False

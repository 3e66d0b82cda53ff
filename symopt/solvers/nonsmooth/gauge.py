"""The sizes of x, of the slopes and of f near a point, against which a certificate is judged.

They are measured there and then, so that neither the units nor a far start can loosen a test.
"""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import (
    choose,
    clipped,
    finite_or_zero,
    greatest,
    lanes,
    larger,
    smaller,
    summed,
)
from symopt.linalg.vectors import copy, copy_scaled, dot, fill, multiply, norm_inf, scatter
from symopt.runtime import State, Vector, jitable
from symopt.solvers.core.run import Oracle, Run, must_stop, value_and_gradient

# Slopes are taken this far from x, as a share of each variable's size.
NEARBY = 1e-3
# A variable that tends to 0 keeps this share of its past size, or of 1 if that is less.
LEAST_SIZE = 1e-2


class Gauge(State):
    run: Run
    reach: Vector  # the largest magnitude that each variable has had
    sizes: Vector
    slopes: Vector
    variation: float  # Σ slopes·sizes: the unit of f
    grain: float  # the same for the slopes very near x, which set the round-off of f
    bend: float  # the part of `variation` that curvature makes, and not the kinks at x
    is_smooth: Vector  # 1 where the variable's slope does not jump at the point
    measured_at: Vector

    direction: Vector
    probe: Vector
    probe_f: float
    gradient: Vector
    other_gradient: Vector
    far_gradient: Vector


@jitable
def move_within(oracle: Oracle, x: Vector, t: float, direction: Vector, target: Vector) -> None:
    """target = x + t·direction, projected onto the bounds."""
    lower, upper = oracle.lower, oracle.upper
    for i in lanes(len(x)):
        target[i] = clipped(x[i] + t * direction[i], lower[i], upper[i])


@jitable
def drop_held(oracle: Oracle, x: Vector, gradient: Vector, target: Vector) -> None:
    """target = the gradient, with 0 where it presses a variable against its bound."""
    lower, upper = oracle.lower, oracle.upper
    for i in lanes(len(x)):
        g = gradient[i]
        held = ((g > 0.0) & (x[i] <= lower[i])) | ((g < 0.0) & (x[i] >= upper[i]))
        target[i] = choose(held, 0.0, g)


@jitable
def tame(oracle: Oracle, x: Vector, gradient: Vector, steep: float) -> None:
    """An infinite slope that presses a variable against its bound becomes merely `steep`."""
    if oracle.bounded:
        for i in lanes(len(x)):
            g = choose((gradient[i] == np.inf) & (x[i] <= oracle.lower[i]), steep, gradient[i])
            gradient[i] = choose((g == -np.inf) & (x[i] >= oracle.upper[i]), -steep, g)


@jitable
def evaluate_probe(gauge: Gauge, gradient: Vector) -> bool:
    """Find f and a subgradient at the probe. False if f is not finite, or the run must stop."""
    gauge.probe_f = np.nan
    if not must_stop(gauge.run):
        gauge.probe_f = value_and_gradient(gauge.run.oracle, gauge.probe, gradient)
    return abs(gauge.probe_f) < np.inf


@jitable
def look(gauge: Gauge, t: float, gradient: Vector) -> bool:
    """Evaluate at x + t·direction."""
    move_within(gauge.run.oracle, gauge.run.x, t, gauge.direction, gauge.probe)
    return evaluate_probe(gauge, gradient)


@jitable
def measure_sizes(gauge: Gauge) -> None:
    x, reach, sizes = gauge.run.x, gauge.reach, gauge.sizes
    farthest = norm_inf(reach)
    usual = farthest if farthest > 1e-150 else 1.0
    for i in lanes(len(x)):
        past = smaller(choose(reach[i] > 1e-150, reach[i], usual), 1.0)
        sizes[i] = larger(abs(x[i]), LEAST_SIZE * past)


@jitable
def distance_moved(gauge: Gauge) -> float:
    """The largest relative change of a variable since the last measurement."""
    x, before, sizes = gauge.run.x, gauge.measured_at, gauge.sizes
    distance = 0.0
    for i in lanes(len(x)):
        distance = max(distance, greatest(abs(x[i] - before[i]) / sizes[i]))
    return distance


def measure_slopes(gauge: Gauge) -> int:
    """Sample subgradients on both sides of x, at three distances.

    The nearer samples keep a steep wall beside the point from passing for its usual slope.
    """
    slopes, ahead, behind = gauge.slopes, gauge.gradient, gauge.other_gradient
    sizes, is_smooth = gauge.sizes, gauge.is_smooth
    scatter(gauge.direction, 0)
    multiply(gauge.direction, sizes, gauge.direction)
    fill(slopes, 0.0)
    for level in range(3):
        radius = NEARBY ** (level + 1)
        if not look(gauge, radius, ahead):
            fill(ahead, 0.0)
        if not look(gauge, -radius, behind):
            fill(behind, 0.0)
        if level == 0:
            copy(ahead, gauge.far_gradient)
        bend = 0.0
        for i in lanes(len(slopes)):
            bend += summed(abs(finite_or_zero(gauge.far_gradient[i] - ahead[i])) * sizes[i])
            jump = abs(ahead[i] - behind[i])
            ahead[i] = larger(abs(finite_or_zero(ahead[i])), abs(finite_or_zero(behind[i])))
            is_smooth[i] = choose(jump <= 0.1 * slopes[i], 1.0, 0.0)
        known, most = dot(slopes, sizes), dot(ahead, sizes) * NEARBY / radius
        if level == 1:
            gauge.grain, gauge.bend = dot(ahead, sizes), bend
        if not 0.0 < known < np.inf:
            copy(ahead, slopes)
        elif most < known:
            copy_scaled(most / known, slopes, slopes)
    return 0


@jitable
def slope_share(gauge: Gauge, subgradient: Vector, pooling: float) -> float:
    """The largest ratio of a subgradient's entry to the slopes nearby.

    Each variable is also allowed the share `pooling` of the mean over all of them.
    """
    slopes, sizes = gauge.slopes, gauge.sizes
    pooled = pooling * gauge.variation / len(sizes) + 1e-300
    share = undefined = 0.0
    for i in lanes(len(sizes)):
        share = max(share, greatest(abs(subgradient[i]) / (slopes[i] + pooled / sizes[i])))
        undefined += summed(0.0 * subgradient[i])
    return share if undefined == 0.0 else np.inf


@jitable
def is_within_bend(gauge: Gauge, subgradient: Vector, tolerance: float, least: float) -> bool:
    """Beside a very steep kink, only the curvature shows whether a slope along it is small."""
    size = 0.0
    for i in lanes(len(subgradient)):
        size += summed(abs(subgradient[i]) * gauge.sizes[i])
    is_straight = gauge.bend <= 1e-13 * gauge.variation
    return is_straight or size <= tolerance * gauge.bend + least * gauge.variation


@jitable
def negligible_change(gauge: Gauge, tolerance: float) -> float:
    """A change of f that is small beside its variation nearby and, if possible, beside f."""
    f, variation = abs(gauge.run.f), gauge.variation
    change = min(max(10.0 * tolerance * f, 2e-3 * tolerance * gauge.grain), tolerance * variation)
    return max(change, 8.0 * EPSILON * f)


@jitable
def noise(gauge: Gauge) -> float:
    """The change of f that round-off alone may cause."""
    return 4.0 * EPSILON * (abs(gauge.run.f) + gauge.grain)

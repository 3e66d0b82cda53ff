"""The sizes of x, of the slopes and of f near a point, against which that point is judged.

They are measured there and then, so that neither the units nor a far start can loosen a test. A
smooth run reads them off the Hessian, and a run with kinks samples subgradients.
"""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import (
    choose,
    finite_or_zero,
    greatest,
    indices,
    larger,
    smaller,
    summed,
)
from symopt.linalg.vectors import copy, copy_scaled, dot, fill, multiply, norm_inf, scatter
from symopt.runtime import State, Vector, jitable
from symopt.solvers.core.point import Point, move_within
from symopt.solvers.core.run import Run, must_stop, value_and_gradient

# Slopes are taken this far from x, as a share of each variable's size.
NEARBY = 1e-3
# A variable that tends to 0 keeps this share of its past size, or of 1 if that is less.
LEAST_SIZE = 1e-2
_NO_SIZE = 1e-150  # the square of less would underflow
# In a smooth run, a variable at 0 is as large as changes f by this share of what the others do.
_BESIDE_OTHERS = 1e-3
_SLIGHT_JUMP = 0.1  # of the slopes nearby: curvature alone changes a slope far less at that range
_STRAIGHT = 1e-13  # a bend below this share of the variation is round-off
# An error is measured against f only up to this multiple of the tolerance, and where f is 0 against
# this share of its terms, which leaves the default tolerance a few round-offs of them.
_SHARE_OF_VALUE, _SHARE_OF_GRAIN = 10.0, 2e-3


@jitable
def measure_smooth_sizes(point: Point, diagonal: Vector, sizes: Vector) -> None:
    """A variable near 0 takes its size from where it has been, or from what f makes of others."""
    x = point.run.x
    largest = 0.0
    for i in indices(len(x)):
        largest = max(largest, greatest(np.sqrt(diagonal[i]) * abs(x[i])))
    for i in indices(len(x)):
        beside = choose(diagonal[i] > 0.0, _BESIDE_OTHERS * largest / np.sqrt(diagonal[i]), 0.0)
        size = larger(abs(x[i]), smaller(larger(point.reach[i], beside), 1.0))
        sizes[i] = choose(size >= _NO_SIZE, size, 1.0)


class LocalScales(State):
    """Of a run with kinks, with the probe by which they are measured."""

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
def evaluate_probe(scales: LocalScales, gradient: Vector) -> bool:
    """Find f and a subgradient at the probe. False if f is not finite, or the run must stop."""
    scales.probe_f = np.nan
    if not must_stop(scales.run):
        scales.probe_f = value_and_gradient(scales.run.oracle, scales.probe, gradient)
    return abs(scales.probe_f) < np.inf


@jitable
def probe_along(scales: LocalScales, t: float, gradient: Vector) -> bool:
    """Evaluate at x + t·direction."""
    move_within(scales.run.oracle, scales.run.x, t, scales.direction, scales.probe)
    return evaluate_probe(scales, gradient)


@jitable
def measure_sizes(scales: LocalScales) -> None:
    x, reach, sizes = scales.run.x, scales.reach, scales.sizes
    farthest = norm_inf(reach)
    usual = farthest if farthest > _NO_SIZE else 1.0
    for i in indices(len(x)):
        past = smaller(choose(reach[i] > _NO_SIZE, reach[i], usual), 1.0)
        sizes[i] = larger(abs(x[i]), LEAST_SIZE * past)


@jitable
def distance_moved(scales: LocalScales) -> float:
    """The largest relative change of a variable since the last measurement."""
    x, before, sizes = scales.run.x, scales.measured_at, scales.sizes
    distance = 0.0
    for i in indices(len(x)):
        distance = max(distance, greatest(abs(x[i] - before[i]) / sizes[i]))
    return distance


def measure_slopes(scales: LocalScales) -> int:
    """Sample subgradients on both sides of x, at three distances.

    The nearer samples keep a steep wall beside the point from passing for its usual slope.
    """
    slopes, ahead, behind = scales.slopes, scales.gradient, scales.other_gradient
    sizes, is_smooth = scales.sizes, scales.is_smooth
    scatter(scales.direction, 0)
    multiply(scales.direction, sizes, scales.direction)
    fill(slopes, 0.0)
    for level in range(3):
        radius = NEARBY ** (level + 1)
        if not probe_along(scales, radius, ahead):
            fill(ahead, 0.0)
        if not probe_along(scales, -radius, behind):
            fill(behind, 0.0)
        if level == 0:
            copy(ahead, scales.far_gradient)
        bend = 0.0
        for i in indices(len(slopes)):
            bend += summed(abs(finite_or_zero(scales.far_gradient[i] - ahead[i])) * sizes[i])
            jump = abs(ahead[i] - behind[i])
            ahead[i] = larger(abs(finite_or_zero(ahead[i])), abs(finite_or_zero(behind[i])))
            is_smooth[i] = choose(jump <= _SLIGHT_JUMP * slopes[i], 1.0, 0.0)
        known, most = dot(slopes, sizes), dot(ahead, sizes) * NEARBY / radius
        if level == 1:
            scales.grain, scales.bend = dot(ahead, sizes), bend
        if not 0.0 < known < np.inf:
            copy(ahead, slopes)
        elif most < known:
            copy_scaled(most / known, slopes, slopes)
    return 0


@jitable
def slope_share(scales: LocalScales, subgradient: Vector, pooling: float) -> float:
    """The largest ratio of a subgradient's entry to the slopes nearby.

    Each variable is also allowed the share `pooling` of the mean over all of them.
    """
    slopes, sizes = scales.slopes, scales.sizes
    pooled = pooling * scales.variation / len(sizes) + 1e-300
    share = undefined = 0.0
    for i in indices(len(sizes)):
        share = max(share, greatest(abs(subgradient[i]) / (slopes[i] + pooled / sizes[i])))
        undefined += summed(0.0 * subgradient[i])
    return share if undefined == 0.0 else np.inf


@jitable
def is_within_bend(
    scales: LocalScales, subgradient: Vector, tolerance: float, least: float
) -> bool:
    """Beside a very steep kink, only the curvature shows whether a slope along it is small."""
    size = 0.0
    for i in indices(len(subgradient)):
        size += summed(abs(subgradient[i]) * scales.sizes[i])
    is_straight = scales.bend <= _STRAIGHT * scales.variation
    return is_straight or size <= tolerance * scales.bend + least * scales.variation


@jitable
def negligible_change(scales: LocalScales, tolerance: float) -> float:
    """A change of f that is small beside its variation nearby and, if possible, beside f."""
    f = abs(scales.run.f)
    change = max(_SHARE_OF_VALUE * tolerance * f, _SHARE_OF_GRAIN * tolerance * scales.grain)
    return max(min(change, tolerance * scales.variation), 8.0 * EPSILON * f)

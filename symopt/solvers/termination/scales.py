"""The sizes of x and of the slopes near a point, against which that point is judged.

They are measured there and then, so that neither the units nor a far start can loosen a test. A
smooth run reads the slopes off the Hessian, and a run with kinks samples subgradients.
"""

import numpy as np

from symopt.linalg.elementwise import (
    choose,
    clipped,
    finite_or_zero,
    highest,
    indices,
    larger,
    smaller,
    summed,
)
from symopt.linalg.vectors import (
    copy,
    copy_scaled,
    distance,
    dot,
    fill,
    multiply,
    norm_inf,
    scatter,
)
from symopt.runtime import State, Vector, jitable
from symopt.solvers.core.point import Point, probe

NEARBY = 1e-3  # slopes are taken this far from x, as a share of each variable's size
LEAST_SIZE = 1e-2  # at a kink, a variable that tends to 0 keeps this share of its unit
_NO_SIZE = 1e-150  # the square of less would underflow
_SLIGHT_JUMP = 0.1  # of the slopes nearby: curvature alone changes a slope far less at that range


@jitable
def measure_sizes(point: Point, least_share: float, sizes: Vector) -> None:
    """A variable near 0 keeps a share of its unit: its largest size so far, up to 1."""
    x, reach = point.run.x, point.reach
    farthest = norm_inf(reach)
    usual = farthest if farthest > _NO_SIZE else 1.0
    for i in indices(len(x)):
        unit = smaller(choose(reach[i] > _NO_SIZE, reach[i], usual), 1.0)
        sizes[i] = larger(abs(x[i]), least_share * unit)


@jitable
def round_trial(point: Point, sizes: Vector, nearness: float) -> bool:
    """Put trial variables that are this near to 0 or a bound exactly there. False if that is x."""
    trial, lower, upper = point.trial_x, point.run.oracle.lower, point.run.oracle.upper
    for i in indices(len(trial)):
        margin = nearness * sizes[i]
        rounded = choose(abs(trial[i]) <= margin, clipped(0.0, lower[i], upper[i]), trial[i])
        rounded = choose(trial[i] - lower[i] <= LEAST_SIZE * margin, lower[i], rounded)
        trial[i] = choose(upper[i] - trial[i] <= LEAST_SIZE * margin, upper[i], rounded)
    return distance(trial, point.run.x) > 0.0


class LocalScales(State):
    """Of a run with kinks."""

    point: Point
    sizes: Vector
    slopes: Vector
    variation: float  # Σ slopes·sizes: the unit of f
    grain: float  # the same for the slopes very near x, which set the round-off of f
    is_smooth: Vector  # 1 where the variable's slope does not jump at the point
    measured_at: Vector
    direction: Vector
    work: Vector


@jitable
def distance_moved(scales: LocalScales) -> float:
    """The largest relative change of a variable since the last measurement."""
    x, before, sizes = scales.point.run.x, scales.measured_at, scales.sizes
    largest = 0.0
    for i in indices(len(x)):
        largest = highest(largest, abs(x[i] - before[i]) / sizes[i])
    return largest


def measure_slopes(scales: LocalScales) -> int:
    """Sample subgradients on both sides of x, at three distances.

    The nearer samples keep a steep wall beside the point from passing for its usual slope.
    """
    point, slopes, sizes = scales.point, scales.slopes, scales.sizes
    ahead, behind = scales.work, point.trial_gradient
    scatter(scales.direction, 0)
    multiply(scales.direction, sizes, scales.direction)
    fill(slopes, 0.0)
    for level in range(3):
        radius = NEARBY ** (level + 1)
        for t in (radius, -radius):
            copy(behind, ahead)
            if not probe(point, scales.direction, t):
                fill(behind, 0.0)
        for i in indices(len(slopes)):
            jump = abs(ahead[i] - behind[i])
            ahead[i] = larger(abs(finite_or_zero(ahead[i])), abs(finite_or_zero(behind[i])))
            scales.is_smooth[i] = choose(jump <= _SLIGHT_JUMP * slopes[i], 1.0, 0.0)
        known, most = dot(slopes, sizes), dot(ahead, sizes) * NEARBY / radius
        if level == 1:
            scales.grain = dot(ahead, sizes)
        if not 0.0 < known < np.inf:
            copy(ahead, slopes)
        elif 0.0 < most < known:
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
        share = highest(share, abs(subgradient[i]) / (slopes[i] + pooled / sizes[i]))
        undefined += summed(0.0 * subgradient[i])
    return share if undefined == 0.0 else np.inf

"""The boxes that a search could not decide: gathered into a few, and tried for a zero in floats."""

from collections.abc import Iterator

import numpy as np

from symopt.analysis.enclosure.spectra import middle_and_radius
from symopt.analysis.inertia import neighbourhood
from symopt.intervals.arithmetic import holds_zero
from symopt.runtime import Matrix, Vector
from symopt.solvers.branching.boxes import RESOLUTION, as_box, plainest
from symopt.solvers.stationary.search import overlap
from symopt.solvers.stationary.system import System

_MOST_CLUSTERS = 100
_MOST_STEPS = 200  # at a multiple zero Newton's method is only linear
_ULPS = 8


def clusters(boxes: Matrix) -> Iterator[tuple[Vector, Vector]]:
    """Hulls that hold all the boxes, each with one of its own. They grow by half at a time."""
    for turn in range(_MOST_CLUSTERS, 0, -1):
        if not len(boxes):
            return
        members = np.arange(len(boxes)) < (1 if turn > 1 else len(boxes))
        while True:
            low, high = boxes[members, ::2].min(axis=0), boxes[members, 1::2].max(axis=0)
            reach = (high - low) / 2 + RESOLUTION * np.maximum(-low, high)
            near = overlap(boxes, as_box(low - reach, high + reach))
            if near.sum() == members.sum():
                break
            members = near
        yield as_box(low, high), boxes[members][members.sum() // 2]
        boxes = boxes[~members]


def likely_zeros(system: System, chart: int | None, hull: Vector, box: Vector) -> Iterator[Vector]:
    """Points of the hull at which the gradient is 0 to within round-off, the plainest first."""
    low, high, z = hull[::2], hull[1::2], np.zeros(system.size)
    plainest(hull, z)
    if is_exact_zero(system, z):
        yield z
    z, unknowns = box[::2] / 2 + box[1::2] / 2, system.unknowns(chart)
    for _ in range(_MOST_STEPS):
        blur = _ULPS * np.spacing(np.maximum(np.abs(z), RESOLUTION * (high - low)))
        around = as_box(z - blur, z + blur)
        slopes, hessian = system.slopes(around), system.hessian(around)
        if slopes is None or hessian is None or not np.isfinite(slopes).all():
            return
        if holds_zero(slopes).all():
            yield z
            return
        jacobian = middle_and_radius(hessian)[0][np.ix_(system.equations, unknowns)]
        # Rows of one size, so that a vanishing curvature is not taken for round-off.
        sizes = np.abs(jacobian).max(axis=1, initial=1e-300)
        step = np.linalg.lstsq(jacobian / sizes[:, None], middle_and_radius(slopes)[0] / sizes)[0]
        z[unknowns] = np.clip(z[unknowns] - step, low[unknowns], high[unknowns])


def is_exact_zero(system: System, z: Vector) -> bool:
    slopes = system.slopes(as_box(z, z))
    return slopes is not None and not slopes.any() and system.slopes(neighbourhood(z)) is not None

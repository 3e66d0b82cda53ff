"""BFGS on the inverse Hessian, which starts as the identity and is scaled by the first step.

Nocedal and Wright (2006), Algorithm 6.1. An update without positive curvature is skipped, and after
a full step the matrix is then doubled.
"""

import numpy as np

from symopt.linalg.dense import times
from symopt.linalg.vectors import add_scaled, copy_scaled, dot
from symopt.runtime import Routine
from symopt.solvers.descent.direction import Direction
from symopt.solvers.descent.directions.inverse import (
    QuasiNewton,
    add_symmetric_product,
    aim,
    begin_learning,
    make_quasi_newton,
)
from symopt.solvers.descent.line import Line, gradient_change
from symopt.solvers.smooth.setup import SmoothSetup


def direct(method: QuasiNewton) -> int:
    line, inverse, change, image = method.line, method.inverse, method.change, method.image
    point = line.point
    step = point.last_step
    if point.restart:
        method.has_learnt = False
    else:
        gradient_change(point, change)
        curvature = dot(step, change)
        # Only a Wolfe step guarantees this, and without it the update would lose definiteness.
        if 1e-300 < curvature < np.inf:
            if not method.has_learnt:
                begin_learning(method, curvature / dot(change, change))
            times(inverse, change, image)
            share = 0.5 * (1.0 + dot(change, image) / curvature)
            add_scaled(-share, step, image)
            copy_scaled(-1.0 / curvature, image, image)
            add_symmetric_product(inverse, step, image)
        elif method.has_learnt and line.t >= 1.0:
            # f curves down, so the step was too short, and would stay so.
            for i in range(len(step)):
                copy_scaled(2.0, inverse[i], inverse[i])
    return aim(method)


def _make(setup: SmoothSetup, line: Line) -> Routine:
    return Routine(direct, make_quasi_newton(line, "bfgs"))


DIRECTION = Direction("bfgs", _make, "strong-wolfe", patience=8)
plan = DIRECTION.plan

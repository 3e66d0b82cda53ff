"""The update of Davidon, Fletcher and Powell, from H = I: H⁺ = H + ssᵀ/sᵀy − HyyᵀH/yᵀHy.

One without positive curvature is skipped. It is slow to mend a poor H, hence the close search.
"""

import numpy as np

from symopt.linalg.dense import times
from symopt.linalg.vectors import dot
from symopt.runtime import Routine
from symopt.solvers.descent.direction import Direction
from symopt.solvers.descent.directions.inverse import (
    QuasiNewton,
    add_square,
    aim,
    begin_learning,
    make_quasi_newton,
)
from symopt.solvers.descent.line import Line, gradient_change
from symopt.solvers.smooth.setup import SmoothSetup


def direct(method: QuasiNewton) -> int:
    point, change, image = method.line.point, method.change, method.image
    if point.restart:
        method.has_learnt = False
        return aim(method)
    gradient_change(point, change)
    curvature = dot(point.last_step, change)
    if 1e-300 < curvature < np.inf:
        begin_learning(method, 1.0)
        times(method.inverse, change, image)
        add_square(method, image, -dot(change, image))
        add_square(method, point.last_step, curvature)
    return aim(method)


def _make(setup: SmoothSetup, line: Line) -> Routine:
    return Routine(direct, make_quasi_newton(line, "dfp"))


DIRECTION = Direction("dfp", _make, "strong-wolfe", patience=8, c2=0.1)
plan = DIRECTION.plan

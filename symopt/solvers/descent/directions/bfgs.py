"""BFGS on the inverse Hessian, which starts as the identity and is scaled by the first step.

Nocedal and Wright (2006), Algorithm 6.1. An update without positive curvature is skipped, and after
a full step the matrix is then doubled.
"""

import numpy as np

from symopt.linalg.dense import times
from symopt.linalg.vectors import add_scaled, copy_scaled, dot, fill, keep_where
from symopt.memory import require_memory
from symopt.runtime import Matrix, Routine, State, Vector, with_numpy_form
from symopt.solvers.core.plan import vectors
from symopt.solvers.descent.direction import Direction
from symopt.solvers.descent.line import Line, go_steepest, gradient_change
from symopt.solvers.smooth.setup import SmoothSetup


class Bfgs(State):
    line: Line
    inverse: Matrix
    has_learnt: bool
    change: Vector
    image: Vector


def direct(method: Bfgs) -> int:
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
                for i in range(len(step)):
                    fill(inverse[i], 0.0)
                    inverse[i, i] = curvature / dot(change, change)
                method.has_learnt = True
            times(inverse, change, image)
            share = 0.5 * (1.0 + dot(change, image) / curvature)
            add_scaled(-share, step, image)
            copy_scaled(-1.0 / curvature, image, image)
            _add_symmetric_product(inverse, step, image)
        elif method.has_learnt and line.t >= 1.0:
            # f curves down, so the step was too short, and would stay so.
            for i in range(len(step)):
                copy_scaled(2.0, inverse[i], inverse[i])
    if not method.has_learnt:
        go_steepest(line)
        return 0
    times(inverse, point.projected, line.direction)
    copy_scaled(-1.0, line.direction, line.direction)
    keep_where(line.direction, point.free)
    line.guess = 1.0
    return 1


@with_numpy_form(lambda matrix, a, b: np.add(matrix, a[:, None] * b + b[:, None] * a, out=matrix))
def _add_symmetric_product(matrix: Matrix, a: Vector, b: Vector) -> None:
    for i in range(len(a)):
        row, a_i, b_i = matrix[i], a[i], b[i]
        for j in range(len(a)):
            row[j] += a_i * b[j] + b_i * a[j]


def _make(setup: SmoothSetup, line: Line) -> Routine:
    size = setup.size
    require_memory(8 * size**2, f"bfgs on {size:,} variables", "Use method lbfgs.")
    method = Bfgs(line=line, inverse=np.zeros((size, size)), **vectors(size, "change", "image"))
    return Routine(direct, method)


DIRECTION = Direction("bfgs", _make, "strong-wolfe", patience=8)
plan = DIRECTION.plan

"""BFGS on the inverse Hessian, which starts as the identity and is scaled by the first step."""

import numpy as np

from symopt.linalg.dense import times
from symopt.linalg.vectors import add_scaled, copy_scaled, dot, fill, keep_where
from symopt.runtime import Matrix, State, Vector, with_numpy_form
from symopt.solvers.descent.line import Line, go_steepest, gradient_change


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

"""Newton's direction from the Hessian as it is, which may lead uphill, to a cycle or a saddle."""

import numpy as np

from symopt.linalg.dense import times
from symopt.linalg.elimination import invert
from symopt.linalg.vectors import copy_scaled, fill, keep_where, norm_inf
from symopt.memory import require_memory
from symopt.runtime import Matrix, Routine, State
from symopt.solvers.core.run import hessian, reason
from symopt.solvers.descent.direction import Direction
from symopt.solvers.descent.line import Line
from symopt.solvers.smooth.setup import SmoothSetup

_SINGULAR = reason(
    "The Hessian is singular or not finite here, so Newton's step does not exist; "
    "start elsewhere, or leave the option modify on."
)


class PureNewton(State):
    line: Line
    matrix: Matrix
    inverse: Matrix


def direct(method: PureNewton) -> int:
    line, matrix = method.line, method.matrix
    point = line.point
    hessian(point.run, point.run.x, matrix)
    for i in range(len(matrix)):
        keep_where(matrix[i], point.free)
        # A variable with neither slope nor curvature stays put, as one that a bound holds does.
        if point.free[i] == 0.0 or (point.projected[i] == 0.0 and norm_inf(matrix[i]) == 0.0):
            fill(matrix[i], 0.0)
            matrix[i, i] = 1.0
    if invert(matrix, method.inverse, point.run):
        times(method.inverse, point.projected, line.direction)
        copy_scaled(-1.0, line.direction, line.direction)
    else:
        point.obstacle = _SINGULAR
    line.guess = 1.0
    return 0


def _make(setup: SmoothSetup, line: Line) -> Routine:
    size = setup.size
    require_memory(16 * size**2, f"a dense Hessian of {size:,} variables", "Leave modify on.")
    setup.need("hessian")
    # It is drawn to a saddle as to a minimum, and would only come back after an escape.
    setup.escapes = setup.options.flag("escape", False)
    matrix, inverse = np.zeros((2, size, size))
    return Routine(direct, PureNewton(line=line, matrix=matrix, inverse=inverse))


# A run that has not converged by then is in a cycle, or wanders.
DIRECTION = Direction("newton", _make, 1, max_iter=1000, is_downhill=False)

"""Truncated Newton: conjugate gradients on Hessian products, stopped as early as is safe."""

import numpy as np

from symopt.linalg.vectors import add_scaled, copy, dot, norm
from symopt.runtime import State
from symopt.solvers.curvature.hessian import CURVES_DOWN, Hessian, newton_step
from symopt.solvers.descent.line import Line, go_steepest


class TruncatedNewton(State):
    line: Line
    hessian: Hessian


def direct(method: TruncatedNewton) -> int:
    line, hessian = method.line, method.hessian
    point = line.point
    # Tighter as the gradient falls, which makes the convergence superlinear in any units.
    hessian.accuracy = max(1e-8, min(0.1, np.sqrt(point.run.optimality / point.steepest)))
    copy(point.free, hessian.free)
    outcome = newton_step(hessian, point.projected, line.direction)
    line.guess = 1.0
    if outcome == CURVES_DOWN:
        # Go as far again along the curvature that stopped the solve.
        share = norm(line.direction) / norm(hessian.downward)
        if share < np.inf and dot(hessian.downward, point.projected) < 0.0:
            add_scaled(share, hessian.downward, line.direction)
    if not -np.inf < dot(line.direction, point.projected) < 0.0:
        go_steepest(line)
    return 0

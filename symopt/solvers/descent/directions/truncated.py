"""Truncated Newton: conjugate gradients on Hessian products, stopped as early as is safe.

Nocedal and Wright (2006), Algorithm 7.1. Here the forcing term is relative to the steepest gradient
so far, and the step also follows the negative curvature that ends a solve.
"""

import numpy as np

from symopt.linalg.vectors import add_scaled, copy, dot, norm
from symopt.runtime import Routine, State, call
from symopt.solvers.curvature.hessian import CURVES_DOWN, Hessian, newton_step
from symopt.solvers.descent.direction import Direction
from symopt.solvers.descent.line import Line, go_steepest
from symopt.solvers.smooth.setup import SmoothSetup


class TruncatedNewton(State):
    line: Line
    hessian: Hessian
    loosest: float = 0.1  # accuracy of a solve


def direct(method: TruncatedNewton) -> int:
    line, hessian = method.line, method.hessian
    point = line.point
    # Tighter as the gradient falls, which makes the convergence superlinear in any units.
    hessian.accuracy = max(
        1e-8, min(method.loosest, np.sqrt(point.run.optimality / point.steepest))
    )
    copy(point.free, hessian.free)
    call(hessian.make_definite)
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


def _make(setup: SmoothSetup, line: Line) -> Routine:
    products = setup.hessian_products(setup.options.count("max_cg", min(20 + 2 * setup.size, 5000)))
    return Routine(direct, TruncatedNewton(line=line, hessian=products))


DIRECTION = Direction("newton-cg", _make, tolerance=1e-11, patience=5)
plan = DIRECTION.plan


def _make_lifted(setup: SmoothSetup, line: Line) -> Routine:
    return Routine(direct, TruncatedNewton(line=line, hessian=setup.lifted_hessian, loosest=1e-4))


# Its preconditioner is the Hessian itself wherever that is definite, so its steps are Newton's.
LIFTED = Direction("newton", _make_lifted, hessian=lambda setup: setup.lifted_hessian)

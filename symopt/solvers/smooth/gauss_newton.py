"""The full Gauss-Newton step, as a check on a sum of squares whose Hessian looks singular.

The Hessian squares the Jacobian's condition number, so it loses valleys that an orthogonal
factorisation still resolves (Golub and Van Loan, 2013, section 5.3).
"""

import numpy as np

from symopt.linalg.dense import orthogonalise, solve_upper
from symopt.linalg.vectors import copy_scaled, dot, fill, norm
from symopt.runtime import Matrix, Routine, State, Vector
from symopt.solvers.core.point import Point, probe, trial_is_usable
from symopt.solvers.core.run import jacobian, residuals
from symopt.solvers.termination.noise import noise
from symopt.solvers.termination.verdict import LOWER, NO_FINDING, PINNED

_LENGTHS = (1.0, 0.25, 0.03)  # a model that is not linear may hold only for a part of the step
_KEPT_PROMISE = 0.5  # of the predicted fall: round-off seldom mimics so much of it
_LEAST_FALL = 1e-9  # of the sum of squares: less is not worth a new start
_NEAR = 1e-2  # of each variable: on a tail the step is never so short, however little it gains


class GaussNewton(State):
    point: Point
    basis: Matrix  # the Jacobian's columns, then the residuals
    triangle: Matrix
    step: Vector


def make_gauss_newton(point: Point, count: int) -> Routine:
    size = len(point.free)
    basis, triangle = np.zeros((size + 1, count)), np.zeros((size + 1, size))
    return Routine(
        try_step, GaussNewton(point=point, basis=basis, triangle=triangle, step=np.zeros(size))
    )


def try_step(state: GaussNewton) -> int:
    point, basis, step = state.point, state.basis, state.step
    run, size = point.run, len(step)
    jacobian(run, run.x, basis)
    residuals(run.oracle, run.x, basis[size])
    least_fall = max(_LEAST_FALL * dot(basis[size], basis[size]), noise(point))
    for j in range(size):
        if point.free[j] == 0.0 or not norm(basis[j]) < np.inf:
            fill(basis[j], 0.0)
    orthogonalise(basis, state.triangle, run)
    copy_scaled(-1.0, state.triangle[size], step)
    promise = dot(step, step)
    solve_upper(state.triangle, step)
    for t in _LENGTHS:
        fall = _KEPT_PROMISE * t * (2.0 - t) * promise
        is_usable = fall > least_fall and probe(point, step, t) and trial_is_usable(point)
        if is_usable and point.trial_f < run.f - fall:
            return LOWER
    is_pinned = True
    for j in range(size):
        is_near = state.triangle[j, j] > 0.0 and abs(step[j]) <= _NEAR * abs(run.x[j])
        is_pinned &= is_near or point.free[j] == 0.0
    return PINNED if is_pinned else NO_FINDING

"""The symmetric rank-one update, from H = I: H⁺ = H + rrᵀ/rᵀy, where r = s − Hy.

H need not stay definite. A given step is taken wherever it leads, and a line search that is handed
an uphill direction begins again from the identity.
"""

from symopt.linalg.dense import times
from symopt.linalg.vectors import dot, norm, subtract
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

# The customary limit on the cosine of r and y, below which the update would blow up and is skipped.
_LEAST_COSINE = 1e-8


def direct(method: QuasiNewton) -> int:
    point, change, residual = method.line.point, method.change, method.image
    if point.restart:
        method.has_learnt = False
        return aim(method)
    gradient_change(point, change)
    begin_learning(method, 1.0)
    times(method.inverse, change, residual)
    subtract(point.last_step, residual, residual)
    divisor = dot(residual, change)
    if abs(divisor) > max(_LEAST_COSINE * norm(residual) * norm(change), 1e-300):
        add_square(method, residual, divisor)
    return aim(method)


def _make(setup: SmoothSetup, line: Line) -> Routine:
    return Routine(direct, make_quasi_newton(line, "sr1"))


DIRECTION = Direction("sr1", _make, "strong-wolfe", patience=8, is_downhill=False)
plan = DIRECTION.plan

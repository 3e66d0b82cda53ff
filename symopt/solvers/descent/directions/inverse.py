"""What the quasi-Newton methods with a whole matrix share: H, which stands for the inverse Hessian.

The last step is s, and the change of the gradient over it is y.
"""

import numpy as np

from symopt.linalg.dense import times
from symopt.linalg.vectors import copy_scaled, fill, keep_where
from symopt.memory import require_memory
from symopt.runtime import Matrix, State, Vector, jitable, with_numpy_form
from symopt.solvers.core.plan import vectors
from symopt.solvers.descent.line import Line, go_steepest


class QuasiNewton(State):
    line: Line
    inverse: Matrix
    has_learnt: bool  # until then H is the identity, whatever `inverse` holds
    change: Vector
    image: Vector


def make_quasi_newton(line: Line, name: str) -> QuasiNewton:
    size = len(line.direction)
    require_memory(8 * size**2, f"{name} on {size:,} variables", "Use method lbfgs.")
    inverse = np.zeros((size, size))
    return QuasiNewton(line=line, inverse=inverse, **vectors(size, "change", "image"))


@jitable
def begin_learning(method: QuasiNewton, scale: float) -> None:
    """Before the first update, make H this multiple of the identity."""
    if not method.has_learnt:
        for i in range(len(method.inverse)):
            fill(method.inverse[i], 0.0)
            method.inverse[i, i] = scale
        method.has_learnt = True


@jitable
def aim(method: QuasiNewton) -> int:
    """The direction -H∇f."""
    line = method.line
    if not method.has_learnt:
        go_steepest(line)
        return 0
    times(method.inverse, line.point.projected, line.direction)
    copy_scaled(-1.0, line.direction, line.direction)
    keep_where(line.direction, line.point.free)
    line.guess = 1.0
    return 1


@with_numpy_form(lambda matrix, a, b: np.add(matrix, a[:, None] * b + b[:, None] * a, out=matrix))
def add_symmetric_product(matrix: Matrix, a: Vector, b: Vector) -> None:
    for i in range(len(a)):
        row, a_i, b_i = matrix[i], a[i], b[i]
        for j in range(len(a)):
            row[j] += a_i * b[j] + b_i * a[j]


@jitable
def add_square(method: QuasiNewton, vector: Vector, divisor: float) -> None:
    """H += vector vectorᵀ / divisor. It overwrites y."""
    copy_scaled(0.5 / divisor, vector, method.change)
    add_symmetric_product(method.inverse, vector, method.change)

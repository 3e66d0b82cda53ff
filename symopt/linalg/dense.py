"""Dense factorisations into a lower triangle L, by dots and axpys along rows, and their solves."""

import numpy as np

from symopt.linalg.vectors import add_scaled, copy_scaled, dot, fill, norm
from symopt.runtime import Matrix, State, Vector, jitable, with_numpy_form

# A pivot below this share of its diagonal entry is round-off.
LEAST_PIVOT = 1e-15
# A row that keeps less than this share of its length depends on the rows before it.
_LEAST_INDEPENDENCE = 2e-14


class Haltable(State):
    halt: bool  # set from another thread: long inner loops must look at it and return


def _cholesky_by_lapack(matrix: Matrix, run: Haltable) -> float:
    diagonal = matrix.diagonal().copy()
    try:
        matrix[:] = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return 0.0
    least = (matrix.diagonal() ** 2 / diagonal).min(initial=1.0)
    return least if least > LEAST_PIVOT else 0.0


@with_numpy_form(_cholesky_by_lapack)
def cholesky(matrix: Matrix, run: Haltable) -> float:
    """Overwrite the lower triangle with L, where L Lᵀ = matrix.

    Gives the least ratio of a pivot to its diagonal entry, or 0 if the matrix is not definite.
    """
    least = 1.0
    for i in range(len(matrix)):
        row = matrix[i]
        solve_lower(matrix, row[:i])
        pivot = row[i] - dot(row[:i], row[:i])
        if run.halt or not pivot > LEAST_PIVOT * abs(row[i]):
            return 0.0
        least = min(least, pivot / row[i])
        row[i] = np.sqrt(pivot)
    return least


@jitable
def solve_lower(lower: Matrix, vector: Vector) -> None:
    """vector = L⁻¹ vector, on L's leading block. An unknown with a zero pivot becomes 0."""
    for i in range(len(vector)):
        rest = vector[i] - dot(lower[i, :i], vector[:i])
        vector[i] = rest / lower[i, i] if lower[i, i] != 0.0 else 0.0


@jitable
def solve_upper(lower: Matrix, vector: Vector) -> None:
    """vector = L⁻ᵀ vector, likewise."""
    for i in range(len(vector) - 1, -1, -1):
        vector[i] = vector[i] / lower[i, i] if lower[i, i] != 0.0 else 0.0
        add_scaled(-vector[i], lower[i, :i], vector[:i])


@jitable
def cholesky_solve(lower: Matrix, vector: Vector) -> None:
    """vector = (L Lᵀ)⁻¹ vector."""
    solve_lower(lower, vector)
    solve_upper(lower, vector)


@jitable
def orthogonalise(rows: Matrix, lower: Matrix, run: Haltable) -> None:
    """Modified Gram-Schmidt: rows = L Q, with Q left in `rows`. Dependent rows get a zero pivot.

    The last row is a right-hand side. Carried along so, it makes least squares backward stable.
    """
    for k in range(len(rows) - 1):
        if run.halt:
            return
        length = norm(rows[k])
        if length > _LEAST_INDEPENDENCE * norm(lower[k, :k]) and length > 1e-300:
            lower[k, k] = length
            copy_scaled(1.0 / length, rows[k], rows[k])
        else:
            lower[k, k] = 0.0
            fill(rows[k], 0.0)
        _remove_from_later_rows(rows, lower, k)


def _remove_at_once(rows: Matrix, lower: Matrix, k: int) -> None:
    shares = lower[k + 1 :, k] = rows[k + 1 :] @ rows[k]
    rows[k + 1 :] -= shares[:, None] * rows[k]


@with_numpy_form(_remove_at_once)
def _remove_from_later_rows(rows: Matrix, lower: Matrix, k: int) -> None:
    for j in range(k + 1, len(rows)):
        lower[j, k] = dot(rows[j], rows[k])
        add_scaled(-lower[j, k], rows[k], rows[j])


@with_numpy_form(lambda matrix, vector, out: np.matmul(matrix[: len(out)], vector, out=out))
def times(matrix: Matrix, vector: Vector, out: Vector) -> None:
    """out = the matrix's leading rows times the vector."""
    for i in range(len(out)):
        out[i] = dot(matrix[i], vector)


@with_numpy_form(lambda weights, rows, out: np.matmul(weights, rows[: len(weights)], out=out))
def combine(weights: Vector, rows: Matrix, out: Vector) -> None:
    """out = the weighted sum of the leading rows."""
    fill(out, 0.0)
    for j in range(len(weights)):
        if weights[j] != 0.0:
            add_scaled(weights[j], rows[j], out)


@with_numpy_form(lambda left, right, matrix: np.add(matrix, np.outer(left, right), out=matrix))
def add_outer(left: Vector, right: Vector, matrix: Matrix) -> None:
    for i in range(len(left)):
        add_scaled(left[i], right, matrix[i])

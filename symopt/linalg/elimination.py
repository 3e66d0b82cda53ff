"""The inverse of a small matrix that need be neither symmetric nor definite."""

import numpy as np

from symopt.linalg.dense import Haltable
from symopt.linalg.vectors import add_scaled, fill, norm_inf
from symopt.runtime import Matrix, jitable, with_numpy_form


def _invert_by_lapack(matrix: Matrix, inverse: Matrix, run: Haltable) -> bool:
    try:
        inverse[:] = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return False
    return bool(np.isfinite(matrix).all() and np.isfinite(inverse).all())


@with_numpy_form(_invert_by_lapack)
def invert(matrix: Matrix, inverse: Matrix, run: Haltable) -> bool:
    """Gauss-Jordan with partial pivoting. The matrix is spent. False if it has no inverse."""
    size = len(matrix)
    for k in range(size):
        fill(inverse[k], 0.0)
        inverse[k, k] = 1.0
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        pivot = matrix[best, k]
        if run.halt or not 0.0 < abs(pivot) < np.inf:
            return False
        _raise_row(matrix, best, k, pivot)
        _raise_row(inverse, best, k, pivot)
        for i in range(size):
            if i != k:
                add_scaled(-matrix[i, k], inverse[k], inverse[i])
                add_scaled(-matrix[i, k], matrix[k], matrix[i])
    is_finite = True
    for k in range(size):
        is_finite &= norm_inf(inverse[k]) < np.inf
    return is_finite


@jitable
def _raise_row(matrix: Matrix, row: int, place: int, pivot: float) -> None:
    for j in range(len(matrix)):
        entry = matrix[row, j]
        matrix[row, j] = matrix[place, j]
        matrix[place, j] = entry / pivot

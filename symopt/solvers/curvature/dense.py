"""The Hessian as a full matrix, factorised by Cholesky."""

import numpy as np

from symopt.linalg.dense import LEAST_PIVOT, cholesky, cholesky_solve
from symopt.linalg.products import Blas, add_product
from symopt.linalg.vectors import copy, dot
from symopt.memory import require_memory
from symopt.runtime import Matrix, Routine, Vector, jitable, with_numpy_form
from symopt.solvers.core.point import Point
from symopt.solvers.core.run import hessian as evaluate_hessian
from symopt.solvers.curvature.hessian import SOLVED
from symopt.solvers.curvature.stored import StoredHessian, equip_stored, tidy

# From this size on, BLAS saves a run more than it costs to load.
_LEAST_BLOCKED = 500
_BLOCK = 32  # columns: more would leave too much work outside BLAS


class DenseHessian(StoredHessian):
    matrix: Matrix  # the same memory as `values`
    factor: Matrix
    factor_values: Vector  # the same memory as `factor`


class BlockedHessian(DenseHessian):
    blas: Blas
    negated: Vector  # a block's finished rows of L, transposed


def make_dense(point: Point) -> DenseHessian:
    size = len(point.free)
    require_memory(
        24 * size**2, f"a dense Hessian of {size:,} variables", "Use method newton-cg or lbfgs."
    )
    matrix, factor = np.zeros((size, size)), np.zeros((size, size))
    hessian = (BlockedHessian if size >= _LEAST_BLOCKED else DenseHessian)(
        matrix=matrix,
        values=matrix.ravel(),
        factor=factor,
        factor_values=factor.ravel(),
        starts=size * np.arange(size + 1),
        columns=np.tile(np.arange(size), size),
        diagonal_entries=(size + 1) * np.arange(size),
    )
    equip_stored(hessian, point, refresh, factorise, solve)
    if isinstance(hessian, BlockedHessian):
        hessian.blas, hessian.negated = Blas(), np.zeros(_BLOCK * size)
        hessian.factorise = Routine(factorise_by_blocks, hessian)
    return hessian


def refresh(hessian: DenseHessian) -> int:
    run = hessian.point.run
    evaluate_hessian(run, run.x, hessian.matrix)
    tidy(hessian)
    return 0


@jitable
def _shifted(hessian: DenseHessian) -> Matrix:
    copy(hessian.values, hessian.factor_values)
    if hessian.shift != 0.0:
        for i in range(len(hessian.factor)):
            hessian.factor[i, i] += hessian.shift * hessian.weight[i]
    return hessian.factor


def factorise(hessian: DenseHessian) -> int:
    hessian.pivot = cholesky(_shifted(hessian), hessian.point.run)
    return int(hessian.pivot > 0.0)


def factorise_by_blocks(hessian: BlockedHessian) -> int:
    hessian.pivot = _cholesky_by_blocks(_shifted(hessian), hessian)
    return int(hessian.pivot > 0.0)


@with_numpy_form(lambda matrix, hessian: cholesky(matrix, hessian.point.run))
def _cholesky_by_blocks(matrix: Matrix, hessian: BlockedHessian) -> float:
    """As `cholesky`, but BLAS takes all earlier columns out of each block of columns."""
    size, flat, least = len(matrix), hessian.factor_values, 1.0
    for low in range(0, size, _BLOCK):
        high = min(low + _BLOCK, size)
        for j in range(low, high):
            for k in range(low):
                hessian.negated[k * _BLOCK + j - low] = -matrix[j, k]
        left, right = (flat[low * size :], size, 1), (hessian.negated, _BLOCK, 1)
        block = flat[low * size + low :], size, 1
        add_product(hessian.blas, (size - low, high - low, low), left, right, block)
        for j in range(low, high):
            own = matrix[j, low:j]
            pivot = matrix[j, j] - dot(own, own)
            diagonal = hessian.matrix[j, j] + hessian.shift * hessian.weight[j]
            if hessian.point.run.halt or not pivot > LEAST_PIVOT * abs(diagonal):
                return 0.0
            least, matrix[j, j] = min(least, pivot / diagonal), np.sqrt(pivot)
            for i in range(j + 1, size):
                matrix[i, j] = (matrix[i, j] - dot(own, matrix[i, low:j])) / matrix[j, j]
    return least


def solve(hessian: DenseHessian) -> int:
    cholesky_solve(hessian.factor, hessian.vector)
    return SOLVED

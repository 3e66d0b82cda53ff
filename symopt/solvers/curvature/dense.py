"""The Hessian as a full matrix, factorised by Cholesky."""

import numpy as np

from symopt.linalg.dense import cholesky, cholesky_solve
from symopt.linalg.vectors import copy
from symopt.memory import require_memory
from symopt.runtime import Matrix, Vector
from symopt.solvers.core.point import Point
from symopt.solvers.core.run import hessian as evaluate_hessian
from symopt.solvers.curvature.hessian import SOLVED
from symopt.solvers.curvature.stored import StoredHessian, equip_stored, tidy


class DenseHessian(StoredHessian):
    matrix: Matrix  # the same memory as `values`
    factor: Matrix
    factor_values: Vector  # the same memory as `factor`


def make_dense(point: Point) -> DenseHessian:
    size = len(point.free)
    require_memory(
        24 * size**2, f"a dense Hessian of {size:,} variables", "Use method newton-cg or lbfgs."
    )
    matrix, factor = np.zeros((size, size)), np.zeros((size, size))
    hessian = DenseHessian(
        matrix=matrix,
        values=matrix.ravel(),
        factor=factor,
        factor_values=factor.ravel(),
        starts=size * np.arange(size + 1),
        columns=np.tile(np.arange(size), size),
        diagonal_entries=(size + 1) * np.arange(size),
    )
    equip_stored(hessian, point, refresh, factorise, solve)
    return hessian


def refresh(hessian: DenseHessian) -> int:
    run = hessian.point.run
    evaluate_hessian(run, run.x, hessian.matrix)
    tidy(hessian)
    return 0


def factorise(hessian: DenseHessian) -> int:
    copy(hessian.values, hessian.factor_values)
    if hessian.shift != 0.0:
        for i in range(len(hessian.factor)):
            hessian.factor[i, i] += hessian.shift * hessian.weight[i]
    hessian.pivot = cholesky(hessian.factor, hessian.point.run)
    return int(hessian.pivot > 0.0)


def solve(hessian: DenseHessian) -> int:
    cholesky_solve(hessian.factor, hessian.vector)
    return SOLVED

"""A sparse Hessian: read from one product for each colour of its columns, factorised as L D Lᵀ."""

from symopt.linalg import sparse
from symopt.linalg.elementwise import indices, indices_between
from symopt.runtime import Indices, State, Vector, jitable
from symopt.solvers.core.run import Run, hessian_product
from symopt.solvers.curvature.hessian import SOLVED
from symopt.solvers.curvature.stored import StoredHessian, tidy


class Recovery(State):
    """Which row of which colour's product holds each stored entry."""

    run: Run
    colours: Indices
    colour_starts: Indices  # into the two arrays below
    entries: Indices
    rows: Indices
    values: Vector
    seed: Vector
    product: Vector


class SparseHessian(StoredHessian):
    recovery: Recovery
    factor: sparse.SparseFactor


@jitable
def recover(recovery: Recovery) -> int:
    run, starts = recovery.run, recovery.colour_starts
    seed, colours, product = recovery.seed, recovery.colours, recovery.product
    values, entries, rows = recovery.values, recovery.entries, recovery.rows
    for colour in range(len(starts) - 1):
        if run.halt:
            break
        for i in indices(len(seed)):
            seed[i] = colours[i] == colour
        hessian_product(run.oracle, run.x, seed, product)
        for k in indices_between(starts[colour], starts[colour + 1]):
            values[entries[k]] = product[rows[k]]
    return 0


def refresh(hessian: SparseHessian) -> int:
    recover(hessian.recovery)
    tidy(hessian)
    return 0


def factorise(hessian: SparseHessian) -> int:
    run = hessian.point.run
    hessian.pivot = sparse.factorise(hessian.factor, hessian.shift, hessian.weight, run)
    return int(hessian.pivot > 0.0)


def solve(hessian: SparseHessian) -> int:
    if hessian.pivot > 0.0:
        sparse.solve(hessian.factor, hessian.vector)
    return SOLVED

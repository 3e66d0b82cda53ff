"""A sparse Hessian: read from one product for each colour of its columns, factorised as L D Lᵀ."""

import numpy as np

from symopt.linalg import sparse
from symopt.runtime import Indices, State, Vector, jitable, with_numpy_form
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


@with_numpy_form(lambda recovery, colour: np.copyto(recovery.seed, recovery.colours == colour))
def _sow(recovery: Recovery, colour: int) -> None:
    seed, colours = recovery.seed, recovery.colours
    for i in range(len(seed)):
        seed[i] = colours[i] == colour


def _reap_at_once(recovery: Recovery, first: int, end: int) -> None:
    recovery.values[recovery.entries[first:end]] = recovery.product[recovery.rows[first:end]]


@with_numpy_form(_reap_at_once)
def _reap(recovery: Recovery, first: int, end: int) -> None:
    values, entries, product, rows = (
        recovery.values,
        recovery.entries,
        recovery.product,
        recovery.rows,
    )
    for k in range(first, end):
        values[entries[k]] = product[rows[k]]


@jitable
def recover(recovery: Recovery) -> int:
    run, starts = recovery.run, recovery.colour_starts
    for colour in range(len(starts) - 1):
        if run.halt:
            break
        _sow(recovery, colour)
        hessian_product(run.oracle, run.x, recovery.seed, recovery.product)
        _reap(recovery, starts[colour], starts[colour + 1])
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

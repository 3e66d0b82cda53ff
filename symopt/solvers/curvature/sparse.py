"""A sparse Hessian: read from one product for each colour of its columns, factorised as L D Lᵀ."""

from typing import Any

from symopt.linalg import sparse
from symopt.linalg.dense import LEAST_PIVOT
from symopt.linalg.elementwise import highest, indices, indices_between
from symopt.linalg.supernodal import Supernodal, count_negative_pivots
from symopt.linalg.vectors import fill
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
    supernodal: Supernodal
    below: Indices  # the stored entries below the diagonal
    places: Indices  # theirs in L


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
    factor, pivots, values = hessian.supernodal.factor, hessian.supernodal.pivots, hessian.values
    fill(factor.entries, 0.0)
    for k in indices(len(hessian.below)):
        factor.entries[hessian.places[k]] = values[hessian.below[k]]
    for i in indices(len(pivots)):
        pivots[factor.place[i]] = _shifted_diagonal(hessian, i)
    hessian.pivot = 0.0
    if count_negative_pivots(hessian.supernodal, hessian.point.run) == 0:
        loss = 1.0
        for i in indices(len(pivots)):
            loss = highest(loss, _shifted_diagonal(hessian, i) / pivots[factor.place[i]])
        hessian.pivot = 1.0 / loss if loss * LEAST_PIVOT < 1.0 else 0.0
    return int(hessian.pivot > 0.0)


@jitable
def _shifted_diagonal(hessian: SparseHessian, i: Any) -> Any:
    return hessian.values[hessian.diagonal_entries[i]] + hessian.shift * hessian.weight[i]


def solve(hessian: SparseHessian) -> int:
    if hessian.pivot > 0.0:
        sparse.solve(hessian.supernodal.factor, hessian.vector)
    return SOLVED

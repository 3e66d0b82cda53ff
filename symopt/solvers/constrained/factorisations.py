"""The two ways to factorise a KKT system: dense with pivoting, and sparse in a fixed order."""

from typing import Any

import numpy as np

from symopt.linalg import indefinite, sparse
from symopt.linalg.elementwise import choose, indices, summed
from symopt.linalg.indefinite import DenseFactor
from symopt.linalg.sparse import SparseFactor
from symopt.linalg.vectors import fill
from symopt.memory import require_memory
from symopt.runtime import Indices, Routine, State, Vector, jitable
from symopt.solvers.constrained.kkt import DEFINITE, INDEFINITE, Kkt

# Up to this many unknowns pivoting costs next to nothing, and spares the search for an order.
ALWAYS_DENSE = 150
# A dense factorisation makes n³/3 operations, each several times faster than a sparse one.
_SHARE_OF_CUBE = 1 / 12
# These are beside scaled entries of at most 1. A pivot below the first is round-off. The second
# makes dependent rows solvable. The third keeps pivots from 0 where none can be chosen: it costs
# half the digits, which refinement wins back.
_LEAST_PIVOT, _FOR_DEPENDENT_ROWS, _FOR_FIXED_ORDER = 1e-14, 1e-9, 1e-8


class DenseSystem(State):
    kkt: Kkt
    factor: DenseFactor
    places: Indices


def decompose_dense(system: DenseSystem) -> int:
    kkt, factor = system.kkt, system.factor
    rows = 0.0
    for i in indices(len(kkt.present) - kkt.size):
        rows += summed(kkt.present[kkt.size :][i])
    for shift in (0.0, _FOR_DEPENDENT_ROWS):
        _gather(system, shift)
        negatives = indefinite.factorise(factor, kkt.run)
        if factor.least_pivot > _LEAST_PIVOT and negatives >= rows:
            return DEFINITE if negatives == rows else INDEFINITE
    return INDEFINITE


@jitable
def _gather(system: DenseSystem, shift: float) -> None:
    """The unknowns that are present, packed. The others' entries land in a row to spare."""
    kkt, factor, places, matrix = system.kkt, system.factor, system.places, system.factor.matrix
    size, present, diagonal = 0, kkt.present, kkt.scaled_diagonal
    for i in range(len(places)):
        places[i] = len(places)
        if present[i] > 0.0:
            places[i], factor.order[size] = size, i
            fill(matrix[size, :size], 0.0)
            matrix[size, size] = diagonal[i] - (shift if i >= kkt.size else 0.0)
            size += 1
    factor.size = size
    for k in indices(len(kkt.rows)):
        matrix[places[kkt.rows[k]], places[kkt.columns[k]]] = kkt.scaled_values[k]


def substitute_dense(system: DenseSystem) -> int:
    indefinite.solve(system.factor, system.kkt.work)
    return 0


class SparseSystem(State):
    kkt: Kkt
    factor: SparseFactor
    signs: Vector
    # Where the factor's matrix has the entries below the diagonal, and those on it.
    entry_places: Indices
    diagonal_places: Indices


def decompose_sparse(system: SparseSystem) -> int:
    kkt, values, signs = system.kkt, system.factor.values, system.signs
    for k in indices(len(kkt.rows)):
        values[system.entry_places[k]] = kkt.scaled_values[k]
    for i in indices(len(signs)):
        shift = _FOR_FIXED_ORDER * choose(kkt.is_strict, -1.0, signs[i])
        diagonal = choose(kkt.present[i] > 0.0, kkt.scaled_diagonal[i] + shift, signs[i])
        values[system.diagonal_places[i]] = diagonal
    negatives = sparse.count_negative_pivots(system.factor, kkt.run)
    return DEFINITE if negatives == len(signs) - kkt.size else INDEFINITE


def substitute_sparse(system: SparseSystem) -> int:
    sparse.solve(system.factor, system.kkt.work)
    return 0


def sparse_order(rows: Indices, columns: Indices, count: int) -> Any:
    """The `Elimination` of a pattern, or None if a dense factorisation is the better one."""
    if count <= ALWAYS_DENSE:
        return None
    from scipy.sparse import csr_array, eye_array

    from symopt.solvers.curvature.structure import Elimination, Structure

    half = csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(count, count))
    elimination = Elimination(Structure(csr_array(half + half.T + eye_array(count, dtype=bool))))
    return elimination if elimination.operations < _SHARE_OF_CUBE * count**3 else None


def equip(kkt: Kkt, elimination: Any) -> None:
    """Give the system its `decompose` and `substitute`."""
    count = len(kkt.diagonal)
    what, advice = f"the factor of a KKT system of {count:,} unknowns", "Use smaller sizes."
    if elimination is None:
        require_memory(8 * count**2, what, advice)
        factor = DenseFactor(
            matrix=np.zeros((count + 1, count + 1)),
            order=np.zeros(count, np.int64),
            **{name: np.zeros(count) for name in ("inverse", "couplings", "work")},
        )
        dense = DenseSystem(kkt=kkt, factor=factor, places=np.zeros(count, np.int64))
        kkt.decompose = Routine(decompose_dense, dense)
        kkt.substitute = Routine(substitute_dense, dense)
        return
    require_memory(16 * elimination.entry_count, what, advice)
    # The factorisation reads only the half that lies before the diagonal in its own order.
    is_later = elimination.place[kkt.rows] > elimination.place[kkt.columns]
    everything = np.arange(count)
    rows = np.append(np.where(is_later, kkt.rows, kkt.columns), everything)
    columns = np.append(np.where(is_later, kkt.columns, kkt.rows), everything)
    by_rows = np.argsort(rows, kind="stable")
    places = np.empty_like(by_rows)
    places[by_rows] = np.arange(len(by_rows))
    starts = np.append(0, np.cumsum(np.bincount(rows)))
    system = SparseSystem(
        kkt=kkt,
        factor=elimination.factor(starts, columns[by_rows], np.zeros(len(rows))),
        signs=np.where(everything < kkt.size, 1.0, -1.0),
        entry_places=places[: len(kkt.rows)],
        diagonal_places=places[len(kkt.rows) :],
    )
    kkt.decompose = Routine(decompose_sparse, system)
    kkt.substitute = Routine(substitute_sparse, system)
    kkt.decompose.is_always_native = kkt.substitute.is_always_native = elimination.is_heavy

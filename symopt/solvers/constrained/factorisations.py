"""The two ways to factorise a KKT system: dense with pivoting, and sparse in a fixed order."""

from typing import TYPE_CHECKING

import numpy as np

from symopt.errors import SymoptError
from symopt.linalg import indefinite, sparse, supernodal
from symopt.linalg.elementwise import choose, indices, summed
from symopt.linalg.indefinite import DenseFactor
from symopt.linalg.supernodal import Supernodal
from symopt.linalg.vectors import fill
from symopt.memory import require_memory
from symopt.runtime import Indices, Routine, State, Vector, jitable
from symopt.solvers.constrained.kkt import DEFINITE, INDEFINITE, Kkt
from symopt.solvers.core.plan import vectors
from symopt.solvers.curvature.hessian import LARGEST_BLOCK

if TYPE_CHECKING:
    from symopt.solvers.curvature.structure import Elimination

# Up to this many unknowns pivoting costs next to nothing, and spares the search for an order.
ALWAYS_DENSE = 150
# A dense factorisation makes n³/3 operations, each several times faster than a sparse one.
_SHARE_OF_CUBE = 1 / 12
# These are beside scaled entries of at most 1. A pivot below the first is round-off. The second
# makes dependent rows solvable. The third keeps pivots from 0 where none can be chosen: it costs
# half the digits, which refinement wins back.
_LEAST_PIVOT, _FOR_DEPENDENT_ROWS, _FOR_FIXED_ORDER = 1e-14, 1e-9, 1e-8
_TOO_LARGE, _ADVICE = "the factor of a KKT system of {:,} unknowns", "Use smaller sizes."


class FillError(SymoptError):
    """No order of elimination keeps the factor sparse."""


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
    supernodal: Supernodal
    signs: Vector
    places: Indices  # in L, of the system's entries below the diagonal


def decompose_sparse(system: SparseSystem) -> int:
    rows = len(system.signs) - system.kkt.size
    # A chain of m rows has eigenvalues near 1/m², and refinement cannot undo a larger shift.
    for_chains = 1.0 / max(rows, 1) ** 2
    negatives = -1
    if for_chains < _FOR_FIXED_ORDER and not system.kkt.is_strict:
        negatives = _count_negatives(system, for_chains)
    if negatives < rows:  # as rows that depend on each other may cause
        negatives = _count_negatives(system, _FOR_FIXED_ORDER)
    return DEFINITE if negatives == rows else INDEFINITE


@jitable
def _count_negatives(system: SparseSystem, for_rows: float) -> int:
    kkt, signs, factor = system.kkt, system.signs, system.supernodal.factor
    fill(factor.entries, 0.0)
    for k in indices(len(kkt.rows)):
        factor.entries[system.places[k]] = kkt.scaled_values[k]
    for_variables = -_FOR_FIXED_ORDER if kkt.is_strict else _FOR_FIXED_ORDER
    for i in indices(len(signs)):
        shift = choose(signs[i] < 0.0, -for_rows, for_variables)
        diagonal = choose(kkt.present[i] > 0.0, kkt.scaled_diagonal[i] + shift, signs[i])
        system.supernodal.pivots[factor.place[i]] = diagonal
    return supernodal.count_negative_pivots(system.supernodal, kkt.run)


def substitute_sparse(system: SparseSystem) -> int:
    sparse.solve(system.supernodal.factor, system.kkt.work)
    return 0


class SparsePattern:
    """What the sparse factorisations of one pattern share."""

    def __init__(self, elimination: "Elimination", rows: Indices, columns: Indices) -> None:
        self.elimination = elimination
        count = len(elimination.order)
        require_memory(48 * elimination.entry_count, _TOO_LARGE.format(count), _ADVICE)
        self.places = elimination.places(rows, columns)

    def system(self, kkt: Kkt) -> SparseSystem:
        count, state = len(kkt.diagonal), self.elimination.supernodal()
        signs = np.where(np.arange(count) < kkt.size, 1.0, -1.0)
        return SparseSystem(kkt=kkt, supernodal=state, signs=signs, places=self.places)


def sparse_pattern(rows: Indices, columns: Indices, count: int) -> SparsePattern | None:
    """None if a dense factorisation is the better one."""
    if count <= ALWAYS_DENSE:
        return None
    from scipy.sparse import csr_array, eye_array

    from symopt.solvers.curvature.structure import Elimination, Structure

    half = csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(count, count))
    structure = Structure(csr_array(half + half.T + eye_array(count, dtype=bool)))
    # Twice the usual limit, since here no cheaper method stands by.
    if (core := structure.dense_core) > 2 * LARGEST_BLOCK:
        raise FillError(
            f"Newton's steps would fill in a dense block of about {core:,} "
            "unknowns. Use smaller sizes, or for bounds, a simplex or a ball the method fista."
        )
    elimination = Elimination(structure)
    pays = elimination.operations < _SHARE_OF_CUBE * count**3
    return SparsePattern(elimination, rows, columns) if pays else None


def equip(kkt: Kkt, pattern: SparsePattern | None) -> None:
    """Give the system its `decompose` and `substitute`."""
    if pattern is not None:
        system = pattern.system(kkt)
        kkt.decompose = Routine(decompose_sparse, system)
        kkt.substitute = Routine(substitute_sparse, system)
        for routine in (kkt.decompose, kkt.substitute):
            routine.is_always_native = pattern.elimination.is_heavy
        return
    count = len(kkt.diagonal)
    require_memory(8 * count**2, _TOO_LARGE.format(count), _ADVICE)
    factor = DenseFactor(
        matrix=np.zeros((count + 1, count + 1)),
        order=np.zeros(count, np.int64),
        **vectors(count, "inverse", "couplings", "work"),
    )
    dense = DenseSystem(kkt=kkt, factor=factor, places=np.zeros(count, np.int64))
    kkt.decompose = Routine(decompose_dense, dense)
    kkt.substitute = Routine(substitute_dense, dense)

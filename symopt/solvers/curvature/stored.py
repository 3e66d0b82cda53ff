"""A Hessian whose entries are stored by rows, whether all of them or a sparse pattern."""

import numpy as np

from symopt.linalg.vectors import copy_scaled
from symopt.runtime import Indices, Routine, Vector, call, jitable, with_numpy_form
from symopt.solvers.curvature.hessian import Hessian

_LEAST_SHIFT = 1e-13
_SAFE_PIVOT = 1e-13
_UNDERFLOW = 1e-300


class StoredHessian(Hessian):
    starts: Indices
    columns: Indices
    values: Vector
    diagonal_entries: Indices
    row_size: Vector  # the largest magnitude in each row
    patched: bool  # some entry was not finite, or some free variable had no curvature at all

    # Factorise H + shift * diag(weight). Gives 1 if that is positive definite.
    factorise: Routine
    pivot: float


def _tidy_at_once(hessian: StoredHessian) -> None:
    values, columns, starts = hessian.values, hessian.columns, hessian.starts[:-1]
    x, free = hessian.point.run.x, hessian.free != 0.0
    kept = free[columns] & np.repeat(free, np.diff(hessian.starts))
    finite = np.isfinite(values)
    values[~finite] = 0.0
    hessian.sensitivity[:] = np.add.reduceat(np.abs(values * x[columns]), starts)
    values[~kept] = 0.0
    hessian.row_size[:] = np.maximum.reduceat(np.abs(values), starts)
    hessian.diagonal[:] = np.abs(values[hessian.diagonal_entries])
    empty = hessian.row_size < _UNDERFLOW
    hessian.patched = (kept & ~finite).any() or (empty & free).any()
    stand_in = np.abs(hessian.point.projected) / np.maximum(np.abs(x), 1.0)
    stand_in[~((stand_in > 0.0) & (stand_in < np.inf))] = 1.0
    hessian.row_size[empty] = values[hessian.diagonal_entries[empty]] = stand_in[empty]
    hessian.weight[:] = np.where(hessian.diagonal >= _UNDERFLOW, hessian.diagonal, hessian.row_size)


@with_numpy_form(_tidy_at_once)
def tidy(hessian: StoredHessian) -> None:
    """Drop held and undefined entries, and measure the rows.

    An empty row gets the curvature that makes Newton's step as long as its variable is large.
    """
    values, columns, starts = hessian.values, hessian.columns, hessian.starts
    x, free = hessian.point.run.x, hessian.free
    patched = False
    for i in range(len(x)):
        sensitivity = largest = 0.0
        for entry in range(starts[i], starts[i + 1]):
            j = columns[entry]
            kept = free[i] * free[j] != 0.0
            size = abs(values[entry])
            if size < np.inf:
                sensitivity += size * abs(x[j])
            else:
                patched |= kept
                kept = False
            if kept:
                largest = max(largest, size)
            else:
                values[entry] = 0.0
        diagonal = abs(values[hessian.diagonal_entries[i]])
        if largest < _UNDERFLOW:
            patched |= free[i] != 0.0
            largest = abs(hessian.point.projected[i]) / max(abs(x[i]), 1.0)
            if not 0.0 < largest < np.inf:
                largest = 1.0
            values[hessian.diagonal_entries[i]] = largest
        hessian.sensitivity[i] = sensitivity
        hessian.row_size[i] = largest
        hessian.diagonal[i] = diagonal
        hessian.weight[i] = diagonal if diagonal >= _UNDERFLOW else largest
    hessian.patched = patched


def _balance_at_once(hessian: StoredHessian) -> float:
    values = hessian.values
    couplings = np.abs(values) * (np.abs(values) / hessian.row_size[hessian.columns])
    np.maximum(
        hessian.weight, np.maximum.reduceat(couplings, hessian.starts[:-1]), out=hessian.weight
    )
    return (-values[hessian.diagonal_entries] / hessian.weight).max()


@with_numpy_form(_balance_at_once)
def _balance(hessian: StoredHessian) -> float:
    """Raise weights that are small beside their row. Gives the shift that the diagonal needs."""
    values, weight = hessian.values, hessian.weight
    needed = -np.inf
    for i in range(len(weight)):
        for entry in range(hessian.starts[i], hessian.starts[i + 1]):
            size = abs(values[entry])
            weight[i] = max(weight[i], size * (size / hessian.row_size[hessian.columns[entry]]))
        needed = max(needed, -values[hessian.diagonal_entries[i]] / weight[i])
    return needed


@jitable
def factorise(hessian: StoredHessian, shift: float) -> bool:
    hessian.shift = shift
    return call(hessian.factorise) == 1


def make_definite(hessian: StoredHessian) -> int:
    """Add the least shift, within a small factor, that lets the factorisation through."""
    last_shift = hessian.shift
    if factorise(hessian, 0.0):
        return int(hessian.pivot > _SAFE_PIVOT and not hessian.patched)
    shift = max(_LEAST_SHIFT, 2.0 * _balance(hessian), last_shift / 16.0)
    while not factorise(hessian, shift):
        if hessian.point.run.halt or shift > 1e200:
            return 0
        shift *= 100.0 if shift < 1e-4 else 4.0
    if hessian.pivot < 0.1 * min(shift, 1.0):
        factorise(hessian, 2.0 * shift)
    return 0


def _bend_at_once(hessian: StoredHessian) -> float:
    vector = hessian.vector
    product = np.add.reduceat(hessian.values * vector[hessian.columns], hessian.starts[:-1])
    return np.dot(vector, product)


@with_numpy_form(_bend_at_once)
def _bend(hessian: StoredHessian) -> float:
    vector, values, columns = hessian.vector, hessian.values, hessian.columns
    total = 0.0
    for i in range(len(vector)):
        row = 0.0
        for entry in range(hessian.starts[i], hessian.starts[i + 1]):
            row += values[entry] * vector[columns[entry]]
        total += row * vector[i]
    return total


def measure_bend(hessian: StoredHessian) -> int:
    hessian.bend = _bend(hessian)
    return 0


def stiffen(hessian: StoredHessian) -> int:
    return int(factorise(hessian, max(hessian.shift, 1e-4)))


def is_concave(hessian: StoredHessian) -> int:
    """Gives 1 if -H is positive definite. The entries are spent."""
    copy_scaled(-1.0, hessian.values, hessian.values)
    return int(factorise(hessian, 0.0))

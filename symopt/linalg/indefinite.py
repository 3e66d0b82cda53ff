"""Dense L D Lᵀ of a symmetric indefinite matrix, with the pivoting of Bunch and Kaufman (1977).

It works on the lower triangle from the last row up, so every update runs along a row.
"""

import numpy as np

from symopt.linalg.dense import Haltable
from symopt.linalg.vectors import add_scaled, dot
from symopt.runtime import Indices, Matrix, State, Vector, jitable, with_numpy_form

# (1 + √17)/8, which gives the least bound on the growth of the entries.
_PIVOT_SHARE = 0.6403882032022076


class DenseFactor(State):
    size: int  # of the leading block that is in use
    matrix: Matrix
    order: Indices  # which unknown each row stands for; swapped along with the rows
    # D⁻¹: its diagonal, and for the second row of a 2 x 2 block the entry to the left of that.
    inverse: Vector
    couplings: Vector
    work: Vector
    least_pivot: float


@jitable
def factorise(factor: DenseFactor, run: Haltable) -> int:
    """Gives the number of negative eigenvalues. A zero pivot's unknown is solved as 0."""
    a, inverse, couplings = factor.matrix, factor.inverse, factor.couplings
    k, negatives, least = factor.size - 1, 0, np.inf
    while k >= 0 and not run.halt:
        if _chooses_pair(factor, k):
            p, q, b = a[k - 1, k - 1], a[k, k], a[k, k - 1]
            determinant = p * q - b * b
            inverse[k - 1], inverse[k] = q / determinant, p / determinant
            couplings[k - 1], couplings[k] = 0.0, -b / determinant
            a[k, k - 1] = 0.0
            _eliminate_pair(a, k, inverse[k - 1], inverse[k], couplings[k])
            least = min(least, -determinant / max(abs(b), abs(p)))
            negatives += 1
            k -= 2
        else:
            inverse[k], couplings[k] = 1.0 / a[k, k] if a[k, k] != 0.0 else 0.0, 0.0
            _eliminate(a, k, inverse[k])
            least = min(least, abs(a[k, k]) if a[k, k] == a[k, k] else 0.0)
            negatives += int(a[k, k] < 0.0)
            k -= 1
    factor.least_pivot = least
    return negatives


@jitable
def _chooses_pair(factor: DenseFactor, k: int) -> bool:
    """Bring the pivot to row k, or a 2 x 2 one to rows k - 1 and k."""
    a = factor.matrix
    if k == 0:
        return False
    r = _place_of_largest(a[k, :k])
    diagonal, largest = abs(a[k, k]), abs(a[k, r])
    if not diagonal < _PIVOT_SHARE * largest:
        return False
    rival = 0.0
    for j in range(r):
        rival = max(rival, abs(a[r, j]))
    for j in range(r + 1, k + 1):
        rival = max(rival, abs(a[j, r]))
    if diagonal * rival >= _PIVOT_SHARE * largest * largest:
        return False
    is_pair = abs(a[r, r]) < _PIVOT_SHARE * rival
    _swap(factor, r, k - 1 if is_pair else k)
    return is_pair


@with_numpy_form(lambda row: int(np.abs(row).argmax()))
def _place_of_largest(row: Vector) -> int:
    place, largest = 0, 0.0
    for j in range(len(row)):
        if abs(row[j]) > largest:
            place, largest = j, abs(row[j])
    return place


@jitable
def _swap(factor: DenseFactor, p: int, q: int) -> None:
    a, order = factor.matrix, factor.order
    order[p], order[q] = order[q], order[p]
    a[p, p], a[q, q] = a[q, q], a[p, p]
    for j in range(p):
        a[p, j], a[q, j] = a[q, j], a[p, j]
    for j in range(p + 1, q):
        a[j, p], a[q, j] = a[q, j], a[j, p]
    for j in range(q + 1, factor.size):
        a[j, p], a[j, q] = a[j, q], a[j, p]


def _eliminate_at_once(a: Matrix, k: int, inverse: float) -> None:
    shares = a[k, :k] * inverse
    a[:k, :k] -= shares[:, None] * a[k, :k]
    a[k, :k] = shares


@with_numpy_form(_eliminate_at_once)
def _eliminate(a: Matrix, k: int, inverse: float) -> None:
    for i in range(k - 1, -1, -1):
        share = a[k, i] * inverse
        if share != 0.0:
            add_scaled(-share, a[k, : i + 1], a[i, : i + 1])
        a[k, i] = share


def _eliminate_pair_at_once(a: Matrix, k: int, first: float, second: float, both: float) -> None:
    rows = a[k - 1 : k + 1, : k - 1]
    shares = np.array([[first, both], [both, second]]) @ rows
    a[: k - 1, : k - 1] -= shares.T @ rows
    rows[:] = shares


@with_numpy_form(_eliminate_pair_at_once)
def _eliminate_pair(a: Matrix, k: int, first: float, second: float, both: float) -> None:
    for i in range(k - 2, -1, -1):
        u, v = first * a[k - 1, i] + both * a[k, i], both * a[k - 1, i] + second * a[k, i]
        if u != 0.0 or v != 0.0:
            row, above, below = a[i], a[k - 1], a[k]
            for j in range(i + 1):
                row[j] -= u * above[j] + v * below[j]
        a[k - 1, i], a[k, i] = u, v


@jitable
def solve(factor: DenseFactor, vector: Vector) -> None:
    """Overwrite the right-hand side with the solution, at the places that `order` names."""
    a, order, work, size = factor.matrix, factor.order, factor.work, factor.size
    inverse, couplings = factor.inverse, factor.couplings
    for k in range(size):
        work[k] = vector[order[k]]
    for k in range(size - 1, 0, -1):
        add_scaled(-work[k], a[k, :k], work[:k])
    before = 0.0
    for k in range(size):
        own = work[k]
        after = couplings[k + 1] * work[k + 1] if k + 1 < size else 0.0
        work[k] = inverse[k] * own + couplings[k] * before + after - dot(a[k, :k], work[:k])
        vector[order[k]] = work[k]
        before = own

"""Sparse L D Lᵀ of a matrix that may be indefinite, in a fixed order.

Neighbouring columns with one pattern form a supernode (Ng and Peyton, 1993), which is cut into
panels. A finished panel updates all later columns at once, by BLAS. A column that stands alone is
left for the later ones to draw on, each in its turn.
"""

import numpy as np

from symopt.linalg.dense import Haltable
from symopt.linalg.products import Blas, add_product
from symopt.linalg.sparse import SparseFactor, column, rows_of
from symopt.linalg.vectors import add_scaled, copy, copy_scaled, fill
from symopt.runtime import Indices, State, Vector, jitable

# Fewer columns do not pay for packing them. More would leave too much work outside BLAS.
_LEAST_WIDTH, MOST_WIDTH = 4, 32


class Supernodal(State):
    """Put the matrix into `pivots` and the factor's `entries`, in the order of elimination."""

    factor: SparseFactor
    pivots: Vector
    # For each column, the lone columns that update it, and the entry of each in this column's row.
    update_starts: Indices
    sources: Indices
    firsts: Indices
    must_be_definite: bool  # so a negative pivot is a failure too

    blas: Blas
    scaled: Vector  # the packed panel times its pivots
    products: Vector
    offsets: Indices


def panels(column_starts: Indices, rows: Indices) -> Indices:
    """Where each panel starts, and the last ends."""
    counts = np.diff(column_starts)
    columns = np.arange(len(counts))
    parents = np.where(counts > 0, np.append(rows, 0)[column_starts[:-1]], -1)
    joins_next = (parents == columns + 1) & (counts == np.append(counts[1:], 0) + 1)
    heads = np.flatnonzero(np.append(True, ~joins_next))
    widths = np.diff(heads)
    is_alone = np.repeat(widths < _LEAST_WIDTH, widths)
    is_first = (columns - np.repeat(heads[:-1], widths)) % MOST_WIDTH == 0
    return np.flatnonzero(np.append(is_alone | is_first, True))


def updates(column_starts: Indices, rows: Indices, panel_starts: Indices) -> dict[str, Indices]:
    """The fields of a `Supernodal` that follow from the pattern of L."""
    lone = panel_starts[:-1][np.diff(panel_starts) == 1]
    counts = np.diff(column_starts)[lone]
    firsts = np.arange(counts.sum()) + np.repeat(column_starts[lone + 1] - counts.cumsum(), counts)
    order = np.argsort(rows[firsts], kind="stable")
    starts = np.append(0, np.bincount(rows[firsts], minlength=panel_starts[-1]).cumsum())
    sources = np.repeat(lone, counts)[order]
    return {"update_starts": starts, "sources": sources, "firsts": firsts[order]}


@jitable
def count_negative_pivots(state: Supernodal, run: Haltable) -> int:
    """Factorise. Gives -1 if a pivot is 0 or undefined."""
    factor, pivots, negatives = state.factor, state.pivots, 0
    starts, rows, entries, work = factor.column_starts, factor.rows, factor.entries, factor.work
    update_starts, sources, firsts = state.update_starts, state.sources, state.firsts
    fill(work, 0.0)
    for panel in range(len(factor.panel_starts) - 1):
        head, end = factor.panel_starts[panel], factor.panel_starts[panel + 1]
        for j in range(head, end):
            pivot = pivots[j] if j == head else _updated_within_panel(state, head, j)
            for update in range(update_starts[j], update_starts[j + 1]):
                k, first = sources[update], firsts[update]
                share = entries[first] * pivots[k]
                pivot -= share * entries[first]
                for entry in range(first + 1, starts[k + 1]):
                    work[rows[entry]] -= share * entries[entry]
            if run.halt or not abs(pivot) > 0.0 or (pivot < 0.0 and state.must_be_definite):
                return -1
            pivots[j], negatives = pivot, negatives + int(pivot < 0.0)
            inverse = factor.inverse_pivots[j] = 1.0 / pivot
            for entry in range(starts[j], starts[j + 1]):
                entries[entry] = (entries[entry] + work[rows[entry]]) * inverse
                work[rows[entry]] = 0.0
        if end > head + 1:
            _update_later_columns(state, head, end)
    return negatives


@jitable
def _updated_within_panel(state: Supernodal, head: int, j: int) -> float:
    """Gives the column's pivot so far."""
    own, pivot = column(state.factor, j), state.pivots[j]
    for k in range(head, j):
        tail = column(state.factor, k)[j - k - 1 :]
        share = tail[0] * state.pivots[k]
        pivot -= share * tail[0]
        add_scaled(-share, tail[1:], own)
    return float(pivot)


@jitable
def _update_later_columns(state: Supernodal, head: int, end: int) -> None:
    factor, below, products = state.factor, rows_of(state.factor, end - 1), state.products
    count, width = len(below), end - head
    for k in range(width):
        tail = column(factor, head + k)[width - k - 1 :]
        copy(tail, factor.packed[k * count :])
        copy_scaled(state.pivots[head + k], tail, state.scaled[k * count :])
    for low in range(0, count, MOST_WIDTH):
        targets, length = min(MOST_WIDTH, count - low), count - low
        fill(products[: targets * length], 0.0)
        left, right = (state.scaled[low:], 1, count), (factor.packed[low:], count, 1)
        add_product(state.blas, (targets, length, width), left, right, (products, length, 1))
        for k in range(targets):
            _subtract(state, below, low + k, products[k * length + k :])


@jitable
def _subtract(state: Supernodal, below: Indices, place: int, update: Vector) -> None:
    """From column below[place], at its pivot and in the rest of those rows."""
    factor, offsets, j = state.factor, state.offsets, below[place]
    rows, last = factor.rows, factor.column_starts[j + 1]
    # Counted from a column's end, a row lies at the same offset all through a supernode.
    follows = place > 0 and below[place - 1] == j - 1
    if not (follows and len(rows_of(factor, j - 1)) == len(rows_of(factor, j)) + 1):
        entry = factor.column_starts[j]
        for i in range(place + 1, len(below)):
            while rows[entry] != below[i]:
                entry += 1
            offsets[i] = entry - last
    state.pivots[j] -= update[0]
    for i in range(place + 1, len(below)):
        factor.entries[last + offsets[i]] -= update[i - place]

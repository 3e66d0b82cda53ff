"""Sparse L D Lᵀ of a matrix that may be indefinite, in a fixed order, a column at a time.

Neighbouring columns with one pattern form a supernode, whose updates of a later column are summed
in dense loops and scattered once (Ng and Peyton, 1993). `sparse.solve` solves with the result.
"""

import numpy as np

from symopt.linalg.dense import Haltable
from symopt.linalg.sparse import SparseFactor, factorise
from symopt.linalg.vectors import add_scaled, fill
from symopt.runtime import Indices, State, Vector, jitable


class Supernodal(State):
    """Put the matrix into `pivots` and the factor's `entries`, in the order of elimination."""

    factor: SparseFactor
    pivots: Vector
    # For each column, the supernodes that update it: the last column of each and how many they
    # have, and the entry of that last column which lies in this column's row.
    update_starts: Indices
    sources: Indices
    widths: Indices
    firsts: Indices
    sums: Vector
    must_be_definite: bool  # so a negative pivot is a failure too


class Tracing(Haltable):
    factor: SparseFactor
    ones: Vector


def trace_pattern(state: Tracing) -> int:
    """Fill in the rows of L, by factorising the identity on the matrix's pattern."""
    factorise(state.factor, 1.0, state.ones, state)
    return 0


def updates(column_starts: Indices, rows: Indices) -> dict[str, Indices]:
    """The fields of a `Supernodal` that follow from the pattern of L."""
    counts = np.diff(column_starts)
    columns = np.arange(len(counts))
    parents = np.where(counts > 0, np.append(rows, 0)[column_starts[:-1]], -1)
    joins_next = (parents == columns + 1) & (counts == np.append(counts[1:], 0) + 1)
    is_head = np.append(True, ~joins_next[:-1])
    widths = columns - np.maximum.accumulate(np.where(is_head, columns, 0)) + 1
    owners = np.repeat(columns, counts)
    # Within a supernode, each column is updated by all those before it.
    firsts = np.flatnonzero(~joins_next[owners] | (rows == owners + 1))
    firsts = firsts[np.argsort(rows[firsts], kind="stable")]
    starts = np.append(0, np.cumsum(np.bincount(rows[firsts], minlength=len(counts))))
    sources = owners[firsts]
    return {
        "update_starts": starts,
        "sources": sources,
        "widths": widths[sources],
        "firsts": firsts,
    }


@jitable
def count_negative_pivots(state: Supernodal, run: Haltable) -> int:
    """Factorise. Gives -1 if a pivot is 0 or undefined."""
    factor, pivots, negatives = state.factor, state.pivots, 0
    starts, rows, entries, work = factor.column_starts, factor.rows, factor.entries, factor.work
    update_starts, sources, widths, firsts = (
        state.update_starts,
        state.sources,
        state.widths,
        state.firsts,
    )
    inverse_pivots, sums = factor.inverse_pivots, state.sums
    fill(work, 0.0)
    for j in range(len(pivots)):
        for update in range(update_starts[j], update_starts[j + 1]):
            k, first = sources[update], firsts[update]
            count = starts[k + 1] - first
            if widths[update] < 4:
                for source in range(k + 1 - widths[update], k + 1):
                    begin = starts[source + 1] - count
                    share = entries[begin] * pivots[source]
                    for entry in range(begin, begin + count):
                        work[rows[entry]] -= share * entries[entry]
            else:
                _sum_columns(state, k + 1 - widths[update], k + 1, sums[:count])
                for place in range(count):
                    work[rows[first + place]] -= sums[place]
        pivot = pivots[j] = pivots[j] + work[j]
        if run.halt or not abs(pivot) > 0.0 or (pivot < 0.0 and state.must_be_definite):
            return -1
        negatives += int(pivot < 0.0)
        inverse = inverse_pivots[j] = 1.0 / pivot
        for entry in range(starts[j], starts[j + 1]):
            entries[entry] = (entries[entry] + work[rows[entry]]) * inverse
            work[rows[entry]] = 0.0
    return negatives


@jitable
def _sum_columns(state: Supernodal, first: int, end: int, sums: Vector) -> None:
    """Of the columns' last entries. Four at a time, so that `sums` is passed over less often."""
    ends, entries, pivots = state.factor.column_starts[1:], state.factor.entries, state.pivots
    count, odd = len(sums), first + (end - first) % 4
    fill(sums, 0.0)
    for k in range(first, odd):
        tail = entries[ends[k] - count : ends[k]]
        add_scaled(tail[0] * pivots[k], tail, sums)
    for k in range(odd, end, 4):
        a, b = entries[ends[k] - count : ends[k]], entries[ends[k + 1] - count : ends[k + 1]]
        c = entries[ends[k + 2] - count : ends[k + 2]]
        d = entries[ends[k + 3] - count : ends[k + 3]]
        p, q, r, s = (
            a[0] * pivots[k],
            b[0] * pivots[k + 1],
            c[0] * pivots[k + 2],
            d[0] * pivots[k + 3],
        )
        for i in range(count):
            sums[i] += p * a[i] + q * b[i] + r * c[i] + s * d[i]

"""Sparse L D Lᵀ without pivoting, a row at a time along the elimination tree.

The up-looking factorisation of Davis (2005), which here refuses a pivot that is not positive.
"""

from symopt.linalg.dense import LEAST_PIVOT, Haltable
from symopt.runtime import Indices, State, Vector, jitable


class SparseFactor(State):
    # The symmetric matrix, by rows.
    starts: Indices
    columns: Indices
    values: Vector
    # The order of elimination, and each variable's place in it.
    order: Indices
    place: Indices
    parent: Indices
    # L below its unit diagonal, by columns.
    column_starts: Indices
    column_counts: Indices
    rows: Indices
    entries: Vector
    inverse_pivots: Vector
    visited: Indices
    stack: Indices
    work: Vector


def count_fill(factor: SparseFactor) -> int:
    """Find the elimination tree and the length of each column of L."""
    parent, visited, counts = factor.parent, factor.visited, factor.column_counts
    for k in range(len(parent)):
        parent[k] = -1
        visited[k] = k
        counts[k] = 0
        row = factor.order[k]
        for entry in range(factor.starts[row], factor.starts[row + 1]):
            i = factor.place[factor.columns[entry]]
            while i < k and visited[i] != k:
                if parent[i] < 0:
                    parent[i] = k
                counts[i] += 1
                visited[i] = k
                i = parent[i]
    return 0


@jitable
def factorise(factor: SparseFactor, shift: float, weight: Vector, run: Haltable) -> float:
    """Factorise the matrix plus shift * diag(weight). Gives what the dense `cholesky` gives."""
    starts, columns, values = factor.starts, factor.columns, factor.values
    column_starts, counts = factor.column_starts, factor.column_counts
    rows, entries, inverse_pivots = factor.rows, factor.entries, factor.inverse_pivots
    order, place, parent = factor.order, factor.place, factor.parent
    visited, stack, work = factor.visited, factor.stack, factor.work
    size = len(order)
    least = 1.0
    for k in range(size):
        work[k] = 0.0
        visited[k] = k
        counts[k] = 0
        top = size
        for entry in range(starts[order[k]], starts[order[k] + 1]):
            i = place[columns[entry]]
            if i <= k:
                work[i] = values[entry]
                depth = 0
                while visited[i] != k:
                    stack[depth] = i
                    visited[i] = k
                    depth += 1
                    i = parent[i]
                while depth > 0:
                    top -= 1
                    depth -= 1
                    stack[top] = stack[depth]
        pivot = diagonal = work[k] + shift * weight[order[k]]
        work[k] = 0.0
        for position in range(top, size):
            i = stack[position]
            known = work[i]
            work[i] = 0.0
            end = column_starts[i] + counts[i]
            for entry in range(column_starts[i], end):
                work[rows[entry]] -= entries[entry] * known
            rows[end] = k
            entries[end] = known * inverse_pivots[i]
            pivot -= entries[end] * known
            counts[i] += 1
        if run.halt or not pivot > LEAST_PIVOT * abs(diagonal):
            return 0.0
        inverse_pivots[k] = 1.0 / pivot
        if pivot < least * diagonal:
            least = pivot / diagonal
    return least


@jitable
def solve(factor: SparseFactor, vector: Vector) -> None:
    """Overwrite the right-hand side with the solution."""
    starts, rows, entries = factor.column_starts, factor.rows, factor.entries
    order, work, inverse_pivots = factor.order, factor.work, factor.inverse_pivots
    for k in range(len(order)):
        work[k] = vector[order[k]]
    for k in range(len(order)):
        for entry in range(starts[k], starts[k + 1]):
            work[rows[entry]] -= entries[entry] * work[k]
    for k in range(len(order) - 1, -1, -1):
        unknown = work[k] * inverse_pivots[k]
        for entry in range(starts[k], starts[k + 1]):
            unknown -= entries[entry] * work[rows[entry]]
        work[k] = vector[order[k]] = unknown

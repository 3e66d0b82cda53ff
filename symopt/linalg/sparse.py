"""The sparse factor L D Lᵀ in a fixed order: its pattern, and solves with it.

The pattern is traced a row at a time along the elimination tree, as by Davis (2005).
"""

from symopt.linalg.vectors import add_scaled, dot
from symopt.runtime import Indices, State, Vector, jitable


class Fill(State):
    # A symmetric pattern, by rows.
    starts: Indices
    columns: Indices
    # The order of elimination, and each variable's place in it.
    order: Indices
    place: Indices
    parent: Indices
    visited: Indices
    # L below its unit diagonal, by columns.
    column_counts: Indices
    column_starts: Indices
    rows: Indices


def trace_fill(fill: Fill) -> int:
    """Find the length of each column of L, and its rows too once there is room for them."""
    parent, visited, counts = fill.parent, fill.visited, fill.column_counts
    for k in range(len(parent)):
        parent[k] = -1
        visited[k] = k
        counts[k] = 0
        row = fill.order[k]
        for entry in range(fill.starts[row], fill.starts[row + 1]):
            i = fill.place[fill.columns[entry]]
            while i < k and visited[i] != k:
                if parent[i] < 0:
                    parent[i] = k
                if len(fill.rows) > 0:
                    fill.rows[fill.column_starts[i] + counts[i]] = k
                counts[i] += 1
                visited[i] = k
                i = parent[i]
    return 0


class Tree(State):
    """Each node comes before its parent, and the root is one further node after them all."""

    parent: Indices
    sizes: Indices  # of the subtrees; start at 0
    ends: Indices
    places: Indices


def postorder(tree: Tree) -> int:
    """Places that keep each subtree in one piece. The fill stays, and supernodes come together."""
    parent, sizes, ends = tree.parent, tree.sizes, tree.ends
    for k in range(len(parent)):
        sizes[k] += 1
        sizes[parent[k]] += sizes[k]
    ends[len(parent)] = len(parent)
    for k in range(len(parent) - 1, -1, -1):
        tree.places[k] = ends[k] = ends[parent[k]] - 1
        ends[parent[k]] -= sizes[k]
    return 0


class SparseFactor(State):
    order: Indices
    place: Indices
    column_starts: Indices
    rows: Indices
    # A panel is one column, or several with one pattern, which dense loops can then work on.
    panel_starts: Indices
    entries: Vector
    inverse_pivots: Vector
    work: Vector
    packed: Vector  # room for a panel


@jitable
def column(factor: SparseFactor, j: int) -> Vector:
    return factor.entries[factor.column_starts[j] : factor.column_starts[j + 1]]


@jitable
def rows_of(factor: SparseFactor, j: int) -> Indices:
    return factor.rows[factor.column_starts[j] : factor.column_starts[j + 1]]


@jitable
def solve(factor: SparseFactor, vector: Vector) -> None:
    """Overwrite the right-hand side with the solution."""
    starts, rows, entries = factor.column_starts, factor.rows, factor.entries
    order, work, panel_starts = factor.order, factor.work, factor.panel_starts
    for k in range(len(order)):
        work[k] = vector[order[k]]
    for panel in range(len(panel_starts) - 1):
        k, end = panel_starts[panel], panel_starts[panel + 1]
        known = work[k]
        if end > k + 1:
            _forward(factor, k, end)
            continue
        for entry in range(starts[k], starts[k + 1]):
            work[rows[entry]] -= entries[entry] * known
    for panel in range(len(panel_starts) - 2, -1, -1):
        k, end = panel_starts[panel], panel_starts[panel + 1]
        if end > k + 1:
            _backward(factor, k, end, vector)
            continue
        unknown = work[k] * factor.inverse_pivots[k]
        for entry in range(starts[k], starts[k + 1]):
            unknown -= entries[entry] * work[rows[entry]]
        work[k] = vector[order[k]] = unknown


@jitable
def _gathered(factor: SparseFactor, first: int) -> Vector:
    """The unknowns of a panel's columns, and then those of the rows below."""
    rows, packed = rows_of(factor, first), factor.packed
    packed[0] = factor.work[first]
    for i in range(len(rows)):
        packed[i + 1] = factor.work[rows[i]]
    return packed[: len(rows) + 1]


@jitable
def _forward(factor: SparseFactor, first: int, end: int) -> None:
    packed = _gathered(factor, first)
    for k in range(end - first):
        add_scaled(-packed[k], column(factor, first + k), packed[k + 1 :])
    for i, row in enumerate(rows_of(factor, first)):
        factor.work[row] = packed[i + 1]


@jitable
def _backward(factor: SparseFactor, first: int, end: int, vector: Vector) -> None:
    packed = _gathered(factor, first)
    for j in range(end - 1, first - 1, -1):
        rest = packed[j - first :]
        unknown = rest[0] * factor.inverse_pivots[j] - dot(column(factor, j), rest[1:])
        rest[0] = factor.work[j] = vector[factor.order[j]] = unknown

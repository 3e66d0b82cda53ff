"""What is worked out once about a sparse Hessian: its colouring, and its order of elimination."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from symopt.linalg.colouring import Colouring, colour_greedily
from symopt.linalg.products import Blas
from symopt.linalg.sparse import Fill, SparseFactor, Tree, postorder, trace_fill
from symopt.linalg.supernodal import MOST_WIDTH, Supernodal, panels, updates
from symopt.memory import require_memory
from symopt.runtime import Indices, Routine, State, Vector, call
from symopt.runtime.linkage import parts_of
from symopt.runtime.tiers import Tier
from symopt.solvers.core.plan import make_oracle, make_run, vectors
from symopt.solvers.core.point import Point
from symopt.solvers.core.run import Run
from symopt.solvers.curvature.hessian import LARGEST_BLOCK, MOST_DENSE
from symopt.solvers.curvature.sparse import (
    Recovery,
    SparseHessian,
    factorise,
    recover,
    refresh,
    solve,
)
from symopt.solvers.curvature.stored import equip_stored

if TYPE_CHECKING:
    from symopt.codegen.instance import Instance

# A loop of this many turns costs the interpreter about what its compile does.
_MOST_INTERPRETED_TURNS = 300_000
# A run factorises about this often, and each row costs about so many turns beside its arithmetic.
_FACTORISATIONS, _TURNS_PER_ROW = 10, 20
# A dense factorisation makes n³/3 operations, each several times faster than a sparse one.
_SHARE_OF_CUBE = 1 / 20
# Supernodes pay where a typical entry of L lies in a column so long, and are about so much faster.
_LONG_COLUMN, _GAIN_OF_SUPERNODES = 30, 4
# With a dense core of this share of the variables, SuperLU takes minutes to order what fills in
# anyway. A part with this share of its entries soon has them all.
_TANGLED, _DENSE = 1 / 20, 0.1
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def _indices(array: Any) -> Indices:
    return np.ascontiguousarray(array, np.int64)


def _execute(function: Callable[[Any], int], state: State, turns: float) -> None:
    routine = Routine(function, state)
    routine.is_always_native = turns > _MOST_INTERPRETED_TURNS
    call(routine)


class Structure:
    """A symmetric pattern. Its hubs, the variables coupled to very many, are treated apart."""

    def __init__(self, pattern: Any) -> None:
        pattern.sort_indices()
        self.size = pattern.shape[0]
        self.starts, self.columns = _indices(pattern.indptr), _indices(pattern.indices)
        degrees = np.diff(self.starts)
        self.diagonal_entries = np.flatnonzero(self.rows() == self.columns)
        # Each hub costs a colour, and the rest cost about their largest degree.
        descending = np.append(np.sort(degrees)[::-1], 0)
        hub_count = int(np.argmin(descending + np.arange(self.size + 1)))
        self.is_hub = degrees > descending[hub_count]
        self.rest = np.flatnonzero(~self.is_hub)
        self.hubs = np.flatnonzero(self.is_hub)
        self.rest_pattern = pattern[self.rest][:, self.rest] if len(self.hubs) else pattern
        self.least_colours = len(self.hubs) + int(descending[hub_count])

    def rows(self) -> Indices:
        return np.repeat(np.arange(self.size), np.diff(self.starts))

    @cached_property
    def dense_core(self) -> int:
        """An estimate of the dense block that any order leaves, where ordering may take long."""
        pattern, size = self.rest_pattern, len(self.rest)
        if size <= MOST_DENSE or _is_band(pattern):
            return 0
        from scipy.sparse.csgraph import connected_components, dijkstra

        # The widest levels of a search are separators, as far as the later ones join them up.
        degrees = np.diff(pattern.indptr)
        levels = dijkstra(pattern, indices=degrees.argmax(), unweighted=True)
        widest = np.bincount(levels[levels < np.inf].astype(np.int64)).argmax()
        width = 0
        for level in (max(widest - 1, 0), widest):
            later = np.flatnonzero(levels >= level)
            parts = connected_components(pattern[later][:, later], directed=False)[1]
            width = max(width, np.bincount(parts[levels[later] == level]).max())
        # Variables with fewer neighbours than any of their own can all go first.
        is_rival = degrees[pattern.indices] <= np.repeat(degrees, degrees)
        rivals = np.add.reduceat(is_rival, pattern.indptr[:-1], dtype=np.int64)
        return int(min(width // 2, (rivals > 1).sum()))

    @cached_property
    def colours(self) -> Indices:
        starts = _indices(self.rest_pattern.indptr)
        colouring = Colouring(
            starts=starts,
            columns=_indices(self.rest_pattern.indices),
            colours=np.zeros(len(self.rest), np.int64),
            taken_for=np.full(len(self.rest) + 1, -1),
        )
        _execute(colour_greedily, colouring, (np.diff(starts) ** 2.0).sum())
        colours = np.zeros(self.size, np.int64)
        colours[self.rest] = len(self.hubs) + colouring.colours
        colours[self.hubs] = np.arange(len(self.hubs))
        return colours

    @cached_property
    def _sources(self) -> dict[str, Indices]:
        rows, columns = self.rows(), self.columns
        if len(self.hubs):
            # A hub's row mixes the columns of one colour, so it is read from the hub's column.
            mirrored = self.is_hub[rows]
            rows, columns = np.where(mirrored, columns, rows), np.where(mirrored, rows, columns)
        colours = self.colours[columns].astype(np.min_scalar_type(self.colours.max()))
        entries = np.argsort(colours, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(colours)))
        return {"colour_starts": starts, "entries": entries, "rows": rows[entries]}

    def recovery(self, run: Run) -> Recovery:
        return Recovery(
            run=run,
            colours=self.colours,
            values=np.zeros(len(self.columns)),
            seed=np.zeros(self.size),
            product=np.zeros(self.size),
            **self._sources,
        )


class Elimination:
    """An order that keeps the factor sparse, and the size that the factor then has."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        size = structure.size
        self.order = np.append(structure.rest[_order(structure)], structure.hubs)
        self.place = np.empty(size, np.int64)
        self.place[self.order] = np.arange(size)
        fill = self._traced(np.zeros(1, np.int64), 10 * len(structure.columns))
        tree = Tree(
            parent=np.where(fill.parent < 0, size, fill.parent),
            **{name: np.zeros(size + 1, np.int64) for name in ("sizes", "ends", "places")},
        )
        _execute(postorder, tree, 10 * size)
        self.place, counts = tree.places[self.place], np.empty(size, np.int64)
        self.order[self.place], counts[tree.places[:size]] = np.arange(size), fill.column_counts
        self.column_starts = np.append(0, np.cumsum(counts))
        self.entry_count = int(self.column_starts[-1])
        self.operations = float(((counts + 3.0) ** 2).sum())

    def _traced(self, column_starts: Indices, turns: float) -> Fill:
        fill = Fill(
            starts=self.structure.starts,
            columns=self.structure.columns,
            order=self.order,
            place=self.place,
            column_starts=column_starts,
            rows=np.zeros(column_starts[-1], np.int64),
            **{name: np.zeros_like(self.order) for name in ("parent", "visited", "column_counts")},
        )
        _execute(trace_fill, fill, turns)
        return fill

    @property
    def is_heavy(self) -> bool:
        """Whether a run's factorisations would cost the interpreter more than their compile."""
        turns = _FACTORISATIONS * (self.operations + _TURNS_PER_ROW * self.structure.size)
        return turns > _MOST_INTERPRETED_TURNS

    @property
    def has_heavy_fill(self) -> bool:
        return self.is_heavy and self.operations > _LONG_COLUMN * self.entry_count

    @property
    def work(self) -> float:
        """Of one factorisation, in the operations of a kernel."""
        return self.operations / (_GAIN_OF_SUPERNODES if self.has_heavy_fill else 1)

    @cached_property
    def _rows(self) -> Indices:
        return self._traced(self.column_starts, 10 * self.entry_count).rows

    @cached_property
    def _panels(self) -> tuple[Indices, dict[str, Indices]]:
        """Only native code can call BLAS, and only heavy fill pays for loading it."""
        columns = np.arange(len(self.order) + 1)
        starts = panels(self.column_starts, self._rows) if self.has_heavy_fill else columns
        return starts, updates(self.column_starts, self._rows, starts)

    def places(self, rows: Indices, columns: Indices) -> Indices:
        """Where entries off the matrix's diagonal lie in L."""
        size, a, b = len(self.order), self.place[rows], self.place[columns]
        keys = np.repeat(np.arange(size) * size, np.diff(self.column_starts))
        keys += self._rows
        return np.searchsorted(keys, np.minimum(a, b) * size + np.maximum(a, b))

    def supernodal(self) -> Supernodal:
        (panel_starts, fields), size = self._panels, len(self.order)
        longest = int(np.diff(self.column_starts).max(initial=0)) + 1
        factor = SparseFactor(
            order=self.order,
            place=self.place,
            column_starts=self.column_starts,
            rows=self._rows,
            panel_starts=panel_starts,
            entries=np.zeros(self.entry_count),
            packed=np.zeros(MOST_WIDTH * longest),
            **vectors(size, "inverse_pivots", "work"),
        )
        return Supernodal(
            factor=factor,
            pivots=np.zeros(size),
            blas=Blas(),
            offsets=np.zeros(longest, np.int64),
            **vectors(MOST_WIDTH * longest, "scaled", "products"),
            **fields,
        )

    def hessian(self, point: Point, run: Run) -> SparseHessian:
        """The Hessian of `run`'s oracle at its x, over the free variables of `point`."""
        structure, size = self.structure, self.structure.size
        recovery = structure.recovery(run)
        require_memory(
            32 * self.entry_count,
            f"the factor of a sparse Hessian of {size:,} variables",
            "Use method newton-cg or lbfgs.",
        )
        rows = structure.rows()
        below = np.flatnonzero(rows > structure.columns)
        places = self.places(rows[below], structure.columns[below])
        hessian = SparseHessian(supernodal=self.supernodal(), below=below, places=places)
        hessian.supernodal.must_be_definite = True
        hessian.recovery, hessian.values = recovery, recovery.values
        hessian.starts, hessian.columns = structure.starts, structure.columns
        hessian.diagonal_entries = structure.diagonal_entries
        equip_stored(hessian, point, refresh, factorise, solve)
        hessian.factorise.is_always_native = hessian.solve.is_always_native = self.is_heavy
        return hessian


def _is_band(pattern: Any) -> bool:
    if pattern.shape[0] == 0:
        return True
    firsts = np.minimum.reduceat(pattern.indices, pattern.indptr[:-1])
    return bool((np.arange(len(firsts)) - firsts).sum() <= 2 * pattern.nnz)


def _order(structure: Structure) -> Indices:
    """Of all but the hubs: the natural order for a band, and otherwise minimum degree."""
    pattern, size = structure.rest_pattern, len(structure.rest)
    if _is_band(pattern):
        return np.arange(size)
    if structure.dense_core > _TANGLED * size:
        return _in_rounds(pattern)
    from scipy.sparse.linalg import spilu

    # SuperLU orders only on the way to a factorisation, so it is given the cheapest one there is.
    dominant = pattern.astype(float) * 1e-12 + sparse.eye_array(size)
    found = spilu(
        sparse.csc_matrix(dominant),
        drop_tol=1.0,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        options={"SymmetricMode": True},
    )
    return _indices(np.argsort(found.perm_c))


def _in_rounds(graph: Any) -> Indices:
    """Many variables of low degree at a time, none of them neighbours, until the rest is dense."""
    left, order = np.arange(graph.shape[0]), []
    while graph.nnz < _DENSE * len(left) ** 2:
        degrees = np.diff(graph.indptr)
        keys = degrees + (left * _GOLDEN_RATIO) % 1.0  # breaks ties without a pattern
        is_least = keys == np.minimum.reduceat(keys[graph.indices], graph.indptr[:-1])
        chosen = is_least & (degrees <= np.median(degrees))
        order.append(left[chosen])
        links = graph[chosen][:, ~chosen]
        left, graph = left[~chosen], sparse.csr_array(graph[~chosen][:, ~chosen] + links.T @ links)
    return np.concatenate([*order, left[np.argsort(np.diff(graph.indptr), kind="stable")]])


def structure_of(instance: "Instance") -> Structure | None:
    if "hessian structure" not in instance.facts:
        pattern = instance.hessian_pattern()
        instance.facts["hessian structure"] = None if pattern is None else Structure(pattern)
    structure: Structure | None = instance.facts["hessian structure"]
    return structure


def elimination_of(instance: "Instance") -> Elimination | None:
    """How to factorise the Hessian sparsely, if that beats doing so densely."""
    if "hessian elimination" not in instance.facts:
        structure = structure_of(instance)
        structure = structure if structure and structure.dense_core <= LARGEST_BLOCK else None
        instance.facts["hessian elimination"] = structure and Elimination(structure)
    elimination: Elimination | None = instance.facts["hessian elimination"]
    pays = elimination and elimination.operations < _SHARE_OF_CUBE * instance.size**3
    return elimination if pays else None


def sparse_hessian(instance: "Instance", x: Vector, tier: Tier) -> Any:
    """The exact Hessian at x, as a scipy.sparse.csr_array."""
    size = instance.size
    structure = structure_of(instance)
    if structure is None:
        require_memory(
            80 * size**2,
            f"the Hessian of {size:,} variables, which is dense,",
            "Use hessian_product.",
        )
        structure = Structure(sparse.csr_array(np.ones((size, size), bool)))
    run = make_run(make_oracle(instance, "hessian_product"))
    run.x[:] = x
    recovery = structure.recovery(run)
    routine = Routine(recover, recovery)
    for part in parts_of(routine):
        part.join(tier, nullcontext)
    with np.errstate(all="ignore"):
        call(routine)
    parts = recovery.values, structure.columns.copy(), structure.starts.copy()
    return sparse.csr_array(parts, shape=(size, size))

"""Tightening a bound over a box of few dimensions, by splitting the cells where it is worst.

It is the Moore-Skelboe algorithm, for many cells at a time, and with `tails` on unbounded sides.
"""

from collections.abc import Callable, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from symopt.analysis.enclosure.algebra import to_node
from symopt.analysis.enclosure.ranges import Ranges, flat_address
from symopt.analysis.enclosure.region import Region
from symopt.analysis.enclosure.tails import FAR, Tails
from symopt.codegen.cost import points
from symopt.intervals.rounding import ENTIRE, Interval, pair
from symopt.model import integers
from symopt.model.binding import Array
from symopt.model.graph import Node, intern, walk

MOST_DIMENSIONS = 4

_TOLERANCE = 2e-3  # a bound this near a value that is reached would not repay more splitting
_MOST_ROUNDS, _PATIENCE = 40, 8
_MOST_CELLS, _FEWEST_CELLS, _MOST_INTERVALS = 256, 16, 100_000
# The work of one interval operation: for the call, and for each element.
_CALL_WORK, _ELEMENT_WORK = 50.0, 0.1
_FAR_WORK_FACTOR = 5


class Cells(NamedTuple):
    """Boxes, one a row. Where `tails` is given they are directions, as it takes them."""

    lower: Array
    upper: Array
    ranges: Ranges

    def __call__(self, node: Node) -> Interval:
        return self.spread(self.ranges(node))

    def spread(self, values: Any) -> Any:
        return np.broadcast_to(np.reshape(values, -1), len(self.lower))

    def guarded(self, node: Node, regular: Node) -> Interval:
        """The node's intervals, or everything where it is not proved regular or has no value."""
        values = self(node)
        return np.where((self(regular).real > 0) & (values.real == values.real), values, ENTIRE)


Measure = Callable[[Cells], Array]


def elements_of_x(region: Region) -> list[Node]:
    return [
        intern("variable", tuple(map(integers.integer, place)), name)
        for name, shape in region.binding.shapes.items()
        for place in np.ndindex(shape)
    ]


class Search:
    """Over the region itself or, given a box of ports, over that with data taken as intervals.

    `nodes` are those that measures will ask for. They tell the cost, and what is worth splitting.
    """

    def __init__(
        self, region: Region, nodes: Sequence[Node], ports: Sequence[Interval] | None = None
    ) -> None:
        self.region, sizes = region, region.binding.sizes
        every = walk(nodes, lambda node: node.op not in integers.INTEGERS)
        leaves = [node for node in every if node.op == "variable"]
        if ports is None:
            self.lower, self.upper, self.most = region.lower, region.upper, inf
            counts = [points(node.free, sizes) for node in every if node.args]
            self.depth = max(
                (i.payload for u in every for i in (*u.free, *u.args[:1]) if i.op == "index"),
                default=0,
            )
            places = [flat_address(region.binding, region.ranges.whole, leaf) for leaf in leaves]
        else:
            box = np.array(ports, complex)
            self.lower, self.upper, self.most, self.depth = box.real, box.imag, 0, 0
            counts, places = [1 for node in every if node.args], [leaf.payload for leaf in leaves]
        self.used = np.zeros(len(self.lower), bool)
        for place in places:
            self.used[place] = True
        self.far = self.used & ~(np.isfinite(self.lower) & np.isfinite(self.upper))
        self.batch = int(np.clip(_MOST_INTERVALS // max([1, *counts]), _FEWEST_CELLS, _MOST_CELLS))
        self._work = _CALL_WORK * (len(counts) + 5) + _ELEMENT_WORK * 2 * self.batch * sum(counts)

    def greatest(self, measure: Measure, enough: float = -inf, hopeless: float = inf) -> float:
        """An upper bound on a quantity, of which `measure` gives one on each cell.

        The search ends once the bound is at most `enough`, or a point is above `hopeless`.
        """
        with np.errstate(all="ignore"):
            faces = self._faces()
            if len(faces[0]):
                directions = (faces[0] + faces[1]) / 2
                if not self.region.budget.allows(_FAR_WORK_FACTOR * self._work):
                    return inf
                reached = self._measured(measure, directions, directions, True).max()
                if reached > hopeless or reached == inf:
                    return inf
            lower = np.where(self.far, np.clip(self.lower, -FAR, FAR), self.lower)[None]
            upper = np.where(self.far, np.clip(self.upper, -FAR, FAR), self.upper)[None]
            bound = self._refined(measure, lower, upper, False, enough, hopeless)
            if len(faces[0]) and bound < inf:
                if bound > hopeless:
                    return inf
                bound = max(
                    bound, self._refined(measure, *faces, True, max(bound, enough), hopeless)
                )
            return bound

    def span(self, node: Node, regular: Node) -> Interval:
        high = self.greatest(lambda cells: cells.guarded(node, regular).imag)
        return pair(-self.greatest(lambda cells: -cells.guarded(node, regular).real), high)

    def floor(self, node: Node) -> float:
        """A lower bound on a node, wherever it is defined."""
        lows = self._lows(node)
        return -self.greatest(lambda cells: np.fmax(-lows(cells), -inf))

    def confine(self, node: Node, level: float) -> tuple[Array, Array]:
        """A box around the points at which the node is at most `level`."""
        lows = self._lows(node)

        def reach(axis: int, sign: int) -> Measure:
            def measure(cells: Cells) -> Array:
                ends = sign * (cells.upper if sign > 0 else cells.lower)[:, axis]
                if isinstance(cells.ranges, Tails) and self.far[axis]:
                    ends = np.where(ends > 0, inf, 0.0)
                return np.where(lows(cells) <= level, ends, -inf)

            return measure

        self.lower, self.upper = self.lower.copy(), self.upper.copy()
        for axis in map(int, np.flatnonzero(self.used)):
            low, high = -self.greatest(reach(axis, -1)), self.greatest(reach(axis, 1))
            if low <= high:
                self.lower[axis] = max(self.lower[axis], low)
                self.upper[axis] = min(self.upper[axis], high)
                self.far[axis] = not np.isfinite(self.upper[axis] - self.lower[axis])
        return self.lower, self.upper

    def rises(self, node: Node) -> bool:
        """Whether the node tends to infinity in every unbounded direction."""
        flat = to_node(self.region.derivatives.algebra.expanded(node))

        def measure(cells: Cells) -> Array:
            assert isinstance(cells.ranges, Tails)
            return np.where(
                cells.spread(cells.ranges.rises(node) | cells.ranges.rises(flat)), 0.0, inf
            )

        with np.errstate(all="ignore"):
            faces = self._faces()
            return not len(faces[0]) or self._refined(measure, *faces, True, 0.0, 0.0) <= 0

    def _lows(self, node: Node) -> Measure:
        """Far out, rates of growth may show only once the node is multiplied out."""
        flat = to_node(self.region.derivatives.algebra.expanded(node)) if self.far.any() else node

        def measure(cells: Cells) -> Array:
            lows: Array = cells(node).real
            is_far = isinstance(cells.ranges, Tails)
            return np.maximum(lows, np.fmax(cells(flat).real, -inf)) if is_far else lows

        return measure

    def _faces(self) -> tuple[Array, Array]:
        """The directions in which one coordinate is as far out as any."""
        low = np.where(self.far, np.clip(self.lower / FAR, -1, 0), self.lower)
        high = np.where(self.far, np.clip(self.upper / FAR, 0, 1), self.upper)
        sides = [(k, end[k]) for k in np.flatnonzero(self.far) for end in (low, high)]
        sides = [(k, end) for k, end in sides if abs(end) == 1]
        lower, upper = np.tile(low, (len(sides), 1)), np.tile(high, (len(sides), 1))
        for row, (k, end) in enumerate(sides):
            lower[row, k] = upper[row, k] = end
        return np.where(self.used, lower, 0.0), np.where(self.used, upper, 0.0)

    def _measured(self, measure: Measure, lower: Array, upper: Array, far: bool) -> Array:
        binding = self.region.binding
        if far:
            ranges: Ranges = Tails(binding, lower, upper, self.far, self.most, self.depth)
        else:
            ranges = Ranges(binding, lower, upper, self.most, self.depth)
        values = measure(Cells(lower, upper, ranges))
        return np.where(values == values, values, inf)

    def _refined(
        self,
        measure: Measure,
        lower: Array,
        upper: Array,
        far: bool,
        enough: float,
        hopeless: float,
    ) -> float:
        lower, upper = np.where(self.used, lower, 0.0), np.where(self.used, upper, 0.0)
        sides = np.maximum(_widths(lower, upper).max(0), 1e-300)
        bounds, reached, settled = np.full(len(lower), inf), -inf, -inf
        tops: list[float] = []
        for _ in range(_MOST_ROUNDS):
            if not self.region.budget.allows(self._work * (_FAR_WORK_FACTOR if far else 1)):
                break
            order = np.lexsort((-(_widths(lower, upper) / sides).max(1), -bounds))
            worst, rest = np.split(order, [self.batch // 4])
            low, high = lower[worst], upper[worst]
            while 2 * len(low) <= self.batch and (low < high).any():
                low, high = _halves(low, high, sides)
            middle = low / 2 + high / 2
            both = self._measured(measure, np.vstack([low, middle]), np.vstack([high, middle]), far)
            reached = max(reached, both[len(low) :].max())
            lower, upper = np.vstack([lower[rest], low]), np.vstack([upper[rest], high])
            bounds = np.concatenate([bounds[rest], both[: len(low)]])
            near = reached + _TOLERANCE * abs(reached) if reached > -inf else reached
            undecided = bounds > max(enough, min(near, hopeless))
            settled = max(settled, bounds[~undecided].max(initial=-inf))
            lower, upper, bounds = lower[undecided], upper[undecided], bounds[undecided]
            if not len(bounds) or reached > hopeless or reached == inf:
                break
            tops.append(bounds.max())
            gain = tops[-1 - _PATIENCE] - tops[-1] if len(tops) > _PATIENCE else None
            if gain is not None and not gain > _TOLERANCE * abs(tops[-1]):
                break
        return float(max(settled, bounds.max(initial=-inf)))


def _widths(lower: Array, upper: Array) -> Array:
    """Relative far from 0, and absolute near it."""
    widths: Array = np.arcsinh(upper) - np.arcsinh(lower)
    return widths


def _halves(lower: Array, upper: Array, sides: Array) -> tuple[Array, Array]:
    """Each cell cut across its widest side: at 0, else by magnitude, else in the middle."""
    rows, axes = np.arange(len(lower)), (_widths(lower, upper) / sides).argmax(1)
    low, high = lower[rows, axes], upper[rows, axes]
    small, large = np.maximum(np.minimum(abs(low), abs(high)), 1), np.maximum(abs(low), abs(high))
    by_magnitude = np.sign(low + high) * np.exp2(np.round(np.log2(small) / 2 + np.log2(large) / 2))
    cut = np.where(large > 8 * small, by_magnitude, low / 2 + high / 2)
    cut = np.where((low < 0) & (high > 0), 0.0, np.clip(cut, low, high))
    left, right = upper.copy(), lower.copy()
    left[rows, axes] = right[rows, axes] = cut
    return np.vstack([lower, right]), np.vstack([left, upper])

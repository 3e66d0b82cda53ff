"""Shrinking a box to where a node lies in a given interval, by undoing operations one by one.

It is HC4 (Benhamou and others, 1999). Functions are undone by a search with their interval rules,
so none needs an inverse.
"""

from collections.abc import Callable, Iterator
from itertools import accumulate
from math import inf

import numpy as np

from symopt.analysis.enclosure.ranges import flat_address, or_entire, span
from symopt.analysis.enclosure.region import Region
from symopt.codegen.interval_rules import interval_rules
from symopt.intervals import arithmetic, functions
from symopt.intervals.rounding import ENTIRE, LARGEST, Interval, choose, pair
from symopt.model.graph import CONDITIONS, REDUCTIONS, Node, Space, walk
from symopt.model.structure import first_domain

_STEP_WORK, _SEARCH_WORK = 100, 1500
_GRID, _REFINEMENTS = 128, 3


class Narrowing:
    """`lower` and `upper` start as the region's, and shrink with each requirement."""

    def __init__(self, region: Region) -> None:
        self.region = region
        self.lower, self.upper = region.lower.copy(), region.upper.copy()
        # Affine expressions found to be bounded, with the width of an interval around them.
        self.pinned: dict[tuple[Space, Node], float] = {}

    def result(self) -> Region:
        """The region itself if nothing was gained, or nothing is left."""
        region = self.region
        same = (self.lower == region.lower).all() and (self.upper == region.upper).all()
        empty = (self.lower > self.upper).any()
        return region if same or empty else region.within(self.lower, self.upper)

    def require(self, root: Node, target: Interval, space: Space = ()) -> None:
        """That the node be defined and within `target`, at each point of the space."""
        pending = [(root, target, space)]
        with np.errstate(all="ignore"):
            while pending and self.region.budget.allows(_STEP_WORK):
                node, target, space = pending.pop()
                target = or_entire(target)
                if not node.active or np.all(target == ENTIRE):
                    continue
                self._note(node, target, space)
                if node.op == "variable":
                    self._cut(node, target, space)
                elif node.op in REDUCTIONS:
                    inner = (*space, node.args[0])
                    pending.append((node.args[1], self._of_term(node, target), inner))
                else:
                    pending += [(*part, space) for part in self._of_arguments(node, target)]

    def _note(self, node: Node, target: Interval, space: Space) -> None:
        ends = span(target)
        width = ends.imag - ends.real
        if width < self.pinned.get((space, node), inf) and self.region.is_affine(node):
            self.pinned[space, node] = float(width)

    def _cut(self, leaf: Node, target: Interval, space: Space) -> None:
        region, whole = self.region, self.region.ranges.whole
        if any(index.args[0].free for index in space) and region.ranges.is_coarse(space[-1]):
            return
        if any(whole.size(index.args[0]) <= 0 for index in space if not index.args[0].free):
            return
        places = flat_address(region.binding, whole, leaf)
        places, target, inside = np.broadcast_arrays(places, target, whole.mask(space))
        np.maximum.at(self.lower, places[inside], target.real[inside])
        np.minimum.at(self.upper, places[inside], target.imag[inside])

    def _of_term(self, node: Node, target: Interval) -> Interval:
        target, (index, body) = span(target), node.args
        if node.op == "sum":
            counts = self.region.binding.sizes.span(index.args[0]) or (1, 1)
            others = complex(*(max(count - 1, 0) for count in counts))
            return arithmetic.subtract(
                target, functions.chain(others, self.region.ranges.hull(body))
            )
        if node.op == "prod":
            return ENTIRE
        return pair(target.real, inf) if node.op == "minof" else pair(-inf, target.imag)

    def _of_arguments(self, node: Node, target: Interval) -> Iterator[tuple[Node, Interval]]:
        op, args, ranges = node.op, node.args, self.region.ranges
        if op in ("max", "min"):
            part = pair(-inf, target.imag) if op == "max" else pair(target.real, inf)
            yield from ((arg, part) for arg in args)
            return
        if op == "where":
            return
        values = [ranges.hull(arg) if ranges.is_coarse(node) else ranges(arg) for arg in args]
        target = span(target) if any(map(np.ndim, values)) and np.size(target) > 1000 else target
        if op == "add":
            before = [0j, *accumulate(values[:-1], arithmetic.add)]
            after = [*reversed(list(accumulate(values[:0:-1], arithmetic.add))), 0j]
            for arg, left, right in zip(args, before, after, strict=True):
                yield arg, arithmetic.subtract(target, arithmetic.add(left, right))
        elif op == "mul":
            for arg, other in zip(args, values[::-1], strict=True):
                free = arithmetic.holds_zero(other) & arithmetic.holds_zero(target)
                yield arg, choose(free, ENTIRE, arithmetic.divide(target, other))
        else:
            rule, hulls = interval_rules()[op], [or_entire(span(value)) for value in values]
            hulls += [node.payload] * (op == "powi")
            for k, arg in enumerate(args):
                if arg.active and self.region.budget.allows(_SEARCH_WORK):
                    yield arg, _preimage(_in_argument(rule, hulls, k), hulls[k], span(target))


def _in_argument(
    rule: Callable[..., Interval], values: list[Interval], k: int
) -> Callable[[Interval], Interval]:
    return lambda u: rule(*values[:k], u, *values[k + 1 :])


def _preimage(rule: Callable[[Interval], Interval], known: Interval, target: Interval) -> Interval:
    """The part of `known` that a function may send into `target`."""

    def possible(low: float, high: float) -> Interval:
        left, right = np.arcsinh(np.clip([low, high], -LARGEST, LARGEST))
        edges = np.sort(
            np.clip([low, 0.0, *np.sinh(np.linspace(left, right, _GRID)), high], low, high)
        )
        cells = pair(np.minimum(edges[:-1], LARGEST), np.maximum(edges[1:], -LARGEST))
        values = rule(cells)
        return cells[(values.real <= target.imag) & (values.imag >= target.real)]

    first = last = possible(known.real, known.imag)
    if not len(first):
        return ENTIRE
    for _ in range(_REFINEMENTS):
        finer = [possible(cell.real, cell.imag) for cell in (first[0], last[-1])]
        first, last = (
            new if len(new) else old for new, old in zip(finer, (first, last), strict=True)
        )
    return pair(first[0].real, last[-1].imag)


def domain_region(region: Region, root: Node, closed_only: bool = False) -> Region:
    """The region, less parts in which the root is plainly undefined; or only by closed edges."""
    limited = [node for node in walk([root], lambda node: node.active) if first_domain(node)]
    if not limited or root.free:
        return region
    narrowing = Narrowing(region)
    seen, pending = set(), [(root, Space())]
    while pending and region.budget.allows(1):
        node, space = item = pending.pop()
        if item in seen or not node.active or node.op in CONDITIONS or node.op == "where":
            continue
        seen.add(item)
        if (limits := first_domain(node)) and (limits.closed or not closed_only):
            narrowing.require(node.args[0], complex(limits.low, limits.high), space)
        inner = (*space, node.args[0]) if node.op in REDUCTIONS else space
        pending += [(arg, inner) for arg in node.args]
    return narrowing.result()

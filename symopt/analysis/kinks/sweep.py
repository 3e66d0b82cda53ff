"""A reverse sweep at one point that, at each kink, follows every branch into a set of its own."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from symopt.analysis.enclosure import seams
from symopt.analysis.enclosure.elements import as_norm
from symopt.analysis.enclosure.region import Region
from symopt.analysis.kinks.convex_sets import HULL, Tree
from symopt.calculus.slopes import partials
from symopt.errors import SymoptError
from symopt.floats import EPSILON
from symopt.memory import require_memory
from symopt.model.binding import Array
from symopt.model.graph import CONDITIONS, Node, walk
from symopt.model.structure import kinks
from symopt.runtime import Indices

# How a block bends: as a convex function does (1), as a concave one (-1), or one of these.
UNKNOWN, EITHER = 0, 2

# Sides of a kink count as equal if they differ by no more than the rounding of their terms.
_TIE_ULPS = 4
_MOST_MIRRORED = 200_000


class NotLipschitzError(SymoptError):
    """The formula may jump or turn vertical at the point."""

    def __init__(self, node: Node, jumps: bool) -> None:
        from symopt.model.symbolic import to_text

        self.jumps = jumps
        super().__init__(
            f"There is no subdifferential to give here: {to_text(node, 80)} "
            f"{'jumps' if jumps else 'has no finite slope'} at this point. Choose another point."
        )


class Flow(NamedTuple):
    """Each of `members` is owed its weight times a node's gradient at its `place`."""

    members: Indices
    weights: Array
    place: dict[Node, Indices]

    def only(self, chosen: Any) -> "Flow":
        place = {index: values[chosen] for index, values in self.place.items()}
        return Flow(self.members[chosen], self.weights[chosen], place)

    def times(self, factor: Any) -> "Flow":
        return self._replace(weights=self.weights * factor)


class KinkSweep:
    def __init__(self, region: Region, x: Array) -> None:
        self.region, self.binding = region, region.binding
        self.values = region.binding.evaluation(x)
        self._inbox: dict[Node, list[Flow]] = {}
        self._entries: list[tuple[Indices, Indices, Array]] = []
        self._block_of = [np.array([-1])]
        self._blocks = [(np.zeros(0, int), np.zeros(0), np.zeros(0, int))]
        self._member_count, self._block_count, self._mirrored = 1, 0, 0

    def run(self, root: Node, weight: float) -> tuple[Tree, Indices]:
        """The set for weight*root, and how each of its blocks bends."""
        self._send(root, Flow(np.zeros(1, int), np.full(1, weight), {}))
        for node in reversed(walk([root], lambda node: node.active and node.op not in CONDITIONS)):
            if node in self._inbox:
                self._pass_on(node, self._merged(node))
        empty = (np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        members, columns, values = map(np.concatenate, zip(empty, *self._entries, strict=True))
        owners, orders, bends = map(np.concatenate, zip(*self._blocks, strict=True))
        used, block_of = values != 0, np.concatenate(self._block_of)
        entries = members[used], columns[used], values[used]
        return Tree(self.binding.size, *entries, block_of, owners, orders), bends

    def _at(self, node: Node, flow: Flow) -> Any:
        array = np.asarray(self.values(node))
        chosen: list[Any] = [0] * array.ndim
        for index in node.free:
            if array.ndim >= index.payload and array.shape[-index.payload] > 1:
                chosen[-index.payload] = flow.place[index]
        return np.broadcast_to(array[tuple(chosen)], len(flow.members))

    def _slack(self, node: Node, flow: Flow) -> Any:
        parts = node.args if node.op == "add" else [node]
        sizes = sum(np.abs(self._at(part, flow)) for part in parts)
        return _TIE_ULPS * EPSILON * np.where(np.isfinite(sizes), sizes, 0.0)

    def _are_tied(self, a: Node, b: Node, flow: Flow) -> Any:
        gap = np.abs(self._at(a, flow) - self._at(b, flow))
        return gap <= np.maximum(self._slack(a, flow), self._slack(b, flow))

    def _send(self, node: Node, flow: Flow) -> None:
        if not node.active or not len(flow.members):
            return
        if node.op != "variable":
            self._inbox.setdefault(node, []).append(flow)
            return
        columns = self._at(self.binding.address(node), flow)
        self._entries.append((flow.members, columns, flow.weights))

    def _merged(self, node: Node) -> Flow:
        """Opposite weights are kept apart, as the sum rule keeps them."""
        flows = self._inbox.pop(node)
        if len(flows) == 1 and len(flows[0].place) == len(node.free):
            return flows[0]
        flow = Flow(
            np.concatenate([flow.members for flow in flows]),
            np.concatenate([flow.weights for flow in flows]),
            {index: np.concatenate([flow.place[index] for flow in flows]) for index in node.free},
        )
        keys = 2 * flow.members + (flow.weights < 0)
        for values in flow.place.values():
            keys = keys * (values.max() + 1) + values
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        return flow.only(first)._replace(weights=np.bincount(which, flow.weights).astype(float))

    def _along(self, index: Node, flow: Flow) -> tuple[Flow, Indices]:
        """One item for each value of an index, and the item that it came from."""
        counts = np.maximum(self._at(index.args[0], flow), 0)
        require_memory(100 * int(counts.sum()), "the subdifferential", "Use smaller sizes.")
        source = np.repeat(np.arange(len(counts)), counts)
        inner = flow.only(source)
        inner.place[index] = np.arange(len(source)) - (np.cumsum(counts) - counts)[source]
        return inner, source

    def _new_blocks(self, flow: Flow, order: float, bends: Any) -> Indices:
        count = len(flow.members)
        self._blocks.append(
            (flow.members, np.full(count, order), np.broadcast_to(bends, count).astype(int))
        )
        self._block_count += count
        return np.arange(self._block_count - count, self._block_count)

    def _as_members(self, flow: Flow, blocks: Indices) -> Flow:
        """The same items, each now a new member of its block."""
        self._block_of.append(blocks)
        first, self._member_count = self._member_count, self._member_count + len(blocks)
        return flow._replace(members=np.arange(first, self._member_count))

    def _pass_on(self, node: Node, flow: Flow) -> None:
        op, args = node.op, node.args
        if op in ("max", "min", "maxof", "minof"):
            self._through_extreme(node, flow)
        elif op == "where":
            self._through_cases(node, flow)
        elif op in ("sum", "logsumexp", "prod"):
            inner, source = self._along(args[0], flow)
            if op == "logsumexp":
                inner = inner.times(np.exp(self._at(args[1], inner) - self._at(node, inner)))
            elif op == "prod":
                inner = inner.times(_products_of_others(self._at(args[1], inner), source))
            self._send(args[1], inner)
        else:
            y, x = (self._at(arg, flow) for arg in args) if op == "atan2" else (1, 1)
            if np.any((y == 0) & (x <= 0)):
                raise NotLipschitzError(node, jumps=True)
            flow = flow.only(~self._through_tip(node, flow))
            for arg, slope in partials(node):
                factor = self._at(slope, flow)
                if not np.isfinite(factor).all():
                    raise NotLipschitzError(node, jumps=False)
                self._send(arg, flow.times(factor))

    def _through_tip(self, node: Node, flow: Flow) -> Any:
        """Deals with the items at which the node is a norm or abs of 0, and marks them."""
        if node.op == "abs":
            at_tip = self._at(node, flow) <= self._slack(node.args[0], flow)
            if at_tip.any():
                tip = flow.only(at_tip)
                self._into_ball(node.args[0], tip, self._new_blocks(tip, 2.0, np.sign(tip.weights)))
            return at_tip
        at_tip = self._at(node, flow) == 0
        norm = as_norm(self.region, node) if at_tip.any() else None
        if norm is None:
            return np.zeros(len(at_tip), bool)
        tip = flow.only(at_tip)
        blocks = self._new_blocks(tip, norm.order, np.sign(tip.weights))
        for space, weight, body in norm.terms:
            inner, owners = tip, blocks
            for index in space:
                inner, source = self._along(index, inner)
                owners = owners[source]
            self._into_ball(body, inner.times(self._at(weight, inner) ** (1 / norm.order)), owners)
        return at_tip

    def _into_ball(self, node: Node, flow: Flow, blocks: Indices) -> None:
        flow = self._as_members(flow, blocks)
        if not kinks(node):
            self._send(node, flow)
            return
        # Each level of such a nest doubles the members.
        self._mirrored += len(flow.members)
        if self._mirrored > _MOST_MIRRORED + 8 * self.binding.size:
            raise SymoptError(
                "Too many absolute values inside one another are 0 at this point to list their "
                "combinations. Choose another point."
            )
        mirrors = self._new_blocks(flow, HULL, np.sign(flow.weights))
        for sign in (1.0, -1.0):
            self._send(node, self._as_members(flow.times(sign), mirrors))

    def _branches(self, node: Node, flow: Flow) -> Iterator[tuple[Node, Flow, Indices]]:
        if node.op in ("maxof", "minof"):
            yield node.args[1], *self._along(node.args[0], flow)
        else:
            yield from ((arg, flow, np.arange(len(flow.members))) for arg in node.args)

    def _through_extreme(self, node: Node, flow: Flow) -> None:
        count, winners = len(flow.members), []
        branches = list(self._branches(node, flow))
        slack = np.zeros(count)
        for branch, inner, source in branches:
            best = self._at(branch, inner) == self._at(node, inner)
            np.maximum.at(slack, source[best], self._slack(branch, inner)[best])
        for branch, inner, source in branches:
            values, top = self._at(branch, inner), self._at(node, inner)
            allowed = np.maximum(slack[source], self._slack(branch, inner))
            wins = (values == top) | (np.abs(values - top) <= allowed)
            winners.append((branch, inner.only(wins), source[wins]))
        tied = np.bincount(np.concatenate([source for *_, source in winners]), minlength=count) > 1
        blocks = np.zeros(count, int)
        bends = np.sign(flow.weights[tied]) * (1 if node.op.startswith("max") else -1)
        blocks[tied] = self._new_blocks(flow.only(tied), HULL, bends)
        for branch, inner, source in winners:
            self._send(branch, inner.only(~tied[source]))
            self._send(
                branch, self._as_members(inner.only(tied[source]), blocks[source[tied[source]]])
            )

    def _outcomes(self, condition: Node, flow: Flow) -> tuple[Any, Any]:
        """Whether it may hold, and whether it may fail, next to the point."""
        found: dict[Node, tuple[Any, Any]] = {}
        for node in walk([condition], lambda node: node is condition or node.op in CONDITIONS):
            if node.op == "not":
                found[node] = found[node.args[0]][::-1]
            elif node.op in ("and", "or") and node.active:
                (a, not_a), (b, not_b) = (found[arg] for arg in node.args)
                found[node] = (a & b, not_a | not_b) if node.op == "and" else (a | b, not_a & not_b)
            else:
                holds = self._at(node, flow).astype(bool)
                turns = node.active and self._are_tied(node.args[0], node.args[1], flow)
                found[node] = (holds | turns, ~holds | turns)
        return found[condition]

    def _through_cases(self, node: Node, flow: Flow) -> None:
        condition, first, second = node.args
        outcomes = self._outcomes(condition, flow)
        both = outcomes[0] & outcomes[1]
        edge = flow.only(both)
        gaps = np.abs(self._at(first, edge) - self._at(second, edge))
        allowed = 8 * (self._slack(first, edge) + self._slack(second, edge))
        if not (gaps <= allowed + self._rounding_in(condition, edge)).all():
            raise NotLipschitzError(node, jumps=bool(np.isfinite(gaps).all()))
        bends = EITHER if both.any() and self._is_plain_seam(node) else UNKNOWN
        blocks = self._new_blocks(edge, HULL, bends)
        for branch, taken in zip((first, second), outcomes, strict=True):
            self._send(branch, flow.only(taken & ~both))
            self._send(branch, self._as_members(edge, blocks))

    def _rounding_in(self, condition: Node, flow: Flow) -> Any:
        tests = walk([condition], lambda node: node.op in CONDITIONS)
        sides = [side for test in tests for side in test.args if side.op not in CONDITIONS]
        return 8 * sum(self._slack(side, flow) for side in sides)

    def _is_plain_seam(self, case: Node) -> bool:
        """Whether the branches meet all along the boundary, and each is taken on one side of it."""
        condition = case.args[0]
        joints = seams.seams(self.region, case) if condition.op in ("lt", "le") else None
        if not joints:
            return False
        return all(
            seam.gap == 0
            and seam.switch.op == "variable"
            and (not seam.level.active or (seam.level.op == "variable" and not seam.level.args))
            and (len(joints) == 1 or self.region.ranges.hull(joints[0].level).real > 0)
            for seam in joints
        )


def _products_of_others(factors: Array, source: Indices) -> Array:
    """For each factor, the product of the others with the same source. Nothing is divided."""
    others = np.empty(len(factors))
    edges = np.flatnonzero(np.diff(source, prepend=-1, append=-1))
    for start, end in pairwise(edges):
        row = np.concatenate([[1.0], factors[start:end], [1.0]])
        others[start:end] = np.cumprod(row)[:-2] * np.cumprod(row[::-1])[-3::-1]
    return others

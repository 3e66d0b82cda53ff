"""The derivatives of the Lagrangian: the objective with each kink's branches mixed by weights."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, reduce
from operator import add
from typing import Any

import numpy as np

from symopt.analysis.duality import matrices
from symopt.analysis.duality.matrices import Block, Matrix, summed_to
from symopt.analysis.duality.network import Network
from symopt.analysis.enclosure.algebra import replaced
from symopt.analysis.enclosure.derivatives import Derivatives
from symopt.analysis.enclosure.ranges import port
from symopt.model import build
from symopt.model.atoms import ATOMS
from symopt.model.binding import Array
from symopt.model.evaluation import Evaluation
from symopt.model.graph import CONDITIONS, REDUCTIONS, Node, intern, walk

# Arguments of a node, each with the node's slope in it.
Edges = list[tuple[Node, Any]]

EXTREMES = {"max": 1.0, "maxof": 1.0, "min": -1.0, "minof": -1.0}
# In place of a slope that has underflowed, or exp(-x) would have a minimum at 800.
_LEAST_SLOPES: dict[str | None, float] = {"increasing": 1e-280, "decreasing": -1e-280}


@cache
def _rule(op: str, payload: Any, arity: int, places: tuple[int, ...]) -> Node:
    """The derivative of an operation in its arguments at those places, in terms of ports."""
    node, derivative = intern(op, tuple(map(port, range(arity))), payload), _derivatives()
    for place in places:
        node = derivative(node, port(place))
    return replaced(node, {u: build.const(u.payload) for u in walk([node]) if u.op == "rounded"})


@cache
def _derivatives() -> Derivatives:
    return Derivatives(Evaluation({}, {}))


def product(a: Any, b: Any) -> Any:
    """In which 0 beats inf and NaN."""
    plain = a * b
    return plain if np.isfinite(plain).all() else np.where((a == 0) | (b == 0), 0.0, plain)


class Tangent:
    """At the points x. `sweep` must come before the Jacobians and the curvature are read."""

    def __init__(self, network: Network, x: Array) -> None:
        self.network, self.x, self.values = network, x, network.at(x)
        self.adjoints: dict[Node, Array] = {}
        self._edges: dict[Node, Edges] = {}
        self._jacobians: dict[Node, Matrix] = {}
        self._smooth: dict[Node, Edges] = {}

    def is_kink(self, node: Node) -> bool:
        turns = node.op == "where" and node.args[0].active and node.args[0].op in ("lt", "le")
        return turns or node.op in EXTREMES or node in self.network.vectors

    def _derivative(self, node: Node, *places: int) -> Any:
        rule = _rule(node.op, node.payload, len(node.args), places)
        return self.values(replaced(rule, {port(k): u for k, u in enumerate(node.args)}))

    def _smooth_edges(self, node: Node) -> Edges:
        if node not in self._smooth:
            op, args, values = node.op, node.args, self.values
            if op in REDUCTIONS:
                slope = 1.0 if op == "sum" else values(node) / values(args[1])
                slope = np.exp(values(args[1]) - values(node)) if op == "logsumexp" else slope
                edges = [(args[1], self.network.masked(slope, args[:1]))]
            elif op == "where":
                edges = [(args[1], 1.0 * values(args[0])), (args[2], 1.0 - values(args[0]))]
            elif op == "add":
                edges = [(arg, 1.0) for arg in args]
            else:
                edges = [(u, self._derivative(node, k)) for k, u in enumerate(args) if u.active]
                if least := _LEAST_SLOPES.get(ATOMS[op].monotony if op in ATOMS else None):
                    edges = [(u, np.where(slope == 0, least, slope)) for u, slope in edges]
            self._smooth[node] = edges
        return self._smooth[node]

    def reaches(self, scale: Array) -> dict[Node, Any]:
        """How far each node moves at most, to first order, when x moves by `scale`."""
        network, found = self.network, {}
        for node in (node for node in self.network.nodes if node.op not in CONDITIONS):
            shape = network.shape(node)
            if node in network.ports:
                found[node] = matrices.times(network.ports[node].sizes, scale).reshape(shape)
            elif self.is_kink(node):
                vector = network.vectors.get(node)
                parts = [part for _, part in vector.parts] if vector else node.args
                each = (_largest_to(found[u], shape) for u in parts if u in found)
                found[node] = reduce(np.fmax, each, np.zeros(shape))
            else:
                edges = (edge for edge in self._smooth_edges(node) if edge[0].active)
                each = (summed_to(product(found[u], abs(slope)), shape) for u, slope in edges)
                found[node] = reduce(add, each, np.zeros(shape))
        return found

    def sweep(self, kink_edges: Callable[[Node, Array], Edges]) -> tuple[Array, Array]:
        """The gradient, and the sizes of the terms that each of its elements is the sum of.

        `kink_edges` is given each kink and its adjoint, the outer ones first.
        """
        network = self.network
        self.adjoints, self._jacobians = {network.root: np.ones(network.shape(network.root))}, {}
        sizes = dict(self.adjoints)
        gradient, total = np.zeros((2, *self.x.shape))
        for node in (node for node in reversed(network.nodes) if node in self.adjoints):
            adjoint = self.adjoints[node]
            if node in network.ports:
                gradient += matrices.transposed_times(network.ports[node].matrix, adjoint)
                total += matrices.transposed_times(network.ports[node].sizes, sizes[node])
                continue
            edges = kink_edges(node, adjoint) if self.is_kink(node) else self._smooth_edges(node)
            self._edges[node] = [edge for edge in edges if edge[0].active]
            for arg, slope in self._edges[node]:
                shape = network.shape(arg)
                for store, amount in ((self.adjoints, slope), (sizes, abs(slope))):
                    passed = summed_to(product(store[node], amount), shape)
                    store[arg] = passed + (store[arg] if arg in store else np.zeros(shape))
        return gradient, total

    def rounding(self) -> Array:
        """What f may change by, in ulps of 1, as x and each operation are rounded."""
        network = self.network
        total = np.zeros(network.count)
        for node, adjoint in self.adjoints.items():
            size = self.values(node)
            if node in network.ports:
                _, sizes, offset = network.ports[node]
                size = matrices.times(sizes, np.abs(self.x)).reshape(offset.shape) + np.abs(offset)
            total += network.by_row(np.abs(product(adjoint, size)))
        return total

    def jacobian(self, root: Node) -> Matrix:
        network, known = self.network, self._jacobians
        pending = [root]
        while pending:
            node = pending[-1]
            if node in network.ports:
                known[node] = network.ports[node].matrix
            elif missing := [arg for arg, _ in self._edges[node] if arg not in known]:
                pending += missing
                continue
            elif node not in known:
                known[node] = self.combined(self._edges[node], network.shape(node))
            pending.pop()
        return known[root]

    def combined(self, edges: Edges, shape: tuple[int, ...]) -> Matrix:
        """The Jacobian of the sum of slope*argument, summed to that shape."""
        network = self.network
        parts = [
            matrices.chained(self.jacobian(arg), network.shape(arg), _finite(slope), shape)
            for arg, slope in edges
            if arg.active
        ]
        if not parts:
            return matrices.from_entries(shape, network.binding.size, 0, 0.0, network.is_dense)
        return reduce(add, parts)

    def block(self, weights: Any, *nodes: Node) -> Block:
        """Over the points of one node, or the common ones of two."""
        shapes = [self.network.shape(node) for node in nodes]
        shape = np.broadcast_shapes(*shapes)
        weights = np.broadcast_to(weights, np.broadcast_shapes(np.shape(weights), shape))
        jacobians = (
            self.jacobian(node) if own == shape else self.combined([(node, 1.0)], shape)
            for node, own in zip(nodes, shapes, strict=True)
        )
        return Block(summed_to(_finite(weights), shape), *jacobians)

    def curvature(self, of_kinks: Mapping[Node, Callable[["Tangent"], list[Block]]]) -> list[Block]:
        """The Hessian. Infinite curvature is left out, which errs on the safe side."""
        blocks = []
        for node in self.adjoints:
            if node in of_kinks:
                blocks += of_kinks[node](self)
            elif node.op not in ("variable", "add", "sum", "where"):
                blocks += self._bends(node)
        return blocks

    def _bends(self, node: Node) -> Iterator[Block]:
        adjoint, args = self.adjoints[node], node.args
        if node.op in REDUCTIONS:
            ((body, slope),) = self._edges[node]
            is_product = node.op == "prod"
            yield self.block(adjoint * slope / (-self.values(body) if is_product else 1.0), body)
            yield self.block(adjoint / self.values(node) if is_product else -adjoint, node)
            return
        moving = [k for k, arg in enumerate(args) if arg.active]
        for j, k in ((j, k) for j in moving for k in moving if j <= k):
            if _rule(node.op, node.payload, len(args), (j, k)) is not build.ZERO:
                pair = (args[j],) if j == k else (args[j], args[k])
                yield self.block(adjoint * self._derivative(node, j, k), *pair)


def _largest_to(values: Any, shape: tuple[int, ...]) -> Any:
    """As `summed_to`, with the largest in place of the sum."""
    axes = tuple(k for k, length in enumerate(shape) if length == 1 and values.shape[k] != 1)
    return np.fmax.reduce(values, axes, keepdims=True, initial=-np.inf) if axes else values


def _finite(values: Any) -> Any:
    return np.where(np.isfinite(values), values, 0.0)

"""The objective as a graph of curved operations over affine ports, whose matrices are made once."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from symopt.analysis.duality import matrices
from symopt.analysis.duality.matrices import Matrix
from symopt.analysis.enclosure.algebra import replaced, times
from symopt.analysis.enclosure.elements import as_node, as_norm, open_sum
from symopt.analysis.enclosure.ranges import flat_address, masked
from symopt.analysis.enclosure.region import Region, TooLargeError
from symopt.calculus.program import address_in
from symopt.codegen.cost import points
from symopt.model import build, integers
from symopt.model.binding import Array, Shape
from symopt.model.evaluation import Evaluation
from symopt.model.graph import Node, Space, intern, space_of, walk
from symopt.model.structure import Term, first_domain

# Up to these sizes a dense eigenproblem takes less time than importing scipy.
_MOST_DENSE_VARIABLES, _MOST_DENSE_ENTRIES = 400, 2 * 10**6


class Port(NamedTuple):
    matrix: Matrix
    sizes: Matrix  # of its entries
    offset: Array


def dense_entries(region: Region) -> int | None:
    """About how many numbers the dense Jacobians of one row hold; None if sparse ones are used."""
    size, sizes = region.binding.size, region.binding.sizes
    curved = walk([region.instance.model.root], lambda node: not region.is_affine(node))
    widest = max((points(u.free, sizes) for v in curved for u in v.args if u.active), default=1)
    fits = widest * size <= max(_MOST_DENSE_ENTRIES, region.instance.cost)
    return (widest + size) * size if fits and size <= _MOST_DENSE_VARIABLES else None


class Vector(NamedTuple):
    """What a node is the norm of."""

    order: float
    parts: list[tuple[Space, Node]]


def as_vector(region: Region, node: Node) -> Vector | None:
    """None unless the node is a norm, or an absolute value, that can be 0."""
    if node.op == "abs":
        return Vector(2.0, [((), node.args[0])])
    norm = as_norm(region, node)
    if norm is None or norm.has_floor:
        return None

    def root(weight: Node) -> Node:
        power = intern("pow", (weight, build.const(1 / norm.order)))
        return weight if weight is build.ONE else power

    return Vector(norm.order, [(space, times(root(w), body)) for space, w, body in norm.terms])


class Network:
    """`varied` holds the data that differ between the rows, which run along one more index."""

    def __init__(self, region: Region, count: int, varied: Mapping[str, Array]) -> None:
        self.region, self.binding, self.count = region, region.binding, count
        root = region.instance.model.root
        self.row = intern("index", (integers.integer(count),), root.height + 1)
        self.is_dense = dense_entries(region) is not None
        # Analysis that reads data through the binding would come to depend on its very values.
        self._arrays = {**self.binding.arrays, **varied}
        self._fixed = Evaluation(self._arrays, self.binding.lengths)
        self._shapes: dict[frozenset[Node], Shape] = {}
        self._with_row = {
            node: intern("data", (self.row, *node.args), node.payload)
            for node in (walk([root]) if varied else ())
            if node.op == "data" and node.payload in varied
        }
        self.ports: dict[Node, Port] = {}
        self.twins: dict[Node, Node] = {}  # this graph's node for each of the objective's
        self.vectors: dict[Node, Vector] = {}
        for node in walk([root], lambda node: not region.is_affine(node)):
            if (vector := as_vector(region, node)) is not None:
                twins = [(space, self._twin(part)) for space, part in vector.parts]
                self.vectors[self._twin(node)] = Vector(vector.order, twins)
            self._twin(node)
        self.root = self._twin(root)
        parts = [part for vector in self.vectors.values() for _, part in vector.parts]
        self.nodes = walk([*parts, self.root], lambda node: node.active)

    def _twin(self, node: Node) -> Node:
        if node not in self.twins:
            if not node.active:
                twin = self._lifted(node)
            elif self.region.is_affine(node):
                twin = intern("variable", (self.row, *space_of(node)), len(self.ports))
                self.ports[twin] = self._port(node, self.shape(twin))
            else:
                twin = intern(node.op, tuple(map(self._twin, node.args)), node.payload)
            self.twins[node] = twin
        return self.twins[node]

    def _lifted(self, node: Node) -> Node:
        return replaced(node, self._with_row) if self._with_row else node

    def _port(self, node: Node, shape: Shape) -> Port:
        terms, entries = open_sum(self.region, node), []
        rows = address_in((self.row, *space_of(node)))
        for space, weight, leaf in (term for term in terms if term.body.active):
            whole = (*space_of(node), *space)
            for at, part in self._fixed.supports(self._lifted(weight)):
                if at.count(whole) > self.region.budget.most_entries:
                    raise TooLargeError
                slopes = masked(at, at(part), whole, 0.0)
                entries.append((at(rows), flat_address(self.binding, at, leaf), slopes))
        size = self.binding.size
        matrix = matrices.from_triplets(shape, size, entries or [(0, 0, 0.0)], self.is_dense)
        # A filter leaves a weight of 0 on an infinite constant.
        fixed = (Term(s, build.ONE, intern("chain", (w, u))) for s, w, u in terms if not u.active)
        offset = self._fixed(self._lifted(as_node(fixed)))
        return Port(matrix, abs(matrix), np.broadcast_to(offset, shape))

    def limits(self, x: Array, values: Evaluation) -> Iterator[tuple[float, Matrix, Array]]:
        """The bounds, and the flat closed edges of the domain: (side, matrix, slack) for each."""
        region, size = self.region, self.binding.size
        for side, end in ((1.0, region.lower), (-1.0, region.upper)):
            if np.isfinite(end).any():
                identity = matrices.from_entries(x.shape, size, np.arange(size), 1.0, self.is_dense)
                yield side, identity, side * (x - end)
        # An edge in a branch is none where the other branch takes over.
        for node in self.nodes if all(node.op != "where" for node in self.nodes) else ():
            if (domain := first_domain(node)) and domain.closed and node.args[0] in self.ports:
                port, argument = self.ports[node.args[0]], values(node.args[0]).reshape(len(x), -1)
                for side, edge in ((1.0, domain.low), (-1.0, domain.high)):
                    if abs(edge) < np.inf:
                        yield side, port.matrix, side * (argument - edge)

    def shape(self, node: Node, inner: Space = ()) -> Shape:
        indices = node.free.union(inner, [self.row])
        if indices not in self._shapes:
            self._shapes[indices] = np.broadcast_shapes(*(self._fixed(i).shape for i in indices))
        return self._shapes[indices]

    def masked(self, values: Any, space: Space, gap: Any = 0.0) -> Any:
        return masked(self._fixed, values, space, gap)

    def offset(self, port: Node) -> Node:
        """A node for the constant part of a port."""
        return intern("data", port.args, f"`offset {port.payload}")

    def at(self, x: Array) -> Evaluation:
        arrays: dict[Any, Array] = dict(self._arrays)
        for node, port in self.ports.items():
            values = matrices.times(port.matrix, x).reshape(port.offset.shape) + port.offset
            extents = [len(self._fixed(index)) for index in node.args]
            arrays[node.payload] = values.reshape(extents)
            arrays[self.offset(node).payload] = port.offset.reshape(extents)
        return Evaluation(arrays, self.binding.lengths)

    def by_row(self, values: Any) -> Array:
        """The sum of an array within each row."""
        values = np.broadcast_to(
            values, np.broadcast_shapes(np.shape(values), self.shape(self.row))
        )
        totals: Array = values.reshape(self.count, -1).sum(1)
        return totals

"""Evaluating a graph with numpy, for checks and analysis. Solvers use kernels instead.

The index of level k runs along the k-th axis from the end. Where a count depends on an outer
index, the axis is as long as the largest count, and `mask` tells which entries are real.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symopt.data.sparse import Nonzeros, sparse_names
from symopt.errors import SymoptError
from symopt.memory import require_memory
from symopt.model import build, integers, matrices
from symopt.model.atoms import ATOMS
from symopt.model.graph import NEUTRAL, REDUCTIONS, Node, intern, space_of, walk
from symopt.model.primitives import PRIMITIVES
from symopt.model.sparse_sums import addends, carriers, indices_of, is_element

LARGEST_INTEGER = 2**53

_TABLE = "a table over the formula's indices"
_REDUCERS: dict[str, Any] = {
    **{"sum": np.add, "prod": np.multiply, "logsumexp": np.logaddexp},
    **{"maxof": np.maximum, "minof": np.minimum},
}


class UnknownLengthError(Exception):
    """A variable's length was needed before it was known."""


class Evaluation:
    """Values of nodes, each worked out once. `arrays` holds data and, if needed, variables.

    `stacked` holds such arrays with many cases along a first axis. What depends on them gets that
    axis too, in front of `depth` axes for the indices.
    """

    def __init__(
        self,
        arrays: Mapping[str, Any],
        lengths: Mapping[tuple[str, int], int],
        stacked: Mapping[str, NDArray[Any]] | None = None,
        depth: int = 0,
        sparse: frozenset[str] | None = None,
    ) -> None:
        self.arrays = arrays
        self.lengths = lengths
        self.stacked = stacked or {}
        self.depth = depth
        self.sparse = sparse_names(arrays) if sparse is None else sparse
        self._values: dict[Node, Any] = {}

    def __call__(self, root: Node) -> Any:
        values = self._values
        if root not in values:
            with np.errstate(all="ignore"):
                for node in walk([root], self._is_pending):
                    if node.free:
                        require_memory(32 * self.count(node.free), _TABLE, "Use smaller sizes.")
                    values[node] = self._compute(node, [values[arg] for arg in node.args])
        return values[root]

    def _is_pending(self, node: Node) -> bool:
        """A sum over a sparse matrix is settled here, before its terms would be spread out."""
        if self.sparse and node not in self._values:
            if is_element(node, self.sparse):
                self.arrays[node.payload].require_room(self.count(node.free))
            elif node.op == "sum" and (total := self._sparse_sum(*node.args)) is not None:
                self._values[node] = total if node.free or self.stacked else total.reshape(())[()]
        return node not in self._values

    def _sparse_sum(self, index: Node, body: Node) -> Any:
        parts = addends(body, self.sparse)
        if len(parts) > 1:
            return sum(self(intern("sum", (index, part))) for part in parts)
        support = self.support(body)
        if support is self or not isinstance(support, _AtNonzeros) or support.inner is not index:
            return None
        return support.total(body)

    def nonzeros(self, element: Node) -> Nonzeros:
        """Of a sparse matrix's element over two indices, by the values of these."""
        matrix = self.arrays[element.payload]
        rows, columns = _inside([self.spread(part) for part in element.args], matrix.shape)
        found: Nonzeros = matrix.nonzeros(rows, columns)
        return found

    def support(self, term: Node) -> "Evaluation":
        """An evaluation that leaves out the points at which a sparse matrix makes the term 0."""
        found = carriers(term, self.sparse)
        innermost = min(found, key=lambda u: min(i.payload for i in u.free), default=None)
        return self if innermost is None else _AtNonzeros(self, innermost)

    def supports(self, term: Node) -> Iterator[tuple["Evaluation", Node]]:
        """Parts that add up to the term, each after its support."""
        return ((self.support(part), part) for part in addends(term, self.sparse))

    def count(self, space: Iterable[Node]) -> int:
        """How many values a table over these indices has."""
        return prod(self.size(integers.extent(index)) for index in space)

    def size(self, node: Node) -> int:
        """The value of an integer node that depends on no index."""
        return int(self(node))

    def mask(self, space: Iterable[Node]) -> Any:
        """True where every index of `space` is below its count; a plain True if all are."""
        inside: Any = True
        for index in space:
            if index.args[0].free:
                inside = inside & (self(index) < self(index.args[0]))
        return inside

    def spread(self, node: Node, space: Iterable[Node] | None = None) -> NDArray[Any]:
        """The node's values as a flat array, one for each point of `space` (by default its own)."""
        indices = space_of(node) if space is None else tuple(space)
        shape = np.broadcast_shapes(*(np.shape(self(index)) for index in indices))
        require_memory(16 * prod(shape), _TABLE, "Use less data.")
        values, inside = np.broadcast_to(self(node), shape), self.mask(indices)
        return values.ravel() if inside is True else values[np.broadcast_to(inside, shape)]

    def linear(self, node: Node) -> tuple[int, dict[Node, int]] | None:
        """An integer node as a constant and a coefficient for each index, if it is of that form."""
        if not node.free:
            return self.size(node), {}
        if node.op == "index":
            return 0, {node: 1}
        if node.op == "imul" and not (node.args[0].free and node.args[1].free):
            factor, rest = sorted(node.args, key=lambda arg: len(arg.free))
            constant, terms = 0, {rest: self.size(factor)}
        elif node.op == "affine":
            constant, terms = integers.parts(node)
        else:
            return None
        slopes: dict[Node, int] = {}
        for term, weight in terms.items():
            if (form := self.linear(term)) is None:
                return None
            constant += weight * form[0]
            for index, slope in form[1].items():
                slopes[index] = slopes.get(index, 0) + weight * slope
        return constant, slopes

    def span(self, node: Node) -> tuple[int, int] | None:
        """The least and greatest value of an integer node, or None if it takes none."""
        form = self.linear(node)
        if form is None:
            return _extremes(self.spread(with_levels(node)))
        constant, slopes = form
        ragged = [index for index in slopes if index.args[0].free]
        if ragged:
            return self._ragged_span(node, max(ragged, key=lambda index: len(index.free)))
        reaches = [(slope, self.size(index.args[0]) - 1) for index, slope in slopes.items()]
        if any(last < 0 for _, last in reaches):
            return None
        low = constant + sum(min(slope * last, 0) for slope, last in reaches)
        return low, constant + sum(max(slope * last, 0) for slope, last in reaches)

    def _ragged_span(self, node: Node, inner: Node) -> tuple[int, int] | None:
        """The extremes lie at the ends of the inner index, which spares a table over it."""
        count = inner.args[0]
        ends = [
            build.substitute(node, {inner: end})
            for end in (integers.integer(0), integers.plus(count, -1))
        ]
        together = with_levels(intern("iwhere", (count, *ends)))
        if any(index.args[0].free for index in together.free):
            return _extremes(self.spread(with_levels(node)))
        counts, *reached = (self.spread(arg, space_of(together)) for arg in together.args)
        return _extremes(np.concatenate([end[counts > 0] for end in reached]))

    def _compute(self, node: Node, args: list[Any]) -> Any:
        op, payload = node.op, node.payload
        if op == "const":
            return np.float64(payload)
        if op == "affine":
            return sum((c * arg for c, arg in zip(payload[1], args, strict=True)), payload[0])
        if op in integers.BINARY:
            return integers.BINARY[op](*(np.int64(arg) for arg in args))
        if op in integers.SIZES:
            return self._size(node)
        if op == "index":
            return np.arange(self.size(integers.extent(node))).reshape(-1, *[1] * (payload - 1))
        if op in ("data", "variable") and payload in self.stacked:
            cases = self.stacked[payload]
            cases = cases.reshape(len(cases), -1) if len(args) == 1 else cases
            each = np.arange(len(cases)).reshape(-1, *[1] * self.depth)
            return cases[each, *_inside(args, cases.shape[1:])]
        if op in ("variable", "data", "lookup"):
            array = self.arrays[payload].reshape(-1) if len(args) == 1 else self.arrays[payload]
            element = array[_inside(args, array.shape)]
            return np.int64(element) if op == "lookup" else element
        if op in REDUCTIONS:
            reducer, identity = _REDUCERS[op], NEUTRAL[op]
            body = np.where(args[0] < self(node.args[0].args[0]), args[1], identity)
            axis = -node.args[0].payload
            total = reducer.reduce(body, axis=axis, keepdims=True, initial=identity)
            has_cases = self.stacked and total.ndim > self.depth
            return total if node.free or has_cases else total.reshape(())[()]
        if op == "matrix":
            return matrices.stacked(node, *args)
        if op in matrices.MATRIX_FUNCTIONS:
            value = matrices.function_of(op, *args)
            return value if node.free or value.size > 1 else value.reshape(())[()]
        return _operate(node, args, self, PRIMITIVES)

    def _size(self, node: Node) -> int:
        if node.op == "dim":
            if node.payload not in self.lengths:
                raise UnknownLengthError
            return self.lengths[node.payload]
        if node.op == "nonzeros":
            return len(self.nonzeros(node.payload).values)
        if node.op == "extent":
            span = self.span(node.payload.args[0])
            return 0 if span is None else max(span[1], 0)
        number = float(self(node.payload))
        if not (number.is_integer() and abs(number) < LARGEST_INTEGER):
            names = sorted({n.payload for n in walk([node.payload]) if n.op == "data"})
            raise SymoptError(
                f"A size or index that depends on {', '.join(names) or 'a length'} comes out as "
                f"{number:g}, but must be a whole number below 2**53. To round down, use //."
            )
        return int(number)


class _AtNonzeros(Evaluation):
    """The two indices of a sparse matrix's element run together, along the inner one's axis."""

    def __init__(self, whole: Evaluation, element: Node) -> None:
        super().__init__(whole.arrays, whole.lengths, whole.stacked, whole.depth, whole.sparse)
        self.whole, (self.outer, self.inner) = whole, space_of(element)
        *places, values = whole.nonzeros(element)
        self.places = dict(zip(indices_of(element), places, strict=True))
        self._values[element] = values.reshape(-1, *[1] * (self.inner.payload - 1))

    def _is_pending(self, node: Node) -> bool:
        own = node.free.intersection(self.places)
        if len(own) < 2 and node not in self._values:
            values = self.whole(node)
            for index in own:
                values = values.take(self.places[index], -index.payload, mode="clip")
                values = values.swapaxes(-index.payload, -self.inner.payload)
            self._values[node] = values
        return super()._is_pending(node)

    def support(self, term: Node) -> Evaluation:
        return self

    def count(self, space: Iterable[Node]) -> int:
        others = set(space).difference(self.places)
        return len(self.places[self.inner]) * self.whole.count(others)

    def total(self, body: Node) -> Any:
        """The sum over the inner index, laid out as in the whole."""
        inner, outer = -self.inner.payload, -self.outer.payload
        terms = np.moveaxis(self(body)[(None,) * max(-outer - self(body).ndim, 0)], inner, -1)
        rows, count = self.places[self.outer], self.whole.count([self.outer])
        totals = np.empty((*terms.shape[:-1], count))
        for place in np.ndindex(terms.shape[:-1]):
            totals[place] = np.bincount(rows, terms[place], count)
        return np.moveaxis(totals, -1, inner).swapaxes(inner, outer)


class Values(dict[Node, Any]):
    """Values of a graph that is elementwise in its variables, at many points at once.

    Put in the values of the variables, or of any node; the rest are worked out when asked for.
    `constant` gives those of a node that depends on no variable.
    """

    def __init__(
        self, constant: Callable[[Node], Any], primitives: Mapping[str, Callable[..., Any]]
    ) -> None:
        self._constant = constant
        self._primitives = primitives

    def __missing__(self, node: Node) -> Any:
        if node.active:
            args = [self[arg] for arg in node.args]
            values = self[node] = _operate(node, args, self.__getitem__, self._primitives)
        else:
            values = self[node] = self._constant(node)
        return values


def _operate(
    node: Node,
    args: list[Any],
    value_of: Callable[[Node], Any],
    primitives: Mapping[str, Callable[..., Any]],
) -> Any:
    """The value of an elementwise operation, from those of its arguments."""
    if node.op in primitives:
        return primitives[node.op](*args)
    return args[0] ** float(node.payload) if node.op == "powi" else value_of(_written_out(node))


@lru_cache(maxsize=1024)
def _written_out(node: Node) -> Node:
    return build.from_rule(str(ATOMS[node.op].value), node.args)


def _extremes(values: NDArray[Any]) -> tuple[int, int] | None:
    return (int(values.min()), int(values.max())) if values.size else None


def _inside(subscripts: list[Any], shape: tuple[int, ...]) -> tuple[Any, ...]:
    """Entries outside the mask may point anywhere."""
    return tuple(np.clip(a, 0, n - 1) for a, n in zip(subscripts, shape, strict=True))


def with_levels(node: Node) -> Node:
    """The node with each placeholder given an axis of its own."""
    if all(index.payload > 0 for index in node.free):
        return node
    outer_first = sorted(space_of(node), key=lambda index: len(index.free))
    return build.substitute(node, build.levelled(outer_first, node.height))

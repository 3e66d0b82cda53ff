"""Enclosing the values of nodes over a box, or over many boxes at once, with numpy."""

from collections.abc import Mapping
from functools import reduce
from math import inf
from typing import Any

import numpy as np

from symopt.codegen.cost import points
from symopt.codegen.interval_guards import Faults, Regularity
from symopt.codegen.interval_rules import interval_rules
from symopt.floats import EPSILON
from symopt.intervals import arithmetic, functions
from symopt.intervals.rounding import (
    ENTIRE,
    LIBRARY_ULPS,
    MAYBE,
    TINY,
    Interval,
    choose,
    outward,
    pair,
)
from symopt.model import build, integers
from symopt.model.binding import Array, Binding
from symopt.model.evaluation import LARGEST_INTEGER, Evaluation
from symopt.model.graph import CONDITIONS, REDUCTIONS, Node, Space, intern, walk
from symopt.model.matrices import MATRIX_FUNCTIONS
from symopt.model.sparse_sums import carriers, indices_of

# A node over more index values than this gets one interval for all of them.
MOST_POINTS = 100_000
# With sparse data, a formula that costs little may still run over very many.
_MOST_POINTS_IF_SPARSE = 10**6

_COMPARISONS = ("lt", "le", "eq", "ne")
_LEAST_ENTROPY = -0.3678794411714424  # just below -1/e


def port(number: int) -> Node:
    """A stand-in for an argument of a small function: the box's coordinate of that number."""
    return intern("variable", (), number)


def rounded(number: float) -> Node:
    """A constant that is known only to a few ulps."""
    return intern("rounded", (), number)


def is_entropy(node: Node) -> bool:
    """Whether the node is u*log(u)."""
    if node.op == "mul":
        return any(v.op == "log" and v.args[0] is u for u, v in (node.args, node.args[::-1]))
    return node.op == "xlogy" and node.args[0] is node.args[1]


def span(values: Interval, axes: tuple[int, ...] | None = None) -> Interval:
    """One interval around all those along the axes. An empty one among them spoils it."""
    if not np.ndim(values) or axes == ():
        return values
    if not values.size:
        return 0j
    keep = axes is not None
    low, high = values.real.min(axes, keepdims=keep), values.imag.max(axes, keepdims=keep)
    return or_entire(pair(low, high))


def or_entire(values: Interval) -> Interval:
    return choose(arithmetic.is_empty(values), ENTIRE, values)


def total(values: Interval, axis: int | None = None) -> Interval:
    """The sum along an axis, which is kept, or of all."""
    values, keep = np.asarray(values), axis is not None
    count = values.size if axis is None else values.shape[axis]

    def below(ends: Array) -> Any:
        plain, size = (part.sum(axis, keepdims=keep) for part in (ends, np.abs(ends)))
        exact = (ends == np.floor(ends)).all(axis, keepdims=keep) & (size < LARGEST_INTEGER)
        bound = plain - np.where(exact, 0.0, count * EPSILON * size)
        overflowed = np.where((ends >= 0).all(axis, keepdims=keep), 1e308, -inf)
        return np.where(size == inf, overflowed, bound)[()]

    return pair(below(values.real), -below(-values.imag))


def flat_address(binding: Binding, whole: Evaluation, leaf: Node) -> Any:
    """The places in x of a variable node, over its indices."""
    address = 0
    for subscript, length in zip(leaf.args, binding.shapes[leaf.payload], strict=True):
        address = address * length + np.clip(whole(subscript), 0, length - 1)
    return binding.slices[leaf.payload].start + address


def masked(at: Evaluation, values: Any, space: Space, gap: Any) -> Any:
    """The values along every index of the space, with `gap` where a ragged one has ended."""
    inside = at.mask(space)
    values = values if inside is True else np.where(inside, values, gap)
    shapes = (at(index).shape for index in space)
    return np.broadcast_to(values, np.broadcast_shapes(np.shape(values), *shapes))


class Ranges:
    """Each node's interval is worked out once, when asked for. It holds where the node is defined.

    Axes are as in `Evaluation`. If `lower` and `upper` are matrices, each row is a box, and the
    rows run along a further axis in front of the `depth` axes of the indices.
    """

    def __init__(
        self,
        binding: Binding,
        lower: Array,
        upper: Array,
        most: float = MOST_POINTS,
        depth: int = 0,
        given: Mapping[Node, Interval] | None = None,
    ) -> None:
        self.binding, self.lower, self.upper = binding, lower, upper
        self.most = min(most, _MOST_POINTS_IF_SPARSE) if binding.model.sparse else most
        self.depth = depth
        self.whole = Evaluation(binding.arrays, binding.lengths)
        self._floats = binding.evaluation()
        self._values: dict[Node, Interval] = dict(given or {})
        self._faults = Faults(Regularity.DEFINED)

    def __call__(self, root: Node) -> Interval:
        values = self._values
        if root not in values:
            with np.errstate(all="ignore"):
                for node in walk([root], self._is_pending):
                    if node not in values:
                        coarse = self.is_coarse(node)
                        args = [values[arg] for arg in node.args if arg in values]
                        args = list(map(self._collapsed, args)) if coarse else args
                        values[node] = self.compute(node, args)
        return values[root]

    def hull(self, node: Node) -> Interval:
        """One interval for all values of the node's indices."""
        return or_entire(span(self(node)))

    def holds(self, condition: Node) -> bool:
        return bool(np.all(self(condition).real > 0))

    def is_coarse(self, node: Node) -> bool:
        return bool(node.free) and points(node.free, self.binding.sizes) > self.most

    def _is_pending(self, node: Node) -> bool:
        return node not in self._values and node.op not in integers.INTEGERS

    def _collapsed(self, values: Interval) -> Interval:
        if self.lower.ndim == 1:
            return span(values)
        return span(values, tuple(range(-min(self.depth, np.ndim(values)), 0)))

    def compute(self, node: Node, args: list[Interval]) -> Interval:
        op = node.op
        if op == "const":
            return arithmetic.point(node.payload)
        if op == "rounded":
            return outward(node.payload - 2 * TINY, node.payload + 2 * TINY, LIBRARY_ULPS)
        if op == "variable":
            return self._variable(node)
        if op == "data":
            if self.is_coarse(node):
                values = self.binding.values(node.payload)
                return complex(values.min(), values.max()) if values.size else 0j
            return arithmetic.point(self._floats(node))
        if op == "real":
            return self._integer(node.args[0])
        if op == "matrix" or op in MATRIX_FUNCTIONS:
            return ENTIRE
        if op in REDUCTIONS:
            return self.reduce(node, args[-1])
        if op in CONDITIONS and not node.active:
            # Data decides a case by plain floating point, as it does in the kernels.
            if self.is_coarse(node):
                return MAYBE
            return arithmetic.point(self._floats(node) * 1.0)
        rule = interval_rules()[op]
        if op == "powi":
            return rule(args[0], node.payload)
        if op == "mul" and node.args[0] is build.MINUS_ONE:
            return arithmetic.negative(args[1])
        value = reduce(rule, args) if op in ("add", "max", "min") else rule(*args)
        if is_entropy(node):
            value = arithmetic.clip(value, _LEAST_ENTROPY, inf)
        if op in _COMPARISONS and (defined := self._faults.absent(*node.args)) is not build.ONE:
            on_nan = arithmetic.point(float(op == "ne"))
            value = arithmetic.select(self(defined), value, arithmetic.hull(value, on_nan))
        return value

    def _variable(self, node: Node) -> Interval:
        if self.is_coarse(node):
            place = self.binding.slices[node.payload]
            low, high = self.lower[..., place].min(-1), self.upper[..., place].max(-1)
            return self._with_rows(pair(low, high))
        return self.gather(node, self.lower, self.upper)

    def gather(self, leaf: Node, lower: Array, upper: Array) -> Interval:
        is_port = isinstance(leaf.payload, int)
        address = leaf.payload if is_port else flat_address(self.binding, self.whole, leaf)
        return self._with_rows(pair(lower[..., address][()], upper[..., address][()]))

    def _with_rows(self, values: Interval) -> Interval:
        if self.lower.ndim == 1:
            return values
        rows, *rest = values.shape
        return values.reshape(rows, *[1] * (self.depth - len(rest)), *rest)

    def _integer(self, node: Node) -> Interval:
        if self.is_coarse(node):
            return complex(*(self.whole.span(node) or (0, 0)))
        return arithmetic.point(self.whole(node) * 1.0)

    def reduce(self, node: Node, body: Interval) -> Interval:
        op, (index, inner) = node.op, node.args
        coarse = points(inner.free | index.free, self.binding.sizes) > self.most
        if coarse and (product := self._sparse_product(node)) is not None:
            return product
        if coarse:
            count = arithmetic.maximum(self._integer(index.args[0]), 0j)
            count = self._collapsed(count) if self.is_coarse(node) else count
            return _of_equal_terms(op, self._collapsed(body), count)
        axis = -index.payload
        inside = self.whole(index) < self.whole(index.args[0])
        value = _along(op, body, inside, axis)
        return value if node.free or value.size != 1 else complex(value.item())

    def _sparse_product(self, node: Node) -> Interval | None:
        """Of a sparse matrix and a vector, over the nonzeros. At a point, no less will do."""
        index, term = node.args
        is_plain = (node.op, term.op, len(node.free)) == ("sum", "mul", 1)
        if not is_plain or self.lower is not self.upper or self.lower.ndim > 1:
            return None
        vector, element = sorted(term.args, key=lambda arg: len(arg.free))
        if vector.free != {index} or element not in carriers(term, self.binding.model.sparse):
            return None
        *places, entries = self.whole.nonzeros(element)
        inner, outer = places if indices_of(element)[0] is index else places[::-1]
        terms = arithmetic.multiply(
            arithmetic.point(entries), np.take(self(vector), inner, mode="clip")
        )
        shape = np.shape(self.whole(*node.free))
        count, low, high, size = (
            np.bincount(outer, part, shape[0]).reshape(shape)
            for part in (None, terms.real, terms.imag, np.abs(terms))
        )
        return or_entire(pair(low - count * EPSILON * size, high + count * EPSILON * size))


def _of_equal_terms(op: str, body: Interval, count: Interval) -> Interval:
    if op == "sum":
        return functions.chain(count, body)
    if op == "prod":
        size = functions.power(arithmetic.absolute(body), count)
        return choose(body.real >= 0, size, arithmetic.hull(size, arithmetic.negative(size)))
    return arithmetic.add(body, interval_rules()["log"](count)) if op == "logsumexp" else body


def _along(op: str, body: Interval, inside: Any, axis: int) -> Interval:
    if op == "sum":
        return total(np.where(inside, body, 0j), axis)
    rule, neutral = {
        "prod": (arithmetic.multiply, 1.0),
        "maxof": (arithmetic.maximum, -inf),
        "minof": (arithmetic.minimum, inf),
        "logsumexp": (functions.logaddexp, -inf),
    }[op]
    filler: complex = arithmetic.point(neutral)
    terms: Interval = np.where(inside, body, filler)
    terms = np.moveaxis(terms, axis, 0)
    while len(terms) != 1:
        if len(terms) % 2 or not len(terms):
            terms = np.concatenate([terms, np.full((2 - len(terms) % 2, *terms.shape[1:]), filler)])
        terms = rule(terms[::2], terms[1::2])
    return np.moveaxis(terms, 0, axis)

"""The gradients of a node over an index space, as the rows of a matrix of intervals."""

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np

from symopt.analysis.enclosure.elements import as_norm, elements, is_length, open_sum, port_slopes
from symopt.analysis.enclosure.ranges import (
    MOST_POINTS,
    flat_address,
    masked,
    or_entire,
    span,
)
from symopt.analysis.enclosure.region import Region, TooLargeError
from symopt.analysis.enclosure.spectra import is_on_grid, largest_eigenvalue, middle_and_radius
from symopt.calculus.program import address_in
from symopt.codegen.cost import points
from symopt.floats import EPSILON
from symopt.intervals import arithmetic, functions
from symopt.intervals.rounding import MAYBE, Interval, pair
from symopt.model import integers
from symopt.model.binding import Array
from symopt.model.evaluation import Evaluation
from symopt.model.graph import REDUCTIONS, Node, Space, intern, walk
from symopt.model.structure import Term

UNIT = 1 + 1j
# Up to this many variables, matrices are dense and scipy is not needed.
MOST_DENSE = 600
LARGEST_EIGENPROBLEM = 3000

_DEEPEST = 40


class Entry(NamedTuple):
    """The slope in `leaf` is coefficient*factor, summed over `space`."""

    space: Space
    leaf: Node
    coefficient: Node
    factor: Interval


def scaled(region: Region, space: Space, *factors: Interval) -> Interval:
    """The product of intervals over a space. Where that is large, of one interval each."""
    coarse = points(space, region.binding.sizes) > MOST_POINTS
    product = UNIT
    for factor in factors:
        product = arithmetic.multiply(product, or_entire(span(factor) if coarse else factor))
    return product


def inner_weight(region: Region, reduction: Node) -> Interval:
    """The derivative of a reduction in any one of its terms."""
    if reduction.op != "prod":
        return UNIT if reduction.op == "sum" else MAYBE
    size = max(arithmetic.magnitude(region.ranges.hull(reduction.args[1])), 1.0)
    count = arithmetic.point(float(points(reduction.args[:1], region.binding.sizes)))
    bound = functions.power(arithmetic.point(size), count).imag
    return pair(-bound, bound)


def entries(
    region: Region, terms: list[Term], outer: Space = (), factor: Interval = UNIT, depth: int = 0
) -> Iterator[Entry]:
    """The slopes of factor times the sum of the terms, for each point of `outer`."""
    if depth > _DEEPEST or not region.budget.allows(1):
        raise TooLargeError
    plain = [term for term in terms if term.body.op == "variable"]
    if len(plain) == sum(term.body.active for term in terms):
        yield from (Entry(outer + space, leaf, weight, factor) for space, weight, leaf in plain)
        return
    for element in elements(region, terms, partial(is_length, region)):
        space = outer + element.space
        for node, slope in port_slopes(region, element):
            slope = scaled(region, space, factor, region.ranges(element.weight), slope)
            for inner, weight, part in _parts(region, node):
                weight = scaled(region, space + inner, slope, weight)
                yield from entries(region, open_sum(region, part), space + inner, weight, depth + 1)


def _parts(region: Region, node: Node) -> list[tuple[Space, Interval, Node]]:
    """The nodes of whose gradients a port's gradient is a weighted sum."""
    if node.op in REDUCTIONS and not region.is_affine(node):
        return [(node.args[:1], inner_weight(region, node), node.args[1])]
    norm = as_norm(region, node)
    if norm is None:
        return [((), UNIT, node)]
    return [
        (space, arithmetic.multiply(region.ranges(intern("sqrt", (weight,))), -1 + 1j), body)
        for space, weight, body in norm.terms
    ]


def flattened(region: Region, space: Space, values: Any, gap: Any = 0) -> Any:
    """One value for each point of the space's extents in row-major order; `gap` in ragged gaps."""
    if points(space, region.binding.sizes) > region.budget.most_entries:
        raise TooLargeError
    return _flat(region.ranges.whole, space, values, gap)


def _flat(at: Evaluation, space: Space, values: Any, gap: Any) -> Any:
    # The indices of one nest have falling levels, so their axes are in the order of the space.
    return masked(at, values, space, gap).reshape(at.count(space))


class Jacobian:
    """Its entries may repeat a place, and then add up."""

    def __init__(self, region: Region, space: Space, slopes: Iterable[Entry]) -> None:
        self.shape = (points(space, region.binding.sizes), region.binding.size)
        supported = [pair for entry in slopes for pair in _supports(region, entry)]
        if sum(at.count(entry.space) for at, entry in supported) > region.budget.most_entries:
            raise TooLargeError
        parts = []
        for at, entry in supported:
            places = at(address_in(space)), flat_address(region.binding, at, entry.leaf)
            fields = *places, *_values(region, at, entry)
            parts.append([_flat(at, entry.space, field, 0) for field in fields])
        parts = parts or [[np.zeros(0, int)] * 4]
        self.rows, self.columns, self.middle, self.radius = (
            column[0] if len(column) == 1 else np.concatenate(column)
            for column in zip(*parts, strict=True)
        )

    @cached_property
    def is_exact(self) -> bool:
        return not self.radius.any() and is_on_grid(self.middle)

    @cached_property
    def longest_row(self) -> int:
        return int(np.bincount(self.rows).max(initial=0))

    @cached_property
    def size(self) -> float:
        """A bound on the norm of the matrix of the middles' sizes."""
        return self._rough_norm(np.abs(self.middle))

    @cached_property
    def error(self) -> float:
        """A bound on the norm of the true matrix less `matrix`."""
        if self.is_exact and self.longest_row < 2**20:
            return 0.0
        return self._rough_norm(self.radius) + self.longest_row * EPSILON * self.size

    def _rough_norm(self, sizes: Array) -> float:
        sums = (np.bincount(place, sizes).max(initial=0) for place in (self.rows, self.columns))
        return float(np.prod([sqrt(total) for total in sums])) * self.margin

    @property
    def margin(self) -> float:
        """Covers the rounding of any sum of entries that are not negative."""
        return 1 + (len(self.rows) + 8) * EPSILON

    @cached_property
    def matrix(self) -> Any:
        rows, columns = self.shape
        if rows * columns <= max(4 * len(self.rows), 10**6 * (columns <= MOST_DENSE)):
            places = self.rows * columns + self.columns
            return np.bincount(places, self.middle, rows * columns).reshape(self.shape)
        from scipy.sparse import csr_array

        return csr_array((self.middle, (self.rows, self.columns)), self.shape)

    def norm(self, squared_weights: Array | None = None) -> float:
        """A bound on the spectral norm, after each row is weighted."""
        heaviest = 1.0 if squared_weights is None else float(squared_weights.max(initial=0))
        if not heaviest * (self.size + self.error) < inf:
            return inf
        bound = self.size**2 * heaviest
        dense = isinstance(self.matrix, np.ndarray)
        if 0 < min(self.shape) <= (LARGEST_EIGENPROBLEM if dense else MOST_DENSE):
            matrix = self.matrix
            if squared_weights is not None:
                matrix = matrix * np.sqrt(squared_weights)[:, None]
            gram = matrix @ matrix.T if self.shape[0] < self.shape[1] else matrix.T @ matrix
            rounding = (max(self.shape) + 8) * EPSILON * bound
            bound = min(bound, largest_eigenvalue(gram if dense else gram.toarray()) + rounding)
        return (sqrt(bound) + sqrt(heaviest) * self.error) * (1 + 8 * EPSILON)

    def longest_gradient(self) -> float:
        """A bound on the length of any one row."""
        sizes = np.abs(self.middle) + self.radius
        if not np.isfinite(sizes).all():
            return inf
        places, where = np.unique(self.rows * self.shape[1] + self.columns, return_inverse=True)
        sizes = np.abs(np.bincount(where, self.middle)) + np.bincount(where, self.radius)
        squares = np.bincount(places // self.shape[1], sizes**2).max(initial=0)
        return (sqrt(squares) + self.longest_row * EPSILON * self.size) * self.margin


def jacobian(region: Region, space: Space, node: Node) -> Jacobian:
    if (key := ("jacobian", space, node)) not in region.known:
        region.known[key] = Jacobian(region, space, entries(region, open_sum(region, node), space))
    found: Jacobian = region.known[key]
    return found


def _supports(region: Region, entry: Entry) -> Iterator[tuple[Evaluation, Entry]]:
    """The entry in parts, each after an evaluation at the points where it may be other than 0."""
    whole = region.binding.evaluation()
    for at, part in whole.supports(entry.coefficient):
        # Intervals are laid out over all points, so only single ones go with the nonzeros.
        is_single = region.ranges.is_coarse(part) and not np.ndim(entry.factor)
        yield at if is_single else whole, entry._replace(coefficient=part)


def _values(region: Region, at: Evaluation, entry: Entry) -> tuple[Any, Any]:
    """Middles and radii. A large table of plain products is worked out in floats."""
    steps = walk([entry.coefficient], lambda node: node.op not in integers.INTEGERS)
    plain = all(node.op in ("const", "data", "real", "mul", "div") for node in steps)
    if not (plain and region.ranges.is_coarse(entry.coefficient)):
        return middle_and_radius(
            arithmetic.multiply(or_entire(region.ranges(entry.coefficient)), entry.factor)
        )
    table = at(entry.coefficient)
    middle, radius = middle_and_radius(entry.factor)
    operations = sum(node.op in ("mul", "div") for node in steps) + np.any(middle != 1)
    if not operations and not np.any(radius):
        return table, 0.0
    spread = (radius + 2 * operations * EPSILON * np.abs(middle)) * (
        1 + 2 * (operations + 2) * EPSILON
    )
    return table * middle, np.where(table == 0, 0.0, np.abs(table) * spread)

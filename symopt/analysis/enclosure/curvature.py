"""Bounds on the eigenvalues of the Hessian over a region.

By structure: an element with ports z(x) adds J'hJ, where J is the Jacobian of the ports and h the
Hessian of the element's function, which is small. By subdivision: where there are few variables.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations_with_replacement
from math import inf
from typing import Any, NamedTuple

import numpy as np

from symopt.analysis.enclosure.elements import Element, elements, enclose, open_sum
from symopt.analysis.enclosure.jacobians import (
    LARGEST_EIGENPROBLEM,
    MOST_DENSE,
    UNIT,
    Jacobian,
    flattened,
    inner_weight,
    jacobian,
    scaled,
)
from symopt.analysis.enclosure.ranges import port
from symopt.analysis.enclosure.region import Region, TooLargeError
from symopt.analysis.enclosure.spectra import (
    LARGEST_FACTOR,
    is_on_grid,
    largest_eigenvalue,
    largest_of_intervals,
    middle_and_radius,
)
from symopt.analysis.enclosure.subdivision import Cells, Search, elements_of_x
from symopt.codegen.cost import points
from symopt.floats import EPSILON
from symopt.intervals import arithmetic
from symopt.intervals.rounding import ENTIRE, Interval, sum_above
from symopt.model import build
from symopt.model.binding import Array
from symopt.model.graph import Node, Space, walk

# From an element's function, and that element, to the condition that the function is smooth.
Guard = Callable[[Node, Element], Node]

_DEEPEST = 20
_MOST_PORTS_DIFFERENTIATED = 24
_LONGEST_SPARSE_ROW = 32
_WORK_PER_NODE = 30
# A Jacobian with more relative doubt than this is bounded better by its norm than by its middle.
_SHARP_JACOBIAN = 1e-6


class Block(NamedTuple):
    """The Hessian of one element, in its ports: the upper triangle, less the zeros."""

    space: Space
    ports: Sequence[Node]
    hessian: dict[tuple[int, int], Interval]


def _second_derivatives(
    region: Region, node: Node, variables: Sequence[Node]
) -> dict[tuple[int, int], Node]:
    if not region.budget.allows(
        _WORK_PER_NODE * len(walk([node])) * len(variables) * (len(variables) + 3) / 2
    ):
        raise TooLargeError
    first = [region.derivatives(node, variable) for variable in variables]
    pairs = combinations_with_replacement(range(len(variables)), 2)
    return {(j, k): region.derivatives(first[j], variables[k]) for j, k in pairs}


def blocks(
    region: Region,
    root: Node,
    guard: Guard,
    outer: Space = (),
    factor: Interval = UNIT,
    depth: int = 0,
) -> Iterator[Block]:
    for element in elements(region, open_sum(region, root, affine=False)):
        if depth > _DEEPEST or len(element.ports) > _MOST_PORTS_DIFFERENTIATED:
            raise TooLargeError
        space, regular = outer + element.space, guard(element.function, element)
        weight = scaled(region, space, factor, region.ranges(element.weight))
        ports = [port(k) for k in range(len(element.ports))]
        second = _second_derivatives(region, element.function, ports)
        # A zero is kept on the diagonal, to tell of a kink where there may be one.
        kept = {at: u for at, u in second.items() if u is not build.ZERO or at == (0, 0)}
        bends = {at: enclose(region, element, u, regular) for at, u in kept.items()}
        hessian = {at: scaled(region, space, weight, bend) for at, bend in bends.items()}
        yield Block(space, element.ports, hessian)
        for k, node in enumerate(element.ports):
            if not region.is_affine(node):
                first = region.derivatives(element.function, ports[k])
                slope = scaled(region, space, weight, enclose(region, element, first, regular))
                index, body = node.args
                inner = (*space, index)
                if (own := _curvature_in_terms(region, node)) is not None:
                    yield Block(inner, [body], {(0, 0): scaled(region, inner, slope, own)})
                slope = scaled(region, inner, slope, inner_weight(region, node))
                yield from blocks(region, body, guard, inner, slope, depth + 1)


def _curvature_in_terms(region: Region, reduction: Node) -> Interval | None:
    """The eigenvalues of a reduction's Hessian in its own terms."""
    if reduction.op == "prod":
        count = float(points(reduction.args[:1], region.binding.sizes))
        return arithmetic.multiply(inner_weight(region, reduction), arithmetic.point(count))
    return {"sum": None, "logsumexp": 0.5j}.get(reduction.op, ENTIRE)


def upper_bound(region: Region, found: Iterable[Block], sign: int, enough: float = -inf) -> float:
    """On the eigenvalues of sign times the Hessian. It is not tightened below `enough`."""
    weights = []
    for block in found:
        weights += _weights(block, sign)
        if not all(np.all(values < inf) for *_, values in weights[-len(block.ports) :]):
            return inf
    if enough >= 0 and all(a is b and np.all(values <= 0) for _, a, b, values in weights):
        return 0.0
    bound = _bound_of_sum(region, weights)
    if bound > enough and region.binding.size > MOST_DENSE:
        # Discs do not see that a sparse -J'J has no positive eigenvalue, so try without it.
        rest = [
            (space, a, b, values)
            for space, a, b, values in weights
            if a is not b or a.op == "variable" or not np.all(values <= 0)
        ]
        bound = min(bound, _bound_of_sum(region, rest)) if len(rest) < len(weights) else bound
    return bound


def _bound_of_sum(region: Region, weights: list[tuple[Space, Node, Node, Any]]) -> float:
    size, total, error, exact = region.binding.size, _Total(region.binding.size), 0.0, True
    for space, a, b, values in weights:
        if not np.any(values):
            continue
        left, right = jacobian(region, space, a), jacobian(region, space, b)
        row_weights = flattened(region, space, np.maximum(values, -LARGEST_FACTOR))
        copies, heaviest = 1 if a is b else 2, float(np.abs(row_weights).max(initial=0))
        crowded = max(left.longest_row, right.longest_row) > _LONGEST_SPARSE_ROW
        small = size <= MOST_DENSE or size <= min(LARGEST_EIGENPROBLEM, left.shape[0])
        doubt = max(left.error / (left.size or 1), right.error / (right.size or 1))
        if (small or not crowded) and doubt < _SHARP_JACOBIAN:
            total.add(left, row_weights, right)
            scale = copies * heaviest * left.size * right.size
            exact &= left.is_exact and right.is_exact and is_on_grid(row_weights)
            total.scale += scale
            spread = left.error * (right.size + right.error) + left.size * right.error
            error += copies * heaviest * spread
        elif a is not b:
            error += 2 * left.norm(np.abs(row_weights)) * right.norm(np.abs(row_weights))
        elif (row_weights > 0).any():
            error += left.norm(np.maximum(row_weights, 0)) ** 2
    bound = sum_above(total.largest(exact), error * (1 + (len(weights) + 8) * EPSILON))
    return float(bound) if bound == bound else inf


def least_gram_eigenvalue(region: Region, rows: Iterable[tuple[Space, Node]]) -> float:
    """A lower bound on the least eigenvalue of J'J, for the Jacobian of some affine expressions."""
    squares = [Block(space, [node], {(0, 0): UNIT}) for space, node in rows]
    return -upper_bound(region, squares, -1)


def _weights(block: Block, sign: int) -> list[tuple[Space, Node, Node, Any]]:
    """A matrix that is above every Hessian in the block: the doubt goes onto its diagonal."""
    diagonal: list[Any] = [0.0] * len(block.ports)
    found = []
    for (j, k), values in block.hessian.items():
        values = values if sign > 0 else arithmetic.negative(values)
        middle, radius = (None, values.imag) if j == k else middle_and_radius(values)
        for place in {j, k}:
            diagonal[place] = sum_above(diagonal[place], radius)
        if middle is not None:
            found.append((block.space, block.ports[j], block.ports[k], middle))
    return found + [(block.space, u, u, d) for u, d in zip(block.ports, diagonal, strict=True)]


class _Total:
    """A sum of matrices J'DK, each made symmetric."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.matrix: Any = None
        self.scale = 0.0  # a bound on the norm of the same sum of sizes
        self.terms = 0

    def add(self, left: Jacobian, weights: Array, right: Jacobian) -> None:
        part = left.matrix.T @ (right.matrix * weights[:, None])
        part = part + part.T
        part = part / 2 if left is right else part
        if self.size <= MOST_DENSE and not isinstance(part, np.ndarray):
            part = part.toarray()
        self.matrix = part if self.matrix is None else self.matrix + part
        self.terms += len(weights) + 4

    def largest(self, exact: bool) -> float:
        if self.matrix is None:
            return 0.0
        # Entries are then multiples of 2**-24, and no partial sum needs more than 53 bits.
        exact &= self.scale < 2.0**27
        bound = largest_eigenvalue(self.matrix, exact)
        return bound if exact else float(sum_above(bound, self.terms * EPSILON * self.scale))


def by_subdivision(
    region: Region,
    node: Node,
    regular: Node,
    signs: Sequence[int],
    enough: float = -inf,
    hopeless: float = inf,
    box: Sequence[Interval] | None = None,
) -> float:
    """Above the eigenvalues of the Hessian times each sign: in x, or in a box of ports."""
    variables = elements_of_x(region) if box is None else [port(k) for k in range(len(box))]
    second = _second_derivatives(region, node, variables)

    def measure(cells: Cells) -> Array:
        matrices = np.empty((len(cells.lower), len(variables), len(variables)), complex)
        for (j, k), entry in second.items():
            matrices[:, j, k] = matrices[:, k, j] = cells.guarded(entry, regular)
        signed = (matrices if sign > 0 else arithmetic.negative(matrices) for sign in signs)
        bounds: Array = np.max([largest_of_intervals(each) for each in signed], axis=0)
        return bounds

    return Search(region, [*second.values(), regular], box).greatest(measure, enough, hopeless)

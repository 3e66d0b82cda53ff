"""A bound on the length of the gradient over a region."""

from contextlib import suppress
from math import inf

import numpy as np

from symopt.analysis.enclosure import seams
from symopt.analysis.enclosure.curvature import Block, upper_bound
from symopt.analysis.enclosure.elements import as_norm, elements, is_length, open_sum, port_slopes
from symopt.analysis.enclosure.jacobians import Jacobian, entries, flattened, jacobian
from symopt.analysis.enclosure.region import Region, TooLargeError
from symopt.analysis.enclosure.subdivision import MOST_DIMENSIONS, Cells, Search, elements_of_x
from symopt.codegen.interval_guards import Regularity
from symopt.floats import EPSILON
from symopt.intervals.arithmetic import magnitude
from symopt.model.binding import Array
from symopt.model.graph import Node
from symopt.model.structure import Term

_DEEPEST = 20
# Operations that change by no more than the largest change of an argument.
_NONEXPANSIVE = ("max", "min", "logaddexp", "maxof", "minof", "logsumexp")
_MARGIN = 1 + 2.0**-44


def largest_slope(region: Region, root: Node) -> float:
    bound = inf
    with suppress(TooLargeError):
        if region.binding.size > 1 or root.height:
            bound = _by_structure(region, root, 0)
    if region.binding.size <= MOST_DIMENSIONS:
        bound = min(bound, _by_subdivision(region, root))
    return bound


def _length(sizes: Array) -> Array:
    """Of each column, rounded up; exact for a single number."""
    length: Array = np.hypot.reduce(sizes, axis=0)
    return length * (1 + 4 * (len(sizes) - 1) * EPSILON)


def _by_subdivision(region: Region, root: Node) -> float:
    slopes = [region.derivatives(root, variable) for variable in elements_of_x(region)]
    regular = seams.regular(region, root, Regularity.CONTINUOUS)

    def measure(cells: Cells) -> Array:
        return _length(np.array([magnitude(cells.guarded(slope, regular)) for slope in slopes]))

    return Search(region, [*slopes, regular]).greatest(measure)


def _by_structure(region: Region, root: Node, depth: int) -> float:
    """The better of two ways: entry by entry, or by the norms of the terms' Jacobians."""
    terms = open_sum(region, root)
    bound = _entry_by_entry(region, terms)
    if depth > _DEEPEST or region.is_affine(root):
        return bound

    def is_nonexpansive(node: Node) -> bool:
        return node.op in _NONEXPANSIVE or is_length(region, node)

    affine = [term for term in terms if region.is_affine(term.body)]
    total = _entry_by_entry(region, affine)
    for element in elements(region, open_sum(region, root, affine=False), is_nonexpansive):
        for node, slope in port_slopes(region, element):
            sizes = magnitude(slope) * magnitude(region.ranges(element.weight))
            sizes = flattened(region, element.space, np.where(sizes == sizes, sizes, inf))
            if not total + sizes.max(initial=0) < inf:
                return bound
            if not sizes.any():
                continue
            if element.space or not is_nonexpansive(node):
                reach = jacobian(region, element.space, node).norm()
            else:
                reach = _of_nonexpansive(region, node, depth + 1)
            total = (total + float(_length(sizes)) * reach) * _MARGIN
            if total >= bound:
                return bound
    return min(bound, total)


def _entry_by_entry(region: Region, terms: list[Term]) -> float:
    return Jacobian(region, (), entries(region, terms)).longest_gradient()


def _of_nonexpansive(region: Region, node: Node, depth: int) -> float:
    if node.op in ("max", "min", "logaddexp"):
        return max(_by_structure(region, arg, depth) for arg in node.args if arg.active)
    norm = as_norm(region, node)
    if norm is None:
        return jacobian(region, node.args[:1], node.args[1]).longest_gradient()
    squares = [
        Block(space, [body], {(0, 0): region.ranges(weight)}) for space, weight, body in norm.terms
    ]
    return float(np.sqrt(upper_bound(region, squares, 1))) * _MARGIN

"""A proved gap: from the tangent of a convex function below f, the bounds, and strong convexity."""

from collections.abc import Mapping
from math import inf

import numpy as np

from symopt.analysis.duality.multipliers import Ball, Simplex
from symopt.analysis.duality.network import as_vector
from symopt.analysis.duality.tangent import EXTREMES
from symopt.analysis.enclosure import seams
from symopt.analysis.enclosure.algebra import times
from symopt.analysis.enclosure.elements import as_node, open_sum
from symopt.analysis.enclosure.ranges import Ranges, or_entire, total
from symopt.analysis.enclosure.region import Region
from symopt.codegen.instance import Instance
from symopt.codegen.interval_guards import Regularity
from symopt.floats import EPSILON
from symopt.intervals import arithmetic
from symopt.intervals.rounding import Interval, pair
from symopt.model import integers
from symopt.model.binding import Array
from symopt.model.graph import REDUCTIONS, Node, intern, space_of
from symopt.model.structure import Term


def lagrangian(region: Region, kinks: Mapping[Node, Ball | Simplex]) -> tuple[Region, Node]:
    """A function that is nowhere above f, with a region whose data include its multipliers."""
    terms, tables = [], dict[str, Array]()
    for term in open_sum(region, region.instance.model.root):
        space, weight, body = term
        kink, sense = kinks.get(body), EXTREMES.get(body.op, 1.0)
        vector = as_vector(region, body)
        is_plain = body.op in EXTREMES or (vector is not None and vector.order == 2)
        if kink is None or not is_plain or region.sign(weight) != sense:
            terms.append(term)
            continue
        if isinstance(kink, Ball):
            parts = vector.parts if vector else []
            count = sum(part.size for part in kink.weights)
            shares = [
                part * (1 - (body.op != "abs") * (count + 4) * EPSILON) for part in kink.weights
            ]
        else:
            inner = body.args[:1] if body.op in REDUCTIONS else ()
            parts = [(inner, arg) for arg in body.args[len(inner) :]]
            shares = list(kink.exact_weights())
        for (inner, part), share in zip(parts, shares, strict=True):
            indices, name = space_of(body, *inner), f"`multiplier {len(tables)}"
            extents = [region.binding.sizes.size(integers.extent(index)) for index in indices]
            tables[name] = share.reshape(extents)
            terms.append(Term(space + inner, times(weight, intern("data", indices, name)), part))
    instance = Instance(region.binding.with_values(tables), region.lower, region.upper)
    return Region(instance, region.lower, region.upper, region.budget), as_node(terms)


def tangent_at(region: Region, root: Node, x: Array) -> tuple[Interval, Interval] | None:
    """Enclosures of how far the root lies below f at x, and of its subgradients there."""
    binding = region.binding
    ranges = Ranges(binding, x, x, most=inf)
    if not ranges.holds(seams.regular(region, root, Regularity.CONTINUOUS)):
        return None
    slopes = []
    for name, shape in binding.shapes.items():
        # A product's derivative takes one level for itself.
        levels = range(root.height + 1 + len(shape), root.height + 1, -1)
        indices = (intern("index", (integers.dim(name, k),), n) for k, n in enumerate(levels))
        slope = ranges(region.derivatives(root, intern("variable", tuple(indices), name)))
        slopes.append(np.broadcast_to(slope, (*shape, *[1] * (root.height + 1))).ravel())
    f = binding.model.root
    below = 0j if root is f else arithmetic.subtract(ranges(f), ranges(root))
    return or_entire(below), or_entire(np.concatenate(slopes))


def deepest_fall(region: Region, x: Array, slopes: Interval, modulus: float) -> float:
    """A bound on -(g'd + modulus*|d|²/2), for g among the slopes and x + d in the region."""
    room = arithmetic.subtract(pair(region.lower, region.upper), arithmetic.point(x))
    falls = -arithmetic.multiply(slopes, room).real
    if modulus > 0:
        squares = arithmetic.integer_power(slopes, 2)
        falls = np.minimum(falls, arithmetic.divide(squares, arithmetic.point(2 * modulus)).imag)
    return float(total(pair(0 * x, falls)).imag)

"""A box around the points that are no worse than the start, and a floor under the objective."""

from collections.abc import Mapping
from contextlib import suppress
from math import inf

import numpy as np

from symopt.analysis.convexity.proofs import Convexity
from symopt.analysis.enclosure.algebra import times
from symopt.analysis.enclosure.curvature import least_gram_eigenvalue
from symopt.analysis.enclosure.elements import (
    MOST_PORTS,
    Element,
    as_node,
    elements,
    open_sum,
    port_box,
)
from symopt.analysis.enclosure.narrowing import Narrowing, domain_region
from symopt.analysis.enclosure.ranges import Ranges
from symopt.analysis.enclosure.region import Budget, Region, TooLargeError
from symopt.analysis.enclosure.slopes import largest_slope
from symopt.analysis.enclosure.subdivision import MOST_DIMENSIONS, Search
from symopt.codegen.cost import points
from symopt.codegen.instance import Instance
from symopt.floats import EPSILON
from symopt.intervals import arithmetic
from symopt.intervals.rounding import Interval, pair, sum_above, sum_below
from symopt.model import build
from symopt.model.binding import Array
from symopt.model.graph import Node, Space
from symopt.model.structure import Term

_WORK = 2_500_000
_MOST_TERMS_AT_START = 10**7
_MOST_PASSES, _FEWEST_PASSES = 30, 2


def bounds_region(instance: Instance) -> Region:
    """The bounds, cut down to the objective's domain, with a fresh budget."""
    region = Region(instance, instance.lower, instance.upper, Budget(_WORK))
    if "domain box" not in instance.facts:
        domain = domain_region(region, instance.model.root)
        instance.facts["domain box"] = (domain.lower, domain.upper)
    return region.within(*instance.facts["domain box"])


def level_box(instance: Instance, start: Array) -> tuple[Array, Array] | None:
    """A finite box within the bounds that is proved to hold all x with f(x) <= f(start)."""
    region = level_region(instance, start)
    return (region.lower.copy(), region.upper.copy()) if region.is_finite else None


def level_region(instance: Instance, start: Array) -> Region:
    """As `level_box`, but some sides may be left infinite."""
    key, known = start.tobytes(), instance.facts.get("level set")
    if known is None or known[0] != key:
        with np.errstate(all="ignore"):
            region = _confined(bounds_region(instance), instance.model.root, start)
        known = instance.facts["level set"] = (key, region.lower, region.upper)
    return Region(instance, known[1], known[2], Budget(_WORK))


def _confined(region: Region, root: Node, start: Array) -> Region:
    level = Ranges(region.binding, start, start, most=_MOST_TERMS_AT_START)(root).imag
    if not level < inf:
        return region
    is_small = region.binding.size <= MOST_DIMENSIONS
    if is_small:
        region = region.within(*Search(region, [root]).confine(root, level))
        if region.is_finite:
            return region
    with suppress(TooLargeError):
        for count in range(_MOST_PASSES):
            before, region = region, _narrowed(region, root, level, start)
            if _open_sides(region) == _open_sides(before) and count + 1 >= _FEWEST_PASSES:
                break
        if not region.is_finite:
            region = _by_strong_convexity(region, root, start)
    if is_small and region.is_finite:
        region = region.within(*Search(region, [root]).confine(root, level))
    return region


def _open_sides(region: Region) -> int:
    return int(np.isinf(region.lower).sum() + np.isinf(region.upper).sum())


def element_floor(region: Region, element: Element) -> Interval:
    """An interval from a lower bound of weight*function to inf, over the element's space."""
    floors = region.ranges(element.source).real
    if len(element.terms) > 1 and len(element.ports) <= MOST_PORTS:
        box = port_box(region, element)
        if (key := ("floor", element.function, box)) not in region.known:
            region.known[key] = Search(region, [element.function], box).floor(element.function)
        floors = np.fmax(floors, min(region.known[key], 1e300))
    return pair(np.fmax(floors, -inf)[()], inf)


def _floors(region: Region, root: Node) -> tuple[float, list[tuple[Element, Interval]]]:
    """A floor under the root, and those under its elements."""
    terms = open_sum(region, root)
    floors = [(element, element_floor(region, element)) for element in elements(region, terms)]
    parts = [(element.space, element.source, floor) for element, floor in floors]
    for space, weight, body in terms:
        if not body.active:
            parts.append((space, node := times(weight, body), region.ranges(node)))
    total = 0.0
    for space, node, floor in parts:
        given = Ranges(region.binding, region.lower, region.upper, given={node: floor})
        total = sum_below(total, given(as_node([Term(space, build.ONE, node)])).real)
    return float(np.fmax(total, -inf)), floors


def _narrowed(region: Region, root: Node, level: float, start: Array) -> Region:
    """No element can exceed its floor by more than the start exceeds the sum of all floors."""
    total, floors = _floors(region, root)
    narrowing = Narrowing(region)
    narrowing.require(root, pair(-inf, level))
    slack = arithmetic.point(sum_above(level, -total))
    for element, floor in floors if total > -inf else ():
        ceiling = arithmetic.add(arithmetic.point(floor.real), slack).imag
        narrowing.require(element.source, pair(-inf, ceiling), element.space)
        if len(element.terms) > 1 and len(element.ports) <= MOST_PORTS and np.size(ceiling):
            box, top = port_box(region, element), float(np.max(ceiling))
            if (key := ("confined", element.function, box, top)) not in region.known:
                search = Search(region, [element.function], box)
                region.known[key] = search.confine(element.function, top)
            for node, low, high in zip(element.ports, *region.known[key], strict=True):
                narrowing.require(node, pair(low, high), element.space)
    narrowed = narrowing.result()
    return narrowed if narrowed.is_finite else _by_full_rank(narrowed, narrowing.pinned, start)


def _by_full_rank(
    region: Region, pinned: Mapping[tuple[Space, Node], float], start: Array
) -> Region:
    """If J(x - start) is short and J has full rank, x is near the start."""
    least = least_gram_eigenvalue(region, pinned)
    if not least > 0:
        return region
    sizes = region.binding.sizes
    reach = sum(points(space, sizes) * width * width for (space, _), width in pinned.items())
    return _around(region, start, np.sqrt(reach / least) * (1 + (len(pinned) + 8) * EPSILON))


def _around(region: Region, centre: Array, radius: Array | float) -> Region:
    box = arithmetic.add(arithmetic.point(centre), pair(-radius, radius))
    return region.within(np.maximum(box.real, region.lower), np.minimum(box.imag, region.upper))


def _by_strong_convexity(region: Region, root: Node, start: Array) -> Region:
    """f(x) >= f(start) - g*r + m*r**2/2 at distance r, if g bounds the slope at the start."""
    convexity = Convexity(region)
    modulus = convexity.modulus(root) if convexity.proves(root) else 0.0
    if not modulus > 0:
        return region
    slope = largest_slope(_around(region, start, 2.0**-20 * (1 + np.abs(start))), root)
    return (
        _around(region, start, 2 * slope / modulus * (1 + 4 * EPSILON)) if slope < inf else region
    )


def floor_of(region: Region, root: Node) -> float:
    floor = float(np.fmax(region.ranges(root).real, -inf))
    with np.errstate(all="ignore"), suppress(TooLargeError):
        floor = max(floor, _floors(region, root)[0])
    if region.binding.size <= MOST_DIMENSIONS:
        floor = max(floor, Search(region, [root]).floor(root))
    return floor

"""Proved Lipschitz constants of the objective and of its gradient."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from math import inf

import numpy as np

from symopt.analysis.convexity.level_set import bounds_region, floor_of, level_region
from symopt.analysis.enclosure import curvature, seams
from symopt.analysis.enclosure.elements import as_node, open_sum
from symopt.analysis.enclosure.region import Region, TooLargeError
from symopt.analysis.enclosure.slopes import largest_slope
from symopt.analysis.enclosure.subdivision import MOST_DIMENSIONS
from symopt.codegen.instance import Instance
from symopt.codegen.interval_guards import Regularity, requirements
from symopt.model.binding import Array
from symopt.model.graph import Node, walk
from symopt.model.matrices import matrix_functions
from symopt.model.structure import kinks

_MOST_RANGES_SHOWN = 4
_MOST_TERMS_BLAMED = 20


@dataclass(frozen=True)
class Bound:
    """A Lipschitz constant in the 2-norm, or None and why. It holds from `lower` to `upper`."""

    value: float | None
    region: str
    lower: Array
    upper: Array
    why: str = ""
    depends_on_start: bool = False


def gradient_bound(
    instance: Instance, start: Array | None = None, root: Node | None = None
) -> Bound:
    """On the bounds or, failing that, on a box that holds the level set of `start`."""
    return _bound(instance, start, root, Regularity.SMOOTH)


def function_bound(
    instance: Instance, start: Array | None = None, root: Node | None = None
) -> Bound:
    """As `gradient_bound`, for the objective itself."""
    return _bound(instance, start, root, Regularity.CONTINUOUS)


def objective_floor(instance: Instance, start: Array | None = None) -> float | None:
    """A proved lower bound on the objective within the bounds."""
    if matrix_functions([instance.model.root]):
        return None
    if "floor" not in instance.facts:
        instance.facts["floor"] = floor_of(bounds_region(instance), instance.model.root)
    floor = instance.facts["floor"]
    if floor == -inf and start is not None:
        floor = floor_of(level_region(instance, start), instance.model.root)
    return floor if abs(floor) < inf else None


def _bound(instance: Instance, start: Array | None, root: Node | None, level: Regularity) -> Bound:
    root = instance.model.root if root is None else root
    if matrix_functions([instance.model.root]):
        return Bound(None, "", instance.lower, instance.upper, "no rule bounds det, logdet or inv")
    method = _largest_curvature if level == Regularity.SMOOTH else largest_slope
    with np.errstate(all="ignore"):
        region, from_start, remark = bounds_region(instance), False, ""
        if (key := ("lipschitz", level, root)) not in instance.facts:
            instance.facts[key] = method(region, root)
        value = instance.facts[key]
        if not value < inf and start is not None:
            inner = level_region(instance, start)
            if (inner.lower == region.lower).all() and (inner.upper == region.upper).all():
                remark = ", and no smaller box is proved to hold the start's level set"
            else:
                region, from_start, value = inner, True, method(inner, root)
        why = "" if value < inf else _why_none(region, root, level, method) + remark
    words = in_words(region) + ", which holds the start's level set" * from_start
    finite = float(value) + 0.0 if value < inf else None
    return Bound(finite, words, region.lower, region.upper, why, from_start or bool(remark))


def _largest_curvature(region: Region, root: Node) -> float:
    def guard(node: Node, _: object = None) -> Node:
        return seams.regular(region, node, Regularity.SMOOTH)

    bound = inf
    with suppress(TooLargeError):
        if region.binding.size > 1 or root.height:
            bound = _by_structure(region, curvature.blocks(region, root, guard))
    if region.binding.size <= MOST_DIMENSIONS and bound > 0:
        with suppress(TooLargeError):
            bound = min(bound, curvature.by_subdivision(region, root, guard(root), (1, -1)))
    return bound


def _by_structure(region: Region, blocks: Iterable[curvature.Block]) -> float:
    found = []
    for block in blocks:
        if not all(np.isfinite(entry).all() for entry in block.hessian.values()):
            return inf
        found.append(block)
    above = max(curvature.upper_bound(region, found, 1, 0.0), 0.0)
    return max(above, curvature.upper_bound(region, found, -1, above))


def _why_none(
    region: Region, root: Node, level: Regularity, method: Callable[[Region, Node], float]
) -> str:
    from symopt.model.symbolic import to_text

    harmless, corners = seams.harmless(region, root, level), set(kinks(root))
    for node in walk([root], lambda node: node.active and node not in harmless):
        # The case that holds a floor tells its jump better.
        if node.op == "floor" or all(map(region.ranges.holds, requirements(node, level))):
            continue
        if node.op in ("where", "atan2"):
            what = "the gradient" if level == Regularity.SMOOTH and node.op == "where" else "f"
            return f"{what} may jump at {to_text(node, 60)}"
        if node in corners:
            return f"the gradient may jump at the kink of {to_text(node, 60)}"
        return f"{to_text(node, 60)} may reach the edge of its domain, or turn vertical"
    culprit = root
    with suppress(TooLargeError):
        terms = open_sum(region, root, affine=False)[:_MOST_TERMS_BLAMED]
        culprit = next((t.body for t in terms if method(region, as_node([t])) == inf), root)
    what = "second derivative" if level == Regularity.SMOOTH else "slope"
    if region.is_finite:
        return (
            f"no finite bound on the {what} of {to_text(culprit, 60)} was found within the budget"
        )
    return f"the {what} of {to_text(culprit, 60)} has no proved bound on an unbounded region"


def in_words(region: Region) -> str:
    """Such as "for x in [0, 1]". The ends are rounded for reading."""
    parts = []
    for name, place in region.binding.slices.items():
        lower, upper = region.lower[place], region.upper[place]
        if np.isfinite(lower).any() or np.isfinite(upper).any():
            alike = lower.min() == lower.max() and upper.min() == upper.max()
            ends = f"[{lower.min() + 0.0:.6g}, {upper.max() + 0.0:.6g}]"
            ends = ends.replace("[-inf", "(-inf").replace("inf]", "inf)")
            parts.append(f"{name} in {ends if alike else 'a box within ' + ends}")
    if not parts:
        return "everywhere"
    more = ", ..." * (len(parts) > _MOST_RANGES_SHOWN)
    return f"for {', '.join(parts[:_MOST_RANGES_SHOWN])}{more}"

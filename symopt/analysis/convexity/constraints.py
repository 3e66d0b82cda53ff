"""Whether a problem with constraints is convex as it is written."""

from symopt.analysis import facts
from symopt.analysis.convexity.verdict import unproved_shapes
from symopt.analysis.enclosure.narrowing import domain_region
from symopt.analysis.enclosure.region import Budget, Region
from symopt.analysis.facts import Fact
from symopt.analysis.optimality import summed_rows
from symopt.codegen.instance import Instance
from symopt.model.graph import Node
from symopt.model.model import Constraint

_WORK = 2e6


def shape_fact(boxed: Instance, root: Node, sign: int) -> Fact:
    """Whether the root is convex within the bounds, or with a sign of -1 concave."""
    region = Region(boxed, boxed.lower, boxed.upper, Budget(_WORK))
    return facts.convexity(domain_region(region, root), root, sign)


def constraint_fact(boxed: Instance, own: Constraint) -> Fact:
    region = Region(boxed, boxed.lower, boxed.upper, Budget(0))
    if all(region.is_affine(rows.body) for rows in own.rows):
        return Fact(True, "it is linear")
    found = Fact(True, "it limits a convex function from above, or a concave one from below")
    for body, sign in unproved_shapes(boxed, own):
        # If the sum of the rows is not convex, one of them is not.
        whole = shape_fact(boxed, summed_rows(own, body), sign)
        shape = "convex" if sign > 0 else "concave"
        if whole.value is False:
            side = "above" if sign > 0 else "below"
            reason = f"it limits from {side} a function f that is not {shape}"
            return Fact(False, reason, whole.witness)
        if own.space or not whole.value:
            found = Fact(None, f"no rule shows this to be {shape}", None, body)
    return found

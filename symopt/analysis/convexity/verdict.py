"""Whether a stationary point is a global minimum."""

from collections.abc import Iterator

import numpy as np

from symopt.analysis.enclosure.sampling import affordable, seems_not_convex
from symopt.codegen.instance import Instance
from symopt.model import build
from symopt.model.graph import Node
from symopt.model.matrices import matrix_functions
from symopt.model.model import Constraint

# Every solve whose verdict is read pays for this, so it is kept to a fraction of a second.
_WORK, _MOST_ENTRIES = 400_000, 1.5e6
_FIRST_LOOK, _SECOND_LOOK = 500, 8_000


def is_convex(instance: Instance, root: Node | None = None) -> bool:
    """Whether the objective, or a part of it, is proved convex on its domain within the bounds.

    A part with free indices is convex if it is so for each of their values.
    """
    root = instance.model.root if root is None else root
    if ("convex", root) not in instance.facts:
        with np.errstate(all="ignore"):
            instance.facts["convex", root] = _proves(instance, root)
    return bool(instance.facts["convex", root])


def unproved_shapes(instance: Instance, own: Constraint) -> Iterator[tuple[Node, int]]:
    """What keeps a constraint from being proved convex: bodies, with 1 if convex is needed."""
    for body, lower, upper in own.rows:
        if upper is not build.const(np.inf) and not is_convex(instance, body):
            yield body, 1
        if lower is not build.const(-np.inf) and not is_convex(instance, build.neg(body)):
            yield body, -1


def _proves(instance: Instance, root: Node) -> bool:
    """From the cheapest way to the dearest. A glance at a small formula may spare the imports."""
    if matrix_functions([root]):
        return False
    is_small = not root.free and affordable(instance, root, _FIRST_LOOK) >= 3
    if is_small and seems_not_convex(instance, root, _FIRST_LOOK):
        return False
    from symopt.analysis.convexity.proofs import Convexity
    from symopt.analysis.enclosure.narrowing import domain_region
    from symopt.analysis.enclosure.region import Budget, Region

    region = Region(instance, instance.lower, instance.upper, Budget(_WORK, _MOST_ENTRIES))
    if Convexity(region, by_hessian=False).proves(root):
        return True
    if not root.free and seems_not_convex(instance, root, _SECOND_LOOK):
        return False
    return Convexity(domain_region(region, root)).proves(root)

"""What plain intervals tell at little cost: the least that f can be, and where x must lie."""

from math import inf

import numpy as np

from symopt.analysis.enclosure.ranges import Ranges
from symopt.codegen.instance import Instance
from symopt.model.binding import Array
from symopt.model.graph import walk
from symopt.model.matrices import matrix_functions
from symopt.model.structure import first_domain

_WORK = 20_000
# Beyond this many terms in one sum, all of them get one interval, which bounds nothing closely.
_MOST_TERMS = 10**6


def domain_bounds(instance: Instance) -> tuple[Array, Array]:
    """The bounds, with the closed edges of the formula's domain: x**1.5 + x needs x >= 0.

    No point at which f is defined is cut off.
    """
    if "closed domain" not in instance.facts:
        box, root = (instance.lower, instance.upper), instance.model.root
        has_edges = any(map(first_domain, walk([root], lambda node: node.active)))
        if has_edges and not matrix_functions([root]):
            from symopt.analysis.enclosure.narrowing import domain_region
            from symopt.analysis.enclosure.region import Budget, Region

            region = domain_region(Region(instance, *box, Budget(_WORK)), root, closed_only=True)
            box = region.lower, region.upper
        instance.facts["closed domain"] = box
    bounds: tuple[Array, Array] = instance.facts["closed domain"]
    return bounds


def lower_bound(instance: Instance) -> float:
    """Proved for the objective within the bounds, or -inf. `objective_floor` tries harder."""
    if "lower bound" not in instance.facts:
        values = Ranges(instance.binding, *domain_bounds(instance))(instance.model.root)
        instance.facts["lower bound"] = float(np.fmax(values.real, -inf))
    return float(instance.facts["lower bound"])


def value_above(instance: Instance, x: Array) -> float:
    """A proved upper bound on the objective at x, or inf."""
    value = Ranges(instance.binding, x, x, most=_MOST_TERMS)(instance.model.root)
    return float(np.fmin(value.imag, inf))

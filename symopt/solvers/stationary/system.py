"""The function whose gradient is to vanish: f, or with constraints c = 0 the Lagrangian μf − λᵀc.

Multipliers have no bounds, but only the ratios λ/μ matter. So there is one search for each of μ and
the λ, in which that one is 1 and the others lie from −1 to 1. Together they miss no multiplier.
"""

from contextlib import nullcontext
from itertools import islice
from typing import Any

import numpy as np

from symopt.analysis.formulas import as_written
from symopt.analysis.inertia import enclose_hessian
from symopt.analysis.rows import scalar_rows
from symopt.codegen.instance import Instance
from symopt.codegen.intervals import interval_kernel
from symopt.errors import SymoptError
from symopt.model import build
from symopt.model.graph import Node
from symopt.model.integers import integer
from symopt.runtime import Vector, evaluate
from symopt.runtime.tiers import Tier
from symopt.solvers.core.auxiliary import auxiliary_instance, entry

_MOST_VARIABLES = 30  # the boxes grow exponentially in number, and their cost with the cube
_WEIGHTS = "`multipliers"


class System:
    """Its variables are x, and with constraints then μ and the λ."""

    def __init__(self, instance: Instance, tier: Tier) -> None:
        self.tier, self.count = tier, instance.size
        self.free = np.flatnonzero(instance.lower < instance.upper)
        if instance.size > _MOST_VARIABLES:
            raise SymoptError(
                f"Stationary points are sought in at most {_MOST_VARIABLES} variables, and this "
                f"problem has {instance.size:,}. To find minima, solve from several starts."
            )
        if not len(self.free):
            raise SymoptError("The bounds fix every variable, so there is nothing to search.")
        root, rows = as_written(instance), _equalities(instance, len(self.free))
        self.constraints = len(rows)
        if rows:
            terms = enumerate([root, *map(build.neg, rows)])
            root = build.add(
                *(build.mul(entry(_WEIGHTS, integer(k), "variable"), t) for k, t in terms)
            )
            instance = auxiliary_instance(instance, root, variables={_WEIGHTS: len(rows) + 1})
        self.instance, self.size = instance, instance.size
        self.weights = np.arange(self.count, self.size)
        self.equations = np.append(self.free, self.weights[1:])
        self.gradient = interval_kernel(instance, "gradient", root)
        self.product = interval_kernel(instance, "hessian_product", root)
        for kernel in (self.gradient, self.product):
            kernel.join(tier, nullcontext)

    @property
    def charts(self) -> list[int | None]:
        """For each search, the weight that is 1."""
        return [*map(int, self.weights)] or [None]

    def unknowns(self, chart: int | None) -> Any:
        return np.append(self.free, self.weights[self.weights != chart])

    def slopes(self, box: Vector) -> Any:
        """Enclosures of the equations' left sides, or None where f is not surely continuous."""
        out = np.zeros(2 * self.size + 2)
        is_regular = evaluate(self.gradient, box, box, out) == 1.0
        return out.view(complex)[self.equations] if is_regular else None

    def hessian(self, box: Vector) -> Any:
        """An enclosure, or None where f is not surely smooth."""
        return enclose_hessian(self.product, box)


def _equalities(instance: Instance, most: int) -> list[Node]:
    found = []
    for constraint, row in islice(scalar_rows(instance.binding), most + 1):
        if row.lower is not row.upper:
            raise SymoptError(
                f"Stationary points are sought under equalities and bounds, but {constraint.text} "
                "is an inequality. Leave it out for the points inside, and make it an equality "
                "for those on its edge."
            )
        found.append(build.sub(row.body, row.lower))
    if len(found) > most:
        raise SymoptError("There are more constraints than free variables. Leave some out.")
    return found

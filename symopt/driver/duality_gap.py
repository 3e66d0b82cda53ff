"""The gap to the minimum of a problem with constraints.

With multipliers of the right signs, the Lagrangian L is nowhere above f on the feasible set. So the
gap is at most f(x) - L(x), plus the gap of L as a problem with bounds alone. That needs L to be
convex, which it always is for a convex problem, and for some others at their multipliers.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from symopt.analysis.convexity.certificate import Certificate
from symopt.analysis.convexity.feasible_box import feasible_box
from symopt.analysis.convexity.gap import Gap, best_gap
from symopt.analysis.convexity.verdict import is_convex, unproved_shapes
from symopt.analysis.enclosure.limits import value_above
from symopt.codegen.instance import Instance
from symopt.driver.constraints import unconstrained
from symopt.driver.lagrangian import Lagrangian, fitted_multipliers
from symopt.floats import EPSILON
from symopt.intervals.rounding import sum_above
from symopt.model.binding import Array
from symopt.model.graph import Node
from symopt.solvers.constrained.ellipsoids import with_norms

# A gap is small if a change of the constraints' terms by the first share could close it. Where they
# vanish at the minimum, their sizes at the start count, by the second.
_SHARE_OF_TERMS, _SHARE_AT_START = 1e-9, 1e-14


class DualityGap:
    """At a feasible x. `rates` are the rows' multipliers; without them, some are fitted to x."""

    def __init__(self, instance: Instance, x: Array, start: Array, rates: Array | None) -> None:
        # Results are read long after the solve, and must leave no mark on what plans depend on.
        instance = instance.with_values({})
        self._box = box = feasible_box(instance, is_tight=True)
        self._boxed = Instance(instance.binding, np.fmin(box.lower, x), np.fmax(box.upper, x))
        # A run from 0 to 0 has shown no scale, and the methods then work to that of 1.
        has_scale = start.any() or np.abs(x).max() > EPSILON
        self._x, self._start = x.copy(), start if has_scale else np.ones(len(x))
        rates = fitted_multipliers(instance, x).rows if rates is None else rates
        self._lagrangian = Lagrangian(self._boxed, rates)

    @cached_property
    def _is_convex_problem(self) -> bool:
        boxed = self._boxed
        lacking = (any(unproved_shapes(boxed, own)) for own in boxed.model.constraints)
        return is_convex(boxed) and not any(lacking)

    def _certify(self, root: Node, tables: Mapping[str, Array]) -> Certificate:
        below = unconstrained(self._boxed, root, tables)
        return Certificate(below, self._x[None], self._start[None])

    @cached_property
    def _slackness(self) -> float:
        """A bound on f(x) - L(x)."""
        return value_above(self._lagrangian.instance_of(self._lagrangian.slackness), self._x)

    @cached_property
    def _tolerance(self) -> float:
        sizes = (self._lagrangian.size_of_terms(point) for point in (self._x, self._start))
        return float(np.nan_to_num(list(sizes), posinf=0.0) @ (_SHARE_OF_TERMS, _SHARE_AT_START))

    @cached_property
    def _certificate(self) -> Certificate | None:
        lagrangian = self._lagrangian
        if not (self._is_convex_problem or is_convex(lagrangian.instance_of(lagrangian.root))):
            return None
        return self._certify(lagrangian.root, lagrangian.tables)

    @cached_property
    def _estimate(self) -> Certificate | None:
        """The certificate, or a better one of a formula that is the same only to round-off."""
        found = self._certificate
        if found is None or not self._is_convex_problem:
            return found
        if found.gaps[0] <= self._tolerance or found.is_small[0]:
            return found
        # Where L has no curvature, the multipliers must be exact. This lets them be mended.
        tables = dict(self._lagrangian.tables)
        root = with_norms(self._box, self._lagrangian.penalised, tables)
        return min(found, self._certify(root, tables), key=lambda one: one.gaps[0])

    @cached_property
    @np.errstate(all="ignore")
    def is_small(self) -> bool:
        found = self._estimate
        if found is None or not self._slackness <= self._tolerance + found.tolerance[0]:
            return False
        if found.gaps[0] <= self._tolerance or found.is_small[0]:
            return True
        size, is_proved = self.gap
        return is_proved and size is not None and bool(size <= self._tolerance + found.tolerance[0])

    @cached_property
    @np.errstate(all="ignore")
    def gap(self) -> Gap:
        found, exact = self._estimate, self._certificate
        if found is None or exact is None:
            return best_gap(self._boxed, self._x)
        return best_gap(
            self._boxed,
            self._x,
            max(float(self._slackness + found.gaps[0]), 0.0),
            self._tolerance + found.tolerance[0],
            lambda: sum_above(self._slackness, exact.proved_gap),
        )


def duality_gap(instance: Instance, x: Array, start: Array, rates: Array | None) -> DualityGap:
    """The last one is kept, since a verdict and a gap are mostly read together."""
    key = tuple(None if part is None else part.tobytes() for part in (x, start, rates))
    known = instance.facts.get("duality gap")
    if known is None or known[0] != key:
        with np.errstate(all="ignore"):
            known = instance.facts["duality gap"] = key, DualityGap(instance, x, start, rates)
    found: DualityGap = known[1]
    return found

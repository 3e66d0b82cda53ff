"""The gap of a convex objective at some points, and the scales on which it counts as small.

No scale depends on the units of f or x, or on a constant added to f.
"""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np

from symopt.analysis.convexity.proofs import Convexity
from symopt.analysis.duality import minorant
from symopt.analysis.duality.dual_point import DualPoint
from symopt.analysis.duality.multipliers import Ball, Opening, Simplex
from symopt.analysis.duality.network import Network, dense_entries
from symopt.analysis.duality.tangent import Tangent
from symopt.analysis.enclosure.elements import as_node, open_sum
from symopt.analysis.enclosure.limits import domain_bounds
from symopt.analysis.enclosure.region import Budget, Region, TooLargeError
from symopt.codegen.instance import Instance
from symopt.floats import EPSILON
from symopt.intervals.rounding import sum_above
from symopt.model.binding import Array
from symopt.model.graph import Node

# A gap is small at this share of the lesser of two things: f without its constant terms, and how
# far f has fallen. Either alone can be huge, beside a hidden constant or after a poor start.
_RELATIVE_GAP = 1e-7
# Where the minimum is 0, only the fall is left to compare with. A steep term may have made that
# huge, so x must also be near the minimiser. These are the shares allowed at kinks, where the gap
# is of first order in the distance, and for curvature, where it is of second order or more.
_SHARE_AT_KINKS, _SHARE_OF_CURVATURE = 1e-9, 1e-14
# The nearness: loose enough for x**8, whose minimiser no value of f tells more closely.
_LONGEST_STEP = 1e-2
# The multipliers start with this share of the allowed gap as their error.
_BARRIER_SHARE = 1e-3
_LEAST_BARRIER = 1e-200
# Far from the minimum the multipliers take many steps, for a mere estimate. That gets two seconds.
_ESTIMATE_WORK = 2e6

# Intervals take some thirty times as long as floats, so proofs are kept to small problems.
_MOST_PROVED_OPERATIONS, _PROOF_WORK = 300_000, 20_000
_MOST_ENTRIES, _ENTRIES_AT_ONCE = 2e8, 10**6


def _region(instance: Instance, with_domain: bool = True) -> Region:
    box = domain_bounds(instance) if with_domain else (instance.lower, instance.upper)
    return Region(instance, *box, Budget(_PROOF_WORK, _MOST_ENTRIES))


def rows_at_once(instance: Instance) -> int:
    entries = dense_entries(_region(instance))
    return 1 if entries is None else max(_ENTRIES_AT_ONCE // entries, 1)


class Certificate:
    """By row: the estimated `gaps`, inf where unknown; the `tolerance`; and `is_small`."""

    def __init__(
        self, instance: Instance, x: Array, start: Array, varied: Mapping[str, Array] | None = None
    ) -> None:
        self.instance, self.x = instance, x.copy()
        # The domain may move with the data.
        self.region = _region(instance, with_domain=not varied)
        self.gaps, self.is_small = np.full(len(x), np.inf), np.zeros(len(x), bool)
        self.tolerance = np.zeros(len(x))
        self._kinks: dict[Node, Ball | Simplex] = {}
        with suppress(TooLargeError):
            network = Network(self.region, len(x), varied or {})
            self._estimate(Tangent(network, x), np.clip(start, instance.lower, instance.upper))

    def _estimate(self, tangent: Tangent, start: Array) -> None:
        network, x, region = tangent.network, tangent.x, self.region
        size, fall = self._scales(tangent, start)
        scale = np.maximum(np.abs(x), np.abs(start))
        reaches, nothing = tangent.reaches(scale), np.full(len(x), _LEAST_BARRIER)
        plain = DualPoint(tangent, scale, Opening(nothing, -nothing, reaches))
        plain.gradient(tangent)
        rounding = 2 * EPSILON * np.nan_to_num(tangent.rounding(), posinf=0.0)
        self.tolerance = tolerance = _RELATIVE_GAP * np.minimum(size, fall) + rounding
        at_kinks = np.maximum(tolerance, _SHARE_AT_KINKS * fall)
        count = sum(w[0].size for kink in plain.kinks.values() for _, w in kink.edges())
        count += sum(limits.weights[0].size for limits in plain.limits)
        # What is nearly active, first as tightly as can be; and then every branch and bound.
        attempts = [(tolerance, tolerance), (at_kinks, tolerance)]
        attempts.append((tolerance / max(count, 1), tolerance + np.inf))
        budget = Budget(_ESTIMATE_WORK)
        for k, (allowed, widest) in enumerate(attempts[: 3 if count else 1]):
            if k == 1 and np.array_equal(at_kinks, tolerance):
                continue
            barrier = np.maximum(_BARRIER_SHARE * allowed, EPSILON**2 * fall) + nothing
            dual = DualPoint(tangent, scale, Opening(barrier, widest, reaches))
            error, decrement, step = dual.estimate(at_kinks, budget)
            is_near = (step <= _LONGEST_STEP) & (decrement <= _SHARE_OF_CURVATURE * fall)
            self.is_small |= error + decrement <= tolerance
            self.is_small |= (k < 2) & (error <= at_kinks) & (is_near | (decrement <= tolerance))
            gaps = error + decrement + rounding
            if not k or gaps[0] < self.gaps[0]:
                twins = network.twins.items()
                self._kinks = {u: dual.kinks[twin] for u, twin in twins if twin in dual.kinks}
            self.gaps = np.fmin(self.gaps, gaps)
            if self.is_small.all():
                break
        inside = ((region.lower <= x) & (x <= region.upper)).all(1) & np.isfinite(size)
        self.is_small &= inside
        self.gaps[~inside] = np.inf

    def _scales(self, tangent: Tangent, start: Array) -> tuple[Array, Array]:
        """|f| less its constants, and its fall: from the start, or from 0 if that is higher."""
        network = tangent.network
        terms = [term for term in open_sum(self.region, network.root) if term.body.active]
        moving, size = as_node(terms), np.zeros(network.count)
        for node in {term.body for term in terms} & network.ports.keys():
            weight = as_node(t._replace(body=network.offset(node)) for t in terms if t.body is node)
            size -= network.by_row(tangent.values(weight))
        here = network.by_row(tangent.values(moving))
        origin = np.clip(0 * start, self.region.lower, self.region.upper)
        falls = [network.by_row(network.at(point)(moving)) - here for point in (start, origin)]
        return np.abs(size + here), np.nan_to_num(falls, posinf=0.0).max(0, initial=0.0)

    def is_deserved(self) -> bool:
        """Of a single row. Where the estimate fails, a proof may still decide."""
        return bool(self.is_small[0] or self.proved_gap <= self.tolerance[0])

    @cached_property
    def proved_gap(self) -> float:
        """Of a single row; inf if none is proved."""
        if self.instance.cost > _MOST_PROVED_OPERATIONS:
            return np.inf
        x, bound = self.x[0], np.inf
        with suppress(TooLargeError):
            region, root = minorant.lagrangian(self.region, self._kinks)
            prover, tangent = Convexity(region), minorant.tangent_at(region, root, x)
            if tangent is not None and prover.proves(root):
                below, slopes = tangent
                fall = minorant.deepest_fall(region, x, slopes, 0.0)
                if not fall <= self.tolerance[0]:
                    fall = minorant.deepest_fall(region, x, slopes, prover.modulus(root))
                bound = float(sum_above(below.imag, fall))
        return bound if bound < np.inf else np.inf

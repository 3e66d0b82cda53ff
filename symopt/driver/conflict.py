"""Why no point is feasible: the constraints in conflict, and a proof where one can be had."""

from collections.abc import Mapping
from fractions import Fraction
from itertools import compress

import numpy as np

from symopt.analysis.convexity.gap import gap_at
from symopt.analysis.convexity.verdict import unproved_shapes
from symopt.analysis.enclosure.limits import value_above
from symopt.codegen.instance import Instance
from symopt.driver.constraints import ConstraintReport, reports, unconstrained
from symopt.driver.lagrangian import Lagrangian, rows_at
from symopt.driver.runner import Runner
from symopt.errors import listing
from symopt.model import build
from symopt.model.binding import Array
from symopt.model.graph import Node
from symopt.model.naming import element_names
from symopt.runtime.tiers import Tier
from symopt.solvers.constrained.layout import Multipliers
from symopt.solvers.constrained.merit import over_rows, squared_violation
from symopt.solvers.core.options import Options
from symopt.solvers.registry import make_plan

_MOST_NAMED = 6
_MOST_ITERATIONS = 200
_LARGEST_WHOLE = 10**5  # with larger denominators, fractions match any ratio to its round-off
_PROVED = "It is proved that no point is feasible."
_CONVEX = "The constraints are convex, so no other start would do better."
_LOCAL = "That is only a local finding: another start may reach a feasible point."


def conflict(instance: Instance, x: Array, found: Multipliers) -> str:
    """Names the constraints and bounds that leave no feasible point, and says how sure that is."""
    names = [
        _named(report)
        for report in reports(instance, x, found.flat[found.first_row :])
        if np.any(report.multiplier)
    ]
    is_held = found.flat[: instance.size] != 0
    held = compress(element_names(instance.binding.shapes), is_held)
    names += [f"the bounds on {listing(held, _MOST_NAMED)}"] * bool(is_held.any())
    more = f"; and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    if found.bounds_cross or _is_proved_infeasible(instance, x):
        certainty = _PROVED
    else:
        lacking = (any(unproved_shapes(instance, own)) for own in instance.model.constraints)
        certainty = _LOCAL if any(lacking) else _CONVEX
    return f"In conflict: {'; '.join(names[:_MOST_NAMED])}{more}. {certainty}"


def _named(report: ConstraintReport) -> str:
    text = report.text if report.name is None else f"{report.name} ({report.text})"
    if np.ndim(report.multiplier) == 0:
        return text
    rows = np.flatnonzero(report.multiplier)
    return f"{text}, in row{'s' * (len(rows) > 1)} {listing(rows, _MOST_NAMED)}"


def _is_proved_infeasible(instance: Instance, x: Array) -> bool:
    """By a bound above 0 on a formula that is at most 0 at every feasible point.

    That is the sum of the squared violations, or of the excesses with weights.
    """
    root = over_rows(instance.model, lambda rows, _: squared_violation(rows))
    squares = unconstrained(instance, root)
    runner = Runner(make_plan(Options(), squares, x), squares, Tier("auto"))
    runner.set_limits(_MOST_ITERATIONS, None)
    runner.x[:] = x
    runner.solve()
    if _is_positive(instance, root, {}, runner.x):
        return True
    # With the violations as multipliers, the point at which their squares are least is stationary.
    unread = instance.with_values({})  # so that no mark is left on what the plans depend on
    values, lower, upper = rows_at(unread, runner.x)
    misses = np.clip(values, lower, upper) - values
    tried = (Lagrangian(unread, weights) for weights in (misses, _in_whole_numbers(misses)))
    return any(_is_positive(instance, build.neg(L.slackness), L.tables, runner.x) for L in tried)


def _in_whole_numbers(weights: Array) -> Array:
    """In about the same ratios. Linear rows prove nothing unless their slopes cancel exactly."""
    shares, scale = np.nan_to_num(weights / (np.abs(weights).max() or 1.0)), 1
    for share in np.unique(np.abs(shares)):
        scale *= (
            Fraction(share * scale).limit_denominator(max(_LARGEST_WHOLE // scale, 1)).denominator
        )
    return np.round(shares * scale)


def _is_positive(instance: Instance, root: Node, tables: Mapping[str, Array], x: Array) -> bool:
    at_x = -value_above(unconstrained(instance, build.neg(root), tables), x)
    gap = gap_at(unconstrained(instance, root, tables), x, x, enough=at_x / 2)
    return gap.is_proved and gap.size is not None and gap.size < at_x

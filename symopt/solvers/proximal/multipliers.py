"""The multipliers of a method that projects: what a short projected step meets, over its length."""

from collections.abc import Callable
from typing import Any

import numpy as np

from symopt.analysis.splitting.feasible_set import Confined
from symopt.runtime import Routine, Vector, call, evaluate
from symopt.solvers.constrained.layout import Multipliers
from symopt.solvers.core.plan import Plan
from symopt.solvers.core.run import Run
from symopt.solvers.proximal.operators.sets import find_normal

# Of the size of x: far above its round-off, and short of the constraints that are not active.
_SHORT_STEP = 1e-5


def find_multipliers(instance: Confined, run: Run, project: Routine, slope: Vector) -> Multipliers:
    """`slope` is a subgradient at x of all that the projection's own penalty leaves."""
    state, cut, x, size = project.state, instance.cut, run.x, instance.size
    whole, normal, flat = slope.copy(), np.zeros(size), np.zeros(size + instance.row_count)
    with np.errstate(all="ignore"):
        if state.has_terms:
            evaluate(run.oracle.gradient_kernel, x, x, whole)
        slopes = np.abs([slope, whole])
        steepness = slopes.max(initial=0.0, where=np.isfinite(slopes)) or 1.0
        t = state.penalty.t = _SHORT_STEP * (np.abs(x).max() or 1.0) / steepness
        state.penalty.target[:] = x - t * slope
        call(project)
        find_normal(state, normal)
        prices = whole + normal / t
        flat[size + cut.rows] = -cut.to_rows @ state.multipliers / t
        met = state.penalty.result
        held = (met <= instance.lower) & (prices > 0), (met >= instance.upper) & (prices < 0)
        for is_held, owners, factors in zip(
            held, instance.owners, instance.owner_slopes, strict=True
        ):
            is_own, is_row = is_held & (owners < 0), is_held & (owners >= 0)
            flat[:size][is_own] = prices[is_own]
            flat[size + owners[is_row]] = (prices / factors)[is_row]
    return Multipliers(flat, size)


def report_multipliers(plan: Plan, instance: Confined, find: Callable[[], Any]) -> None:
    """Give results and traces what they have under any method for constraints."""
    sign = instance.model.sign

    def of_rows() -> Any:
        found = find()
        return sign * found.flat[found.first_row :][: instance.row_count]

    plan.findings = lambda: {"found_multipliers": find()}
    plan.traced |= {"violation": lambda: plan.run.violation, "multipliers": of_rows}

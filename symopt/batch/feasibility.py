"""The objective on the feasible set, by which minima under constraints are told apart."""

from collections.abc import Callable

import numpy as np

from symopt.codegen.instance import Instance
from symopt.driver.constraints import constraint_jacobian, rows_of
from symopt.driver.replay import is_feasible
from symopt.model.binding import Array
from symopt.runtime.tiers import Tier


def where_feasible(instance: Instance, value: Callable[[Array], float]) -> Callable[[Array], float]:
    """inf off the feasible set, but for points that one Gauss-Newton step brings back to it.

    Those of a short chord of a curved constraint are such points.
    """
    tier = Tier("auto")

    def feasible_value(x: Array) -> float:
        if not is_feasible(instance, x):
            x = _towards_feasible(instance, x, tier)
        return value(x) if is_feasible(instance, x) else np.inf

    return feasible_value


def _towards_feasible(instance: Instance, x: Array, tier: Tier) -> Array:
    from scipy.sparse.linalg import lsqr

    values, constraints = instance.with_values({}).binding.evaluation(x), instance.model.constraints
    table = [[rows_of(values, own, n) for n in rows] for own in constraints for rows in own.rows]
    body, lower, upper = np.concatenate(table, axis=1)
    held = np.flatnonzero((body <= lower) | (body >= upper))
    free = np.flatnonzero((instance.lower < x) & (x < instance.upper))
    slopes, moved = constraint_jacobian(instance, x, tier)[held][:, free], x.copy()
    if len(free) and np.isfinite(body).all() and np.isfinite(slopes.data).all():
        moved[free] += lsqr(slopes, (np.clip(body, lower, upper) - body)[held], atol=0, btol=0)[0]
    return np.clip(moved, instance.lower, instance.upper)

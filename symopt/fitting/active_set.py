"""The constraints that hold a fit's parameters where they are."""

import numpy as np

from symopt.codegen.instance import Instance
from symopt.driver.constraints import constraint_jacobian, reports
from symopt.driver.evaluator import Evaluator
from symopt.fitting.observations import Observations
from symopt.floats import EPSILON
from symopt.model.binding import Array
from symopt.runtime.tiers import Tier
from symopt.solvers.constrained.layout import Multipliers

# As a share of a parameter's size: the step at which a central difference is most accurate.
_STEP = EPSILON ** (1 / 3)


def active_set(data: Observations, x: Array) -> tuple[Array | None, Array | None]:
    """Their gradients as rows and, for a likelihood, what the Lagrangian's Hessian lacks."""
    layout = data.layout
    instance, tier = layout.definition(data.columns).instance({}), Tier("python")
    relations, masks = data.regression.objective.constraints, []
    found = zip(reports(instance, x, None), instance.model.constraints, relations, strict=True)
    for report, own, relation in found:
        is_equality = relation.operators[0][0] == "="
        masks += [np.ravel(report.active) | is_equality] * len(own.rows)
    active = np.concatenate(masks)
    if not active.any():
        return None, None

    def normals_at(point: Array) -> Array:
        rows: Array = constraint_jacobian(instance, point, tier).toarray()[active]
        return np.nan_to_num(rows)

    normals = normals_at(x)
    if not layout.regression.likelihood:
        return normals, None
    free = (layout.lower < x) & (x < layout.upper)
    gradient = np.nan_to_num(Evaluator(instance, tier).value_and_gradient(x)[1])
    multipliers = np.linalg.lstsq(normals[:, free].T, gradient[free])[0]
    bending = np.zeros((len(x), len(x)))
    for k in np.flatnonzero(free & normals.any(axis=0)).tolist():
        step = _STEP * (abs(x[k]) or 1.0) * np.eye(1, len(x), k)[0]
        bending[k] = multipliers @ (normals_at(x + step) - normals_at(x - step)) / (2 * step[k])
    return normals, (bending + bending.T) / 2


def with_bound_multipliers(instance: Instance, x: Array, of_rows: Array) -> Multipliers:
    """Those of the bounds are what the constraints' leave of the gradient."""
    tier, of_bounds = Tier("python"), np.zeros(len(x))
    if ((x <= instance.lower) | (x >= instance.upper)).any():
        normals = constraint_jacobian(instance, x, tier)
        gradient = Evaluator(instance, tier).value_and_gradient(x)[1]
        of_bounds = gradient - normals.T @ of_rows[: normals.shape[0]]
    return Multipliers(np.concatenate([of_bounds, of_rows]), len(x))

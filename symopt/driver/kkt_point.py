"""Whether a given point meets the KKT conditions, and what kind of point it then is."""

from typing import Any, NamedTuple

import numpy as np

from symopt.codegen.instance import Instance
from symopt.driver.at_point import NOT_SMOOTH, NOT_STATIONARY, AtPoint, derivatives_at
from symopt.driver.constraints import ByPlaceOrName, ConstraintReport, reports
from symopt.driver.lagrangian import TYPED, Fitted, Lagrangian, fitted_multipliers
from symopt.driver.points import by_name
from symopt.floats import EPSILON
from symopt.model.binding import Array

# A smaller share of the terms may be no more than the digits that were not typed.
_NOTICEABLE = 10 * TYPED


class KktPoint(NamedTuple):
    """Multipliers are those that come nearest, with a result's signs. Without any, NaN or None."""

    kind: str
    constraints: ByPlaceOrName[ConstraintReport]
    bound_multipliers: dict[str, Any] | None = None
    residual: Array | None = None  # the gradient of the Lagrangian


def conditions_at(instance: Instance, x: Array, backend: str, is_convex: bool) -> KktPoint:
    fitted = fitted_multipliers(instance, x)

    def derivatives(rates: Array) -> AtPoint:
        lagrangian = Lagrangian(instance, rates[len(x) :])
        return derivatives_at(lagrangian.instance_of(lagrangian.root), x, backend)

    if not fitted.is_feasible:
        return KktPoint("infeasible", reports(instance, x, None))
    # Every active constraint must be smooth, whatever its multiplier.
    if derivatives(fitted.sides).kind == NOT_SMOOTH:
        return KktPoint(NOT_SMOOTH, reports(instance, x, None))
    if fitted.normals is None:
        return KktPoint("feasible", reports(instance, x, None))
    sign = instance.model.sign
    kind = _kind(fitted, fitted.normals, derivatives(fitted.rates), x, is_convex)
    is_round_off = np.abs(fitted.residual) <= 8 * EPSILON * fitted.forces
    return KktPoint(
        kind.replace("minimum", "maximum") if instance.model.maximize else kind,
        reports(instance, x, sign * fitted.rows, is_optimal=True),
        by_name(instance.binding, sign * fitted.rates[: len(x)] + 0.0),
        np.where(is_round_off, 0.0, sign * fitted.residual),
    )


def _kind(fitted: Fitted, normals: Array, at: AtPoint, x: Array, is_convex: bool) -> str:
    """`at` holds the derivatives of the Lagrangian of what is minimised."""
    forces = fitted.forces + (0.0 if at.hessian is None else np.abs(at.hessian) @ np.abs(x))
    if at.kind == NOT_STATIONARY and not (np.abs(fitted.residual) <= _NOTICEABLE * forces).all():
        return "not a KKT point"
    if is_convex:
        return "global minimum"
    if at.hessian is None:
        return "KKT point"
    is_active = fitted.sides != 0
    pushes = np.abs(fitted.rates[is_active, None] * normals) > _NOTICEABLE * forces
    is_held = fitted.is_equality[is_active] | pushes.any(axis=1)
    # The terms of the Hessian may cancel, but those of the gradient tell their size.
    noise = _NOTICEABLE * max(np.abs(at.hessian).max(), forces.max() / (np.abs(x).max() or 1.0))
    if (_curvatures(at.hessian, normals[is_held]) > noise).all():
        return "local minimum"
    along_all = _curvatures(at.hessian, normals)
    is_regular = len(along_all) == len(x) - len(normals)
    return "no minimum" if is_regular and (along_all < -noise).any() else "KKT point"


def _curvatures(hessian: Array, normals: Array) -> Array:
    """The Hessian's eigenvalues on the directions that are normal to all of these."""
    from scipy.linalg import null_space

    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    units = normals / np.where(lengths > 0, lengths, 1.0)
    basis = null_space(units, _NOTICEABLE) if len(units) else np.eye(len(hessian))
    return np.linalg.eigvalsh(basis.T @ hessian @ basis)

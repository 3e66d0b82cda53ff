"""Levenberg-Marquardt, for an objective that is a constant plus a sum of squares."""

from typing import TYPE_CHECKING

import numpy as np

from symopt.errors import SymoptError
from symopt.memory import require_memory
from symopt.methods.hessians import vectors
from symopt.methods.smooth import Assembly, plan_without_step
from symopt.model.structure import terms
from symopt.runtime import Routine, Vector
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan
from symopt.solvers.smooth.levenberg import Levenberg, move

if TYPE_CHECKING:
    from symopt.codegen.instance import Instance


def plan(options: Options, instance: "Instance", start: Vector) -> Plan:
    return plan_without_step(options, instance, make_levenberg)


def make_levenberg(assembly: Assembly, patience: int = 0) -> Routine:
    """With `patience`, the method stalls after that many steps in a row that hardly lower f."""
    instance, size = assembly.instance, assembly.size
    count = instance.residual_count(assembly.root)
    if count == 0:
        raise SymoptError(
            "Method lm needs a sum of squares to minimise, such as sum((model - y)**2), with "
            "weights that are not negative. Write the formula so, or use trust-region or newton."
        )
    require_memory(
        8 * (size + 3) * (count + 4 * size),
        f"the Jacobian of {count:,} residuals in {size:,} variables",
        "Use method newton, newton-cg or lbfgs.",
    )
    has_constant = any(not term.body.active for term in terms(assembly.root or instance.model.root))
    assembly.need("residual", "jacobian", *["value"] * has_constant)
    method = Levenberg(
        point=assembly.point,
        has_constant=has_constant,
        patience=patience,
        basis=np.zeros((size + 1, count)),
        triangle=np.zeros((size + 1, size)),
        stacked=np.zeros((size + 1, 2 * size)),
        damped=np.zeros((size + 1, size)),
        **vectors(count, "residuals", "trial_residuals"),
        **vectors(size, "scale", "longest", "free", "scaled_step", "step", "image", "work"),
    )
    return assembly.method(Routine(move, method), 1e-12, 4)

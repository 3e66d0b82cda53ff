"""The guarantees of the theory, tested on the iterates of a run."""

import numpy as np

from symopt.driver.outcome import Outcome
from symopt.present.theory import accelerated, convex, line_search, projected, short_steps
from symopt.present.theory.guarantee import Check, Guarantee
from symopt.present.theory.iterates import Iterates
from symopt.solvers.registry import METHODS

__all__ = ["Check", "Guarantee", "check"]

_LINE_METHODS = [name for name, method in METHODS.items() if method.family == "descent"]
_COVERED = (
    "There are guarantees for a named descent method with a step rule (such as gradient or bfgs),\n"
    "and for nesterov, subgradient, proximal-gradient, fista and proximal-point."
)


@np.errstate(all="ignore")  # The iterates of a run that diverged overflow.
def check(result: Outcome) -> Check:
    run, method = Iterates(result), result.method
    # Only a descent method that runs by itself, and not as one leg of `auto`, tells its step.
    projects = bool(result.instance.model.constraints) and METHODS[method].projects
    if projects and result.step in ("armijo", "decrease"):
        guarantees = projected.along_arc(run)
    elif projects and method in ("gradient", "proximal-gradient"):
        guarantees = short_steps.guarantees(run) + projected.convex_rates(run)
    elif method == "fista" and result.step is not None:
        guarantees = projected.convex_rates(run)
    elif method in _LINE_METHODS and result.step in line_search.RULES:
        guarantees = line_search.guarantees(run)
    elif method in (*_LINE_METHODS, "proximal-gradient") and result.step is not None:
        guarantees = short_steps.guarantees(run)
    elif method == "nesterov":
        guarantees = accelerated.guarantees(run)
    elif method == "subgradient":
        guarantees = convex.subgradient_guarantees(run)
    elif method == "proximal-point":
        guarantees = convex.proximal_point_guarantees(run)
    else:
        name = f"auto's {method}" if result.why else method
        guarantees = [Guarantee(f"Guarantees for {name}", "", note=_COVERED)]
    if projects:
        guarantees.append(projected.feasibility(run))
    if result.instance.model.maximize:
        run.remarks.append("f stands for minus the formula, which is what was minimised.")
    return Check(guarantees, run.remarks)

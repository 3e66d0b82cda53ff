"""The guarantees of the theory, tested on the iterates of a run."""

from symopt.api.result import Result
from symopt.theory import convex, line_search, short_steps
from symopt.theory.guarantee import Check, Guarantee
from symopt.theory.record import Record

__all__ = ["Check", "Guarantee", "check"]

_LINE_METHODS = ("gradient", "cg", "newton", "bfgs", "lbfgs", "newton-cg", "descent")
_COVERED = (
    "There are guarantees for a named descent method with a step rule (such as gradient or bfgs),\n"
    "and for subgradient, proximal-gradient and proximal-point."
)


def check(result: Result) -> Check:
    record, method = Record(result), result.method
    # Only a descent method that runs by itself, and not as one leg of `auto`, tells its step.
    if method in _LINE_METHODS and result.step in line_search.RULES:
        guarantees = line_search.guarantees(record)
    elif method in (*_LINE_METHODS, "proximal-gradient") and result.step is not None:
        guarantees = short_steps.guarantees(record)
    elif method == "subgradient":
        guarantees = convex.subgradient_guarantees(record)
    elif method == "proximal-point":
        guarantees = convex.proximal_point_guarantees(record)
    else:
        name = f"auto's {method}" if result.why else method
        guarantees = [Guarantee(f"Guarantees for {name}", "", note=_COVERED)]
    if result._instance.model.maximize:
        record.remarks.append("f stands for minus the formula, which is what was minimised.")
    return Check(guarantees, record.remarks)

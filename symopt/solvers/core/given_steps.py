"""The names of the step rules, and the steps that no search finds: a number, a formula, or 1/L."""

from collections.abc import Iterable
from typing import Any

from symopt.codegen.instance import Instance
from symopt.errors import SymoptError, suggestion, unknown
from symopt.model.graph import Node
from symopt.runtime import Vector
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan
from symopt.solvers.core.schedule import Schedule

SEARCHES = ("armijo", "wolfe", "strong-wolfe", "goldstein", "exact", "decrease")
DESCENT_RULES = (*SEARCHES, "lipschitz", "adaptive", "barzilai-borwein")
PROXIMAL_RULES = ("backtracking", "adaptive", "lipschitz")


def given_steps(step: Any, instance: Instance, rule_names: Iterable[str]) -> Schedule:
    """A word that is no formula is refused as a misspelt one of `rule_names`."""
    from symopt.solvers.core.formulas import make_schedule

    is_word = isinstance(step, str) and step.replace("-", "").replace("_", "").isalpha()
    is_word = is_word and len(step) > 3 and step not in instance.model.variables
    if is_word and (suggestion(step, rule_names) or "-" not in step):
        raise unknown("step", step, (*rule_names, "a number", "a formula in k"))
    return make_schedule(step, instance, "step")


def lipschitz_constant(
    options: Options, instance: Instance, start: Vector, chosen: Plan, root: Node | None = None
) -> float:
    """Option L, or else the bound that analysis derives for `root`. The plan is told of it."""
    constant, region = options.number("L", 0.0, above=0), "as given"
    if not constant:
        from symopt.analysis.lipschitz.bounds import gradient_bound

        bound = gradient_bound(instance, start, root)
        if bound.value is None:
            raise SymoptError(
                "Step lipschitz needs a bound L on the gradient's Lipschitz constant, and none was "
                f"found: {bound.why.rstrip('.')}. Give option L or bounds, or use step adaptive."
            )
        # Any L bounds the constant 0 of a linear function.
        constant, region = bound.value or 1.0, bound.region
        chosen.depends_on_start = bound.depends_on_start
    chosen.settings["L"] = constant
    chosen.notes += (f"The step is 1/L with L = {constant:.6g} ({region}).",)
    return constant

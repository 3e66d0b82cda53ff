"""Steps that no search finds: a number, a formula in k, or 1/L."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from symopt.errors import SymoptError, suggestion, unknown
from symopt.runtime import Vector
from symopt.solvers.core.options import Options
from symopt.solvers.core.schedule import Schedule

if TYPE_CHECKING:
    from symopt.codegen.instance import Instance
    from symopt.model.graph import Node


class Lipschitz(NamedTuple):
    value: float
    region: str
    depends_on_start: bool

    @property
    def note(self) -> str:
        return f"The step is 1/L with L = {self.value:.6g} ({self.region})."


def given_steps(step: Any, instance: "Instance", rule_names: Iterable[str]) -> Schedule:
    """A word that is no formula is refused as a misspelt one of `rule_names`."""
    from symopt.solvers.core.formulas import make_schedule

    is_word = isinstance(step, str) and step.replace("-", "").replace("_", "").isalpha()
    is_word = is_word and len(step) > 3 and step not in instance.model.variables
    if is_word and (suggestion(step, rule_names) or "-" not in step):
        raise unknown("step", step, (*rule_names, "a number", "a formula in k"))
    return make_schedule(step, instance, "step")


def lipschitz_constant(
    options: Options, instance: "Instance", start: Vector | None, root: "Node | None"
) -> Lipschitz:
    """Option L, or else the bound that analysis derives for the gradient of `root`."""
    if given := options.number("L", 0.0, above=0):
        return Lipschitz(given, "as given", False)
    from symopt.analysis.lipschitz.bounds import gradient_bound

    bound = gradient_bound(instance, start, root)
    if bound.value is None:
        raise SymoptError(
            f"Step lipschitz needs a bound L on the gradient's Lipschitz constant, and none was "
            f"found: {bound.why.rstrip('.')}. Give option L or bounds, or use step adaptive."
        )
    # Any L bounds the constant 0 of a linear function.
    return Lipschitz(bound.value or 1.0, bound.region, bound.depends_on_start)

"""`auto` with constraints: projected steps for a large problem in a simple set, or Newton's."""

from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any

from symopt.codegen.instance import Instance
from symopt.model.graph import Node, walk
from symopt.model.model import Constraint
from symopt.model.structure import closed_edges, first_domain
from symopt.runtime import DeferredRoutine, Routine, Vector
from symopt.solvers.constrained import plan as newton
from symopt.solvers.core.fallback import Stage, chain
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan

if TYPE_CHECKING:
    from symopt.analysis.splitting.feasible_set import Confined

# With fewer variables, even dense factorisations take only a moment.
_LEAST_VARIABLES = 1000
# So many projected steps cost about as much as a run of `interior` that meets little fill.
_PATIENCE = 2000


def plan(options: Options, instance: Instance, start: Vector) -> Plan:
    is_plain = options.step is None and options.stop is None
    if is_plain and instance.size >= _LEAST_VARIABLES and (confined := _simple_set(instance)):
        return _plan_projected(options, confined, start)
    chosen = newton.plan(options, instance, start)
    if any(map(closed_edges, instance.model.bodies)):
        from symopt.solvers.auto.second_looks import with_lifted_edges

        return with_lifted_edges(chosen, options, instance)
    return chosen


def _simple_set(instance: Instance) -> "Confined | None":
    """Only one with a single row beside its bounds, and within which the objective has a prox."""
    from symopt.analysis.splitting.feasible_set import Confined, NoProjectionError
    from symopt.analysis.splitting.split import Split, find_split
    from symopt.solvers.proximal.gradient import obstacle_in_set

    # The form is looked at first, since a plan that has read data cannot serve other values.
    cuts = [own for own in instance.model.constraints if not _is_bound(own)]
    if len(cuts) != 1 or cuts[0].space or _may_be_undefined(instance.model.root):
        return None
    with suppress(NoProjectionError):
        confined, split = Confined(instance), find_split(instance)
        if isinstance(split, Split) and not obstacle_in_set(confined, split):
            return confined
    return None


def _is_bound(own: Constraint) -> bool:
    from symopt.analysis.splitting.pieces import affine_form

    forms = (affine_form(rows.body) for rows in own.rows)
    return all(form and len(form.terms) == 1 and not form.terms[0].space for form in forms)


def _may_be_undefined(root: Node) -> bool:
    """A projection lands on the boundary, where such a formula often is."""
    return any(
        first_domain(node)
        or (node.op == "div" and node.args[1].active)
        or (node.op == "powi" and node.payload < 0)
        for node in walk([root], lambda node: node.active)
    )


def _plan_projected(options: Options, instance: "Confined", start: Vector) -> Plan:
    from symopt.solvers.proximal import gradient

    options.method = "fista"
    chosen = gradient.plan(options, instance, start)
    options.method, run, projected = "auto", chosen.run, chosen.findings
    reserve = cache(
        lambda: newton.plan(Options(tol=options.tol, options=options.given), instance.given, start)
    )

    def make_successor() -> Routine:
        from symopt.solvers.auto.resorts import taking_over

        return taking_over(run, reserve().run, 1, 1)

    def findings() -> dict[str, Any]:
        find = reserve().findings if run.leg else projected
        return find() if find else {}

    last = Stage("interior", DeferredRoutine(make_successor))
    run.method = chain(run, [Stage("fista", run.method, _PATIENCE), last])
    chosen.methods, chosen.step, chosen.findings = ("fista", "interior"), None, findings
    chosen.why = f"There are many variables, and the feasible set is {instance.set_name}."
    return chosen

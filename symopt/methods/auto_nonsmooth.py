"""The choice of methods for a formula with kinks or cases. Each takes over if the last stalls."""

from dataclasses import replace
from typing import TYPE_CHECKING

from symopt.analysis.splitting.pieces import MINIMA, with_cases_as_maxima
from symopt.analysis.splitting.split import Split, find_split
from symopt.methods import auto
from symopt.methods.auto import Leg
from symopt.methods.bundle import bundle_cost, make_bundle
from symopt.methods.driving import Setting
from symopt.methods.interior import INTERIOR_COST, make_interior
from symopt.methods.smooth import ALWAYS_DENSE, Assembly
from symopt.methods.step_rules import SEARCHES
from symopt.model.structure import kinks
from symopt.runtime import Vector
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan
from symopt.solvers.core.run import NO_LIMIT

if TYPE_CHECKING:
    from symopt.codegen.instance import Instance

# Beyond these sizes, preparing a method that is seldom needed would cost more than the solve.
_MOST_VARIABLES_FOR_RESERVE = {"coordinate": 2000, "fista": 50_000}
_MOST_VARIABLES_FOR_MATRICES = 1000
# A smooth method that needs more iterations than this is likely to be creeping along a kink.
_PATIENCE, _NEWTON_PATIENCE = {"lm": 1000, "lbfgs": 1000}, 80


def plan(options: Options, instance: "Instance", start: Vector) -> Plan:
    if options.step is not None:
        return _plan_for_step(options, instance, start)
    setting, split = Setting(options, instance), find_split(instance)
    if isinstance(split, Split):
        legs, why, cost = _legs_for_split(setting, split)
    else:
        legs, why, cost = _legs_for_kinks(setting)
    setting.run.method = auto.chain(setting.run, legs)
    names = tuple(leg.name for leg in legs)
    return Plan(setting.run, names, why=why, max_iter=50_000, iteration_cost=cost)


def _legs_for_split(setting: Setting, split: Split) -> tuple[list[Leg], str, float]:
    from symopt.methods.composite import make_coordinate, make_proximal

    penalty = ", ".join(split.kinds()) or "nothing"
    if built := make_coordinate(setting, split, is_patient=True):
        legs = [Leg("coordinate", built.method, 60)]
        why = f"The objective is a loss of a matrix product plus a separable penalty ({penalty})."
    else:
        built = make_proximal(setting, split, "fista", is_patient=True, relaxes=True)
        legs = [Leg("fista", built.method, 300 if setting.size <= ALWAYS_DENSE else 600)]
        why = f"The objective is a smooth part plus a part with a known prox ({penalty})."
    # Newton's steps do not mind the ill conditioning that slows those two down.
    if setting.size <= _MOST_VARIABLES_FOR_RESERVE[legs[0].name] and (
        interior := make_interior(setting)
    ):
        legs += [Leg("interior", interior), legs[0]._replace(patience=NO_LIMIT)]
    else:
        legs[0] = legs[0]._replace(patience=NO_LIMIT)
    # For a kink that the smooth part hides, as a 3-norm does at 0.
    if setting.size <= _MOST_VARIABLES_FOR_MATRICES:
        legs.append(Leg("bundle", make_bundle(setting)))
    return legs, why, built.iteration_cost


def _legs_for_kinks(setting: Setting) -> tuple[list[Leg], str, float]:
    instance = setting.instance
    kinds = {node.op for node in kinks(with_cases_as_maxima(instance.model.root))}
    interior = make_interior(setting)
    is_often_smooth = instance.residual_count() > 0 or "where" in kinds or kinds <= {*MINIMA}
    last = Leg("bundle", make_bundle(setting))
    if interior and not is_often_smooth:
        why = "The objective is built from maxima and norms of smooth pieces, which are all known."
        return [Leg("interior", interior), last], why, INTERIOR_COST
    from symopt.methods.descent import make_descent

    assembly = Assembly(setting.options, instance, setting.run)
    assembly.point.reach = setting.reach
    legs = []
    why = "The objective has kinks, and too many variables or pieces for Newton's steps."
    if is_often_smooth:
        legs = [
            leg._replace(patience=min(leg.patience, _PATIENCE.get(leg.name, _NEWTON_PATIENCE)))
            for leg in auto.choose_legs(assembly)[0]
        ]
        why = (
            "The objective has kinks or cases but may be smooth at its minimum, so try that first."
        )
    if interior:
        legs.append(Leg("interior", interior))
    if "where" in kinds or not interior:
        name = "bfgs" if setting.size <= _MOST_VARIABLES_FOR_MATRICES else "lbfgs"
        patience = min(200 + 40 * setting.size, 20_000)
        legs.append(Leg(name, make_descent(assembly, name, "wolfe").method, patience))
    return [*legs, last], why, min(bundle_cost(setting.size), 1000.0)


def _plan_for_step(options: Options, instance: "Instance", start: Vector) -> Plan:
    from symopt.methods import composite, subgradient

    if isinstance(options.step, str) and options.step in SEARCHES:
        return auto.plan_smooth(options, instance, start)
    is_proximal = isinstance(options.step, str) and options.step in composite.RULE_NAMES
    options.method = "fista" if is_proximal else "subgradient"
    chosen = (composite if is_proximal else subgradient).plan(options, instance, start)
    return replace(chosen, why=f"The objective has kinks, and {options.method} takes such a step.")

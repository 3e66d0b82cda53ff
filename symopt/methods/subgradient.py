"""The plan of the subgradient method, with the constants of its step rule."""

from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.errors import SymoptError
from symopt.methods.bundle import make_cuts
from symopt.methods.driving import Setting, driven
from symopt.methods.hessians import vectors
from symopt.runtime import Routine, Vector
from symopt.solvers.core.given_steps import given_steps
from symopt.solvers.core.options import Options, as_number
from symopt.solvers.core.plan import Plan
from symopt.solvers.core.run import NO_LIMIT
from symopt.solvers.nonsmooth import cuts, subgradient

if TYPE_CHECKING:
    from symopt.codegen.instance import Instance

RULES = {
    "polyak": subgradient.POLYAK,
    "level": subgradient.LEVEL,
    "level-safe": subgradient.LEVEL_SAFE,
    "level-capped": subgradient.LEVEL_CAPPED,
    "halving": subgradient.HALVING,
}

_MOST_SAMPLES = 60


def plan(options: Options, instance: "Instance", start: Vector) -> Plan:
    size, step = instance.size, "level" if options.step is None else options.step
    setting = Setting(options, instance)
    setting.keep_best()
    run, driver = setting.run, setting.driver(aggregates=True)
    # The certificate's samples lie so near to x that they limit its error themselves.
    driver.error_tolerance = max(driver.error_tolerance, 1e-7)
    chosen = Plan(run, ("subgradient",), step=str(step), iteration_cost=300.0)
    samples = make_cuts(driver, min(2 * size + 6, _MOST_SAMPLES))
    method = subgradient.Subgradient(
        driver=driver,
        cuts=samples,
        solve=Routine(cuts.solve, samples),
        **vectors(size, "gradient", "last_gradient", "trial"),
        **{"patience": NO_LIMIT, **_read_rule(options, instance, step, start, chosen)},
    )
    run.method = driven(driver, subgradient, method)
    chosen.traced = {
        "subgradient": lambda: method.last_gradient if run.nit else np.full(size, np.nan),
        "escaped": lambda: driver.escaped,
    }
    return chosen


def _read_rule(
    options: Options, instance: "Instance", step: Any, start: Vector, chosen: Plan
) -> dict[str, Any]:
    """The fields of the solver that make it follow the step rule."""
    if not (isinstance(step, str) and step in RULES):
        schedule = given_steps(step, instance, RULES)
        if not schedule.formula.present and schedule.constant <= 0:
            raise SymoptError(f"step must be positive, not {schedule.constant:g}.")
        return {"rule": subgradient.GIVEN, "schedule": schedule}
    sign = -1.0 if instance.model.maximize else 1.0
    fields: dict[str, Any] = {"rule": RULES[step]}
    if step == "polyak":
        if options.get("f_star") is None:
            raise SymoptError(
                "Step polyak needs option f_star, the optimal value. If that is not known, use "
                "step level."
            )
        gamma = options.number("gamma", 1.0, above=0)
        if gamma > 2:
            raise SymoptError(f"Option gamma must be above 0 and at most 2, not {gamma:g}.")
        return fields | {"floor": sign * options.number("f_star", 0.0), "gamma": gamma}
    if step == "halving":
        given = options.get("f_low")
        if given is None:
            floor = _derived_floor(instance, start, chosen)
        else:
            floor = sign * as_number("Option f_low", given)
        chosen.settings["f_low"] = sign * floor + 0.0
        return fields | {"floor": floor, "patience": options.count("patience", 20)}
    theta = options.number("theta", 1.5)
    if theta < 1:
        raise SymoptError(f"Option theta must be at least 1, not {theta:g}.")
    return fields | {
        "theta": theta,
        "beta": options.number("beta", 0.9, above=0, below=1),
        "first_delta": options.number("delta", 1.0, above=0),
        "delta_min": options.number("delta_min", 1e-13, above=0),
        "rho": 0.0 if step == "level" else options.number("rho", 1.0, above=0),
    }


def _derived_floor(instance: "Instance", start: Vector, chosen: Plan) -> float:
    from symopt.analysis.lipschitz.bounds import objective_floor

    floor = objective_floor(instance, start)
    if floor is None:
        raise SymoptError(
            "Step halving needs a bound on the optimal value, and none could be derived. Give "
            "option f_low or bounds, or use step level."
        )
    chosen.depends_on_start = True
    return floor

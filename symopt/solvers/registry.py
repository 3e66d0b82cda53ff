"""The methods by name. Importing this loads none of them, so the help can list them."""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from symopt.errors import SymoptError, listing, unknown

if TYPE_CHECKING:
    from symopt.codegen.instance import Instance
    from symopt.runtime import Vector
    from symopt.solvers.core.options import Options
    from symopt.solvers.core.plan import Plan


class Method(NamedTuple):
    module: str  # in this package; has plan(options, instance, start) -> Plan
    family: str
    # The kinds of problem on which `compare` runs it when no methods are named.
    compared_on: tuple[str, ...] = ()
    with_constraints: str | None = None  # the module for a problem that has any


SMALL_SMOOTH, LARGE_SMOOTH, NONSMOOTH = "small smooth", "large smooth", "nonsmooth"

_NEWTON, _SEQUENTIAL = "constrained.plan", "constrained.textbook"

METHODS = {
    "auto": Method("auto.choice", "auto", (NONSMOOTH,), _NEWTON),
    "gradient": Method("descent.directions.gradient", "descent", (SMALL_SMOOTH,)),
    "cg": Method("descent.directions.conjugate", "descent", (SMALL_SMOOTH, LARGE_SMOOTH)),
    "lbfgs": Method("descent.directions.lbfgs", "descent", (SMALL_SMOOTH, LARGE_SMOOTH)),
    "bfgs": Method("descent.directions.bfgs", "descent", (SMALL_SMOOTH,)),
    "dfp": Method("descent.directions.dfp", "descent"),
    "sr1": Method("descent.directions.sr1", "descent"),
    "newton": Method("descent.directions.newton", "descent", (SMALL_SMOOTH,)),
    "newton-cg": Method("descent.directions.truncated", "descent", (LARGE_SMOOTH,)),
    "descent": Method("descent.directions.given", "descent"),
    "adam": Method("descent.directions.adam", "descent"),
    "momentum": Method("descent.momentum", "momentum"),
    "nesterov": Method("descent.momentum", "momentum"),
    "trust-region": Method("smooth.trust_region", "trust region", (SMALL_SMOOTH,)),
    "lm": Method("smooth.levenberg", "trust region"),
    "subgradient": Method("nonsmooth.subgradient", "nonsmooth", (NONSMOOTH,)),
    "bundle": Method("nonsmooth.bundle", "nonsmooth", (NONSMOOTH,)),
    "interior": Method("nonsmooth.interior.plan", "nonsmooth", (), _NEWTON),
    "sqp": Method(_NEWTON, "constrained", (), _NEWTON),
    "penalty": Method(_SEQUENTIAL, "constrained", (), _SEQUENTIAL),
    "barrier": Method(_SEQUENTIAL, "constrained", (), _SEQUENTIAL),
    "augmented-lagrangian": Method(_SEQUENTIAL, "constrained", (), _SEQUENTIAL),
    "proximal-point": Method("proximal_point", "proximal"),
    "proximal-gradient": Method("proximal.gradient", "proximal"),
    "fista": Method("proximal.gradient", "proximal"),
    "coordinate": Method("proximal.coordinate.plan", "proximal"),
    "global": Method("branching.plan", "global", (), "branching.constrained.plan"),
}


def make_plan(options: "Options", instance: "Instance", start: "Vector") -> "Plan":
    if options.method not in METHODS:
        raise _unknown_method(options.method)
    method = METHODS[options.method]
    module = method.with_constraints if instance.model.constraints else method.module
    if module is None:
        able = (name for name, other in METHODS.items() if other.with_constraints)
        raise SymoptError(
            f"Method {options.method} takes bounds, but no constraints. These do: {listing(able)}."
        )
    planner = import_module(f"symopt.solvers.{module}")
    plan: Plan = planner.plan(options, instance, start)
    with_step = f" with step {plan.step}" if plan.step else ""
    options.refuse_unread(f"method {options.method}{with_step}")
    plan.settings = options.used | plan.settings
    return plan


def _unknown_method(word: str) -> SymoptError:
    from symopt.solvers.core.given_steps import DESCENT_RULES

    method, _, step = word.rpartition(":")
    if method in METHODS or step in DESCENT_RULES:
        return SymoptError(
            f"Unknown method {word!r}: a step rule is given apart from its method, as in "
            f"--method {method or 'gradient'} --step {step}."
        )
    return unknown("method", word, METHODS)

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

    @property
    def projects(self) -> bool:
        return self.with_constraints == _PROJECTED


SMALL_SMOOTH, LARGE_SMOOTH, NONSMOOTH = "small smooth", "large smooth", "nonsmooth"

_NEWTON, _SEQUENTIAL = "constrained.plan", "constrained.textbook"
_PROJECTED = "projected"

METHODS = {
    "auto": Method("auto.choice", "auto", (NONSMOOTH,), "auto.constrained"),
    "gradient": Method("descent.directions.gradient", "descent", (SMALL_SMOOTH,), _PROJECTED),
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
    "subgradient": Method("nonsmooth.subgradient", "nonsmooth", (NONSMOOTH,), _PROJECTED),
    "bundle": Method("nonsmooth.bundle", "nonsmooth", (NONSMOOTH,)),
    "interior": Method("nonsmooth.interior.plan", "nonsmooth", (), _NEWTON),
    "sqp": Method(_NEWTON, "constrained", (), _NEWTON),
    "penalty": Method(_SEQUENTIAL, "constrained", (), _SEQUENTIAL),
    "barrier": Method(_SEQUENTIAL, "constrained", (), _SEQUENTIAL),
    "augmented-lagrangian": Method(_SEQUENTIAL, "constrained", (), _SEQUENTIAL),
    "proximal-point": Method("proximal_point", "proximal", (), _PROJECTED),
    "proximal-gradient": Method("proximal.gradient", "proximal", (), _PROJECTED),
    "fista": Method("proximal.gradient", "proximal", (), _PROJECTED),
    "coordinate": Method("proximal.coordinate.plan", "proximal"),
    "primal-dual": Method("proximal.primal_dual.plan", "proximal"),
    "global": Method("branching.plan", "global", (), "branching.constrained.plan"),
}


def make_plan(options: "Options", instance: "Instance", start: "Vector") -> "Plan":
    if options.method not in METHODS:
        raise _unknown_method(options.method)
    method = METHODS[options.method]
    module = method.with_constraints if instance.model.constraints else method.module
    if module is None:
        able = (name for name, m in METHODS.items() if m.with_constraints and not m.projects)
        projecting = (name for name, m in METHODS.items() if m.projects)
        raise SymoptError(
            f"Method {options.method} takes bounds, but no constraints. These do: {listing(able)}. "
            f"These project onto a simple set: {listing(projecting)}."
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

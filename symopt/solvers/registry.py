"""The methods by name. Importing this loads none of them, so the help can list them."""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from symopt.errors import SymoptError, unknown

if TYPE_CHECKING:
    from symopt.codegen.instance import Instance
    from symopt.runtime import Vector
    from symopt.solvers.core.options import Options
    from symopt.solvers.core.plan import Plan


class Method(NamedTuple):
    module: str  # has plan(options, instance, start) -> Plan
    family: str
    # The kinds of problem on which `compare` runs it when no methods are named.
    compared_on: tuple[str, ...] = ()


SMALL_SMOOTH, LARGE_SMOOTH, NONSMOOTH = "small smooth", "large smooth", "nonsmooth"

METHODS = {
    "auto": Method("methods.auto", "auto", (NONSMOOTH,)),
    "gradient": Method("methods.descent", "descent", (SMALL_SMOOTH,)),
    "cg": Method("methods.descent", "descent", (SMALL_SMOOTH, LARGE_SMOOTH)),
    "lbfgs": Method("methods.descent", "descent", (SMALL_SMOOTH, LARGE_SMOOTH)),
    "bfgs": Method("methods.descent", "descent", (SMALL_SMOOTH,)),
    "newton": Method("methods.descent", "descent", (SMALL_SMOOTH,)),
    "newton-cg": Method("methods.descent", "descent", (LARGE_SMOOTH,)),
    "descent": Method("methods.descent", "descent"),
    "trust-region": Method("methods.trust_region", "trust region", (SMALL_SMOOTH,)),
    "lm": Method("methods.least_squares", "trust region"),
    "subgradient": Method("methods.subgradient", "nonsmooth", (NONSMOOTH,)),
    "bundle": Method("methods.bundle", "nonsmooth", (NONSMOOTH,)),
    "interior": Method("methods.interior", "nonsmooth"),
    "proximal-point": Method("methods.proximal_point", "proximal"),
    "proximal-gradient": Method("methods.composite", "proximal"),
    "fista": Method("methods.composite", "proximal"),
    "coordinate": Method("methods.composite", "proximal"),
    "global": Method("solvers.branching.plan", "global"),
}


def make_plan(options: "Options", instance: "Instance", start: "Vector") -> "Plan":
    if options.method not in METHODS:
        raise _unknown_method(options.method)
    planner = import_module(f"symopt.{METHODS[options.method].module}")
    plan: Plan = planner.plan(options, instance, start)
    with_step = f" with step {plan.step}" if plan.step else ""
    options.refuse_unread(f"method {options.method}{with_step}")
    plan.settings = options.used | plan.settings
    return plan


def _unknown_method(word: str) -> SymoptError:
    from symopt.methods.step_rules import RULE_NAMES

    method, _, step = word.rpartition(":")
    if method in METHODS or step in RULE_NAMES:
        return SymoptError(
            f"Unknown method {word!r}: a step rule is given apart from its method, as in "
            f"--method {method or 'gradient'} --step {step}."
        )
    return unknown("method", word, METHODS)

"""The choice of a method from the formula's structure, and of those that take over if it stalls."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from symopt.methods.descent import make_descent, plan_direction
from symopt.methods.least_squares import make_levenberg
from symopt.methods.smooth import ALWAYS_DENSE, Assembly, hand_over
from symopt.methods.step_rules import SEARCHES
from symopt.methods.trust_region import make_trust_region
from symopt.runtime import Routine, Vector
from symopt.solvers.core.fallback import Retry, retry
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan, make_oracle, make_run
from symopt.solvers.core.run import NO_LIMIT, Run

if TYPE_CHECKING:
    from symopt.codegen.instance import Instance

_LARGEST_JACOBIAN = 5e7
_LARGEST_SPARSE_FACTOR = 3e7
_LARGEST_DENSE_SIZE = 3000


class Leg(NamedTuple):
    name: str
    method: Routine
    patience: int = NO_LIMIT


def plan(options: Options, instance: "Instance", start: Vector) -> Plan:
    if not instance.model.smooth:
        from symopt.methods import auto_nonsmooth

        return auto_nonsmooth.plan(options, instance, start)
    return plan_smooth(options, instance, start)


def plan_smooth(options: Options, instance: "Instance", start: Vector) -> Plan:
    if options.step is not None:
        return _plan_for_step(options, instance, start)
    run = make_run(make_oracle(instance))
    assembly = Assembly(options, instance, run)
    legs, why = choose_legs(assembly)
    run.method = chain(run, legs)
    chosen = assembly.plan(*(leg.name for leg in legs), why=why)
    if legs[0].name == "lbfgs":
        chosen.max_iter = 100_000
        chosen.iteration_cost = 180.0 + instance.size / 10
        return chosen
    # The trust region takes another path than the rest, so it may avoid a valley that led nowhere.
    run.best_x = np.zeros(instance.size)
    second_try = Retry(
        run=run,
        first=run.method,
        second=legs[-1].method,
        second_leg=len(legs) - 1,
        patience=1500,
        start=np.zeros(instance.size),
    )
    run.method = Routine(retry, second_try)
    return chosen


def chain(run: Run, legs: list[Leg]) -> Routine:
    """The legs in turn, each from where the one before stalled or ran out of patience."""
    method = legs[-1].method
    for leg in reversed(legs[:-1]):
        method = hand_over(run, leg.method, method, leg.patience)
    return method


def choose_legs(assembly: Assembly) -> tuple[list[Leg], str]:
    """The smooth methods that suit the problem, and one sentence on why."""
    instance, size = assembly.instance, assembly.size

    def descent(name: str, patience: int = NO_LIMIT) -> Leg:
        return Leg(name, make_descent(assembly, name, "strong-wolfe").method, patience)

    count = instance.residual_count(assembly.root) if size <= ALWAYS_DENSE else 0
    if 0 < count * size <= _LARGEST_JACOBIAN:
        legs = [Leg("lm", make_levenberg(assembly, patience=8), 1000), descent("newton", 200)]
        why = "The objective is a sum of squares in few variables."
        return [*legs, Leg("trust-region", make_trust_region(assembly))], why
    if assembly.has_cheap_hessian:
        why = "The objective is smooth and has few variables, so its exact Hessian is cheap."
        return [descent("newton", 1000), Leg("trust-region", make_trust_region(assembly))], why
    why = "The objective is smooth and its Hessian is costly, so steps from gradients come first."
    elimination = assembly.elimination
    if elimination:
        operations = (
            elimination.operations + 2 * elimination.structure.least_colours * instance.cost
        )
        fits = elimination.entry_count <= _LARGEST_SPARSE_FACTOR
    else:
        operations, fits = size**3 / 10 + 2 * size * instance.cost, size <= _LARGEST_DENSE_SIZE
    if not fits:
        return [descent("lbfgs", 2000), descent("newton-cg")], why
    # Newton takes over once lbfgs has spent what some five of its iterations would cost.
    patience = int(min(max(5 * operations / (instance.cost + 50 * size), 100), 5000))
    if size <= 500 and instance.cost <= 100_000:
        # Such a run is usually interpreted, where a factorisation costs far more than it counts.
        patience = max(patience, min(8 * size, 2500))
    return [descent("lbfgs", patience), descent("newton")], why


def _plan_for_step(options: Options, instance: "Instance", start: Vector) -> Plan:
    if not (isinstance(options.step, str) and options.step in SEARCHES):
        name, why = "gradient", "A step that no search checks is meant for the gradient."
    elif instance.size <= ALWAYS_DENSE:
        name, why = "newton", "The line search was given, and the exact Hessian is cheap."
    else:
        name, why = "lbfgs", "The line search was given, and there are many variables."
    chosen = plan_direction(name, options, instance, start)
    chosen.why = why
    return chosen

"""The methods for a smooth formula. Each takes over if the last stalls."""

from dataclasses import replace

import numpy as np

from symopt.codegen.instance import Instance
from symopt.runtime import DeferredRoutine, Routine, Vector
from symopt.solvers.auto.second_looks import with_second_looks
from symopt.solvers.core.fallback import Retry, Stage, chain, retry
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan
from symopt.solvers.core.run import NO_LIMIT
from symopt.solvers.curvature.hessian import ALWAYS_DENSE
from symopt.solvers.smooth.setup import LARGEST_JACOBIAN, SmoothSetup

_SLOW_STEPS = 8  # in a row, after which lm leaves a large residual to Newton's method
# Iterations after which a method hands over though it still moves: far more than it usually needs.
_PATIENCE, _PATIENCE_AFTER_LM, _PATIENCE_BEFORE_RETRY = 1000, 200, 1500
# A sum of squares gets as many iterations as so many operations pay for, within limits.
_OPERATIONS_FOR_SQUARES, _LEAST_ITERATIONS, _MOST_ITERATIONS = 1e9, 10_000, 50_000


def plan_stages(options: Options, instance: Instance) -> Plan:
    return with_second_looks(_plan_first_look, options, instance)


def _plan_first_look(options: Options, instance: Instance) -> Plan:
    setup = SmoothSetup(options, instance)
    run, (stages, why) = setup.run, choose_stages(setup)
    method, names = chain(run, stages), [stage.name for stage in stages]
    if names[0] == "lbfgs":
        return setup.plan(method, *names, why=why, max_iter=100_000)
    # The trust region takes another path than the rest, so it may avoid a valley that led nowhere.
    run.best_x = np.zeros(instance.size)
    second_try = Retry(
        run=run,
        first=method,
        second=stages[-1].method,
        second_leg=len(stages) - 1,
        last=stages[-1].method,
        last_leg=len(stages) - 1,
        patience=_PATIENCE_BEFORE_RETRY,
        start=np.zeros(instance.size),
    )
    plan = setup.plan(Routine(retry, second_try), *names, why=why)
    if names[0] == "lm":
        # If Newton's steps fare no better, what slowed lm was a curved valley, where it does best.
        second_try.last = DeferredRoutine(lambda: chain(run, _for_squares(setup, 0, NO_LIMIT)))
        second_try.last_leg = 0
        affordable = _OPERATIONS_FOR_SQUARES / (instance.size * instance.cost + 1)
        plan.max_iter = int(min(max(affordable, _LEAST_ITERATIONS), _MOST_ITERATIONS))
    return plan


def choose_stages(setup: SmoothSetup) -> tuple[list[Stage], str]:
    """The smooth methods that suit the problem, and one sentence on why."""
    count = setup.instance.residual_count() if setup.size <= ALWAYS_DENSE else 0
    if 0 < count * setup.size <= LARGEST_JACOBIAN:
        why = "The objective is a sum of squares in few variables."
        return _for_squares(setup, _SLOW_STEPS, _PATIENCE), why
    if setup.has_cheap_hessian:
        why = "The objective is smooth and has few variables, so its exact Hessian is cheap."
        return [_newton(setup, _PATIENCE), _trust_region(setup)], why
    from symopt.solvers.auto.large import stages_for_costly_hessian

    why = "The objective is smooth and its Hessian is costly, so steps from gradients come first."
    return stages_for_costly_hessian(setup), why


def _for_squares(setup: SmoothSetup, slow_steps: int, patience: int) -> list[Stage]:
    from symopt.solvers.smooth.levenberg import make_levenberg

    first = Stage("lm", make_levenberg(setup, slow_steps), patience)
    return [first, _newton(setup, _PATIENCE_AFTER_LM), _trust_region(setup)]


def _newton(setup: SmoothSetup, patience: int) -> Stage:
    from symopt.solvers.descent.directions import newton

    return newton.DIRECTION.stage(setup, "strong-wolfe", patience)


def _trust_region(setup: SmoothSetup) -> Stage:
    from symopt.solvers.smooth.trust_region import make_trust_region

    return Stage("trust-region", make_trust_region(setup))


def plan_for_step(options: Options, instance: Instance, start: Vector, is_search: bool) -> Plan:
    if not is_search:
        from symopt.solvers.descent.directions.gradient import plan

        why = "A step that no search checks is meant for the gradient."
    elif instance.size <= ALWAYS_DENSE:
        from symopt.solvers.descent.directions.newton import plan

        why = "The line search was given, and the exact Hessian is cheap."
    else:
        from symopt.solvers.descent.directions.lbfgs import plan

        why = "The line search was given, and there are many variables."
    return replace(plan(options, instance, start), why=why)

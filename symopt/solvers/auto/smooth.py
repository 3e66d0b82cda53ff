"""The methods for a smooth formula. Each takes over if the last stalls."""

from dataclasses import replace
from functools import cache

import numpy as np

from symopt.codegen.instance import Instance
from symopt.runtime import DeferredRoutine, Routine, Vector
from symopt.solvers.auto.second_looks import with_second_looks
from symopt.solvers.core.fallback import Retry, Stage, chain, give_way, retry
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan
from symopt.solvers.core.run import NO_LIMIT
from symopt.solvers.curvature.hessian import ALWAYS_DENSE, MOST_DENSE
from symopt.solvers.smooth.setup import LARGEST_JACOBIAN, SmoothSetup

_LARGEST_SPARSE_FACTOR = 3e7  # entries, in about half a gigabyte
_SLOW_STEPS = 8  # in a row, after which lm leaves a large residual to Newton's method
# Iterations after which a method hands over though it still moves: far more than it usually needs.
_PATIENCE, _PATIENCE_AFTER_LM, _LBFGS_PATIENCE, _PATIENCE_BEFORE_RETRY = 1000, 200, 2000, 1500
# Newton takes over once lbfgs has spent what this many of its iterations would cost, within limits.
_NEWTON_STEPS, _LEAST_PATIENCE, _MOST_PATIENCE = 5, 100, 5000
# A run within this size and cost is usually interpreted, where a factorisation costs far more than
# it counts. It gets so many iterations a variable, up to a limit.
_SMALL_SIZE, _SMALL_COST, _PATIENCE_PER_VARIABLE, _MOST_SMALL_PATIENCE = 500, 100_000, 8, 2500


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
        patience=_PATIENCE_BEFORE_RETRY,
        start=np.zeros(instance.size),
    )
    return setup.plan(Routine(retry, second_try), *names, why=why)


def choose_stages(setup: SmoothSetup) -> tuple[list[Stage], str]:
    """The smooth methods that suit the problem, and one sentence on why."""
    count = setup.instance.residual_count() if setup.size <= ALWAYS_DENSE else 0
    if 0 < count * setup.size <= LARGEST_JACOBIAN:
        from symopt.solvers.smooth.levenberg import make_levenberg

        first = Stage("lm", make_levenberg(setup, _SLOW_STEPS), _PATIENCE)
        why = "The objective is a sum of squares in few variables."
        return [first, _newton(setup, _PATIENCE_AFTER_LM), _trust_region(setup)], why
    if setup.has_cheap_hessian:
        why = "The objective is smooth and has few variables, so its exact Hessian is cheap."
        return [_newton(setup, _PATIENCE), _trust_region(setup)], why
    from symopt.solvers.descent.directions import lbfgs

    why = "The objective is smooth and its Hessian is costly, so steps from gradients come first."
    # Most runs end before Newton's turn, so the Hessian's pattern is looked at only then.
    patience = cache(lambda: _patience_before_newton(setup))
    first = lbfgs.DIRECTION.stage(setup, "strong-wolfe", _LEAST_PATIENCE)
    first = first._replace(later_patience=lambda: patience() or _LBFGS_PATIENCE)

    def newton() -> Routine:
        return _newton(setup, NO_LIMIT).method if patience() else Routine(give_way, setup.run)

    stages = [first, Stage("newton", DeferredRoutine(newton))]
    if setup.size > MOST_DENSE:
        from symopt.solvers.descent.directions import truncated

        stages.append(truncated.DIRECTION.stage(setup, "strong-wolfe"))
    return stages, why


def _newton(setup: SmoothSetup, patience: int) -> Stage:
    from symopt.solvers.descent.directions import newton

    return newton.DIRECTION.stage(setup, "strong-wolfe", patience)


def _trust_region(setup: SmoothSetup) -> Stage:
    from symopt.solvers.smooth.trust_region import make_trust_region

    return Stage("trust-region", make_trust_region(setup))


def _patience_before_newton(setup: SmoothSetup) -> int | None:
    """None if the Hessian is too large to factorise."""
    size, cost, elimination = setup.size, setup.instance.cost, setup.elimination
    if elimination:
        operations = elimination.operations + 2 * elimination.structure.least_colours * cost
        fits = elimination.entry_count <= _LARGEST_SPARSE_FACTOR
    else:
        operations, fits = size**3 / 10 + 2 * size * cost, size <= MOST_DENSE
    steps = _NEWTON_STEPS * operations / (cost + 50 * size)
    patience = int(min(max(steps, _LEAST_PATIENCE), _MOST_PATIENCE))
    if size <= _SMALL_SIZE and cost <= _SMALL_COST:
        patience = max(patience, min(_PATIENCE_PER_VARIABLE * size, _MOST_SMALL_PATIENCE))
    return patience if fits else None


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

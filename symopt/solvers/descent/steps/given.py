"""The step that no search finds: a number, a formula or 1/L. It is halved where f is undefined."""

from typing import Any

import numpy as np

from symopt.linalg.vectors import copy
from symopt.runtime import Kernel, Routine, State, Vector, evaluate, jitable
from symopt.solvers.core.given_steps import DESCENT_RULES, given_steps, lipschitz_constant
from symopt.solvers.core.plan import Plan
from symopt.solvers.core.point import MOVED, STUCK
from symopt.solvers.core.run import must_stop, reason
from symopt.solvers.core.schedule import Schedule, term
from symopt.solvers.descent.line import Line, try_step
from symopt.solvers.smooth.setup import SmoothSetup

_NO_STEP = reason("The step must be finite and not negative, but its formula gave {limit:.3g}.")
_NO_DIRECTION = reason("The direction is not finite at this point; check its formula.")


class GivenStep(State):
    line: Line
    schedule: Schedule


def take_step(rule: GivenStep) -> int:
    line = rule.line
    point, run = line.point, line.point.run
    t = run.step = term(rule.schedule, run.nit + 1, run.x)
    if not 0.0 <= t < np.inf or np.isnan(line.slope) or np.isinf(line.slope):
        point.obstacle = _NO_DIRECTION if 0.0 <= t < np.inf else _NO_STEP
        return STUCK
    return step_within_domain(line, t)


@jitable
def step_within_domain(line: Line, t: float) -> int:
    point, run = line.point, line.point.run
    if not try_step(line, t, True):
        # A later term of the step or of the direction may well move x again.
        point.trial_f = run.f
        copy(point.gradient, point.trial_gradient)
        return MOVED
    while not line.has_gradient:
        if must_stop(run) or not try_step(line, 0.5 * line.t, True):
            return STUCK
    return MOVED


def make(setup: SmoothSetup, line: Line, step: Any, start: Vector, chosen: Plan) -> Routine:
    if isinstance(step, str) and step == "lipschitz":
        constant = lipschitz_constant(setup.options, setup.instance, start, chosen)
        schedule = Schedule(constant=1.0 / constant, formula=Kernel())
        promise = _iteration_bound(setup, constant, start) if "gradient" in chosen.methods else ()
        chosen.notes += promise
        chosen.depends_on_start |= bool(promise)
    else:
        schedule = given_steps(step, setup.instance, DESCENT_RULES)
    return Routine(take_step, GivenStep(line=line, schedule=schedule))


def _iteration_bound(setup: SmoothSetup, constant: float, start: Vector) -> tuple[str, ...]:
    from symopt.analysis.lipschitz.bounds import objective_floor

    floor = objective_floor(setup.instance, start)
    if floor is None:
        return ()
    with np.errstate(all="ignore"):
        gap = evaluate(setup.instance.kernel("value"), start, start, start) - floor
    if not 0.0 <= gap < np.inf:
        return ()
    epsilon = setup.options.tol or 1e-6
    steps = np.ceil(2.0 * constant * gap / epsilon / epsilon)
    measure = "L times the projected step" if setup.instance.bounded else "the gradient"
    return (
        f"f can improve by at most {gap:.6g}, so at most 2L(f₀ − f*)/ε² = {steps:.3g} steps bring "
        f"the norm of {measure} to ε = {epsilon:g}.",
    )

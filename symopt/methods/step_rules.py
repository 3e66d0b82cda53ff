"""The step rules of the descent methods, built from a request."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from symopt.errors import SymoptError
from symopt.methods.smooth import Assembly
from symopt.runtime import Kernel, Routine, Vector, evaluate
from symopt.solvers.core.given_steps import given_steps, lipschitz_constant
from symopt.solvers.core.schedule import Schedule
from symopt.solvers.descent import backtracking, bracketing, given, goldstein
from symopt.solvers.descent.line import Line

SEARCHES = ("armijo", "wolfe", "strong-wolfe", "goldstein", "exact", "decrease")
RULE_NAMES = (*SEARCHES, "lipschitz", "adaptive")


@dataclass
class StepRule:
    routine: Routine
    searches: bool = True  # false where the step is taken as given, so that f may rise
    notes: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    depends_on_start: bool = False


def make_step_rule(
    assembly: Assembly, line: Line, step: Any, direction: str, start: Vector | None
) -> StepRule:
    options = assembly.options
    if not (isinstance(step, str) and step in RULE_NAMES):
        schedule = given_steps(step, assembly.instance, RULE_NAMES)
        if not schedule.formula.present and schedule.constant <= 0:
            raise SymoptError(f"A step must be positive, not {schedule.constant:g}.")
        return _given(line, schedule)
    if step == "lipschitz":
        return _lipschitz(assembly, line, direction, start)
    if step in ("wolfe", "strong-wolfe"):
        c1 = options.number("c1", 1e-4, above=0, below=1)
        c2 = options.number("c2", 0.1 if direction == "cg" else 0.9, above=0, below=1)
        if c1 >= c2:
            raise SymoptError(f"Option c1 must be below c2, but c1 = {c1:g} and c2 = {c2:g}.")
        wolfe = bracketing.Bracketing(line=line, c1=c1, c2=c2, strong=step == "strong-wolfe")
        return StepRule(Routine(bracketing.search, wolfe))
    if step == "exact":
        exact = bracketing.Bracketing(line=line, c2=1e-14, strong=True, exact=True)
        return StepRule(Routine(bracketing.search, exact))
    assembly.need("value")
    if step == "goldstein":
        rule = goldstein.Goldstein(line=line, c=options.number("c", 0.25, above=0, below=0.5))
        return StepRule(Routine(goldstein.search, rule))
    if step == "adaptive":
        adaptive = backtracking.Adaptive(
            line=line,
            first_lipschitz=options.number("L0", 0.0, above=0),
            growth=options.number("growth", 2.0, above=1),
        )
        return StepRule(Routine(backtracking.adapt, adaptive))
    armijo = backtracking.Backtracking(
        line=line,
        c1=options.number("c1", 1e-4, above=0, below=1) if step == "armijo" else 0.0,
        rho=options.number("rho", 0.5, above=0, below=1),
        first=options.number("t0", 1.0, above=0),
    )
    return StepRule(Routine(backtracking.backtrack, armijo))


def _given(line: Line, schedule: Schedule) -> StepRule:
    rule = given.GivenStep(line=line, schedule=schedule)
    return StepRule(Routine(given.take_step, rule), searches=False)


def _lipschitz(assembly: Assembly, line: Line, direction: str, start: Vector | None) -> StepRule:
    constant = lipschitz_constant(assembly.options, assembly.instance, start, assembly.root)
    rule = _given(line, Schedule(constant=1.0 / constant.value, formula=Kernel()))
    rule.settings = {"L": constant.value}
    rule.notes = (constant.note,)
    rule.depends_on_start = constant.depends_on_start
    if direction == "gradient" and start is not None and assembly.root is None:
        promise = _iteration_bound(assembly, constant.value, start)
        rule.notes += promise
        rule.depends_on_start |= bool(promise)
    return rule


def _iteration_bound(assembly: Assembly, constant: float, start: Vector) -> tuple[str, ...]:
    from symopt.analysis.lipschitz.bounds import objective_floor

    floor = objective_floor(assembly.instance, start)
    if floor is None:
        return ()
    with np.errstate(all="ignore"):
        gap = evaluate(assembly.instance.kernel("value"), start, start, start) - floor
    if not 0.0 <= gap < np.inf:
        return ()
    epsilon = assembly.options.tol or 1e-6
    steps = np.ceil(2.0 * constant * gap / epsilon / epsilon)
    measure = "L times the projected step" if assembly.instance.bounded else "the gradient"
    return (
        f"f can improve by at most {gap:.6g}, so at most 2L(f₀ − f*)/ε² = {steps:.3g} steps bring "
        f"the norm of {measure} to ε = {epsilon:g}.",
    )

"""The descent methods: any direction with any step rule."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from symopt.errors import SymoptError
from symopt.memory import require_memory
from symopt.methods.hessians import vectors
from symopt.methods.smooth import Assembly
from symopt.methods.step_rules import StepRule, make_step_rule
from symopt.runtime import Routine, Vector
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan, make_oracle, make_run
from symopt.solvers.curvature.hessian import Hessian
from symopt.solvers.descent import bfgs, conjugate, given, gradient, lbfgs, newton, truncated
from symopt.solvers.descent.line import Line, descend

if TYPE_CHECKING:
    from symopt.codegen.instance import Instance


class _Habits(NamedTuple):
    step: str
    tolerance: float  # of the default test: looser where each digit costs many iterations
    patience: int
    max_iter: int


_DIRECTIONS = {
    "gradient": _Habits("armijo", 1e-9, 40, 100_000),
    "descent": _Habits("armijo", 1e-9, 40, 100_000),
    "cg": _Habits("strong-wolfe", 1e-10, 20, 100_000),
    "lbfgs": _Habits("strong-wolfe", 1e-10, 15, 100_000),
    "bfgs": _Habits("strong-wolfe", 1e-12, 8, 20_000),
    "newton-cg": _Habits("armijo", 1e-11, 5, 20_000),
    "newton": _Habits("armijo", 1e-12, 4, 20_000),
}


@dataclass
class Descent:
    method: Routine
    line: Line
    step: str
    rule: StepRule


def plan(options: Options, instance: "Instance", start: Vector) -> Plan:
    return plan_direction(options.method, options, instance, start)


def plan_direction(name: str, options: Options, instance: "Instance", start: Vector) -> Plan:
    run = make_run(make_oracle(instance))
    assembly = Assembly(options, instance, run)
    descent = make_descent(assembly, name, options.step, start)
    run.method = descent.method
    if not descent.rule.searches:
        run.keeps_best, run.best_x = True, np.zeros(instance.size)
    point, line = assembly.point, descent.line

    def direction() -> Vector:
        if run.nit == 0:
            return np.full(instance.size, np.nan)
        return point.last_step / run.step if point.escaped else line.direction.copy()

    def last_gradient() -> Vector:
        return point.previous_gradient.copy() if run.nit else np.full(instance.size, np.nan)

    def slope() -> float:
        if run.nit == 0:
            return np.nan
        return float(last_gradient() @ direction() if point.escaped else line.slope)

    return Plan(
        run,
        (name,),
        step=descent.step,
        max_iter=_DIRECTIONS[name].max_iter,
        notes=assembly.notes + descent.rule.notes,
        settings=descent.rule.settings,
        depends_on_start=descent.rule.depends_on_start,
        iteration_cost=150.0 + (8.0 * min(instance.size, 1000) if name == "newton" else 0.0),
        traced={
            "direction": direction,
            "gradient": last_gradient,
            "slope": slope,
            "escaped": assembly.escaped,
        },
    )


def make_descent(
    assembly: Assembly, name: str, step: Any = None, start: Vector | None = None
) -> Descent:
    """A direction with a step rule, or with its usual one. Only step lipschitz needs `start`."""
    habits = _DIRECTIONS[name]
    step = habits.step if step is None else step
    line = Line(point=assembly.point, **vectors(assembly.size, "direction", "free"))
    line.choose_direction, hessian = _make_direction(assembly, name, line)
    rule = make_step_rule(assembly, line, step, name, start)
    line.choose_step = rule.routine
    line.needs_downhill = rule.searches or name != "descent"
    method = assembly.method(Routine(descend, line), habits.tolerance, habits.patience, hessian)
    return Descent(method, line, str(step), rule)


def _make_direction(assembly: Assembly, name: str, line: Line) -> tuple[Routine, Hessian | None]:
    """The direction's routine, and its Hessian if examinations should use that too."""
    size, options = assembly.size, assembly.options
    if name == "gradient":
        return Routine(gradient.direct, line), None
    if name == "cg":
        state = conjugate.Conjugate(line=line, previous=np.zeros(size))
        return Routine(conjugate.direct, state), None
    if name == "newton":
        stored = assembly.stored_hessian
        return Routine(newton.direct, newton.Newton(line=line, hessian=stored)), stored
    if name == "newton-cg":
        products = assembly.hessian_products(options.count("max_cg", min(20 + 2 * size, 5000)))
        method = truncated.TruncatedNewton(line=line, hessian=products)
        return Routine(truncated.direct, method), None
    if name == "bfgs":
        require_memory(8 * size**2, f"bfgs on {size:,} variables", "Use method lbfgs.")
        full = bfgs.Bfgs(
            line=line, inverse=np.zeros((size, size)), **vectors(size, "change", "image")
        )
        return Routine(bfgs.direct, full), None
    if name == "lbfgs":
        return Routine(lbfgs.direct, _limited_memory(assembly, line)), None
    return Routine(given.direct, _given_direction(assembly, line)), None


def _limited_memory(assembly: Assembly, line: Line) -> lbfgs.Lbfgs:
    size = assembly.size
    # Large problems are bound by memory traffic, which each further pair adds to.
    slots = assembly.options.count("memory", 10 if size <= 20_000 else 5) + 1
    require_memory(16 * slots * (size + 1), f"lbfgs on {size:,} variables", "Lower option memory.")
    return lbfgs.Lbfgs(
        line=line,
        steps=np.zeros((slots, size)),
        changes=np.zeros((slots, size)),
        **vectors(slots, "curvatures", "shares"),
    )


def _given_direction(assembly: Assembly, line: Line) -> given.GivenDirection:
    from symopt.solvers.core.formulas import direction_kernel

    formulas = assembly.options.get("direction")
    if formulas is None:
        raise SymoptError(
            "Method descent needs option direction: a formula in k and the variables for each "
            "variable, such as '-2*x'."
        )
    kernel = direction_kernel(formulas, assembly.instance)
    return given.GivenDirection(line=line, formulas=kernel, k=np.zeros(1))

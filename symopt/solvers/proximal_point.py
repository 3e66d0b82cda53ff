"""The proximal point method: x⁺ = argmin f(y) + λₖ‖y − x‖².

The method of Martinet (1970) and Rockafellar (1976). `auto` solves each subproblem as far as
round-off allows, not to a summable tolerance.
"""

from typing import Any

import numpy as np

from symopt.analysis.splitting.feasible_set import Confined
from symopt.analysis.splitting.split import Split, find_split
from symopt.calculus.program import FIRST
from symopt.calculus.staging import variable_offsets
from symopt.codegen.instance import Instance
from symopt.floats import EPSILON
from symopt.linalg.elementwise import indices
from symopt.linalg.vectors import copy, norm_inf
from symopt.model import build, integers
from symopt.model.binding import Binding
from symopt.model.graph import Node, intern, walk
from symopt.model.model import Model
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.auto import choice as auto
from symopt.solvers.core.auxiliary import auxiliary_instance, entry
from symopt.solvers.core.formulas import make_schedule
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan
from symopt.solvers.core.point import drop_held, project_step
from symopt.solvers.core.run import (
    CONVERGED,
    RUNNING,
    UNBOUNDED,
    Run,
    advance,
    advance_inner,
    finish,
    must_stop,
    reason,
    value_and_gradient,
)
from symopt.solvers.core.schedule import Schedule, term
from symopt.solvers.nonsmooth.iteration import (
    NonsmoothIteration,
    NonsmoothSetup,
    as_method,
    certify_slope,
)
from symopt.solvers.proximal.operators.penalty import Penalty, make_penalty, prox, read_data
from symopt.solvers.termination.certificate import STUCK
from symopt.solvers.termination.noise import noise
from symopt.solvers.termination.runaway import WITHOUT_LIMIT

_CENTRE, _WEIGHT = "`centre", "`weight"
# Out of reach, so that methods for kinks go on until round-off stops them.
_WORKING_PRECISION = 1e-14
_PROJECTED_PRECISION = 1e-11  # just within reach, since fista is slow to notice round-off
_MOST_IDLE_STEPS = 5  # exact steps always lower f, so a few without gain mean round-off

_BAD_WEIGHT = reason(
    "The weight is not a positive number at this iteration (optimality {measure:.2g}); give a "
    "weight that is positive for every k from 1."
)


class ProximalPoint(State):
    outer: NonsmoothIteration
    schedule: Schedule
    is_smooth: bool  # so the gradient is the best certificate
    # The subproblem is solved by `solve`: the penalty's prox if that is all of f, else `inner`.
    is_direct: bool
    solve: Routine
    penalty: Penalty
    inner: Run
    centre: Vector
    weight: Vector
    gradient: Vector
    idle: int
    has_stepped: bool  # since the start or the last escape, so that x is a subproblem's answer


def plan(options: Options, instance: Instance, start: Vector) -> Plan:
    options.refuse_step("give option weight")
    schedule = make_schedule(options.get("weight", 1.0), instance, "Option weight")
    setup = NonsmoothSetup(options, instance)
    method = ProximalPoint(
        outer=setup.iteration(),
        schedule=schedule,
        is_smooth=instance.model.smooth and not instance.model.constraints,
        centre=start.copy(),
        weight=np.ones(1),
        gradient=np.zeros(instance.size),
    )
    split = find_split(instance)
    setup.run.method = as_method(method, begin, step)
    chosen = Plan(
        setup.run, ("proximal-point",), traced={"escaped": lambda: method.outer.point.escaped}
    )
    if isinstance(split, Split) and not (split.smooth.active or instance.model.constraints):
        method.is_direct, method.penalty = True, make_penalty(instance, split, setup.run.x)
        method.solve = Routine(prox, method.penalty)
        return chosen
    inner = _plan_subproblem(instance, method.centre, method.weight)
    method.inner, method.solve = inner.run, Routine(advance, inner.run)
    if isinstance(instance, Confined):
        from symopt.solvers.proximal.multipliers import find_multipliers, report_multipliers

        def find() -> Any:
            if method.has_stepped and inner.findings:
                return inner.findings()["found_multipliers"]
            return find_multipliers(instance, setup.run, setup.run.oracle.project, method.gradient)

        report_multipliers(chosen, instance, find)
    return chosen


def _plan_subproblem(instance: Instance, centre: Vector, weight: Vector) -> Plan:
    model = instance.model
    root = build.add(model.root, build.mul(entry(_WEIGHT, FIRST), _squared_distance(model)))
    # Bounds that stand for rows must not take the rows' multipliers.
    given = instance.given if isinstance(instance, Confined) else instance
    auxiliary = auxiliary_instance(given, root, {_CENTRE: centre, _WEIGHT: weight})
    if isinstance(instance, Confined):
        inner = _plan_within_set(instance, auxiliary, centre)
    else:
        inner = auto.plan(
            Options(tol=None if model.smooth else _WORKING_PRECISION), auxiliary, centre
        )
    inner.run.max_iter, inner.run.calls_per_slice = inner.max_iter, 1
    _pass_on_consultations(auxiliary.binding, instance.binding)
    return inner


def _plan_within_set(instance: Confined, auxiliary: Instance, centre: Vector) -> Plan:
    from symopt.solvers.proximal import gradient

    confined, split = instance.around(auxiliary), find_split(auxiliary)
    if isinstance(split, Split) and not gradient.obstacle_in_set(confined, split):
        return gradient.plan(Options("fista", tol=_PROJECTED_PRECISION), confined, centre)
    from symopt.solvers.constrained import plan as constrained

    return constrained.plan(Options(), auxiliary, centre)


def _pass_on_consultations(auxiliary: Binding, binding: Binding) -> None:
    """The plan depends on whatever data the subproblem's plan has looked at."""
    read = set(auxiliary.read)
    for node in auxiliary.signs:
        names = {part.payload for part in walk([node]) if part.op == "data"}
        if names <= binding.arrays.keys():
            binding.sign_range(node)
        else:
            read |= names
    for name in read & binding.model.data.keys():
        binding.values(name)


def _squared_distance(model: Model) -> Node:
    squares = []
    for name, offset in variable_offsets(model)[0].items():
        lengths = [integers.dim(name, axis) for axis in range(model.variables[name])]
        axes = tuple(map(integers.placeholder, lengths))
        address = integers.plus(offset, integers.flat_address(axes, lengths))
        square = build.powi(build.sub(intern("variable", axes, name), entry(_CENTRE, address)), 2)
        for axis in reversed(axes):
            square = build.reduction("sum", axis, square)
        squares.append(square)
    return build.add(*squares)


def begin(method: ProximalPoint) -> int:
    run = method.outer.run
    method.idle, method.has_stepped = 0, False
    if method.is_direct:
        read_data(method.penalty)
    run.f = value_and_gradient(run.oracle, run.x, method.gradient)
    certify_slope(method.outer, method.gradient)
    return 0


def step(method: ProximalPoint) -> int:
    outer, centre, gradient = method.outer, method.centre, method.gradient
    run, subgradient = outer.run, outer.subgradient
    weight = method.weight[0] = term(method.schedule, run.nit + 1, run.x)
    if not 0.0 < weight < np.inf:
        outer.progress, outer.obstacle = STUCK, _BAD_WEIGHT
        return 0
    copy(run.x, centre)
    doubt = _take_prox(method) if method.is_direct else _solve_subproblem(method)
    if doubt < 0.0:
        return 0
    if run.oracle.projects and doubt == np.inf:
        project_step(run.oracle, run.x, 0.0, run.x, run.x)
    before, optimality = run.f, run.optimality
    run.step, method.has_stepped = weight, True
    run.f = value_and_gradient(run.oracle, run.x, gradient)
    drop_held(run.oracle, run.x, gradient, gradient)
    # The subproblem's optimality says that 2λ(x − x⁺) is a subgradient at x⁺.
    for i in indices(len(centre)):
        slope = 2.0 * weight * (centre[i] - run.x[i])
        subgradient[i] = slope + np.copysign(doubt + EPSILON * weight * abs(run.x[i]), slope)
    if method.is_smooth or norm_inf(gradient) <= norm_inf(subgradient):
        copy(gradient, subgradient)
    is_idle = run.f >= before - noise(outer.point) and norm_inf(subgradient) >= optimality
    method.idle = method.idle + 1 if is_idle else 0
    if method.idle > _MOST_IDLE_STEPS:
        outer.progress = STUCK
    return 1


@jitable
def _take_prox(method: ProximalPoint) -> float:
    penalty = method.penalty
    copy(method.centre, penalty.target)
    penalty.t = 0.5 / method.weight[0]
    call(method.solve)
    copy(penalty.result, method.outer.run.x)
    return 0.0


@jitable
def _solve_subproblem(method: ProximalPoint) -> float:
    """Gives how far the subproblem may be from stationary, or -1 if x stays as it was."""
    run, inner = method.outer.run, method.inner
    copy(run.x, inner.x)
    inner.fresh, inner.max_evals = True, run.max_evals - run.oracle.nfev
    status = RUNNING
    while status == RUNNING and not must_stop(run):
        status = advance_inner(run, inner, method.solve)
    if status == UNBOUNDED:
        copy(inner.x, run.x)
        run.f = value_and_gradient(run.oracle, run.x, method.gradient)
        run.optimality = norm_inf(method.gradient)
        finish(run, UNBOUNDED, WITHOUT_LIMIT, abs(run.f), norm_inf(run.x))
    if status == UNBOUNDED or must_stop(run):
        return -1.0
    if status == CONVERGED:
        copy(inner.x, run.x)
        return inner.optimality
    takes_best = inner.keeps_best and inner.best_f < inner.f
    if (inner.best_f if takes_best else inner.f) <= run.f:
        copy(inner.best_x if takes_best else inner.x, run.x)
    return np.inf

"""The plan of the proximal point method, whose subproblems `auto` solves."""

from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.analysis.splitting.split import Split, find_split
from symopt.calculus.program import FIRST
from symopt.calculus.staging import variable_offsets
from symopt.errors import SymoptError
from symopt.methods.driving import Setting, driven, refuse_step
from symopt.methods.penalty import make_penalty, prox_cost
from symopt.model import build, integers
from symopt.model.binding import Binding
from symopt.model.graph import Node, intern, walk
from symopt.model.model import Model
from symopt.runtime import Routine, Vector
from symopt.solvers.core.auxiliary import entry, side_instance
from symopt.solvers.core.formulas import make_schedule
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan
from symopt.solvers.core.run import advance
from symopt.solvers.proximal import penalty, point
from symopt.solvers.registry import make_plan

if TYPE_CHECKING:
    from symopt.codegen.instance import Instance

_CENTRE, _WEIGHT = "`centre", "`weight"
# Out of reach, so that methods for kinks go on until round-off stops them.
_WORKING_PRECISION = 1e-14
_INNER_ITERATIONS = 10


def plan(options: Options, instance: "Instance", start: Vector) -> Plan:
    refuse_step(options, "give option weight")
    schedule = make_schedule(options.get("weight", 1.0), instance, "Option weight")
    if not schedule.formula.present and schedule.constant <= 0:
        raise SymoptError(f"Option weight must be positive, not {schedule.constant:g}.")
    setting = Setting(options, instance)
    run, driver = setting.run, setting.driver()
    centre, weight = start.copy(), np.ones(1)
    split = find_split(instance)
    fields: dict[str, Any]
    if isinstance(split, Split) and not split.smooth.active:
        tables = make_penalty(instance, split, run.x)
        fields = {"is_direct": True, "penalty": tables, "solve": Routine(penalty.prox, tables)}
        cost = 200.0 + prox_cost(tables)
    else:
        inner = _plan_subproblem(instance, centre, weight)
        fields = {"inner": inner.run, "solve": Routine(advance, inner.run)}
        cost = _INNER_ITERATIONS * inner.iteration_cost
    method = point.ProximalPoint(
        driver=driver,
        schedule=schedule,
        is_smooth=instance.model.smooth,
        centre=centre,
        weight=weight,
        gradient=np.zeros(instance.size),
        **fields,
    )
    run.method = driven(driver, point, method)
    return Plan(
        run, ("proximal-point",), iteration_cost=cost, traced={"escaped": lambda: driver.escaped}
    )


def _plan_subproblem(instance: "Instance", centre: Vector, weight: Vector) -> Plan:
    model = instance.model
    root = build.add(model.root, build.mul(entry(_WEIGHT, FIRST), _squared_distance(model)))
    side = side_instance(instance, root, {_CENTRE: centre, _WEIGHT: weight})
    inner = make_plan(Options(tol=None if model.smooth else _WORKING_PRECISION), side, centre)
    inner.run.max_iter, inner.run.calls_per_slice = inner.max_iter, 1
    _pass_on_consultations(side.binding, instance.binding)
    return inner


def _pass_on_consultations(side: Binding, binding: Binding) -> None:
    """The plan depends on whatever data the subproblem's plan has looked at."""
    read = set(side.read)
    for node in side.signs:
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

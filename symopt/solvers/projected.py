"""The methods that meet constraints by projecting onto the feasible set."""

from dataclasses import replace

import numpy as np

from symopt.analysis.splitting.feasible_set import Confined, EmptySetError, NoProjectionError
from symopt.codegen.instance import Instance
from symopt.errors import SymoptError
from symopt.runtime import Vector
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan
from symopt.solvers.proximal.operators.sets import make_projection, project


def plan(options: Options, instance: Instance, start: Vector) -> Plan:
    try:
        confined = Confined(instance)
    except EmptySetError:
        return _explain_emptiness(options, instance, start)
    except NoProjectionError as obstacle:
        raise SymoptError(
            f"Method {options.method} must project onto the feasible set, but {obstacle}. It can "
            "project onto an affine set, or onto bounds with one linear constraint or one "
            "Euclidean or L1 ball. Use method auto, interior or sqp."
        ) from None
    if options.method == "subgradient":
        from symopt.solvers.nonsmooth.subgradient import plan as planner
    elif options.method == "proximal-point":
        from symopt.solvers.proximal_point import plan as planner
    else:
        from symopt.solvers.proximal.gradient import plan as planner
    chosen = planner(options, confined, _nearest(confined, start))
    chosen.notes += (f"Each iterate is projected onto the feasible set, {confined.set_name}.",)
    return chosen


def _nearest(instance: Confined, point: Vector) -> Vector:
    state = make_projection(instance)
    state.penalty.target[:] = np.clip(point, instance.lower, instance.upper)
    with np.errstate(all="ignore"):
        project(state)
    return state.penalty.result


def _explain_emptiness(options: Options, instance: Instance, start: Vector) -> Plan:
    """`interior` finds the least violating point, and the constraints that are in conflict."""
    from symopt.solvers.constrained.plan import plan as planner

    options.used |= options.given
    note = f"The feasible set is empty, so {options.method} has nothing to project onto."
    return replace(planner(Options("interior"), instance, start), notes=(note,))

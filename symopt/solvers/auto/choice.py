"""The first fork: whether the formula has kinks, and whether a step was given."""

from symopt.codegen.instance import Instance
from symopt.runtime import Vector
from symopt.solvers.core.given_steps import SEARCHES
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan


def plan(options: Options, instance: Instance, start: Vector) -> Plan:
    is_search = isinstance(options.step, str) and options.step in SEARCHES
    if instance.model.smooth or is_search:
        from symopt.solvers.auto import smooth

        if options.step is None:
            return smooth.plan_stages(options, instance)
        return smooth.plan_for_step(options, instance, start, is_search)
    from symopt.solvers.auto import nonsmooth

    if options.step is None:
        return nonsmooth.plan_stages(options, instance)
    return nonsmooth.plan_for_step(options, instance, start)

"""What `auto` tries once its methods have ended: another part of a box, or a last resort.

The first ending stands unless the second attempt converges.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from symopt.codegen.instance import Instance
from symopt.linalg.elementwise import choose, indices
from symopt.linalg.vectors import copy, scatter
from symopt.model.structure import closed_edges
from symopt.runtime import DeferredRoutine, Routine, State, Vector, call
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan, make_run, vectors
from symopt.solvers.core.run import (
    CONVERGED,
    RUNNING,
    STALLED,
    UNKNOWN,
    Run,
    must_stop,
    take_ending,
    value_and_gradient,
)
from symopt.solvers.termination.runaway import LEVELS_OFF

Planner = Callable[[Options, Instance], Plan]

_SPREAD_POINTS = 16  # about what a small solve costs anyway
_CLEARLY_LOWER = 1e-6  # of |f|: two runs to one minimum agree far more closely
_PATIENCE = 1000  # iterations of a second attempt: far more than one that converges usually needs


class SecondLook(State):
    run: Run
    first: Routine
    second: Routine  # finds `run.fresh` set at its first call, and gives 0 if it has nothing to try
    is_for_stalls: bool  # or else for runs that were given no start
    is_under_way: bool
    began: int
    ending: Run  # holds that of the first attempt
    go_on: Routine


def with_second_looks(planner: Planner, options: Options, instance: Instance) -> Plan:
    plan = planner(options, instance)
    run = plan.run
    if closed_edges(instance.model.root):
        from symopt.solvers.auto import resorts

        _add(run, DeferredRoutine(lambda: resorts.within_bounds(planner, options, instance, run)))
        plan = with_lifted_edges(plan, options, instance)
        leg = len(plan.methods)
        _add(run, DeferredRoutine(lambda: resorts.across_kinks(options, instance, run, leg)))
        plan = replace(plan, methods=(*plan.methods, "bundle"))
    if instance.bounded and np.isfinite(instance.upper - instance.lower).any():
        work = vectors(instance.size, "trial", "gradient", "shifts", "best")
        _add(run, Routine(start_elsewhere, Spread(run=run, method=run.method, **work)), False)
    return plan


def with_lifted_edges(plan: Plan, options: Options, instance: Instance) -> Plan:
    def make() -> Routine:
        from symopt.solvers.auto.resorts import along_edges

        return along_edges(options, instance, plan)

    _add(plan.run, DeferredRoutine(make))
    return replace(plan, methods=(*plan.methods, "interior"))


def _add(run: Run, second: Routine, is_for_stalls: bool = True) -> None:
    state = SecondLook(
        run=run,
        first=run.method,
        second=second,
        is_for_stalls=is_for_stalls,
        ending=make_run(run.oracle),
    )
    state.go_on, run.method = Routine(go_on, state), Routine(attempt, state)


def attempt(state: SecondLook) -> int:
    run = state.run
    state.is_under_way &= not run.fresh
    if not state.is_under_way:
        call(state.first)
        is_stuck = run.status == STALLED and not run.is_settled and run.reason != LEVELS_OFF
        has_ended = run.status == CONVERGED or run.status == STALLED
        if not (is_stuck if state.is_for_stalls else has_ended and run.has_no_start):
            return run.status
    return call(state.go_on)


def go_on(state: SecondLook) -> int:
    run = state.run
    run.fresh = not state.is_under_way
    if run.fresh:
        take_ending(run, state.ending)
        state.is_under_way, state.began = True, run.nit
        run.status, run.verdict = RUNNING, UNKNOWN
    has_tried = call(state.second) == 1
    is_spent = run.nit >= min(state.began + _PATIENCE, run.max_iter) or must_stop(run)
    if run.status != CONVERGED and (run.status != RUNNING or is_spent or not has_tried):
        take_ending(state.ending, run)
    return run.status


class Spread(State):
    run: Run
    method: Routine
    trial: Vector
    gradient: Vector
    shifts: Vector
    best: Vector


def start_elsewhere(state: Spread) -> int:
    """Start again from the lowest of a few points spread over the box, if that is clearly lower."""
    run, trial = state.run, state.trial
    if run.fresh:
        lower, upper = run.oracle.lower, run.oracle.upper
        needed = least = run.f - _CLEARLY_LOWER * abs(run.f)
        scatter(state.shifts, 0)
        for k in range(_SPREAD_POINTS):
            for i in indices(len(trial)):
                # A Latin hypercube: each variable takes its strata in an order of its own.
                stride = 2.0 * np.floor(_SPREAD_POINTS * _SPREAD_POINTS * state.shifts[i]) + 1.0
                share = ((k + 0.5) * stride / _SPREAD_POINTS) % 1.0
                width = upper[i] - lower[i]
                trial[i] = choose(width < np.inf, lower[i] + share * width, run.x[i])
            f = np.inf if must_stop(run) else value_and_gradient(run.oracle, trial, state.gradient)
            if -np.inf < f < least:
                least = f
                copy(trial, state.best)
        if not least < needed or run.nit >= run.max_iter:
            return 0
        copy(state.best, run.x)
        run.leg, run.f, run.nit = 0, np.nan, run.nit + 1
    call(state.method)
    return 1

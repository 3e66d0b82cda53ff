"""What `auto` tries once its methods have ended: another part of a box, or a last resort.

The first ending stands unless the second attempt converges.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from symopt.codegen.instance import Instance
from symopt.linalg.elementwise import choose, indices
from symopt.linalg.vectors import copy, scatter
from symopt.model.graph import Node, walk
from symopt.model.structure import first_domain
from symopt.runtime import DeferredRoutine, Routine, State, Vector, call, jitable
from symopt.solvers.core.fallback import Count, tell
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan, make_run, vectors
from symopt.solvers.core.run import (
    CONVERGED,
    RUNNING,
    STALLED,
    UNKNOWN,
    Run,
    advance,
    finish,
    must_stop,
    value_and_gradient,
)
from symopt.solvers.termination.runaway import LEVELS_OFF

Planner = Callable[[Options, Instance], Plan]

_SPREAD_POINTS = 16  # about what a small solve costs anyway
_CLEARLY_LOWER = 1e-6  # of |f|: two runs to one minimum agree far more closely
_PATIENCE = 1000  # iterations of a second attempt: far more than one that converges usually needs
_MOST_VARIABLES_FOR_BUNDLE = 1000
_HIDDEN_KINK_NOISE = 1e-7  # the root of a square that has cancelled keeps only half of the digits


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
    nodes = walk([instance.model.root], lambda node: node.active)
    edges = [node for node in nodes if (domain := first_domain(node)) and domain.closed]
    if edges := [node for node in edges if node.args[0].active]:
        leg = len(plan.methods)
        resort = DeferredRoutine(lambda: _last_resort(planner, options, instance, edges, run, leg))
        _add(run, resort, is_for_stalls=True)
        plan = replace(plan, methods=(*plan.methods, "bundle"))
    if instance.bounded and np.isfinite(instance.upper - instance.lower).any():
        work = vectors(instance.size, "trial", "gradient", "shifts", "best")
        _add(run, Routine(start_elsewhere, Spread(run=run, method=run.method, **work)), False)
    return plan


def _add(run: Run, second: Routine, is_for_stalls: bool) -> None:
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
        _transfer(run, state.ending)
        state.is_under_way, state.began = True, run.nit
        run.status, run.verdict = RUNNING, UNKNOWN
    has_tried = call(state.second) == 1
    is_spent = run.nit >= min(state.began + _PATIENCE, run.max_iter) or must_stop(run)
    if run.status != CONVERGED and (run.status != RUNNING or is_spent or not has_tried):
        _transfer(state.ending, run)
    return run.status


@jitable
def _transfer(source: Run, target: Run) -> None:
    copy(source.x, target.x)
    target.f, target.optimality, target.step = source.f, source.optimality, source.step
    target.leg, target.verdict = source.leg, source.verdict
    finish(target, source.status, source.reason, source.measure, source.limit)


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


class Resort(State):
    run: Run
    inner: Run
    advance: Routine
    first_leg: int
    last_leg: int


def _last_resort(
    planner: Planner, options: Options, instance: Instance, edges: list[Node], run: Run, leg: int
) -> Routine:
    """A root or its like can end the domain where the minimum is, or hide a kink: asin(sin(x))."""
    from symopt.analysis.enclosure.limits import domain_bounds
    from symopt.solvers.nonsmooth.bundle import make_bundle
    from symopt.solvers.nonsmooth.iteration import NonsmoothSetup

    lower, upper = instance.lower, instance.upper
    # A plan outlives the values of its data, so it cannot use an edge that moves with them.
    if not any(node.op in ("data", "lookup") for node in walk(edges)):
        lower, upper = domain_bounds(instance)
    if (lower > instance.lower).any() or (upper < instance.upper).any():
        within = Instance(instance.binding, lower, upper)
        inner, first_leg = with_second_looks(planner, options, within).run, 0
    elif instance.model.smooth and instance.size <= _MOST_VARIABLES_FOR_BUNDLE:
        setup = NonsmoothSetup(options, instance)
        inner, first_leg = setup.run, leg
        inner.method = make_bundle(setup)
        inner.method.state.coarseness = _HIDDEN_KINK_NOISE
    else:
        return Routine(tell, Count(value=0))
    inner.calls_per_slice = 1
    state = Resort(run=run, inner=inner, first_leg=first_leg, last_leg=leg)
    state.advance = Routine(advance, inner)
    return Routine(resort, state)


def resort(state: Resort) -> int:
    run, inner = state.run, state.inner
    total, own = run.oracle, inner.oracle
    if run.fresh:
        copy(run.x, inner.x)
        inner.fresh, inner.nit, own.nfev, own.njev, own.nhev = True, 0, 0, 0, 0
    nit, nfev, njev, nhev = inner.nit, own.nfev, own.njev, own.nhev
    inner.max_evals = nfev + run.max_evals - total.nfev
    call(state.advance)
    _transfer(inner, run)
    run.leg = min(state.first_leg + inner.leg, state.last_leg)
    run.nit += inner.nit - nit
    total.nfev += own.nfev - nfev
    total.njev += own.njev - njev
    total.nhev += own.nhev - nhev
    return 1

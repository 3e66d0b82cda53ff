"""The iteration of every method for kinks: make a step, then judge the certificate it gives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from symopt.codegen.instance import Instance
from symopt.linalg.vectors import copy, distance, fill, norm_inf, raise_to_magnitude
from symopt.runtime import Routine, Vector, call, jitable
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import make_oracle, make_run, vectors
from symopt.solvers.core.run import RUNNING, UNBOUNDED, UNDEFINED, UNDEFINED_START, finish
from symopt.solvers.termination.certificate import (
    ERROR_TOLERANCE,
    GAINING,
    NO_CERTIFICATE,
    SLOPE_TOLERANCE,
    STUCK,
    CertificateTest,
    judge,
)
from symopt.solvers.termination.criteria import make_criterion
from symopt.solvers.termination.lower_point_nonsmooth import NonsmoothSearch, find_lower_point
from symopt.solvers.termination.runaway import (
    NonsmoothRunaway,
    begin_nonsmooth_watch,
    watch_nonsmooth,
)
from symopt.solvers.termination.scales import LocalScales, measure_sizes, measure_slopes

# The search for a lower point tries so many axes, as far as these operations allow.
_MOST_AXES, _OPERATIONS_FOR_AXES = 50, 20_000_000


class NonsmoothIteration(CertificateTest):
    # Both leave x, f, the subgradient, its error and the progress. `step` gives 1 if it made one.
    begin: Routine
    step: Routine
    runaway: NonsmoothRunaway
    previous: Vector
    escaped: bool  # the last step was not the method's own, as when it left a stationary point


class NonsmoothSetup:
    """What the methods on one run share. `reach` is how large each variable has been."""

    def __init__(self, options: Options, instance: Instance) -> None:
        self.options = options
        self.instance = instance
        self.size = instance.size
        self.run = make_run(make_oracle(instance, "gradient"))
        self.reach = np.zeros(instance.size)

    def iteration(self, **traits: bool) -> NonsmoothIteration:
        """`traits` are flags of the certificate."""
        options, run, size = self.options, self.run, self.size
        scales = LocalScales(
            run=run,
            reach=self.reach,
            **vectors(size, "sizes", "slopes", "is_smooth", "measured_at"),
            **vectors(size, "direction", "probe", "gradient", "other_gradient", "far_gradient"),
        )
        search = NonsmoothSearch(
            scales=scales,
            most_axes=min(_MOST_AXES, _OPERATIONS_FOR_AXES // (self.instance.cost + 10 * size)),
            **vectors(size, "subgradient", "units", "residual", "conjugate"),
        )
        return NonsmoothIteration(
            run=run,
            subgradient=search.subgradient,
            scales=scales,
            measure_slopes=Routine(measure_slopes, scales),
            runaway=NonsmoothRunaway(run=run, scales=scales, anchor=np.zeros(size)),
            search=search,
            find_lower_point=Routine(find_lower_point, search),
            criterion=make_criterion(options),
            slope_tolerance=options.default_tolerance(SLOPE_TOLERANCE),
            error_tolerance=options.default_tolerance(ERROR_TOLERANCE),
            escapes=options.flag("escape", True),
            previous=np.zeros(size),
            **traits,
        )


def as_method(state: Any, begin: Callable[[Any], int], step: Callable[[Any], int]) -> Routine:
    """The method with those two routines, on a state whose `outer` is its iteration."""
    state.outer.begin, state.outer.step = Routine(begin, state), Routine(step, state)
    return Routine(iterate, state.outer)


def iterate(iteration: NonsmoothIteration) -> int:
    run = iteration.run
    iteration.progress, iteration.obstacle, iteration.error = GAINING, NO_CERTIFICATE, 0.0
    iteration.escaped = iteration.has_lower_point and not run.fresh
    if run.fresh:
        if run.nit == 0:
            fill(iteration.scales.reach, 0.0)
        iteration.restarts, iteration.steepest = 0, 0.0
        _begin(iteration)
    elif iteration.has_lower_point:
        run.step = distance(iteration.scales.probe, run.x)
        copy(iteration.scales.probe, run.x)
        run.nit += 1
        iteration.restarts += 1
        _begin(iteration)
    else:
        copy(run.x, iteration.previous)
        iteration.previous_f = run.f
        made = call(iteration.step)
        run.nit += made
        if made == 0 and iteration.progress != STUCK:
            return run.status
        iteration.step_size = distance(run.x, iteration.previous)
        raise_to_magnitude(iteration.scales.reach, run.x)
        if run.status == RUNNING:
            iteration.escaped = watch_nonsmooth(iteration.runaway) == UNBOUNDED
    run.optimality = norm_inf(iteration.subgradient)
    if run.status == RUNNING and not run.halt:
        judge(iteration)
    return run.status


@jitable
def _begin(iteration: NonsmoothIteration) -> None:
    run, scales = iteration.run, iteration.scales
    iteration.has_lower_point = False
    iteration.step_size = iteration.previous_f = np.inf
    iteration.next_measurement = 0
    raise_to_magnitude(scales.reach, run.x)
    measure_sizes(scales)
    fill(scales.measured_at, np.inf)
    scales.variation = scales.grain = 0.0
    call(iteration.begin)
    if not abs(run.f) < np.inf:
        finish(run, UNDEFINED, UNDEFINED_START, run.f, 0.0)
    begin_nonsmooth_watch(iteration.runaway)

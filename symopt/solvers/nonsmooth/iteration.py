"""The iteration of every method for kinks: make a step, then judge the certificate it gives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from symopt.analysis.splitting.feasible_set import Confined
from symopt.codegen.instance import Instance
from symopt.floats import EPSILON
from symopt.linalg.elementwise import indices, summed
from symopt.linalg.vectors import copy, distance, fill, norm_inf, raise_to_magnitude, subtract
from symopt.model.structure import kinks, may_level_off, terms
from symopt.runtime import DeferredRoutine, Routine, Vector, call, jitable
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import make_oracle, make_run, vectors
from symopt.solvers.core.point import drop_held, project_step
from symopt.solvers.core.run import RUNNING, UNBOUNDED, UNDEFINED, UNDEFINED_START, finish
from symopt.solvers.nonsmooth.kink_lines import KinkSearch, choose_kink_line
from symopt.solvers.termination.certificate import (
    ERROR_TOLERANCE,
    GAINING,
    NO_CERTIFICATE,
    SLOPE_TOLERANCE,
    STUCK,
    CertificateTest,
    judge,
)
from symopt.solvers.termination.criteria import DEFAULT, make_criterion
from symopt.solvers.termination.lower_point import MOST_AXES, find_lower_point, judge_level_line
from symopt.solvers.termination.runaway import begin_watch, make_runaway, watch
from symopt.solvers.termination.scales import LEAST_SIZE, LocalScales, measure_sizes, measure_slopes
from symopt.solvers.termination.tail import Strides, TailSearch, find_tail, follow_strides

_OPERATIONS_FOR_AXES = 20_000_000  # what the search for a lower point may spend on them
# Polishing takes a few hundred evaluations a variable, each with a few passes over a square matrix.
_EVALUATIONS_TO_POLISH, _OPERATIONS_TO_POLISH = 200, 4e9
_SHORT_STEP = 1e-3  # of the sizes of the variables
_STRAIGHT_KINKS = ("abs", "max", "min", "relu", "huber")  # piecewise polynomials have no tail


class NonsmoothIteration(CertificateTest):
    # Both leave x, f, the subgradient, its error and the progress. `step` gives 1 if it made one.
    begin: Routine
    step: Routine


class NonsmoothSetup:
    """What the methods on one run share."""

    def __init__(self, options: Options, instance: Instance) -> None:
        self.options = options
        self.instance = instance
        self.size = instance.size
        self.run = make_run(make_oracle(instance, "gradient"))
        self.runaway = make_runaway(self.run)
        self._may_level_off = instance.per_model(
            "levels off", lambda: may_level_off(instance.model.root, _STRAIGHT_KINKS)
        )
        self._strides = Strides(**vectors(self.size, "begun_at", "last"))
        if isinstance(instance, Confined):
            from symopt.solvers.proximal.operators.sets import make_projection, project

            oracle, state = self.run.oracle, make_projection(instance)
            oracle.projects, oracle.project = True, Routine(project, state)
            oracle.unprojected, oracle.projected = state.penalty.target, state.penalty.result

    def iteration(self, **traits: bool) -> NonsmoothIteration:
        """`traits` are flags of the certificate."""
        options, run, size = self.options, self.run, self.size
        cost, criterion, point = self.instance.cost, make_criterion(options), self.runaway.point
        work = vectors(size, "direction", "work")
        scales = LocalScales(
            point=point, **work, **vectors(size, "sizes", "slopes", "is_smooth", "measured_at")
        )
        axes = min(size, MOST_AXES, _OPERATIONS_FOR_AXES // (cost + 10 * size))
        lines, changes = np.zeros((2, size if axes == size else 2, size))
        search = KinkSearch(
            point=point,
            runaway=self.runaway,
            scales=scales,
            units=self.runaway.sizes,
            terms=scales.slopes,
            degree=1.0,
            has_cases=any(node.op == "where" for node in kinks(self.instance.model.root)),
            rest=np.zeros(size),
            refuses_tails=criterion.kind == DEFAULT,
            axes=axes,
            lines=lines,
            changes=changes,
            **work,
        )
        search.choose_line = Routine(choose_kink_line, search)
        search.judge_level_line = Routine(judge_level_line, search)
        tails = TailSearch(strides=self._strides, search=search, scales=scales)
        polishing = _EVALUATIONS_TO_POLISH * size * (cost + 8 * size**2)
        iteration = NonsmoothIteration(
            run=run,
            point=point,
            subgradient=point.projected,
            scales=scales,
            measure_slopes=Routine(measure_slopes, scales),
            runaway=self.runaway,
            search=search,
            find_lower_point=Routine(find_lower_point, search),
            seeks_tails=self._may_level_off and search.refuses_tails,
            tails=tails,
            find_tail=Routine(find_tail, tails),
            can_polish=polishing <= _OPERATIONS_TO_POLISH and not run.oracle.projects,
            has_constant=any(not term.body.active for term in terms(self.instance.model.root)),
            criterion=criterion,
            slope_tolerance=options.default_tolerance(SLOPE_TOLERANCE),
            error_tolerance=options.default_tolerance(ERROR_TOLERANCE),
            escapes=options.flag("escape", True),
            **traits,
        )
        iteration.polish = DeferredRoutine(lambda: _make_polish(iteration))
        iteration.certify_polished = DeferredRoutine(lambda: iteration.polish.state.certify)
        return iteration


def _make_polish(iteration: NonsmoothIteration) -> Routine:
    from symopt.solvers.nonsmooth.dilation import make_dilation

    return make_dilation(iteration)


def as_method(state: Any, begin: Callable[[Any], int], step: Callable[[Any], int]) -> Routine:
    """The method with those two routines, on a state whose `outer` is its iteration."""
    state.outer.begin, state.outer.step = Routine(begin, state), Routine(step, state)
    return Routine(iterate, state.outer)


def iterate(iteration: NonsmoothIteration) -> int:
    run, point = iteration.run, iteration.point
    iteration.progress, iteration.obstacle, iteration.error = GAINING, NO_CERTIFICATE, 0.0
    point.escaped = point.has_lower_point and not run.fresh
    if run.fresh:
        if run.nit == 0:
            fill(point.reach, 0.0)
        iteration.restarts, point.steepest = 0, 0.0
        _begin(iteration)
        if run.nit == 0:
            begin_watch(iteration.runaway)
    elif point.has_lower_point:
        run.step = distance(point.trial_x, run.x)
        copy(point.trial_x, run.x)
        run.nit += 1
        iteration.restarts += 1
        _begin(iteration)
    else:
        copy(run.x, point.last_step)
        iteration.previous_f = run.f
        made = call(iteration.step)
        run.nit += made
        subtract(run.x, point.last_step, point.last_step)
        if made == 0 and iteration.progress != STUCK:
            return run.status
        point.step_size, point.x_size = norm_inf(point.last_step), norm_inf(run.x)
        raise_to_magnitude(point.reach, run.x)
    run.optimality = norm_inf(iteration.subgradient)
    if iteration.seeks_tails:
        follow_strides(iteration.tails)
    if run.status == RUNNING and watch(iteration.runaway) == UNBOUNDED and point.has_lower_point:
        copy(point.trial_x, run.x)
        run.f, point.escaped = point.trial_f, True
    if run.status == RUNNING and not (run.halt or point.has_lower_point):
        judge(iteration)
    point.accepted_f = run.f
    return run.status


@jitable
def _begin(iteration: NonsmoothIteration) -> None:
    run, point, scales = iteration.run, iteration.point, iteration.scales
    if run.oracle.projects:
        project_step(run.oracle, run.x, 0.0, run.x, run.x)
    point.has_lower_point = False
    point.step_size = iteration.previous_f = np.inf
    point.x_size = norm_inf(run.x)
    iteration.next_measurement = 0
    fill(point.last_step, 0.0)
    for i in indices(len(run.x)):
        point.free[i] = run.oracle.lower[i] < run.oracle.upper[i]
    raise_to_magnitude(point.reach, run.x)
    measure_sizes(point, LEAST_SIZE, scales.sizes)
    fill(scales.measured_at, np.inf)
    scales.variation = scales.grain = point.measured_noise = 0.0
    call(iteration.begin)
    if not abs(run.f) < np.inf:
        finish(run, UNDEFINED, UNDEFINED_START, run.f, 0.0)


@jitable
def certify_slope(iteration: NonsmoothIteration, slope: Vector) -> None:
    """The certificate that one subgradient gives, with the normals that a short step meets."""
    run, p, trial = iteration.run, iteration.subgradient, iteration.point.trial_x
    drop_held(run.oracle, run.x, slope, p)
    if not (run.oracle.projects and 0.0 < norm_inf(slope) < np.inf):
        return
    t = _SHORT_STEP * max(norm_inf(iteration.scales.sizes), norm_inf(run.x)) / norm_inf(slope)
    project_step(run.oracle, run.x, -t, slope, trial)
    error = 0.0
    for i in indices(len(p)):
        p[i] = (run.x[i] - trial[i]) / t
        error += summed((slope[i] - p[i]) * (run.x[i] - trial[i]))
    blurred(p, run.x, t)
    iteration.error = max(error, 0.0)


@jitable
def blurred(slope: Vector, x: Vector, t: float) -> None:
    """A slope that was read off a step of length t is only known as well as x can show it."""
    for i in indices(len(x)):
        slope[i] += np.copysign(0.5 * EPSILON * x[i] / t, slope[i])

"""The projected subgradient method and its step rules.

`polyak` is the step of Polyak (1969), `level` the target level of Nedić and Bertsekas (2001), and
`halving` follows Held, Wolfe and Crowder (1974). None of them has a stopping test, so each best
point is certified by the search of Wolfe (1975).
"""

from typing import Any

import numpy as np

from symopt.analysis.splitting.feasible_set import Confined
from symopt.codegen.instance import Instance
from symopt.errors import SymoptError
from symopt.linalg.vectors import add_scaled, copy, distance, dot, norm, norm_inf, subtract
from symopt.runtime import Matrix, State, Vector, call, jitable
from symopt.solvers.core.given_steps import given_steps
from symopt.solvers.core.options import Options, as_number
from symopt.solvers.core.plan import Plan, keep_best, vectors
from symopt.solvers.core.point import cap_infinite_slopes, move_within, probe, project_step
from symopt.solvers.core.run import NO_LIMIT, must_stop, reason, value_and_gradient
from symopt.solvers.core.schedule import Schedule, term
from symopt.solvers.nonsmooth.cuts import Cuts, clear, make_cuts, put
from symopt.solvers.nonsmooth.iteration import (
    NonsmoothIteration,
    NonsmoothSetup,
    as_method,
    certify_slope,
)
from symopt.solvers.proximal.operators.sets import Projection, find_normal
from symopt.solvers.termination.certificate import SLOWING, STUCK, is_certified
from symopt.solvers.termination.criteria import STEP, VALUE, is_met

RULES = ("polyak", "level", "level-safe", "level-capped", "halving")
POLYAK, LEVEL, LEVEL_SAFE, LEVEL_CAPPED, HALVING, GIVEN = range(6)

# Pieces that meet within this share of the size of x count as active.
_NEARLY_ACTIVE = 2e-10
_ERROR_TOLERANCE = 1e-7  # loose, since samples that near to x limit the certificate's error anyway
_CIRCLING_STEPS = 30.0  # when a criterion is met, the kink that x circles lies within so many steps
_MOST_SAMPLES = 60
_WALL = 10.0  # a sample beyond the feasible set gains a normal, so much steeper than itself

_NO_STEP = reason(
    "The step rule gives no positive step here (optimality {measure:.2g}); check the step's "
    "formula, and that f_star or f_low is not beyond the optimal value."
)


class Subgradient(State):
    outer: NonsmoothIteration
    cuts: Cuts

    rule: int
    schedule: Schedule
    floor: float  # f_star or f_low
    gamma: float = 1.0
    first_delta: float
    delta_min: float
    theta: float
    beta: float
    rho: float
    patience: int = NO_LIMIT

    delta: float
    multiple: float  # the λ of halving
    fruitless: int
    best_f: float
    gradient: Vector
    last_gradient: Vector  # the one that the last step followed
    trial: Vector
    # Where the method projects: the samples before they gained normals.
    projection: Projection
    samples: Matrix


def plan(options: Options, instance: Instance, start: Vector) -> Plan:
    size, rule = instance.size, "level" if options.step is None else options.step
    setup = NonsmoothSetup(options, instance)
    run, outer = setup.run, setup.iteration(aggregates=True)
    keep_best(run)
    outer.error_tolerance = max(outer.error_tolerance, _ERROR_TOLERANCE)
    chosen = Plan(run, ("subgradient",), step=str(rule))
    samples = make_cuts(run, outer.subgradient, min(2 * size + 6, _MOST_SAMPLES))
    method = Subgradient(
        outer=outer,
        cuts=samples,
        **vectors(size, "gradient", "last_gradient", "trial"),
        **_read_rule(options, instance, rule, start, chosen),
    )
    run.method = as_method(method, begin, step)
    chosen.traced = {
        "subgradient": lambda: method.last_gradient if run.nit else np.full(size, np.nan),
        "escaped": lambda: outer.point.escaped,
    }
    if isinstance(instance, Confined):
        from symopt.solvers.proximal.multipliers import find_multipliers, report_multipliers

        def find() -> Any:
            slope = samples.weights @ method.samples if samples.count else method.gradient
            return find_multipliers(instance, run, run.oracle.project, slope)

        method.projection, method.samples = run.oracle.project.state, np.zeros_like(samples.slopes)
        report_multipliers(chosen, instance, find)
    return chosen


def _read_rule(
    options: Options, instance: Instance, step: Any, start: Vector, chosen: Plan
) -> dict[str, Any]:
    """The fields of the solver that make it follow the step rule."""
    if not (isinstance(step, str) and step in RULES):
        return {"rule": GIVEN, "schedule": given_steps(step, instance, RULES)}
    sign = instance.model.sign
    fields: dict[str, Any] = {"rule": RULES.index(step)}
    if step == "polyak":
        if options.get("f_star") is None:
            raise SymoptError(
                "Step polyak needs option f_star, the optimal value. If that is not known, use "
                "step level."
            )
        gamma = options.number("gamma", 1.0, above=0)
        if gamma > 2:
            raise SymoptError(f"Option gamma must be above 0 and at most 2, not {gamma:g}.")
        return fields | {"floor": sign * options.number("f_star", 0.0), "gamma": gamma}
    if step == "halving":
        given = options.get("f_low")
        if given is None:
            floor = _derived_floor(instance, start, chosen)
        else:
            floor = sign * as_number("Option f_low", given)
        chosen.settings["f_low"] = sign * floor + 0.0
        return fields | {"floor": floor, "patience": options.count("patience", 20)}
    theta = options.number("theta", 1.5)
    if theta < 1:
        raise SymoptError(f"Option theta must be at least 1, not {theta:g}.")
    # δ shrinks whatever a step gains, and a projection takes much of each step away.
    beta = 0.99 if isinstance(instance, Confined) else 0.9
    return fields | {
        "theta": theta,
        "beta": options.number("beta", beta, above=0, below=1),
        "first_delta": options.number("delta", 1.0, above=0),
        "delta_min": options.number("delta_min", 1e-13, above=0),
        "rho": 0.0 if step == "level" else options.number("rho", 1.0, above=0),
    }


def _derived_floor(instance: Instance, start: Vector, chosen: Plan) -> float:
    from symopt.analysis.lipschitz.bounds import objective_floor

    floor = objective_floor(instance, start)
    if floor is None:
        raise SymoptError(
            "Step halving needs a bound on the optimal value, and none could be derived. Give "
            "option f_low or bounds, or use step level."
        )
    chosen.depends_on_start = True
    return floor


def begin(method: Subgradient) -> int:
    run = method.outer.run
    run.f = method.best_f = value_and_gradient(run.oracle, run.x, method.gradient)
    method.delta, method.multiple, method.fruitless = method.first_delta, 2.0, 0
    _certify(method, True, 0.0)
    return 0


def step(method: Subgradient) -> int:
    outer, gradient, followed = method.outer, method.gradient, method.last_gradient
    run = outer.run
    level = method.best_f - method.delta
    t = _step_length(method, level)
    if not (0.0 < t < np.inf and norm_inf(gradient) < np.inf):
        _certify(method, True, 0.0)
        outer.progress, outer.obstacle = STUCK, _NO_STEP
        return 0
    copy(gradient, followed)
    f = np.nan
    while not must_stop(run):
        if run.oracle.projects:
            project_step(run.oracle, run.x, -t, followed, method.trial)
        else:
            move_within(run.oracle, run.x, -t, followed, method.trial)
        f = value_and_gradient(run.oracle, method.trial, gradient)
        if f < np.inf:
            break
        t *= 0.5
    if not f < np.inf:
        copy(followed, gradient)
        return 0
    length, change = distance(method.trial, run.x), f - run.f
    copy(method.trial, run.x)
    run.f, run.step = f, t
    is_best = f < method.best_f
    _adapt(method, level, is_best)
    criterion = outer.criterion
    is_slow = criterion.kind in (STEP, VALUE) and is_met(
        criterion, np.inf, length, change, norm_inf(run.x), f
    )
    _certify(
        method, is_best or is_slow or length == 0.0, _CIRCLING_STEPS * length if is_slow else 0.0
    )
    return 1


@jitable
def _step_length(method: Subgradient, level: float) -> float:
    run, rule = method.outer.run, method.rule
    square = dot(method.gradient, method.gradient)
    if rule == GIVEN:
        return term(method.schedule, run.nit + 1, run.x)
    if rule == POLYAK:
        return method.gamma * (run.f - method.floor) / square
    if rule == HALVING:
        return method.multiple * (run.f - method.floor) / square
    t = (run.f - level) / (max(method.rho, square) if rule == LEVEL_SAFE else square)
    return min(method.rho, t) if rule == LEVEL_CAPPED else t


@jitable
def _adapt(method: Subgradient, level: float, is_best: bool) -> None:
    f = method.outer.run.f
    if f <= level:
        method.delta *= method.theta
    else:
        method.delta = max(method.beta * method.delta, method.delta_min)
    method.fruitless = 0 if is_best else method.fruitless + 1
    if method.fruitless >= method.patience:
        method.multiple, method.fruitless = 0.5 * method.multiple, 0
    method.best_f = min(method.best_f, f)


@jitable
def _certify(method: Subgradient, samples: bool, radius: float) -> None:
    """Wolfe's search for the least subgradient, among those found a tiny step downhill.

    Away from a minimum the first such step falls, which ends the search.
    """
    outer, cuts = method.outer, method.cuts
    run, point, scales = outer.run, outer.point, outer.scales
    outer.progress = SLOWING
    cap_infinite_slopes(run.oracle, run.x, method.gradient, 0.0)
    certify_slope(outer, method.gradient)
    cuts.count = 0
    if not (samples and 0.0 < norm_inf(outer.subgradient) < 1e150 and abs(run.f) < np.inf):
        return
    if run.oracle.projects:
        if is_certified(outer, True):
            return
        outer.error = 0.0
        copy(method.gradient, method.samples[0])
    radius = max(radius, _NEARLY_ACTIVE * norm_inf(scales.sizes), _NEARLY_ACTIVE * norm_inf(run.x))
    clear(cuts)
    put(cuts, 0, method.gradient)
    cuts.t = radius / norm(method.gradient if run.oracle.projects else outer.subgradient)
    call(cuts.solve)
    while cuts.count < len(cuts.weights) and not is_certified(outer, True):
        copy(outer.subgradient, scales.direction)
        length = norm(scales.direction)
        if length <= 1e-12 * cuts.lengths[0] or not probe(
            point, scales.direction, -radius / length
        ):
            break
        if run.oracle.projects:
            _add_normal(method, point.trial_gradient)
        if not dot(point.trial_gradient, scales.direction) < 0.5 * length * length:
            break
        subtract(point.trial_x, run.x, scales.direction)
        gap = abs(run.f - point.trial_f + dot(point.trial_gradient, scales.direction))
        put(cuts, cuts.count, point.trial_gradient)
        call(cuts.solve)
        outer.error = max(outer.error, gap)


@jitable
def _add_normal(method: Subgradient, sample: Vector) -> None:
    """The sample becomes one of an exact penalty, whose minima are those within the set."""
    normal = method.trial
    copy(sample, method.samples[method.cuts.count])
    find_normal(method.projection, normal)
    if norm_inf(normal) > 0.0:
        add_scaled(_WALL * norm(sample) / norm_inf(normal), normal, sample)

"""Proximal gradient steps, plain or with FISTA's momentum.

ISTA and FISTA of Beck and Teboulle (2009), whose backtracking is step `adaptive`. By default L may
also fall, and the momentum restarts when it points uphill (O'Donoghue and Candès, 2015).
A feasible set is one more term of the penalty. With no other, this is also the projected gradient
method, whose `armijo` searches along the projection arc (Bertsekas, 1976).
"""

from functools import partial
from typing import Any

import numpy as np

from symopt.analysis.splitting.feasible_set import AFFINE, BALL, L1_BALL, Confined
from symopt.analysis.splitting.split import Split, find_split, in_words
from symopt.codegen.instance import Instance
from symopt.errors import SymoptError, listing, unknown
from symopt.linalg.elementwise import indices, summed
from symopt.linalg.vectors import (
    add_scaled,
    copy,
    distance,
    dot,
    dot_magnitudes,
    norm_inf,
    subtract,
)
from symopt.model import build
from symopt.runtime import Kernel, Routine, State, Vector, call, evaluate, jitable
from symopt.solvers.core.given_steps import (
    DESCENT_RULES,
    PROXIMAL_RULES,
    given_steps,
    lipschitz_constant,
)
from symopt.solvers.core.options import Options, as_number
from symopt.solvers.core.plan import Plan, keep_best, vectors
from symopt.solvers.core.point import cap_infinite_slopes, move_within
from symopt.solvers.core.run import must_stop, reason, value_and_gradient
from symopt.solvers.core.schedule import Schedule, term
from symopt.solvers.nonsmooth.iteration import (
    NonsmoothIteration,
    NonsmoothSetup,
    as_method,
    blurred,
)
from symopt.solvers.proximal.operators.penalty import Penalty, make_penalty, prox, read_data
from symopt.solvers.termination.certificate import STUCK
from symopt.solvers.termination.noise import ROUND_OFF, noise

_GAIN = 0.9  # a step is idle unless f falls, or the optimality falls to this share of its least
# Idle steps before it is STUCK: at rest, and otherwise, since momentum makes long waves. The
# second grows with the run.
_PATIENCE_AT_REST, _PATIENCE = 2, 100
_ARC_RULES = ("armijo", "decrease", "lipschitz", "adaptive")

_NO_STEP = reason(
    "The step's formula gives no positive step here (optimality {measure:.2g}); check it."
)


class Composite(State):
    outer: NonsmoothIteration
    smooth_kernel: Kernel
    penalty_kernel: Kernel
    penalty: Penalty
    prox: Routine

    given_step: float  # 0 where L is found by backtracking
    has_schedule: bool  # which sets the given step anew for each iteration
    schedule: Schedule
    rho: float  # above 0 for a search along the arc, from the given step
    c1: float
    first_lipschitz: float  # 0 to take it from the first subgradient
    growth: float
    relaxes: bool  # L may also fall, to follow the curvature that the steps meet
    accelerates: bool

    steep: float  # stands for an infinite slope at a bound
    lipschitz: float
    momentum: float
    smooth_f: float
    gradient: Vector
    base: Vector  # where the next step starts: x, or a point beyond it
    base_f: float
    base_gradient: Vector
    trial_gradient: Vector
    move: Vector
    idle: int
    least_optimality: float
    least_f: float


def plan(options: Options, instance: Instance, start: Vector) -> Plan:
    is_plain = options.method == "gradient"
    whole = Split(instance.model.root, build.ZERO, [], [], [], [])
    split = whole if is_plain else require_split(options, instance)
    if obstacle := obstacle_in_set(instance, split):
        raise SymoptError(
            f"Method {options.method} needs the prox of {in_words(instance, split.penalty)} "
            f"{obstacle}, which is not known. Use method auto or subgradient."
        )
    setup = NonsmoothSetup(options, instance)
    chosen = Plan(setup.run, (options.method,), max_iter=100_000)
    rule = (_read_arc_rule if is_plain else read_rule)(setup, split, start, chosen)
    fields = composite_fields(setup, split, is_patient=False)
    method = Composite(accelerates=options.method == "fista", **fields, **rule)
    setup.run.method = as_method(method, begin, step)
    chosen.traced = {"escaped": lambda: method.outer.point.escaped}
    if method.accelerates:
        chosen.traced["base"] = lambda: method.base
    if isinstance(instance, Confined):
        from symopt.solvers.proximal.multipliers import find_multipliers, report_multipliers

        find = partial(find_multipliers, instance, setup.run, method.prox, method.gradient)
        report_multipliers(chosen, instance, find)
    return chosen


def obstacle_in_set(instance: Instance, split: Split) -> str:
    """Within which set the penalty's prox is not known, or nothing if it is."""
    if not (isinstance(instance, Confined) and split.penalty.active):
        return ""
    cut = instance.cut
    is_uneven = cut.kind == BALL and np.ptp(cut.weights) > 0
    if is_uneven:
        return "within a ball that does not weigh all variables alike"
    is_unknown = cut.kind == AFFINE or (cut.kind == L1_BALL and not split.is_separable)
    return f"within {instance.set_name}" * is_unknown


def make_fista(setup: NonsmoothSetup, split: Split) -> Routine:
    """With the default step rule, as a stage of `auto`."""
    fields = composite_fields(setup, split, is_patient=True)
    return as_method(Composite(accelerates=True, relaxes=True, **fields), begin, step)


def require_split(options: Options, instance: Instance) -> Split:
    split = find_split(instance)
    if not isinstance(split, Split):
        raise SymoptError(
            f"Method {options.method} needs a smooth part plus a part with a known prox, but the "
            f"term {in_words(instance, split.term)} {split.fault}. Use method auto or bundle."
        )
    return split


def read_rule(setup: NonsmoothSetup, split: Split, start: Vector, chosen: Plan) -> dict[str, Any]:
    """The fields of the solver that make it follow the step rule."""
    options, instance = setup.options, setup.instance
    step = "backtracking" if options.step is None else options.step
    chosen.step = str(step)
    if step == "backtracking":
        return {"relaxes": True}
    if step == "adaptive":
        return {
            "first_lipschitz": options.number("L0", 0.0, above=0),
            "growth": options.number("growth", 2.0, above=1),
        }
    if step == "lipschitz":
        constant = lipschitz_constant(options, instance, start, chosen, split.smooth)
        return {"given_step": 1.0 / constant}
    try:
        length = as_number("step", step)
    except SymoptError:
        raise unknown(f"{options.method} step", step, (*PROXIMAL_RULES, "a number")) from None
    if length <= 0:
        raise SymoptError(f"step must be positive, not {length:g}.")
    return {"given_step": length}


def _read_arc_rule(
    setup: NonsmoothSetup, split: Split, start: Vector, chosen: Plan
) -> dict[str, Any]:
    """As `read_rule`, for the rules of method gradient."""
    options = setup.options
    step = "armijo" if options.step is None else options.step
    chosen.step = name = str(step)
    if name in ("lipschitz", "adaptive"):
        return read_rule(setup, split, start, chosen)
    if name in _ARC_RULES:
        from symopt.solvers.descent.steps.backtracking import USUAL_C1, USUAL_RHO

        return {
            "c1": options.number("c1", USUAL_C1, above=0, below=1) if name == "armijo" else 0.0,
            "rho": options.number("rho", USUAL_RHO, above=0, below=1),
            "given_step": options.number("t0", 1.0, above=0),
        }
    if name in DESCENT_RULES:
        raise SymoptError(
            f"Step {name} needs a straight line, but a projected step follows an arc. Use "
            f"{listing(_ARC_RULES)}, a number or a formula in k."
        )
    return {"has_schedule": True, "schedule": given_steps(step, setup.instance, _ARC_RULES)}


def composite_fields(setup: NonsmoothSetup, split: Split, is_patient: bool) -> dict[str, Any]:
    keep_best(setup.run)
    penalty = make_penalty(setup.instance, split, setup.run.x)
    operator, outer = Routine(prox, penalty), setup.iteration(is_patient=is_patient)
    if isinstance(setup.instance, Confined):
        from symopt.analysis.splitting.saddle import is_least_squares
        from symopt.solvers.proximal.operators.sets import make_projection, project

        # The search for a lower point would take some hundreds of projections.
        outer.is_convex = is_least_squares(setup.instance, split.smooth)
        projection = make_projection(setup.instance, penalty if split.penalty.active else None)
        projection.penalty, operator = penalty, Routine(project, projection)
    return {
        "outer": outer,
        "smooth_kernel": setup.instance.kernel("gradient", split.smooth),
        "penalty_kernel": setup.instance.kernel("value", split.penalty),
        "penalty": penalty,
        "prox": operator,
        **vectors(setup.size, "gradient", "base", "base_gradient", "trial_gradient", "move"),
    }


@jitable
def smooth_part(method: Composite, x: Vector, gradient: Vector) -> float:
    """NaN also where the gradient is not finite."""
    oracle = method.outer.run.oracle
    oracle.nfev += 1
    oracle.njev += 1
    f = evaluate(method.smooth_kernel, x, x, gradient)
    cap_infinite_slopes(oracle, x, gradient, method.steep)
    return f if norm_inf(gradient) < np.inf else np.nan


@jitable
def penalty_at(method: Composite, x: Vector) -> float:
    return evaluate(method.penalty_kernel, x, x, x)


@jitable
def forward_backward(method: Composite, x: Vector, gradient: Vector, t: float) -> None:
    penalty = method.penalty
    copy(x, penalty.target)
    add_scaled(-t, gradient, penalty.target)
    penalty.t = t
    call(method.prox)
    subtract(penalty.result, x, method.move)


def begin(method: Composite) -> int:
    """The start's certificate comes from a step so short that it shows the least subgradient."""
    outer, gradient = method.outer, method.gradient
    run, subgradient = outer.run, outer.subgradient
    read_data(method.penalty)
    run.f = method.least_f = value_and_gradient(run.oracle, run.x, subgradient)
    cap_infinite_slopes(run.oracle, run.x, subgradient, 0.0)
    method.steep = 1e3 * (norm_inf(subgradient) + abs(run.f))
    method.smooth_f = smooth_part(method, run.x, gradient)
    method.idle, method.least_optimality = 0, np.inf
    _restart(method)
    steepness = max(norm_inf(subgradient), norm_inf(gradient))
    if not (abs(method.smooth_f) < np.inf and steepness < np.inf):
        outer.progress = STUCK
        return 0
    steepness = steepness if steepness > 0.0 else 1.0
    method.lipschitz = method.first_lipschitz
    if method.lipschitz == 0.0:
        method.lipschitz = 1e-3 * steepness / max(norm_inf(run.x), 1.0)
    if norm_inf(subgradient) > 0.0:
        t = 1e-3 * norm_inf(outer.scales.sizes) / steepness
        forward_backward(method, run.x, gradient, t)
        for i in indices(len(gradient)):
            subgradient[i] = -method.move[i] / t
        blurred(subgradient, run.x, t)
        fall = penalty_at(method, run.x) - penalty_at(method, method.penalty.result)
        outer.error = max(fall - dot(gradient, method.move), 0.0)
        # A start may be a round-off short of its bounds, on which one step puts it exactly.
        if run.oracle.projects and norm_inf(method.move) > 0.0:
            outer.error = np.inf
    return 0


@jitable
def _restart(method: Composite) -> None:
    method.momentum = 1.0
    method.base_f = method.smooth_f
    copy(method.outer.run.x, method.base)
    copy(method.gradient, method.base_gradient)


def step(method: Composite) -> int:
    outer, trial, move = method.outer, method.penalty.result, method.move
    run, gradient, subgradient = outer.run, method.gradient, outer.subgradient
    if method.has_schedule:
        method.given_step = term(method.schedule, run.nit + 1, run.x)
        if not 0.0 < method.given_step < np.inf:
            outer.progress, outer.obstacle = STUCK, _NO_STEP
            return 0
    f = _find_step(method)
    if f != f:
        outer.progress = outer.progress if must_stop(run) else STUCK
        return 0
    copy(method.trial_gradient, gradient)
    uphill = 0.0
    for i in indices(len(move)):
        subgradient[i] = gradient[i] - method.base_gradient[i] - move[i] / run.step
        uphill -= summed(move[i] * (trial[i] - run.x[i]))
    blurred(subgradient, trial, run.step)
    is_still = distance(trial, run.x) == 0.0
    subtract(trial, run.x, move)
    copy(trial, run.x)
    method.smooth_f, run.f = f, f + penalty_at(method, trial)
    if not method.accelerates or uphill > 0.0 or not _extrapolate(method):
        _restart(method)
    count_idleness(method, is_still)
    return 1


@jitable
def _find_step(method: Composite) -> float:
    """Leaves the step in `run.step` and its end in the penalty. Gives the smooth part there."""
    run, move = method.outer.run, method.move
    t = method.given_step if method.given_step > 0.0 else 1.0 / method.lipschitz
    while t > 1e-300 and not must_stop(run):
        forward_backward(method, method.base, method.base_gradient, t)
        f = smooth_part(method, method.penalty.result, method.trial_gradient)
        run.step = t
        if method.given_step > 0.0 and method.rho == 0.0:
            if f < np.inf:
                return f
            t *= 0.5
            continue
        square = dot(move, move)
        turn = 0.0
        for i in indices(len(move)):
            turn += summed((method.trial_gradient[i] - method.base_gradient[i]) * move[i])
        slope = dot(method.base_gradient, move)
        bend = curvature(f, method.base_f, slope, turn, square)
        if method.rho > 0.0:
            if _falls_enough(method, slope, bend, square):
                return f
            t *= method.rho
            continue
        if bend <= method.lipschitz * (1.0 + 1e-9):
            if method.relaxes:
                share = 0.9 if bend > 1e-3 * method.lipschitz else 0.25
                method.lipschitz = max(share * method.lipschitz, bend, 1e-280)
            return f
        method.lipschitz = raised(method, method.lipschitz, bend)
        t = 1.0 / method.lipschitz
    return np.nan


@jitable
def _falls_enough(method: Composite, slope: float, bend: float, square: float) -> bool:
    """Armijo's condition. Where round-off hides the slope, the projection still bounds it."""
    least = -square / method.outer.run.step
    is_blurred = slope > least - ROUND_OFF * dot_magnitudes(method.base_gradient, method.base)
    margin = (1.0 - method.c1) * (least if is_blurred else slope) + 0.5 * bend * square
    return margin < 0.0 or square == 0.0 or (margin == 0.0 and method.c1 > 0.0)


@jitable
def curvature(f: float, before: float, slope: float, turn: float, square: float) -> float:
    """The least L for which a step obeys the descent lemma; from gradients where f is too blunt."""
    if not f < np.inf:
        return np.inf
    excess = f - before - slope
    if square == 0.0 or f == -np.inf:
        return 0.0
    return (2.0 * excess if abs(excess) > 1e-6 * abs(f) else turn) / square


@jitable
def raised(method: Composite, lipschitz: float, bend: float) -> float:
    if not method.relaxes:
        return lipschitz * method.growth
    return min(max(bend, 1.1 * lipschitz), 30.0 * lipschitz) if bend == bend else 30.0 * lipschitz


@jitable
def _extrapolate(method: Composite) -> bool:
    """False if the smooth part is undefined at the point beyond."""
    run, last = method.outer.run, method.momentum
    following = 0.5 * (1.0 + np.sqrt(1.0 + 4.0 * last * last))
    if last == 1.0:
        _restart(method)
    else:
        move_within(run.oracle, run.x, (last - 1.0) / following, method.move, method.base)
        method.base_f = (
            np.nan if must_stop(run) else smooth_part(method, method.base, method.base_gradient)
        )
    method.momentum = following
    return abs(method.base_f) < np.inf


@jitable
def count_idleness(method: Composite, is_still: bool) -> None:
    outer = method.outer
    run, optimality = outer.run, norm_inf(outer.subgradient)
    method.idle += 1
    if run.f < method.least_f - noise(outer.point) or optimality < _GAIN * method.least_optimality:
        method.idle = 0
        method.least_f = min(method.least_f, run.f)
        method.least_optimality = min(method.least_optimality, optimality)
    is_at_rest = is_still and not method.relaxes and method.idle > _PATIENCE_AT_REST
    if is_at_rest or method.idle > _PATIENCE + run.nit // 4:
        outer.progress = STUCK

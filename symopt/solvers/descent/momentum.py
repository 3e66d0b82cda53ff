"""The two methods with momentum: x⁺ = y − t∇f(z), where y = x + β(x − x⁻).

The heavy ball of Polyak (1964) has z = x, and the method of Nesterov (1983) has z = y. Both y and
x⁺ are projected onto the bounds. Where f is undefined the momentum is dropped, and then t halved.
"""

import numpy as np

from symopt.codegen.instance import Instance
from symopt.errors import SymoptError
from symopt.linalg.elementwise import choose, indices, summed_product
from symopt.linalg.vectors import copy, dot, subtract
from symopt.runtime import Kernel, Routine, State, Vector, jitable
from symopt.solvers.core.given_steps import DESCENT_RULES, given_steps, lipschitz_constant
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan, keep_best, vectors
from symopt.solvers.core.point import MOVED, STUCK, Point, evaluate_trial, move_within
from symopt.solvers.core.run import must_stop, reason
from symopt.solvers.core.schedule import Schedule, term
from symopt.solvers.descent.steps.backtracking import first_lipschitz
from symopt.solvers.smooth.setup import SmoothSetup
from symopt.solvers.termination.noise import noise

_RULES = ("adaptive", "lipschitz")
# Within so many noises, or this share of the fall so far, values of f tell nothing of curvature.
_BLURRED_NOISES, _BLURRED_SHARE = 100.0, 1e-13

_NO_TERMS = reason("The step must be positive and beta finite; check their formulas.")


class Momentum(State):
    point: Point
    looks_ahead: bool
    has_own_weights: bool  # Nesterov's sequence, in place of `weights`
    weights: Schedule
    is_adaptive: bool  # in place of `steps`
    steps: Schedule
    first_lipschitz: float
    growth: float

    sequence: float  # Nesterov's aₖ
    beta: float
    t: float
    ahead: Vector  # y
    base: Vector  # z, with f and its gradient there
    base_f: float
    gradient: Vector
    offset: Vector


def move(method: Momentum) -> int:
    point = method.point
    run = point.run
    _choose_terms(method)
    if not (0.0 < method.t < np.inf and np.isfinite(method.beta)):
        point.obstacle = _NO_TERMS
        return STUCK
    if not _look_ahead(method):
        _drop_momentum(method)
    while not must_stop(run):
        move_within(run.oracle, method.ahead, -method.t, method.gradient, point.trial_x)
        if not evaluate_trial(point):
            if method.beta == 0.0:
                method.t *= 0.5
            _drop_momentum(method)
        elif method.is_adaptive and not _is_below_parabola(method):
            method.t /= method.growth
        else:
            run.step = method.t
            return MOVED
        if method.t == 0.0:
            break
    return STUCK


@jitable
def _choose_terms(method: Momentum) -> None:
    point, run = method.point, method.point.run
    if not method.is_adaptive:
        method.t = term(method.steps, run.nit + 1, run.x)
    elif point.restart:
        method.t = 1.0 / first_lipschitz(point, method.first_lipschitz)
    if point.restart:
        method.sequence, method.beta = 1.0, 0.0
    elif method.has_own_weights:
        last = method.sequence
        method.sequence = 0.5 + 0.5 * np.sqrt(1.0 + 4.0 * last * last)
        method.beta = (last - 1.0) / method.sequence
    else:
        method.beta = term(method.weights, run.nit + 1, run.x)


@jitable
def _look_ahead(method: Momentum) -> bool:
    """Find y and z. False if there is no momentum, or none that can be used."""
    point, run = method.point, method.point.run
    if method.beta == 0.0:
        return False
    move_within(run.oracle, run.x, method.beta, point.last_step, method.ahead)
    if not method.looks_ahead:
        _set_base(method, run.x, run.f, point.gradient)
        return True
    copy(method.ahead, point.trial_x)
    if not evaluate_trial(point):
        return False
    _set_base(method, method.ahead, point.trial_f, point.trial_gradient)
    return True


@jitable
def _drop_momentum(method: Momentum) -> None:
    run = method.point.run
    method.beta = 0.0
    copy(run.x, method.ahead)
    _set_base(method, run.x, run.f, method.point.gradient)


@jitable
def _set_base(method: Momentum, x: Vector, f: float, gradient: Vector) -> None:
    copy(x, method.base)
    copy(gradient, method.gradient)
    method.base_f = f


@jitable
def _is_below_parabola(method: Momentum) -> bool:
    """Whether f(x⁺) ≤ f(z) + ∇f(z)ᵀ(x⁺ − z) + ‖x⁺ − z‖²/2t."""
    point, offset = method.point, method.offset
    subtract(point.trial_x, method.base, offset)
    linear = _slope_along(method.gradient, offset)
    bend = point.trial_f - method.base_f - linear
    fall = abs(point.start_f - point.run.f)
    if abs(bend) <= _BLURRED_NOISES * noise(point) + _BLURRED_SHARE * fall:
        bend = 0.5 * (_slope_along(point.trial_gradient, offset) - linear)
    return bend <= 0.5 * dot(offset, offset) / method.t


@jitable
def _slope_along(gradient: Vector, offset: Vector) -> float:
    """An infinite slope counts for nothing in a variable that its bound holds."""
    total = 0.0
    for i in indices(len(offset)):
        total += summed_product(choose(offset[i] != 0.0, gradient[i], 0.0), offset[i])
    return total


def plan(options: Options, instance: Instance, start: Vector) -> Plan:
    setup = SmoothSetup(options, instance)
    step = "adaptive" if options.step is None else options.step
    method = Momentum(
        point=setup.point,
        looks_ahead=options.method == "nesterov",
        weights=Schedule(formula=Kernel()),
        steps=Schedule(formula=Kernel()),
        **vectors(setup.size, "ahead", "base", "gradient", "offset"),
    )
    iteration = setup.method(Routine(move, method), None, tolerance=1e-9, patience=40)
    chosen = setup.plan(iteration, options.method, step=str(step), max_iter=100_000)
    _read_weights(method, options, instance)
    rule = step if isinstance(step, str) else None
    if rule == "adaptive":
        method.is_adaptive = True
        method.first_lipschitz = options.number("L0", 0.0, above=0)
        method.growth = options.number("growth", 2.0, above=1)
    elif rule == "lipschitz":
        method.steps.constant = 1.0 / lipschitz_constant(options, instance, start, chosen)
    elif rule in DESCENT_RULES:
        raise SymoptError(
            f"Method {options.method} does not move along a line, so it takes no step {rule}. "
            "Use adaptive, lipschitz, a number or a formula in k."
        )
    else:
        method.steps = given_steps(step, instance, _RULES)
    keep_best(setup.run)
    chosen.traced["beta"] = lambda: method.beta if setup.run.nit else np.nan
    return chosen


def _read_weights(method: Momentum, options: Options, instance: Instance) -> None:
    given = options.get("beta")
    if given is None and method.looks_ahead:
        method.has_own_weights = True
    elif isinstance(given, str) and not _is_number(given):
        from symopt.solvers.core.formulas import make_schedule

        method.weights = make_schedule(given, instance, "beta")
    else:
        method.weights.constant = options.decay("beta", 0.9)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True

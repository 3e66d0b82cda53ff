"""The projected subgradient method and its step rules."""

import numpy as np

from symopt.linalg.vectors import copy, dot, norm, norm_inf, subtract
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.core.run import must_stop, reason, value_and_gradient
from symopt.solvers.core.schedule import Schedule, term
from symopt.solvers.nonsmooth.cuts import Cuts, clear, put
from symopt.solvers.nonsmooth.driver import STUCK, TIRED, Driver, distance, is_certified
from symopt.solvers.nonsmooth.gauge import drop_held, look, move_within, tame
from symopt.solvers.stopping import STEP, VALUE, is_met

GIVEN, POLYAK, LEVEL, LEVEL_SAFE, LEVEL_CAPPED, HALVING = range(6)

# Pieces that meet within this share of the size of x count as active.
_NEARLY_ACTIVE = 2e-10

_NO_STEP = reason(
    "The step rule gives no positive step here (optimality {measure:.2g}); check the step's "
    "formula, and that f_star or f_low is not beyond the optimal value."
)


class Subgradient(State):
    driver: Driver
    cuts: Cuts
    solve: Routine

    rule: int
    schedule: Schedule
    floor: float  # f_star or f_low
    gamma: float = 1.0
    first_delta: float
    delta_min: float
    theta: float
    beta: float
    rho: float
    patience: int

    delta: float
    multiple: float  # the λ of halving
    fruitless: int
    best_f: float
    gradient: Vector
    last_gradient: Vector  # the one that the last step followed
    trial: Vector


def begin(method: Subgradient) -> int:
    run = method.driver.run
    run.f = method.best_f = value_and_gradient(run.oracle, run.x, method.gradient)
    method.delta, method.multiple, method.fruitless = method.first_delta, 2.0, 0
    _certify(method, True, 0.0)
    return 0


def step(method: Subgradient) -> int:
    driver, gradient, followed = method.driver, method.gradient, method.last_gradient
    run = driver.run
    level = method.best_f - method.delta
    t = _step_length(method, level)
    if not (0.0 < t < np.inf and norm_inf(gradient) < np.inf):
        _certify(method, True, 0.0)
        driver.effort, driver.obstacle = STUCK, _NO_STEP
        return 0
    copy(gradient, followed)
    f = np.nan
    while not must_stop(run):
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
    criterion = driver.criterion
    is_slow = criterion.kind in (STEP, VALUE) and is_met(
        criterion, np.inf, length, change, norm_inf(run.x), f
    )
    _certify(method, is_best or is_slow or length == 0.0, 30.0 * length if is_slow else 0.0)
    return 1


@jitable
def _step_length(method: Subgradient, level: float) -> float:
    run, rule = method.driver.run, method.rule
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
    f = method.driver.run.f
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
    driver, cuts = method.driver, method.cuts
    run, gauge = driver.run, driver.gauge
    driver.effort = TIRED
    tame(run.oracle, run.x, method.gradient, 0.0)
    drop_held(run.oracle, run.x, method.gradient, driver.subgradient)
    if not (samples and 0.0 < norm_inf(driver.subgradient) < 1e150 and abs(run.f) < np.inf):
        return
    radius = max(radius, _NEARLY_ACTIVE * norm_inf(gauge.sizes), _NEARLY_ACTIVE * norm_inf(run.x))
    clear(cuts)
    put(cuts, 0, method.gradient)
    cuts.t = radius / norm(driver.subgradient)
    call(method.solve)
    while cuts.count < len(cuts.weights) and not is_certified(driver, True):
        copy(driver.subgradient, gauge.direction)
        length = norm(gauge.direction)
        if length <= 1e-12 * cuts.lengths[0] or not look(gauge, -radius / length, gauge.gradient):
            break
        if not dot(gauge.gradient, gauge.direction) < 0.5 * length * length:
            break
        subtract(gauge.probe, run.x, gauge.direction)
        gap = abs(run.f - gauge.probe_f + dot(gauge.gradient, gauge.direction))
        put(cuts, cuts.count, gauge.gradient)
        call(method.solve)
        driver.error = max(driver.error, gap)

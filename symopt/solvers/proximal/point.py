"""The proximal point method: x⁺ = argmin f(y) + λₖ‖y − x‖²."""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import lanes
from symopt.linalg.vectors import copy, norm_inf
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.core.run import (
    CONVERGED,
    RUNNING,
    UNBOUNDED,
    Run,
    finish,
    must_stop,
    reason,
    value_and_gradient,
)
from symopt.solvers.core.schedule import Schedule, term
from symopt.solvers.nonsmooth.driver import STUCK, Driver
from symopt.solvers.nonsmooth.gauge import drop_held, noise
from symopt.solvers.nonsmooth.runaway import ENDLESS
from symopt.solvers.proximal.penalty import Penalty, read_data

_BAD_WEIGHT = reason(
    "The weight is not a positive number at this iteration (optimality {measure:.2g}); give a "
    "weight that is positive for every k from 1."
)


class ProximalPoint(State):
    driver: Driver
    schedule: Schedule
    is_smooth: bool
    # The subproblem is solved by `solve`: the penalty's prox if that is all of f, else `inner`.
    is_direct: bool
    solve: Routine
    penalty: Penalty
    inner: Run
    centre: Vector
    weight: Vector
    gradient: Vector
    idle: int


def begin(method: ProximalPoint) -> int:
    run = method.driver.run
    method.idle = 0
    if method.is_direct:
        read_data(method.penalty)
    run.f = value_and_gradient(run.oracle, run.x, method.gradient)
    drop_held(run.oracle, run.x, method.gradient, method.driver.subgradient)
    return 0


def step(method: ProximalPoint) -> int:
    driver, centre, gradient = method.driver, method.centre, method.gradient
    run, subgradient = driver.run, driver.subgradient
    weight = method.weight[0] = term(method.schedule, run.nit + 1, run.x)
    if not 0.0 < weight < np.inf:
        driver.effort, driver.obstacle = STUCK, _BAD_WEIGHT
        return 0
    copy(run.x, centre)
    doubt = _take_prox(method) if method.is_direct else _solve_subproblem(method)
    if doubt < 0.0:
        return 0
    before, optimality = run.f, run.optimality
    run.step = weight
    run.f = value_and_gradient(run.oracle, run.x, gradient)
    drop_held(run.oracle, run.x, gradient, gradient)
    # The subproblem's optimality says that 2λ(x − x⁺) is a subgradient at x⁺.
    for i in lanes(len(centre)):
        slope = 2.0 * weight * (centre[i] - run.x[i])
        subgradient[i] = slope + np.copysign(doubt + EPSILON * weight * abs(run.x[i]), slope)
    if method.is_smooth or norm_inf(gradient) <= norm_inf(subgradient):
        copy(gradient, subgradient)
    is_idle = run.f >= before - noise(driver.gauge) and norm_inf(subgradient) >= optimality
    method.idle = method.idle + 1 if is_idle else 0
    if method.idle > 5:
        driver.effort = STUCK
    return 1


@jitable
def _take_prox(method: ProximalPoint) -> float:
    penalty = method.penalty
    copy(method.centre, penalty.target)
    penalty.t = 0.5 / method.weight[0]
    call(method.solve)
    copy(penalty.result, method.driver.run.x)
    return 0.0


@jitable
def _solve_subproblem(method: ProximalPoint) -> float:
    """Gives how far the subproblem may be from stationary, or -1 if x stays as it was."""
    run, inner = method.driver.run, method.inner
    outer_counts, counts = run.oracle, inner.oracle
    nfev, njev, nhev = outer_counts.nfev, outer_counts.njev, outer_counts.nhev
    copy(run.x, inner.x)
    inner.fresh, inner.max_evals = True, run.max_evals - nfev
    status = RUNNING
    while status == RUNNING and not must_stop(run):
        status = call(method.solve)
        outer_counts.nfev = nfev + counts.nfev
        outer_counts.njev, outer_counts.nhev = njev + counts.njev, nhev + counts.nhev
    if status == UNBOUNDED:
        copy(inner.x, run.x)
        run.f = value_and_gradient(run.oracle, run.x, method.gradient)
        run.optimality = norm_inf(method.gradient)
        finish(run, UNBOUNDED, ENDLESS, abs(run.f), 0.0)
    if status == UNBOUNDED or must_stop(run):
        return -1.0
    if status == CONVERGED:
        copy(inner.x, run.x)
        return inner.optimality
    takes_best = inner.keeps_best and inner.best_f < inner.f
    if (inner.best_f if takes_best else inner.f) <= run.f:
        copy(inner.best_x if takes_best else inner.x, run.x)
    return np.inf

"""The methods for a smooth formula whose Hessian is costly: `lbfgs`, and Newton's once it pays.

One rule decides. From the rate at which the gradient has lately fallen comes a forecast of the work
that `lbfgs` has before it, and Newton takes over when that exceeds the price of a few of its own
steps. Both are counted in iterations of `lbfgs`, and never timed.
"""

from dataclasses import replace

import numpy as np

from symopt.linalg.vectors import copy, fill, norm_inf
from symopt.runtime import DeferredRoutine, Routine, State, Vector, call, jitable
from symopt.solvers.auto.prices import LEAST_PRICE, NEWTON_STEPS, Prices
from symopt.solvers.core.fallback import Count, Stage, give_way
from symopt.solvers.core.point import Point, drop_held, evaluate_trial
from symopt.solvers.core.run import NO_LIMIT, RUNNING, STALLED, finish, must_stop
from symopt.solvers.curvature.hessian import MOST_DENSE
from symopt.solvers.curvature.products import HessianProducts
from symopt.solvers.descent.directions import lbfgs
from symopt.solvers.descent.directions.lbfgs import Lbfgs
from symopt.solvers.smooth.setup import SmoothSetup
from symopt.solvers.termination.noise import measure_noise, noise
from symopt.solvers.termination.runaway import LEVELS_OFF
from symopt.solvers.termination.scales import measure_sizes, round_trial
from symopt.solvers.termination.smooth_test import TOO_SLOW

_PRICE_OF_TRUNCATED_NEWTON = 4000  # it is seldom faster, and is tried for want of anything else
_LEAST_SPAN = 12  # iterations between reviews: over fewer, the gradient's size is erratic
# A forecast is believed only between these multiples of the work so far, which bounds the regret.
_LEAST_TO_COME, _MOST_TO_COME = 1.0, 4.0
_GOAL, _LEAST_GOAL = 1e-10, 1e-3  # for the gradient: of the steepest, and of the present one
_LONG_SEARCH = 6  # evaluations: a search that takes so many may be misled by round-off in f
# Variables within this share of their unit are tried at 0. It must shrink the gradient so much.
_NEAR_ZERO, _LEAP = 1e-2, 1e-3


def stages_for_costly_hessian(setup: SmoothSetup) -> list[Stage]:
    prices = Prices(setup)

    def newton() -> Routine:
        if (direction := prices.direction()) is None:
            return Routine(give_way, setup.run)
        reviewed = _reviewed(setup, direction.stage(setup, "strong-wolfe").method, Routine())
        reviewed.state.sees_valleys = setup.instance.model.smooth
        return reviewed

    def truncated_newton() -> Routine:
        from symopt.solvers.descent.directions.truncated import DIRECTION

        return DIRECTION.stage(setup, "strong-wolfe").method

    products = setup.products_for_tests()
    products.has_rival, products.offer = True, Count()
    products.pays_for_rival = prices.routine(products.offer, 1, NO_LIMIT)
    first = replace(lbfgs.DIRECTION, hessian=lambda _: products).stage(setup, "strong-wolfe").method
    memory = next(state for state in first.reachable() if isinstance(state, Lbfgs))
    memory.diagonal = products.scales = np.zeros(setup.size)
    forecast = Forecast(
        point=setup.point,
        method=first,
        lbfgs=memory,
        products=products,
        least_price=prices.least,
        pays_for_newton=prices.routine(products.offer, NEWTON_STEPS, _PRICE_OF_TRUNCATED_NEWTON),
    )
    watched = _reviewed(setup, Routine(follow, forecast), Routine(weigh, forecast))
    stages = [Stage("lbfgs", watched), Stage("newton", DeferredRoutine(newton))]
    if setup.size > MOST_DENSE:
        stages.append(Stage("newton-cg", DeferredRoutine(truncated_newton)))
    return stages


class Forecast(State):
    point: Point
    method: Routine
    lbfgs: Lbfgs
    products: HessianProducts  # of its tests
    least_price: int
    pays_for_newton: Routine
    work_at_start: int
    least: float  # of the gradient's sizes so far
    least_at_review: float
    work_at_review: int
    rate: float  # at which the logarithm of `least` fell up to the last review


@jitable
def _work(forecast: Forecast) -> int:
    oracle = forecast.point.run.oracle
    return oracle.njev + oracle.nhev - forecast.work_at_start


def follow(forecast: Forecast) -> int:
    run, products, is_fresh = forecast.point.run, forecast.products, forecast.point.run.fresh
    if is_fresh:
        forecast.lbfgs.is_diagonal = products.is_preconditioned = products.is_outpriced = False
        forecast.work_at_start += _work(forecast)
        forecast.work_at_review, forecast.rate = 0, np.inf
    call(forecast.method)
    if is_fresh:
        forecast.least = forecast.least_at_review = run.optimality
    forecast.least = min(forecast.least, run.optimality)
    return run.status


def weigh(forecast: Forecast) -> int:
    """Hand over if Newton is the cheaper way on. If it is not but the way is long, learn scales."""
    point, work, least = forecast.point, _work(forecast), forecast.least
    rate = np.log(forecast.least_at_review / least) / (work - forecast.work_at_review)
    # One slow span may be a mere bend in the way, so the better of the last two counts.
    to_fall = -np.log(min(_GOAL * point.steepest / least, _LEAST_GOAL))
    to_come = to_fall / max(rate, forecast.rate)
    to_come = min(_MOST_TO_COME * work, max(_LEAST_TO_COME * work, to_come))
    forecast.least_at_review, forecast.work_at_review, forecast.rate = least, work, rate
    forecast.products.offer.value = int(to_come)
    if to_come >= forecast.least_price and call(forecast.pays_for_newton) == 1:
        point.slow_start = point.run.nit
        return finish(point.run, STALLED, TOO_SLOW, point.run.optimality, 0.0)
    if to_come >= LEAST_PRICE and not forecast.lbfgs.is_diagonal:
        fill(forecast.lbfgs.diagonal, 1.0)
        forecast.lbfgs.is_diagonal = forecast.products.is_preconditioned = True
    return RUNNING


class Reviewed(State):
    point: Point
    method: Routine
    try_zeros: Routine
    learn_noise: Routine
    has_rival: bool
    sees_valleys: bool  # better than any method after it
    weigh: Routine
    began: int
    next_review: int
    work: Vector


def _reviewed(setup: SmoothSetup, method: Routine, weigh: Routine) -> Routine:
    state = Reviewed(point=setup.point, method=method, weigh=weigh, work=np.zeros(setup.size))
    state.has_rival, state.try_zeros = weigh.function is not None, Routine(try_zeros, state)
    state.learn_noise = Routine(learn_noise, state)
    return Routine(review, state)


def review(state: Reviewed) -> int:
    point, run = state.point, state.point.run
    if run.fresh:
        state.began, state.next_review = run.nit, run.nit + _LEAST_SPAN
    evaluations = run.oracle.nfev
    call(state.method)
    run.is_settled |= state.sees_valleys and run.status == STALLED and run.reason == LEVELS_OFF
    is_blind = run.oracle.nfev - evaluations >= _LONG_SEARCH and point.measured_noise == 0.0
    if is_blind and run.status == RUNNING and not point.has_lower_point:
        call(state.learn_noise)
    if run.status == RUNNING and run.nit >= state.next_review and not point.has_lower_point:
        state.next_review = run.nit + max(_LEAST_SPAN, (run.nit - state.began) // 4)
        if not must_stop(run) and call(state.try_zeros) == 0 and state.has_rival:
            call(state.weigh)
    return run.status


def learn_noise(state: Reviewed) -> int:
    """A run would waste many searches on round-off before it got stuck and measured it."""
    state.point.measured_noise = max(measure_noise(state.point, state.work), noise(state.point))
    return 0


def try_zeros(state: Reviewed) -> int:
    """Gives 1 with a better trial point. Round-off ends the chase of a degenerate minimum anywhere
    but at 0, where each variable would go on shrinking until it underflows."""
    point, run = state.point, state.point.run
    measure_sizes(point, 1.0, state.work)
    copy(run.x, point.trial_x)
    if round_trial(point, state.work, _NEAR_ZERO) and evaluate_trial(point):
        drop_held(run.oracle, point.trial_x, point.trial_gradient, state.work)
        is_flatter = norm_inf(state.work) <= _LEAP * run.optimality
        point.has_lower_point = is_flatter and point.trial_f < run.f
    return int(point.has_lower_point)

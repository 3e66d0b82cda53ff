"""What the tests of a smooth run's point share, and what they read off the Hessian there."""

from typing import Any

import numpy as np

from symopt.linalg.elementwise import choose, highest, indices, larger, smaller
from symopt.linalg.vectors import scatter
from symopt.runtime import Routine, State, Vector, jitable
from symopt.solvers.core.point import Point
from symopt.solvers.core.run import CONVERGED, RUNNING, STALLED, finish, reason
from symopt.solvers.curvature.hessian import Hessian
from symopt.solvers.termination.criteria import Criterion
from symopt.solvers.termination.lower_point import Search
from symopt.solvers.termination.noise import noise
from symopt.solvers.termination.ridge import Ridge
from symopt.solvers.termination.runaway import Runaway
from symopt.solvers.termination.scales import measure_sizes

# Why a point is tested. An IDLE method still moves, but neither f nor the gradient shows a gain.
SMALL_STEP, CRAWLING, IDLE, NO_PROGRESS, CRITERION_MET = range(5)

# Residuals of iterative solves: a distance needs few digits, and finding low curvature needs more.
STEP_ACCURACY, CURVATURE_ACCURACY = 1e-3, 1e-6
NOISIER = 2.0  # a measured noise within this factor of the assumed one is not worth another try
# Newton's step for a variable that tends to 0 leaves next to nothing of it if the point is regular,
# and at least a fixed share if it is not.
_REGULAR_REST, _SINGULAR_REST = 1e-9, 0.3
_OVERLOOKED = 0.01  # of a variable's own step, counted in case an iterative solve has missed it
_BESIDE_OTHERS = 1e-3  # a variable at 0 is as large as changes f by this share of what others do
TOO_SLOW = reason("Progress became slow with optimality {measure:.2g}; try another method.")


class SecondOrderTest(State):
    point: Point
    hessian: Hessian
    criterion: Criterion
    runaway: Runaway
    search: Search
    # Only a point that is no clean minimum reaches these, so most runs never compile them.
    judge_slow_point: Routine
    examine: Routine
    leave_valley: Routine
    find_lower_point: Routine
    try_gauss_newton: Routine
    tolerance: float
    escapes: bool
    is_analytic: bool  # so the derivatives at a point speak for all sides of it
    has_tails: bool  # some function in the formula may underflow or saturate
    has_kinks: bool
    has_ridge: bool  # and is proved convex without it, so a stationary point is the minimum
    is_scale_free: bool  # so x may grow for nothing, and any line near its ray looks like a tail
    may_level_off: bool  # along a line, as neither a polynomial nor a wave does
    has_floor: bool  # it may not, and is squares alone
    ridge: Ridge
    bound_distance: Routine

    occasion: int
    pace: float  # about the length of the next step
    next_look: float  # the pace below which another look is worth its cost
    looks_at_round_off: int
    decrement_when_idle: float

    newton: Vector
    is_definite: bool
    curves_up: bool
    decrement: float  # twice the fall of f that Newton's step promises
    distance: float  # the largest share of a variable by which Newton's step would move it
    gradient_share: float  # the largest ratio of a slope to its sensitivity


@jitable
def gives_way(test: SecondOrderTest) -> bool:
    """Leave the verdict to the next method, whose Hessian is factorised."""
    if test.hessian.is_outpriced:
        finish(test.point.run, STALLED, TOO_SLOW, test.point.run.optimality, 0.0)
    return test.hessian.is_outpriced


@jitable
def give_reason(test: SecondOrderTest, why: int, measure: float, limit: float) -> bool:
    """Keep the sentence for a success that the second-order tests have yet to confirm."""
    finish(test.point.run, RUNNING, why, measure, limit)
    return True


@jitable
def _distance_of(
    x: Any, newton: Any, own_step: Any, coupling: Any, past: Any, regular_rest: float
) -> Any:
    """A step as a share of its variable's size. That includes the coupling to other variables and,
    as the variable tends to 0, `past`: a small share of the size that it once had."""
    step = np.maximum(np.abs(newton), _OVERLOOKED * own_step)
    size = np.maximum(np.abs(x), coupling)
    target = np.abs(x + newton)
    tends_to_zero = (target <= regular_rest * size) | (target >= _SINGULAR_REST * np.abs(x))
    stays_small = np.minimum(step, own_step) <= 2.0 * size
    return step / (size + past * stays_small * (tends_to_zero + _REGULAR_REST) + 1e-308)


@jitable
def measure_distance(test: SecondOrderTest, vanishing: float) -> None:
    point, hessian = test.point, test.hessian
    x, newton, sensitivity = point.run.x, test.newton, hessian.sensitivity
    distance = gradient_share = own_fall = 0.0
    # An iterative solve has too few digits for a variable that is tiny beside the others. Once f
    # has nothing left to gain, such a one is measured against them.
    rest, beside = _REGULAR_REST if hessian.is_factorised else STEP_ACCURACY, 0.0
    if not hessian.is_factorised and test.decrement <= noise(point):
        for i in indices(len(x)):
            beside = highest(beside, _BESIDE_OTHERS * np.sqrt(hessian.weight[i]) * abs(x[i]))
    for i in indices(len(x)):
        slope, past = abs(point.projected[i]), vanishing * smaller(point.reach[i], 1.0)
        own_step = slope / hessian.weight[i]
        coupling = larger(beside / np.sqrt(hessian.weight[i]), sensitivity[i] / hessian.weight[i])
        share = _distance_of(x[i], newton[i], own_step, coupling, past, rest)
        distance = highest(distance, smaller(share, np.inf))
        own_fall = highest(own_fall, smaller(slope * slope / hessian.weight[i], np.inf))
        share = choose(slope != 0.0, slope / sensitivity[i], 0.0)
        gradient_share = highest(gradient_share, share)
    test.distance, test.gradient_share = distance, gradient_share
    test.decrement = max(test.decrement, _OVERLOOKED * own_fall)


@jitable
def measure_units(test: SecondOrderTest) -> None:
    x, units, terms = test.point.run.x, test.search.units, test.search.terms
    measure_sizes(test.point, 1.0, units)
    largest = 0.0
    for i in indices(len(x)):
        terms[i] = np.sqrt(test.hessian.diagonal[i])
        largest = highest(largest, terms[i] * abs(x[i]))
    for i in indices(len(x)):
        beside = choose(terms[i] > 0.0, _BESIDE_OTHERS * largest / terms[i], 0.0)
        units[i] = larger(smaller(beside, 1.0), units[i])
    scatter(test.search.direction, 0)


@jitable
def succeed(test: SecondOrderTest, verdict: int) -> int:
    test.point.run.verdict, test.point.run.status = verdict, CONVERGED
    return CONVERGED

"""The test of a point at which a smooth method has slowed down, got stuck or met its criterion.

The default test asks how far Newton's step says the stationary point is, relative to each variable.
That depends neither on the units of x and f nor on a constant in f. The verdict rests on the
second-order conditions (Nocedal and Wright, 2006, section 2.1), and on a search where they fail.
"""

from typing import Any

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import anywhere, choose, highest, indices, larger, smaller
from symopt.linalg.vectors import (
    add_scaled,
    copy,
    divide,
    dot,
    dot_magnitudes,
    norm_inf,
    scatter,
    subtract,
)
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.core.point import Point, along_step, probe, trial_is_usable
from symopt.solvers.core.run import (
    CONVERGED,
    LOCAL_MINIMUM,
    MAXIMUM,
    RUNNING,
    SADDLE,
    SADDLE_POINT,
    STALLED,
    STATIONARY_POINT,
    finish,
    must_stop,
    reason,
)
from symopt.solvers.curvature.hessian import (
    CURVES_DOWN,
    SOLVED,
    Hessian,
    bend,
    inverse_iteration,
    newton_step,
    refresh,
)
from symopt.solvers.termination.criteria import (
    DEFAULT,
    HAS_LOWER_POINT,
    MET_TOO_EARLY,
    NEARLY_STATIONARY,
    STEP,
    VALUE,
    Criterion,
)
from symopt.solvers.termination.lower_point import Search, cancellation_at
from symopt.solvers.termination.noise import ROUND_OFF, measure_noise, noise
from symopt.solvers.termination.ridge import Ridge
from symopt.solvers.termination.runaway import (
    LEVELS_OFF,
    Runaway,
    finish_far_away,
    finish_if_singular,
    has_run_away,
    is_drifting,
)
from symopt.solvers.termination.scales import NEARBY, measure_sizes

# Why a point is tested. An IDLE method still moves, but neither f nor the gradient shows a gain.
SMALL_STEP, CRAWLING, IDLE, NO_PROGRESS, CRITERION_MET = range(5)
# What a Gauss-Newton step can show: a LOWER trial point, or that the residuals have PINNED x.
NO_FINDING, LOWER, PINNED = range(3)

# Residuals of iterative solves: a distance needs few digits, and finding low curvature needs more.
_STEP_ACCURACY, _CURVATURE_ACCURACY = 1e-3, 1e-6
# A gradient within this share of |H||x| is what rounding x causes. Seen so often, it ends the run.
_ROUNDED_GRADIENT, _LOOKS_AT_ROUND_OFF = 4.0 * EPSILON, 3
# A method that can go no further is done if it is this near. Once more noise has been ruled out as
# the cause, the looser distance or gradient will do: ill conditioning costs some three digits.
_STUCK_DISTANCE, _LOOSE_DISTANCE, _LOOSE_GRADIENT = 1e-12, 1e-9, 1e3 * EPSILON
_WITHIN_REACH = 1e3  # three more digits cost about as much as a solve with Hessian products
_NOISIER = 2.0  # a measured noise within this factor of the assumed one is not worth another try
_STILL_GAINS = 0.99  # an idle method goes on while Newton's decrement falls to this share
_STEPS_TO_COME = 20.0  # what is left of a linear convergence at the rate 0.95, in last steps
_REST_OF_FALL = 10.0  # decrements: at a degenerate minimum f falls further than Newton predicts
_PAST = 8.0  # Newton steps: beyond the stationary point of a power, which lies several steps on
_SAME_CURVATURE = 0.25  # the relative error within which the slopes confirm the Hessian
# Newton's step for a variable that tends to 0 leaves next to nothing of it if the point is regular,
# and at least a fixed share if it is not.
_REGULAR_REST, _SINGULAR_REST = 1e-9, 0.3
_OVERLOOKED = 0.01  # of a variable's own step, counted in case an iterative solve has missed it
_SLIGHT_SHIFT = 1e-8  # a Hessian that needs no more than this is singular, and not indefinite
_LEAST_DECREMENT = 1e-200  # beside a smaller one, a Hessian may be singular by underflow alone
_KEPT_PROMISE = 0.1  # of the decrement: a full step that gains so much was not led by round-off
_BESIDE_OTHERS = 1e-3  # a variable at 0 is as large as changes f by this share of what others do
_UNDERFLOWING = 1e-280  # a slope so small is about to lose its digits, and shows no round-off

_VANISHES = reason("The gradient is zero, apart from variables that a bound holds.")
_IS_ZERO = reason("The gradient is zero.")
_CLOSE = reason(
    "The estimated relative distance to the stationary point, {measure:.2g}, is within {limit:.2g}."
)
_WITHIN_BOUND = reason(
    "By strong convexity, the relative distance to the minimum is at most {measure:.2g}, which is "
    "within {limit:.2g}."
)
_AT_ROUND_OFF = reason("The gradient, of size {measure:.2g}, is as small as round-off allows.")
TOO_SLOW = reason("Progress became slow with optimality {measure:.2g}; try another method.")
_STUCK = reason(
    "No step improves the objective although the optimality is {measure:.2g}; the formula may have "
    "a kink here or be badly scaled, so try another method or step rule."
)
_BEYOND_ROUND_OFF = reason(
    "Round-off stopped progress at optimality {measure:.2g} before the stopping criterion was met; "
    "raise tol or use the default criterion."
)
_NO_GRADIENT = reason(
    "The gradient is not finite here; state the edge of the domain as a bound, or start elsewhere."
)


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
    has_floor: bool  # f is squares alone, and tends to no limit along a line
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


def check_optimality(test: SecondOrderTest) -> int:
    """Finish the run, find a lower point, or let the method go on. Gives the status."""
    point, hessian = test.point, test.hessian
    run = point.run
    if test.has_ridge and test.criterion.kind == DEFAULT and _ridge_decides(test):
        return run.status
    refresh(hessian)
    hessian.shift = 0.0
    test.is_definite = call(hessian.make_definite) == 1
    if not np.isfinite(run.optimality):
        test.decrement = 0.0
        return call(test.leave_valley)
    hessian.accuracy = _STEP_ACCURACY
    test.is_definite &= newton_step(hessian, point.projected, test.newton) != CURVES_DOWN
    test.decrement = abs(dot(point.projected, test.newton))
    if run.halt or _gives_way(test):
        return run.status
    if test.occasion <= CRAWLING:
        _measure_distance(test, np.sqrt(test.tolerance))
        if test.distance <= test.tolerance:
            _give_reason(test, _CLOSE, test.distance, test.tolerance)
            is_proved = test.has_ridge and test.is_definite
            return _succeed(test, LOCAL_MINIMUM) if is_proved else _classify(test)
        is_singular = not test.is_definite and hessian.shift <= _SLIGHT_SHIFT
        # At a degenerate minimum, steps can go on gaining less than the rounding of x would lose.
        is_spent = is_singular and test.occasion == CRAWLING and not test.has_tails
        rounding = EPSILON**2 * dot_magnitudes(hessian.sensitivity, run.x)
        is_spent &= _LEAST_DECREMENT < test.decrement <= rounding
        if test.gradient_share > _ROUNDED_GRADIENT and not is_spent:
            test.looks_at_round_off = 0
            test.next_look = test.pace * min(0.5, max(1e-3, test.tolerance / test.distance))
            return call(test.leave_valley) if test.occasion == CRAWLING and is_singular else RUNNING
    elif test.occasion != CRITERION_MET and run.optimality == 0.0:
        _give_reason(test, _VANISHES if norm_inf(point.gradient) != 0.0 else _IS_ZERO, 0.0, 0.0)
        return _classify(test)
    return _classify(test) if call(test.judge_slow_point) == 1 else run.status


@jitable
def _ridge_decides(test: SecondOrderTest) -> bool:
    call(test.bound_distance)
    distance = test.ridge.distance
    if distance <= test.tolerance:
        _give_reason(test, _WITHIN_BOUND, distance, test.tolerance)
        return _succeed(test, LOCAL_MINIMUM) == CONVERGED
    return test.occasion == SMALL_STEP and distance <= _WITHIN_REACH * test.tolerance


@jitable
def _gives_way(test: SecondOrderTest) -> bool:
    """Leave the verdict to the next method, whose Hessian is factorised."""
    if test.hessian.is_outpriced:
        finish(test.point.run, STALLED, TOO_SLOW, test.point.run.optimality, 0.0)
    return test.hessian.is_outpriced


@jitable
def _give_reason(test: SecondOrderTest, why: int, measure: float, limit: float) -> bool:
    """Keep the sentence for a success that the second-order tests have yet to confirm."""
    finish(test.point.run, RUNNING, why, measure, limit)
    return True


def judge_slow_point(test: SecondOrderTest) -> int:
    """Gives 1 if the point is stationary by the user's criterion, or as far as round-off allows."""
    point, run = test.point, test.point.run
    if test.occasion == CRITERION_MET:
        return int(_bears_out_criterion(test))
    if not (_has_settled(test) if test.occasion <= CRAWLING else _is_at_round_off(test)):
        return 0
    # In a narrow valley, the gradient can look like round-off far above the lowest point.
    least_fall = max(_KEPT_PROMISE * test.decrement, noise(point))
    if test.is_definite and test.decrement > least_fall and probe(point, test.newton, 1.0):
        point.has_lower_point = point.trial_f < run.f - least_fall and trial_is_usable(point)
    return int(not point.has_lower_point and _give_reason(test, _AT_ROUND_OFF, run.optimality, 0.0))


@jitable
def _has_settled(test: SecondOrderTest) -> bool:
    """The gradient is at round-off, but in a narrow valley a step or two more can gain digits."""
    test.looks_at_round_off += 1
    test.next_look = np.inf
    if test.looks_at_round_off >= _LOOKS_AT_ROUND_OFF or not test.is_definite:
        return True
    if test.point.measured_noise == 0.0:
        test.point.measured_noise = measure_noise(test.point, test.search.direction)
    return False


@jitable
def _bears_out_criterion(test: SecondOrderTest) -> bool:
    point, criterion = test.point, test.criterion
    run = point.run
    if criterion.kind in (STEP, VALUE):
        _measure_distance(test, NEARLY_STATIONARY)
        to_come = norm_inf(test.newton) if criterion.kind == STEP else test.decrement
        converging = (
            run.optimality <= NEARLY_STATIONARY * point.steepest
            or test.distance <= NEARLY_STATIONARY
            or to_come <= _STEPS_TO_COME * criterion.measure
            or test.decrement <= noise(point)
        )
        if not converging:
            _stall(test, MET_TOO_EARLY)
            return False
    return _give_reason(test, criterion.reason, criterion.measure, criterion.limit)


@jitable
def _is_at_round_off(test: SecondOrderTest) -> bool:
    point, run = test.point, test.point.run
    _measure_distance(test, NEARLY_STATIONARY)
    stationary = test.distance <= _STUCK_DISTANCE or test.gradient_share <= ROUND_OFF
    if not stationary:
        measured = measure_noise(point, test.search.direction)
        if measured > _NOISIER * noise(point):
            # The method may get further once it knows which changes of f mean nothing.
            point.measured_noise = measured
            return False
        stationary = (
            test.distance <= max(_LOOSE_DISTANCE, test.tolerance)
            or test.gradient_share <= _LOOSE_GRADIENT
        )
        earlier = test.decrement_when_idle
        test.decrement_when_idle = test.decrement
        if not stationary and test.occasion == IDLE and test.decrement < _STILL_GAINS * earlier:
            return False
        stationary |= test.decrement <= max(measured, ROUND_OFF * abs(run.f))
    if must_stop(run):
        return False
    if stationary and test.criterion.kind == DEFAULT:
        return True
    _stall(test, _BEYOND_ROUND_OFF if stationary else _STUCK)
    return False


@jitable
def _stall(test: SecondOrderTest, why: int) -> None:
    point = test.point
    if call(test.runaway.explain_stall) == RUNNING:
        why = point.obstacle if point.obstacle != 0 and why != _BEYOND_ROUND_OFF else why
        finish(point.run, STALLED, why, point.run.optimality, point.run.step)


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
def _measure_distance(test: SecondOrderTest, vanishing: float) -> None:
    point, hessian = test.point, test.hessian
    x, newton, sensitivity = point.run.x, test.newton, hessian.sensitivity
    distance = gradient_share = own_fall = 0.0
    # An iterative solve has too few digits for a variable that is tiny beside the others. Once f
    # has nothing left to gain, such a one is measured against them.
    rest, beside = _REGULAR_REST if hessian.is_factorised else _STEP_ACCURACY, 0.0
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
def _measure_units(test: SecondOrderTest) -> None:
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
def _classify(test: SecondOrderTest) -> int:
    point, hessian, search = test.point, test.hessian, test.search
    if norm_inf(point.free) == 0.0:
        return _succeed(test, STATIONARY_POINT if test.has_kinks else LOCAL_MINIMUM)
    _measure_units(test)
    divide(point.free, search.units, search.work)
    hessian.accuracy = _CURVATURE_ACCURACY
    hessian.is_hurried = _is_on_floor(test)
    outcome = inverse_iteration(hessian, search.work, search.direction, 1)
    hessian.is_hurried = False
    if _gives_way(test):
        return STALLED
    test.curves_up = test.is_definite and outcome != CURVES_DOWN and _curvature_persists(test)
    if (test.curves_up and test.is_analytic) or call(test.examine) == CONVERGED:
        is_strict = test.curves_up and outcome == SOLVED
        return _succeed(test, LOCAL_MINIMUM if is_strict else STATIONARY_POINT)
    return point.run.status


@jitable
def _is_on_floor(test: SecondOrderTest) -> bool:
    """Whether f is as good as 0 and cannot be less, so that no search could find a lower point."""
    is_spent = test.point.run.f <= _REST_OF_FALL * test.decrement
    return test.has_floor and is_spent and not has_run_away(test.runaway)


def examine(test: SecondOrderTest) -> int:
    """Look round a point whose Hessian proves nothing. Gives CONVERGED if all is well."""
    point, search, run = test.point, test.search, test.point.run
    if not test.curves_up and finish_if_singular(test.runaway) != RUNNING:
        return run.status
    if _is_on_floor(test) and not is_drifting(test.runaway):
        return CONVERGED
    if _search(test) and not test.escapes:
        is_curved = search.curves_down or norm_inf(test.hessian.diagonal) > 0.0
        run.verdict = SADDLE_POINT if is_curved else STATIONARY_POINT
        run.verdict = MAXIMUM if call(test.hessian.is_concave) == 1 else run.verdict
        finish(run, SADDLE, HAS_LOWER_POINT, run.optimality, 0.0)
    if point.has_lower_point or run.status != RUNNING or must_stop(run) or _gives_way(test):
        return run.status
    if not (test.is_definite or search.is_pinned) and is_drifting(test.runaway):
        return finish_far_away(test.runaway)
    if search.level_lines > 0 and search.refuses_tails and _has_underflowed(test):
        return finish(run, STALLED, LEVELS_OFF, run.optimality, point.x_size)
    return CONVERGED


def leave_valley(test: SecondOrderTest) -> int:
    """Seek a lower point where the method cannot: the gradient or the Hessian gives it no way."""
    run, test.curves_up = test.point.run, False
    _measure_units(test)
    _search(test)
    if not (np.isfinite(run.optimality) or test.point.has_lower_point or must_stop(run)):
        finish(run, STALLED, _NO_GRADIENT, 0.0, 0.0)
    return run.status


@jitable
def _search(test: SecondOrderTest) -> bool:
    """Gives whether there is a lower point that no model of f has foreseen."""
    point, search, finding = test.point, test.search, NO_FINDING
    search.proven_share, search.expected_fall = 1.0, _REST_OF_FALL * test.decrement
    if not test.curves_up and np.isfinite(point.run.optimality):
        # The terms of a sum of squares are far smaller than its Hessian makes them look.
        feared = cancellation_at(search, point.run.x)
        if feared > noise(point):
            search.proven_share = min(_NOISIER * measure_noise(point, search.work) / feared, 1.0)
        finding = call(test.try_gauss_newton) if search.refuses_tails else NO_FINDING
        if finding == LOWER and point.run.f - point.trial_f <= search.expected_fall:
            finding = NO_FINDING
    search.is_pinned = finding == PINNED
    point.has_lower_point = finding == LOWER or call(test.find_lower_point) == 1
    return point.has_lower_point and finding != LOWER


@jitable
def _has_underflowed(test: SecondOrderTest) -> bool:
    """An analytic slope that is 0 all round x is 0 everywhere. If it is not, it has underflowed."""
    point, step, here = test.point, test.search.direction, test.search.work
    x, there = point.run.x, point.trial_gradient
    if not (test.is_analytic and test.has_tails):
        return False
    scatter(step, 0)
    for i in indices(len(x)):
        inward = choose(x[i] >= point.run.oracle.upper[i], -NEARBY, NEARBY)
        step[i] = inward * abs(step[i]) * test.search.units[i]
    if not probe(point, step, 1.0):
        return False
    copy(there, here)
    add_scaled(1.0, test.runaway.start, step)
    subtract(step, x, step)
    has_vanished = norm_inf(here) < _UNDERFLOWING
    for i in indices(len(x) if probe(point, step, 1.0) else 0):
        has_vanished |= anywhere((here[i] == 0.0) & (abs(there[i]) > 0.0))
    return has_vanished


@jitable
def _succeed(test: SecondOrderTest, verdict: int) -> int:
    test.point.run.verdict, test.point.run.status = verdict, CONVERGED
    return CONVERGED


@jitable
def _curvature_persists(test: SecondOrderTest) -> bool:
    """Whether the least curvature holds well past the stationary point, as for x³ it does not."""
    point, search = test.point, test.search
    direction, step = search.direction, search.work
    divide(direction, search.units, step)
    unit = 1.0 / norm_inf(step)
    slope = dot(point.projected, direction)
    past = _PAST * abs(slope) / bend(test.hessian, direction)
    downhill = -1.0 if slope > 0.0 else 1.0
    # Any range will do: a near wall spoils the long ones, and round-off the short ones.
    for length in (1e-6, -1e-6, 1e-4, 1e-9, 1e-12):
        t = np.copysign(max(abs(length) * unit, past), length * downhill)
        if not probe(point, direction, t):
            continue
        subtract(point.trial_x, point.run.x, step)
        expected = bend(test.hessian, step)
        found = along_step(point, point.trial_gradient) - along_step(point, point.gradient)
        if abs(found - expected) < _SAME_CURVATURE * expected:
            return True
    return False

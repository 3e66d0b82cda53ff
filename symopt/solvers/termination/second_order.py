"""The test of a point at which a smooth method has slowed down, got stuck or met its criterion.

The default test asks how far Newton's step says the stationary point is, relative to each variable.
That depends neither on the units of x and f nor on a constant in f. `verdict` then classifies it.
"""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.vectors import dot, dot_magnitudes, norm_inf
from symopt.runtime import call, jitable
from symopt.solvers.core.point import probe, trial_is_usable
from symopt.solvers.core.run import (
    CONVERGED,
    LOCAL_MINIMUM,
    RUNNING,
    STALLED,
    finish,
    must_stop,
    reason,
)
from symopt.solvers.curvature.hessian import CURVES_DOWN, newton_step, refresh
from symopt.solvers.termination.criteria import (
    DEFAULT,
    MET_TOO_EARLY,
    NEARLY_STATIONARY,
    STEP,
    VALUE,
)
from symopt.solvers.termination.noise import ROUND_OFF, measure_noise, noise
from symopt.solvers.termination.smooth_test import (
    CRAWLING,
    CRITERION_MET,
    IDLE,
    NOISIER,
    SMALL_STEP,
    STEP_ACCURACY,
    SecondOrderTest,
    give_reason,
    gives_way,
    measure_distance,
    succeed,
)
from symopt.solvers.termination.verdict import classify

# A gradient within this share of |H||x| is what rounding x causes. Seen so often, it ends the run.
_ROUNDED_GRADIENT, _LOOKS_AT_ROUND_OFF = 4.0 * EPSILON, 3
# A method that can go no further is done if it is this near. Once more noise has been ruled out as
# the cause, the looser distance or gradient will do: ill conditioning costs some three digits.
_STUCK_DISTANCE, _LOOSE_DISTANCE, _LOOSE_GRADIENT = 1e-12, 1e-9, 1e3 * EPSILON
_WITHIN_REACH = 1e3  # three more digits cost about as much as a solve with Hessian products
_STILL_GAINS = 0.99  # an idle method goes on while Newton's decrement falls to this share
_STEPS_TO_COME = 20.0  # what is left of a linear convergence at the rate 0.95, in last steps
_SLIGHT_SHIFT = 1e-8  # a Hessian that needs no more than this is singular, and not indefinite
_LEAST_DECREMENT = 1e-200  # beside a smaller one, a Hessian may be singular by underflow alone
_KEPT_PROMISE = 0.1  # of the decrement: a full step that gains so much was not led by round-off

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
_STUCK = reason(
    "No step improves the objective although the optimality is {measure:.2g}; the formula may have "
    "a kink here or be badly scaled, so try another method or step rule."
)
_BEYOND_ROUND_OFF = reason(
    "Round-off stopped progress at optimality {measure:.2g} before the stopping criterion was met; "
    "raise tol or use the default criterion."
)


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
    hessian.accuracy = STEP_ACCURACY
    test.is_definite &= newton_step(hessian, point.projected, test.newton) != CURVES_DOWN
    test.decrement = abs(dot(point.projected, test.newton))
    if run.halt or gives_way(test):
        return run.status
    if test.occasion <= CRAWLING:
        measure_distance(test, np.sqrt(test.tolerance))
        if test.distance <= test.tolerance:
            give_reason(test, _CLOSE, test.distance, test.tolerance)
            is_proved = test.has_ridge and test.is_definite
            return succeed(test, LOCAL_MINIMUM) if is_proved else classify(test)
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
        give_reason(test, _VANISHES if norm_inf(point.gradient) != 0.0 else _IS_ZERO, 0.0, 0.0)
        return classify(test)
    return classify(test) if call(test.judge_slow_point) == 1 else run.status


@jitable
def _ridge_decides(test: SecondOrderTest) -> bool:
    call(test.bound_distance)
    distance = test.ridge.distance
    if distance <= test.tolerance:
        give_reason(test, _WITHIN_BOUND, distance, test.tolerance)
        return succeed(test, LOCAL_MINIMUM) == CONVERGED
    return test.occasion == SMALL_STEP and distance <= _WITHIN_REACH * test.tolerance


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
    return int(not point.has_lower_point and give_reason(test, _AT_ROUND_OFF, run.optimality, 0.0))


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
        measure_distance(test, NEARLY_STATIONARY)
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
    return give_reason(test, criterion.reason, criterion.measure, criterion.limit)


@jitable
def _is_at_round_off(test: SecondOrderTest) -> bool:
    point, run = test.point, test.point.run
    measure_distance(test, NEARLY_STATIONARY)
    stationary = test.distance <= _STUCK_DISTANCE or test.gradient_share <= ROUND_OFF
    if not stationary:
        measured = measure_noise(point, test.search.direction)
        if measured > NOISIER * noise(point):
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

"""The test of a point of a method for kinks, by the certificate that the method gives.

A certificate is a vector p and an error e, where p is a convex combination of the gradients of
nearly active pieces, with the bounds' normals. For convex f it proves f(y) ≥ f(x) + p·(y − x) − e:
p is an e-subgradient, as in the stopping test of bundle methods (Kiwiel, 1985).

Beside a steep kink, a p that is small against the slopes nearby may still be the whole of a gentle
slope along it. Such a certificate leaves doubt, which a search in a metric of its own resolves.
"""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.vectors import copy, distance, dot, dot_magnitudes, fill, norm_inf
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.core.point import Point, evaluate_trial, probe
from symopt.solvers.core.run import (
    CONVERGED,
    RUNNING,
    SADDLE,
    SADDLE_POINT,
    STALLED,
    STATIONARY_POINT,
    UNBOUNDED,
    Run,
    finish,
    must_stop,
    reason,
)
from symopt.solvers.termination.criteria import (
    DEFAULT,
    HAS_LOWER_POINT,
    MET_TOO_EARLY,
    NEARLY_STATIONARY,
    STEP,
    VALUE,
    Criterion,
    is_met,
)
from symopt.solvers.termination.lower_point import Search
from symopt.solvers.termination.noise import CANCELLATION
from symopt.solvers.termination.runaway import INTO_POLE, POLE, Runaway
from symopt.solvers.termination.scales import (
    LEAST_SIZE,
    LocalScales,
    distance_moved,
    measure_sizes,
    round_trial,
    slope_share,
)
from symopt.solvers.termination.tail import TailSearch, was_idle

# A method that is SLOWING is allowed the looser tolerances; one that is STUCK ends either way.
GAINING, SLOWING, STUCK = range(3)

# Against the local scales: what doubles usually reach, and three digits less for ill conditioning.
SLOPE_TOLERANCE, _LOOSE_SLOPE_TOLERANCE = 1e-9, 1e-6
ERROR_TOLERANCE, _LOOSE_ERROR_TOLERANCE = 1e-12, 1e-9
_POLISHED_TOLERANCE = 1e-5  # polishing has settled, so its certificate need only rule out a wall
# The share of the mean slope that each variable is allowed, since round-off spreads between them.
_POOLING, _LOOSE_POOLING = 1e-6, 1e-3
# An error is measured against f only up to this multiple of the tolerance, and where f is 0 against
# this share of its terms, which leaves the default tolerance a few round-offs of them.
_SHARE_OF_VALUE, _SHARE_OF_GRAIN = 10.0, 2e-3
# There is no doubt if all that the certificate leaves room for is this share of f, or some
# dozens of round-offs of its terms. A problem too large for the search gets so many times more.
_SURE_OF_VALUE, _SURE_OF_TERMS, _UNSEARCHED = 1e-8, 2e-14, 1e3
_BESIDE_CONSTANT = 1e-4  # of f: what its other terms are taken to be
# Scales hold until x has moved by this share: roughly to steer a method, closely for a verdict.
_ROUGHLY, _CLOSELY = 1e-2, 1e-4
_NEAR_END = 1e-4  # an error within this share of f's variation calls for fresh scales
_NEARBY_STEPS = 1e2  # a method that circles a minimum stays within so many of its steps
_SHARP = 10.0  # slopes so much steeper close by than further out belong to no plain kink
_MOST_RESTARTS = 4  # a method that leaves its best point so often will do so again
# Shares of its size within which a variable is put at 0: if f does not rise, or within the error.
_ROUND_FREELY, _ROUND_AT_COST = 1e-4, 1e-8

_IS_ZERO = reason("Zero is a subgradient at this point.")
_SMALL = reason(
    "A subgradient at this point has size {measure:.2g}, which is {limit:.2g} of the slopes nearby."
)
_NEARLY_ACTIVE = reason(
    "The pieces that are active to within {limit:.2g} in f give a subgradient of size "
    "{measure:.2g}."
)
NO_CERTIFICATE = reason(
    "Progress has ended at optimality {measure:.2g} with no certificate of a minimum; the formula "
    "may jump, be undefined nearby or be badly scaled, so try another start or method."
)


class CertificateTest(State):
    run: Run
    point: Point  # whose gradient is the certificate's
    subgradient: Vector
    error: float
    progress: int
    obstacle: int  # the reason to give for being STUCK

    scales: LocalScales
    measure_slopes: Routine
    runaway: Runaway
    search: Search
    find_lower_point: Routine
    seeks_tails: bool
    tails: TailSearch
    find_tail: Routine
    can_polish: bool
    polish: Routine  # moves x as low as it can; gives 1 if that is clearly lower
    certify_polished: Routine  # leaves a certificate from what that has seen

    criterion: Criterion
    slope_tolerance: float
    error_tolerance: float
    coarseness: float  # the share of its variation that f is known to lose to round-off
    has_constant: bool  # so the size of f says little
    escapes: bool
    is_convex: bool  # at least around x, so that there is no lower point to look for
    aggregates: bool  # the certificate mixes pieces, and x only comes near its kinks
    is_patient: bool  # goes on where a criterion is met too early

    is_sharp: bool  # the slopes grow towards x, as at a cusp or a pole
    restarts: int
    next_measurement: int
    previous_f: float


@jitable
def _measure(test: CertificateTest, allowed_distance: float) -> None:
    scales = test.scales
    if distance_moved(scales) > allowed_distance:
        measure_sizes(test.point, LEAST_SIZE, scales.sizes)
        call(test.measure_slopes)
        copy(test.run.x, scales.measured_at)
        scales.variation = dot(scales.slopes, scales.sizes)
        if must_stop(test.run) or not scales.variation < np.inf:
            fill(scales.slopes, 0.0)
            scales.variation = 0.0
        test.is_sharp = scales.grain > _SHARP * scales.variation
        scales.grain = min(scales.grain, scales.variation)
        test.point.measured_noise = CANCELLATION * scales.grain


@jitable
def _negligible_change(test: CertificateTest, tolerance: float) -> float:
    """A change of f that is small beside its variation nearby and, if possible, beside f."""
    f, scales = abs(test.run.f), test.scales
    change = tolerance * max(_SHARE_OF_VALUE * f, _SHARE_OF_GRAIN * scales.grain)
    least = max(8.0 * EPSILON * f, test.coarseness * scales.variation)
    return max(min(change, tolerance * scales.variation), least)


@jitable
def target_error(test: CertificateTest) -> float:
    """The error that a method should try to reach."""
    return _negligible_change(test, test.error_tolerance)


@jitable
def acceptable_error(test: CertificateTest) -> float:
    return _negligible_change(test, max(test.error_tolerance, _LOOSE_ERROR_TOLERANCE))


@jitable
def _share(test: CertificateTest, loosely: bool) -> float:
    pooling = 1.0 if test.aggregates else _LOOSE_POOLING if loosely else _POOLING
    return slope_share(test.scales, test.subgradient, pooling)


@jitable
def is_certified(test: CertificateTest, loosely: bool) -> bool:
    """By the scales as last measured."""
    if not test.error <= (acceptable_error(test) if loosely else target_error(test)):
        return False
    tolerance = max(test.slope_tolerance, _LOOSE_SLOPE_TOLERANCE if loosely else 0.0)
    if not _share(test, loosely) <= tolerance:
        return False
    return (loosely and test.can_polish) or _is_sure(test, _UNSEARCHED if loosely else 1.0)


@jitable
def _room_for_fall(test: CertificateTest) -> float:
    """How far the certificate lets a convex f fall, within the sizes of the variables."""
    return test.error + dot_magnitudes(test.subgradient, test.scales.sizes)


@jitable
def sure_change(test: CertificateTest) -> float:
    """A change of f that matters on no scale, however gentle."""
    f, scales = abs(test.run.f), test.scales
    # Each of these alone can be huge: beside a constant, far from the origin, after a poor start.
    size = min(f, scales.variation)
    if test.can_polish:
        own = _BESIDE_CONSTANT * f if test.has_constant else f
        size = min(size, own, abs(test.point.start_f - test.run.f))
    rounding = _SURE_OF_TERMS * (f + scales.grain)
    return _laxness(test) * (_SURE_OF_VALUE * size + rounding) + test.coarseness * scales.variation


@jitable
def _laxness(test: CertificateTest) -> float:
    return max(test.slope_tolerance / SLOPE_TOLERANCE, 1.0)


@jitable
def _is_sure(test: CertificateTest, margin: float) -> bool:
    # Rounding x leaves a slope even where no kink is near, and so there is next to no grain.
    rounding = _laxness(test) * _SURE_OF_TERMS * test.scales.variation
    allowed = margin * sure_change(test)
    return test.error <= allowed and _room_for_fall(test) <= allowed + margin * rounding


@jitable
def judge(test: CertificateTest) -> None:
    run, criterion = test.run, test.criterion
    if run.optimality < np.inf:
        test.point.steepest = max(test.point.steepest, run.optimality)
    is_near_end = 0.0 < test.error <= _NEAR_END * test.scales.variation
    if run.nit >= test.next_measurement or is_near_end:
        test.next_measurement = max(2 * run.nit, 8)
        _measure(test, _ROUGHLY)
    loosely = test.progress != GAINING
    certified = is_certified(test, loosely)
    if certified or test.progress == STUCK:
        _measure(test, _CLOSELY)
        certified = is_certified(test, loosely)
    if criterion.kind == DEFAULT:
        # The methods that need no structure of f are the last to try before a run ends as stalled.
        is_last = test.progress == STUCK and test.aggregates and test.is_patient
        if test.can_polish and (not _is_sure(test, 1.0) if certified else is_last):
            certified = _polish(test, certified)
        if certified:
            _conclude(test)
    elif _meets_criterion(test, certified):
        if certified or _bears_out_criterion(test):
            _conclude(test)
        elif not test.is_patient:
            finish(run, STALLED, MET_TOO_EARLY, run.optimality, 0.0)
    waits = test.point.has_lower_point or must_stop(run) or test.progress != STUCK
    if run.status == RUNNING and not waits and call(test.runaway.explain_stall) == RUNNING:
        finish(run, STALLED, test.obstacle, run.optimality, 0.0)


@jitable
def _polish(test: CertificateTest, certified: bool) -> bool:
    """Gives whether the point that this leaves is certified. The method cannot go on from it."""
    has_moved = call(test.polish) == 1
    if must_stop(test.run) or (certified and not has_moved):
        return not must_stop(test.run)
    _measure(test, _CLOSELY)
    call(test.certify_polished)
    test.run.optimality = norm_inf(test.subgradient)
    test.progress = STUCK
    share = slope_share(test.scales, test.subgradient, 1.0)
    return test.error <= acceptable_error(test) and share <= _POLISHED_TOLERANCE


@jitable
def _meets_criterion(test: CertificateTest, certified: bool) -> bool:
    run = test.run
    step, change = test.point.step_size, run.f - test.previous_f
    if (certified and run.optimality == 0.0) or test.progress == STUCK:
        step = change = 0.0
    elif step == 0.0 and not certified:
        step = change = np.inf
    # A piece that is far from active must not pass for a small gradient.
    slope = max(run.optimality, test.error / max(norm_inf(test.scales.sizes), 1.0))
    return is_met(test.criterion, slope, step, change, norm_inf(run.x), run.f)


@jitable
def _bears_out_criterion(test: CertificateTest) -> bool:
    run, scales = test.run, test.scales
    if test.criterion.kind != STEP and test.criterion.kind != VALUE:
        return True
    if not run.optimality < np.inf:
        return False
    if test.aggregates:
        _measure(test, _CLOSELY)
        step = test.point.step_size if test.point.step_size < np.inf else 0.0
        reach = _NEARBY_STEPS * step * test.point.steepest
        near = NEARLY_STATIONARY * scales.variation if test.is_patient else reach
        return _share(test, True) <= NEARLY_STATIONARY and test.error <= near * len(run.x)
    if run.optimality <= NEARLY_STATIONARY * test.point.steepest:
        return True
    probe(test.point, test.subgradient, -_NEARBY_STEPS * test.point.step_size / run.optimality)
    return test.point.trial_f > run.f


@jitable
def _conclude(test: CertificateTest) -> None:
    """The point is stationary: finish, unless a better one is known or can be found."""
    run, scales, criterion = test.run, test.scales, test.criterion
    if _has_seen_better(test):
        return
    if test.is_sharp and call(test.runaway.find_singularity) == POLE:
        finish(run, UNBOUNDED, INTO_POLE, 0.0, 0.0)
        return
    measure_sizes(test.point, 1.0, test.search.units)
    test.search.expected_fall = 2.0 * _room_for_fall(test)
    if not test.is_convex and call(test.find_lower_point) == 1:
        test.point.has_lower_point = test.escapes
        if not test.escapes:
            run.verdict = SADDLE_POINT
            finish(run, SADDLE, HAS_LOWER_POINT, run.optimality, 0.0)
        return
    if test.seeks_tails and was_idle(test.tails):
        call(test.find_tail)
    if run.status != RUNNING or must_stop(run):
        return
    if test.aggregates and test.is_patient and not _try_rounding(test, _ROUND_FREELY, 0.0):
        _try_rounding(test, _ROUND_AT_COST, min(target_error(test) + test.error, sure_change(test)))
    run.verdict = STATIONARY_POINT
    if criterion.kind != DEFAULT:
        finish(run, CONVERGED, criterion.reason, criterion.measure, criterion.limit)
    elif test.error > 0.0:
        finish(run, CONVERGED, _NEARLY_ACTIVE, run.optimality, test.error)
    else:
        share = slope_share(scales, test.subgradient, 1.0)
        finish(run, CONVERGED, _SMALL if run.optimality > 0.0 else _IS_ZERO, run.optimality, share)


@jitable
def _has_seen_better(test: CertificateTest) -> bool:
    """Where f may rise, a method can settle in a worse valley than one that it has passed."""
    run = test.run
    if not (run.keeps_best and run.best_f < run.f):
        return False
    is_near = distance(run.x, run.best_x) <= _NEARBY_STEPS * test.point.step_size
    if is_near and test.aggregates and not test.is_patient:
        copy(run.best_x, run.x)
        run.f = run.best_f
    if run.best_f >= run.f - acceptable_error(test) - test.error:
        return False
    test.point.has_lower_point = test.restarts < _MOST_RESTARTS
    if test.point.has_lower_point:
        copy(run.best_x, test.point.trial_x)
    else:
        finish(run, STALLED, NO_CERTIFICATE, run.best_optimality, 0.0)
    return True


@jitable
def _try_rounding(test: CertificateTest, nearness: float, allowed_rise: float) -> bool:
    """Put the variables that are this near to 0 or to a bound exactly there, if f permits."""
    run, point = test.run, test.point
    copy(run.x, point.trial_x)
    if not round_trial(point, test.scales.sizes, nearness):
        return True
    evaluate_trial(point)
    is_allowed = -np.inf < point.trial_f <= run.f + allowed_rise
    if is_allowed:
        copy(point.trial_x, run.x)
        run.f = point.trial_f
    return is_allowed

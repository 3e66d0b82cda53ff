"""The test of a point of a method for kinks, by the certificate that the method gives.

A certificate is a vector p and an error e, where p is a convex combination of the gradients of
nearly active pieces, with the bounds' normals. For convex f it proves f(y) ≥ f(x) + p·(y − x) − e:
p is an e-subgradient, as in the stopping test of bundle methods (Kiwiel, 1985).
"""

import numpy as np

from symopt.linalg.elementwise import choose, clipped, indices, smaller
from symopt.linalg.vectors import copy, distance, dot, fill, norm_inf
from symopt.runtime import Routine, State, Vector, call, jitable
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
from symopt.solvers.termination.lower_point_nonsmooth import NonsmoothSearch
from symopt.solvers.termination.runaway import MINUS_INFINITY
from symopt.solvers.termination.scales import (
    LocalScales,
    distance_moved,
    evaluate_probe,
    is_within_bend,
    measure_sizes,
    negligible_change,
    probe_along,
    slope_share,
)

# A method that is SLOWING is allowed the looser tolerances; one that is STUCK ends either way.
GAINING, SLOWING, STUCK = range(3)

# Against the local scales: what doubles usually reach, and three digits less for ill conditioning.
SLOPE_TOLERANCE, _LOOSE_SLOPE_TOLERANCE = 1e-9, 1e-6
ERROR_TOLERANCE, _LOOSE_ERROR_TOLERANCE = 1e-12, 1e-9
# The share of the mean slope that each variable is allowed, since round-off spreads between them.
_POOLING, _LOOSE_POOLING = 1e-6, 1e-3
# Slope tolerances along a kink. A mixture of pieces is only as good as the root of its error.
_ALONG_KINK, _ALONG_MIXED_KINK = 10.0, 1e4
# The slope across a kink leaks into that along it: by this share of the tolerance, or by round-off.
_LEAK, _LEAST_LEAK = 1e-6, 1e-14
# Scales hold until x has moved by this share: roughly to steer a method, closely for a verdict.
_ROUGHLY, _CLOSELY = 1e-2, 1e-4
_NEAR_END = 1e-4  # an error within this share of f's variation calls for fresh scales
_NEARBY_STEPS = 1e2  # a method that circles a minimum stays within so many of its steps
_MOST_RESTARTS = 4  # a method that leaves its best point so often will do so again
# Shares of its size within which a variable is tried at 0: if f does not rise, if it rises within
# the error, and in a run that is stuck, for a pole.
_ROUND_FREELY, _ROUND_AT_COST, _ROUND_TO_POLE = 1e-4, 1e-8, 1e-7
_AT_BOUND = 1e-2  # of those shares: the size of a variable at 0 is itself only such a share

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
    subgradient: Vector
    error: float
    progress: int
    obstacle: int  # the reason to give for being STUCK

    scales: LocalScales
    measure_slopes: Routine
    search: NonsmoothSearch
    find_lower_point: Routine

    criterion: Criterion
    slope_tolerance: float
    error_tolerance: float
    escapes: bool
    is_convex: bool  # at least around x, so that there is no lower point to look for
    aggregates: bool  # the certificate mixes pieces, and x only comes near its kinks
    is_patient: bool  # goes on where a criterion is met too early

    restarts: int
    has_lower_point: bool
    next_measurement: int
    steepest: float
    previous_f: float
    step_size: float


@jitable
def _measure(test: CertificateTest, allowed_distance: float) -> None:
    scales = test.scales
    if distance_moved(scales) > allowed_distance:
        measure_sizes(scales)
        call(test.measure_slopes)
        copy(scales.run.x, scales.measured_at)
        scales.variation = dot(scales.slopes, scales.sizes)
        if must_stop(test.run) or not scales.variation < np.inf:
            fill(scales.slopes, 0.0)
            scales.variation = 0.0
        scales.grain = smaller(scales.grain, scales.variation)


@jitable
def target_error(test: CertificateTest) -> float:
    """The error that a method should try to reach."""
    return negligible_change(test.scales, test.error_tolerance)


@jitable
def acceptable_error(test: CertificateTest) -> float:
    return negligible_change(test.scales, max(test.error_tolerance, _LOOSE_ERROR_TOLERANCE))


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
    along = tolerance * (_ALONG_MIXED_KINK if test.aggregates else _ALONG_KINK)
    leak = max(_LEAK * tolerance, _LEAST_LEAK)
    return is_within_bend(test.scales, test.subgradient, along, leak)


@jitable
def judge(test: CertificateTest) -> None:
    run, criterion = test.run, test.criterion
    if run.optimality < np.inf:
        test.steepest = max(test.steepest, run.optimality)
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
        if certified:
            _conclude(test)
    elif _meets_criterion(test, certified):
        if certified or _bears_out_criterion(test):
            _conclude(test)
        elif not test.is_patient:
            finish(run, STALLED, MET_TOO_EARLY, run.optimality, 0.0)
    waits = test.has_lower_point or must_stop(run)
    if run.status == RUNNING and test.progress == STUCK and not waits:
        _try_rounding(test, _ROUND_TO_POLE, -np.inf)
        if run.status == RUNNING:
            finish(run, STALLED, test.obstacle, run.optimality, 0.0)


@jitable
def _meets_criterion(test: CertificateTest, certified: bool) -> bool:
    run = test.run
    step, change = test.step_size, run.f - test.previous_f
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
        step = test.step_size if test.step_size < np.inf else 0.0
        reach = _NEARBY_STEPS * step * test.steepest
        near = NEARLY_STATIONARY * scales.variation if test.is_patient else reach
        return _share(test, True) <= NEARLY_STATIONARY and test.error <= near * len(run.x)
    if run.optimality <= NEARLY_STATIONARY * test.steepest:
        return True
    copy(test.subgradient, scales.direction)
    probe_along(scales, -_NEARBY_STEPS * test.step_size / run.optimality, scales.gradient)
    return scales.probe_f > run.f


@jitable
def _conclude(test: CertificateTest) -> None:
    """The point is stationary: finish, unless a better one is known or can be found."""
    run, scales, criterion = test.run, test.scales, test.criterion
    if _has_seen_better(test):
        return
    test.search.error = test.error
    if not test.is_convex and call(test.find_lower_point) == 1:
        test.has_lower_point = test.escapes
        if not test.escapes:
            run.verdict = SADDLE_POINT
            finish(run, SADDLE, HAS_LOWER_POINT, run.optimality, 0.0)
        return
    if must_stop(run):
        return
    if test.aggregates and test.is_patient and not _try_rounding(test, _ROUND_FREELY, 0.0):
        _try_rounding(test, _ROUND_AT_COST, target_error(test) + test.error)
    if run.status != RUNNING:
        return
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
    is_near = distance(run.x, run.best_x) <= _NEARBY_STEPS * test.step_size
    if is_near and test.aggregates and not test.is_patient:
        copy(run.best_x, run.x)
        run.f = run.best_f
    if run.best_f >= run.f - acceptable_error(test) - test.error:
        return False
    test.has_lower_point = test.restarts < _MOST_RESTARTS
    if test.has_lower_point:
        copy(run.best_x, test.scales.probe)
    else:
        finish(run, STALLED, NO_CERTIFICATE, run.best_optimality, 0.0)
    return True


@jitable
def _try_rounding(test: CertificateTest, nearness: float, allowed_rise: float) -> bool:
    """Put the variables that are this near to 0 or to a bound exactly there, if f permits."""
    run, scales = test.run, test.scales
    x, probe, lower, upper = run.x, scales.probe, run.oracle.lower, run.oracle.upper
    for i in indices(len(x)):
        margin = nearness * scales.sizes[i]
        rounded = choose(abs(x[i]) <= margin, clipped(0.0, lower[i], upper[i]), x[i])
        rounded = choose(x[i] - lower[i] <= _AT_BOUND * margin, lower[i], rounded)
        probe[i] = choose(upper[i] - x[i] <= _AT_BOUND * margin, upper[i], rounded)
    if distance(probe, x) == 0.0:
        return True
    evaluate_probe(scales, scales.gradient)
    if scales.probe_f == -np.inf:
        finish(run, UNBOUNDED, MINUS_INFINITY, 0.0, 0.0)
    elif scales.probe_f <= run.f + allowed_rise:
        copy(probe, x)
        run.f = scales.probe_f
        return True
    return False

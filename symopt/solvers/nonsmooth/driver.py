"""The iteration of every method for kinks: make a step, then judge the certificate it gives.

A certificate is a vector p and an error e, where p is a convex combination of the gradients of
nearly active pieces, with the bounds' normals. For convex f it proves f(y) ≥ f(x) + p·(y − x) − e.
"""

import numpy as np

from symopt.linalg.elementwise import choose, clipped, greatest, lanes
from symopt.linalg.vectors import copy, dot, fill, norm_inf, raise_to_magnitude
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.core.run import (
    CONVERGED,
    RUNNING,
    SADDLE,
    SADDLE_POINT,
    STALLED,
    STATIONARY_POINT,
    UNBOUNDED,
    UNDEFINED,
    UNDEFINED_START,
    Run,
    finish,
    must_stop,
    reason,
)
from symopt.solvers.nonsmooth.gauge import (
    Gauge,
    distance_moved,
    evaluate_probe,
    is_within_bend,
    look,
    measure_sizes,
    negligible_change,
    slope_share,
)
from symopt.solvers.nonsmooth.runaway import BOTTOMLESS, Runaway, begin_watch, watch_runaway
from symopt.solvers.nonsmooth.way_down import WayDown
from symopt.solvers.stopping import DEFAULT, MET_TOO_EARLY, STEP, VALUE, Criterion, is_met

# A method that is TIRED is allowed the looser tolerances; one that is STUCK ends either way.
TRYING, TIRED, STUCK = range(3)

SLOPE_TOLERANCE, LOOSE_SLOPE_TOLERANCE = 1e-9, 1e-6
ERROR_TOLERANCE, LOOSE_ERROR_TOLERANCE = 1e-12, 1e-9

_IS_ZERO = reason("Zero is a subgradient at this point.")
_SMALL = reason(
    "A subgradient at this point has size {measure:.2g}, which is {limit:.2g} of the slopes nearby."
)
_NEARLY_ACTIVE = reason(
    "The pieces that are active to within {limit:.2g} in f give a subgradient of size "
    "{measure:.2g}."
)
_HAS_WAY_DOWN = reason(
    "There are better points beside this stationary one (optimality {measure:.2g}); leave the "
    "option escape on, or start elsewhere."
)
NO_CERTIFICATE = reason(
    "Progress has ended at optimality {measure:.2g} with no certificate of a minimum; the formula "
    "may jump, be undefined nearby or be badly scaled, so try another start or method."
)


class Driver(State):
    run: Run
    # Both leave x, f and the three fields below. `step` gives 1 if it has made an iteration.
    begin: Routine
    step: Routine
    subgradient: Vector
    error: float
    effort: int
    obstacle: int  # the reason to give for being STUCK

    gauge: Gauge
    measure_slopes: Routine
    runaway: Runaway
    way_down: WayDown
    find_way_down: Routine

    criterion: Criterion
    slope_tolerance: float = SLOPE_TOLERANCE
    error_tolerance: float = ERROR_TOLERANCE
    escapes: bool
    is_convex: bool  # at least around x, so that there is no way down to look for
    aggregates: bool  # the certificate mixes pieces, and x only comes near its kinks
    is_patient: bool  # goes on where a criterion is met too early

    restarts: int
    has_way_down: bool
    escaped: bool  # the last step was not the method's own, as when it left a stationary point
    next_measurement: int
    steepest: float
    previous: Vector
    previous_f: float
    step_size: float


def drive(driver: Driver) -> int:
    run = driver.run
    driver.effort, driver.obstacle, driver.error = TRYING, NO_CERTIFICATE, 0.0
    driver.escaped = driver.has_way_down and not run.fresh
    if run.fresh:
        if run.nit == 0:
            fill(driver.gauge.reach, 0.0)
        driver.restarts = 0
        driver.steepest = 0.0
        _begin(driver)
    elif driver.has_way_down:
        run.step = distance(driver.gauge.probe, run.x)
        copy(driver.gauge.probe, run.x)
        run.nit += 1
        driver.restarts += 1
        _begin(driver)
    else:
        copy(run.x, driver.previous)
        driver.previous_f = run.f
        made = call(driver.step)
        run.nit += made
        if made == 0 and driver.effort != STUCK:
            return run.status
        driver.step_size = distance(run.x, driver.previous)
        raise_to_magnitude(driver.gauge.reach, run.x)
        if run.status == RUNNING:
            driver.escaped = watch_runaway(driver.runaway) == UNBOUNDED
    run.optimality = norm_inf(driver.subgradient)
    if run.status == RUNNING and not run.halt:
        _judge(driver)
    return run.status


@jitable
def distance(a: Vector, b: Vector) -> float:
    largest = 0.0
    for i in lanes(len(a)):
        largest = max(largest, greatest(abs(a[i] - b[i])))
    return largest


@jitable
def _begin(driver: Driver) -> None:
    run, gauge = driver.run, driver.gauge
    driver.has_way_down = False
    driver.step_size = driver.previous_f = np.inf
    driver.next_measurement = 0
    raise_to_magnitude(gauge.reach, run.x)
    measure_sizes(gauge)
    fill(gauge.measured_at, np.inf)
    gauge.variation = gauge.grain = 0.0
    call(driver.begin)
    if not abs(run.f) < np.inf:
        finish(run, UNDEFINED, UNDEFINED_START, run.f, 0.0)
    begin_watch(driver.runaway)


@jitable
def _measure(driver: Driver, allowed_distance: float) -> None:
    gauge = driver.gauge
    if distance_moved(gauge) > allowed_distance:
        measure_sizes(gauge)
        call(driver.measure_slopes)
        copy(gauge.run.x, gauge.measured_at)
        gauge.variation = dot(gauge.slopes, gauge.sizes)
        if must_stop(driver.run) or not gauge.variation < np.inf:
            fill(gauge.slopes, 0.0)
            gauge.variation = 0.0
        gauge.grain = min(gauge.grain, gauge.variation) if gauge.grain < np.inf else gauge.variation


@jitable
def aim(driver: Driver) -> float:
    """The error that a method should try to reach."""
    return negligible_change(driver.gauge, driver.error_tolerance)


@jitable
def acceptable_error(driver: Driver) -> float:
    return negligible_change(driver.gauge, max(driver.error_tolerance, LOOSE_ERROR_TOLERANCE))


@jitable
def _share(driver: Driver, loosely: bool) -> float:
    pooling = 1.0 if driver.aggregates else 1e-3 if loosely else 1e-6
    return slope_share(driver.gauge, driver.subgradient, pooling)


@jitable
def is_certified(driver: Driver, loosely: bool) -> bool:
    """By the gauge as last measured."""
    if not driver.error <= (acceptable_error(driver) if loosely else aim(driver)):
        return False
    tolerance = max(driver.slope_tolerance, LOOSE_SLOPE_TOLERANCE if loosely else 0.0)
    if not _share(driver, loosely) <= tolerance:
        return False
    # A mixture of pieces is only as good as the square root of its error.
    along = tolerance * (1e4 if driver.aggregates else 10.0)
    return is_within_bend(driver.gauge, driver.subgradient, along, max(1e-6 * tolerance, 1e-14))


@jitable
def _judge(driver: Driver) -> None:
    run, criterion = driver.run, driver.criterion
    if run.optimality < np.inf:
        driver.steepest = max(driver.steepest, run.optimality)
    if run.nit >= driver.next_measurement or 0.0 < driver.error <= 1e-4 * driver.gauge.variation:
        driver.next_measurement = max(2 * run.nit, 8)
        _measure(driver, 1e-2)
    loosely = driver.effort != TRYING
    certified = is_certified(driver, loosely)
    if certified or driver.effort == STUCK:
        _measure(driver, 1e-4)
        certified = is_certified(driver, loosely)
    if criterion.kind == DEFAULT:
        if certified:
            _conclude(driver)
    elif _meets_criterion(driver, certified):
        if certified or _bears_out_criterion(driver):
            _conclude(driver)
        elif not driver.is_patient:
            finish(run, STALLED, MET_TOO_EARLY, run.optimality, 0.0)
    waits = driver.has_way_down or must_stop(run)
    if run.status == RUNNING and driver.effort == STUCK and not waits:
        _try_rounding(driver, 1e-7, -np.inf)
        if run.status == RUNNING:
            finish(run, STALLED, driver.obstacle, run.optimality, 0.0)


@jitable
def _meets_criterion(driver: Driver, certified: bool) -> bool:
    run = driver.run
    step, change = driver.step_size, run.f - driver.previous_f
    if (certified and run.optimality == 0.0) or driver.effort == STUCK:
        step = change = 0.0
    elif step == 0.0 and not certified:
        step = change = np.inf
    # A piece that is far from active must not pass for a small gradient.
    slope = max(run.optimality, driver.error / max(norm_inf(driver.gauge.sizes), 1.0))
    return is_met(driver.criterion, slope, step, change, norm_inf(run.x), run.f)


@jitable
def _bears_out_criterion(driver: Driver) -> bool:
    """Short steps and small changes also occur far from any stationary point."""
    run, gauge = driver.run, driver.gauge
    if driver.criterion.kind != STEP and driver.criterion.kind != VALUE:
        return True
    if not run.optimality < np.inf:
        return False
    if driver.aggregates:
        _measure(driver, 1e-4)
        step = driver.step_size if driver.step_size < np.inf else 0.0
        near = 1e-3 * gauge.variation if driver.is_patient else 1e2 * step * driver.steepest
        return _share(driver, True) <= 1e-3 and driver.error <= near * len(run.x)
    if run.optimality <= 1e-3 * driver.steepest:
        return True
    copy(driver.subgradient, gauge.direction)
    look(gauge, -100.0 * driver.step_size / run.optimality, gauge.gradient)
    return gauge.probe_f > run.f


@jitable
def _conclude(driver: Driver) -> None:
    """The point is stationary: finish, unless a better one is known or can be found."""
    run, gauge, criterion = driver.run, driver.gauge, driver.criterion
    if _has_seen_better(driver):
        return
    driver.way_down.error = driver.error
    if not driver.is_convex and call(driver.find_way_down) == 1:
        driver.has_way_down = driver.escapes
        if not driver.escapes:
            run.verdict = SADDLE_POINT
            finish(run, SADDLE, _HAS_WAY_DOWN, run.optimality, 0.0)
        return
    if must_stop(run):
        return
    if driver.aggregates and driver.is_patient and not _try_rounding(driver, 1e-4, 0.0):
        _try_rounding(driver, 1e-8, aim(driver) + driver.error)
    if run.status != RUNNING:
        return
    run.verdict = STATIONARY_POINT
    if criterion.kind != DEFAULT:
        finish(run, CONVERGED, criterion.reason, criterion.measure, criterion.limit)
    elif driver.error > 0.0:
        finish(run, CONVERGED, _NEARLY_ACTIVE, run.optimality, driver.error)
    else:
        share = slope_share(gauge, driver.subgradient, 1.0)
        finish(run, CONVERGED, _SMALL if run.optimality > 0.0 else _IS_ZERO, run.optimality, share)


@jitable
def _has_seen_better(driver: Driver) -> bool:
    """Where f may rise, a method can settle in a worse valley than one that it has passed."""
    run = driver.run
    if not (run.keeps_best and run.best_f < run.f):
        return False
    is_near = distance(run.x, run.best_x) <= 1e2 * driver.step_size
    if is_near and driver.aggregates and not driver.is_patient:
        copy(run.best_x, run.x)
        run.f = run.best_f
    if run.best_f >= run.f - acceptable_error(driver) - driver.error:
        return False
    driver.has_way_down = driver.restarts < 4
    if driver.has_way_down:
        copy(run.best_x, driver.gauge.probe)
    else:
        finish(run, STALLED, NO_CERTIFICATE, run.best_optimality, 0.0)
    return True


@jitable
def _try_rounding(driver: Driver, nearness: float, allowed_rise: float) -> bool:
    """Put the variables that are this near to 0 or to a bound exactly there, if f permits."""
    run, gauge = driver.run, driver.gauge
    x, probe, lower, upper = run.x, gauge.probe, run.oracle.lower, run.oracle.upper
    for i in lanes(len(x)):
        margin = nearness * gauge.sizes[i]
        rounded = choose(abs(x[i]) <= margin, clipped(0.0, lower[i], upper[i]), x[i])
        rounded = choose(x[i] - lower[i] <= 1e-2 * margin, lower[i], rounded)
        probe[i] = choose(upper[i] - x[i] <= 1e-2 * margin, upper[i], rounded)
    if distance(probe, x) == 0.0:
        return True
    evaluate_probe(gauge, gauge.gradient)
    if gauge.probe_f == -np.inf:
        finish(run, UNBOUNDED, BOTTOMLESS, 0.0, 0.0)
    elif gauge.probe_f <= run.f + allowed_rise:
        copy(probe, x)
        run.f = gauge.probe_f
        return True
    return False

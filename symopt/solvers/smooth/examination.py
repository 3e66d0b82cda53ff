"""The judgement of a point at which a method has slowed down, got stuck or met its criterion.

The default test asks how far Newton's step says the stationary point is, relative to each variable.
That depends neither on the units of x and f nor on a constant in f.
"""

from typing import Any

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.vectors import divide, dot, keep_where, multiply, norm_inf, scatter, subtract
from symopt.runtime import Routine, State, Vector, call, jitable, with_numpy_form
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
    newton_step,
    refresh,
    soften,
)
from symopt.solvers.smooth.divergence import (
    LEVELS_OFF,
    Divergence,
    finish_far_away,
    finish_if_singular,
    has_faded,
    has_run_away,
    is_drifting,
)
from symopt.solvers.smooth.point import (
    Point,
    along_step,
    evaluate_trial,
    noise,
    place,
)
from symopt.solvers.smooth.probes import Probes, has_cancelled, measure_scale
from symopt.solvers.stopping import DEFAULT, MET_TOO_EARLY, STEP, VALUE, Criterion

# Why a point is examined. An IDLE method still moves, but neither f nor the gradient shows a gain.
SMALL_STEP, IDLE, NO_PROGRESS, CRITERION_MET = range(4)

_VANISHES = reason("The gradient is zero, apart from variables that a bound holds.")
_IS_ZERO = reason("The gradient is zero.")
_CLOSE = reason(
    "The estimated relative distance to the stationary point, {measure:.2g}, is within {limit:.2g}."
)
_ROUND_OFF = reason("The gradient, of size {measure:.2g}, is as small as round-off allows.")
_HAS_WAY_DOWN = reason(
    "This point is stationary (optimality {measure:.2g}) but there are better ones beside it; "
    "leave the option escape on, or start elsewhere."
)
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


class Examination(State):
    point: Point
    hessian: Hessian
    criterion: Criterion
    divergence: Divergence
    probes: Probes
    find_way_down: Routine
    tolerance: float
    escapes: bool
    is_analytic: bool  # so f cannot truly be level along a half-line only
    has_kinks: bool

    occasion: int
    pace: float  # about the length of the next step
    next_look: float  # the pace below which another look is worth its cost
    looks_at_round_off: int
    decrement_when_idle: float
    has_way_down: bool  # the trial point is lower, and is to be the next iterate

    newton: Vector
    decrement: float  # twice the fall of f that Newton's step promises
    distance: float  # the largest share of a variable by which Newton's step would move it
    gradient_share: float  # the largest ratio of a slope to its sensitivity


def examine(examination: Examination) -> int:
    """Finish the run, find a way down, or let the method go on. Gives the status."""
    point, hessian = examination.point, examination.hessian
    run = point.run
    refresh(hessian)
    hessian.shift = 0.0
    definite = call(hessian.make_definite) == 1
    if not np.isfinite(run.optimality):
        return _leave_singular_start(examination)
    hessian.accuracy = 1e-3
    definite &= newton_step(hessian, point.projected, examination.newton) != CURVES_DOWN
    examination.decrement = abs(dot(point.projected, examination.newton))
    if run.halt:
        return RUNNING
    if examination.occasion == SMALL_STEP:
        stationary = _passes_default_test(examination, definite)
    elif examination.occasion == CRITERION_MET:
        stationary = _bears_out_criterion(examination)
    else:
        stationary = _is_at_round_off(examination)
    return _classify(examination, definite) if stationary else run.status


@jitable
def _give_reason(examination: Examination, why: int, measure: float, limit: float) -> bool:
    """Keep the sentence for a success that the second-order tests have yet to confirm."""
    finish(examination.point.run, RUNNING, why, measure, limit)
    return True


@jitable
def _passes_default_test(examination: Examination, definite: bool) -> bool:
    tolerance, optimality = examination.tolerance, examination.point.run.optimality
    _measure_distance(examination, np.sqrt(tolerance))
    if examination.distance <= tolerance:
        return _give_reason(examination, _CLOSE, examination.distance, tolerance)
    if examination.gradient_share <= 4.0 * EPSILON:
        # In a narrow valley a step or two more can still gain digits.
        examination.looks_at_round_off += 1
        examination.next_look = np.inf
        if examination.looks_at_round_off >= 3 or not definite:
            return _give_reason(examination, _ROUND_OFF, optimality, 0.0)
        if examination.point.measured_noise == 0.0:
            examination.point.measured_noise = _measure_noise(examination)
    else:
        examination.looks_at_round_off = 0
        examination.next_look = examination.pace * min(
            0.5, max(1e-3, tolerance / examination.distance)
        )
    return False


@jitable
def _bears_out_criterion(examination: Examination) -> bool:
    """Short steps and small changes also occur far from any stationary point."""
    point, criterion = examination.point, examination.criterion
    run = point.run
    if criterion.kind in (STEP, VALUE):
        _measure_distance(examination, 1e-3)
        to_come = norm_inf(examination.newton) if criterion.kind == STEP else examination.decrement
        converging = (
            run.optimality <= 1e-3 * point.steepest
            or examination.distance <= 1e-3
            or to_come <= 20.0 * criterion.measure
            or examination.decrement <= noise(point)
        )
        if not converging:
            _stall(examination, MET_TOO_EARLY)
            return False
    return _give_reason(examination, criterion.reason, criterion.measure, criterion.limit)


@jitable
def _is_at_round_off(examination: Examination) -> bool:
    point = examination.point
    run = point.run
    if run.optimality == 0.0:
        held = norm_inf(point.gradient) != 0.0
        return _give_reason(examination, _VANISHES if held else _IS_ZERO, 0.0, 0.0)
    _measure_distance(examination, 1e-3)
    stationary = examination.distance <= 1e-12 or examination.gradient_share <= 16.0 * EPSILON
    if not stationary:
        measured = _measure_noise(examination)
        if measured > 2.0 * noise(point):
            # The method may get further once it knows which changes of f mean nothing.
            point.measured_noise = measured
            return False
        stationary = (
            examination.distance <= max(1e-9, examination.tolerance)
            or examination.gradient_share <= 1e3 * EPSILON
        )
        earlier = examination.decrement_when_idle
        examination.decrement_when_idle = examination.decrement
        if (
            not stationary
            and examination.occasion == IDLE
            and examination.decrement < 0.99 * earlier
        ):
            return False
        stationary |= examination.decrement <= max(measured, 16.0 * EPSILON * abs(run.f))
    if must_stop(run):
        return False
    if stationary and examination.criterion.kind == DEFAULT:
        return _give_reason(examination, _ROUND_OFF, run.optimality, 0.0)
    _stall(examination, _BEYOND_ROUND_OFF if stationary else _STUCK)
    return False


@jitable
def _stall(examination: Examination, why: int) -> None:
    point = examination.point
    if has_run_away(point) or has_faded(point) or is_drifting(examination.divergence):
        finish_far_away(examination.divergence)
    elif not finish_if_singular(point):
        why = point.obstacle if point.obstacle != 0 and why != _BEYOND_ROUND_OFF else why
        finish(point.run, STALLED, why, point.run.optimality, point.run.step)


@jitable
def _distance_of(x: Any, newton: Any, slope: Any, weight: Any, sensitivity: Any, past: Any) -> Any:
    """A step as a share of its variable's size. That includes the coupling to other variables and,
    as the variable tends to 0, `past`: a small share of the size that it once had."""
    # The second term guards against an iterative solve that has overlooked this variable.
    step = np.maximum(np.abs(newton), 0.01 * slope / weight)
    size = np.maximum(np.abs(x), sensitivity / weight)
    # Newton's step leads to 0 if the point is regular, and a fixed share of the way if it is not.
    target = np.abs(x + newton)
    tends_to_zero = (target <= 1e-9 * size) | (target >= 0.3 * np.abs(x))
    return step / (size + past * (step <= 2.0 * size) * (tends_to_zero + 1e-9) + 1e-308)


def _measure_distance_at_once(examination: Examination, vanishing: float) -> None:
    point, hessian = examination.point, examination.hessian
    slope, past = np.abs(point.projected), vanishing * np.minimum(point.reach, 1.0)
    distance = _distance_of(
        point.run.x, examination.newton, slope, hessian.weight, hessian.sensitivity, past
    ).max()
    examination.distance = distance if distance < np.inf else np.inf
    examination.gradient_share = (slope / hessian.sensitivity).max(initial=0.0, where=slope != 0.0)


@with_numpy_form(_measure_distance_at_once)
def _measure_distance(examination: Examination, vanishing: float) -> None:
    point, hessian = examination.point, examination.hessian
    x, newton, sensitivity = point.run.x, examination.newton, hessian.sensitivity
    distance = gradient_share = 0.0
    for i in range(len(x)):
        slope, past = abs(point.projected[i]), vanishing * min(point.reach[i], 1.0)
        share = _distance_of(x[i], newton[i], slope, hessian.weight[i], sensitivity[i], past)
        distance = max(distance, share) if share < np.inf else np.inf
        if slope != 0.0:
            gradient_share = max(gradient_share, slope / sensitivity[i])
    examination.distance = distance
    examination.gradient_share = gradient_share


@jitable
def _measure_noise(examination: Examination) -> float:
    """How far f strays from what its gradient says, over steps too short for anything else."""
    point, direction = examination.point, examination.probes.direction
    largest = 0.0
    for seed in range(4):
        scatter(direction, seed)
        multiply(direction, point.run.x, direction)
        keep_where(direction, point.free)
        # A jump in f shows on one side only.
        lesser = np.inf
        for t in (1e-12, -1e-12):
            place(point, direction, t * 4.0**seed)
            if not must_stop(point.run) and evaluate_trial(point):
                slopes = along_step(point, point.gradient) + along_step(point, point.trial_gradient)
                lesser = min(lesser, abs(point.trial_f - point.run.f - 0.5 * slopes))
        if lesser < np.inf:
            largest = max(largest, lesser)
    return 4.0 * largest


@jitable
def _classify(examination: Examination, definite: bool) -> int:
    point, hessian, probes = examination.point, examination.hessian, examination.probes
    run = point.run
    measure_scale(probes)
    scatter(probes.direction, 0)
    divide(point.free, probes.scale, probes.work)
    hessian.accuracy = 1e-6
    outcome = soften(hessian, probes.work, probes.direction, 1)
    if norm_inf(point.free) == 0.0:
        return _succeed(examination, STATIONARY_POINT if examination.has_kinks else LOCAL_MINIMUM)
    curves_up = definite and outcome != CURVES_DOWN and _curvature_persists(examination)
    verdict = LOCAL_MINIMUM if outcome == SOLVED else STATIONARY_POINT
    # Where pieces meet, the derivatives of one say nothing of the other side.
    if curves_up and examination.is_analytic:
        return _succeed(examination, verdict)
    if not curves_up and finish_if_singular(point):
        return run.status
    probes.expected_fall = 10.0 * examination.decrement
    if call(examination.find_way_down) == 1:
        if examination.escapes:
            examination.has_way_down = True
            return RUNNING
        if call(hessian.is_concave) == 1:
            run.verdict = MAXIMUM
        else:
            run.verdict = SADDLE_POINT if norm_inf(hessian.diagonal) > 0.0 else STATIONARY_POINT
        return finish(run, SADDLE, _HAS_WAY_DOWN, run.optimality, 0.0)
    if must_stop(run):
        return RUNNING
    if curves_up:
        return _succeed(examination, verdict)
    if (probes.endless_line and has_run_away(point)) or (
        not definite and is_drifting(examination.divergence)
    ):
        return finish_far_away(examination.divergence)
    on_plateau = probes.one_sided and examination.is_analytic and not has_cancelled(probes)
    on_plateau &= not run.f == point.start_f == 0.0
    if on_plateau and examination.criterion.kind == DEFAULT:
        return finish(run, STALLED, LEVELS_OFF, run.optimality, point.x_size)
    return _succeed(examination, STATIONARY_POINT)


@jitable
def _succeed(examination: Examination, verdict: int) -> int:
    run = examination.point.run
    run.verdict = verdict
    run.status = CONVERGED
    return CONVERGED


@jitable
def _curvature_persists(examination: Examination) -> bool:
    """Whether the least curvature holds well past the stationary point, as for x³ it does not."""
    point, probes = examination.point, examination.probes
    direction, step = probes.direction, probes.work
    divide(direction, probes.scale, step)
    unit = 1.0 / norm_inf(step)
    slope = dot(point.projected, direction)
    past = 8.0 * abs(slope) / bend(examination.hessian, direction)
    downhill = -1.0 if slope > 0.0 else 1.0
    for length in (1e-6, -1e-6, 1e-4, 1e-9, 1e-12):
        t = np.copysign(max(abs(length) * unit, past), length * downhill)
        if must_stop(point.run) or not place(point, direction, t) or not evaluate_trial(point):
            continue
        subtract(point.trial_x, point.run.x, step)
        expected = bend(examination.hessian, step)
        found = along_step(point, point.trial_gradient) - along_step(point, point.gradient)
        if abs(found - expected) < 0.25 * expected:
            return True
    return False


@jitable
def _leave_singular_start(examination: Examination) -> int:
    point, probes = examination.point, examination.probes
    measure_scale(probes)
    scatter(probes.direction, 0)
    probes.expected_fall = 0.0
    examination.has_way_down = call(examination.find_way_down) == 1
    if examination.has_way_down or must_stop(point.run):
        return RUNNING
    return finish(point.run, STALLED, _NO_GRADIENT, 0.0, 0.0)

"""What kind of point a stationary one is.

That rests on the second-order conditions (Nocedal and Wright, 2006, section 2.1), and on a search
where they fail.
"""

import numpy as np

from symopt.linalg.elementwise import anywhere, choose, indices
from symopt.linalg.vectors import (
    add_scaled,
    copy,
    divide,
    dot,
    multiply,
    norm_inf,
    scatter,
    subtract,
)
from symopt.runtime import call, jitable
from symopt.solvers.core.point import along_step, probe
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
    SAFE_PIVOT,
    SOLVED,
    bend,
    inverse_iteration,
)
from symopt.solvers.termination.criteria import HAS_LOWER_POINT
from symopt.solvers.termination.lower_point import cancellation_at
from symopt.solvers.termination.noise import measure_noise, noise
from symopt.solvers.termination.runaway import (
    LEVELS_OFF,
    finish_far_away,
    finish_if_singular,
    has_run_away,
    is_drifting,
)
from symopt.solvers.termination.scales import NEARBY
from symopt.solvers.termination.smooth_test import (
    CURVATURE_ACCURACY,
    NOISIER,
    SecondOrderTest,
    gives_way,
    measure_units,
    succeed,
)

# What a Gauss-Newton step can show: a LOWER trial point, or that the residuals have PINNED x.
NO_FINDING, LOWER, PINNED = range(3)
_REST_OF_FALL = 10.0  # decrements: at a degenerate minimum f falls further than Newton predicts
_PAST = 8.0  # Newton steps: beyond the stationary point of a power, which lies several steps on
_SAME_CURVATURE = 0.25  # the relative error within which the slopes confirm the Hessian
_UNDERFLOWING = 1e-280  # a slope so small is about to lose its digits, and shows no round-off
_NO_GRADIENT = reason(
    "The gradient is not finite here; state the edge of the domain as a bound, or start elsewhere."
)


@jitable
def classify(test: SecondOrderTest) -> int:
    point, hessian, search = test.point, test.hessian, test.search
    if norm_inf(point.free) == 0.0:
        return succeed(test, STATIONARY_POINT if test.has_kinks else LOCAL_MINIMUM)
    measure_units(test)
    divide(point.free, search.units, search.work)
    hessian.accuracy = CURVATURE_ACCURACY
    hessian.is_hurried = _is_on_floor(test)
    outcome = inverse_iteration(hessian, search.work, search.direction, 1)
    hessian.is_hurried = False
    if gives_way(test):
        return STALLED
    # A solve that was cut short may have missed the one flat line that leads to a tail.
    is_seen = outcome == SOLVED or (outcome != CURVES_DOWN and not test.may_level_off)
    test.curves_up = test.is_definite and is_seen and _curvature_persists(test)
    if (test.curves_up and test.is_analytic) or call(test.examine) == CONVERGED:
        is_strict = test.curves_up and outcome == SOLVED
        return succeed(test, LOCAL_MINIMUM if is_strict else STATIONARY_POINT)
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
    if point.has_lower_point or run.status != RUNNING or must_stop(run) or gives_way(test):
        return run.status
    # Methods without a factorisation come late to any far minimum, so their drift says less.
    is_located = test.curves_up if test.hessian.is_factorised else test.is_definite
    if not (is_located or search.is_pinned) and is_drifting(test.runaway):
        return finish_far_away(test.runaway)
    if search.level_lines > 0 and search.refuses_tails and _has_underflowed(test):
        return finish(run, STALLED, LEVELS_OFF, run.optimality, point.x_size)
    return CONVERGED


def leave_valley(test: SecondOrderTest) -> int:
    """Seek a lower point where the method cannot: the gradient or the Hessian gives it no way."""
    run, test.curves_up = test.point.run, False
    measure_units(test)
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
            search.proven_share = min(NOISIER * measure_noise(point, search.work) / feared, 1.0)
        finding = call(test.try_gauss_newton) if search.refuses_tails else NO_FINDING
        if finding == LOWER and point.run.f - point.trial_f <= search.expected_fall:
            finding = NO_FINDING
    search.is_pinned = finding == PINNED or (test.is_scale_free and not test.has_tails)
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
def _curvature_persists(test: SecondOrderTest) -> bool:
    """Whether the least curvature holds well past the stationary point, as for x³ it does not."""
    point, search = test.point, test.search
    direction, step = search.direction, search.work
    divide(direction, search.units, step)
    unit = 1.0 / norm_inf(step)
    slope = dot(point.projected, direction)
    curvature = bend(test.hessian, direction)
    multiply(test.hessian.diagonal, direction, step)
    if not (test.hessian.is_factorised or curvature > SAFE_PIVOT * dot(step, direction)):
        return False
    past = _PAST * abs(slope) / curvature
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

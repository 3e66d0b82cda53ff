"""A primal-dual interior method: Newton steps on a smoothed formula, as the smoothing vanishes.

The duals weigh the pieces of each kink, so every iterate comes with a certificate. The bounds are
treated as in Nocedal and Wright (2006), chapter 19, and the duals of a norm as by Chan, Golub and
Mulet (1999). Unlike a textbook interior method it has no slack variables for the kinks: they are
eliminated, which leaves a matrix of the size of x.
"""

import numpy as np

from symopt.linalg.elementwise import (
    choose,
    clipped,
    finite_or_zero,
    highest,
    indices,
    larger,
    summed,
)
from symopt.linalg.vectors import (
    copy,
    copy_scaled,
    dot,
    fill,
    keep_where,
    norm_inf,
    scatter,
    subtract,
)
from symopt.runtime import Kernel, Routine, State, Vector, call, evaluate, jitable
from symopt.solvers.core.point import drop_held, move_within
from symopt.solvers.core.run import must_stop, value_and_gradient
from symopt.solvers.curvature.hessian import inverse_iteration, newton_step, refresh
from symopt.solvers.curvature.stored import StoredHessian
from symopt.solvers.nonsmooth.interior.barrier import (
    Barrier,
    add_derivatives,
    add_normals,
    barrier_value,
    centre_duals,
    follow_direction,
    move_inside,
)
from symopt.solvers.nonsmooth.interior.smoothing import (
    Smoothing,
    dual_gap,
    measure_spreads,
    rescale_response,
    smoothing_effects,
)
from symopt.solvers.nonsmooth.iteration import NonsmoothIteration
from symopt.solvers.termination.certificate import SLOWING, STUCK, acceptable_error, target_error
from symopt.solvers.termination.noise import noise

# It is STUCK after so many steps with one μ, or failed searches in a row: Newton needs far fewer.
_MOST_STEPS_PER_STAGE, _MOST_FAILURES = 150, 4
_FINE_ENOUGH = 0.1  # of the error aimed at: a smoothing that costs less need not be narrowed
# Steps at the last μ after which it is SLOWING and STUCK, or at any μ once it is near, SLOWING.
# Newton's steps reach round-off in two or three.
_SLOW_LAST_STEPS, _MOST_LAST_STEPS, _SLOW_STAGE = 2, 8, 5


class Interior(State):
    outer: NonsmoothIteration
    smoothing: Smoothing
    smooth: Routine
    set_curvatures: Routine
    respond: Routine
    update_duals: Routine
    barrier: Barrier
    hessian: StoredHessian
    gradient_kernel: Kernel
    changes_kernel: Kernel

    # Each is the first part of a longer vector, whose rest belongs to the kinks' values.
    x: Vector
    gradient: Vector
    direction: Vector
    whole_gradient: Vector
    whole_direction: Vector
    effects: Vector  # the rest of `whole_gradient`
    dual_gradient: Vector

    iterate: Vector
    merit: float
    merit_gradient: Vector
    damping: Vector  # times μ, keeps variables that f is indifferent to from drifting
    diagonal: Vector
    correction: Vector  # the search follows x + t·direction + t²·correction
    bends: Vector
    radius: float  # the longest step, as a multiple of the size of x
    spreads: Vector
    assumed_effects: Vector  # those that the Hessian was built with
    mu: float  # the smoothing of each kink and bound, in units of f
    shift: float
    understated: float  # by how much smoothing a kink inside another has lowered f
    is_first: bool
    is_level: bool  # the formula's own subgradient is 0
    stage_steps: int
    failures: int
    short_steps: int
    widenings: int
    last_steps: int


def begin(method: Interior) -> int:
    outer, smoothing = method.outer, method.smoothing
    run, sizes = outer.run, outer.scales.sizes
    method.is_first = True
    method.shift, method.radius = 0.0, 2.0
    method.stage_steps = method.failures = method.last_steps = 0
    method.short_steps = method.widenings = 0
    run.f = value_and_gradient(run.oracle, run.x, outer.subgradient)
    drop_held(run.oracle, run.x, outer.subgradient, outer.subgradient)
    method.is_level = norm_inf(outer.subgradient) == 0.0
    # A kink may hide a saddle, which only a factorisation can rule out.
    outer.error = np.inf if method.is_level else 0.0
    # After a restart the method is to stay in the valley where it was put.
    caution = 1e-2**outer.restarts
    copy(run.x, method.x)
    move_inside(method.barrier, method.x, sizes, 1e-2 * caution)
    fill(smoothing.widths, 1e-100)
    fill(smoothing.values, 0.0)
    method.mu = method.understated = 0.0
    _evaluate(method)
    measure_spreads(smoothing, method.spreads)
    for k in indices(len(method.spreads)):
        size = larger(larger(method.spreads[k], abs(smoothing.tops[k])), 1.0)
        smoothing.widths[k] = 1e-3 * caution * size
    # On a cusp, a kink's effect is finite only when it is smoothed.
    _evaluate(method)
    copy_scaled(1e3, smoothing.widths, smoothing.widths)
    held = reach = 0.0
    for k in indices(len(method.spreads)):
        held += summed(abs(finite_or_zero(method.effects[k])) * method.spreads[k])
    for i in indices(len(sizes)):
        reach += summed(abs(finite_or_zero(method.gradient[i])) * 10.0 * sizes[i])
    unit = max(held, 0.1 * reach) / len(method.spreads)
    method.mu = 0.1 * caution * (unit if 1e-280 < unit < np.inf else 1.0)
    for _ in range(8):
        _narrow(method, 0.0)
        if abs(method.merit) < np.inf:
            break
        method.mu *= 1e-2
        copy_scaled(1e-2, smoothing.widths, smoothing.widths)
    copy(smoothing.slopes, smoothing.duals)
    centre_duals(method.barrier, method.mu)
    if not abs(method.merit) < np.inf:
        outer.progress = STUCK
    return 0


@jitable
def _evaluate(method: Interior) -> None:
    """The smoothed objective and its gradient at `x`."""
    oracle, point = method.outer.run.oracle, method.smoothing.point
    oracle.nfev += 1
    oracle.njev += 1
    call(method.smooth)
    method.merit = evaluate(method.gradient_kernel, point, point, method.whole_gradient)
    method.merit += barrier_value(method.barrier, method.x, method.mu)


@jitable
def _narrow(method: Interior, share: float) -> None:
    """Give each kink the width that costs μ in f, as far as μ's fall by `share` allows."""
    widths, most = method.smoothing.widths, share**0.7 if share > 0.0 else 1.0
    for k in indices(len(widths)):
        wanted = method.mu / abs(finite_or_zero(method.effects[k]))
        widths[k] = larger(clipped(wanted, share * share * widths[k], most * widths[k]), 1e-140)
    _evaluate(method)


def step(method: Interior) -> int:
    outer, barrier = method.outer, method.barrier
    run, direction = outer.run, method.direction
    if not _find_direction(method):
        outer.progress = STUCK if not run.halt else outer.progress
        return 0
    if method.is_level and method.shift == 0.0:
        outer.progress = STUCK
        return 0
    decrement = -dot(method.merit_gradient, direction)
    smoothing_cost = smoothing_effects(method.smoothing, method.effects)[0]
    smoothing_cost += method.mu * len(barrier.slacks) + method.understated
    is_flat = decrement <= max(smoothing_cost, method.mu, noise(outer.point))
    is_feasible = _follow_with_duals(method)
    longest = follow_direction(barrier, method.mu, direction)
    run.step = _search(method, longest, decrement)
    escaped = is_flat and method.shift > 0.0 and _follow_curvature(method)
    if must_stop(run):
        return 0
    _certify(method, decrement)
    method.stage_steps += 1
    method.failures = 0 if run.step > 0.0 else method.failures + 1
    if smoothing_cost <= _FINE_ENOUGH * target_error(outer) and decrement <= acceptable_error(
        outer
    ):
        method.last_steps += 1
    elif is_flat and is_feasible and not escaped and longest > 0.5:
        _next_stage(method)
    elif method.short_steps >= 3 and decrement > 30.0 * smoothing_cost and method.widenings < 12:
        _widen(method)
    is_near = smoothing_cost + decrement <= acceptable_error(outer)
    is_spent = method.last_steps > _MOST_LAST_STEPS or method.stage_steps > _MOST_STEPS_PER_STAGE
    if is_spent or method.failures > _MOST_FAILURES:
        outer.progress = STUCK
    elif method.last_steps > _SLOW_LAST_STEPS or (is_near and method.stage_steps > _SLOW_STAGE):
        outer.progress = SLOWING
    return 1


@jitable
def _follow_with_duals(method: Interior) -> bool:
    """Gives whether Newton's duals were nearly feasible."""
    smoothing, point = method.smoothing, method.smoothing.point
    effects, has_layers = method.dual_gradient[len(method.x) :], len(smoothing.kink_starts) > 3
    if has_layers:
        evaluate(method.gradient_kernel, point, point, method.dual_gradient)
        copy(effects, method.assumed_effects)
    copy(smoothing.slopes, smoothing.weights)
    evaluate(method.changes_kernel, point, method.whole_direction, smoothing.changes)
    call(method.respond)
    if has_layers:
        evaluate(method.gradient_kernel, point, point, method.dual_gradient)
        rescale_response(smoothing, method.assumed_effects, effects)
    return call(method.update_duals) == 1


@jitable
def _next_stage(method: Interior) -> None:
    share = 0.02 if method.stage_steps == 1 else 0.1 if method.stage_steps <= 4 else 0.25
    method.mu *= share
    method.stage_steps = 0
    _narrow(method, share)


@jitable
def _widen(method: Interior) -> None:
    """Steps that kinks keep cutting short show that the smoothing is too fine for the way ahead."""
    method.widenings += 1
    method.short_steps -= 1
    method.mu *= 10.0
    copy_scaled(10.0, method.smoothing.widths, method.smoothing.widths)
    _evaluate(method)


@jitable
def _find_direction(method: Interior) -> bool:
    hessian, diagonal, gradient = method.hessian, method.diagonal, method.merit_gradient
    run, values, entries = method.outer.run, hessian.values, hessian.diagonal_entries
    copy(method.gradient, gradient)
    fill(diagonal, 0.0)
    add_derivatives(method.barrier, method.mu, gradient, diagonal)
    keep_where(gradient, hessian.point.free)
    copy(gradient, hessian.point.projected)
    call(method.set_curvatures)
    run.oracle.nhev += 1
    refresh(hessian)
    if method.is_first:
        copy_scaled(1e-8 / method.mu, hessian.weight, method.damping)
        method.is_first = False
    for i in indices(len(diagonal)):
        # Only a variable with curvature of its own needs no stand-in, which would brake its bound.
        own = choose((hessian.diagonal[i] == 0.0) & (diagonal[i] > 0.0), 0.0, values[entries[i]])
        values[entries[i]] = own + diagonal[i] + 4e-15 * abs(own) + method.mu * method.damping[i]
    if not _factorise(method):
        return False
    newton_step(hessian, gradient, method.direction)
    return norm_inf(method.direction) < np.inf


@jitable
def _factorise(method: Interior) -> bool:
    """Shift the matrix until it is definite, which for a convex formula it is."""
    hessian = method.hessian
    sizes = method.outer.scales.sizes
    # Variables that tend to 0 must not be frozen by the shift.
    least_size, stiffest = min(norm_inf(method.outer.point.reach), 1.0), 0.0
    for i in indices(len(hessian.weight)):
        hessian.weight[i] = 1.0 / larger(sizes[i], least_size) ** 2
        stiffest = highest(stiffest, hessian.row_size[i] / hessian.weight[i])
    hessian.shift = 0.0
    for _ in range(60):
        if call(hessian.factorise) == 1:
            method.shift = hessian.shift
            return True
        if method.outer.run.halt:
            break
        hessian.shift = max(5.0 * hessian.shift, 0.2 * method.shift, 1e-15 * stiffest)
    return False


@jitable
def _search(method: Interior, longest: float, decrement: float) -> float:
    """Backtrack on the smoothed objective. Gives the step, or 0 with the point as it was."""
    outer, x, direction = method.outer, method.x, method.direction
    merit, allowance = method.merit, noise(outer.point)
    copy(x, method.iterate)
    length = norm_inf(direction)
    t = first = min(longest, method.radius * max(norm_inf(x), 1.0) / length)
    curve = np.inf
    for attempt in range(60):
        if must_stop(outer.run):
            break
        move_within(outer.run.oracle, method.iterate, t, direction, x)
        if t * curve <= 1e3 * length:
            move_within(outer.run.oracle, x, t * t, method.correction, x)
        _evaluate(method)
        rise = method.merit - merit
        if rise <= allowance - 1e-4 * t * decrement and norm_inf(method.gradient) < np.inf:
            method.radius = min(10.0 * method.radius, 1e3) if t == first < longest else 2.0
            method.short_steps = method.short_steps + 1 if t < 0.3 * first else 0
            return t
        if attempt == 0 and t * decrement > 1e2 * allowance:
            _bend_path(method, 0.03 * t)
            curve = norm_inf(method.correction)
            if 1e-6 * length < t * curve <= 1e3 * length:
                continue
        t *= min(0.5, max(0.5 * t * decrement / (rise + t * decrement), 0.2)) if rise > 0 else 0.5
        if t * decrement <= 1e-3 * allowance:
            break
    copy(method.iterate, x)
    _evaluate(method)
    return 0.0


@jitable
def _bend_path(method: Interior, h: float) -> None:
    """Correct for the curvature of the pieces, or steps along a curved kink would stay tiny."""
    smoothing, bends, x = method.smoothing, method.bends, method.x
    pieces, changes, point = smoothing.pieces, smoothing.changes, smoothing.point
    move_within(method.outer.run.oracle, method.iterate, h, method.direction, x)
    call(method.smooth)
    copy(pieces, bends)
    copy(method.iterate, x)
    call(method.smooth)
    evaluate(method.changes_kernel, point, method.whole_direction, changes)
    for j in indices(len(bends)):
        bend = bends[j] - pieces[j] - h * changes[j]
        changes[j] = choose(abs(bend) > 1e-14 * abs(pieces[j]), bend, 0.0)
    call(method.respond)
    evaluate(method.gradient_kernel, point, point, method.dual_gradient)
    copy(smoothing.slopes, smoothing.weights)
    evaluate(method.gradient_kernel, point, point, method.whole_gradient)
    subtract(method.dual_gradient[: len(x)], method.gradient, method.correction)
    newton_step(method.hessian, method.correction, method.correction)
    copy_scaled(1.0 / (h * h), method.correction, method.correction)


@jitable
def _follow_curvature(method: Interior) -> bool:
    """Leave a saddle of the smoothed objective along its least curvature."""
    hessian, direction, x = method.hessian, method.direction, method.x
    scales, merit = method.outer.scales, method.merit
    scatter(direction, 0)
    inverse_iteration(hessian, hessian.weight, direction, 8)
    copy(x, method.iterate)
    t = 0.1 * max(norm_inf(x), norm_inf(scales.sizes))
    for _ in range(12):
        move_within(method.outer.run.oracle, method.iterate, t, direction, x)
        _evaluate(method)
        if method.merit < merit - 1e2 * noise(scales.point):
            return True
        t *= -1.0 if t > 0.0 else -0.1
    copy(method.iterate, x)
    _evaluate(method)
    return False


@jitable
def _certify(method: Interior, decrement: float) -> None:
    outer, smoothing, point = method.outer, method.smoothing, method.smoothing.point
    run, subgradient = outer.run, outer.subgradient
    copy(method.x, run.x)
    run.f = value_and_gradient(run.oracle, run.x, subgradient)
    keep_where(subgradient, method.hessian.point.free)
    method.is_level = norm_inf(subgradient) == 0.0
    if method.is_level:
        outer.error = np.inf if method.shift > 0.0 else 0.0
        return
    copy(smoothing.duals, smoothing.weights)
    smoothed = evaluate(method.gradient_kernel, point, point, method.dual_gradient)
    smoothed -= smoothing_effects(smoothing, method.effects)[1]
    method.understated = max(run.f - smoothed - noise(outer.point), 0.0)
    size = len(subgradient)
    copy(method.dual_gradient[:size], subgradient)
    keep_where(subgradient, method.hessian.point.free)
    outer.error = dual_gap(smoothing, method.dual_gradient[size:]) + abs(decrement)
    outer.error += add_normals(method.barrier, method.mu, subgradient) + method.understated

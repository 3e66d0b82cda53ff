"""The trust-region method on the exact Hessian.

Nocedal and Wright (2006), Algorithm 4.1, with the subproblem solved as by Moré and Sorensen (1983).
The hard case takes its direction from inverse iteration, and steps are projected onto the bounds.
"""

import numpy as np

from symopt.codegen.instance import Instance
from symopt.linalg.vectors import (
    add_scaled,
    copy,
    copy_scaled,
    dot,
    fill,
    keep_where,
    norm,
    norm_inf,
    scatter,
    subtract,
)
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan, vectors
from symopt.solvers.core.point import (
    MOVED,
    STUCK,
    Point,
    evaluate_trial,
    first_bound,
    hold_outward,
    place,
)
from symopt.solvers.core.run import must_stop
from symopt.solvers.curvature.hessian import bend, inverse_iteration, newton_step, refresh
from symopt.solvers.curvature.stored import StoredHessian, factorise
from symopt.solvers.smooth.setup import SmoothSetup
from symopt.solvers.termination.noise import trial_change

# The step's length, and the model's value in the hard case, are found to this share.
_ACCURACY = 1e-3
_LEAST_RATIO = 1e-4  # of the predicted fall, as is customary: nearly any fall is worth keeping


class TrustRegion(State):
    point: Point
    hessian: StoredHessian
    first_radius: float  # 0 to take it from the size of x
    radius: float
    multiplier: float
    gradient: Vector
    step: Vector
    work: Vector


def plan(options: Options, instance: Instance, start: Vector) -> Plan:
    options.refuse_step()
    setup = SmoothSetup(options, instance)
    return setup.plan(make_trust_region(setup), "trust-region")


def make_trust_region(setup: SmoothSetup) -> Routine:
    region = TrustRegion(
        point=setup.point,
        hessian=setup.stored_hessian,
        first_radius=setup.options.number("radius", 0.0, above=0),
        **vectors(setup.size, "gradient", "step", "work"),
    )
    return setup.method(Routine(move, region), region.hessian)


def move(region: TrustRegion) -> int:
    point, hessian = region.point, region.hessian
    run = point.run
    if point.restart:
        region.radius = region.first_radius or max(1.0, 0.1 * norm(run.x))
        region.multiplier = 0.0
    refresh(hessian)
    while not must_stop(run):
        _minimise_model(region)
        if run.oracle.bounded and hold_outward(point, region.step, hessian.free):
            call(hessian.refresh)
            continue
        length = norm(region.step)
        # Project the whole step, or cut it at the first bound, whichever the model prefers.
        t = first_bound(point, region.step)
        t = t if t < 1.0 and _model_change(region, t) < _model_change(region, 1.0) else 1.0
        predicted = _model_change(region, t)
        if not predicted < 0.0:
            break
        ratio = -1.0
        if evaluate_trial(point):
            ratio = trial_change(point, dot(point.projected, region.work)) / predicted
        if not ratio >= 0.25:
            region.radius = 0.25 * min(region.radius, length)
        elif ratio > 0.75 and length > 0.9 * region.radius:
            region.radius *= 2.0
        if ratio > _LEAST_RATIO:
            run.step = t * length
            return MOVED
    return STUCK


@jitable
def _model_change(region: TrustRegion, t: float) -> float:
    point = region.point
    place(point, region.step, t)
    subtract(point.trial_x, point.run.x, region.work)
    return dot(point.projected, region.work) + 0.5 * bend(region.hessian, region.work)


@jitable
def _minimise_model(region: TrustRegion) -> None:
    """Find λ ≥ 0 with H + λI definite, such that its Newton step is inside or on the boundary."""
    hessian, step, radius = region.hessian, region.step, region.radius
    copy(region.point.projected, region.gradient)
    keep_where(region.gradient, hessian.free)
    fill(hessian.weight, 1.0)
    fill(step, 0.0)
    gradient_norm = norm(region.gradient)
    low, high = 0.0, 2.0 * (gradient_norm / radius + len(step) * norm_inf(hessian.row_size))
    multiplier = 0.0
    for _ in range(200):
        guess = region.multiplier if multiplier == 0.0 else -1.0
        if factorise(hessian, multiplier):
            newton_step(hessian, region.gradient, step)
            length = norm(step)
            if abs(length - radius) <= _ACCURACY * radius:
                break
            if length < radius:
                fall = -dot(region.gradient, step)
                if multiplier * radius * radius <= _ACCURACY * fall:
                    break
                high = multiplier
                low = max(low, _reach_boundary(region, multiplier, fall))
                if low >= high:
                    break
            else:
                low = multiplier
            copy_scaled(1.0 / length, step, region.work)
            copy(region.work, hessian.vector)
            call(hessian.solve)
            guess = multiplier + (length - radius) / radius / dot(region.work, hessian.vector)
        else:
            low = multiplier
        if region.point.run.halt or not high - low > 1e-12 * high:
            break
        if not low < guess < high:
            guess = max(np.sqrt(low) * np.sqrt(high), low + 0.01 * (high - low))
        multiplier = guess
    region.multiplier = multiplier
    length = norm(step)
    if length > radius:
        copy_scaled(radius / length, step, step)


@jitable
def _reach_boundary(region: TrustRegion, multiplier: float, fall: float) -> float:
    """The hard case: extend the step along the least curvature if that all but solves the problem.

    Gives λ if so, and otherwise a lower bound on the λ that will.
    """
    hessian, step, radius, softest = region.hessian, region.step, region.radius, region.work
    scatter(softest, 0)
    inverse_iteration(hessian, hessian.weight, softest, 3)
    copy_scaled(1.0 / norm(softest), softest, softest)
    curvature = bend(hessian, softest)
    along, room = dot(step, softest), radius * radius - dot(step, step)
    extra = room / (along + np.copysign(np.sqrt(along * along + room), along))
    loss = extra * extra * (curvature + multiplier)
    if curvature < 0.0 and loss <= _ACCURACY * (fall + multiplier * radius * radius):
        add_scaled(extra, softest, step)
        return multiplier
    return min(-curvature, 0.999999 * multiplier)

"""The primal-dual method for f(x) + g(x) + h(Kx).

    x⁺ = prox of τg at x − τ(∇f(x) + Kᵀy),    y⁺ = prox of σh* at y + σK(x⁺ + θ(x⁺ − x))

With θ = 1 that is the method of Condat (2013) and Vũ (2013). A separable quadratic f joins g, which
gives that of Chambolle and Pock (2011), and their accelerated form if f is strongly convex.
K is never stored: the step of y and the gradient of the saddle function are kernels.
"""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import clipped, indices, lowest
from symopt.linalg.vectors import (
    copy,
    copy_scaled,
    distance,
    dot,
    dot_magnitudes,
    fill,
    norm,
    norm_inf,
    scatter,
    subtract,
)
from symopt.runtime import Kernel, Routine, State, Vector, call, evaluate, jitable
from symopt.solvers.core.point import drop_held
from symopt.solvers.core.run import (
    CONVERGED,
    GLOBAL_MINIMUM,
    STALLED,
    UNDEFINED,
    UNDEFINED_START,
    Run,
    finish,
    must_stop,
    reason,
)
from symopt.solvers.nonsmooth.iteration import (
    NonsmoothIteration,
    blurred,
)
from symopt.solvers.proximal.operators.penalty import Penalty, read_data
from symopt.solvers.proximal.operators.separable import separable_prox
from symopt.solvers.termination.certificate import SLOWING, STUCK

# Of the modulus of strong convexity. Any share up to 1 converges; on images this one is quickest.
_GAMMA_SHARE = 0.35
# Power iterations come from below. On a grid's differences, so many leave an error of about 2%.
_POWER_ITERATIONS, _POWER_MARGIN = 30, 1.05
_GAP_INTERVAL = 10  # iterations; the gap costs about as much as one
_FIRST_BALANCE, _BALANCE_GROWTH = 16, 1.3  # ever rarer changes of the steps keep the convergence
_FAR = 1e4  # times the gap: about what the first hundred iterations gain
_ROUND_OFF = 64.0 * EPSILON
_MOST_IDLE_STEPS = 200

_GAP_CLOSED = reason("The duality gap is {measure:.2g}, within the tolerance {limit:.2g}.")
_DIVERGES = reason("The iterates diverge; take a shorter step, or leave the steps to the method.")


class Duals(State):
    """One of two places that y takes in turn, with the kernels that read it there."""

    y: Vector
    saddle_kernel: Kernel  # f(x) + y·Kx, with its gradient
    step_kernel: Kernel  # writes the next y


class PrimalDual(State):
    run: Run
    outer: NonsmoothIteration
    by_certificate: Routine
    prepare: Routine
    whole: Routine
    even: Duals
    odd: Duals
    is_odd: bool
    value_kernel: Kernel
    penalty_kernel: Kernel
    normal_kernel: Kernel  # KᵀK times a vector
    curvature_kernel: Kernel  # the same for the Hessian of a quadratic f
    penalty: Penalty
    has_hinges: bool
    is_separable: bool
    stops_by_gap: bool
    tolerance: float

    # Each is worked out if it is 0, or for `given_gamma` negative.
    given_norm: float
    given_lipschitz: float
    given_tau: float
    given_sigma: float
    given_gamma: float

    square_norm: float
    lipschitz: float
    modulus: float
    gamma: float
    tau: float
    sigma: Vector
    curvatures: Vector  # of a separable f
    gradient: Vector
    work: Vector
    saddle_value: float
    first_floor: float  # the dual value of y = 0

    next_balance: int
    anchor: Vector
    dual_anchor: Vector
    idle: int
    least_residual: float


@jitable
def current(method: PrimalDual) -> Duals:
    return method.odd if method.is_odd else method.even


def iterate(method: PrimalDual) -> int:
    """Where f is separable and strongly convex, each y has a dual value, and so there is a gap."""
    run = method.run
    if run.fresh:
        call(method.prepare)
    if not (method.stops_by_gap and method.modulus > 0.0):
        return call(method.by_certificate)
    if run.fresh and run.nit < run.max_iter:
        _try_without_h(method)
    # Where nobody looks between the calls, one call goes on to the next test.
    for _ in range(0 if run.fresh else min(run.calls_per_slice, _GAP_INTERVAL)):
        _move(method)
        run.nit += 1
        if run.nit % _GAP_INTERVAL == 0 or run.nit >= run.max_iter or must_stop(run):
            break
    run.f = evaluate(method.value_kernel, run.x, run.x, run.x)
    if not abs(run.f) < np.inf:
        status, why = (UNDEFINED, UNDEFINED_START) if run.fresh else (STALLED, _DIVERGES)
        return finish(run, status, why, run.f, 0.0)
    if run.fresh or run.nit % _GAP_INTERVAL == 0 or run.nit >= run.max_iter:
        _test_gap(method)
    return run.status


def resume(method: PrimalDual) -> int:
    """In place of a method that could not take over: go on with the same y and steps."""
    run = method.run
    if run.fresh:
        run.fresh, run.leg = False, run.leg - 1
        return run.status
    return call(method.whole)


@jitable
def _try_without_h(method: PrimalDual) -> None:
    """Start from the minimiser of f + g if h is 0 there, or if the start given is far worse.

    The accelerated method forgets its start only as a power of k.
    """
    run, start = method.run, method.anchor
    given_f = evaluate(method.value_kernel, run.x, run.x, run.x)
    # The second step takes out the round-off of the first.
    for _ in range(2):
        _primal_prox(method, np.inf, run.x)
        _evaluate_saddle(method)
    method.first_floor = method.saddle_value + _penalty_at(method, run.x)
    gap = evaluate(method.value_kernel, run.x, run.x, run.x) - method.first_floor
    is_far = method.given_tau == 0.0 and given_f - method.first_floor > _FAR * gap
    if not (gap <= 0.0 or is_far):
        copy(start, run.x)
        _evaluate_saddle(method)


@jitable
def _test_gap(method: PrimalDual) -> None:
    run, best, away = method.run, method.work, method.anchor
    _primal_prox(method, np.inf, best)
    floor = method.saddle_value + _penalty_at(method, best)
    subtract(best, run.x, away)
    for i in indices(len(best)):
        best[i] = method.gradient[i] + 0.5 * method.curvatures[i] * away[i]
    floor += dot(best, away)
    run.optimality = max(run.f - floor, 0.0)
    # A constant in f loosens nothing.
    size = norm(run.x)
    rounding = abs(run.f) + np.sqrt(method.square_norm) * norm(current(method).y) * size
    rounding = _ROUND_OFF * (rounding + _ROUND_OFF * method.modulus * size * size)
    limit = max(method.tolerance * min(abs(run.f), run.f - method.first_floor), rounding)
    if run.optimality <= limit < np.inf:
        run.verdict = GLOBAL_MINIMUM
        finish(run, CONVERGED, _GAP_CLOSED, run.optimality, limit)


def prepare(method: PrimalDual) -> int:
    """All is read from the kernels, so new data needs no new plan."""
    run, curvatures = method.run, method.curvatures
    read_data(method.penalty)
    method.is_odd, method.first_floor = False, -np.inf
    fill(method.even.y, 0.0)
    fill(method.dual_anchor, 0.0)
    method.square_norm, method.lipschitz = method.given_norm**2, method.given_lipschitz
    if method.square_norm == 0.0:
        method.square_norm = _largest_eigenvalue(method, method.normal_kernel)
    method.modulus = 0.0
    if method.is_separable and method.curvature_kernel.present:
        fill(method.work, 1.0)
        evaluate(method.curvature_kernel, run.x, method.work, curvatures)
        method.modulus = _least(curvatures)
    elif method.lipschitz == 0.0:
        method.lipschitz = _largest_eigenvalue(method, method.curvature_kernel)
    method.gamma = method.given_gamma
    if method.gamma < 0.0:
        method.gamma = _GAMMA_SHARE * method.modulus
    stiffness = max(method.lipschitz, norm_inf(curvatures))
    stiffness = method.modulus if method.modulus > 0.0 else stiffness
    if method.given_sigma > 0.0:
        stiffness = 0.5 * method.lipschitz + method.given_sigma * method.square_norm
    stiffness = stiffness if stiffness > 0.0 else np.sqrt(method.square_norm)
    tau = 1.0 / stiffness if stiffness > 0.0 else 1.0
    _set_steps(method, method.given_tau if method.given_tau > 0.0 else tau)
    if method.given_sigma > 0.0:
        method.sigma[0] = method.given_sigma
    method.next_balance = run.nit + _FIRST_BALANCE
    copy(run.x, method.anchor)
    _evaluate_saddle(method)
    return 0


@jitable
def _least(values: Vector) -> float:
    least = np.inf
    for i in indices(len(values)):
        least = lowest(least, values[i])
    return least


@jitable
def _largest_eigenvalue(method: PrimalDual, product: Kernel) -> float:
    """An estimate, by the power method."""
    if not product.present:
        return 0.0
    v, image = method.work, method.gradient
    scatter(image, 1)
    length = norm(image)
    for _ in range(_POWER_ITERATIONS):
        if length > 0.0 and not method.run.halt:
            copy_scaled(1.0 / length, image, v)
            evaluate(product, method.run.x, v, image)
            length = norm(image)
    return _POWER_MARGIN * length


@jitable
def _set_steps(method: PrimalDual, tau: float) -> None:
    """With the longest σ for which 1/τ − σ‖K‖² ≥ L/2."""
    room = max(1.0 / tau - 0.5 * method.lipschitz, EPSILON / tau)
    method.tau = tau
    method.sigma[0] = room / method.square_norm if method.square_norm > 0.0 else room


@jitable
def _evaluate_saddle(method: PrimalDual) -> None:
    run = method.run
    run.oracle.nfev += 1
    run.oracle.njev += 1
    method.saddle_value = evaluate(current(method).saddle_kernel, run.x, run.x, method.gradient)


@jitable
def _penalty_at(method: PrimalDual, x: Vector) -> float:
    return evaluate(method.penalty_kernel, x, x, x) if method.has_hinges else 0.0


@jitable
def _primal_prox(method: PrimalDual, tau: float, result: Vector) -> None:
    """A separable f shortens each variable's step just as its own prox would."""
    x, gradient, curvatures, stiffness = method.run.x, method.gradient, method.curvatures, 1.0 / tau
    hinges, lower, upper = method.penalty.hinges, method.run.oracle.lower, method.run.oracle.upper
    if method.has_hinges:
        for j in range(len(x)):
            t = 1.0 / (stiffness + curvatures[j])
            result[j] = separable_prox(hinges, j, x[j] - t * gradient[j], t, 0.0)
    else:
        for i in indices(len(x)):
            result[i] = clipped(
                x[i] - gradient[i] / (stiffness + curvatures[i]), lower[i], upper[i]
            )


@jitable
def _move(method: PrimalDual) -> None:
    """Memory sets the pace, so the point ahead overwrites the gradient, in one pass if it can."""
    run, ahead, curvatures = method.run, method.gradient, method.curvatures
    x, stiffness = run.x, 1.0 / method.tau
    theta = 1.0 / np.sqrt(1.0 + 2.0 * method.gamma * method.tau)
    has_prox = method.has_hinges or run.oracle.bounded
    if has_prox:
        _primal_prox(method, method.tau, ahead)
    for i in indices(len(x)):
        following = 1.0 * ahead[i] if has_prox else x[i] - ahead[i] / (stiffness + curvatures[i])
        ahead[i] = following + theta * (following - x[i])
        x[i] = following
    run.step = method.tau
    method.tau *= theta
    method.sigma[0] /= theta
    kernel, method.is_odd = current(method).step_kernel, not method.is_odd
    if kernel.present:
        evaluate(kernel, ahead, ahead, current(method).y)
    _evaluate_saddle(method)


def begin(method: PrimalDual) -> int:
    run, outer = method.run, method.outer
    method.idle, method.least_residual = 0, np.inf
    _evaluate_saddle(method)
    drop_held(run.oracle, run.x, method.gradient, outer.subgradient)
    _certify(method)
    # Only a step shows a subgradient of the hinges.
    outer.error += np.inf if method.has_hinges else 0.0
    return 0


def step(method: PrimalDual) -> int:
    """The prox step yields a subgradient of g. With ∇f + Kᵀy, that is the certificate's."""
    run, outer, earlier = method.run, method.outer, method.penalty.target
    p, x = outer.subgradient, run.x
    copy(x, earlier)
    copy(method.gradient, p)
    _move(method)
    for i in indices(len(x)):
        p[i] = method.gradient[i] - p[i]
        p[i] += (earlier[i] - x[i]) * (1.0 / run.step + method.curvatures[i])
    blurred(p, x, run.step)
    _certify(method)
    residual = outer.error + dot_magnitudes(p, outer.scales.sizes)
    method.idle = 0 if residual < method.least_residual else method.idle + 1
    method.least_residual = min(method.least_residual, residual)
    if not (abs(run.f) < np.inf and norm_inf(x) < np.inf):
        copy(earlier, x)
        run.f, outer.progress, outer.obstacle = outer.previous_f, STUCK, _DIVERGES
    elif method.idle > _MOST_IDLE_STEPS + run.nit // 2:
        outer.progress = STUCK
    elif method.idle > 0 and distance(x, earlier) <= EPSILON * norm_inf(x):
        outer.progress = SLOWING
    is_free = method.gamma == 0.0 and method.given_tau == 0.0 and method.given_sigma == 0.0
    if is_free and run.nit >= method.next_balance:
        _balance(method)
    return 1


@jitable
def _certify(method: PrimalDual) -> None:
    """Kᵀy is a subgradient of h(Kx), up to the slack in Fenchel's inequality."""
    run = method.run
    run.f = evaluate(method.value_kernel, run.x, run.x, run.x)
    method.outer.error = max(run.f - method.saddle_value - _penalty_at(method, run.x), 0.0)


@jitable
def _balance(method: PrimalDual) -> None:
    """Move τ/σ towards the squared ratio of how far x and y have gone (Applegate et al., 2021)."""
    run = method.run
    subtract(run.x, method.anchor, method.anchor)
    subtract(current(method).y, method.dual_anchor, method.dual_anchor)
    ratio = norm(method.anchor) / norm(method.dual_anchor)
    if 0.0 < ratio < np.inf:
        wanted = 1.0 / (np.sqrt(method.square_norm) / ratio + method.lipschitz)
        _set_steps(method, np.sqrt(method.tau * wanted))
    copy(run.x, method.anchor)
    copy(current(method).y, method.dual_anchor)
    method.next_balance = _FIRST_BALANCE + int(_BALANCE_GROWTH * run.nit)

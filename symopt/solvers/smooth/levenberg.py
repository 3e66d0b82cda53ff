"""Levenberg-Marquardt, for an objective that is a constant plus a sum of squares.

In the form of Moré (1978): a trust region in scaled variables, on a QR factorisation. Here that is
by Gram-Schmidt with no pivoting, the first scales restrain variables that hardly matter yet, steps
are projected onto the bounds, and a poor step gets one correction for the residuals' curvature.
"""

import numpy as np

from symopt.codegen.instance import Instance
from symopt.errors import SymoptError
from symopt.floats import EPSILON
from symopt.linalg.dense import cholesky_solve, orthogonalise, solve_lower, solve_upper, times
from symopt.linalg.vectors import (
    add_scaled,
    copy,
    copy_scaled,
    divide,
    dot,
    fill,
    keep_where,
    multiply,
    norm,
    subtract,
)
from symopt.memory import require_memory
from symopt.model.structure import terms
from symopt.runtime import Matrix, Routine, State, Vector, jitable
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan, vectors
from symopt.solvers.core.point import (
    ABANDONED,
    MOVED,
    STUCK,
    Point,
    along_step,
    first_bound,
    hold_outward,
    place,
    trial_is_usable,
)
from symopt.solvers.core.run import jacobian, must_stop, residuals, value
from symopt.solvers.smooth.setup import SmoothSetup

_LEAST_RATIO = 1e-4  # of the predicted fall, as in Moré's code
_SLOW_FALL = 1e-3  # a step that gains a smaller share suggests large residuals, which need Newton
# A QR factorisation keeps more digits than the normal equations, and is used while it costs less.
_MOST_DENSE_OPERATIONS = 3e7


class Levenberg(State):
    point: Point
    has_constant: bool  # so f is more than the sum of squares
    patience: int  # slow steps in a row after which to give up; 0 for no limit
    slow_steps: int

    residuals: Vector
    trial_residuals: Vector
    squares: float

    # Row j is the Jacobian's column j, then its orthonormal basis; the last row is the residuals.
    basis: Matrix
    basis_is_intact: bool
    scale: Vector  # z = scale * x are the scaled variables
    longest: Vector  # the greatest length that each column has had
    caution: float
    triangle: Matrix  # Rᵀ of the scaled Jacobian, with Qᵀr as its last row
    stacked: Matrix  # the same with the damping beside it
    damped: Matrix  # and its triangle
    free: Vector

    radius: float
    damping: float
    scaled_step: Vector
    step: Vector
    image: Vector  # R times the scaled step that was taken
    work: Vector


def plan(options: Options, instance: Instance, start: Vector) -> Plan:
    options.refuse_step()
    setup = SmoothSetup(options, instance)
    if instance.residual_count() * instance.size**2 > _MOST_DENSE_OPERATIONS and setup.elimination:
        from symopt.solvers.smooth.sparse_levenberg import make_sparse_levenberg

        return setup.plan(make_sparse_levenberg(setup, setup.elimination), "lm")
    return setup.plan(make_levenberg(setup), "lm")


def make_levenberg(setup: SmoothSetup, patience: int = 0) -> Routine:
    """With `patience`, the method stalls after that many steps in a row that hardly lower f."""
    instance, size = setup.instance, setup.size
    count = instance.residual_count()
    if count == 0:
        raise SymoptError(
            "Method lm needs a sum of squares to minimise, such as sum((model - y)**2), with "
            "weights that are not negative. Write the formula so, or use trust-region or newton."
        )
    require_memory(
        8 * (size + 3) * (count + 4 * size),
        f"the Jacobian of {count:,} residuals in {size:,} variables",
        "Use method newton, newton-cg or lbfgs.",
    )
    has_constant = any(not term.body.active for term in terms(instance.model.root))
    setup.need("residual", "jacobian", *["value"] * has_constant)
    method = Levenberg(
        point=setup.point,
        has_constant=has_constant,
        patience=patience,
        basis=np.zeros((size + 1, count)),
        triangle=np.zeros((size + 1, size)),
        stacked=np.zeros((size + 1, 2 * size)),
        damped=np.zeros((size + 1, size)),
        **vectors(count, "residuals", "trial_residuals"),
        **vectors(size, "scale", "longest", "free", "scaled_step", "step", "image", "work"),
    )
    return setup.method(Routine(move, method))


def move(method: Levenberg) -> int:
    point, run = method.point, method.point.run
    if point.restart:
        fill(method.scale, 0.0)
        fill(method.longest, 0.0)
        method.caution = 0.1
        method.slow_steps = 0
        method.damping = 0.0
        residuals(run.oracle, run.x, method.residuals)
        method.squares = dot(method.residuals, method.residuals)
        jacobian(run, run.x, method.basis)
    if 0 < method.patience <= method.slow_steps:
        return ABANDONED
    _factorise(method)
    if point.restart:
        multiply(method.scale, run.x, method.work)
        size, residual_norm = norm(method.work), np.sqrt(method.squares)
        method.radius = 3.0 * max(size, 1e-3 * residual_norm) if size > 0.0 else residual_norm
    while not must_stop(run):
        length = _solve_within_radius(method)
        divide(method.scaled_step, method.scale, method.step)
        if run.oracle.bounded and hold_outward(point, method.step, method.free):
            continue
        t = first_bound(point, method.step)
        if not (t < 1.0 and _model_change(method, t) < _model_change(method, 1.0)):
            t = 1.0
        predicted = _model_change(method, t)
        if not predicted < 0.0:
            break
        ratio = _gain_ratio(method, predicted)
        if ratio >= 0.75 or (ratio >= 0.25 and method.damping == 0.0):
            method.radius = max(method.radius, 2.0 * length) if t < 1.0 else 2.0 * length
        elif not ratio >= 0.25:
            method.radius = (0.5 if ratio > -1.0 else 0.25) * min(method.radius, length)
        if ratio > _LEAST_RATIO:
            _accept(method)
            return MOVED
    return STUCK


@jitable
def _factorise(method: Levenberg) -> None:
    point, basis, scale = method.point, method.basis, method.scale
    x = point.run.x
    residual_norm = np.sqrt(method.squares)
    terms = 0.0
    for j in range(len(x)):
        length = norm(basis[j]) if point.free[j] != 0.0 else 0.0
        if 1e-300 < length < np.inf:
            terms += length * abs(x[j])
            method.longest[j] = max(method.longest[j], length)
            # At first, a variable that hardly matters yet is kept from leaping many times its size.
            restraint = method.caution * residual_norm / point.reach[j] if x[j] != 0.0 else 0.0
            scale[j] = max(method.longest[j], min(restraint, 1e4 * length))
            copy_scaled(1.0 / scale[j], basis[j], basis[j])
        else:
            fill(basis[j], 0.0)
    # Each residual is a difference of terms about as large as those of the Jacobian times x.
    round_off = 8.0 * EPSILON * residual_norm * (residual_norm + terms)
    point.measured_noise = max(round_off, point.measured_noise) if point.restart else round_off
    copy(method.residuals, basis[len(x)])
    orthogonalise(basis, method.triangle, point.run)
    method.basis_is_intact = True
    copy(point.free, method.free)


@jitable
def _solve_within_radius(method: Levenberg) -> float:
    """Find the damping whose step about fits the radius, by Newton's method on 1/length."""
    radius, step, work = method.radius, method.scaled_step, method.work
    guess = method.damping
    length = _solve_damped(method, 0.0)
    if length <= 1.1 * radius:
        return length
    size = len(step)
    for j in range(size):
        work[j] = dot(method.triangle[j, : j + 1], method.triangle[size, : j + 1])
    low, high = 0.0, norm(work) / radius
    for attempt in range(40):
        copy_scaled(1.0 / length, step, work)
        solve_lower(method.damped, work)
        newton = method.damping + (length - radius) / radius / dot(work, work)
        if attempt > 0 or not newton < guess < high:
            guess = newton
        if not low < guess < high:
            guess = max(np.sqrt(low) * np.sqrt(high), 1e-3 * high)
        length = _solve_damped(method, guess)
        if abs(length - radius) <= 0.1 * radius or method.point.run.halt:
            break
        low, high = (guess, high) if length > radius else (low, guess)
    return length


@jitable
def _solve_damped(method: Levenberg, damping: float) -> float:
    triangle, stacked, step = method.triangle, method.stacked, method.scaled_step
    size = len(step)
    method.damping = damping
    if damping == 0.0 and dot(method.free, method.free) == size:
        for j in range(size + 1):
            copy(triangle[j], method.damped[j])
    else:
        for j in range(size + 1):
            fill(stacked[j], 0.0)
            if j == size or method.free[j] != 0.0:
                copy(triangle[j], stacked[j, :size])
            if j < size:
                stacked[j, size + j] = np.sqrt(damping)
        orthogonalise(stacked, method.damped, method.point.run)
    copy_scaled(-1.0, method.damped[size], step)
    solve_upper(method.damped, step)
    return norm(step)


@jitable
def _model_change(method: Levenberg, t: float) -> float:
    point, image, taken = method.point, method.image, method.work
    place(point, method.step, t)
    subtract(point.trial_x, point.run.x, taken)
    multiply(taken, method.scale, taken)
    fill(image, 0.0)
    for j in range(len(taken)):
        add_scaled(taken[j], method.triangle[j], image)
    return dot(image, image) + 2.0 * dot(image, method.triangle[len(taken)])


@jitable
def _gain_ratio(method: Levenberg, predicted: float) -> float:
    """The true change over the predicted one. If that is good enough, the trial is complete."""
    point = method.point
    change = _change_at_trial(method)
    blur = point.measured_noise
    if abs(change) <= blur and -predicted <= 10.0 * blur:
        if not _complete_trial(method):
            return -1.0
        slopes = along_step(point, point.projected) + along_step(point, point.trial_gradient)
        return 0.5 * slopes / predicted
    if 0.5 * predicted < change < np.inf and _correct_for_curvature(method):
        corrected = _change_at_trial(method)
        if corrected < change or change > _LEAST_RATIO * predicted:
            change = corrected
        else:
            copy(point.trial_gradient, point.trial_x)
            change = _change_at_trial(method)
    ratio = change / predicted
    return ratio if not ratio > _LEAST_RATIO or _complete_trial(method) else -1.0


@jitable
def _change_at_trial(method: Levenberg) -> float:
    residuals(method.point.run.oracle, method.point.trial_x, method.trial_residuals)
    change = dot(method.trial_residuals, method.trial_residuals) - method.squares
    return change if change < np.inf else np.inf


@jitable
def _correct_for_curvature(method: Levenberg) -> bool:
    """Move the trial point by the step that undoes what the linear model did not foresee."""
    point, surprise, correction = method.point, method.work, method.image
    if not method.basis_is_intact:
        return False
    times(method.basis, method.trial_residuals, surprise)
    add_scaled(-1.0, method.image, surprise)
    add_scaled(-1.0, method.triangle[len(surprise)], surprise)
    times(method.triangle, surprise, correction)
    keep_where(correction, method.free)
    cholesky_solve(method.damped, correction)
    if not norm(correction) <= norm(method.scaled_step):
        return False
    # The trial gradient is free until the trial is completed, and keeps the plain step's point.
    copy(point.trial_x, point.trial_gradient)
    divide(correction, method.scale, correction)
    subtract(point.trial_x, point.run.x, surprise)
    subtract(surprise, correction, surprise)
    place(point, surprise, 1.0)
    return True


@jitable
def _complete_trial(method: Levenberg) -> bool:
    point = method.point
    oracle = point.run.oracle
    jacobian(point.run, point.trial_x, method.basis)
    method.basis_is_intact = False
    times(method.basis, method.trial_residuals, point.trial_gradient)
    copy_scaled(2.0, point.trial_gradient, point.trial_gradient)
    if method.has_constant:
        point.trial_f = value(oracle, point.trial_x)
    else:
        point.trial_f = dot(method.trial_residuals, method.trial_residuals)
    return trial_is_usable(point)


@jitable
def _accept(method: Levenberg) -> None:
    point = method.point
    squares = dot(method.trial_residuals, method.trial_residuals)
    is_slow = squares > (1.0 - _SLOW_FALL) * method.squares
    method.slow_steps = method.slow_steps + 1 if is_slow else 0
    method.squares = squares
    method.caution *= 0.5
    copy(method.trial_residuals, method.residuals)
    subtract(point.trial_x, point.run.x, method.work)
    point.run.step = norm(method.work)

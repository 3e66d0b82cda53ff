"""Coordinate descent on working sets, for a loss of A·x plus a separable penalty.

An iteration picks the variables that are off their kinks or press hardest to leave them, minimises
the loss's quadratic model over those, and searches along the result. That is the proximal Newton
scheme of glmnet (Friedman, Hastie and Tibshirani, 2010), here for any smooth loss and hinges, and
with a line search.
"""

import numpy as np

from symopt.linalg.elementwise import (
    choose,
    finite_or_zero,
    highest,
    indices,
    larger,
    summed,
)
from symopt.linalg.vectors import copy, dot, fill, norm, norm_inf, subtract
from symopt.runtime import Kernel, Routine, State, Vector, call, evaluate, jitable
from symopt.solvers.core.point import move_within
from symopt.solvers.core.run import must_stop
from symopt.solvers.nonsmooth.iteration import NonsmoothIteration
from symopt.solvers.proximal.coordinate.columns import add_column, column_dot, column_square
from symopt.solvers.proximal.coordinate.working_set import Quadratic
from symopt.solvers.proximal.operators.penalty import Penalty, read_data
from symopt.solvers.proximal.operators.separable import slopes_at
from symopt.solvers.termination.certificate import SLOWING, STUCK
from symopt.solvers.termination.noise import noise
from symopt.solvers.termination.scales import NEARBY

# Of the variables: passes over so few cost less than the one over all that each iteration makes.
_LEAST_NEWCOMERS, _SHARE_OF_NEWCOMERS = 40, 0.02
_GAIN = 0.9  # a step is idle unless f falls, or the optimality falls to this share of its least
_SLOW_STEPS, _MOST_IDLE_STEPS = 1, 5  # few, since each step is a Newton step


class Coordinate(State):
    outer: NonsmoothIteration
    penalty: Penalty
    model: Quadratic
    minimise: Routine
    # The loops over the variables, which can then go native without the kernels.
    predict: Routine
    rate_variables: Routine
    build_model: Routine
    # Of the whole objective over (x, A·x); their derivatives leave out the penalty.
    gradient_kernel: Kernel
    curvature_kernel: Kernel
    point: Vector
    slopes: Vector
    curvatures: Vector
    ones: Vector

    lengths: Vector  # of the columns
    pulls: Vector  # Aᵀ times the loss's slopes, as last computed
    # How far the loss's slopes have travelled, now and when each pull was computed. A variable on
    # a kink cannot want to leave it before the difference has used up its slack.
    travelled: float
    travelled_then: Vector
    last_row_slopes: Vector
    scores: Vector  # inf for a variable off its kinks
    move: Vector

    damping: float
    idle: int
    least_optimality: float


def begin(method: Coordinate) -> int:
    run = method.outer.run
    read_data(method.penalty)
    method.damping, method.idle, method.least_optimality = 1e-8, 0, np.inf
    run.f = _evaluate(method, run.x)
    fill(method.travelled_then, -np.inf)
    fill(method.pulls, 0.0)
    copy(method.slopes[len(run.x) :], method.last_row_slopes)
    method.travelled = 0.0
    _certify(method)
    return 0


@jitable
def _evaluate(method: Coordinate, x: Vector) -> float:
    oracle, point = method.outer.run.oracle, method.point
    copy(x, point[: len(x)])
    call(method.predict)
    oracle.nfev += 1
    oracle.njev += 1
    return evaluate(method.gradient_kernel, point, point, method.slopes)


def predict(method: Coordinate) -> int:
    """Put A·x after the x in `point`."""
    columns, size = method.model.columns, len(method.pulls)
    x, predictions = method.point[:size], method.point[size:]
    fill(predictions, 0.0)
    for j in range(size):
        if x[j] != 0.0:
            add_column(x[j], columns, j, predictions)
    return 0


def rate_variables(method: Coordinate) -> int:
    """Find the least subgradient at x, and each variable's score."""
    outer, hinges, pulls = method.outer, method.model.hinges, method.pulls
    x, size = outer.run.x, len(outer.run.x)
    row_slopes, last = method.slopes[size:], method.last_row_slopes
    subtract(row_slopes, last, last)
    method.travelled += norm(last)
    copy(row_slopes, last)
    for j in range(size):
        below, above = slopes_at(hinges, j, x[j])
        below = below + method.slopes[j] if x[j] > hinges.lower[j] else -np.inf
        above = above + method.slopes[j] if x[j] < hinges.upper[j] else np.inf
        doubt = method.lengths[j] * (method.travelled - method.travelled_then[j])
        if not doubt < min(above + pulls[j], -below - pulls[j]):
            pulls[j] = column_dot(method.model.columns, j, row_slopes)
            method.travelled_then[j] = method.travelled
        least = min(max(0.0, below + pulls[j]), above + pulls[j])
        outer.subgradient[j] = least + 0.0 * pulls[j]
        method.scores[j] = abs(least) / (method.lengths[j] + 1e-100) if below < above else np.inf
    return 0


@jitable
def _certify(method: Coordinate) -> None:
    """Find the least subgradient and the curvatures at x."""
    outer, size = method.outer, len(method.pulls)
    call(method.rate_variables)
    outer.run.oracle.nhev += 1
    evaluate(method.curvature_kernel, method.point, method.ones, method.curvatures)
    concavity = 0.0
    for k in indices(len(method.curvatures)):
        method.curvatures[k] = finite_or_zero(method.curvatures[k])
        concavity = highest(concavity, -method.curvatures[k])
    outer.is_convex = concavity == 0.0 and norm_inf(method.curvatures[size:]) > 0.0
    if not norm_inf(method.slopes) < np.inf:
        fill(outer.subgradient, np.inf)
        outer.progress = STUCK


def measure_slopes(method: Coordinate) -> int:
    """What the scales would sample, worked out from the columns with no pass over them."""
    scales, size = method.outer.scales, len(method.pulls)
    mean = 0.0
    for i in indices(len(method.last_row_slopes)):
        mean += summed(abs(method.curvatures[size:][i])) / len(method.last_row_slopes)
    residual = norm(method.last_row_slopes)
    for j in indices(size):
        length = method.lengths[j]
        bend = mean * length * length + abs(method.curvatures[:size][j])
        own = abs(method.pulls[j]) + abs(method.slopes[:size][j])
        scales.slopes[j] = own + NEARBY * (bend * scales.sizes[j] + length * residual)
        scales.is_smooth[j] = choose(method.scores[j] == np.inf, 1.0, 0.0)
    scales.grain = dot(scales.slopes, scales.sizes)
    return 0


def step(method: Coordinate) -> int:
    outer, model = method.outer, method.model
    run = outer.run
    call(method.build_model)
    call(method.minimise)
    subtract(model.x, run.x, method.move)
    t, f = 1.0, np.nan
    while t > 1e-20 and not must_stop(run):
        f = _evaluate(method, model.x)
        if f <= run.f + noise(outer.point) and norm_inf(method.slopes) < np.inf:
            break
        t, f = 0.25 * t, np.nan
        move_within(run.oracle, run.x, t, method.move, model.x)
    if f != f:
        outer.progress = outer.progress if must_stop(run) else STUCK
        return 0
    method.damping = max(0.1 * method.damping, 1e-14) if t == 1.0 else min(method.damping / t, 1.0)
    fall, run.f, run.step = run.f - f, f, t
    copy(model.x, run.x)
    _certify(method)
    optimality = norm_inf(outer.subgradient)
    is_idle = fall <= noise(outer.point) and optimality > _GAIN * method.least_optimality
    method.idle = method.idle + 1 if is_idle else 0
    method.least_optimality = min(method.least_optimality, optimality)
    if method.idle > _SLOW_STEPS:
        outer.progress = STUCK if method.idle > _MOST_IDLE_STEPS else SLOWING
    return 1


@jitable
def _count_above(scores: Vector, level: float) -> int:
    count = 0
    for j in indices(len(scores)):
        count += summed(choose(scores[j] > level, 1, 0))
    return count


@jitable
def _choose_variables(method: Coordinate) -> None:
    model, scores = method.model, method.scores
    free = _count_above(scores, 1e308)
    wanted = free + max(free, _LEAST_NEWCOMERS, int(_SHARE_OF_NEWCOMERS * len(scores)))
    low = high = 0.0
    for j in indices(len(scores)):
        high = highest(high, finite_or_zero(scores[j]))
    for _ in range(12 if _count_above(scores, 0.0) > wanted else 0):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if _count_above(scores, middle) >= wanted else (low, middle)
    model.count = 0
    for j in range(len(scores)):
        if scores[j] > low:
            model.chosen[model.count] = j
            model.count += 1
    # While variables are still coming in, a close solve would be wasted.
    model.tolerance = (
        0.1 if model.count > free + free // 20 else 1e-2 if model.count > free else 1e-4
    )


def build_model(method: Coordinate) -> int:
    _choose_variables(method)
    outer, model, size = method.outer, method.model, len(method.pulls)
    x, rows = outer.run.x, method.curvatures[size:]
    copy(x, model.x)
    copy(method.slopes[size:], model.row_slopes)
    copy(method.slopes[:size], model.own_slopes)
    usual = norm_inf(rows)
    usual = max(usual, 1e-3 * norm_inf(model.row_slopes) / max(norm_inf(method.point[size:]), 1.0))
    for i in indices(len(rows)):
        model.row_curvatures[i] = larger(abs(rows[i]), method.damping * usual)
    largest = 0.0
    for k in range(model.count):
        j = model.chosen[k]
        coupled = column_square(model.columns, j, model.row_curvatures)
        own = abs(method.curvatures[j])
        if coupled + own < 1e-200:
            own = max(1e-3 * abs(outer.subgradient[j]) / max(abs(x[j]), 1.0), 1e-100)
        model.own_curvatures[j], model.diagonal[j] = own, coupled + own
        model.units[j] = np.sqrt(coupled + own)
        largest = max(largest, abs(outer.subgradient[j]) / model.units[j])
    model.tolerance *= largest
    return 0

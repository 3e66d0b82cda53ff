"""The start of every solve: limits, rows on one variable made into bounds, and the scales.

All of it is read from the kernels, so new data needs no new plan.
"""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import (
    choose,
    clipped,
    finite_or_zero,
    highest,
    indices,
    indices_between,
    larger,
    raise_at,
    smaller,
    summed,
)
from symopt.linalg.vectors import copy, fill, norm_inf
from symopt.runtime import Kernel, Routine, State, Vector, call, evaluate, jitable
from symopt.solvers.constrained.nlp import (
    STANDARD_SLOPE,
    Nlp,
    accept_trial,
    clip_slacks,
    evaluate_trial,
    is_steep,
    move_to_trial,
    publish,
)
from symopt.solvers.core.run import (
    INFEASIBLE,
    RUNNING,
    UNDEFINED,
    UNDEFINED_START,
    finish,
    reason,
)

CROSSED = reason("The limits on one variable cross.")

# Curvature, or a row's distance from its limit, sets a scale where slopes are below this share.
_FLAT = 1e-2
# Bounds that cross by no more than this share have only been rounded apart.
_ROUNDING = 8.0 * EPSILON
# A stage has cancelled below this share of its scale. Sums seldom nest deeper than the second.
_CANCELLED, _DEEPEST_STAGE = 1e-8, 10


class Presolve(State):
    nlp: Nlp
    out_lower: Vector
    out_upper: Vector
    start_kinks: Kernel  # writes the variables that stand for kinks
    depth: float  # how far inside its bounds the start is put, in scales
    routine: Routine


def presolve(state: Presolve) -> int:
    """Gives the run's status, which stays RUNNING if a method can start from nlp.w."""
    nlp = state.nlp
    run, n, trial = nlp.run, nlp.size, nlp.trial
    nlp.weight, nlp.shift, nlp.last_shift, nlp.needs_shift = 1.0, 0.0, 0.0, False
    nlp.has_met_tail = False
    fill(nlp.y, 0.0)
    fill(nlp.first_row_scales, 0.0)
    is_crossed = not _read_limits(state)
    fill(trial, 0.0)
    for j in indices(len(run.x)):
        trial[j] = clipped(run.x[j], nlp.lower[j], nlp.upper[j])
    if state.start_kinks.present:
        _start_kinks(state)
    _scale_variables(nlp)
    for k in indices(len(nlp.lengths) if state.depth > 0.0 else 0):
        # A length grows only slowly from near 0.
        raise_at(trial, nlp.lengths[k], nlp.scales[nlp.lengths[k]])
    move_inside(nlp, trial, 0, n, state.depth)
    if not move_to_trial(nlp) and not is_crossed:
        copy(trial[: len(run.x)], run.x)
        return finish(run, UNDEFINED, UNDEFINED_START, np.nan, np.nan)
    call(nlp.refresh)
    if is_crossed:
        publish(nlp, np.nan)
        return finish(run, INFEASIBLE, CROSSED, np.nan, np.nan)
    for j in indices_between(nlp.first_stage, n):
        nlp.units[j] = abs(nlp.w[j])
    scale_rows(nlp)
    copy(nlp.scales[n:], nlp.first_row_scales)
    _weigh_objective(nlp)
    clip_slacks(nlp, nlp.c, nlp.w)
    return RUNNING


@jitable
def _read_limits(state: Presolve) -> bool:
    """False if the bounds of a variable cross."""
    nlp = state.nlp
    n, lower, upper, oracle = nlp.size, nlp.lower, nlp.upper, nlp.run.oracle
    copy(oracle.lower, lower[: oracle.size])
    copy(oracle.upper, upper[: oracle.size])
    fill(lower[oracle.size : n], -np.inf)
    fill(upper[oracle.size : n], np.inf)
    for k in indices(len(nlp.norm_columns)):
        lower[nlp.norm_columns[k]] = 0.0
    # At 0 the value of a linear row is its constant, with no round-off. No other value is read.
    fill(nlp.trial, 0.0)
    evaluate_trial(nlp)
    accept_trial(nlp)
    oracle.nfev -= 1
    oracle.njev -= 1
    for i in indices(len(nlp.kept_rows)):
        lower[n:][i] = state.out_lower[nlp.kept_rows[i]]
        upper[n:][i] = state.out_upper[nlp.kept_rows[i]]
    for j in indices(n):
        nlp.lower_owners[j] = nlp.upper_owners[j] = -1
    for k in nlp.lone_entries:
        i, j, slope = nlp.jacobian_rows[k], nlp.jacobian_columns[k], nlp.jacobian[k]
        low, high = (lower[n + i] - nlp.c[i]) / slope, (upper[n + i] - nlp.c[i]) / slope
        if slope < 0.0:
            low, high = high, low
        if slope == 0.0 or not (low < np.inf and high > -np.inf):
            continue
        if low - upper[j] > _ROUNDING * abs(low) or lower[j] - high > _ROUNDING * abs(high):
            _blame(nlp, i, j, low > upper[j])
            return False
        if low >= lower[j]:
            lower[j], nlp.lower_owners[j] = min(low, upper[j]), i
        if high <= upper[j]:
            upper[j], nlp.upper_owners[j] = max(high, lower[j]), i
        lower[n + i], upper[n + i] = -np.inf, np.inf
    return True


@jitable
def _blame(nlp: Nlp, row: int, column: int, is_above: bool) -> None:
    other = nlp.upper_owners[column] if is_above else nlp.lower_owners[column]
    fill(nlp.conflict, 0.0)
    nlp.conflict[nlp.size + row] = 1.0
    nlp.conflict[column if other < 0 else nlp.size + other] = 1.0


@jitable
def _start_kinks(state: Presolve) -> None:
    nlp = state.nlp
    x, further = nlp.trial[: len(nlp.run.x)], nlp.trial[len(nlp.run.x) : nlp.first_direction]
    evaluate(state.start_kinks, x, x, further)
    for j in indices(len(further)):
        further[j] = finite_or_zero(further[j])


@jitable
def _scale_variables(nlp: Nlp) -> None:
    """A variable's scale is its size. One near 0 borrows that of the largest, up to 1."""
    least = min(norm_inf(nlp.trial[: nlp.first_direction]), 1.0)
    least = least if least > 0.0 else 1.0
    for j in indices(nlp.size):
        room = nlp.upper[j] - nlp.lower[j]
        scale = larger(abs(nlp.trial[j]), least)
        nlp.scales[j] = choose(room > 0.0, smaller(room, scale), scale)
    fill(nlp.scales[nlp.first_direction : nlp.first_stage], 1.0)


@jitable
def scale_rows(nlp: Nlp) -> None:
    """A row's scale is the most that it changes as one variable moves by its unit."""
    n, scales, c = nlp.size, nlp.scales[nlp.size :], nlp.c
    for i in indices(len(c)):
        room = smaller(abs(c[i] - nlp.lower[n:][i]), abs(c[i] - nlp.upper[n:][i]))
        scales[i] = _FLAT * finite_or_zero(room)
    _raise_to_changes(nlp)
    # A stage whose value cancels must not hand its round-off on as a scale to those that read it.
    for _ in range(_DEEPEST_STAGE):
        if not _widen_stages(nlp):
            break
        _raise_to_changes(nlp)
    for i in indices(len(c)):
        scales[i] = choose(scales[i] > 0.0, scales[i], 1.0)
    copy(scales[len(nlp.kept_rows) :], nlp.scales[nlp.first_stage : n])
    copy(nlp.scales[nlp.first_stage :], nlp.units[nlp.first_stage :])


@jitable
def _raise_to_changes(nlp: Nlp) -> None:
    for k in indices(len(nlp.jacobian)):
        change = abs(nlp.jacobian[k]) * nlp.units[nlp.jacobian_columns[k]]
        raise_at(nlp.scales[nlp.size :], nlp.jacobian_rows[k], change)


@jitable
def _widen_stages(nlp: Nlp) -> bool:
    """Give each stage that has cancelled the scale of its row. False if there is none."""
    units, rows = nlp.units[nlp.first_stage : nlp.size], nlp.scales[nlp.size + len(nlp.kept_rows) :]
    count = 0
    for j in indices(len(units)):
        has_cancelled = units[j] < _CANCELLED * rows[j]
        count += summed(choose(has_cancelled, 1, 0))
        units[j] = choose(has_cancelled, rows[j], units[j])
    return count > 0


@jitable
def _weigh_objective(nlp: Nlp) -> None:
    change = 0.0
    for j in indices(nlp.size):
        slope = larger(abs(nlp.gradient[j]), _FLAT * abs(nlp.hessian[j]) * nlp.scales[j])
        is_idle = (nlp.lower[j] == nlp.upper[j]) | is_steep(nlp, j)
        change = highest(change, choose(is_idle, 0.0, slope * nlp.scales[j]))
    nlp.weight = STANDARD_SLOPE / change if change > 0.0 else 1.0
    for j in indices(nlp.size):
        nlp.gradient[j] *= nlp.weight


@jitable
def move_inside(nlp: Nlp, w: Vector, first: int, end: int, depth: float) -> None:
    """Keep these elements of w from their bounds by `depth` times their scales."""
    lower, upper = nlp.lower, nlp.upper
    for j in indices_between(first, end):
        margin = depth * smaller(upper[j] - lower[j], nlp.scales[j])
        w[j] = clipped(w[j], lower[j] + margin, upper[j] - margin)

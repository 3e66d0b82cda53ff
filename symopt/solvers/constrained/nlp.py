"""The standard form: minimise f(z) subject to c(z) = s and lower <= w <= upper, for w = (z, s).

The Lagrangian is weight·f + yᵀ(c - s), and `prices` is its gradient in w. At a minimum a price is
0, or else presses its variable or slack against a bound, and is then that bound's multiplier.
The last columns of z are the lifted stages. They are worked out anew at every point, so their rows
always hold, and the steps are those of the problem as it was written.
"""

from typing import Any

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import (
    add_at,
    anywhere,
    choose,
    clipped,
    finite_or_zero,
    highest,
    indices,
    indices_between,
    larger,
    smaller,
    summed,
)
from symopt.linalg.vectors import copy, copy_scaled, fill, norm_inf, scatter
from symopt.runtime import Indices, Kernel, Routine, State, Vector, call, evaluate, jitable
from symopt.solvers.constrained.kkt import DEFINITE, Kkt
from symopt.solvers.core.run import Run, value

# An infinite slope, as that of sqrt(x) on its bound, becomes this, so that 0 times it is 0.
_STEEP = 1e100
# A variable near 0 has no size to measure errors by, and takes this share of its scale.
_LEAST_SPAN = 1e-4
# The change of weight·f at the start, as the variable that matters most moves by its scale.
STANDARD_SLOPE = 10.0
# A row holds if it misses its limit by no more than this share of its size.
FEASIBLE = 1e-11
# A change of this many times the round-off of f is a real one.
BEYOND_NOISE = 1e2
# A change of this share of the Lagrangian's variation is far below its round-off.
NEGLIGIBLE = 1e-19
# Multipliers this far beyond the objective's slopes tell of constraints that have none.
_DWARFING = 1e4
# The first shift of an indefinite Hessian, and how shifts shrink and grow: Ipopt's choices.
_FIRST_SHIFT, _SHRINKING, _GROWTH, _FIRST_GROWTH = 1e-4, 1 / 3, 8.0, 100.0
_MOST_SHIFTS = 60
_EDGE_REACH = 1e3  # times the error: beside a root's edge, that is about the distance to the edge


class Nlp(State):
    run: Run
    kkt: Kkt
    size: int  # of z
    first_direction: int  # the variables that stand for kinks end with the norms' directions
    first_stage: int
    has_cusps: bool  # as a norm that is not lifted has at 0
    has_steep_edges: bool  # as a root has, where its domain ends
    lower: Vector
    upper: Vector
    weight: float  # which brings f to a standard size; 0 while feasibility alone is sought
    scales: Vector  # the usual sizes of w
    units: Vector  # the same, but a variable's grows with it
    first_row_scales: Vector  # rows are scaled anew now and then

    w: Vector
    f: float
    c: Vector
    y: Vector
    gradient: Vector  # of weight·f
    jacobian: Vector
    hessian: Vector  # of the Lagrangian: its diagonal, and then the entries below it
    magnitudes: Vector  # of the terms of each row
    noise: float  # in f
    is_on_edge: bool  # of a formula's domain, so that some slope is infinite
    has_met_tail: bool  # in this run; see `tails`
    trial: Vector
    trial_f: float
    trial_c: Vector

    # Worked out by `refresh`. Errors are measured against these, and so are free of units.
    refresh: Routine
    prices: Vector
    sizes: Vector  # of each variable, and of the terms of each row
    forces: Vector  # of the terms of each variable's price, with its change across the sizes
    variation: float  # of the Lagrangian across the sizes
    is_degenerate: bool  # whether the multipliers are out of all proportion to the objective

    shift: float  # added to the Hessian, in units, for the last factorisation
    last_shift: float  # the last that was not 0
    needs_shift: bool  # whether a smaller one has just failed, so that trying 0 would be vain

    # The kernels, the sections of the first one's output, and where their numbers go.
    first: Kernel
    second: Kernel
    first_out: Vector
    second_in: Vector
    second_out: Vector
    out_stages: Vector
    out_values: Vector
    out_magnitudes: Vector
    kept_rows: Indices
    jacobian_rows: Indices
    jacobian_columns: Indices
    jacobian_sources: Indices
    jacobian_targets: Indices
    stage_entries: Indices
    hessian_sources: Indices
    hessian_targets: Indices

    norm_columns: Indices  # of the lengths of the lifted norms, which are not negative
    # For each component of a lifted norm: its row, the columns of its two factors, and the order.
    component_rows: Indices
    lengths: Indices
    directions: Indices
    orders: Vector
    tie_directions: Routine
    tie_multipliers: Routine
    aim_directions: Routine

    # For the entries that presolve has made into bounds: which row set each bound, or -1.
    lower_owners: Indices
    upper_owners: Indices
    lone_entries: Indices
    multipliers: Vector  # of the user's bounds and rows, in the user's units
    conflict: Vector  # other than 0 for the bounds and rows that last left no feasible point


@jitable
def evaluate_trial(nlp: Nlp) -> bool:
    """False if the objective or a constraint has no finite value there."""
    oracle, trial, kept = nlp.run.oracle, nlp.trial, nlp.kept_rows
    oracle.nfev += 1
    oracle.njev += 1
    nlp.trial_f = evaluate(nlp.first, trial, trial, nlp.first_out)
    if len(nlp.lengths) > 0:
        call(nlp.tie_directions)
    for i in indices(len(nlp.out_stages)):
        trial[nlp.first_stage : nlp.size][i] = finite_or_zero(nlp.out_stages[i])
    for i in indices(len(kept)):
        nlp.trial_c[i] = nlp.out_values[kept[i]]
    return bool(np.isfinite(nlp.trial_f) and np.isfinite(norm_inf(nlp.trial_c)))


@jitable
def accept_trial(nlp: Nlp) -> None:
    """The trial point must be the one that was evaluated last."""
    out, jacobian, kept = nlp.first_out, nlp.jacobian, nlp.kept_rows
    copy(nlp.trial, nlp.w)
    copy(nlp.trial_c, nlp.c)
    nlp.f, nlp.noise = nlp.trial_f, EPSILON * out[nlp.size]
    for j in indices(nlp.size):
        nlp.gradient[j] = nlp.weight * _finite(out[j])
        nlp.units[j] = larger(abs(nlp.w[j]), nlp.scales[j])
    for i in indices(len(kept)):
        nlp.magnitudes[i] = nlp.out_magnitudes[kept[i]]
    fill(jacobian, 0.0)
    for k in indices(len(nlp.jacobian_sources)):
        add_at(jacobian, nlp.jacobian_targets[k], _finite(out[nlp.jacobian_sources[k]]))
    if norm_inf(jacobian) >= _STEEP:
        _drop_idle_slopes(nlp)
    for k in indices(len(nlp.stage_entries)):
        jacobian[nlp.stage_entries[k]] = -1.0
    nlp.is_on_edge = norm_inf(out[: nlp.size]) == np.inf or norm_inf(jacobian) >= _STEEP


@jitable
def _drop_idle_slopes(nlp: Nlp) -> None:
    """An infinite slope in a stage that no variable moves, as in a sum of zeros, has no effect."""
    jacobian, totals = nlp.jacobian, nlp.kkt.work
    fill(totals, 0.0)
    for k in indices(len(jacobian)):
        add_at(totals[nlp.first_stage :], nlp.jacobian_rows[k], abs(jacobian[k]))
    # Shifted so, the total of a stage's row lies in the stage's column.
    moves = totals[len(nlp.kept_rows) :]
    for k in indices(len(jacobian)):
        j = nlp.jacobian_columns[k]
        is_idle = (j >= nlp.first_stage) & (moves[j] == 0.0)
        jacobian[k] = choose(
            is_idle, np.copysign(_measurable(jacobian[k]), jacobian[k]), jacobian[k]
        )


@jitable
def _finite(slope: Any) -> Any:
    return choose(abs(slope) == np.inf, np.copysign(_STEEP, slope), slope)


@jitable
def _measurable(slope: Any) -> Any:
    """Its size. An infinite one would make any miss of its row look small, and counts as 0."""
    return choose(abs(slope) < _STEEP, abs(slope), 0.0)


@jitable
def move_to_trial(nlp: Nlp) -> bool:
    """Evaluate at the trial point and go there, if all is finite."""
    is_defined = evaluate_trial(nlp)
    if is_defined:
        accept_trial(nlp)
    return is_defined


@jitable
def tie_multipliers(nlp: Nlp) -> None:
    if len(nlp.lengths) > 0:
        call(nlp.tie_multipliers)


def refresh(nlp: Nlp) -> int:
    """Work out the Hessian, the prices and the sizes for the present point and multipliers."""
    weights, hessian, out = nlp.second_in, nlp.hessian, nlp.second_out
    if nlp.second.present:
        nlp.run.oracle.nhev += 1
        for i in indices(len(nlp.kept_rows)):
            weights[nlp.kept_rows[i]] = nlp.y[i]
        weights[-1] = nlp.weight
        evaluate(nlp.second, nlp.w, weights, out)
        fill(hessian, 0.0)
        for k in indices(len(nlp.hessian_sources)):
            add_at(hessian, nlp.hessian_targets[k], finite_or_zero(out[nlp.hessian_sources[k]]))
    _measure(nlp)
    return 0


@jitable
def _measure(nlp: Nlp) -> None:
    n, w, y, kkt = nlp.size, nlp.w, nlp.y, nlp.kkt
    prices, sizes, forces, row_sizes = nlp.prices, nlp.sizes, nlp.forces, nlp.sizes[nlp.size :]
    for j in indices(n):
        # A variable on its bound is exact, and so lends no size to the errors of others.
        is_inside = (nlp.lower[j] < w[j]) & (w[j] < nlp.upper[j])
        sizes[j] = larger(abs(w[j]), choose(is_inside, _LEAST_SPAN * nlp.scales[j], 0.0))
        prices[j] = nlp.gradient[j]
        forces[j] = abs(nlp.gradient[j])
    copy_scaled(-1.0, y, prices[n:])
    # What comes of the least spans is kept apart, and counts only up to the problem's first scales.
    floors = kkt.work
    copy(nlp.magnitudes, row_sizes)
    fill(floors, 0.0)
    for k in indices(len(nlp.jacobian)):
        i, j, slope = nlp.jacobian_rows[k], nlp.jacobian_columns[k], nlp.jacobian[k]
        add_at(prices, j, slope * y[i])
        add_at(forces, j, abs(slope * y[i]))
        add_at(row_sizes, i, _measurable(slope) * abs(w[j]))
        add_at(floors[n:], i, _measurable(slope) * (sizes[j] - abs(w[j])))
    for i in indices(len(y)):
        row_sizes[i] += smaller(floors[n:][i], _LEAST_SPAN * nlp.first_row_scales[i])
    copy(row_sizes[len(nlp.kept_rows) :], sizes[nlp.first_stage : n])
    for k in indices(kkt.first_coupling):
        i, j, curvature = kkt.rows[k], kkt.columns[k], abs(kkt.values[k])
        add_at(forces, i, curvature * abs(w[j]))
        add_at(forces, j, curvature * abs(w[i]))
        add_at(floors, i, curvature * (sizes[j] - abs(w[j])))
        add_at(floors, j, curvature * (sizes[i] - abs(w[i])))
    most = _most_force(nlp)
    variation = 0.0
    for j in indices(n):
        curvature = abs(nlp.hessian[j])
        floor = floors[j] + curvature * (sizes[j] - abs(w[j]))
        force = forces[j] + curvature * abs(w[j]) + smaller(floor, STANDARD_SLOPE / nlp.units[j])
        forces[j] = smaller(force, most / nlp.units[j])
        variation += summed(choose(is_steep(nlp, j), 0.0, forces[j] * sizes[j]))
    nlp.variation = variation
    kkt.level = variation / n if variation > 0.0 else 1.0
    # Where a stage's multiplier cancels, the terms of its price are nothing but round-off.
    least = _LEAST_SPAN * min(variation / n, STANDARD_SLOPE)
    for j in indices_between(nlp.first_stage, n):
        forces[j] = larger(forces[j], least / nlp.units[j])


@jitable
def is_steep(nlp: Nlp, j: Any) -> Any:
    """Whether an infinite slope acts on a variable or a stage, which is no measure of others."""
    is_held = (nlp.w[j] == nlp.lower[j]) | (nlp.w[j] == nlp.upper[j])
    return (is_held | nlp.is_on_edge) & (nlp.forces[j] > np.sqrt(_STEEP))


@jitable
def hides_slopes(nlp: Nlp) -> bool:
    """Whether an infinite slope acts on a variable within its bounds, and drowns its others."""
    if not nlp.is_on_edge:
        return False
    w, hides = nlp.w, False
    for j in indices(nlp.first_stage):
        hides |= anywhere(is_steep(nlp, j) & (nlp.lower[j] < w[j]) & (w[j] < nlp.upper[j]))
    return hides


@jitable
def is_beside_edge(nlp: Nlp, error: float) -> bool:
    """Whether a root's domain ends so near that its curvature alone explains so small an error."""
    if not nlp.has_steep_edges:
        return False
    w, trial, count = nlp.w, nlp.trial, len(nlp.run.x)
    for side in (-1.0, 1.0):
        copy(w, trial)
        scatter(trial[:count], 0)
        for j in indices(count):
            is_inside = (nlp.lower[j] < w[j]) & (w[j] < nlp.upper[j])
            share = choose(is_inside, side * _EDGE_REACH * max(error, EPSILON) * trial[j], 0.0)
            trial[j] = clipped(w[j] + share * w[j], nlp.lower[j], nlp.upper[j])
        if not evaluate_trial(nlp):
            return True
    return False


@jitable
def _most_force(nlp: Nlp) -> float:
    """Huge multipliers, or the curvature beside a cusp, must not make every error look small."""
    objective = rows = 0.0
    for j in indices(nlp.size):
        objective += summed(abs(nlp.gradient[j]) * nlp.units[j])
    for i in indices(len(nlp.kept_rows)):
        rows = highest(rows, abs(nlp.y[i]) * nlp.units[nlp.size :][i])
    nlp.is_degenerate = rows > _DWARFING * objective > 0.0
    if nlp.is_degenerate:
        return _DWARFING * objective
    return _DWARFING * max(objective, STANDARD_SLOPE) if nlp.has_cusps else np.inf


@jitable
def violation(nlp: Nlp, c: Vector) -> float:
    """The largest share of its size by which a row misses its limits."""
    lower, upper, sizes = nlp.lower[nlp.size :], nlp.upper[nlp.size :], nlp.sizes[nlp.size :]
    worst = 0.0
    for i in indices(len(c)):
        miss = larger(lower[i] - c[i], c[i] - upper[i])
        worst = highest(worst, choose(miss > 0.0, miss / sizes[i], 0.0))
    return worst


@jitable
def extent(nlp: Nlp) -> float:
    """The most that a variable has grown beyond its scale, as a factor."""
    largest = 1.0
    for j in indices(nlp.first_stage):
        largest = highest(largest, nlp.units[j] / nlp.scales[j])
    return largest


@jitable
def clip_slacks(nlp: Nlp, c: Vector, w: Vector) -> None:
    """Make each slack the nearest to its row's value that its limits allow."""
    n = nlp.size
    for i in indices(len(c)):
        w[n:][i] = clipped(c[i], nlp.lower[n:][i], nlp.upper[n:][i])


@jitable
def factorise_shifted(nlp: Nlp, added: Vector, shift: float) -> bool:
    """With `added` and the shift on the Hessian's diagonal. True if the inertia is a minimum's."""
    diagonal = nlp.kkt.diagonal
    for j in indices(nlp.size):
        diagonal[j] = nlp.hessian[j] + added[j]
    for j in indices(nlp.first_stage):
        diagonal[j] += shift / nlp.units[j] ** 2
    nlp.shift = shift
    return call(nlp.kkt.factorise) == DEFINITE


@jitable
def next_shift(nlp: Nlp, shift: float) -> float:
    if shift > 0.0:
        return shift * (_GROWTH if nlp.last_shift > 0.0 else _FIRST_GROWTH)
    if nlp.last_shift > 0.0:
        return _SHRINKING * nlp.last_shift
    return _FIRST_SHIFT * min(nlp.kkt.level, 1.0)


@jitable
def correct_inertia(nlp: Nlp, added: Vector, least: float) -> bool:
    """Factorise with about the least shift, from `least` up, that gives a minimum's inertia."""
    shift = next_shift(nlp, 0.0) if nlp.needs_shift and least == 0.0 else least
    nlp.needs_shift = False
    for _ in range(_MOST_SHIFTS):
        if factorise_shifted(nlp, added, shift):
            nlp.last_shift = shift if shift > 0.0 else nlp.last_shift
            return True
        if nlp.run.halt:
            break
        nlp.needs_shift, shift = shift > 0.0, next_shift(nlp, shift)
    return False


@jitable
def publish(nlp: Nlp, optimality: float) -> None:
    """Tell the run of the present point. The sizes must be fresh."""
    run, n = nlp.run, nlp.size
    copy(nlp.w[: len(run.x)], run.x)
    # Where kinks are lifted, f is only a bound on the objective until the end.
    run.f = value(run.oracle, run.x) if run.oracle.value_kernel.present else nlp.f
    run.optimality, run.violation = optimality, 0.0
    if violation(nlp, nlp.c) > FEASIBLE:
        for i in indices(len(nlp.c)):
            miss = larger(nlp.lower[n:][i] - nlp.c[i], nlp.c[i] - nlp.upper[n:][i])
            run.violation = highest(run.violation, miss)


@jitable
def publish_multipliers(nlp: Nlp, prices: Vector) -> None:
    copy_scaled(1.0 / nlp.weight, prices, nlp.multipliers)
    undo_presolve(nlp, nlp.multipliers)


@jitable
def undo_presolve(nlp: Nlp, multipliers: Vector) -> None:
    """The price of a bound that presolve has made goes back to the row that it came from."""
    for k in nlp.lone_entries:
        i, j = nlp.jacobian_rows[k], nlp.jacobian_columns[k]
        if i == (nlp.lower_owners[j] if multipliers[j] > 0.0 else nlp.upper_owners[j]):
            multipliers[nlp.size + i] = multipliers[j] / nlp.jacobian[k]
            multipliers[j] = 0.0

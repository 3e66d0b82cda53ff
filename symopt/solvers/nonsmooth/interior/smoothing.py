"""Smoothed maxima and norms, with dual weights that are iterates in their own right.

With width μ, a maximum becomes min over z of z + Σ μ²/(z − uⱼ), and a norm √(‖u‖² + μ²). Both lie
above the kink, so they stay within the domain of what is applied to them.
"""

import numpy as np

from symopt.linalg.elementwise import (
    add_at,
    choose,
    clipped,
    finite_or_zero,
    highest,
    indices,
    indices_between,
    larger,
    raise_at,
    summed,
)
from symopt.linalg.vectors import copy, fill
from symopt.runtime import Indices, Kernel, State, Vector, evaluate, jitable

# Stands for the -inf of a piece that a condition has removed.
_ABSENT = -1e100


class Smoothing(State):
    pieces_kernel: Kernel
    point: Vector  # x, followed by `values`
    # Stretch 2k holds the maxima of depth k, and stretch 2k + 1 its norms.
    kink_starts: Indices
    piece_starts: Indices

    # For each kink.
    values: Vector
    is_nested: Vector
    widths: Vector
    tops: Vector  # without smoothing
    levels: Vector  # (z − top)/μ for a maximum
    first_sums: Vector
    second_sums: Vector

    # For each piece.
    owners: Indices
    is_gap: Vector  # 1 where a ragged range has no piece
    pieces: Vector
    changes: Vector
    slopes: Vector  # of the smoothed kink
    duals: Vector
    weights: Vector  # whichever of those two the kernels are to use
    curvatures: Vector
    couplings: Vector


def smooth(smoothing: Smoothing) -> int:
    """Find the values and slopes of the smoothed kinks at the point, from the innermost out."""
    kinks, pieces, point = smoothing.kink_starts, smoothing.piece_starts, smoothing.point
    for k in range(0, len(kinks) - 1, 2):
        evaluate(smoothing.pieces_kernel, point, point, smoothing.changes)
        for j in indices_between(pieces[k], pieces[k + 2]):
            smoothing.pieces[j] = smoothing.changes[j]
        if kinks[k] < kinks[k + 1]:
            _smooth_maxima(smoothing, kinks[k], kinks[k + 1], pieces[k], pieces[k + 1])
        if kinks[k + 1] < kinks[k + 2]:
            _smooth_norms(smoothing, kinks[k + 1], kinks[k + 2], pieces[k + 1], pieces[k + 2])
    copy(smoothing.slopes, smoothing.weights)
    return 0


@jitable
def _smooth_maxima(smoothing: Smoothing, first: int, end: int, start: int, stop: int) -> None:
    owners, pieces, slopes = smoothing.owners, smoothing.pieces, smoothing.slopes
    tops, levels, widths = smoothing.tops, smoothing.levels, smoothing.widths
    values, squares, cubes = smoothing.values, smoothing.first_sums, smoothing.second_sums
    for k in indices_between(first, end):
        tops[k], levels[k], values[k] = _ABSENT, 1.0, 0.0
    for j in indices_between(start, stop):
        # An undefined piece spoils the kink's value and nothing else: its case may not be taken.
        add_at(values, owners[j], choose(pieces[j] < np.inf, 0.0, np.nan))
        usable = (pieces[j] > _ABSENT) & (pieces[j] < np.inf) & (smoothing.is_gap[j] == 0.0)
        pieces[j] = choose(usable, pieces[j], _ABSENT)
        raise_at(tops, owners[j], pieces[j])
    # Newton's method on the secular equation Σ slopes = 1 rises to its root from level 1.
    for _ in range(40):
        for k in indices_between(first, end):
            squares[k] = cubes[k] = 0.0
        for j in indices_between(start, stop):
            k = owners[j]
            slopes[j] = 1.0 / (levels[k] + (tops[k] - pieces[j]) / widths[k])
            add_at(squares, k, slopes[j] * slopes[j])
            add_at(cubes, k, slopes[j] * slopes[j] * slopes[j])
        excess = 0.0
        for k in indices_between(first, end):
            excess = highest(excess, squares[k] - 1.0)
        if excess <= 1e-13:
            break
        for k in indices_between(first, end):
            levels[k] += (np.sqrt(squares[k]) - 1.0) * squares[k] / cubes[k]
    for j in indices_between(start, stop):
        k = owners[j]
        add_at(values, k, widths[k] * slopes[j])
        slopes[j] = slopes[j] * slopes[j] / squares[k]
    for k in indices_between(first, end):
        values[k] += widths[k] * levels[k]
        values[k] += tops[k]


@jitable
def _smooth_norms(smoothing: Smoothing, first: int, end: int, start: int, stop: int) -> None:
    owners, pieces = smoothing.owners, smoothing.pieces
    tops, values = smoothing.tops, smoothing.values
    for k in indices_between(first, end):
        tops[k] = 0.0
    for j in indices_between(start, stop):
        add_at(tops, owners[j], pieces[j] * pieces[j])
        pieces[j] = finite_or_zero(pieces[j])
    for k in indices_between(first, end):
        values[k] = np.sqrt(tops[k] + smoothing.widths[k] ** 2)
        tops[k] = finite_or_zero(np.sqrt(tops[k]))
    for j in indices_between(start, stop):
        smoothing.slopes[j] = finite_or_zero(pieces[j] / values[owners[j]])


def set_curvatures(smoothing: Smoothing) -> int:
    """The secant between a kink's slopes and its duals, so that one step can make them agree."""
    starts, owners, totals = smoothing.piece_starts, smoothing.owners, smoothing.first_sums
    slopes, duals = smoothing.slopes, smoothing.duals
    curvatures, couplings = smoothing.curvatures, smoothing.couplings
    fill(totals, 1e-300)
    for stretch in range(0, len(starts) - 1, 2):
        for j in indices_between(starts[stretch], starts[stretch + 1]):
            k, root = owners[j], np.sqrt(slopes[j])
            dual = larger(duals[j], 1e-4 * slopes[j])
            curvatures[j] = (dual + np.sqrt(dual) * root) * root / smoothing.widths[k]
            add_at(totals, k, curvatures[j])
        for j in indices_between(starts[stretch], starts[stretch + 1]):
            couplings[j] = curvatures[j] / totals[owners[j]]
        for j in indices_between(starts[stretch + 1], starts[stretch + 2]):
            curvatures[j] = finite_or_zero(1.0 / smoothing.values[owners[j]])
            couplings[j] = duals[j] * curvatures[j]
    # The kink around a nested one must see the slope with which its piece truly changes.
    for j in indices(len(owners)):
        smoothing.weights[j] = choose(smoothing.is_nested[owners[j]] > 0.0, slopes[j], duals[j])
    return 0


def respond(smoothing: Smoothing) -> int:
    """Set `weights` to the slopes that Newton's model has after the `changes` of the pieces."""
    starts, owners = smoothing.piece_starts, smoothing.owners
    slopes, weights, changes = smoothing.slopes, smoothing.weights, smoothing.changes
    curvatures, couplings = smoothing.curvatures, smoothing.couplings
    coupled, along = smoothing.first_sums, smoothing.second_sums
    fill(coupled, 0.0)
    fill(along, 0.0)
    for j in indices(len(owners)):
        changes[j] = finite_or_zero(changes[j])
        add_at(coupled, owners[j], couplings[j] * changes[j])
        add_at(along, owners[j], slopes[j] * changes[j])
    for stretch in range(0, len(starts) - 1, 2):
        for j in indices_between(starts[stretch], starts[stretch + 1]):
            weights[j] = slopes[j] + curvatures[j] * (changes[j] - coupled[owners[j]])
        for j in indices_between(starts[stretch + 1], starts[stretch + 2]):
            bend = 0.5 * (couplings[j] * along[owners[j]] + slopes[j] * coupled[owners[j]])
            weights[j] = slopes[j] + curvatures[j] * changes[j] - bend
    return 0


@jitable
def rescale_response(smoothing: Smoothing, assumed: Vector, effects: Vector) -> None:
    """Newton's step fixes a nested kink's weights times its effect, and that effect has changed."""
    owners, slopes, weights = smoothing.owners, smoothing.slopes, smoothing.weights
    for j in indices(len(owners)):
        ratio = finite_or_zero(assumed[owners[j]] / effects[owners[j]])
        ratio = choose(smoothing.is_nested[owners[j]] > 0.0, clipped(ratio, 0.0, 1e2), 1.0)
        weights[j] = slopes[j] + ratio * (weights[j] - slopes[j])


def update_duals(smoothing: Smoothing) -> int:
    """Take `weights` for the duals, made feasible. Gives 1 if they nearly were."""
    kinks, starts, owners = smoothing.kink_starts, smoothing.piece_starts, smoothing.owners
    weights, duals, totals = smoothing.weights, smoothing.duals, smoothing.first_sums
    fill(totals, 0.0)
    for stretch in range(0, len(starts) - 1, 2):
        for j in indices_between(starts[stretch], starts[stretch + 1]):
            duals[j] = larger(weights[j], 1e-2 * duals[j])
            add_at(totals, owners[j], duals[j])
        for j in indices_between(starts[stretch + 1], starts[stretch + 2]):
            duals[j] = weights[j]
            add_at(totals, owners[j], duals[j] * duals[j])
        for k in indices_between(kinks[stretch + 1], kinks[stretch + 2]):
            totals[k] = larger(np.sqrt(totals[k]), 1.0)
    for j in indices(len(duals)):
        duals[j] /= totals[owners[j]]
    excess = 0.0
    for k in indices(len(totals)):
        excess = highest(excess, choose(smoothing.is_nested[k] > 0.0, 0.0, totals[k] - 1.0))
    return int(excess <= 0.1)


@jitable
def dual_gap(smoothing: Smoothing, effects: Vector) -> float:
    """How far the kinks lie above the mixtures of their pieces by the duals, in units of f."""
    kinks, starts, owners = smoothing.kink_starts, smoothing.piece_starts, smoothing.owners
    duals, pieces, tops = smoothing.duals, smoothing.pieces, smoothing.tops
    gaps = smoothing.first_sums
    copy(tops, gaps)
    for stretch in range(0, len(starts) - 1, 2):
        for k in indices_between(kinks[stretch], kinks[stretch + 1]):
            gaps[k] = 0.0
        for j in indices_between(starts[stretch], starts[stretch + 1]):
            below = choose(pieces[j] > _ABSENT, tops[owners[j]] - pieces[j], 0.0)
            add_at(gaps, owners[j], duals[j] * below)
        for j in indices_between(starts[stretch + 1], starts[stretch + 2]):
            add_at(gaps, owners[j], -duals[j] * pieces[j])
    gap = 0.0
    for k in indices(len(gaps)):
        # The kink around a nested one has compared its pieces with the smoothing in them.
        smoothed = finite_or_zero(smoothing.is_nested[k] * (smoothing.values[k] - tops[k]))
        gap += summed(abs(finite_or_zero(effects[k]) * (gaps[k] + smoothed)))
    return gap


@jitable
def smoothing_effects(smoothing: Smoothing, effects: Vector) -> tuple[float, float]:
    """How far smoothing moves f: all kinks' shares in magnitude, and the outermost ones' sum."""
    magnitude = outermost = 0.0
    for k in indices(len(effects)):
        share = finite_or_zero((smoothing.values[k] - smoothing.tops[k]) * effects[k])
        magnitude += summed(abs(share))
        outermost += summed(share * (1.0 - smoothing.is_nested[k]))
    return magnitude, outermost


@jitable
def measure_spreads(smoothing: Smoothing, spreads: Vector) -> None:
    """How far each kink is from switching: the gap to a maximum's runner-up, or a norm itself."""
    kinks, starts, owners = smoothing.kink_starts, smoothing.piece_starts, smoothing.owners
    pieces, tops = smoothing.pieces, smoothing.tops
    fill(spreads, _ABSENT)
    for stretch in range(0, len(starts) - 1, 2):
        for j in indices_between(starts[stretch], starts[stretch + 1]):
            raise_at(spreads, owners[j], choose(pieces[j] < tops[owners[j]], pieces[j], _ABSENT))
        for k in indices_between(kinks[stretch], kinks[stretch + 1]):
            spreads[k] = choose(spreads[k] > _ABSENT, tops[k] - spreads[k], 0.0)
        for k in indices_between(kinks[stretch + 1], kinks[stretch + 2]):
            spreads[k] = tops[k]

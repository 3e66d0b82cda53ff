"""What is done with one box: it is narrowed and bounded, and a variable is chosen to split it."""

import numpy as np

from symopt.intervals.arithmetic import is_empty, point
from symopt.intervals.inverses import meet, unfolded
from symopt.linalg.vectors import copy, fill
from symopt.runtime import Kernel, Routine, State, Vector, call, evaluate, jitable
from symopt.solvers.branching.bounding import DISCARDED, SHARP, SHRUNK, UNCHANGED
from symopt.solvers.branching.boxes import between, entry, is_narrow, put, radius, share_of
from symopt.solvers.branching.constrained.relaxation import Relaxation
from symopt.solvers.branching.constrained.rows import (
    Enclosures,
    enclose_slopes,
    enclose_values,
    is_met,
    keeps_above,
    keeps_below,
)
from symopt.solvers.branching.splitting import CUT, FINEST

_MOST_SWEEPS = 20
# A step is repeated if it leaves less than this share of some variable's width.
_SWEEP_AGAIN, _BOUND_AGAIN = 0.8, 0.5
# What a row without a multiplier, and a variable's mere width, count in the choice of a split.
_IDLE_SAY, _WIDTH_SAY = 0.1, 0.1


class Bounding(State):
    rows: Enclosures  # with the box
    region: Vector
    limits: Vector
    propagation: Kernel
    propagate: Routine
    relaxation: Relaxation
    relax: Routine
    bound: float
    before: Vector
    narrowed: Vector
    scores: Vector


def propagate(state: Bounding) -> int:
    """Narrow the box, which may be infinite, and enclose the rows. 0 if nothing is left."""
    rows, box = state.rows, state.rows.box
    for _ in range(_MOST_SWEEPS):
        copy(box, state.before)
        rows.oracle.nfev += 1
        evaluate(state.propagation, box, state.limits, state.narrowed)
        for i in range(len(state.scores)):
            put(box, i, meet(unfolded(entry(state.narrowed, i)), entry(box, i)))
            if is_empty(entry(box, i)):
                return 0
        if not _has_shrunk(state, _SWEEP_AGAIN):
            break
    enclose_values(rows)
    for k in range(rows.count):
        if is_empty(meet(entry(rows.values, k), entry(state.limits, k))):
            return 0
    return 1


def bound_box(state: Bounding) -> int:
    rows = state.rows
    if not call(state.propagate):
        return DISCARDED
    state.bound = max(state.bound, rows.values[0])
    enclose_slopes(rows)
    copy(rows.box, state.before)
    for i in range(len(state.scores)):
        _follow_slopes(rows, i)
    if not call(state.relax):
        return DISCARDED
    state.bound = max(state.bound, state.relaxation.bound)
    return SHRUNK if _has_shrunk(state, _BOUND_AGAIN) else UNCHANGED


@jitable
def _has_shrunk(state: Bounding, share: float) -> bool:
    box, before, shrunk = state.rows.box, state.before, False
    for i in range(len(state.scores)):
        has_closed = np.isinf(before[2 * i]) != np.isinf(box[2 * i])
        has_closed |= np.isinf(before[2 * i + 1]) != np.isinf(box[2 * i + 1])
        is_less = radius(box, i) < share * radius(before, i)
        shrunk |= has_closed or (is_less and not is_narrow(before, state.region, i, SHARP))
    return shrunk


@jitable
def _follow_slopes(rows: Enclosures, i: int) -> None:
    """Shrink to a face, if going there neither raises f nor can break a constraint."""
    slopes = rows.slopes[i]
    may_fall, may_rise = slopes[0] >= 0.0, slopes[1] <= 0.0
    for k in range(1, rows.count):
        if not (may_fall or may_rise):
            return
        above, below = keeps_above(rows, k), keeps_below(rows, k)
        rises, falls = slopes[2 * k] >= 0.0, slopes[2 * k + 1] <= 0.0
        may_fall &= (above or falls) and (below or rises)
        may_rise &= (above or rises) and (below or falls)
    if may_fall or may_rise:
        put(rows.box, i, point(rows.box[2 * i] if may_fall else rows.box[2 * i + 1]))


@jitable
def choose_variable(state: Bounding) -> int:
    """That with the largest shares in the errors of the undecided rows' forms, or -1."""
    rows, box, scores = state.rows, state.rows.box, state.scores
    fill(scores, 0.0)
    for k in range(rows.count):
        if k == 0 or not is_met(rows, k):
            _add_shares(state, k, 1.0 if state.relaxation.multipliers[k] != 0.0 else _IDLE_SAY)
    _add_shares(state, -1, _WIDTH_SAY)
    chosen, most = -1, -1.0
    for i in range(len(scores)):
        can_split = box[2 * i] < between(box, i, CUT) < box[2 * i + 1]
        if scores[i] > most and can_split and not is_narrow(box, state.region, i, FINEST):
            chosen, most = i, scores[i]
    return chosen


@jitable
def _add_shares(state: Bounding, k: int, say: float) -> None:
    """By the variables' widths alone, for k = -1 and among those whose slopes are unbounded."""
    box, parts, size = state.rows.box, state.narrowed, len(state.scores)
    errors = widths = 0.0
    for i in range(size):
        error = radius(state.rows.slopes[i], k) * radius(box, i) if k >= 0 else np.inf
        parts[i] = error if 0.0 < error < np.inf else 0.0
        parts[size + i] = share_of(box, state.region, i) if error == np.inf else 0.0
        errors, widths = errors + parts[i], widths + parts[size + i]
    for i in range(size):
        if widths > 0.0:
            state.scores[i] += say * parts[size + i] / widths
        elif errors > 0.0:
            state.scores[i] += say * parts[i] / errors

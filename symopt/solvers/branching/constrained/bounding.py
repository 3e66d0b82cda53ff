"""What is done with one box: it is narrowed and bounded, and a variable is chosen to split it."""

import numpy as np

from symopt.intervals.arithmetic import is_empty, point
from symopt.intervals.inverses import meet, unfolded
from symopt.linalg.vectors import copy, copy_scaled, fill, norm_inf
from symopt.runtime import Kernel, Routine, State, Vector, call, evaluate, jitable
from symopt.solvers.branching.bounding import DISCARDED, SHARP, SHRUNK, UNCHANGED
from symopt.solvers.branching.boxes import (
    FINEST,
    can_split,
    entry,
    has_shrunk,
    put,
    radius,
    share_of,
)
from symopt.solvers.branching.constrained.relaxation import Relaxation
from symopt.solvers.branching.constrained.rows import (
    Enclosures,
    enclose_slopes,
    enclose_values,
    is_met,
    keeps_above,
    keeps_below,
)

_MOST_SWEEPS = 20
# A step is repeated if it leaves less than this share of some variable's width.
_SWEEP_AGAIN, _BOUND_AGAIN = 0.8, 0.5
# What the undecided rows, and mere width, count beside the Lagrangian in the choice of a split.
# Width counts more than they do, so that no variable starves.
_ROWS_SAY, _WIDTH_SAY = 0.1, 0.12
# The Lagrangian's say fades where its error is less than this share of the box's gap.
_TELLING = 0.01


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
    parts: Vector  # of each variable in an error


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
    box, before = state.rows.box, state.before
    for end in range(len(box)):
        if np.isinf(before[end]) != np.isinf(box[end]):
            return True
    return has_shrunk(box, before, state.region, share, SHARP)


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
    """That with the largest share in the error of the Lagrangian's form, or -1.

    The undecided rows have a lesser say, and so has mere width.
    """
    rows, box, scores, parts = state.rows, state.rows.box, state.scores, state.parts
    fill(scores, 0.0)
    voters = 0
    for k in range(1, rows.count):
        if not is_met(rows, k):
            fill(parts, 0.0)
            _add_errors(state, k, 1.0)
            voters += _add_shares(state, 1.0)
    copy_scaled(_ROWS_SAY / max(voters, 1), scores, scores)
    fill(parts, 0.0)
    for k, multiplier in enumerate(state.relaxation.multipliers):
        if multiplier != 0.0:
            _add_errors(state, k, abs(multiplier))
    _add_shares(state, min(1.0, norm_inf(parts) / (_TELLING * (state.limits[1] - state.bound))))
    for i in range(len(parts)):
        parts[i] = share_of(box, state.region, i)
    _add_shares(state, _WIDTH_SAY)
    chosen, most = -1, -1.0
    for i in range(len(scores)):
        if scores[i] > most and can_split(box, state.region, i, FINEST):
            chosen, most = i, scores[i]
    return chosen


@jitable
def _add_errors(state: Bounding, k: int, weight: float) -> None:
    for i in range(len(state.parts)):
        if radius(state.rows.box, i) > 0.0:
            state.parts[i] += weight * radius(state.rows.slopes[i], k) * radius(state.rows.box, i)


@jitable
def _add_shares(state: Bounding, say: float) -> bool:
    """Divide the say by the parts; if some are unbounded, among those by their widths.

    False where the parts single out no variable, as when all of them are unbounded.
    """
    parts, box = state.parts, state.rows.box
    is_steep, is_telling, total = not norm_inf(parts) < np.inf, False, 0.0
    for i in range(len(parts)):
        is_telling |= parts[i] < np.inf and radius(box, i) > 0.0
        if is_steep:
            parts[i] = 0.0 if parts[i] < np.inf else share_of(box, state.region, i)
        total += parts[i]
    if not (is_telling and 0.0 < total < np.inf):
        return False
    for i, part in enumerate(parts):
        state.scores[i] += say * (part / total)
    return True

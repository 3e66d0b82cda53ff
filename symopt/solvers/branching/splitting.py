"""Where to cut a box, and what to make of one that can be cut no further."""

import numpy as np

from symopt.intervals.arithmetic import magnitude
from symopt.intervals.rounding import ENTIRE
from symopt.linalg.vectors import copy
from symopt.runtime import jitable
from symopt.solvers.branching.bounding import Bounding, try_other
from symopt.solvers.branching.boxes import (
    FINEST,
    can_split,
    entry,
    extent,
    halves,
    put,
    radius,
    share_of,
)
from symopt.solvers.branching.incumbent import closes_gap, try_point
from symopt.solvers.branching.pool import Pool, push

# Beside a pole, values are known to the first share and fall by more than the second, which is more
# than round-off. Each approach repeats the third share of the last fall, as a logarithm's does.
_SURE, _REAL_FALL, _POLE_SHARE = 0.01, 1e-9, 0.7


@jitable
def choose_variable(state: Bounding, resolution: float) -> int:
    """The variable along which f may vary most, among those wider than `resolution`, or -1."""
    box, region = state.box, state.incumbent.region
    steepest = widest = -1
    most_change = its_share = most_share = 0.0
    for i in range(len(state.x)):
        slope = magnitude(entry(state.slopes, i))
        if slope == 0.0 or not can_split(box, region, i, max(resolution, FINEST)):
            continue
        change, share = state.changes[i], share_of(box, region, i)
        if change > most_change or (change == most_change and share > its_share):
            steepest, most_change, its_share = i, change, share
        if share >= most_share:
            widest, most_share = i, share
    # Changes that are overestimated in one variable must not starve the others.
    return steepest if its_share > 1e-8 * most_share else widest


@jitable
def queue(pool: Pool, state: Bounding) -> None:
    """Among equal bounds wide boxes come first, but into a singularity the search dives."""
    size = extent(state.box, state.incumbent.region)
    is_open = not closes_gap(state.incumbent, state.bound)
    dives = state.bound == -np.inf or (is_open and not state.regular)
    push(pool, state.box, state.bound, size if dives else -size)


@jitable
def split(pool: Pool, state: Bounding, i: int) -> None:
    for half in halves(state.box, i):
        put(state.box, i, half)
        queue(pool, state)


@jitable
def try_corners(state: Bounding) -> None:
    """In a box of adjacent floats, the best point may be either end."""
    for side in range(2):
        for i in range(len(state.x)):
            state.other[i] = state.box[2 * i + side]
        try_other(state)


@jitable
def is_beside_pole(state: Bounding) -> bool:
    """Whether f falls towards this tiny box along some axis, at least as a logarithm does."""
    incumbent, box, x = state.incumbent, state.box, state.other
    for way in range(len(box)):
        i = way // 2
        step = max(radius(box, i), 1e-16 * abs(state.x[i])) * (1 - 2 * (way % 2))
        near = middle = far = np.nan
        for _ in range(3):
            step *= 1e3
            copy(state.x, x)
            x[i] += step
            inside = incumbent.region[2 * i] <= x[i] <= incumbent.region[2 * i + 1]
            value = try_point(incumbent, x) if inside else ENTIRE
            # Where round-off swamps f, as it does beside 0/0, a fall means nothing.
            sure = value.imag - value.real <= _SURE * abs(value.real) < np.inf
            near, middle, far = middle, far, value.imag if sure else np.nan
        if far - middle > _REAL_FALL * abs(far) and middle - near > _POLE_SHARE * (far - middle):
            return True
    return False

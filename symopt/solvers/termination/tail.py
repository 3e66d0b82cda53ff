"""Whether a run with kinks has come to rest on a tail, along which f only levels off.

Such a run goes on making long strides after f and the other variables have settled. So its last
stride shows the one line to look along, however many variables there are.
"""

import numpy as np

from symopt.linalg.elementwise import choose, highest, indices, larger, smaller
from symopt.linalg.vectors import copy, subtract
from symopt.runtime import State, Vector, jitable
from symopt.solvers.core.run import STALLED
from symopt.solvers.termination.lower_point import Search, judge_rough_line
from symopt.solvers.termination.scales import LocalScales

_LONG = 1e-2  # a stride ends once a variable has moved by this share of its size
# Of f's whole fall and its variation. A stride into a curved minimum gains about `_LONG` squared.
_IDLE = 1e-6
# A variable that moves by less than such a share of the most may only be settling.
_LEADING = (1e-1, 1e-4)
_LEAK = 1e-7  # of the variation: the slope of f that the error of a stride explains


class Strides(State):
    """Methods that hand over to one another share these, since the last may hardly move."""

    begun_at: Vector
    begun_f: float
    last: Vector
    fall: float  # of f over the last stride
    nit: int  # up to which the run has been followed


class TailSearch(State):
    strides: Strides
    search: Search
    scales: LocalScales


@jitable
def follow_strides(tails: TailSearch) -> None:
    strides, point = tails.strides, tails.search.point
    run, moved = point.run, 0.0
    for i in indices(len(run.x)):
        size = larger(abs(run.x[i]), smaller(point.reach[i], 1.0))
        moved = highest(moved, abs(run.x[i] - strides.begun_at[i]) / (size + 1e-300))
    # A smooth method may have come first, and left what an earlier run found.
    is_new = run.nit == 0 or (run.fresh and run.nit != strides.nit)
    strides.nit = run.nit
    if is_new:
        strides.fall = np.inf
    elif moved >= _LONG:
        subtract(run.x, strides.begun_at, strides.last)
        strides.fall = strides.begun_f - run.f
    else:
        return
    copy(run.x, strides.begun_at)
    strides.begun_f = run.f


@jitable
def was_idle(tails: TailSearch) -> bool:
    """Whether the last stride gained so little that it is worth a look."""
    point = tails.search.point
    return tails.strides.fall <= _IDLE * (point.start_f - point.run.f + tails.scales.variation)


def find_tail(tails: TailSearch) -> int:
    """Ends the run if the last stride leads along a tail."""
    search, stride = tails.search, tails.strides.last
    run, units, most = search.point.run, search.units, 1e-300
    for i in indices(len(stride)):
        most = highest(most, abs(stride[i]) / units[i])
    for share in _LEADING:
        for i in indices(len(stride)):
            leads = abs(stride[i]) >= share * most * units[i]
            search.direction[i] = choose(leads, stride[i] / most, 0.0)
        if judge_rough_line(search, _LEAK * tails.scales.variation):
            # The next method would only walk on along the same tail.
            run.is_settled = run.status == STALLED
            break
    return run.status

"""The order of convergence that a run shows, read from the lengths of its steps.

Steps shrink at the order of the errors, and unlike those they are known without x*.
"""

from typing import NamedTuple

import numpy as np

from symopt.floats import EPSILON
from symopt.model.binding import Array

# A step is round-off if it is this small beside x, or if all from it on are so beside the last.
_ROUND_OFF_IN_X, _ROUND_OFF_IN_STEP = 100 * EPSILON, 1e3 * EPSILON
# A run is finite if its last step is still long, and yet leaves nothing but round-off.
_LONG_LAST_STEP, _NO_OPTIMALITY_LEFT = 1e-3, 1e-12
# Superlinear steps shrink at least fourfold, and by clearly more digits than those before.
_LEAST_FAST_FALL, _LEAST_SPEED_UP = np.log(4), 1.4
# Two falls that agree this closely are one linear rate, however fast.
_SAME_FALL = 0.02
# An order fitted to three steps is rough: below this it says nothing, and in this range it is 2.
_LEAST_TELLING_ORDER, _QUADRATIC = 1.05, (1.8, 2.3)
# Steps that shrink by less than 5% over the whole run do not converge.
_LEAST_TOTAL_FALL = 0.05
# A power law shows only in a long run that gains few digits. Its late falls are about half its
# early ones, where those of a linear rate are equal, so the line is drawn between.
_LONG_RUN, _MOST_SUBLINEAR_FALL, _SLOWING = 16, 8, 0.7


class ConvergenceRate(NamedTuple):
    """`kind` is finite, superlinear, quadratic, linear, sublinear, none or unknown."""

    kind: str
    order: float | None = None  # q in |step k+1| = C |step k|**q
    rate: float | None = None  # C, where q is 1

    def __str__(self) -> str:
        if self.rate is not None:
            digits = 2 + max(0, int(-np.log10(1 - self.rate)))
            return f"{self.kind}, rate {self.rate:.{digits}g}"
        return self.kind if self.order is None else f"{self.kind} ({self.order:.1f})"


def observed_rate(
    moves: Array, optimality: Array, size_of_x: float, converged: bool
) -> ConvergenceRate:
    if not (len(moves) and np.isfinite(moves).all()):
        return ConvergenceRate("none" if len(moves) else "unknown")
    # Round-off in x comes from its size, and from the step that led to it.
    moves = moves[moves > _ROUND_OFF_IN_X * size_of_x]
    longest_to_come = np.maximum.accumulate(moves[::-1])[::-1]
    for k in np.flatnonzero(longest_to_come[1:] < _ROUND_OFF_IN_STEP * moves[:-1])[:1]:
        moves = moves[: k + 1]
    if not len(moves):
        return ConvergenceRate("unknown")
    is_long = moves[-1] > _LONG_LAST_STEP * moves.max()
    if converged and is_long and optimality[-1] <= _NO_OPTIMALITY_LEFT * optimality[0]:
        return ConvergenceRate("finite")
    if len(moves) < 3:
        return ConvergenceRate("unknown")
    logs = np.log(moves)
    return (_faster_than_linear(logs) if converged else None) or _steady(logs)


def _faster_than_linear(logs: Array) -> ConvergenceRate | None:
    """That is so if the last steps shrink fast, and clearly faster than those before them."""
    falls = -np.diff(logs)
    # An even number of steps evens out a zigzag.
    last = 4 if len(falls) >= 12 else 2 if len(falls) >= 4 else 1
    recent, earlier = falls[-last:].mean(), falls[:-last][-3 * last :].mean()
    if recent < _LEAST_FAST_FALL or recent < _LEAST_SPEED_UP * earlier:
        return None
    if len(falls) > 2 and abs(falls[-1] - falls[-2]) < _SAME_FALL * falls[-1]:
        return ConvergenceRate("linear", 1.0, float(np.exp(-falls[-1])))
    order = float(np.polyfit(logs[-4:-1], logs[-4:][1:], 1)[0])
    if order < _LEAST_TELLING_ORDER:  # the steps are too uneven to tell more, as those of cg are
        return ConvergenceRate("superlinear")
    is_quadratic = _QUADRATIC[0] <= order <= _QUADRATIC[1]
    return ConvergenceRate("quadratic" if is_quadratic else "superlinear", order)


def _steady(logs: Array) -> ConvergenceRate:
    count = len(logs)
    late = _fall_per_step(logs[min(count // 2, count - 3) :])
    if late * count < _LEAST_TOTAL_FALL:
        return ConvergenceRate("none")
    # Under a power law, each doubling of k gains as much as the last; at a linear rate, twice that.
    if count >= _LONG_RUN and late * count < _MOST_SUBLINEAR_FALL:
        early = _fall_per_step(logs[count // 4 : count // 2])
        if late < _SLOWING * early:
            return ConvergenceRate("sublinear")
    return ConvergenceRate("linear", 1.0, float(np.exp(-late)))


def _fall_per_step(logs: Array) -> float:
    """Over an odd number of points, to whose slope a zigzag adds nothing."""
    odd = logs[1 - len(logs) % 2 :]
    return -float(np.polyfit(np.arange(len(odd)), odd, 1)[0])

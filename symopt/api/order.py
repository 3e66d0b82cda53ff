"""The order of convergence that a run shows, read from the lengths of its steps.

Steps shrink at the order of the errors, and unlike those they are known without x*.
"""

from typing import NamedTuple

import numpy as np

from symopt.floats import EPSILON
from symopt.model.binding import Array

_LONG_RUN = 16


class Order(NamedTuple):
    """`kind` is finite, superlinear, quadratic, linear, sublinear, none or unknown."""

    kind: str
    order: float | None = None  # q in |step k+1| = C |step k|**q
    rate: float | None = None  # C, where q is 1

    def __str__(self) -> str:
        if self.rate is not None:
            digits = 2 + max(0, int(-np.log10(1 - self.rate)))
            return f"{self.kind}, rate {self.rate:.{digits}g}"
        return self.kind if self.order is None else f"{self.kind} ({self.order:.1f})"


def observed_order(moves: Array, optimality: Array, size_of_x: float, converged: bool) -> Order:
    if not (len(moves) and np.isfinite(moves).all()):
        return Order("none" if len(moves) else "unknown")
    # Round-off in x comes from its size, and from the step that led to it.
    moves = moves[moves > 100 * EPSILON * size_of_x]
    longest_to_come = np.maximum.accumulate(moves[::-1])[::-1]
    for k in np.flatnonzero(longest_to_come[1:] < 1e3 * EPSILON * moves[:-1])[:1]:
        moves = moves[: k + 1]
    if not len(moves):
        return Order("unknown")
    ended_at_once = moves[-1] > 1e-3 * moves.max() and optimality[-1] <= 1e-12 * optimality[0]
    if converged and ended_at_once:
        return Order("finite")
    if len(moves) < 3:
        return Order("unknown")
    logs = np.log(moves)
    return (_faster_than_linear(logs) if converged else None) or _steady(logs)


def _faster_than_linear(logs: Array) -> Order | None:
    """That is so if the last steps shrink fast, and clearly faster than those before them."""
    falls = -np.diff(logs)
    # An even number of steps evens out a zigzag.
    last = 4 if len(falls) >= 12 else 2 if len(falls) >= 4 else 1
    recent, earlier = falls[-last:].mean(), falls[:-last][-3 * last :].mean()
    if recent < np.log(4) or recent < 1.4 * earlier:
        return None
    if len(falls) > 2 and abs(falls[-1] - falls[-2]) < 0.02 * falls[-1]:
        return Order("linear", 1.0, float(np.exp(-falls[-1])))
    order = float(np.polyfit(logs[-4:-1], logs[-4:][1:], 1)[0])
    if order < 1.05:  # the steps are too uneven to tell more, as those of cg are
        return Order("superlinear")
    return Order("quadratic" if 1.8 <= order <= 2.3 else "superlinear", order)


def _steady(logs: Array) -> Order:
    count = len(logs)
    late = _fall_per_step(logs[min(count // 2, count - 3) :])
    if late * count < 0.05:
        return Order("none")
    # Under a power law, each doubling of k gains as much as the last; at a linear rate, twice that.
    if count >= _LONG_RUN and late * count < 8:
        early = _fall_per_step(logs[count // 4 : count // 2])
        if late < 0.7 * early:
            return Order("sublinear")
    return Order("linear", 1.0, float(np.exp(-late)))


def _fall_per_step(logs: Array) -> float:
    """Over an odd number of points, to whose slope a zigzag adds nothing."""
    odd = logs[1 - len(logs) % 2 :]
    return -float(np.polyfit(np.arange(len(odd)), odd, 1)[0])

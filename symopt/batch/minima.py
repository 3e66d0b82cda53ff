"""Telling which of many converged points are one and the same minimum.

The test for a ridge is Ursem's (1999) hill-valley test, against the nearest known minimum only.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from symopt.model.binding import Array

# Runs that converge to one well-conditioned minimum agree in x, and in f, to within these shares.
_SAME_PLACE, _SAME_VALUE = 1e-6, 1e-8
# A rise of f below this share may be round-off in a long formula, and is no ridge.
_ROUND_OFF = 1e-12
_RECENT = 100
# Where to look for a ridge between two points. Uneven, since minima often lie evenly spaced.
_SHARES = (0.382, 0.707, 0.03, 0.001)


@dataclass
class Minimum:
    row: int  # of the lowest point that belongs to it
    count: int


def are_tied(f: float, best: float, f_unit: float) -> bool:
    return bool(f - best <= _SAME_VALUE * f_unit + _ROUND_OFF * abs(best))


def distinct_minima(
    x: Array, f: Array, value: Callable[[Array], float], x_unit: Array, f_unit: float
) -> list[Minimum]:
    """Lowest first. Two points are one minimum if they all but meet, or no ridge parts them.

    Distance alone cannot tell: runs end far apart in a flat well. The units are the lengths, and
    the change of f, that count as ordinary.
    """
    order = np.argsort(f, kind="stable")
    cells = np.round(x[order] / (_SAME_PLACE * x_unit))
    _, firsts, counts = np.unique(cells, axis=0, return_index=True, return_counts=True)
    found: list[Minimum] = []
    points, levels = np.empty((len(firsts), x.shape[1])), np.empty(len(firsts))
    for first, count in sorted(zip(firsts.tolist(), counts.tolist(), strict=True)):
        row, known = int(order[first]), len(found)
        noise = _ROUND_OFF * max(abs(f[row]), f_unit)
        if found:
            # The same minimum, if known, is about as low, and so among the last that were found.
            low = min(int(np.searchsorted(levels[:known], f[row] - noise)), max(known - _RECENT, 0))
            gaps = (np.abs(points[low:known] - x[row]) / np.maximum(abs(x[row]), x_unit)).max(1)
            nearest = low + int(gaps.argmin())
            way = points[nearest] - x[row]
            between = (value(x[row] + share * way) for share in _SHARES)
            if gaps.min() <= _SAME_PLACE or all(level <= f[row] + noise for level in between):
                found[nearest].count += count
                continue
        points[known], levels[known] = x[row], f[row]
        found.append(Minimum(row, count))
    return found

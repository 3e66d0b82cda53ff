"""Numbers and counts as they stand in sentences."""

from collections import Counter
from decimal import Decimal
from math import ceil, floor, log10
from typing import Any

import numpy as np

_MOST_ELEMENTS = 12


def number(value: float, digits: int = 8) -> str:
    return f"{value + 0.0:.{digits}g}"


def numbers(value: Any, digits: int = 8) -> str:
    """A number, or an array with its middle left out if it is long."""
    if np.ndim(value) == 0:
        return number(value, digits)
    flat = np.ravel(value)
    short = flat.size <= _MOST_ELEMENTS
    shown = [number(v, digits) for v in (flat if short else [*flat[:3], *flat[-3:]])]
    size = "" if short and np.ndim(value) == 1 else f" ({'x'.join(map(str, np.shape(value)))})"
    return f"[{', '.join(shown if short else [*shown[:3], '...', *shown[3:]])}]{size}"


def interval(low: float, high: float) -> str:
    """An interval, rounded outwards to about three digits of its width."""
    width = max(0.5 * high - 0.5 * low, 1e-4 * max(abs(low), abs(high)), 1e-100)
    step = Decimal(10) ** (floor(log10(width)) - 1)
    first, last = floor(Decimal(low) / step) * step, ceil(Decimal(high) / step) * step
    return f"[{float(first):.8g}, {float(last):.8g}]"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def tally(statuses: Counter[str], noun: str = "row") -> str:
    """As "5 rows: 4 converged, 1 stalled"."""
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
    return f"{counted(statuses.total(), noun)}{': ' * bool(counts)}{counts}"

"""How far f(x) may lie above the global minimum, and whether x deserves to be called it.

All comes from one dual point, made from x alone, so no claim of a solver is taken on trust. It
gives an estimate; on small problems intervals then try to turn it into a bound.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from symopt.analysis.convexity.verdict import is_convex
from symopt.analysis.enclosure.limits import lower_bound, value_above
from symopt.codegen.instance import Instance
from symopt.intervals.rounding import sum_above
from symopt.model.binding import Array

if TYPE_CHECKING:
    from symopt.analysis.convexity.certificate import Certificate


class Gap(NamedTuple):
    size: float | None  # None where nothing is known
    is_proved: bool


@np.errstate(all="ignore")
def gap_at(instance: Instance, x: Array, start: Array, enough: float = 0.0) -> Gap:
    """A bound of up to `enough` is preferred to any estimate."""
    if not is_convex(instance):
        return best_gap(instance, x)
    found = _certificate(instance, x, start)
    tolerance = max(found.tolerance[0], enough)
    return best_gap(instance, x, float(found.gaps[0]), tolerance, lambda: found.proved_gap)


def best_gap(
    instance: Instance,
    x: Array,
    estimate: float = np.inf,
    tolerance: float = 0.0,
    prove: Callable[[], float] = lambda: np.inf,
) -> Gap:
    """A bound if one is small, or is all there is; else the estimate.

    The bound is f less its interval lower bound or, where that is too wide, what `prove` gives.
    """
    floor = lower_bound(instance)
    bound = sum_above(value_above(instance, x), -floor) if floor > -np.inf else np.inf
    if not (bound <= tolerance or bound <= estimate < np.inf):
        bound = min(bound, prove())
    if estimate < bound and not bound <= tolerance:
        return Gap(estimate, False)
    return Gap(max(float(bound), 0.0) + 0.0, True) if bound < np.inf else Gap(None, False)


@np.errstate(all="ignore")
def is_global_minimum(instance: Instance, x: Array, start: Array) -> bool:
    """Whether f is proved convex, and x is within a small gap of a minimum that is attained."""
    return is_convex(instance) and _certificate(instance, x, start).is_deserved()


def are_global_minima(
    instance: Instance, points: Array, starts: Array, varied: Mapping[str, Array]
) -> Any:
    """`is_global_minimum` for rows that are each proved convex, worked out for many at a time.

    `varied` holds, by row, the data that differ from the instance's. None of it is structural.
    """
    from symopt.analysis.convexity.certificate import Certificate, rows_at_once

    starts, deserved = np.broadcast_to(starts, points.shape), np.zeros(len(points), bool)
    count = rows_at_once(instance)
    with np.errstate(all="ignore"):
        for first in range(0, len(points) * (count > 1), count):
            rows = slice(first, first + count)
            data = {name: values[rows] for name, values in varied.items()}
            deserved[rows] = Certificate(instance, points[rows], starts[rows], data).is_small
        for row in np.flatnonzero(~deserved):
            own = instance.with_values({name: values[row] for name, values in varied.items()})
            deserved[row] = Certificate(own, points[row][None], starts[row][None]).is_deserved()
    return deserved


def _certificate(instance: Instance, x: Array, start: Array) -> "Certificate":
    """The last one is kept, since a verdict and a gap are mostly read together."""
    from symopt.analysis.convexity.certificate import Certificate

    key, known = (x.tobytes(), start.tobytes()), instance.facts.get("certificate")
    if known is None or known[0] != key:
        known = instance.facts["certificate"] = key, Certificate(instance, x[None], start[None])
    certificate: Certificate = known[1]
    return certificate

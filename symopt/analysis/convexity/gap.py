"""How far f(x) may lie above the global minimum, and whether x deserves to be called it.

All comes from one dual point, made from x alone, so no claim of a solver is taken on trust. It
gives an estimate; on small problems intervals then try to turn it into a bound.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from symopt.analysis.convexity.verdict import is_convex
from symopt.analysis.enclosure.limits import lower_bound, value_above
from symopt.codegen.instance import Instance
from symopt.intervals.rounding import sum_below
from symopt.model.binding import Array

if TYPE_CHECKING:
    from symopt.analysis.convexity.certificate import Certificate


class Gap(NamedTuple):
    size: float | None  # None where nothing is known
    is_proved: bool


def gap_at(instance: Instance, x: Array, start: Array) -> Gap:
    """A bound if one is small, or is all there is; else an estimate, which needs convexity."""
    with np.errstate(all="ignore"):
        floor = lower_bound(instance)
        bound = -sum_below(floor, -value_above(instance, x)) if floor > -np.inf else np.inf
        if is_convex(instance):
            certificate = _certificate(instance, x, start)
            estimate, tolerance = float(certificate.gaps[0]), certificate.tolerance[0]
            if not bound <= max(estimate, tolerance):
                bound = min(bound, certificate.proved_gap)
            if estimate < bound and not bound <= tolerance:
                return Gap(estimate, False)
    return Gap(max(float(bound), 0.0) + 0.0, True) if bound < np.inf else Gap(None, False)


def is_global_minimum(instance: Instance, x: Array, start: Array) -> bool:
    """Whether f is proved convex, and x is within a small gap of a minimum that is attained."""
    if not is_convex(instance):
        return False
    with np.errstate(all="ignore"):
        return _certificate(instance, x, start).is_deserved()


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

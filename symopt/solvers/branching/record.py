"""The best point so far, whose proved value is the upper bound that boxes are measured against."""

import numpy as np

from symopt.intervals.arithmetic import add, multiply, point, subtract
from symopt.intervals.rounding import ENTIRE, ULP, Interval
from symopt.runtime import Kernel, State, Vector, evaluate, jitable
from symopt.solvers.branching.boxes import entry
from symopt.solvers.run import Run, value_and_gradient
from symopt.solvers.vectors import copy


class Record(State):
    run: Run
    region: Vector  # the box that is searched
    enclosure: Kernel  # of the gradient, and then of f
    relative_gap: float
    slack: float  # what rounding the formula's constants may add to a minimum of 0

    upper: float  # f at `run.x` is proved to be at most this
    noise: float  # the width of f's enclosure there
    highest: float  # the largest value seen
    gained: bool  # `upper` has fallen by more than the tolerance since this was cleared

    # The last point that was tried, as a box, and the kernel's output for it.
    spot: Vector
    at_spot: Vector
    gradient: Vector


@jitable
def tolerance(record: Record) -> float:
    """The gap at which the minimum counts as proved."""
    return record.relative_gap * (1.0 + abs(record.upper)) if record.upper < np.inf else 0.0


@jitable
def closes_gap(record: Record, bound: float) -> bool:
    return record.upper - bound <= tolerance(record)


@jitable
def cutoff(record: Record) -> float:
    """Values above this are not minimal. Minima that only round-off parts count as equal."""
    if record.upper == np.inf:
        return np.inf
    spread = min(1.0, record.highest - record.upper)
    return record.upper + record.noise + 4.0 * ULP * abs(record.upper) + record.slack * spread


@jitable
def enclose(record: Record, box: Vector, out: Vector) -> bool:
    """True if f is defined and continuous on the box."""
    record.run.oracle.nfev += 1
    record.run.oracle.njev += 1
    return evaluate(record.enclosure, box, box, out) == 1.0


@jitable
def try_point(record: Record, x: Vector) -> Interval:
    """Enclose f at x, and keep x if it is the best. ENTIRE unless f is surely defined there."""
    spot = record.spot
    for i in range(len(x)):
        spot[2 * i] = spot[2 * i + 1] = x[i]
    regular = enclose(record, spot, record.at_spot)
    value = entry(record.at_spot, len(x))
    if not value.imag < np.inf:
        return ENTIRE
    # The kernel does not vouch for the tip of a norm, nor for the very edge of a domain.
    if not regular and not (
        value.imag <= record.upper + tolerance(record) and _is_finite(record, x)
    ):
        return ENTIRE
    record.highest = max(record.highest, value.imag)
    if value.imag < record.upper:
        record.gained = record.gained or not closes_gap(record, value.imag)
        record.noise = value.imag - value.real if value.real > -np.inf else 0.0
        adopt(record, x)
        record.upper = value.imag
    return value


@jitable
def _is_finite(record: Record, x: Vector) -> bool:
    return np.isfinite(value_and_gradient(record.run.oracle, x, record.gradient))


@jitable
def adopt(record: Record, x: Vector) -> None:
    run = record.run
    copy(x, run.x)
    run.f = value_and_gradient(run.oracle, run.x, record.gradient)


@jitable
def linear_bound(record: Record, box: Vector, slopes: Vector) -> float:
    """The least of f(c) + slopes · (box - c), where c is the point last tried. It may be NaN."""
    size = len(box) // 2
    total = entry(record.at_spot, size)
    for i in range(size):
        offset = subtract(entry(box, i), point(record.spot[2 * i]))
        total = add(total, multiply(entry(slopes, i), offset))
    return total.real

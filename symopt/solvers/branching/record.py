"""The best point so far, whose proved value is the upper bound that boxes are measured against."""

import numpy as np

from symopt.intervals.arithmetic import add, multiply, point, subtract
from symopt.intervals.rounding import ENTIRE, ULP, Interval
from symopt.linalg.vectors import copy
from symopt.runtime import Kernel, Routine, State, Vector, call, evaluate, jitable
from symopt.solvers.branching.boxes import entry
from symopt.solvers.core.run import Run, value_and_gradient


class Record(State):
    run: Run
    region: Vector  # the box that is searched
    faces: Vector  # the same, or a slice of it: a minimiser on these need not be stationary
    enclosure: Kernel  # of the gradient, and then of f
    weigh: Routine
    relative_gap: float
    loosest_gap: float  # up to which round-off at the best point may widen `relative_gap`
    slack: float  # what rounding the formula's constants may add to a minimum of 0

    upper: float  # f at `run.x` is proved to be at most this
    noise: float  # the width of f's enclosure there
    highest: float  # the largest value seen
    gained: bool  # `upper` has fallen by more than the tolerance since this was cleared

    # The last point that was tried, the same as a box, and the kernel's output for it.
    tried: Vector
    spot: Vector
    at_spot: Vector
    gradient: Vector


@jitable
def tolerance(record: Record) -> float:
    """The gap at which the minimum counts as proved."""
    if record.upper == np.inf:
        return 0.0
    scale = 1.0 + abs(record.upper)
    return max(record.relative_gap * scale, min(2.0 * record.noise, record.loosest_gap * scale))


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
    copy(x, record.tried)
    return entry(record.at_spot, len(x)) if call(record.weigh) else ENTIRE


def weigh(record: Record) -> int:
    """The work of `try_point`, as a routine so that it is compiled only once."""
    x, spot = record.tried, record.spot
    for i in range(len(x)):
        spot[2 * i] = spot[2 * i + 1] = x[i]
    regular = enclose(record, spot, record.at_spot)
    value = entry(record.at_spot, len(x))
    if not value.imag < np.inf:
        return 0
    # The kernel does not vouch for the tip of a norm, nor for the very edge of a domain.
    if not regular and not np.isfinite(value_and_gradient(record.run.oracle, x, record.gradient)):
        return 0
    record.highest = max(record.highest, value.imag)
    if value.imag < record.upper:
        record.gained = record.gained or not closes_gap(record, value.imag)
        record.noise = value.imag - value.real if value.real > -np.inf else 0.0
        adopt(record, x)
        record.upper = value.imag
    return 1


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

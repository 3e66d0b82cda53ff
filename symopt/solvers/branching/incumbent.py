"""The best point so far, whose proved value is the upper bound that boxes are measured against."""

import numpy as np

from symopt.floats import EPSILON
from symopt.intervals.arithmetic import add, multiply, point, subtract
from symopt.intervals.rounding import ENTIRE, Interval
from symopt.linalg.vectors import copy
from symopt.runtime import Kernel, Routine, State, Vector, call, evaluate, jitable
from symopt.solvers.branching.boxes import entry
from symopt.solvers.core.run import Run, value_and_gradient


class Incumbent(State):
    run: Run
    region: Vector  # the box that is searched
    faces: Vector  # the same, or a slice of it: a minimiser on these need not be stationary
    enclosure: Kernel  # of the gradient, and then of f
    weigh: Routine
    relative_gap: float
    loosest_gap: float  # up to which round-off at the best point may widen `relative_gap`
    slack: float  # minima within this of a minimum of 0 count as equal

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
def tolerance(incumbent: Incumbent) -> float:
    """The gap at which the minimum counts as proved."""
    if incumbent.upper == np.inf:
        return 0.0
    scale = 1.0 + abs(incumbent.upper)
    return max(
        incumbent.relative_gap * scale, min(2.0 * incumbent.noise, incumbent.loosest_gap * scale)
    )


@jitable
def closes_gap(incumbent: Incumbent, bound: float) -> bool:
    return incumbent.upper - bound <= tolerance(incumbent)


@jitable
def cutoff(incumbent: Incumbent) -> float:
    """Values above this are not minimal. Minima that only round-off parts count as equal."""
    if incumbent.upper == np.inf:
        return np.inf
    spread = min(1.0, incumbent.highest - incumbent.upper)
    return (
        incumbent.upper
        + incumbent.noise
        + 4.0 * EPSILON * abs(incumbent.upper)
        + incumbent.slack * spread
    )


@jitable
def enclose(incumbent: Incumbent, box: Vector, out: Vector) -> bool:
    """True if f is defined and continuous on the box."""
    incumbent.run.oracle.nfev += 1
    incumbent.run.oracle.njev += 1
    return evaluate(incumbent.enclosure, box, box, out) == 1.0


@jitable
def try_point(incumbent: Incumbent, x: Vector) -> Interval:
    """Enclose f at x, and keep x if it is the best. ENTIRE unless f is surely defined there."""
    copy(x, incumbent.tried)
    return entry(incumbent.at_spot, len(x)) if call(incumbent.weigh) else ENTIRE


def weigh(incumbent: Incumbent) -> int:
    """The work of `try_point`, as a routine so that it is compiled only once."""
    x, spot = incumbent.tried, incumbent.spot
    for i in range(len(x)):
        spot[2 * i] = spot[2 * i + 1] = x[i]
    regular = enclose(incumbent, spot, incumbent.at_spot)
    value = entry(incumbent.at_spot, len(x))
    if not value.imag < np.inf:
        return 0
    # The kernel does not vouch for the tip of a norm, nor for the very edge of a domain.
    if not regular and not np.isfinite(
        value_and_gradient(incumbent.run.oracle, x, incumbent.gradient)
    ):
        return 0
    incumbent.highest = max(incumbent.highest, value.imag)
    if value.imag < incumbent.upper:
        incumbent.gained = incumbent.gained or not closes_gap(incumbent, value.imag)
        incumbent.noise = value.imag - value.real if value.real > -np.inf else 0.0
        adopt(incumbent, x)
        incumbent.upper = value.imag
    return 1


@jitable
def adopt(incumbent: Incumbent, x: Vector) -> None:
    run = incumbent.run
    copy(x, run.x)
    run.f = value_and_gradient(run.oracle, run.x, incumbent.gradient)


@jitable
def linear_bound(incumbent: Incumbent, box: Vector, slopes: Vector) -> float:
    """The least of f(c) + slopes · (box - c), where c is the point last tried. It may be NaN."""
    size = len(box) // 2
    total = entry(incumbent.at_spot, size)
    for i in range(size):
        offset = subtract(entry(box, i), point(incumbent.spot[2 * i]))
        total = add(total, multiply(entry(slopes, i), offset))
    return total.real

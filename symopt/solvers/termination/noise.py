"""Which changes of f mean nothing: the round-off of its value, and of terms that cancel in it."""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.vectors import keep_where, multiply, scatter
from symopt.runtime import Vector, jitable
from symopt.solvers.core.point import Point, along_step, probe

ROUND_OFF = 16.0 * EPSILON  # the relative error of a formula of some dozens of operations
CANCELLATION = 4.0 * EPSILON  # of the terms that cancel, which are known only by an upper estimate
# f cannot confirm a predicted change within this many noises, or this share of the fall so far.
_BLURRED_NOISES, _BLURRED_SHARE = 100.0, 1e-13
# As shares of x. The short ones change the rounding of x. If f is too coarse to show its curvature
# at that range, the long ones change that of a constant that cancels, as in cosh(x) - 1.
_SAMPLING_STEPS, _SHORT_STEPS = (1e-12, 4e-12, 1.6e-11, 6.4e-11, 1e-8, 1e-6), 4
_SAMPLING_MARGIN = 4.0  # a few samples understate the largest error


@jitable
def noise(point: Point) -> float:
    """The change of f that round-off alone may cause."""
    return max(ROUND_OFF * abs(point.run.f), point.measured_noise)


@jitable
def trial_change(point: Point, linear: float) -> float:
    """f(trial) - f(x), from the slopes at both ends where round-off hides it in the values."""
    if is_blurred(point, linear):
        return 0.5 * (linear + along_step(point, point.trial_gradient))
    return point.trial_f - point.run.f


@jitable
def is_blurred(point: Point, linear: float) -> bool:
    """Whether round-off hides the change of f, whose first-order estimate is `linear`."""
    level, f = noise(point), point.run.f
    # An exact tie after a long step is a coincidence, not round-off.
    is_short = abs(linear) <= _BLURRED_NOISES * level + _BLURRED_SHARE * abs(point.start_f - f)
    return is_short and abs(point.trial_f - f) <= level


@jitable
def measure_noise(point: Point, direction: Vector) -> float:
    """How far f strays from what its gradient says, over steps too short for anything else."""
    largest = 0.0
    for seed, length in enumerate(_SAMPLING_STEPS):
        scatter(direction, seed)
        multiply(direction, point.run.x, direction)
        keep_where(direction, point.free)
        # A jump in f shows on one side only.
        lesser, curvature = np.inf, 0.0
        for t in (length, -length):
            if probe(point, direction, t):
                here = along_step(point, point.gradient)
                there = along_step(point, point.trial_gradient)
                lesser = min(lesser, abs(point.trial_f - point.run.f - 0.5 * (here + there)))
                curvature = max(curvature, abs(there - here))
        is_resolved = not curvature < lesser < np.inf
        if lesser < np.inf and (seed < _SHORT_STEPS or not is_resolved):
            largest = max(largest, lesser)
        if is_resolved and seed + 1 >= _SHORT_STEPS:
            break
    return _SAMPLING_MARGIN * largest

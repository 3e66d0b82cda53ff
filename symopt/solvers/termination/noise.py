"""Which changes of f mean nothing.

A smooth run allows for the round-off of f's value, and measures more when it gets stuck. A run with
kinks estimates it from the slopes, and never measures it.
"""

import numpy as np

from symopt.floats import EPSILON
from symopt.linalg.elementwise import indices, summed_product
from symopt.linalg.vectors import keep_where, multiply, scatter
from symopt.runtime import Vector, jitable
from symopt.solvers.core.point import Point, along_step, evaluate_trial, place
from symopt.solvers.core.run import Run, must_stop
from symopt.solvers.termination.scales import LocalScales

ROUND_OFF = 16.0 * EPSILON  # the relative error of a formula of some dozens of operations
# f cannot confirm a predicted change within this many noises, or this share of the fall so far.
_BLURRED_NOISES, _BLURRED_SHARE = 100.0, 1e-13
_SAMPLING_STEP = 1e-12  # as a share of x: it changes the rounding, but shows no curvature
_SAMPLING_MARGIN = 4.0  # a few samples understate the largest error
_EXACT_FIT = 1e4 * EPSILON  # residuals within this share of their terms hold only round-off


@jitable
def noise(point: Point) -> float:
    """The change of f that round-off alone may cause."""
    return max(ROUND_OFF * abs(point.run.f), point.measured_noise)


@jitable
def nonsmooth_noise(scales: LocalScales) -> float:
    """The same at a kink, where `grain` stands for the terms that cancel in f."""
    return 4.0 * EPSILON * (abs(scales.run.f) + scales.grain)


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
    for seed in range(4):
        scatter(direction, seed)
        multiply(direction, point.run.x, direction)
        keep_where(direction, point.free)
        # A jump in f shows on one side only.
        lesser = np.inf
        for sign in (1.0, -1.0):
            place(point, direction, sign * _SAMPLING_STEP * 4.0**seed)
            if not must_stop(point.run) and evaluate_trial(point):
                slopes = along_step(point, point.gradient) + along_step(point, point.trial_gradient)
                lesser = min(lesser, abs(point.trial_f - point.run.f - 0.5 * slopes))
        if lesser < np.inf:
            largest = max(largest, lesser)
    return _SAMPLING_MARGIN * largest


@jitable
def terms_size(diagonal: Vector, x: Vector) -> float:
    """The root of the size that f's terms may have before they cancel."""
    total = 0.0
    for i in indices(len(x)):
        total += summed_product(np.sqrt(diagonal[i]), abs(x[i]))
    return total


@jitable
def has_cancelled(run: Run, diagonal: Vector) -> bool:
    """Whether f is within the squared round-off of its terms, as when a model fits exactly."""
    return 0.0 <= run.f < (_EXACT_FIT * terms_size(diagonal, run.x)) ** 2

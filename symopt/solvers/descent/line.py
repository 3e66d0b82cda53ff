"""The line x + t·d, projected onto the bounds, and the move that descent makes along it.

Within bounds this is the projected search of Bertsekas (1982), with no margin around them.
"""

import numpy as np

from symopt.linalg.vectors import copy_scaled, dot, keep_where, norm_inf, subtract
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.core.point import (
    MOVED,
    STUCK,
    Point,
    along_step,
    first_bound,
    hold_outward,
    place,
    trial_is_usable,
)
from symopt.solvers.core.run import must_stop, reason, value, value_and_gradient
from symopt.solvers.termination.noise import is_blurred, trial_change

_UPHILL = reason(
    "The direction does not lead downhill although the optimality is {measure:.2g}; "
    "give another direction, or a number as the step."
)


class Line(State):
    point: Point
    choose_direction: Routine  # fills `direction` and `guess`; gives 1 if it drew on earlier steps
    choose_step: Routine  # leaves the trial point at `t`, and gives MOVED or STUCK
    needs_downhill: bool = True

    direction: Vector
    slope: float
    guess: float  # a first step, for the rules that may begin anywhere
    first_bound: float
    free: Vector

    t: float
    linear: float  # the change of f that the gradient predicts at the trial point
    change: float
    has_gradient: bool


def descend(line: Line) -> int:
    point = line.point
    while True:
        point.obstacle = 0
        remembered = call(line.choose_direction) == 1
        if point.obstacle != 0:
            return STUCK
        if point.run.oracle.bounded:
            hold_outward(point, line.direction, line.free)
        line.slope = dot(point.projected, line.direction)
        line.first_bound = first_bound(point, line.direction)
        uphill = line.needs_downhill and not -np.inf < line.slope < 0.0
        point.obstacle = _UPHILL if uphill and line.slope >= 1e-300 else 0
        if not uphill and call(line.choose_step) == MOVED:
            point.run.step = line.t
            return MOVED
        if not remembered or must_stop(point.run):
            return STUCK
        point.restart = True


@jitable
def try_step(line: Line, t: float, with_gradient: bool) -> bool:
    """Evaluate at step t, unless that is too short to move x. An undefined f is a change of inf."""
    point = line.point
    oracle = point.run.oracle
    line.t = t
    if not place(point, line.direction, t):
        return False
    line.linear = t * line.slope if t < line.first_bound else along_step(point, point.projected)
    line.has_gradient = False
    if not with_gradient:
        point.trial_f = value(oracle, point.trial_x)
    line.change = np.inf
    if with_gradient or is_blurred(point, line.linear):
        if complete_trial(line):
            line.change = trial_change(point, line.linear)
    elif np.isfinite(point.trial_f):
        line.change = point.trial_f - point.run.f
    return True


@jitable
def complete_trial(line: Line) -> bool:
    """Give the trial point its gradient. False if the method could not go on from there."""
    point = line.point
    if line.has_gradient:
        return True
    if must_stop(point.run):
        return False
    point.trial_f = value_and_gradient(point.run.oracle, point.trial_x, point.trial_gradient)
    line.has_gradient = trial_is_usable(point)
    return line.has_gradient


@jitable
def falls_enough(line: Line, share: float) -> bool:
    """Armijo's condition."""
    return line.linear < 0.0 and line.change <= share * line.linear


@jitable
def shortened(line: Line, t: float, low: float, high: float) -> float:
    """t, or the step to the first bound if t would skip it: else x might near it for ever."""
    return line.first_bound if max(low, t) < line.first_bound < high else t


@jitable
def go_steepest(line: Line) -> None:
    """The direction -∇f. With nothing known of the curvature, guess a step no longer than x."""
    point = line.point
    copy_scaled(-1.0, point.projected, line.direction)
    line.guess = min(1.0, max(1.0, point.x_size) / point.run.optimality)


@jitable
def repeat_last_fall(line: Line) -> None:
    """Guess the step that would change f, to first order, as much as the last one did."""
    guess = line.linear / dot(line.point.projected, line.direction)
    if 0.0 < guess * norm_inf(line.direction) < np.inf:
        line.guess = guess


@jitable
def gradient_change(point: Point, change: Vector) -> None:
    """The last step's change of the gradient, among the variables that the bounds let move."""
    subtract(point.gradient, point.previous_gradient, change)
    if point.run.oracle.bounded:
        keep_where(change, point.last_step)

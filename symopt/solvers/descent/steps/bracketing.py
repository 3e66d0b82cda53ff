"""The rules that bracket a step and then interpolate: wolfe, strong-wolfe and exact.

After Nocedal and Wright (2006), Algorithms 3.5 and 3.6, as one loop. It bisects where interpolation
is slow, and settles for sufficient decrease at a bound or once the bracket has closed.
"""

import numpy as np

from symopt.errors import SymoptError
from symopt.floats import EPSILON
from symopt.linalg.vectors import dot
from symopt.runtime import Routine, State, jitable
from symopt.solvers.core.options import Options
from symopt.solvers.core.point import MOVED, STUCK
from symopt.solvers.core.run import must_stop
from symopt.solvers.descent.line import Line, falls_enough, shortened, try_step
from symopt.solvers.termination.noise import noise
from symopt.solvers.termination.runaway import trial_is_far

_MOST_REFINEMENTS = 100


class Bracketing(State):
    line: Line
    c1: float
    c2: float
    strong: bool
    exact: bool

    # f falls enough up to `low` and is still falling there; a minimiser lies before `high`.
    low: float
    low_change: float
    low_slope: float
    high: float
    high_change: float
    high_slope: float


def search(rule: Bracketing) -> int:
    line = rule.line
    point = line.point
    rule.low, rule.low_change, rule.low_slope = 0.0, 0.0, line.slope
    rule.high = rule.high_change = rule.high_slope = np.inf
    t, growth = line.guess, 4.0
    width = earlier_width = np.inf
    refinements = 0
    while rule.low < t < rule.high and refinements < _MOST_REFINEMENTS:
        if must_stop(point.run):
            return STUCK
        if not try_step(line, t, True):
            if rule.high < np.inf:
                break
            t *= 1e3
            continue
        slope = _slope_at_trial(line)
        lower = falls_enough(line, rule.c1) and line.change <= rule.low_change + noise(point)
        if lower and _is_acceptable(rule, slope):
            return MOVED
        if line.change == rule.low_change and slope == rule.low_slope and rule.high < np.inf:
            break
        if lower and slope < 0.0:
            if trial_is_far(point):
                return MOVED
            rule.low, rule.low_change, rule.low_slope = t, line.change, slope
        else:
            rule.high, rule.high_change, rule.high_slope = t, line.change, slope
        if rule.high == np.inf:
            # To where the slope, extended, would be 0.
            flattening = slope - line.slope
            t *= min(growth, max(1.5, -line.slope / flattening)) if flattening > 0.0 else growth
            growth = min(2.0 * growth, 1e4)
        else:
            is_slow = rule.high - rule.low > 0.5 * earlier_width
            earlier_width, width = width, rule.high - rule.low
            t = shortened(line, _inside(rule, is_slow), rule.low, rule.high)
            refinements += rule.low > 0.0
            if width <= 4.0 * EPSILON * rule.high:
                break
    # The bracket has closed to working precision.
    closed = rule.low > 0.0 and not must_stop(point.run) and try_step(line, rule.low, True)
    return MOVED if closed and line.has_gradient else STUCK


@jitable
def _slope_at_trial(line: Line) -> float:
    point = line.point
    if not line.has_gradient:
        return np.nan
    oracle, x, direction = point.run.oracle, point.trial_x, line.direction
    slope = dot(point.trial_gradient, direction)
    if line.t < line.first_bound and np.isfinite(slope):
        return slope
    slope = 0.0
    for i in range(len(x)):
        if direction[i] != 0.0 and oracle.lower[i] < x[i] < oracle.upper[i]:
            slope += point.trial_gradient[i] * direction[i]
    return slope


@jitable
def _is_acceptable(rule: Bracketing, slope: float) -> bool:
    line = rule.line
    if line.t >= line.first_bound and not rule.exact:
        return True
    if line.t == line.first_bound and slope >= 0.0:
        return dot(line.point.trial_gradient, line.direction) <= 0.0
    return slope >= rule.c2 * line.slope and (not rule.strong or slope <= -rule.c2 * line.slope)


@jitable
def _inside(rule: Bracketing, is_slow: bool) -> float:
    """The minimiser of the cubic through the bracket's ends, kept away from them."""
    width = rule.high - rule.low
    if not np.isfinite(rule.high_change):
        return rule.low + (0.5 if rule.low > 0.0 else 0.1) * width
    if is_slow:
        return rule.low + 0.5 * width
    left, right = rule.low_slope, rule.high_slope
    rise = rule.high_change - rule.low_change
    if right > 0.0 and -left * width <= 1e3 * noise(rule.line.point):
        share = left / (left - right)
    else:
        unit = max(-left, abs(right), abs(rise) / width)
        left, right = left / unit, right / unit
        mean = left + right - 3.0 * (rise / width) / unit
        root = np.sqrt(mean * mean - left * right)
        share = 1.0 - (right + root - mean) / (right - left + 2.0 * root)
    if not -0.5 < share < 1.5:
        return rule.low + 0.5 * width
    margin = 1e-9 if rule.exact and rule.low > 0.0 else 0.01
    return rule.low + min(max(share, margin), 1.0 - min(10.0 * margin, 0.1)) * width


def make(options: Options, line: Line, step: str, usual_c2: float) -> Routine:
    if step == "exact":
        return Routine(search, Bracketing(line=line, c2=1e-14, strong=True, exact=True))
    c1 = options.number("c1", 1e-4, above=0, below=1)
    c2 = options.number("c2", usual_c2, above=0, below=1)
    if c1 >= c2:
        raise SymoptError(f"Option c1 must be below c2, but c1 = {c1:g} and c2 = {c2:g}.")
    return Routine(search, Bracketing(line=line, c1=c1, c2=c2, strong=step == "strong-wolfe"))

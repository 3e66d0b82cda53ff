"""Goldstein's rule: f must fall by neither too little nor too much of what the slope promises.

The conditions are in Nocedal and Wright (2006), chapter 3. Steps are doubled, then bisected.
"""

import numpy as np

from symopt.runtime import Routine, State
from symopt.solvers.core.options import Options
from symopt.solvers.core.point import MOVED, STUCK
from symopt.solvers.core.run import must_stop
from symopt.solvers.descent.line import Line, complete_trial, falls_enough, shortened, try_step
from symopt.solvers.termination.runaway import trial_is_far


class Goldstein(State):
    line: Line
    c: float


def search(rule: Goldstein) -> int:
    line = rule.line
    low, high, t = 0.0, np.inf, line.guess
    while not must_stop(line.point.run) and low < t < high:
        if not try_step(line, t, False):
            if high < np.inf:
                break
            t *= 2.0
            continue
        if not falls_enough(line, rule.c):
            high = t
        elif (
            line.change < (1.0 - rule.c) * line.linear
            and t < line.first_bound
            and not trial_is_far(line.point)
        ):
            low = t
        elif complete_trial(line):
            return MOVED
        else:
            high = t
        t = 2.0 * t if high == np.inf else shortened(line, 0.5 * (low + high), low, high)
    # No step meets both conditions, as at a jump or at the edge of the domain.
    settled = not must_stop(line.point.run) and low > 0.0 and try_step(line, low, True)
    return MOVED if settled and line.has_gradient else STUCK


def make(options: Options, line: Line) -> Routine:
    return Routine(search, Goldstein(line=line, c=options.number("c", 0.25, above=0, below=0.5)))

"""The step and the direction that the user gives, as a number or as formulas."""

import numpy as np

from symopt.linalg.vectors import copy
from symopt.runtime import Kernel, State, Vector, evaluate
from symopt.solvers.core.run import must_stop, reason
from symopt.solvers.core.schedule import Schedule, term
from symopt.solvers.descent.line import Line, try_step
from symopt.solvers.smooth.point import MOVED, STUCK

_NO_STEP = reason("The step must be finite and not negative, but its formula gave {limit:.3g}.")
_NO_DIRECTION = reason("The direction is not finite at this point; check its formula.")


class GivenStep(State):
    line: Line
    schedule: Schedule


def take_step(rule: GivenStep) -> int:
    line = rule.line
    point = line.point
    run = point.run
    t = run.step = term(rule.schedule, run.nit + 1, run.x)
    if not 0.0 <= t < np.inf or np.isnan(line.slope) or np.isinf(line.slope):
        point.obstacle = _NO_DIRECTION if 0.0 <= t < np.inf else _NO_STEP
        return STUCK
    if not try_step(line, t, True):
        # A later term of the step or of the direction may well move x again.
        point.trial_f = run.f
        copy(point.gradient, point.trial_gradient)
        return MOVED
    while not line.has_gradient:
        if must_stop(run) or not try_step(line, 0.5 * line.t, True):
            return STUCK
    return MOVED


class GivenDirection(State):
    line: Line
    formulas: Kernel
    k: Vector


def direct(given: GivenDirection) -> int:
    line = given.line
    run = line.point.run
    given.k[0] = run.nit + 1
    evaluate(given.formulas, run.x, given.k, line.direction)
    line.guess = 1.0
    return 0

"""Nonlinear conjugate gradients: d = −∇f + βd⁻, with a choice of four rules for β.

Polak and Ribière's is never let fall below 0, as in Gilbert and Nocedal (1992).
A direction that is not downhill is restarted, so any step rule will do. Conjugacy needs a close
search, hence the small c2.
"""

import numpy as np

from symopt.linalg.vectors import add_scaled, copy, copy_scaled, dot, keep_where
from symopt.runtime import Routine, State, Vector, jitable
from symopt.solvers.descent.direction import Direction
from symopt.solvers.descent.line import Line, go_steepest, repeat_last_fall
from symopt.solvers.smooth.setup import SmoothSetup

_RULES = ("polak-ribiere", "fletcher-reeves", "hestenes-stiefel", "dai-yuan")
POLAK_RIBIERE, FLETCHER_REEVES, HESTENES_STIEFEL, DAI_YUAN = range(4)


class Conjugate(State):
    line: Line
    rule: int
    previous: Vector  # the projected gradient at the last iterate


def direct(method: Conjugate) -> int:
    line, previous = method.line, method.previous
    point = line.point
    gradient = point.projected
    beta = 0.0 if point.restart else _beta(method)
    conjugate = 0.0 < abs(beta) < np.inf
    if conjugate:
        copy_scaled(beta, line.direction, line.direction)
        add_scaled(-1.0, gradient, line.direction)
        if point.run.oracle.bounded:
            keep_where(line.direction, point.free)
    if not (conjugate and dot(gradient, line.direction) < 0.0):
        go_steepest(line)
    if not point.restart:
        repeat_last_fall(line)
    copy(gradient, previous)
    return int(not point.restart)


@jitable
def _beta(method: Conjugate) -> float:
    gradient, previous, rule = method.line.point.projected, method.previous, method.rule
    above = dot(gradient, gradient)
    if rule in (POLAK_RIBIERE, HESTENES_STIEFEL):
        above -= dot(gradient, previous)
    if rule in (POLAK_RIBIERE, FLETCHER_REEVES):
        return max(above / dot(previous, previous), 0.0)
    return above / (dot(gradient, method.line.direction) - method.line.slope)


def _make(setup: SmoothSetup, line: Line) -> Routine:
    rule = setup.options.choice("beta", _RULES)
    return Routine(direct, Conjugate(line=line, rule=rule, previous=np.zeros(setup.size)))


DIRECTION = Direction(
    "cg", _make, "strong-wolfe", tolerance=1e-10, patience=20, max_iter=100_000, c2=0.1
)
plan = DIRECTION.plan

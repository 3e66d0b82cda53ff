"""Steepest descent, with a first trial step of Nocedal and Wright (2006), chapter 3."""

from symopt.runtime import Routine
from symopt.solvers.descent.direction import Direction
from symopt.solvers.descent.line import Line, go_steepest, repeat_last_fall
from symopt.solvers.smooth.setup import SmoothSetup


def direct(line: Line) -> int:
    go_steepest(line)
    if not line.point.restart:
        repeat_last_fall(line)
    return 0


def _make(setup: SmoothSetup, line: Line) -> Routine:
    return Routine(direct, line)


DIRECTION = Direction("gradient", _make, tolerance=1e-9, patience=40, max_iter=100_000)
plan = DIRECTION.plan

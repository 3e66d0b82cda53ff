"""Steepest descent."""

from symopt.solvers.descent.line import Line, go_steepest, repeat_last_fall


def direct(line: Line) -> int:
    go_steepest(line)
    if not line.point.restart:
        repeat_last_fall(line)
    return 0

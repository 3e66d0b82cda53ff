"""A sequence in k, such as a step size: a constant, or a kernel compiled from a formula."""

from symopt.runtime import Kernel, State, Vector, evaluate, jitable


class Schedule(State):
    constant: float
    formula: Kernel
    k: Vector


@jitable
def term(schedule: Schedule, k: int, x: Vector) -> float:
    """The k-th term, counted from 1, at the point x."""
    if not schedule.formula.present:
        return schedule.constant
    schedule.k[0] = k
    return evaluate(schedule.formula, x, schedule.k, x)

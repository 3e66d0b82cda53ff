"""Newton's direction, from the exact Hessian, shifted where it is not positive definite.

Nocedal and Wright (2006), Algorithm 3.2. Near bounds it is the projected method of Bertsekas
(1982), with a margin for each variable.
"""

from symopt.linalg.elementwise import choose, indices, of_row, row_entries, zero_if
from symopt.runtime import Routine, State, call, jitable
from symopt.solvers.curvature.hessian import newton_step, refresh
from symopt.solvers.curvature.stored import StoredHessian
from symopt.solvers.descent.direction import Direction
from symopt.solvers.descent.line import Line
from symopt.solvers.smooth.setup import SmoothSetup


class Newton(State):
    line: Line
    hessian: StoredHessian


def direct(method: Newton) -> int:
    line, hessian = method.line, method.hessian
    point = line.point
    if point.restart:
        hessian.shift = 0.0
    refresh(hessian)
    if point.run.oracle.bounded:
        _set_apart_near_bounds(hessian)
    call(hessian.make_definite)
    newton_step(hessian, point.projected, line.direction)
    line.guess = 1.0
    return 0


@jitable
def _set_apart_near_bounds(hessian: StoredHessian) -> None:
    """Uncouple variables that are about to meet a bound, so that projection spoils no descent."""
    run, near, values, starts = hessian.point.run, hessian.vector, hessian.values, hessian.starts
    for i in indices(len(near)):
        slope = hessian.point.projected[i]
        room = abs(choose(slope > 0.0, run.oracle.lower[i], run.oracle.upper[i]) - run.x[i])
        near[i] = room * hessian.weight[i] < 0.1 * abs(slope)
    for i in indices(len(near)):
        for entry in row_entries(starts, i):
            column = hessian.columns[entry]
            zero_if(values, entry, of_row(near[i] != 0.0, starts) | (near[column] != 0.0))
        own = hessian.diagonal_entries[i]
        values[own] = choose(near[i] != 0.0, hessian.weight[i], values[own])


def _make(setup: SmoothSetup, line: Line) -> Routine:
    return Routine(direct, Newton(line=line, hessian=setup.stored_hessian))


DIRECTION = Direction("newton", _make, stores_hessian=True)
plan = DIRECTION.plan

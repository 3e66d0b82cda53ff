"""Newton's direction, from the exact Hessian, shifted where it is not positive definite.

Nocedal and Wright (2006), Algorithm 3.2. Near bounds it is the projected method of Bertsekas
(1982), with a margin for each variable.
"""

from symopt.codegen.instance import Instance
from symopt.linalg.elementwise import choose, indices, of_row, row_entries, zero_if
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan
from symopt.solvers.curvature.hessian import MOST_DENSE, newton_step, refresh
from symopt.solvers.curvature.stored import StoredHessian
from symopt.solvers.descent.direction import Direction
from symopt.solvers.descent.line import Line
from symopt.solvers.smooth.setup import SmoothSetup
from symopt.wording import counted


class Newton(State):
    line: Line
    hessian: StoredHessian
    # The iterations in which the Hessian was changed, since they were last reported.
    changes: int
    first_change: int
    last_change: int


def direct(method: Newton) -> int:
    line, hessian = method.line, method.hessian
    point = line.point
    if point.restart:
        hessian.shift = 0.0
    refresh(hessian)
    if point.run.oracle.bounded:
        _set_apart_near_bounds(hessian)
    call(hessian.make_definite)
    _count_change(method)
    newton_step(hessian, point.projected, line.direction)
    line.guess = 1.0
    return 0


@jitable
def _count_change(method: Newton) -> None:
    k = method.line.point.run.nit + 1
    if (method.hessian.shift > 0.0 or method.hessian.patched) and k > method.last_change:
        if method.changes == 0:
            method.first_change = k
        method.changes += 1
        method.last_change = k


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


DIRECTION = Direction("newton", _make, hessian=lambda setup: setup.stored_hessian)


def plan(options: Options, instance: Instance, start: Vector) -> Plan:
    if not options.flag("modify", True):
        from symopt.solvers.descent.directions import pure_newton

        return pure_newton.DIRECTION.plan(options, instance, start)
    if instance.size > MOST_DENSE:
        from symopt.solvers.curvature.lifted import lifting_of
        from symopt.solvers.curvature.structure import elimination_of
        from symopt.solvers.descent.directions.truncated import LIFTED

        if not elimination_of(instance) and lifting_of(instance):
            return LIFTED.plan(options, instance, start)
    chosen = DIRECTION.plan(options, instance, start)
    method = next(state for state in chosen.run.reachable() if isinstance(state, Newton))
    chosen.remarks = lambda: _remarks(method, chosen.run.nit)
    return chosen


def _remarks(method: Newton, iterations: int) -> tuple[str, ...]:
    # The last direction may have led to no step.
    count = method.changes - (method.last_change > iterations)
    method.changes = method.last_change = 0
    if count == 0:
        return ()
    when = f"in {counted(count, 'iteration')}, first " * (count > 1)
    return (
        f"The Hessian was not positive definite {when}in iteration {method.first_change}, and was "
        "changed to make the step go downhill. Option modify=false takes it as it is.",
    )

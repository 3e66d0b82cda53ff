"""Newton's direction, from the exact Hessian, shifted where it is not positive definite."""

import numpy as np

from symopt.runtime import State, call, with_numpy_form
from symopt.solvers.curvature.hessian import newton_step, refresh
from symopt.solvers.curvature.stored import StoredHessian
from symopt.solvers.descent.line import Line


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


def _set_apart_at_once(hessian: StoredHessian) -> None:
    point = hessian.point
    oracle, slope = point.run.oracle, point.projected
    room = np.abs(np.where(slope > 0.0, oracle.lower, oracle.upper) - point.run.x)
    near = room * hessian.weight < 0.1 * np.abs(slope)
    diagonal = hessian.values[hessian.diagonal_entries]
    hessian.values[near[hessian.columns] | np.repeat(near, np.diff(hessian.starts))] = 0.0
    hessian.values[hessian.diagonal_entries] = np.where(near, hessian.weight, diagonal)


@with_numpy_form(_set_apart_at_once)
def _set_apart_near_bounds(hessian: StoredHessian) -> None:
    """Uncouple variables that are about to meet a bound, so that projection spoils no descent."""
    point, near = hessian.point, hessian.vector
    oracle = point.run.oracle
    for i in range(len(near)):
        slope = point.projected[i]
        room = abs((oracle.lower[i] if slope > 0.0 else oracle.upper[i]) - point.run.x[i])
        near[i] = room * hessian.weight[i] < 0.1 * abs(slope)
    for i in range(len(near)):
        for entry in range(hessian.starts[i], hessian.starts[i + 1]):
            j = hessian.columns[entry]
            if near[i] + near[j] != 0.0:
                hessian.values[entry] = hessian.weight[i] if i == j else 0.0

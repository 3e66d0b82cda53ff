"""The lines on which a smooth run searches for a lower point: those of least curvature."""

from symopt.linalg.elementwise import choose, indices
from symopt.linalg.vectors import (
    add_scaled,
    copy,
    dot,
    fill,
    keep_where,
    multiply,
    norm_inf,
    scatter,
    subtract,
)
from symopt.runtime import call, jitable
from symopt.solvers.core.point import probe
from symopt.solvers.curvature.hessian import Hessian, bend, inverse_iteration, newton_step
from symopt.solvers.termination.lower_point import MOST_AXES, Search

_SCATTERED_LINES = 4
_NO_CURVATURE = 1e-8  # as a share of the greatest: a Hessian with cancellation errs by so much


class SmoothSearch(Search):
    hessian: Hessian
    has_costly_solves: bool  # so one line of least curvature must stand for all


def choose_smooth_line(search: SmoothSearch) -> int:
    """At first `direction` holds a line of little curvature, which the test of the point found."""
    if search.line == 2 and search.has_costly_solves:
        search.line += _SCATTERED_LINES
    point, hessian, direction, line = search.point, search.hessian, search.direction, search.line
    axis = line - 2 - 2 * _SCATTERED_LINES
    axes = len(direction) if len(direction) <= MOST_AXES else 0
    search.line += 1
    if line == 0:
        if not search.has_costly_solves:
            copy(direction, search.work)
            _choose_soft_line(search, 0)
            if bend(hessian, direction) >= 0.0:
                copy(search.work, direction)
    elif line == 1:
        # Every variable downhill, and into the bounds where its slope says nothing.
        slopes, x, upper = point.projected, point.run.x, point.run.oracle.upper
        for i in indices(len(x)):
            backward = choose(abs(slopes[i]) > 0.0, slopes[i] > 0.0, x[i] >= upper[i])
            direction[i] = choose(backward, -search.units[i], search.units[i])
    elif line < 2 + _SCATTERED_LINES:
        _choose_soft_line(search, line - 2)
    elif axis < 0:
        _choose_slack_line(search, line + 2)
    elif axis < axes:
        fill(direction, 0.0)
        direction[axis] = 1.0
    elif axis == axes and hessian.is_factorised:
        # A way down may curve, so that f rises along every straight line.
        if hessian.shift > 0.0:
            _choose_soft_line(search, 0)
        else:
            _choose_slack_line(search, 0)
        search.follows_valley = call(hessian.stiffen) == 1
    else:
        return 0
    keep_where(direction, point.free)
    multiply(hessian.diagonal, direction, search.work)
    search.curves_down = bend(hessian, direction) < -_NO_CURVATURE * dot(search.work, direction)
    return 1


@jitable
def _choose_soft_line(search: SmoothSearch, seed: int) -> None:
    hessian, direction = search.hessian, search.direction
    scatter(direction, seed)
    multiply(direction, search.units, direction)
    inverse_iteration(hessian, hessian.weight, direction, 20 if seed == 0 else 3)


@jitable
def _choose_slack_line(search: SmoothSearch, seed: int) -> None:
    """Move only the variables that have next to no curvature of their own."""
    stiffness, direction = search.work, search.direction
    multiply(search.hessian.diagonal, search.units, stiffness)
    multiply(stiffness, search.units, stiffness)
    # Where f is flat all round, its fall since the start shows what curvature would matter.
    slack = _NO_CURVATURE * max(norm_inf(stiffness), search.point.start_f - search.point.run.f)
    scatter(direction, seed)
    for i in indices(len(direction)):
        direction[i] *= choose(stiffness[i] <= slack, search.units[i], 0.0)


def find_floor(search: SmoothSearch) -> int:
    """One Newton step in the stiff directions."""
    point, step = search.point, search.work
    subtract(point.trial_gradient, point.projected, step)
    newton_step(search.hessian, step, step)
    if norm_inf(step) <= abs(search.t) * norm_inf(search.direction):
        add_scaled(search.t, search.direction, step)
        probe(point, step, 1.0)
    return 0

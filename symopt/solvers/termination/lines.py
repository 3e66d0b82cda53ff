"""The lines along which to search for a lower point: those that f resists least.

A smooth run has them from the Hessian. A run with kinks makes each line conjugate to those before,
by the change of the subgradient across x. A kink counts as a huge curvature, so once the earlier
lines have crossed all kinks, the later ones run along them.
"""

import numpy as np

from symopt.linalg.elementwise import choose, indices
from symopt.linalg.vectors import (
    add_scaled,
    copy,
    copy_scaled,
    divide,
    dot,
    dot_magnitudes,
    fill,
    keep_where,
    multiply,
    norm_inf,
    scatter,
    subtract,
)
from symopt.runtime import Matrix, call, jitable
from symopt.solvers.core.point import along_step, probe
from symopt.solvers.curvature.hessian import Hessian, bend, inverse_iteration, newton_step
from symopt.solvers.termination.lower_point import Search
from symopt.solvers.termination.scales import LocalScales

MOST_AXES = 50  # beyond this, a walk along each axis would cost more than the solve
_SCATTERED_LINES, _MOST_KRYLOV_LINES = 4, 20
_NO_CURVATURE = 1e-8  # as a share of the greatest: a Hessian with cancellation errs by so much
# For changes of the subgradient: clear of round-off and of the error in x, short of other kinks.
_ACROSS = 1e-8
_LEAK = 1e-7  # of the variation: curvature tilts a line along a kink by about `_ACROSS`
_LEAST_PIVOT = 1e-4  # a change that lies less than this along its own line would spoil the others


class SmoothSearch(Search):
    hessian: Hessian


def choose_smooth_line(search: SmoothSearch) -> int:
    """At first `direction` holds a line of little curvature, which the test of the point found."""
    point, hessian, direction, line = search.point, search.hessian, search.direction, search.line
    axis = line - 2 - 2 * _SCATTERED_LINES
    axes = len(direction) if len(direction) <= MOST_AXES else 0
    search.line += 1
    if line == 0:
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


class KinkSearch(Search):
    scales: LocalScales
    axes: int
    # Earlier lines, and the subgradient's change along each, scaled so that their product is 1.
    lines: Matrix
    changes: Matrix
    count: int


def choose_kink_line(search: KinkSearch) -> int:
    """The axes, and then as in conjugate gradients, among the variables that sit on no kink."""
    direction, units, is_smooth = search.direction, search.units, search.scales.is_smooth
    size, smooth_count = len(direction), int(dot(is_smooth, is_smooth))
    krylov_lines = min(smooth_count, _MOST_KRYLOV_LINES) if smooth_count > 1 else 0
    while search.line < search.axes + krylov_lines:
        line = search.line
        search.line += 1
        # Some of the axes would not cross all kinks, so it is no use to make them conjugate.
        if line == 0 or line == search.axes or line < search.axes < size:
            search.count = 0
        if line < search.axes:
            fill(direction, 0.0)
            direction[line * size // search.axes] = 1.0
        elif search.count == 0:
            scatter(direction, line)
        else:
            multiply(search.changes[(search.count - 1) % len(search.lines)], units, direction)
        multiply(direction, units, direction)
        if line >= search.axes:
            keep_where(direction, is_smooth)
        if _is_open(search):
            return 1
    return 0


@jitable
def _is_open(search: KinkSearch) -> bool:
    """Make the line conjugate, and keep it. False if f clearly rises both ways from x."""
    point, direction, change = search.point, search.direction, search.work
    search.leak = 0.0
    for j in range(min(search.count, len(search.lines))):
        share = dot(search.changes[j], direction)
        if share != 0.0:
            add_scaled(-share, search.lines[j], direction)
            search.leak = _LEAK * search.scales.variation
    divide(direction, search.units, change)
    if not 1e-300 < norm_inf(change) < np.inf:
        return False
    copy_scaled(1.0 / norm_inf(change), direction, direction)
    fill(change, 0.0)
    is_open, is_inside = False, True
    for sign in (1.0, -1.0):
        is_defined = probe(point, direction, sign * _ACROSS)
        has_moved = is_defined and along_step(point, direction) != 0.0
        is_inside &= has_moved
        is_open |= has_moved and not along_step(point, point.trial_gradient) > search.leak * _ACROSS
        add_scaled(sign, point.trial_gradient, change)
    pivot = dot(change, direction)
    if is_inside and _LEAST_PIVOT * dot_magnitudes(change, direction) < pivot < np.inf:
        slot = search.count % len(search.lines)
        copy(direction, search.lines[slot])
        copy_scaled(1.0 / pivot, change, search.changes[slot])
        search.count += 1
    return is_open

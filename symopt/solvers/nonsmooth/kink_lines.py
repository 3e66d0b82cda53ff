"""The lines on which a run with kinks searches for a lower point.

Each is made conjugate to those before, by the change of the subgradient across x. A kink counts as
a huge curvature, so once the earlier lines have crossed all kinks, the later ones run along them.
"""

import numpy as np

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
from symopt.runtime import Matrix, jitable
from symopt.solvers.core.point import along_step, place, probe
from symopt.solvers.termination.lower_point import Search
from symopt.solvers.termination.scales import LocalScales

_MOST_KRYLOV_LINES = 20  # conjugate gradients meet a clearly negative curvature early
# For changes of the subgradient: clear of round-off and of the error in x, short of other kinks.
_ACROSS = 1e-8
_ALONG_SET = 1e-4  # a projected step of this length turns a line along the feasible set
_LEAK = 1e-7  # of the variation: curvature tilts a line along a kink by about `_ACROSS`
_LEAST_PIVOT = 1e-4  # a change that lies less than this along its own line would spoil the others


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
        point = search.point
        projects = point.run.oracle.projects
        if projects and norm_inf(direction) > 0.0:
            place(point, direction, _ALONG_SET * norm_inf(units) / norm_inf(direction))
            subtract(point.trial_x, point.run.x, direction)
        # The round-off of a projection hides what so short a look would show.
        if _is_open(search) or projects:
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

"""The tests that bound f on one box, and that shrink or discard it."""

import numpy as np

from symopt.intervals.arithmetic import is_empty, magnitude, point
from symopt.linalg.vectors import copy
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.branching.boxes import (
    RESOLUTION,
    all_narrow,
    between,
    entry,
    extent,
    has_shrunk,
    plainest,
    put,
    radius,
)
from symopt.solvers.branching.incumbent import Incumbent, cutoff, enclose, linear_bound, try_point
from symopt.solvers.branching.newton import EMPTIED, Newton
from symopt.solvers.core.run import must_stop

DISCARDED, SHRUNK, UNCHANGED = range(3)

# Newton's steps go on until the box is this share of a unit, which leaves only round-off.
SHARP = 1e-13


class Bounding(State):
    incumbent: Incumbent
    convex: bool
    newton: Newton
    contract: Routine
    uses_newton: bool
    newton_reach: float  # the extent up to which the Hessian has lately been worth its cost

    box: Vector
    before: Vector
    bound: float  # f in the box is at least this
    slopes: Vector  # the gradient's enclosure, and then f's
    regular: bool  # f is defined and continuous on the box
    x: Vector  # a point of the box, at which f is from `least` to `value`
    least: float
    value: float
    other: Vector
    changes: Vector  # how much of f's variation each variable accounts for
    at_pinned: Vector


def bound_box(state: Bounding) -> int:
    incumbent, box = state.incumbent, state.box
    state.regular = enclose(incumbent, box, state.slopes)
    natural = state.slopes[len(box)]
    _raise_bound(state, natural)
    if natural != natural or state.bound > cutoff(incumbent):
        return DISCARDED
    copy(box, state.before)
    if not _follow_slopes(state):
        return DISCARDED
    if _has_shrunk(state):
        return SHRUNK
    second_order = _wants_newton(state)
    _choose_point(state, second_order)
    value = try_point(incumbent, state.x)
    state.least, state.value = value.real, value.imag
    if value.imag < np.inf:
        _raise_bound(state, linear_bound(incumbent, box, state.slopes))
        if state.convex:
            _raise_bound(state, linear_bound(incumbent, box, incumbent.at_spot))
    if state.bound > cutoff(incumbent):
        return DISCARDED
    outcome = _apply_newton(state) if second_order and value.imag < np.inf else UNCHANGED
    if outcome != UNCHANGED:
        return outcome
    if not state.regular or all_narrow(box, incumbent.region, RESOLUTION):
        plainest(box, state.other)
        try_other(state)
    _measure_changes(state)
    return UNCHANGED


@jitable
def _measure_changes(state: Bounding) -> None:
    """By the slopes, or where they are unbounded by how far pinning it narrows f's enclosure."""
    box, size = state.box, len(state.x)
    whole = entry(state.slopes, size)
    for i in range(size):
        slope, interval = magnitude(entry(state.slopes, i)), entry(box, i)
        if slope < np.inf or must_stop(state.incumbent.run):
            state.changes[i] = 2.0 * slope * radius(box, i)
            continue
        put(box, i, point(between(box, i, 0.5)))
        enclose(state.incumbent, box, state.at_pinned)
        put(box, i, interval)
        part = entry(state.at_pinned, size)
        rise = part.real - whole.real if part.real != whole.real else 0.0
        fall = whole.imag - part.imag if part.imag != whole.imag else 0.0
        # Where pinning leaves the domain, the variable is the one that crosses its edge.
        state.changes[i] = np.inf if is_empty(part) else rise + fall


@jitable
def _raise_bound(state: Bounding, bound: float) -> None:
    if bound > state.bound:
        state.bound = bound


@jitable
def _follow_slopes(state: Bounding) -> bool:
    """The monotonicity test: shrink to the face that f falls towards. False if that is inside.

    A minimiser on an inner face, at a jump or the domain's edge, is also in the box beyond it.
    """
    box, faces = state.box, state.incumbent.faces
    for i in range(len(box) // 2):
        rises, falls = state.slopes[2 * i] > 0.0, state.slopes[2 * i + 1] < 0.0
        if rises or falls:
            end = 2 * i if rises else 2 * i + 1
            if box[end] != faces[end]:
                return False
            put(box, i, point(box[end]))
    return True


@jitable
def _has_shrunk(state: Bounding) -> bool:
    """Whether the box deserves to be bounded anew before it is split."""
    return has_shrunk(state.box, state.before, state.incumbent.region, 0.5, SHARP)


@jitable
def _wants_newton(state: Bounding) -> bool:
    if not (state.uses_newton and state.regular):
        return False
    state.newton_reach = min(1.0, 1.01 * state.newton_reach)
    return extent(state.box, state.incumbent.region) <= state.newton_reach


@jitable
def _choose_point(state: Bounding, centred: bool) -> None:
    """The middle, or Baumann's centre, about which the mean-value bound is highest."""
    for i in range(len(state.x)):
        slope, share = entry(state.slopes, i), 0.5
        if not (centred or state.convex) and 0.0 < slope.imag - slope.real < np.inf:
            share = -slope.real / (slope.imag - slope.real)
        state.x[i] = between(state.box, i, share)


@jitable
def _apply_newton(state: Bounding) -> int:
    size = extent(state.box, state.incumbent.region)
    emptied = call(state.contract) == EMPTIED
    _raise_bound(state, state.newton.bound)
    if emptied or _has_shrunk(state):
        state.newton_reach = max(1.1 * state.newton_reach, 2.0 * size)
        return DISCARDED if emptied else SHRUNK
    state.newton_reach *= 0.9
    return UNCHANGED


@jitable
def try_other(state: Bounding) -> None:
    """Let `other` stand for the box if it is the better point."""
    value = try_point(state.incumbent, state.other)
    if value.imag < state.value:
        state.least, state.value = value.real, value.imag
        copy(state.other, state.x)

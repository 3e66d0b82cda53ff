"""Limited-memory BFGS, by the two-loop recursion over a ring of the latest steps."""

import numpy as np

from symopt.linalg.vectors import add_scaled, copy, copy_scaled, dot, keep_where
from symopt.runtime import Matrix, State, Vector, accumulate, jitable, with_numpy_form
from symopt.solvers.descent.line import Line, go_steepest, gradient_change


class Lbfgs(State):
    line: Line
    # One row more than the memory, so that a pair can be refused without losing the oldest.
    steps: Matrix
    changes: Matrix
    curvatures: Vector
    shares: Vector
    newest: int
    count: int
    scale: float


def direct(method: Lbfgs) -> int:
    line = method.line
    point = line.point
    if point.restart:
        method.count = method.newest = 0
    else:
        _remember(method)
    if method.count == 0:
        go_steepest(line)
        return 0
    _two_loops(method, line.direction)
    if point.run.oracle.bounded:
        keep_where(line.direction, point.free)
    line.guess = 1.0
    return 1


@jitable
def _remember(method: Lbfgs) -> None:
    point = method.line.point
    slots = len(method.steps)
    slot = (method.newest + 1) % slots
    change = method.changes[slot]
    gradient_change(point, change)
    curvature = dot(point.last_step, change)
    if 1e-300 < curvature < np.inf:
        copy(point.last_step, method.steps[slot])
        method.curvatures[slot] = curvature
        method.scale = curvature / dot(change, change)
        method.newest = slot
        method.count = min(method.count + 1, slots - 1)
    elif method.line.t >= 1.0:
        # f curves down, so the pairs in memory would keep every step too short.
        method.scale *= 2.0
        method.count = max(method.count - 1, min(method.count, 1))


@jitable
def _two_loops(method: Lbfgs, direction: Vector) -> None:
    """Each update of the direction shares one pass over memory with the next dot product."""
    steps, changes, shares = method.steps, method.changes, method.shares
    slots, slot = len(steps), method.newest
    copy_scaled(-1.0, method.line.point.projected, direction)
    product = dot(steps[slot], direction)
    for age in range(method.count):
        shares[slot] = product / method.curvatures[slot]
        if age + 1 < method.count:
            older = (slot + slots - 1) % slots
            product = _update(direction, -shares[slot], changes[slot], 1.0, steps[older])
            slot = older
    product = _update(direction, -shares[slot], changes[slot], method.scale, changes[slot])
    for _ in range(method.count - 1):
        newer = (slot + 1) % slots
        share = shares[slot] - product / method.curvatures[slot]
        product = _update(direction, share, steps[slot], 1.0, changes[newer])
        slot = newer
    add_scaled(shares[slot] - product / method.curvatures[slot], steps[slot], direction)


def _update_at_once(target: Vector, factor: float, a: Vector, scale: float, b: Vector) -> float:
    target += factor * a
    target *= scale
    return np.dot(target, b)


@with_numpy_form(_update_at_once)
def _update(target: Vector, factor: float, a: Vector, scale: float, b: Vector) -> float:
    """target = scale * (target + factor * a). Gives its dot product with b."""
    total = 0.0
    for i in range(len(target)):
        entry = target[i] = scale * (target[i] + factor * a[i])
        total = accumulate(total, entry * b[i])
    return total

"""Limited-memory BFGS, by the two-loop recursion over a ring of the latest steps.

Nocedal and Wright (2006), Algorithms 7.4 and 7.5. A pair without positive curvature is skipped;
after a full step the oldest pair then goes too, and the scale is doubled. For `auto` the recursion
can start from a diagonal that is itself updated, as by Gilbert and Lemaréchal (1989).
"""

import numpy as np

from symopt.linalg.elementwise import indices, larger, summed_product
from symopt.linalg.vectors import add_scaled, copy_scaled, dot, keep_where, multiply
from symopt.memory import require_memory
from symopt.runtime import Matrix, Routine, State, Vector, accumulate, call, jitable
from symopt.solvers.core.plan import vectors
from symopt.solvers.descent.direction import Direction
from symopt.solvers.descent.line import Line, go_steepest, gradient_change
from symopt.solvers.smooth.setup import SmoothSetup

_LEAST_KEPT = 1e-8  # of a variable's curvature in one update: less may be round-off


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
    is_diagonal: bool  # whether the scale multiplies `diagonal`, or the identity
    diagonal: Vector
    update_diagonal: Routine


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
    step, change, curvature, square = method.steps[slot], method.changes[slot], 0.0, 0.0
    gradient_change(point, change)
    for i in indices(len(step)):
        step[i] = point.last_step[i]
        curvature = accumulate(curvature, summed_product(step[i], change[i]))
        square = accumulate(square, summed_product(change[i], change[i]))
    if 1e-300 < curvature < np.inf:
        method.curvatures[slot] = curvature
        method.scale = curvature / square
        method.newest = slot
        method.count = min(method.count + 1, slots - 1)
        if method.is_diagonal:
            call(method.update_diagonal)
    elif method.line.t >= 1.0:
        # f curves down, so the pairs in memory would keep every step too short.
        method.scale *= 2.0
        method.count = max(method.count - 1, min(method.count, 1))


def update_diagonal(method: Lbfgs) -> int:
    """Scale it to the newest pair, and keep the diagonal of its inverse's BFGS update."""
    step, change = method.steps[method.newest], method.changes[method.newest]
    diagonal, along_change, along_step = method.diagonal, 0.0, 0.0
    for i in indices(len(step)):
        along_change = accumulate(along_change, summed_product(diagonal[i] * change[i], change[i]))
        along_step = accumulate(along_step, summed_product(step[i] / diagonal[i], step[i]))
    method.scale = method.curvatures[method.newest] / along_change
    if 1e-300 < along_change < np.inf and 1e-300 < along_step < np.inf:
        per_step, per_change = 1.0 / along_step, 1.0 / along_change
        for i in indices(len(step)):
            old = diagonal[i]
            kept = larger(old - step[i] * step[i] * per_step, _LEAST_KEPT * old)
            diagonal[i] = old * old / (kept + (old * change[i]) ** 2 * per_change)
    return 0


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
    if method.is_diagonal:
        multiply(direction, method.diagonal, direction)
        product = dot(direction, changes[slot])
    for _ in range(method.count - 1):
        newer = (slot + 1) % slots
        share = shares[slot] - product / method.curvatures[slot]
        product = _update(direction, share, steps[slot], 1.0, changes[newer])
        slot = newer
    add_scaled(shares[slot] - product / method.curvatures[slot], steps[slot], direction)


@jitable
def _update(target: Vector, factor: float, a: Vector, scale: float, b: Vector) -> float:
    """target = scale * (target + factor * a). Gives its dot product with b."""
    total = 0.0
    for i in indices(len(target)):
        entry = target[i]  # interpreted, a view that is updated in place
        entry += factor * a[i]
        entry *= scale
        target[i] = entry
        total = accumulate(total, summed_product(entry, b[i]))
    return total


def _make(setup: SmoothSetup, line: Line) -> Routine:
    size = setup.size
    # Large problems are bound by memory traffic, which each further pair adds to.
    slots = setup.options.count("memory", 10 if size <= 20_000 else 5) + 1
    require_memory(16 * slots * (size + 1), f"lbfgs on {size:,} variables", "Lower option memory.")
    steps, changes = np.zeros((slots, size)), np.zeros((slots, size))
    work = vectors(slots, "curvatures", "shares")
    method = Lbfgs(line=line, steps=steps, changes=changes, **work)
    method.update_diagonal = Routine(update_diagonal, method)
    return Routine(direct, method)


DIRECTION = Direction(
    "lbfgs", _make, "strong-wolfe", tolerance=1e-10, patience=15, max_iter=100_000
)
plan = DIRECTION.plan

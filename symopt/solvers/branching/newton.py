"""What an enclosure of the Hessian tells of a box: concavity, Taylor's bound and Newton's step.

All three are taken about the incumbent's last point, which must lie in the box. Only a variable
whose interval is clear of the search's faces is known to have slope 0 at a minimiser.
"""

import numpy as np

from symopt.intervals.arithmetic import (
    add,
    clip,
    divide,
    holds_zero,
    integer_power,
    is_empty,
    multiply,
    point,
    subtract,
)
from symopt.intervals.inverses import beside_gap
from symopt.linalg.vectors import add_scaled, copy_scaled, fill, norm_inf
from symopt.runtime import Indices, Kernel, Matrix, State, Vector, evaluate, jitable
from symopt.solvers.branching.boxes import between, entry, put
from symopt.solvers.branching.incumbent import Incumbent, cutoff
from symopt.solvers.core.plan import vectors

KEPT, EMPTIED = range(2)


class Newton(State):
    incumbent: Incumbent
    box: Vector
    bound: float  # Taylor's, or -inf

    whole: Kernel  # one of these two is present
    product: Kernel
    direction: Vector
    hessian: Matrix  # each row is a vector of intervals
    offsets: Vector  # the box, less the point
    inner: Indices  # the variables that are clear of the faces
    inverse: Matrix  # each row: the middle of their Hessian, and then its inverse


def make_newton(incumbent: Incumbent, box: Vector, kernel: Kernel, is_whole: bool) -> Newton:
    """The kernel encloses the whole Hessian, or else its products."""
    size = len(box) // 2
    return Newton(
        incumbent=incumbent,
        box=box,
        whole=kernel if is_whole else Kernel(),
        product=Kernel() if is_whole else kernel,
        hessian=np.zeros((size, 2 * size)),
        inverse=np.zeros((size, 2 * size)),
        inner=np.arange(size),
        **vectors(2 * size, "direction", "offsets"),
    )


def contract(newton: Newton) -> int:
    """Shrink the box to the part that may hold a global minimiser."""
    incumbent, box = newton.incumbent, newton.box
    size = len(box) // 2
    newton.bound = -np.inf
    if not (enclose_hessian(newton) and norm_inf(incumbent.at_spot) < np.inf):
        return KEPT
    for i in range(size):
        put(newton.offsets, i, subtract(entry(box, i), point(incumbent.spot[2 * i])))
    newton.bound = _taylor_bound(newton)
    if newton.bound > cutoff(incumbent):
        return EMPTIED
    count = 0
    for i in range(size):
        on_low = box[2 * i] == incumbent.faces[2 * i]
        on_high = box[2 * i + 1] == incumbent.faces[2 * i + 1]
        concave = newton.hessian[i, 2 * i + 1] < 0.0
        if not (on_low or on_high):
            if concave:
                return EMPTIED
            newton.inner[count] = i
            count += 1
        elif concave and on_low != on_high:
            put(box, i, point(box[2 * i] if on_low else box[2 * i + 1]))
    preconditioned = _invert(newton, count)
    for k in range(count):
        if not solve_for(newton, k, count, preconditioned):
            return EMPTIED
    return KEPT


@jitable
def enclose_hessian(newton: Newton) -> bool:
    """True if f is twice differentiable on the box, and its Hessian bounded."""
    box, hessian, faces = newton.box, newton.hessian, newton.incumbent.faces
    newton.incumbent.run.oracle.nhev += 1
    if newton.whole.present and evaluate(newton.whole, box, box, hessian) != 1.0:
        return False
    for i in range(len(hessian)):
        if newton.product.present:
            fill(newton.direction, 0.0)
            put(newton.direction, i, point(1.0))
            if faces[2 * i] == faces[2 * i + 1]:
                fill(hessian[i], 0.0)  # a pinned variable's row only ever meets an offset of 0
            elif evaluate(newton.product, box, newton.direction, hessian[i]) != 1.0:
                return False
        if not norm_inf(hessian[i]) < np.inf:
            return False
    return True


@jitable
def _taylor_bound(newton: Newton) -> float:
    at_spot, offsets, size = newton.incumbent.at_spot, newton.offsets, len(newton.hessian)
    total = entry(at_spot, size)
    for i in range(size):
        row, slope = newton.hessian[i], entry(at_spot, i)
        for j in range(i):
            slope = add(slope, multiply(entry(row, j), entry(offsets, j)))
        bend = multiply(multiply(point(0.5), entry(row, i)), integer_power(entry(offsets, i), 2))
        total = add(total, add(multiply(slope, entry(offsets, i)), bend))
    return total.real


@jitable
def _invert(newton: Newton, count: int) -> bool:
    """Gauss-Jordan, with no pivoting since only definite matrices matter. False for any other.

    Any matrix serves as a preconditioner, so its round-off costs no rigour.
    """
    table, inner = newton.inverse, newton.inner
    for k in range(count):
        fill(table[k], 0.0)
        table[k, count + k] = 1.0
        for j in range(count):
            table[k, j] = between(newton.hessian[inner[k]], inner[j], 0.5)
    for k in range(count):
        if not table[k, k] > 0.0:
            return False
        copy_scaled(1.0 / table[k, k], table[k], table[k])
        for j in range(count):
            if j != k:
                add_scaled(-table[j, k], table[k], table[j])
    return True


@jitable
def solve_for(newton: Newton, k: int, count: int, preconditioned: bool) -> bool:
    """One Gauss-Seidel step on gradient + Hessian · offsets = 0. False if it has no solution."""
    inner, offsets, box = newton.inner, newton.offsets, newton.box
    i, row = inner[k], newton.direction
    rest = point(0.0)
    fill(row, 0.0)
    for m in range(count):
        weight = newton.inverse[k, count + m] if preconditioned else 1.0 * (m == k)
        if weight != 0.0 and np.isfinite(weight):
            rest = add(rest, multiply(point(weight), entry(newton.incumbent.at_spot, inner[m])))
            for j in range(len(newton.hessian)):
                share = multiply(point(weight), entry(newton.hessian[inner[m]], j))
                put(row, j, add(entry(row, j), share))
    for j in range(len(newton.hessian)):
        if j != i:
            rest = add(rest, multiply(entry(row, j), entry(offsets, j)))
    pivot, offset = entry(row, i), entry(offsets, i)
    if holds_zero(pivot):
        if holds_zero(rest):
            return True
        offset = beside_gap(subtract(point(0.0), rest), pivot, offset)
    else:
        offset = clip(divide(subtract(point(0.0), rest), pivot), offset.real, offset.imag)
    reached = clip(add(point(newton.incumbent.spot[2 * i]), offset), box[2 * i], box[2 * i + 1])
    if is_empty(reached):
        return False
    put(offsets, i, offset)
    put(box, i, reached)
    return True

"""What every form of the Hessian offers. Rows and columns of held variables are left out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from symopt.linalg.vectors import copy, copy_scaled, keep_where, multiply, norm_inf
from symopt.runtime import Routine, State, Vector, call, jitable
from symopt.solvers.core.point import Point

# Up to this size a dense factorisation costs less than looking for sparsity.
ALWAYS_DENSE = 60
MOST_DENSE = 3000  # beyond this size a dense factorisation takes seconds
LARGEST_BLOCK = 8000  # a larger dense part of a factor takes gigabytes, and minutes to order
SAFE_PIVOT = 1e-13  # a smaller share of the diagonal may be positive by round-off alone
# What `solve` reports.
SOLVED, UNFINISHED, CURVES_DOWN = range(3)


class Hessian(State):
    point: Point
    free: Vector
    is_factorised: bool  # false where solves are iterative

    # Evaluate at the current point for the variables in `free`, and fill the fields below.
    refresh: Routine
    diagonal: Vector  # in magnitude
    weight: Vector  # a positive stand-in for the diagonal, which scales the variables
    sensitivity: Vector  # |H| |x|: how far the gradient moves when x is rounded

    # Get ready to solve with H, shifted if need be. Gives 1 if H is safely positive definite.
    make_definite: Routine
    shift: float  # the multiple of diag(weight) that was added

    # `solve` overwrites `vector`. `measure_bend` sets bend = vectorᵀ H vector.
    vector: Vector
    solve: Routine
    accuracy: float  # the relative residual at which an iterative solve may stop
    is_hurried: bool  # an iterative solve is of little use, and may soon give up
    downward: Vector  # after CURVES_DOWN, a direction without positive curvature
    is_outpriced: bool  # an iterative solve was given up, since factorising costs less
    measure_bend: Routine
    bend: float

    stiffen: Routine  # if factorised: shift so far that a solve moves only the stiff directions
    is_concave: Routine  # gives 1 if H is known to be negative definite


def equip(hessian: Hessian, point: Point, *routines: Callable[[Any], int]) -> None:
    """Give a new Hessian its vectors, and each routine under its function's name."""
    hessian.point = point
    for name in ("free", "diagonal", "weight", "sensitivity", "vector", "downward"):
        setattr(hessian, name, np.zeros(len(point.free)))
    for function in routines:
        setattr(hessian, function.__name__, Routine(function, hessian))


@jitable
def refresh(hessian: Hessian) -> None:
    copy(hessian.point.free, hessian.free)
    call(hessian.refresh)


@jitable
def newton_step(hessian: Hessian, gradient: Vector, step: Vector) -> int:
    copy_scaled(-1.0, gradient, hessian.vector)
    keep_where(hessian.vector, hessian.free)
    outcome = call(hessian.solve)
    copy(hessian.vector, step)
    return outcome


@jitable
def bend(hessian: Hessian, direction: Vector) -> float:
    copy(direction, hessian.vector)
    keep_where(hessian.vector, hessian.free)
    call(hessian.measure_bend)
    return hessian.bend


@jitable
def inverse_iteration(hessian: Hessian, metric: Vector, direction: Vector, sweeps: int) -> int:
    """Turn the direction towards the least curvature in a diagonal metric, by inverse iteration."""
    outcome = SOLVED
    for _ in range(sweeps if hessian.is_factorised else 1):
        multiply(metric, direction, hessian.vector)
        keep_where(hessian.vector, hessian.free)
        outcome = call(hessian.solve)
        if outcome == CURVES_DOWN:
            copy(hessian.downward, hessian.vector)
        size = norm_inf(hessian.vector)
        if hessian.point.run.halt or not 1e-300 < size < np.inf:
            return UNFINISHED
        copy_scaled(1.0 / size, hessian.vector, direction)
    return outcome

"""The minimum of a quadratic in A·x plus hinges, over a working set of the variables.

Coordinate passes find which variables sit on a kink, and conjugate gradients solve for the rest.
"""

import numpy as np

from symopt.linalg.vectors import add_scaled, copy_scaled, fill, multiply
from symopt.runtime import Indices, State, Vector, jitable
from symopt.solvers.core.run import Run
from symopt.solvers.proximal.coordinate.columns import (
    Columns,
    add_column,
    add_weighted_column,
    column_dot,
    weighted_square,
)
from symopt.solvers.proximal.operators.separable import Hinges, separable_prox, stretch_around

_MOST_ROUNDS = 200


class Quadratic(State):
    run: Run
    hinges: Hinges
    columns: Columns
    chosen: Indices
    count: int
    tolerance: float  # on each slope, as a share of the variable's `units`
    units: Vector

    x: Vector
    # The loss's slopes and curvatures by row, and the smooth terms' by variable.
    row_slopes: Vector
    row_curvatures: Vector
    own_slopes: Vector
    own_curvatures: Vector
    diagonal: Vector

    # For the variables that sit on no kink.
    free: Indices
    lows: Vector
    highs: Vector
    residual: Vector
    direction: Vector
    image: Vector


def minimise(model: Quadratic) -> int:
    """Moves `x`, and the slopes with it."""
    for turn in range(_MOST_ROUNDS):
        largest, switched = _pass(model)
        if largest <= model.tolerance or model.run.halt:
            break
        if switched == 0 or turn % 8 == 7:
            # Where passes alone are slow, they would only free again what has just been stopped.
            for _ in range(1 if turn < 7 else turn):
                if not _solve_for_free(model):
                    break
    return 0


@jitable
def _pass(model: Quadratic) -> tuple[float, int]:
    """Gives the largest slope that it met, and how many variables came to a kink or left one."""
    x, hinges, slopes, columns = model.x, model.hinges, model.row_slopes, model.columns
    largest, switched = 0.0, 0
    for k in range(model.count):
        j = model.chosen[k]
        t = 1.0 / model.diagonal[j]
        moved = separable_prox(
            hinges, j, x[j] - t * (column_dot(columns, j, slopes) + model.own_slopes[j]), t, 0.0
        )
        change = moved - x[j]
        if change != 0.0:
            low, high, _ = stretch_around(hinges, j, x[j])
            switched += int(not low < x[j] < high or not low < moved < high)
            x[j] = moved
            add_weighted_column(change, columns, j, model.row_curvatures, slopes)
            model.own_slopes[j] += change * model.own_curvatures[j]
            if abs(change) > 4e-16 * abs(moved):
                largest = max(largest, abs(change) / (t * model.units[j]))
    return largest, switched


@jitable
def _solve_for_free(model: Quadratic) -> bool:
    """Jacobi-preconditioned steps. True if they ended because a variable reached a kink."""
    x, free, image, columns = model.x, model.free, model.image, model.columns
    count = _list_free(model)
    residual, direction = model.residual[:count], model.direction[:count]
    fill(direction, 0.0)
    square = 1.0
    for _ in range(3 * count + 5):
        previous, square, largest = square, 0.0, 0.0
        for k in range(count):
            square += residual[k] ** 2 / model.diagonal[free[k]]
            largest = max(largest, abs(residual[k]) / model.units[free[k]])
        if largest <= 0.3 * model.tolerance or model.run.halt:
            break
        copy_scaled(square / previous, direction, direction)
        fill(image, 0.0)
        bend, room, blocking = 0.0, np.inf, -1
        for k in range(count):
            j = free[k]
            direction[k] -= residual[k] / model.diagonal[j]
            add_column(direction[k], columns, j, image)
            bend += model.own_curvatures[j] * direction[k] ** 2
            end = model.highs[k] if direction[k] > 0.0 else model.lows[k]
            reach = (end - x[j]) / direction[k]
            if direction[k] != 0.0 and reach < room:
                room, blocking = reach, k
        length = min(square / (bend + weighted_square(image, model.row_curvatures)), room)
        if not length < np.inf:
            break
        multiply(image, model.row_curvatures, image)
        add_scaled(length, image, model.row_slopes)
        for k in range(count):
            j = free[k]
            x[j] = min(max(x[j] + length * direction[k], model.lows[k]), model.highs[k])
            model.own_slopes[j] += length * direction[k] * model.own_curvatures[j]
        if length == room:
            ends = model.highs if direction[blocking] > 0.0 else model.lows
            x[free[blocking]] = ends[blocking]
            return True
        # Backwards, to start on the columns that are still in the cache.
        for k in range(count - 1, -1, -1):
            turn = (
                column_dot(columns, free[k], image) + direction[k] * model.own_curvatures[free[k]]
            )
            residual[k] += length * turn
    return False


@jitable
def _list_free(model: Quadratic) -> int:
    count = 0
    for k in range(model.count):
        j = model.chosen[k]
        low, high, slope = stretch_around(model.hinges, j, model.x[j])
        if low < model.x[j] < high:
            model.free[count], model.lows[count], model.highs[count] = j, low, high
            slope += column_dot(model.columns, j, model.row_slopes) + model.own_slopes[j]
            model.residual[count] = slope
            count += 1
    return count

"""How far the minimum can be, where the objective is convex terms plus a ridge.

If the ridge has the diagonal Hessian D, then |x - x*| in the norm of D is at most |∇f| in the norm
of D⁻¹ (Nesterov, 2004, Theorem 2.1.10). That needs no product with the objective's own Hessian.
"""

import numpy as np

from symopt.linalg.elementwise import highest, indices, larger, summed_product
from symopt.runtime import Kernel, State, Vector, accumulate, evaluate
from symopt.solvers.core.point import Point


class Ridge(State):
    point: Point
    product_kernel: Kernel  # of the ridge's Hessian
    ones: Vector
    diagonal: Vector
    distance: float  # the most that a variable can lie from the minimum, as a share of its size


def bound_distance(ridge: Ridge) -> int:
    """A variable counts as large as the largest, in the units of D, but not above max(|x|, 1)."""
    x, slopes, diagonal = ridge.point.run.x, ridge.point.projected, ridge.diagonal
    evaluate(ridge.product_kernel, x, ridge.ones, diagonal)
    # Relative to the steepest slope, so that no square underflows.
    unit, square, largest, strictest = 1.0 / ridge.point.run.optimality, 0.0, 0.0, 0.0
    for i in indices(len(x)):
        root = np.sqrt(diagonal[i])
        share = unit * slopes[i] / root
        square = accumulate(square, summed_product(share, share))
        largest = highest(largest, root * abs(x[i]))
        strictest = highest(strictest, 1.0 / (root * larger(abs(x[i]), 1.0)))
    ridge.distance = np.sqrt(square) / unit * max(1.0 / largest, strictest)
    return 0

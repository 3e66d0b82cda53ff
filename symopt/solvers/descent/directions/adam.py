"""Adam, of Kingma and Ba (2015), on the exact gradient: d = −m̂/(√v̂ + ε).

m̂ and v̂ are running means of the gradient and of its square, corrected for their start at 0.
"""

import numpy as np

from symopt.linalg.elementwise import indices
from symopt.runtime import Routine, State, Vector
from symopt.solvers.core.plan import vectors
from symopt.solvers.descent.direction import Direction
from symopt.solvers.descent.line import Line
from symopt.solvers.smooth.setup import SmoothSetup


class Adam(State):
    line: Line
    beta1: float
    beta2: float
    epsilon: float
    count: float
    mean: Vector
    square: Vector


def direct(method: Adam) -> int:
    line, mean, square = method.line, method.mean, method.square
    gradient, beta1, beta2 = line.point.projected, method.beta1, method.beta2
    if line.point.restart:
        method.count = 0.0
        for i in indices(len(mean)):
            mean[i] = square[i] = 0.0
    method.count += 1.0
    first, second = 1.0 - np.power(beta1, method.count), 1.0 - np.power(beta2, method.count)
    for i in indices(len(mean)):
        mean[i] = beta1 * mean[i] + (1.0 - beta1) * gradient[i]
        square[i] = beta2 * square[i] + (1.0 - beta2) * gradient[i] * gradient[i]
        line.direction[i] = -(mean[i] / first) / (np.sqrt(square[i] / second) + method.epsilon)
    line.guess = 1.0
    return int(not line.point.restart)


def _make(setup: SmoothSetup, line: Line) -> Routine:
    options = setup.options
    method = Adam(
        line=line,
        beta1=options.decay("beta1", 0.9),
        beta2=options.decay("beta2", 0.999),
        epsilon=options.number("epsilon", 1e-8, above=0),
        **vectors(setup.size, "mean", "square"),
    )
    return Routine(direct, method)


DIRECTION = Direction(
    "adam", _make, 0.001, tolerance=1e-9, patience=40, max_iter=100_000, is_downhill=False
)
plan = DIRECTION.plan

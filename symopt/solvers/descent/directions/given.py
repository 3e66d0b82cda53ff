"""The direction that the user gives, as formulas in k and the variables."""

import numpy as np

from symopt.errors import SymoptError
from symopt.runtime import Kernel, Routine, State, Vector, evaluate
from symopt.solvers.core.formulas import direction_kernel
from symopt.solvers.descent.direction import Direction
from symopt.solvers.descent.line import Line
from symopt.solvers.smooth.setup import SmoothSetup


class GivenDirection(State):
    line: Line
    formulas: Kernel
    k: Vector


def direct(given: GivenDirection) -> int:
    line = given.line
    run = line.point.run
    given.k[0] = run.nit + 1
    evaluate(given.formulas, run.x, given.k, line.direction)
    line.guess = 1.0
    return 0


def _make(setup: SmoothSetup, line: Line) -> Routine:
    formulas = setup.options.get("direction")
    if formulas is None:
        raise SymoptError(
            "Method descent needs option direction: a formula in k and the variables for each "
            "variable, such as '-2*x'."
        )
    kernel = direction_kernel(formulas, setup.instance)
    return Routine(direct, GivenDirection(line=line, formulas=kernel, k=np.zeros(1)))


DIRECTION = Direction(
    "descent", _make, tolerance=1e-9, patience=40, max_iter=100_000, is_downhill=False
)
plan = DIRECTION.plan

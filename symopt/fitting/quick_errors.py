"""A likelihood's standard errors in native code, where nothing about them needs a closer look.

In numpy, the steps on a tiny Hessian cost several times the fit.
"""

import numpy as np

from symopt.driver.runner import Runner
from symopt.linalg.dense import cholesky, cholesky_solve
from symopt.linalg.vectors import fill
from symopt.runtime import Matrix, Routine, State, Vector, jitable
from symopt.solvers.core.run import Run, hessian

# Up to this ratio of a variance to that with the others held, nine digits of it are right.
_MOST_INFLATION = 1e6


class Inversion(State):
    run: Run
    matrix: Matrix
    column: Vector
    errors: Vector


@jitable
def find_errors(state: Inversion) -> int:
    """1 if the run's point is inside its bounds, and its Hessian is far from singular."""
    run, matrix, errors = state.run, state.matrix, state.errors
    for k in range(len(errors)):
        if not run.oracle.lower[k] < run.x[k] < run.oracle.upper[k]:
            return 0
    hessian(run, run.x, matrix)
    for k in range(len(errors)):
        errors[k] = matrix[k, k]
    if not cholesky(matrix, run) > 0.0:
        return 0
    for k in range(len(errors)):
        fill(state.column, 0.0)
        state.column[k] = 1.0
        cholesky_solve(matrix, state.column)
        if not 0.0 < state.column[k] * errors[k] < _MOST_INFLATION:
            return 0
        errors[k] = np.sqrt(state.column[k])
    return 1


class QuickErrors:
    def __init__(self, runner: Runner) -> None:
        size = len(runner.x)
        self._errors = np.zeros(size)
        state = Inversion(
            run=runner.run,
            matrix=np.zeros((size, size)),
            column=np.zeros(size),
            errors=self._errors,
        )
        self._routine = Routine(find_errors, state)
        self._routine.join(runner.tier, runner.compiling)

    def __call__(self) -> Vector | None:
        """At the point where the runner has ended."""
        return self._errors.copy() if self._routine.native() else None

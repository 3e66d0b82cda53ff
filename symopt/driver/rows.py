"""One loop over many problems, which differ in their starts and data and share one method."""

import numpy as np

from symopt.driver.outcome import (
    LEG,
    LIMIT,
    MEASURE,
    NFEV,
    NHEV,
    NIT,
    NJEV,
    OPTIMALITY,
    REASON,
    STATUS,
    VERDICT,
    F,
)
from symopt.linalg.vectors import copy, fill
from symopt.runtime import Matrix, State, Vector, jitable
from symopt.solvers.core.run import (
    CONVERGED,
    INFEASIBLE,
    UNDEFINED,
    Run,
    advance,
    has_better_point,
    value,
)

# A row's record is an outcome's `ending`, its `counts`, and the violation as the method judges it,
# which is 0 within round-off. Floats hold the integers exactly.
VIOLATION, RECORD_LENGTH = NHEV + 1, NHEV + 2


class Rows(State):
    run: Run
    data: Vector  # what the kernels read; each row's values are copied here in turn
    values: Matrix
    x: Matrix  # each row's start, replaced by the point where it ends
    records: Matrix
    # As in `Plan.multipliers`, and what each row has left there.
    multipliers: Vector
    conflict: Vector
    row_multipliers: Matrix
    # On a path, a row that follows one that has converged starts at its answer.
    is_path: bool
    has_no_start: bool


def solve_rows(rows: Rows) -> int:
    """Solve every row, or as many as come before `run.halt`. Gives the number begun."""
    for row in range(len(rows.x)):
        if rows.run.halt:
            return row
        load_row(rows, row)
        advance(rows.run)
        store_row(rows, row)
    return len(rows.x)


@jitable
def load_row(rows: Rows, row: int) -> None:
    copy(rows.values[row], rows.data)
    follows = rows.is_path and row > 0 and rows.records[row - 1, STATUS] == CONVERGED
    copy(rows.x[row - 1 if follows else row], rows.run.x)
    rows.run.has_no_start = rows.has_no_start and not follows
    fill(rows.multipliers, 0.0)
    rows.run.fresh = True


@jitable
def store_row(rows: Rows, row: int) -> None:
    run, record = rows.run, rows.records[row]
    goes_back = has_better_point(run)
    copy(run.best_x if goes_back else run.x, rows.x[row])
    record[F] = run.best_f if goes_back else run.f
    record[OPTIMALITY] = run.best_optimality if goes_back else run.optimality
    record[NIT] = run.nit
    record[LEG] = run.leg
    record[STATUS] = run.status
    record[VERDICT] = run.verdict
    record[REASON] = run.reason
    record[MEASURE] = record[OPTIMALITY] if run.measure == run.optimality else run.measure
    record[LIMIT] = run.limit
    record[NFEV] = run.oracle.nfev
    record[NJEV] = run.oracle.njev
    record[NHEV] = run.oracle.nhev
    record[VIOLATION] = run.best_violation if goes_back else run.violation
    copy(rows.conflict if run.status == INFEASIBLE else rows.multipliers, rows.row_multipliers[row])


def try_start(run: Run) -> int:
    """A method that only tells whether the formula is defined at the start."""
    run.status = CONVERGED if np.isfinite(value(run.oracle, run.x)) else UNDEFINED
    return run.status

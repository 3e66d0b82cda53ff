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
from symopt.linalg.vectors import copy
from symopt.runtime import Matrix, State, Vector, jitable
from symopt.solvers.core.run import CONVERGED, UNDEFINED, Run, advance, has_better_point, value

# A row's record is an outcome's `ending`, then its `counts`. Floats hold these integers exactly.
RECORD_LENGTH = NHEV + 1


class Rows(State):
    run: Run
    data: Vector  # what the kernels read; each row's values are copied here in turn
    values: Matrix
    x: Matrix  # each row's start, replaced by the point where it ends
    records: Matrix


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
    copy(rows.x[row], rows.run.x)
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


def try_start(run: Run) -> int:
    """A method that only tells whether the formula is defined at the start."""
    run.status = CONVERGED if np.isfinite(value(run.oracle, run.x)) else UNDEFINED
    return run.status

"""What has become of each row so far. It pickles, so that other processes can send it back."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symopt.driver import outcome as record
from symopt.driver.rows import RECORD_LENGTH
from symopt.driver.runner import CANCELLED, TIME_SPENT, Description
from symopt.model.binding import Array
from symopt.solvers.core.run import INTERRUPTED, MAX_TIME, MESSAGES, RUNNING, UNDEFINED, reason

RowNumbers = NDArray[np.intp]

_NOT_REACHED = {
    MAX_TIME: reason("Not begun within the limit of {limit:g} s; raise max_time."),
    INTERRUPTED: reason("Not begun, since the batch was interrupted."),
}
_CUT_SHORT = {MAX_TIME: TIME_SPENT, INTERRUPTED: CANCELLED}


class RowMultipliers(NamedTuple):
    """Of some rows that shared a plan: each one's `Multipliers.flat`, and their `first_row`."""

    rows: RowNumbers
    flat: Array
    first_row: int


class Outcomes:
    def __init__(self, starts: Array) -> None:
        self.x0 = starts.copy()
        self.x = starts.copy()
        self.records = np.zeros((len(starts), RECORD_LENGTH))
        self.records[:, [record.F, record.OPTIMALITY]] = np.nan
        # Each row's place in `descriptions`, or -1 where it has had no plan.
        self.plans = np.full(len(starts), -1)
        self.descriptions: list[Description] = []
        self.multipliers: dict[int, RowMultipliers] = {}  # by place in `descriptions`
        self.errors: dict[int, str] = {}
        self.findings: dict[int, dict[str, Any]] = {}
        self.work = 0.0  # what the interpreter was given, as a `Tier` counts it
        self.seconds = 0.0  # of solving, with compiling aside
        self.compile_seconds = 0.0
        self.ending = RUNNING  # or the status with which the batch was cut short

    def pending(self) -> RowNumbers:
        return np.flatnonzero(self.records[:, record.STATUS] == RUNNING)

    def refuse(self, row: int, message: str) -> None:
        self.records[row, record.STATUS] = UNDEFINED
        self.errors[row] = message

    def absorb(self, rows: RowNumbers, part: "Outcomes") -> None:
        """Take over the outcomes of these rows."""
        self.x0[rows], self.x[rows], self.records[rows] = part.x0, part.x, part.records
        self.plans[rows] = np.where(part.plans < 0, -1, part.plans + len(self.descriptions))
        for plan, found in part.multipliers.items():
            self.multipliers[plan + len(self.descriptions)] = found._replace(rows=rows[found.rows])
        self.descriptions += part.descriptions
        self.errors |= {int(rows[k]): message for k, message in part.errors.items()}
        self.findings |= {int(rows[k]): found for k, found in part.findings.items()}
        self.work += part.work

    def cut_short(self, status: int, max_time: float) -> None:
        """Give this status to the rows that have none."""
        rows, records = self.pending(), self.records
        if len(rows):
            self.ending = status
            begun = ~np.isnan(records[rows, record.F])
            records[rows, record.STATUS] = status
            records[rows, record.REASON] = np.where(begun, _CUT_SHORT[status], _NOT_REACHED[status])
            records[rows, record.MEASURE] = records[rows, record.OPTIMALITY]
            records[rows, record.LIMIT] = max_time

    def __getstate__(self) -> tuple[dict[str, Any], dict[int, str]]:
        """The reader may not have imported the methods whose sentences these records name."""
        codes = np.unique(self.records[:, record.REASON]).astype(int).tolist()
        return vars(self), {code: MESSAGES[code] for code in codes if code}

    def __setstate__(self, state: tuple[dict[str, Any], dict[int, str]]) -> None:
        vars(self).update(state[0])
        MESSAGES.update(state[1])

"""The record of a finished batch."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symopt.batch.guards import Mask
from symopt.batch.job import Job
from symopt.batch.outcomes import Outcomes
from symopt.driver import outcome as record
from symopt.driver.outcome import AnyOutcome, verdict_name
from symopt.driver.packing import Packing
from symopt.driver.points import undefined_start
from symopt.driver.runner import Description
from symopt.errors import SymoptError
from symopt.model.binding import Array
from symopt.solvers.core import run as runs

Texts = NDArray[np.object_]
Counts = NDArray[np.int64]

_FIELDS = (
    *("x", "values", "fun", "optimality", "success", "status", "verdict", "message"),
    *("method", "backend", "x0", "nit", "nfev", "njev", "nhev", "time"),
)
# The status of a row for which a single solve would raise an error.
_STATUS_NAMES = ["invalid" if k == runs.UNDEFINED else s for k, s in enumerate(runs.STATUS_NAMES)]


class BatchRecord:
    """The fields of an `Outcome` as arrays, one row a problem."""

    def __init__(
        self,
        job: Job,
        outcomes: Outcomes,
        data: Array,
        backend: str,
        solving: float,
        seconds: float,
    ) -> None:
        self._job = job
        self.outcomes = outcomes
        self._data = data
        self.x: Array = outcomes.x
        self.x0: Array = outcomes.x0
        self.backend = backend
        self.time = {"compile": seconds - solving, "solve": solving, "total": seconds}
        records, status = outcomes.records, self._column(record.STATUS)
        invalid = status == runs.UNDEFINED
        self.x[invalid] = records[np.ix_(invalid, [record.F, record.OPTIMALITY])] = np.nan
        self.fun: Array = records[:, record.F] * (-1 if job.base.model.maximize else 1) + 0.0
        self.optimality: Array = records[:, record.OPTIMALITY].copy()
        self.success: Mask = status == runs.CONVERGED
        counts = (record.NIT, record.NFEV, record.NJEV, record.NHEV)
        self.nit, self.nfev, self.njev, self.nhev = map(self._column, counts)

    def __len__(self) -> int:
        return len(self.x)

    @cached_property
    def values(self) -> dict[str, Array]:
        return Packing(self._job.base.binding.shapes).split(self.x)

    @cached_property
    def status(self) -> Texts:
        """As for a single solve, or "invalid" where that would raise an error."""
        return np.array(_STATUS_NAMES, object)[self._column(record.STATUS)]

    @cached_property
    def verdict(self) -> Texts:
        from symopt.batch.convex_rows import global_minima

        codes = self._column(record.VERDICT)
        unproved = self.success & np.isin(codes, (runs.STATIONARY_POINT, runs.LOCAL_MINIMUM))
        codes[global_minima(self._job, self.outcomes, self._data, unproved)] = runs.GLOBAL_MINIMUM
        maximize = self._job.base.model.maximize
        names = [verdict_name(code, maximize) for code in range(len(runs.VERDICT_NAMES))]
        return self._with_findings("verdict", np.array(names, object)[codes])

    @cached_property
    def message(self) -> Texts:
        return np.array([self.message_of(row) for row in range(len(self))], object)

    @cached_property
    def method(self) -> Texts:
        """Empty for a row that never ran."""
        legs = [description.methods for description in self.outcomes.descriptions]
        names = np.full((len(legs) + 1, max(map(len, legs), default=1)), "", object)
        for plan, methods in enumerate(legs):
            names[plan, : len(methods)] = methods
        chosen = names[self.outcomes.plans, self._column(record.LEG)]
        return self._with_findings("method", chosen)

    def to_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _FIELDS}

    def _column(self, column: int) -> Counts:
        return self.outcomes.records[:, column].astype(np.int64)

    def _with_findings(self, name: str, texts: Texts) -> Texts:
        for row, found in self.outcomes.findings.items():
            texts[row] = found.get(name, texts[row])
        return texts

    def message_of(self, row: int) -> str:
        outcomes, numbers = self.outcomes, self.outcomes.records[row]
        if row in outcomes.errors:
            return outcomes.errors[row]
        if numbers[record.STATUS] == runs.UNDEFINED:
            return str(undefined_start(self._job.instance(self._data[row]), self.x0[row]))
        sentence = runs.MESSAGES[int(numbers[record.REASON])]
        sentence = sentence.format(measure=numbers[record.MEASURE], limit=numbers[record.LIMIT])
        return str(outcomes.findings.get(row, {}).get("message", sentence))

    def outcome_of(self, row: int, kind: type[AnyOutcome]) -> AnyOutcome:
        outcomes, numbers = self.outcomes, self.outcomes.records[row].tolist()
        if numbers[record.STATUS] == runs.UNDEFINED:
            raise SymoptError(f"Row {row} is invalid. {self.message_of(row)}")
        for column in (record.NIT, record.LEG, record.STATUS, record.VERDICT, record.REASON):
            numbers[column] = int(numbers[column])
        request = self._job.request
        plan, unplanned = outcomes.plans[row], Description((request.method,), None, "", (), {})
        result = kind(
            self._job.compiled,
            self._job.instance(self._data[row]),
            request,
            outcomes.descriptions[plan] if plan >= 0 else unplanned,
            tuple(numbers[: record.NFEV]),
            tuple(map(int, numbers[record.NFEV :])),
            self.x[row].copy(),
            self.x0[row].copy(),
            self.backend,
            self.time["solve"] / len(self),
        )
        result.start_was_chosen = bool(self._job.missing.any())
        vars(result).update(outcomes.findings.get(row, {}))
        return result

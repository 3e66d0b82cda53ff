"""The record of a finished batch."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symopt.batch import constraint_rows
from symopt.batch.guards import Mask
from symopt.batch.job import Job
from symopt.batch.outcomes import Outcomes
from symopt.driver import outcome as record
from symopt.driver.constraints import ByPlaceOrName
from symopt.driver.outcome import AnyOutcome, Outcome, verdict_name
from symopt.driver.packing import Packing
from symopt.driver.points import undefined_start
from symopt.driver.rows import VIOLATION
from symopt.driver.runner import Description
from symopt.errors import SymoptError
from symopt.model.binding import Array
from symopt.solvers.core import run as runs

Texts = NDArray[np.object_]
Counts = NDArray[np.int64]

_FIELDS = (
    *("x", "values", "fun", "optimality", "success", "status", "verdict", "message"),
    *("method", "backend", "x0", "nit", "nfev", "njev", "nhev", "time"),
    *("violation", "multipliers"),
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
        self.x0: Array = outcomes.x0
        self.backend = backend
        self.time = {"compile": seconds - solving, "solve": solving, "total": seconds}
        records, status = outcomes.records, self._column(record.STATUS)
        invalid = status == runs.UNDEFINED
        if job.base.model.symmetric:
            from symopt.driver.symmetry import without_idle_skew

            for row in np.flatnonzero(~invalid & (outcomes.plans >= 0)).tolist():
                outcomes.x[row] = without_idle_skew(job.instance(data[row]), outcomes.x[row])
        self.x: Array = (
            np.where(invalid[:, None], np.nan, outcomes.x) if invalid.any() else outcomes.x
        )
        records[np.ix_(invalid, [record.F, record.OPTIMALITY])] = np.nan
        self.fun: Array = records[:, record.F] * job.base.model.sign + 0.0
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
        job, model = self._job, self._job.base.model
        names = [verdict_name(code, model.maximize) for code in range(len(runs.VERDICT_NAMES))]
        texts = np.array(names, object)[codes]
        if model.constraints:
            rows = np.flatnonzero(unproved).tolist()
            texts[rows] = [self.outcome_of(row, Outcome).verdict for row in rows]
        else:
            proved = global_minima(job, self.outcomes, self._data, unproved)
            texts[proved] = names[runs.GLOBAL_MINIMUM]
        return self._with_findings("verdict", texts)

    @cached_property
    def message(self) -> Texts:
        texts = np.array([self.message_of(row) for row in range(len(self))], object)
        for row in np.flatnonzero(self.status == "infeasible").tolist():
            texts[row] = self.outcome_of(row, Outcome).message
        return texts

    @cached_property
    def violation(self) -> Array:
        """The most by which a constraint is missed; NaN for a row that has no point."""
        worst = np.where(np.isfinite(self.x).all(axis=1), 0.0, np.nan)
        if self._job.base.model.constraints:
            rows = worst == 0
            worst[rows] = constraint_rows.violations(self._job, self.x[rows], self._data[rows])
        return worst

    @cached_property
    def multipliers(self) -> ByPlaceOrName[Array]:
        """For each constraint, by position and by name, with the rows on the first axis."""
        job, model = self._job, self._job.base.model
        each = [np.full((len(self), *s), np.nan) for s in constraint_rows.constraint_shapes(job)]
        is_open = ~np.isin(self.status, ("invalid", "infeasible", "unbounded"))
        of_one_shape = {} if job.varies_in_structure else self.outcomes.multipliers
        for rows, flat, first in of_one_shape.values():
            rates = flat[is_open[rows], first:] * model.sign
            for whole, part in zip(each, constraint_rows.by_constraint(job, rates), strict=True):
                whole[rows[is_open[rows]]] = part + 0.0
            is_open[rows] = False
        is_open &= (self.outcomes.plans >= 0) & bool(each)
        for row in np.flatnonzero(is_open).tolist():
            for place, part in enumerate(self.outcome_of(row, Outcome).multipliers):
                each[place] = constraint_rows.with_row(each[place], row, part)
        return ByPlaceOrName(each, (own.name for own in model.constraints))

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
        """Without the conflict of an infeasible row, whose proof costs many solves."""
        outcomes, numbers = self.outcomes, self.outcomes.records[row]
        if row in outcomes.errors:
            return outcomes.errors[row]
        if numbers[record.STATUS] == runs.UNDEFINED:
            instance = self._job.instance(self._data[row])
            point = outcomes.x if instance.model.constraints else self.x0
            return str(undefined_start(instance, point[row]))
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
            tuple(map(int, numbers[record.NFEV : VIOLATION])),
            self.x[row].copy(),
            self.x0[row].copy(),
            self.backend,
            self.time["solve"] / len(self),
        )
        result.start_was_chosen = bool(self._job.missing.any())
        if plan in outcomes.multipliers:
            from symopt.solvers.constrained.layout import Multipliers
            from symopt.solvers.constrained.presolve import CROSSED

            rows, flat, first = outcomes.multipliers[plan]
            own = flat[np.flatnonzero(rows == row)[0]].copy()
            result.found_multipliers = Multipliers(own, first, numbers[record.REASON] == CROSSED)
        vars(result).update(outcomes.findings.get(row, {}))
        return result

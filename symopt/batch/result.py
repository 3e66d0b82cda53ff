"""What `solve_many` gives back."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symopt.api.result import Result, verdict_name
from symopt.api.solving import undefined_start
from symopt.batch.job import Job
from symopt.batch.layout import Layout
from symopt.batch.outcomes import Outcomes
from symopt.batch.premises import Mask
from symopt.driver import rows as record
from symopt.driver.runner import Description
from symopt.errors import SymoptError, listing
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
_SHOWN_ROWS, _SHOWN_VARIABLES = 6, 4


class Batch:
    """The fields of a `Result` as arrays, one row a problem.

    `batch["x"]` is one variable in every row, and `batch[3]` is one row as a `Result`.
    """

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
        self._outcomes = outcomes
        self._records = outcomes.records
        self._data = data
        self.problem = job.problem
        self.x: Array = outcomes.x
        self.x0: Array = outcomes.x0
        self.backend = backend
        self.time = {"compile": seconds - solving, "solve": solving, "total": seconds}
        invalid = self._records[:, record.STATUS] == runs.UNDEFINED
        self.x[invalid] = np.nan
        self._records[np.ix_(invalid, [record.F, record.OPTIMALITY])] = np.nan

    def __len__(self) -> int:
        return len(self.x)

    def __iter__(self) -> Iterator[Result]:
        return map(self._result, range(len(self)))

    def __getitem__(self, key: str | int) -> Any:
        if isinstance(key, Integral):
            return self._result(range(len(self))[key])
        if not isinstance(key, str) or key not in self.values:
            raise KeyError(
                f"{key!r} is no row number or variable; they are: {listing(self.values)}"
            )
        return self.values[key]

    @cached_property
    def values(self) -> dict[str, Array]:
        return Layout(self._job.base.binding.shapes).split(self.x)

    @cached_property
    def fun(self) -> Array:
        f = self._records[:, record.F]
        return (-f if self._job.base.model.maximize else f) + 0.0

    @cached_property
    def optimality(self) -> Array:
        return self._records[:, record.OPTIMALITY].copy()

    @cached_property
    def success(self) -> Mask:
        success: Mask = self._records[:, record.STATUS] == runs.CONVERGED
        return success

    @cached_property
    def status(self) -> Texts:
        """As for a single solve, or "invalid" where that would raise an error."""
        return np.array(_STATUS_NAMES, object)[self._column(record.STATUS)]

    @cached_property
    def verdict(self) -> Texts:
        from symopt.batch.convex_rows import convex_rows

        codes = self._column(record.VERDICT)
        unproved = self.success & np.isin(codes, (runs.STATIONARY_POINT, runs.LOCAL_MINIMUM))
        codes[convex_rows(self._job, self._data, unproved)] = runs.GLOBAL_MINIMUM
        maximize = self._job.base.model.maximize
        names = [verdict_name(code, maximize) for code in range(len(runs.VERDICT_NAMES))]
        return self._with_findings("verdict", np.array(names, object)[codes])

    @cached_property
    def message(self) -> Texts:
        return np.array([self._message(row) for row in range(len(self))], object)

    @cached_property
    def method(self) -> Texts:
        """Empty for a row that never ran."""
        legs = [description.methods for description in self._outcomes.descriptions]
        names = np.full((len(legs) + 1, max(map(len, legs), default=1)), "", object)
        for plan, methods in enumerate(legs):
            names[plan, : len(methods)] = methods
        chosen = names[self._outcomes.plans, self._column(record.LEG)]
        return self._with_findings("method", chosen)

    @cached_property
    def nit(self) -> Counts:
        return self._column(record.NIT)

    @cached_property
    def nfev(self) -> Counts:
        return self._column(record.NFEV)

    @cached_property
    def njev(self) -> Counts:
        return self._column(record.NJEV)

    @cached_property
    def nhev(self) -> Counts:
        return self._column(record.NHEV)

    def to_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _FIELDS}

    def __repr__(self) -> str:
        from symopt.report.summary import numbers

        lines = [f"{tally(Counter(self.status))}; {self.backend} back end."]
        half, count = _SHOWN_ROWS // 2, len(self)
        rows = range(count) if count <= _SHOWN_ROWS else [*range(half), *range(count - half, count)]
        shown = list(self.values.items())[:_SHOWN_VARIABLES]
        for row in rows:
            parts = [f"{name} = {numbers(values[row], 6)}" for name, values in shown]
            parts += ["..."] * (len(shown) < len(self.values)) + [f"fun = {self.fun[row]:.6g}"]
            text = self._message(row) if self.status[row] == "invalid" else ", ".join(parts)
            lines += ["  ..."] * (row == count - half and count > _SHOWN_ROWS)
            lines.append(f"  [{row}] {self.status[row]}: {text}")
        return "\n".join(lines)

    def _column(self, column: int) -> Counts:
        return self._records[:, column].astype(np.int64)

    def _with_findings(self, name: str, texts: Texts) -> Texts:
        for row, found in self._outcomes.findings.items():
            texts[row] = found.get(name, texts[row])
        return texts

    def _message(self, row: int) -> str:
        outcomes, numbers = self._outcomes, self._records[row]
        if row in outcomes.errors:
            return outcomes.errors[row]
        if numbers[record.STATUS] == runs.UNDEFINED:
            return str(undefined_start(self._job.instance(self._data[row]), self.x0[row]))
        sentence = runs.MESSAGES[int(numbers[record.REASON])]
        sentence = sentence.format(measure=numbers[record.MEASURE], limit=numbers[record.LIMIT])
        return str(outcomes.findings.get(row, {}).get("message", sentence))

    def _result(self, row: int) -> Result:
        outcomes, numbers = self._outcomes, self._records[row].tolist()
        if numbers[record.STATUS] == runs.UNDEFINED:
            raise SymoptError(f"Row {row} is invalid. {self._message(row)}")
        for column in (record.NIT, record.LEG, record.STATUS, record.VERDICT, record.REASON):
            numbers[column] = int(numbers[column])
        plan, unplanned = outcomes.plans[row], Description(self._job.how[:1], None, "", (), {})
        result = Result(
            self.problem,
            self._job.instance(self._data[row]),
            outcomes.descriptions[plan] if plan >= 0 else unplanned,
            tuple(numbers[: record.NFEV]),
            tuple(map(int, numbers[record.NFEV :])),
            self.x[row].copy(),
            self.x0[row].copy(),
            self.backend,
            self.time["solve"] / len(self),
        )
        result.start_was_chosen = bool(self._job.missing.any())
        result._asked = self._job.how, self._job.limits
        vars(result).update(outcomes.findings.get(row, {}))
        return result


def tally(statuses: Counter[str], noun: str = "row") -> str:
    """As "5 rows: 4 converged, 1 stalled"."""
    total = statuses.total()
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
    return f"{total:,} {noun}{'s' * (total != 1)}{': ' * bool(total)}{counts}"

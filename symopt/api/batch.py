"""What `Problem.solve_many` gives back."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

from symopt.api.result import Result
from symopt.batch.record import BatchRecord
from symopt.errors import listing
from symopt.present.encoding import printable


class Batch(BatchRecord):
    """The fields of a `Result` as arrays, one row a problem.

    `batch["x"]` is one variable in every row, and `batch[3]` is one row as a `Result`.
    """

    def __init__(self, problem: Any, record: BatchRecord) -> None:
        vars(self).update(vars(record))
        self.problem = problem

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

    def __repr__(self) -> str:
        from symopt.present.summary import batch_summary

        return printable(batch_summary(self))

    def _repr_html_(self) -> str:
        from symopt.present.batch_html import batch_html

        return batch_html(self)

    def _result(self, row: int) -> Result:
        result = self.outcome_of(row, Result)
        result.problem = self.problem
        return result

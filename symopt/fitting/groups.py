"""One fit for each group of a table's rows."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from symopt.data import Dataset
from symopt.data.names import unite_lookalikes
from symopt.driver.runner import WORK_OF_A_SMALL_SOLVE
from symopt.errors import SymoptError, listing
from symopt.fitting.fitter import Fitter
from symopt.fitting.outcome import FitOutcome
from symopt.fitting.warm_starts import WarmStarts

REFUSED, INTERRUPTED = "refused", "interrupted"


class GroupsRecord(Mapping[Any, FitOutcome]):
    """The fits by group, in the order of the table. A group that has none is in `failures`."""

    def __init__(
        self,
        by: str,
        rows: dict[Any, int],
        fits: dict[Any, FitOutcome],
        failures: dict[Any, str],
        unlabelled: int,
        warnings: tuple[str, ...],
        notes: tuple[str, ...],
    ) -> None:
        self.by = by
        self.failures = {label: failures[label] for label in rows if label in failures}
        self.warnings = warnings
        self.notes = notes  # on how the table was read
        self.dropped = unlabelled + sum(fit.dropped for fit in fits.values())
        self._rows = rows
        self._fits = {label: fits[label] for label in rows if label in fits}

    def __getitem__(self, label: Any) -> FitOutcome:
        if label not in self._fits:
            why = self.failures.get(label) or f"The groups are: {listing(map(repr, self._rows))}."
            raise KeyError(f"There is no fit for {label!r}. {why}")
        return self._fits[label]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def success(self) -> bool:
        """Whether every group's fit converged."""
        return not self.failures and all(fit.success for fit in self.values())

    @property
    def parameters(self) -> list[str]:
        return list(dict.fromkeys(name for fit in self.values() for name in fit.parameters))

    @cached_property
    def records(self) -> list[dict[str, Any]]:
        """A summary of each group, whether it has a fit or not."""
        return [self._record(label) for label in self._rows]

    def _record(self, label: Any) -> dict[str, Any]:
        fit = self._fits.get(label)
        if fit is None:
            message = self.failures[label]
            return {
                **{"group": label, "values": {}, "stderr": {}, "rss": np.nan, "dof": None},
                **{"r_squared": np.nan, "rows": self._rows[label], "success": False},
                "status": INTERRUPTED if message == _NOT_REACHED else REFUSED,
                **{"message": message, "warnings": ()},
            }
        names = ("values", "stderr", "rss", "dof", "r_squared", "rows", "success", "status")
        return {"group": label} | {n: getattr(fit, n) for n in (*names, "message", "warnings")}

    @cached_property
    def table(self) -> dict[str, list[Any]]:
        """Columns with a row for each group, ready for `pandas.DataFrame`."""
        columns = [(self.by, list(self._rows))]
        numbers = [
            dict(zip(fit.parameters, np.c_[fit.x, fit.statistics.stderr].tolist(), strict=True))
            if (fit := self._fits.get(label))
            else {}
            for label in self._rows
        ]
        for name in self.parameters:
            pairs = [found.get(name, (np.nan, np.nan)) for found in numbers]
            columns += [(name, [p[0] for p in pairs]), (f"{name}_stderr", [p[1] for p in pairs])]
        for name in ("rss", "dof", "r_squared", "rows", "status"):
            columns.append((name, [record[name] for record in self.records]))
        columns.append(("remarks", list(map(remarks, self.records))))
        table: dict[str, list[Any]] = {}
        for name, column in columns:
            while name in table:
                name += "_"
            table[name] = column
        return table

    def to_csv(self, path: Any = None) -> None:
        """Write `table` to a file, or to standard output. No spreadsheet will run its text."""
        from symopt.data import TableWriter

        cells = ([None if c != c else c for c in column] for column in self.table.values())
        with TableWriter(path, self.table) as out:
            out.write_rows(zip(*cells, strict=True))

    def to_dict(self) -> dict[str, Any]:
        names = ("by", "success", "parameters", "dropped", "warnings", "notes")
        return {name: getattr(self, name) for name in names} | {"groups": self.records}


_NOT_REACHED = "Interrupted before this group was fitted."


def remarks(record: dict[str, Any]) -> str:
    """What the reader of a group's row must know."""
    return " ".join([*[record["message"]] * (not record["success"]), *record["warnings"]])


def fit_groups(
    fitter: Fitter,
    table: Dataset,
    by: str,
    drop_missing: bool,
    warnings: tuple[str, ...],
    notes: tuple[str, ...],
) -> GroupsRecord:
    regression, dates = fitter.setup.regression, table.dates
    unlabelled = table.missing([by]) if drop_missing else np.zeros(0, bool)
    if unlabelled.any():
        table = table.select(~unlabelled)
    members: dict[Any, list[int]] = {}
    labels, united = unite_lookalikes(table.labels(by))
    for row, label in enumerate(labels):
        members.setdefault(label, []).append(row)
    missing = table.missing((by, *regression.columns))
    if not members:
        raise SymoptError(f"No row has a group in the column {by}.")

    fits: dict[Any, FitOutcome] = {}
    failures: dict[Any, str] = {}
    warm_starts = WarmStarts()
    regression.tier.foresee(len(members) * WORK_OF_A_SMALL_SOLVE)
    try:
        # Groups of one size share a workspace, and the largest give the others the best starts.
        for label in sorted(members, key=lambda label: -len(members[label])):
            rows = np.array(members[label])
            kept = rows[~missing[rows]] if drop_missing else rows
            try:
                if not len(kept):
                    raise SymoptError("Each of this group's rows has an empty cell.")
                with fitter.task(table.select(kept)) as task:
                    fit = task.fit() if task.has_start else warm_starts.fit(task)
            except SymoptError as error:
                failures[label] = str(error)
                continue
            if fit.status == INTERRUPTED:
                raise KeyboardInterrupt
            fit.dropped, fit.is_one_of_many = len(rows) - len(kept), True
            fit.dates = dates
            fits[label] = fit
    except KeyboardInterrupt:
        if not fits:
            raise
        failures = {k: failures.get(k, _NOT_REACHED) for k in members if k not in fits}
    if not fits:
        raise SymoptError(failures[labels[0]])
    counts = {label: len(rows) for label, rows in members.items()}
    return GroupsRecord(
        by, counts, fits, failures, int(unlabelled.sum()), (*warnings, *united), notes
    )

"""One fit for each group of a table's rows."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from symopt.data import Dataset, load
from symopt.data.names import unite_lookalikes
from symopt.driver.runner import WORK_OF_A_SMALL_SOLVE
from symopt.errors import SymoptError, listing
from symopt.fitting.fitter import Fitter
from symopt.fitting.labels import places_among
from symopt.fitting.outcome import USUAL_LEVEL, FitOutcome
from symopt.fitting.warm_starts import WarmStarts
from symopt.model.binding import Array

REFUSED, INTERRUPTED = "refused", "interrupted"
_NOT_REACHED = "Interrupted before this group was fitted."
_CRITERIA = ("log_likelihood", "aic", "bic")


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
        self.rows, self.unlabelled = rows, unlabelled
        self._fits = {label: fits[label] for label in rows if label in fits}

    def __getitem__(self, label: Any) -> FitOutcome:
        if label not in self._fits:
            why = self.failures.get(label) or f"The groups are: {listing(map(repr, self.rows))}."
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
        return [self._record(label) for label in self.rows]

    def _record(self, label: Any) -> dict[str, Any]:
        fit = self._fits.get(label)
        if fit is None:
            message = self.failures[label]
            return {
                **{"group": label, "values": {}, "stderr": {}, "rss": np.nan, "dof": None},
                **{"r_squared": np.nan, "rows": self.rows[label], "success": False},
                "status": INTERRUPTED if message == _NOT_REACHED else REFUSED,
                **{"message": message, "warnings": ()},
            }
        names = ("values", "stderr", "rss", "dof", "r_squared", "rows", "success", "status")
        return {"group": label} | {n: getattr(fit, n) for n in (*names, "message", "warnings")}

    @cached_property
    def quantities(self) -> list[dict[str, tuple[float, float]]]:
        """For each group, the value and error of each parameter and derived quantity."""
        return [_quantities(self._fits[k]) if k in self._fits else {} for k in self.rows]

    @property
    def measures(self) -> tuple[str, ...]:
        """The fields that say how good a group's fit is."""
        is_likelihood = any(fit.loss == "likelihood" for fit in self.values())
        return _CRITERIA if is_likelihood else ("rss", "dof", "r_squared")

    def profile(self, level: float = USUAL_LEVEL) -> None:
        """Work out each group's profile intervals, which `table` and the reports then hold."""
        for fit in self.values():
            fit.profiles(level)
        for name in ("records", "table"):
            vars(self).pop(name, None)

    @cached_property
    def table(self) -> dict[str, list[Any]]:
        """Columns with a row for each group, ready for `pandas.DataFrame`."""
        columns = [(self.by, list(self.rows))]
        intervals = [self.profiled(label) for label in self.rows]
        for name in dict.fromkeys(name for own in self.quantities for name in own):
            endings = {("", "_stderr"): self.quantities}
            if any(name in own for own in intervals):
                endings["_low", "_high"] = intervals
            for pair, numbers in endings.items():
                sides = zip(*(own.get(name, (np.nan, np.nan)) for own in numbers), strict=True)
                columns += [(name + end, list(side)) for end, side in zip(pair, sides, strict=True)]
        for name in (*self.measures, "rows", "status"):
            columns.append((name, self._column(name)))
        columns.append(("remarks", list(map(remarks, self.records))))
        table: dict[str, list[Any]] = {}
        for name, column in columns:
            while name in table:
                name += "_"
            table[name] = column
        return table

    def profiled(self, label: Any) -> dict[str, tuple[float, float]]:
        """A group's profile intervals by element, if they have been worked out."""
        fit = self._fits.get(label)
        level = fit and fit.profiled_level
        return {own.name: own.ends for own in fit.profiles(level)} if fit and level else {}

    def _column(self, name: str) -> list[Any]:
        """A field of each group's record, or else of its fit."""
        if name in self.records[0]:
            return [record[name] for record in self.records]
        return [getattr(self._fits.get(label), name, np.nan) for label in self.rows]

    def predict(self, data: Any) -> Array:
        """As for one fit. Each row gets the fit of its group."""
        return self._by_group(data, lambda fit, rows: [fit.predict(rows)])[0]

    def band(self, data: Any, level: float = USUAL_LEVEL) -> tuple[Array, Array]:
        low, high = self._by_group(data, lambda fit, rows: fit.band(rows, level))
        return low, high

    def _by_group(self, data: Any, work: Callable[[FitOutcome, Dataset], Any]) -> list[Array]:
        table = load(data).using([], [self.by])
        if self.by not in table:
            raise SymoptError(f"A prediction needs {self.by}, but the data has: {listing(table)}.")
        labels = list(self.rows)
        places = np.array(places_among(labels, table.labels(self.by), self.by))
        found: list[Array] = []
        for place in np.unique(places):
            label = labels[place]
            if label in self.failures:
                raise SymoptError(f"There is no fit for {label!r}. {self.failures[label]}")
            parts = work(self[label], table.select(places == place))
            found = found or [np.empty(len(places)) for _ in parts]
            for whole, own in zip(found, parts, strict=True):
                whole[places == place] = own
        if not found:
            raise SymoptError("The table has no rows.")
        return found

    def to_csv(self, path: Any = None) -> None:
        """Write `table` to a file, or to standard output. No spreadsheet will run its text."""
        from symopt.data.writer import write_columns

        write_columns(path, self.table)

    def to_dict(self) -> dict[str, Any]:
        names = ("by", "success", "parameters", "dropped", "warnings", "notes")
        groups = [dict(record) for record in self.records]
        for group in groups:
            fit = self._fits.get(group["group"])
            group |= {name: getattr(fit, name, np.nan) for name in _CRITERIA}
            if fit is not None:
                group |= {"labels": fit.labels} | fit.inferences()
        return {name: getattr(self, name) for name in names} | {"groups": groups}


def _quantities(fit: FitOutcome) -> dict[str, tuple[float, float]]:
    pairs = zip(fit.x.tolist(), fit.statistics.stderr.tolist(), strict=True)
    derived = {name: (v, e) for own in fit.derived.values() for name, v, e in own.elements()}
    return dict(zip(fit.layout.names, pairs, strict=True)) | derived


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
    # A borrowed start is judged by its residuals, and must mean the same in every group.
    may_borrow = regression.is_plain and not regression.statement.labelled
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
                    fit = warm_starts.fit(task) if may_borrow and not task.has_start else task.fit()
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

"""Named data that is converted and checked only where it is used."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from symopt.data.columns import ArrayColumn, Column
from symopt.data.names import columns_with_units, unit_note
from symopt.data.sparse import SparseMatrix
from symopt.errors import SymoptError, listing


class _Selection(NamedTuple):
    rows: np.ndarray
    mask_length: int | None


class Dataset(Mapping[str, np.ndarray]):
    """Finite float64 arrays by name. Names are known at once; values are read on demand.

    `notes` holds a sentence for each liberty taken with a file, such as a skipped title.
    """

    def __init__(
        self, columns: Iterable[tuple[str, Column]] = (), notes: Iterable[str] = ()
    ) -> None:
        self.notes = tuple(notes)
        self._columns: dict[str, list[Column]] = {}
        for name, column in columns:
            self._columns.setdefault(name, []).append(column)
        self._selections: dict[str, tuple[_Selection, ...]] = {}
        self._checked: dict[str, np.ndarray] = {}
        self.used: tuple[str, ...] = ()
        self._with_units: dict[str, str] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __repr__(self) -> str:
        return f"Dataset({list(self)})"

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._checked:
            column = self._column(name)
            numbers = self._selected(name, column.numbers)
            finite = np.isfinite(numbers)
            if not finite.all():
                first = self._original_index(name, column.numbers.shape, int(finite.argmin()))
                raise SymoptError(column.fault(first))
            self._checked[name] = numbers
        return self._checked[name]

    def sparse(self, name: str) -> SparseMatrix | None:
        """The data by its nonzeros, if it was given so and is worth keeping so."""
        matrix = None if self._selections.get(name) else self._column(name).sparse
        return None if matrix is None else SparseMatrix(name, matrix)

    def using(self, names: Collection[str], labels: Collection[str] = ()) -> "Dataset":
        """The data as seen by a formula that takes `names` as numbers, and `labels` as groups.

        A name finds the column that is this name and a unit. The names found are then in `used`.
        """
        found = columns_with_units(self._columns, [*names, *labels])
        short = {header: name for name, header in found.items()}
        with_units = self._with_units | found
        headers = {with_units.get(name, name) for name in names}
        seen = Dataset(notes=self.notes)
        for header, columns in self._columns.items():
            name = short.get(header, header)
            seen._columns[name] = [column.beside(headers) for column in columns]
            seen._selections[name] = self._selections.get(header, ())
        seen.used = tuple(filter(set(names).__contains__, seen))
        seen._with_units = with_units
        return seen

    @property
    def remarks(self) -> tuple[str, ...]:
        """How the columns in `used` were found and read, where that is not plain."""
        own = (remark for name in self.used for remark in self._column(name).remarks(name))
        return tuple(dict.fromkeys((*unit_note(self._with_units), *own)))

    @property
    def dates(self) -> tuple[str, ...]:
        """The names in `used` whose numbers are days since 1970."""
        return tuple(n for n in self.used if (times := self._column(n).times) and times.are_dates)

    def missing(self, names: Iterable[str]) -> np.ndarray:
        """A mask of the rows that have an empty or NA cell in any of these columns."""
        masks = {name: self._selected(name, self._column(name).missing) for name in names}
        masks = {name: mask for name, mask in masks.items() if mask.ndim}
        if len({len(mask) for mask in masks.values()}) > 1:
            lengths = ", ".join(f"{name} has {len(mask)}" for name, mask in masks.items())
            raise SymoptError(f"The columns differ in their numbers of rows: {lengths}.")
        by_row = [mask.any(axis=tuple(range(1, mask.ndim))) for mask in masks.values()]
        return np.logical_or.reduce(by_row) if by_row else np.zeros(0, bool)

    def select(self, rows: Any) -> "Dataset":
        """The rows given by a mask or by indices. Single numbers stay as they are."""
        rows = np.asarray(rows)
        if rows.dtype == bool:
            selection = _Selection(np.flatnonzero(rows), len(rows))
        else:
            selection = _Selection(rows.astype(np.intp), None)
        part = Dataset(notes=self.notes)
        part._columns, part.used, part._with_units = self._columns, self.used, self._with_units
        part._selections = {name: (*self._selections.get(name, ()), selection) for name in self}
        return part

    def labels(self, name: str) -> list[Any]:
        """A column as the names of groups, text or numbers, one for each row."""
        column = self._column(name)
        if column.missing.ndim != 1:
            raise SymoptError(f"'{name}' cannot name groups: it must have one value for each row.")
        rows = self._selected(name, np.arange(len(column.missing)))
        unlabelled = rows[column.missing[rows]]
        if len(unlabelled):
            place = column.place(int(unlabelled[0]))
            raise SymoptError(f"{place}: the group is missing. Fill it in or remove the row.")
        labels = column.labels
        return [labels[row] for row in rows.tolist()]

    def where(self, name: str, index: int) -> str:
        """Words for the element at a flat index, such as 'data.csv, row 7, column y'."""
        column = self._column(name)
        return column.place(self._original_index(name, column.missing.shape, index))

    def _column(self, name: str) -> Column:
        first, *others = self._columns[name]
        if others:
            raise SymoptError(
                f"{len(others) + 1} columns are named '{name}', one of them at {first.place(0)}. "
                "Give each its own name."
            )
        return first

    def _selected(self, name: str, array: np.ndarray) -> np.ndarray:
        for rows, mask_length in self._selections.get(name, ()) if array.ndim else ():
            if mask_length not in (None, len(array)) or rows.max(initial=-1) >= len(array):
                raise SymoptError(f"'{name}' has {len(array)} rows, unlike the other columns.")
            array = array[rows]
        return array

    def _original_index(self, name: str, shape: tuple[int, ...], index: int) -> int:
        indices = np.arange(np.prod(shape, dtype=np.intp)).reshape(shape)
        return int(self._selected(name, indices).flat[index])


def merge(*datasets: Dataset) -> Dataset:
    """All the datasets' names in one. A name given twice is an error."""
    merged = Dataset(notes=[note for dataset in datasets for note in dataset.notes])
    for dataset in datasets:
        for name in dataset:
            if name in merged:
                raise SymoptError(f"The data gives '{name}' twice. Rename or remove one of them.")
        merged._columns |= dataset._columns
        merged._selections |= dataset._selections
        merged.used += dataset.used
        merged._with_units |= dataset._with_units
    return merged


def stored_in(path: str, keys: Iterable[tuple[str, Any]], fetch: Callable[[Any], Any]) -> Dataset:
    """The arrays of a file, from pairs of a name and what `fetch` needs to read that array."""
    return Dataset((n, ArrayColumn(f"{path}: {n}", partial(fetch, key))) for n, key in keys)


def side_by_side(path: str, dataset: Dataset, names: list[str], notes: list[str]) -> np.ndarray:
    """These columns as a matrix, or the only one as a vector. Their remarks go to `notes`."""
    dataset = dataset.using(names)
    notes += dataset.remarks
    columns = [dataset[name] for name in names]
    if {column.ndim for column in columns} != {1}:
        raise SymoptError(f"{path} is no matrix: each record must hold plain numbers.")
    return columns[0] if len(columns) == 1 else np.column_stack(columns)


def only_array(path: str, dataset: Dataset) -> np.ndarray:
    """The array of a file that must hold just one."""
    if len(dataset) != 1:
        raise SymoptError(
            f"{path} holds {len(dataset)} arrays ({listing(dataset)}), but one is needed. "
            "Give the file without NAME= to use its own names."
        )
    return dataset[next(iter(dataset))]

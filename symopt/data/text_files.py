"""Reading a whole text table, as named columns or as one matrix."""

import re
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from symopt.data.cells import is_blank
from symopt.data.clean_numbers import read_clean_numbers
from symopt.data.columns import Column
from symopt.data.dataset import Dataset
from symopt.data.files import open_text, reading
from symopt.data.records import SPACES
from symopt.data.tables import Rows, TableFile, data_records, misfit_error
from symopt.errors import SymoptError

_INTEGER = re.compile(r"-?(0|[1-9][0-9]{0,30})")
_COMMA_NUMBER = re.compile(r"-?\d+(,\d+)?")
_LEADING_ZERO = re.compile(r"0\d")
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|mean|average):?", re.I)
_SUMMARY_ROWS = 5
_INDEX_NAMES = ("", "Unnamed: 0")


def read_dataset(path: str) -> Dataset:
    """The columns of a table, by the names in its header."""
    table = _Table(path, needs_names=True)
    _refuse_summary_row(table)
    columns = [(name, _TextColumn(table, j)) for j, name in enumerate(table.layout.names or ())]
    return Dataset([(name, column) for name, column in columns if name], table.notes)


def read_array(path: str) -> np.ndarray:
    """A table's numbers as a matrix, without its header and without an index column."""
    table = _Table(path, needs_names=False)
    _refuse_doubtful_start(table)
    _refuse_summary_row(table)
    first = 1 if _has_index_column(table) else 0
    if table.clean_matrix is not None and all(table.layout.numeric[first:]):
        matrix = (
            table.clean_matrix[:, 1:] if first and table.layout.numeric[0] else table.clean_matrix
        )
    else:
        matrix = np.column_stack([table.floats(j) for j in range(first, table.layout.width)])
    finite = np.isfinite(matrix)
    if not finite.all():
        index, column = divmod(int(finite.argmin()), matrix.shape[1])
        raise SymoptError(table.rows.fault(index, first + column))
    return np.ascontiguousarray(matrix.ravel() if 1 in matrix.shape else matrix)


class _Table:
    """A table's lines, cut into cells only if numpy's much faster reader cannot serve."""

    def __init__(self, path: str, needs_names: bool) -> None:
        with open_text(path) as file, reading(path):
            source = TableFile(path, file, needs_names)
            self.lines = list(source.lines)
        self.path, self.layout, self.notes = path, source.layout, source.notes
        if next(data_records(path, self.lines, self.layout), None) is None:
            raise SymoptError(f"{path} has a header but no rows of data.")

    @cached_property
    def rows(self) -> Rows:
        with reading(self.path):
            return Rows(self.path, self.layout, data_records(self.path, self.lines, self.layout))

    @cached_property
    def clean_matrix(self) -> np.ndarray | None:
        """The numeric columns side by side, if they hold nothing but plain numbers."""
        return read_clean_numbers(self.lines, self.layout)

    def floats(self, column: int) -> np.ndarray:
        numeric = self.layout.numeric
        if numeric[column] and self.clean_matrix is not None:
            return np.ascontiguousarray(self.clean_matrix[:, sum(numeric[:column])])
        return self.rows.floats(column)


class _TextColumn(Column):
    def __init__(self, table: _Table, column: int) -> None:
        self._table, self._column = table, column

    @cached_property
    def numbers(self) -> np.ndarray:
        return self._table.floats(self._column)

    @cached_property
    def _text(self) -> list[str]:
        return [cell.strip() for cell in self._table.rows.text(self._column)]

    @cached_property
    def missing(self) -> np.ndarray:
        missing = ~np.isfinite(self.numbers)
        if not missing.any():
            return missing
        cells = self._table.rows.text(self._column)
        # Among words, 'NA' and 'None' are words too: Namibia, or no treatment.
        holds_words = missing.all() and not all(map(is_blank, cells))
        for index in np.flatnonzero(missing).tolist():
            missing[index] = not cells[index].strip() if holds_words else is_blank(cells[index])
        for index, count in self._table.rows.misfits.items():
            missing[index] = count < self._table.layout.width
        return missing

    @cached_property
    def labels(self) -> list[Any]:
        """Numbers where that keeps the groups as they are written: '007' and '7' are two."""
        present = np.flatnonzero(~self.missing).tolist()
        distinct = {self._text[index]: index for index in present}
        values: dict[str, Any] = {}
        if all(map(_INTEGER.fullmatch, distinct)):
            values = {text: int(text) for text in distinct}
        elif not any(text.isalpha() or _LEADING_ZERO.match(text) for text in distinct):
            values = {text: float(self.numbers[index]) for text, index in distinct.items()}
            if not np.isfinite(list(values.values())).all():
                values = {}
        if len(set(values.values())) < len(distinct):
            return self._text
        return [values.get(text, text) for text in self._text]

    def place(self, index: int) -> str:
        return self._table.rows.place(index, self._column)

    def fault(self, index: int) -> str:
        return self._table.rows.fault(index, self._column)


def _has_index_column(table: _Table) -> bool:
    """Whether the first column has no name and only counts or names the rows."""
    names = table.layout.names
    if not names or len(names) < 2 or names[0] not in _INDEX_NAMES:
        return False
    if not table.layout.numeric[0]:
        return True
    index = table.floats(0)
    if index[0] in (0, 1) and np.array_equal(index, index[0] + np.arange(len(index))):
        return True
    raise SymoptError(
        f"{table.path}: the first column has no name, so it may be an index or data. "
        "Name it if it is data; if not, save the table without it (index=False in pandas)."
    )


def _refuse_summary_row(table: _Table) -> None:
    """Refuse a row near the end whose label, used nowhere else, is a word such as 'Total'."""
    if not any(map(_SUMMARY.search, table.lines[-2 * _SUMMARY_ROWS :])):
        return
    rows = table.rows
    for index in range(max(len(rows) - _SUMMARY_ROWS, 2), len(rows)):
        for column, cell in enumerate(rows.cells[index]):
            if _SUMMARY.fullmatch(cell.strip()) and rows.text(column).count(cell) == 1:
                raise SymoptError(
                    f"{rows.place(index, column)}: {cell.strip()!r} looks like a summary of the "
                    "rows above. Remove the row, or change its label if it is data."
                )


def _refuse_doubtful_start(table: _Table) -> None:
    """Refuse a matrix without names whose first rows could be read in another way."""
    path, layout = table.path, table.layout
    if layout.names:
        return
    rows = [record.cells for record in islice(data_records(path, table.lines, layout), 100)]
    may_be_decimals = layout.delimiter == "," and all(
        _COMMA_NUMBER.fullmatch(",".join(cells)) for cells in rows
    )
    if may_be_decimals and layout.width == 2:
        unlike_pairs = any(len(cells) == 1 or _LEADING_ZERO.match(cells[1]) for cells in rows)
        if layout.misfit or unlike_pairs:
            raise SymoptError(
                f"{path} is ambiguous from row {layout.first_row}: it may be two columns, or one "
                "with decimal commas. If two, fill both and name them in a header; if one, write "
                "its decimals with a point."
            )
    if layout.misfit and layout.delimiter != SPACES and sum(map(bool, layout.misfit.cells)) > 1:
        raise misfit_error(path, layout.misfit, layout.width)
    if layout.delimiter != SPACES and _may_be_column_numbers(rows):
        raise SymoptError(
            f"{path}, row {layout.first_row} is ambiguous: counting up from 0, it may be "
            "the header that pandas writes. If so, remove it (header=False); if it is data, "
            "write its 0 as 0.0."
        )


def _may_be_column_numbers(rows: list[list[str]]) -> bool:
    first, *others = rows
    if not others or first != list(map(str, range(len(first)))):
        return False
    # pandas writes each column all as integers or all with a decimal point.
    styles = [{bool(_INTEGER.fullmatch(c)) for c in cells} for cells in zip(*others, strict=False)]
    # Class labels and counts often begin with 0, and an extra row shows in a vector's length.
    is_integer_vector = styles == [{True}]
    return all(len(style) == 1 for style in styles) and not is_integer_vector

"""Reading a whole table of text or of a workbook, as named columns or as one matrix."""

import re
import unicodedata
from collections.abc import Collection
from functools import cached_property
from itertools import accumulate, islice, pairwise
from typing import Any

import numpy as np

from symopt.data.cells import is_blank
from symopt.data.clean_numbers import read_clean_numbers
from symopt.data.columns import Column
from symopt.data.dataset import Dataset
from symopt.data.files import DataFile, reading
from symopt.data.layout import Layout
from symopt.data.records import SPACES, Record, is_empty_row
from symopt.data.skipped_rows import SUMMARY, RowFilter
from symopt.data.tables import Rows, TableFile, misfit_error
from symopt.data.times import Times
from symopt.errors import SymoptError

_INTEGER = re.compile(r"-?(0|[1-9][0-9]{0,30})")
_COMMA_NUMBER = re.compile(r"-?\d+(,\d+)?")
_WORD = re.compile(r"[^\W\d_]{2,}")
_LEADING_ZERO = re.compile(r"0\d")
_MOST_REMARKS = 3
# Blank rows and comments may follow a summary.
_LAST_LINES = 100
_INDEX_NAMES = ("", "Unnamed: 0")


def read_dataset(file: DataFile) -> Dataset:
    """The columns of a table, by the names in its header."""
    table = _read(file, TableFile(file, needs_names=True))
    _refuse_summary_row(table)
    columns = [(name, _TextColumn(table, j)) for j, name in enumerate(table.layout.names or ())]
    return Dataset([(name, column) for name, column in columns if name], file.notes)


def read_array(file: DataFile) -> np.ndarray:
    """A table's numbers as a matrix, without its header and without an index column."""
    source = TableFile(file, needs_names=False)
    table = _read(file, source)
    _refuse_doubtful_start(table)
    _refuse_summary_row(table)
    if gaps := table.skipped.gaps:
        raise SymoptError(
            f"{file.path}, row {gaps[0]}: all cells are empty, and to leave the row out would "
            "shift those below it. Fill it in or remove it."
        )
    file.notes += [*table.skipped.notes(), *_notes_on_blanks(table, source.sample)]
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
    names = table.layout.names or [f"no. {j + 1}" for j in range(table.layout.width)]
    remarks = (r for j in range(first, len(names)) for r in table.remarks(j, names[j]))
    file.notes += islice(remarks, _MOST_REMARKS)
    return np.ascontiguousarray(matrix.ravel() if 1 in matrix.shape else matrix)


def _read(file: DataFile, source: TableFile) -> "_Table":
    with reading(file.path):
        table = _Table(file.path, source.layout, list(source.lines))
    if not table.first_records(1):
        raise SymoptError(f"{file.path} has a header but no rows of data.")
    return table


class _Table:
    """A table's lines, cut into cells only if numpy's much faster reader cannot serve."""

    def __init__(
        self, path: str, layout: Layout, lines: list[str], needs_first_column: bool = True
    ) -> None:
        self.path, self.layout, self.lines = path, layout, lines
        self._filter = RowFilter(path, layout, needs_first_column)

    def first_records(self, count: int) -> list[Record]:
        own = RowFilter(self.path, self.layout, self._filter.needs_first_column)
        return list(islice(own.records(self.lines), count))

    @cached_property
    def rows(self) -> Rows:
        with reading(self.path):
            return Rows(self.path, self.layout, self._filter.records(self.lines))

    @cached_property
    def skipped(self) -> RowFilter:
        """What has been left out. Lines that numpy's reader takes hold nothing of the kind."""
        if self.clean_matrix is None:
            _ = self.rows
        return self._filter

    @cached_property
    def with_hashed_rows(self) -> "_Table":
        """The table where its first column is not needed as numbers."""
        if not self._filter.needs_first_column or not any("#" in line for line in self.lines):
            return self
        return _Table(self.path, self.layout, self.lines, needs_first_column=False)

    @cached_property
    def clean_matrix(self) -> np.ndarray | None:
        """The numeric columns side by side, if they hold nothing but plain numbers."""
        return read_clean_numbers(self.lines, self.layout)

    @cached_property
    def _clean_positions(self) -> list[int]:
        return list(accumulate(self.layout.numeric, initial=0))

    def floats(self, column: int) -> np.ndarray:
        if self.layout.numeric[column] and self.clean_matrix is not None:
            return np.ascontiguousarray(self.clean_matrix[:, self._clean_positions[column]])
        return self.rows.floats(column)

    def remarks(self, column: int, name: str) -> list[str]:
        may_be_doubtful = self.layout.has_doubtful_points and self._has_points
        if self.layout.numeric[column] and not may_be_doubtful:
            return []
        return self.rows.remarks(column, name)

    @cached_property
    def _has_points(self) -> bool:
        return any("." in line for line in self.lines)


class _TextColumn(Column):
    def __init__(self, table: _Table, column: int) -> None:
        self._table, self._column = table, column

    @cached_property
    def numbers(self) -> np.ndarray:
        return self._table.floats(self._column)

    @cached_property
    def _text(self) -> list[str]:
        cells = self._table.rows.text(self._column)
        return [unicodedata.normalize("NFC", cell.strip()) for cell in cells]

    @property
    def times(self) -> Times | None:
        is_numeric = self._table.layout.numeric[self._column]
        return None if is_numeric else self._table.rows.times(self._column)

    def remarks(self, name: str) -> list[str]:
        return [*self._table.skipped.notes(), *self._table.remarks(self._column, name)]

    def beside(self, used: Collection[str]) -> Column:
        table = self._table
        if (table.layout.names or ("",))[0] in used or table.with_hashed_rows is table:
            return self
        return _TextColumn(table.with_hashed_rows, self._column)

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
        if self.times:
            return self._text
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
    last = set(_WORD.findall("".join(table.lines[-_LAST_LINES:])))
    if any(map(SUMMARY.search, last)) and (faults := table.rows.summary()):
        raise SymoptError(*faults.values())


def _notes_on_blanks(table: _Table, sample: list[str]) -> list[str]:
    """On blank rows that are usually mere spacing, but may be values that are missing."""
    layout, lines = table.layout, table.lines
    rows = []
    if layout.names is None and layout.first_row > 1:
        rows = [layout.first_row - 1] * is_empty_row(sample[layout.first_row - 2], layout.delimiter)
    if layout.width == 1:
        filled = [k for k, line in enumerate(lines) if line.strip()]
        blank = [k + 1 for k, after in pairwise(filled) if after > k + 1]
        is_double_spaced = len(blank) == len(filled) - 1 > 1
        rows += [] if is_double_spaced else [layout.first_row + k for k in blank[:1]]
    return [f"{table.path}, row {row} is empty, and was left out." for row in rows]


def _refuse_doubtful_start(table: _Table) -> None:
    """Refuse a matrix without names whose first rows could be read in another way."""
    path, layout = table.path, table.layout
    if layout.names:
        return
    rows = [record.cells for record in table.first_records(100)]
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

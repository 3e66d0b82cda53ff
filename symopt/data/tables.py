"""A table's file, and rows from it. Whole tables and streamed chunks share this."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from symopt.data import typed_rows
from symopt.data.cells import complaint, may_be_thousands, to_numbers
from symopt.data.files import DataFile, reading
from symopt.data.layout import Layout, detect
from symopt.data.options import NoHeaderError
from symopt.data.records import UNDIVIDED, Record, is_comment
from symopt.data.skipped_rows import Hash, meaning_of_hash, summary_cell
from symopt.data.times import Times, from_text
from symopt.errors import SymoptError, listing

_SAMPLE_ROWS, _MOST_SAMPLE_ROWS = 200, 2000
# It begins with a number, or has two. A setting such as 'Gain,2' does neither.
_ROW_OF_NUMBERS = re.compile(r'[\s"]*[-+.]?\d|(.{0,200}?[,;|\s]"?[-+.]?\d){2}')
# A wide table shows its layout in fewer rows.
_FEWEST_SAMPLE_ROWS = 30
_SAMPLE_CHARACTERS = 50_000


class TableFile:
    """An open table whose layout is known. `lines` goes on from its first row of data."""

    def __init__(self, file: DataFile, needs_names: bool) -> None:
        path, is_text = file.path, file.kind == "text"
        lines = file.text() if is_text else typed_rows.lines_of(file)
        with reading(path):
            sample = _sample(lines)
        are_given = file.options.columns is not None
        delimiter = None if is_text else typed_rows.DELIMITER
        if len(file.options.columns or ()) == 1:
            delimiter = delimiter or _delimiter_of_one_column(path, sample)
        layout = detect(path, sample, needs_names and not are_given, delimiter)
        layout = replace(layout, is_typed=not is_text)
        if layout.names is None:
            layout = _from_first_hashed_row(layout, sample)
        if are_given:
            layout = _renamed(file, layout)
        file.notes += layout.notes
        self.layout = layout
        self.sample = sample
        self.lines: Iterable[str] = chain(sample[layout.first_row - 1 :], lines)
        if needs_names and layout.misfit:
            raise misfit_error(path, layout.misfit, layout.width)
        if needs_names and layout.names is None:
            raise NoHeaderError(
                f"{path} has no header row with the columns' names. Add one, or name its "
                f"{layout.width} columns as with --columns x,y (columns=['x', 'y'])."
            )


def _delimiter_of_one_column(path: str, sample: list[str]) -> str | None:
    """Numbers such as 1,5 are not to be cut in two."""
    is_one = detect(path, sample, False, UNDIVIDED).numeric == (True,)
    return UNDIVIDED if is_one else None


def _from_first_hashed_row(layout: Layout, sample: list[str]) -> Layout:
    """With no header, rows such as '#1,0,1' may stand above what was taken for the first."""
    row = layout.first_row
    while row > 1 and is_comment(line := sample[row - 2]):
        if meaning_of_hash(line, layout) is Hash.COMMENT:
            break
        row -= 1
    return replace(layout, first_row=row)


def _renamed(file: DataFile, layout: Layout) -> Layout:
    names, notes = file.options.names(file.path, layout.width), list(layout.notes)
    if layout.names and layout.names != names:
        notes.append(f"{file.path}: the names given replace its header, {listing(layout.names)}.")
    return replace(layout, names=names, misfit=None, notes=tuple(notes))


def misfit_error(path: str, header: Record, width: int) -> SymoptError:
    """The error for a header that does not match the rows under it."""
    named = sum(map(bool, header.cells))
    return SymoptError(
        f"{path}, row {header.row} names {named} column{'s' * (named != 1)}, but the rows "
        f"below it have {width}. Name every column, there or with --columns; write decimals "
        "with a point; or put # before the row if it is a title."
    )


class Rows:
    """Rows of a table as text, each brought to the table's width.

    A row with too many or too few cells may have slipped sideways, so none of its numbers is
    trusted. Only text at the end of a row may be left out.
    """

    def __init__(self, path: str, layout: Layout, rows: Iterable[Record]) -> None:
        self._path, self._layout = path, layout
        self.cells: list[list[str]] = []
        self.row_numbers: list[int] = []
        # The number of cells in each row that does not fit, by the row's index.
        self.misfits: dict[int, int] = {}
        self._times: dict[int, Times | None] = {}
        width = layout.width
        for row, cells, _ in rows:
            if len(cells) != width:
                if any(layout.numeric[len(cells) :]) or "".join(cells[width:]).strip():
                    self.misfits[len(self.cells)] = len(cells)
                cells = cells[:width] + [""] * (width - len(cells))
            self.cells.append(cells)
            self.row_numbers.append(row)

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def _columns(self) -> list[tuple[str, ...]]:
        return list(zip(*self.cells, strict=True))

    def text(self, column: int) -> tuple[str, ...]:
        """A column's cells as they are in the file."""
        return self._columns[column]

    def floats(self, column: int) -> np.ndarray:
        """A column's numbers, not finite where `fault` has something to say."""
        layout = self._layout
        if found := self.times(column):
            numbers = found.values.copy()
        else:
            numbers = to_numbers(self.text(column), layout.marks[column], layout.has_decimal_commas)
        numbers[list(self.misfits)] = np.nan
        return numbers

    def times(self, column: int) -> Times | None:
        """A column's dates or times, if that is what it holds."""
        if column not in self._times and not self._layout.numeric[column]:
            self._times[column] = from_text(self.text(column))
        return self._times.get(column)

    def remarks(self, column: int, name: str) -> list[str]:
        """How a column's numbers were read, where that is not plain."""
        if found := self.times(column):
            return [found.note(name)]
        layout = self._layout
        if not layout.has_doubtful_points:
            return []
        cell = may_be_thousands(self.text(column), layout.delimiter == ";")
        if cell is None:
            return []
        return [
            f"{self._path}, column {name}: {cell!r} was read as {float(cell):g}, but may be "
            f"{cell.replace('.', '')}. If so, save the table without thousands separators."
        ]

    def summary(self, rows_before: int = 0) -> dict[int, str]:
        """If these are a table's last rows, the fault of one that sums the others up, by index."""
        if (found := summary_cell(self.cells, rows_before)) is None:
            return {}
        index, column = found
        return {
            index: f"{self.place(index, column)}: {self.cells[index][column].strip()!r} looks like "
            "a summary of the rows above. Remove the row, or change its label if it is data."
        }

    def place(self, index: int, column: int) -> str:
        """Words such as 'data.csv, row 7, column y'."""
        names = self._layout.names
        name = (names and names[column]) or column + 1
        return f"{self._path}, row {self.row_numbers[index]}, column {name}"

    def fault(self, index: int, column: int) -> str:
        """The message for a cell that gave no finite number."""
        if index not in self.misfits:
            return f"{self.place(index, column)}: {complaint(self.cells[index][column])}."
        count, width = self.misfits[index], self._layout.width
        mend = "Fill it in or remove it" if count < width else "Quote cells that hold a separator"
        return (
            f"{self.place(index, column)}: the row has {count} cell{'s' * (count != 1)}, "
            f"but the table has {width} column{'s' * (width != 1)}. {mend}."
        )


def _sample(file: Iterator[str]) -> list[str]:
    """The first lines. They go on until rows of numbers outnumber those of any preamble."""
    lines = []
    rows = with_numbers = characters = 0
    for line in file:
        lines.append(line)
        if line.strip() and not is_comment(line):
            rows += 1
            with_numbers += bool(_ROW_OF_NUMBERS.match(line))
            characters += len(line)
        elif len(lines) > 100 * _SAMPLE_ROWS and rows:
            break
        is_enough = with_numbers >= max(_SAMPLE_ROWS, rows / 2) or rows >= _MOST_SAMPLE_ROWS
        if is_enough or (characters > _SAMPLE_CHARACTERS and rows >= _FEWEST_SAMPLE_ROWS):
            break
    return lines

"""A text table's file, and rows from it. Whole tables and streamed chunks share this."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from io import TextIOWrapper
from itertools import chain

import numpy as np

from symopt.data.cells import complaint, to_numbers
from symopt.data.files import encoding_notes, reading
from symopt.data.layout import Layout, detect
from symopt.data.records import Record, is_comment, records, split
from symopt.errors import SymoptError

_SAMPLE_ROWS = 200
# A wide table shows its layout in fewer rows.
_FEWEST_SAMPLE_ROWS = 30
_SAMPLE_CHARACTERS = 50_000


class TableFile:
    """An open table whose layout is known. `lines` goes on from its first row of data."""

    def __init__(self, path: str, file: TextIOWrapper, needs_names: bool) -> None:
        with reading(path):
            notes = encoding_notes(path, file)
            sample = _sample(file)
        self.path = path
        self.layout = detect(path, sample, needs_names)
        self.notes = (*notes, *self.layout.notes)
        self.lines: Iterable[str] = chain(sample[self.layout.first_row - 1 :], file)
        if needs_names and self.layout.misfit:
            raise misfit_error(path, self.layout.misfit, self.layout.width)
        if needs_names and self.layout.names is None:
            raise SymoptError(
                f"{path} has no header row with the columns' names. Add one, or read the file "
                f"as one array with NAME=FILE: --data A={path}."
            )


def misfit_error(path: str, header: Record, width: int) -> SymoptError:
    """The error for a header that does not match the rows under it."""
    named = sum(map(bool, header.cells))
    return SymoptError(
        f"{path}, row {header.row} names {named} column{'s' * (named != 1)}, but the rows "
        f"below it have {width}. Name every column, write decimals with a point, or put # "
        "before the row if it is a title."
    )


def data_records(path: str, lines: Iterable[str], layout: Layout) -> Iterator[Record]:
    """The rows of data in the lines that follow the header."""

    def skip(line: str) -> bool:
        # In a column of text, '#12' or '#ff0000' is a value.
        cells = split(line, layout.delimiter)
        is_value = not layout.numeric[0] and len(cells) == layout.width and line[1:2].strip()
        return is_comment(line) and not is_value

    return records(path, lines, layout.delimiter, layout.first_row, skip)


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
        numbers = to_numbers(self.text(column), layout.marks[column], layout.has_decimal_commas)
        numbers[list(self.misfits)] = np.nan
        return numbers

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


def _sample(file: TextIOWrapper) -> list[str]:
    lines = []
    rows = characters = 0
    for line in file:
        lines.append(line)
        if line.strip() and not is_comment(line):
            rows += 1
            characters += len(line)
        elif len(lines) > 100 * _SAMPLE_ROWS and rows:
            break
        if rows >= (_FEWEST_SAMPLE_ROWS if characters > _SAMPLE_CHARACTERS else _SAMPLE_ROWS):
            break
    return lines

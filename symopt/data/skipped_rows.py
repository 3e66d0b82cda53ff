"""The rows under a table's header that are left out, or refused: comments, gaps and totals."""

import re
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, auto

from symopt.data.cells import is_number
from symopt.data.layout import Layout
from symopt.data.records import Record, is_comment, records, split
from symopt.errors import listing

# A summary stands among so many last rows.
SUMMARY_ROWS = 5
SUMMARY = re.compile(
    r"((grand |sub)?tota(l|ls|le|al|lt)|sum|summe|summa|suma|somme|gesamt(summe|ergebnis)?|mean"
    r"|average|mittelwert|moyenne|итого|всего|合计|总计|合計|합계)( général| general| \(.*\))? ?:?",
    re.IGNORECASE,
)
_MOST_LISTED = 5


class Hash(Enum):
    """What a line that begins with # is."""

    COMMENT = auto()
    DATA = auto()
    # A full row with a space after the #.
    ROW_IN_COMMENT = auto()
    # '#2,1,3.1' over a column of numbers: a run called #2, or a row that was commented out.
    EITHER = auto()


def meaning_of_hash(line: str, layout: Layout) -> Hash:
    text = line.lstrip()[1:]
    is_spaced = not text[:1].strip()
    cells = split(text.lstrip(" ") if is_spaced else line, layout.delimiter)
    if any(layout.numeric[len(cells) :]) or "".join(cells[layout.width :]).strip():
        return Hash.COMMENT
    if not layout.numeric[0] and not is_spaced and len(cells) >= layout.width:
        return Hash.DATA
    first = "".join(cells[:1]).strip().lstrip("#")
    others = [c for c, numeric in zip(cells[1:], layout.numeric[1:], strict=False) if numeric]
    if not any(map(is_number, [first, *others])):
        return Hash.COMMENT
    if is_spaced:
        return Hash.ROW_IN_COMMENT if all(map(is_number, others)) else Hash.COMMENT
    # Capitals may be a spreadsheet's error in a language that is not listed.
    return Hash.DATA if first.isupper() and not is_number(first) else Hash.EITHER


class RowFilter:
    """Gives the rows of data in the lines under a header, and keeps count of what it leaves out.

    A row such as '#2,1,3.1' is data unless its first cell is needed as a number.
    """

    def __init__(self, path: str, layout: Layout, needs_first_column: bool = True) -> None:
        self._path, self._layout = path, layout
        self.needs_first_column = needs_first_column
        self._commented: list[int] = []
        self._hashed: list[int] = []
        # Rows of empty cells that have data after them.
        self.gaps: list[int] = []

    def records(self, lines: Iterable[str]) -> Iterator[Record]:
        layout = self._layout
        empty: list[int] = []

        def skip(row: int, line: str) -> bool:
            return is_comment(line) and not self._is_data(line, row)

        for record in records(self._path, lines, layout.delimiter, layout.first_row, skip, empty):
            if empty:
                self.gaps += empty
                empty.clear()
            yield record

    def notes(self) -> list[str]:
        kept = "kept as data, despite the #. To leave a row out, put a space after the #"
        return [
            *self._note(self._commented, "left out, for the # at the start"),
            *self._note(self._hashed, kept),
            *self._note(self.gaps, "left out, as all cells are empty"),
        ]

    def _is_data(self, line: str, row: int) -> bool:
        meaning = meaning_of_hash(line, self._layout)
        if meaning is Hash.EITHER and not self.needs_first_column:
            self._hashed.append(row)
            return True
        if meaning in (Hash.EITHER, Hash.ROW_IN_COMMENT):
            self._commented.append(row)
        return meaning is Hash.DATA

    def _note(self, rows: list[int], fate: str) -> list[str]:
        places = f"row{'s' * (len(rows) > 1)} {listing(rows, _MOST_LISTED)}"
        return [f"{self._path}, {places}: {fate}."] if rows else []


def summary_cell(rows: Sequence[Sequence[str]], rows_before: int = 0) -> tuple[int, int] | None:
    """The place of a word such as 'Total' that is near the end, and nowhere else in its column."""
    for index in range(max(len(rows) - SUMMARY_ROWS, 2 - rows_before, 0), len(rows)):
        for column, cell in enumerate(rows[index]):
            if SUMMARY.fullmatch(cell.strip()) and sum(r[column] == cell for r in rows) == 1:
                return index, column
    return None

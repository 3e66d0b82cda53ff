"""Cutting lines of text into rows of cells."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from symopt.data.cells import NOT_AVAILABLE
from symopt.errors import SymoptError

SPACES = " "
# No line holds this, so each line is one cell.
UNDIVIDED = "\x1f"

_WORD = re.compile(r'"((?:[^"]++|"")*)"(?![^ \t\n])|([^ \t\n]+)')
# Excel's errors in any language end in ! or ?, but for its words for 'not available'.
_SPREADSHEET_ERROR = re.compile(
    rf"#(({NOT_AVAILABLE})(?![^\s,;|])|[¡¿]?[^\sa-z!?#,;|]{{2,20}}[!?]|##+\s*[,;\t])"
)
_LONGEST_CELL = 2**26
_PADDING = " \t\n\x0c\x1a\xa0\ufeff"


class Record(NamedTuple):
    """A row: the number of its first line in the file, its cells, and that line."""

    row: int
    cells: list[str]
    line: str


def is_comment(line: str) -> bool:
    """Whether a line starts with '#', other than as a spreadsheet's error value such as #N/A."""
    text = line.lstrip(_PADDING)
    return text.startswith("#") and not _SPREADSHEET_ERROR.match(text)


def is_empty_row(line: str, delimiter: str) -> bool:
    """Whether a line has several cells, all of them empty."""
    return delimiter in line and delimiter != SPACES and not line.strip(f'{_PADDING}"{delimiter}')


def records(
    path: str,
    lines: Iterable[str],
    delimiter: str,
    first_row: int = 1,
    skip: Callable[[int, str], bool] = lambda row, line: is_comment(line),
    empty: list[int] | None = None,
) -> Iterator[Record]:
    """The rows in the lines, without blank rows and without the '#' lines that `skip` picks.

    `empty` gets the number of each row whose cells are all empty.
    """
    numbered = enumerate(lines, first_row)
    filler = _PADDING + delimiter
    for row, line in numbered:
        if "#" in line and skip(row, line):
            continue
        if line.isspace() or not line.strip(filler):
            cells = []
        elif '"' not in line or delimiter == SPACES:
            yield Record(row, split(line, delimiter), line)
            continue
        else:
            cells = _quoted_cells(f"{path}, row {row}", line, numbered, delimiter)
        if len(cells) == 1 or any(cells):
            yield Record(row, cells, line)
        elif empty is not None and is_empty_row(line, delimiter):
            empty.append(row)


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line, taken by itself."""
    if delimiter == SPACES:
        if line.isascii() and '"' not in line:
            return line.split()
        return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]
    if '"' in line and len(line) < _LONGEST_CELL:
        return _first_row([line.rstrip("\n")], delimiter)
    return line.rstrip("\n").split(delimiter)


def _first_row(lines: Iterable[str], delimiter: str, strict: bool = False) -> list[str]:
    usual = csv.field_size_limit(_LONGEST_CELL)
    try:
        return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict))
    finally:
        csv.field_size_limit(usual)


def _quoted_cells(
    place: str, line: str, following: Iterator[tuple[int, str]], delimiter: str
) -> list[str]:
    taken = [line]

    def lines() -> Iterator[str]:
        yield line
        for _, more in following:
            taken.append(more)
            yield more
        raise csv.Error

    try:
        cells = _first_row(lines(), delimiter)
        if len(taken) > 1:  # A stray quote must not swallow the rows up to the next one.
            _first_row(taken, delimiter, strict=True)
    except csv.Error:
        raise SymoptError(f"{place}: a quote is not closed. Close or remove it.") from None
    return cells

"""Cutting lines of text into rows of cells."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from symopt.errors import SymoptError

SPACES = " "
# No line holds this, so each line is one cell.
UNDIVIDED = "\x1f"

_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t\n])|([^ \t\n]+)')
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NA\b|NAME\?|[A-Z/0]+!|##+\s*[,;\t])")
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


def records(
    path: str,
    lines: Iterable[str],
    delimiter: str,
    first_row: int = 1,
    skip: Callable[[str], bool] = is_comment,
) -> Iterator[Record]:
    """The rows in the lines, without blank rows and without the '#' lines that `skip` picks."""
    numbered = enumerate(lines, first_row)
    filler = _PADDING + delimiter
    for row, line in numbered:
        if line.isspace() or not line.strip(filler) or ("#" in line and skip(line)):
            continue
        if '"' not in line or delimiter == SPACES:
            yield Record(row, split(line, delimiter), line)
            continue
        cells = _quoted_cells(f"{path}, row {row}", line, numbered, delimiter)
        if len(cells) == 1 or any(cells):
            yield Record(row, cells, line)


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line, taken by itself."""
    if delimiter == SPACES:
        if line.isascii() and '"' not in line:
            return line.split()
        return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]
    if '"' in line and len(line) < csv.field_size_limit():
        return next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True))
    return line.rstrip("\n").split(delimiter)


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
        cells = next(csv.reader(lines(), delimiter=delimiter, skipinitialspace=True))
        if len(taken) > 1:  # A stray quote must not swallow the rows up to the next one.
            next(csv.reader(taken, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise SymoptError(f"{place}: a quote is not closed. Close or remove it.") from None
    return cells

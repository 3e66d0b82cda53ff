"""Working out a table's delimiter, header and first row from the start of its file."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from symopt.data.cells import Marks, is_blank, is_number, marks_in
from symopt.data.names import UNIT, as_seen
from symopt.data.records import SPACES, UNDIVIDED, Record, is_comment, records, split
from symopt.data.times import is_time
from symopt.errors import SymoptError

# In order of preference: a comma or a space is the likeliest to be part of a cell.
_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_DECLARED_DELIMITER = re.compile(r'"?sep=([,;:|\t ])"?\s*', re.I)
_RULE = re.compile(r"(?=.*[-=_]{3})[-=_+|:,;\s]*")
_DASHES = re.compile(r"[-–—=_]*")
_UNIT = re.compile(rf"[(\[].*[)\]]|-?|{UNIT}")
_MOST_QUOTED_ROWS = 3
_DAMAGED_NUMBER = re.compile(r"[-+(<>~$€£ ]*[.,]?\d.*|#[A-Z/0]+[!?]")
_SENTENCE = re.compile(r"[^\W\d_].*\s.*|(%|//).*")


@dataclass(frozen=True)
class Layout:
    """How a table is written. Rows are numbered as the file's lines, from 1."""

    delimiter: str
    names: tuple[str, ...] | None
    first_row: int
    # For each column, whether it mostly holds numbers, and how these use points and commas.
    numeric: tuple[bool, ...]
    marks: tuple[Marks, ...]
    # The row above a table without names that may be a header of the wrong width.
    misfit: Record | None
    notes: tuple[str, ...]
    # Whether the file stores numbers, not their text.
    is_typed: bool = False

    @property
    def width(self) -> int:
        return len(self.numeric)

    @cached_property
    def has_decimal_commas(self) -> bool:
        return self.delimiter != "," and any(Marks.DECIMAL_COMMA in m for m in self.marks)

    @cached_property
    def has_doubtful_points(self) -> bool:
        """Whether nothing shows that the point in 3.100 is decimal."""
        return not (self.is_typed or any(self.marks) or self.delimiter == ",")


def detect(path: str, lines: list[str], needs_names: bool, delimiter: str | None) -> Layout:
    """The layout of the table that begins with these lines, whose delimiter may be known."""
    if lines and (declared := _DECLARED_DELIMITER.fullmatch(lines[0])):
        lines, delimiter = ["\n", *lines[1:]], declared[1]
    if delimiter:
        reading = _Reading(path, lines, delimiter)
    else:
        reading = _best_reading(path, lines, needs_names)
    if not reading.rows:
        list(records(path, lines, reading.delimiter))  # Reports an unclosed quote.
        raise SymoptError(f"{path} is empty: it holds no table.")
    return reading.layout(needs_names)


def _best_reading(path: str, lines: list[str], needs_names: bool) -> "_Reading":
    text = "".join(lines)
    present = [d for d in _DELIMITERS if d in text or (d == SPACES and "\t" in text)]
    readings = [_Reading(path, lines, delimiter) for delimiter in present]
    best = max((r for r in readings if r.is_plausible), key=_Reading.merit, default=None)
    if best and best.delimiter == SPACES and best.header and is_time(best.header.line):
        best = None  # One column of dates with their times.
    if best and best.header and best.regularity == 1:
        return best
    single = _Reading(path, lines, UNDIVIDED)
    if best is None:
        return single
    # One column of numbers such as 1,5 also splits at its commas.
    only_numbers = single.is_all_numbers and single.regularity == 1
    has_one_name = single.header and best.misfit and len(best.misfit.cells) == 1
    cannot_be_matrix = needs_names or best.regularity < 1
    return single if only_numbers and has_one_name and cannot_be_matrix else best


class _Reading:
    """The start of a file as it looks under one delimiter."""

    def __init__(self, path: str, lines: list[str], delimiter: str) -> None:
        self.path, self.lines, self.delimiter = path, lines, delimiter
        self.rows: list[Record] = []
        with suppress(SymoptError):  # The sample may end inside a quoted cell.
            for row, cells, line in records(path, lines, delimiter):
                self.rows.append(Record(row, [cell.strip() for cell in cells], line))
        # Titles come first, so the later rows show what the table proper is like.
        with_numbers = [row for row in self.rows if any(map(is_number, row.cells))]
        later = with_numbers[len(with_numbers) // 2 :] or self.rows[len(self.rows) // 2 :]
        votes = Counter(len(row.cells) for row in (*with_numbers, *later, *later))
        self.length = max(votes, key=lambda n: (n > 1, votes[n]), default=0)
        typical = [row.cells for row in later if len(row.cells) == self.length] or [
            row.cells for row in with_numbers if len(row.cells) == self.length
        ]
        columns = list(zip(*typical, strict=True))
        self.used = [j for j, column in enumerate(columns) if any(column)]
        self.numeric = [j for j in self.used if _mostly_numbers(columns[j])]
        start = self._start_of_data()
        self.above, self.body = self.rows[:start], self.rows[start:]

    @property
    def is_plausible(self) -> bool:
        if self.delimiter == SPACES and self.body:
            words = self.body[0].cells
            if any(word[-1:] in (",", ";", "|") and is_number(word[:-1]) for word in words):
                return False
        return self.length > 1 and (self.regularity >= 0.5 or self._has_delimited_header)

    @property
    def _has_delimited_header(self) -> bool:
        # Spaces say little: one column may well be called 'wind speed'.
        return self.header is not None and self.delimiter != SPACES

    @property
    def is_all_numbers(self) -> bool:
        return bool(self.numeric) and self.numeric == self.used

    @cached_property
    def regularity(self) -> float:
        """The share of the table's rows that have the usual number of cells."""
        rows = self.body or self.rows
        if self.delimiter == UNDIVIDED:
            return sum(_only_values(row.cells) for row in rows) / len(rows)
        return sum(len(row.cells) == self.length for row in rows) / max(len(rows), 1)

    def merit(self) -> tuple[bool, bool, float, bool]:
        explained = self.header is not None or not self.above
        return bool(self.numeric), explained, self.regularity, self.is_all_numbers

    @cached_property
    def header(self) -> Record | None:
        rows = [self._as_names(row) for row in self.above]
        most = max(map(self._coverage, rows), default=0)
        if 2 * most <= len(self.used):
            return self._commented_header()
        full = [row for row in rows if self._coverage(row) == most]
        if not self.body:
            return full[0]
        full = [row for row in full if not any(map(is_number, row.cells))] or full
        # Of a preamble in several blocks, only the last can hold the header.
        starts = [k for k in range(1, len(full)) if self._begins_block(full[k], full[k - 1])]
        del full[: max(starts, default=0)]
        while len(full) > 1 and self._is_title(full[0], full[1]):
            del full[0]
        return full[0]

    @property
    def misfit(self) -> Record | None:
        if self.header or not self.above or not self.body:
            return None
        last = self.above[-1]
        is_adjacent = last.row + 1 == self.body[0].row
        return last if is_adjacent and not self._may_be_data(last) else None

    def layout(self, needs_names: bool) -> Layout:
        header = self.header
        if header and not needs_names and self._may_be_data(header):
            header = None
        elif needs_names and not header and not self.above:
            first = self.rows[0]  # Such as 'country,2019,2020'.
            is_data = all(is_number(c) or is_blank(c) or is_time(c) for c in first.cells)
            header = None if is_data else first
        if header:
            rows = [row for row in self.rows if row.row > header.row]
            while rows and rows[0] in self.above and self._is_decoration(rows[0]):
                del rows[0]
            self._refuse_second_header(header, rows)
            last_line = header.row + sum(cell.count("\n") for cell in header.cells)
            skipped = [row for row in self.above if row.row != header.row and row not in rows]
            first_row = max([last_line, *(row.row for row in skipped)]) + 1
        else:
            # A row that may be data is kept, so that its faults are reported.
            titles = self.above
            while titles and self._may_be_data(titles[-1]):
                titles = titles[:-1]
            rows, skipped = self.rows[len(titles) :] or self.rows, titles
            first_row = rows[0].row
        names = _names(header.cells) if header else []
        width = max(len(names), self.used[-1] + 1 if self.used else 1)
        columns = [[row.cells[j] for row in rows if j < len(row.cells)] for j in range(width)]
        numeric = list(map(set(self.numeric).__contains__, range(width)))
        return Layout(
            delimiter=self.delimiter,
            names=tuple(names + [""] * (width - len(names))) if header else None,
            first_row=first_row,
            numeric=tuple(numeric),
            marks=tuple(marks_in(c) if numeric[j] else Marks.NONE for j, c in enumerate(columns)),
            misfit=None if header else self.misfit,
            notes=self._notes_on(skipped),
        )

    def _notes_on(self, skipped: list[Record]) -> tuple[str, ...]:
        if len(skipped) > _MOST_QUOTED_ROWS:
            span = f"{len(skipped)} rows from row {skipped[0].row} to row {skipped[-1].row}"
            return (f"{self.path}: {span} are not data and were skipped.",)
        return tuple(
            f"{self.path}, row {row.row} is not data and was skipped: {row.line.strip()[:60]!r}"
            for row in skipped
        )

    def _start_of_data(self) -> int:
        rows = self.rows
        start = next((i for i, row in enumerate(rows) if self._is_data(row)), len(rows))
        if any(self._is_names(row) and not _is_setting(row) for row in rows[:start][-2:]):
            return start
        # Settings such as 'Rate,100' may look like rows of data, but a break and a header follow.
        are_settings = start == 0 and self.length == 2 and self.numeric == [1]
        has_break = False
        for i in range(start + 1, len(rows) - 1):
            has_gap = rows[i].row > rows[i - 1].row + 1
            if are_settings and has_gap and self._has_words_for_numbers(rows[i]):
                return i + 1
            if (has_break or has_gap) and self._is_names(rows[i]):
                later = [k for k in range(i + 1, len(rows)) if self._is_data(rows[k])]
                is_longer = len(later) > sum(map(self._is_data, rows[:i]))
                return later[0] if is_longer else start
            has_break |= len(rows[i].cells) != self.length or not self._is_data(rows[i])
        return start

    def _is_names(self, row: Record) -> bool:
        """Whether a row has the table's width, and a word over each column of numbers."""
        cells = self._as_names(row).cells
        return len(cells) == self.length and all(
            cells[j][:1].isalpha() and not _only_values([cells[j]]) for j in self.numeric
        )

    def _has_words_for_numbers(self, row: Record) -> bool:
        return not _only_values([row.cells[j] for j in self.numeric if j < len(row.cells)])

    def _is_decoration(self, row: Record) -> bool:
        """Whether a row under the header is a ruled line or gives units."""
        if _RULE.fullmatch(row.line):
            return True
        if len(row.cells) > 1 and all(map(_DASHES.fullmatch, row.cells)):
            return True
        units = len(row.cells) > 1 and all(map(_UNIT.fullmatch, row.cells))
        return units and self._has_words_for_numbers(row)

    def _is_data(self, row: Record) -> bool:
        cells = [row.cells[j] for j in self.numeric if j < len(row.cells)]
        if 2 * len(cells) <= len(self.numeric) or _is_numbered_header(row.cells):
            return False
        return any(map(is_number, cells)) and _only_values(cells)

    def _may_be_data(self, row: Record) -> bool:
        """Whether a row above the first sound row of numbers may be a damaged one."""
        if _is_numbered_header(row.cells):
            return False
        if len(row.cells) == self.length and any(map(is_number, row.cells)):
            return True
        return all(is_blank(cell) or _DAMAGED_NUMBER.fullmatch(cell) for cell in row.cells)

    def _as_names(self, row: Record) -> Record:
        """The row, cut as a header is where that differs from how data is cut."""
        cells = row.cells
        if self.delimiter == SPACES and len(cells) > self.length:
            aligned = re.split(r"\s{2,}|\t", row.line.strip())
            with_units = re.split(r"\s+(?![\s(\[])", row.line.strip())
            cuts = [aligned, with_units]
            if cells[0].endswith(":"):  # As in 'Data:  t  y'.
                cuts = [cells[1:], aligned[1:], with_units[1:], *cuts]
            cells = next((cut for cut in cuts if len(cut) == self.length), cells)
        # R quotes row names and leaves their column out of the header.
        if len(cells) == self.length - 1 and row.line.startswith('"') and self._has_row_names:
            cells = ["", *cells]
        return row._replace(cells=cells)

    @cached_property
    def _has_row_names(self) -> bool:
        rows = [row for row in self.rows if self._is_data(row)]
        if not rows or not all(row.line.startswith('"') for row in rows):
            return False
        name = rows[0].cells[0]
        return name.isalnum() or not is_number(name) or rows[0].line.count('"') == 2

    def _coverage(self, row: Record) -> int:
        """How many of the table's columns the row would name. An index column needs no name."""
        if _RULE.fullmatch(row.line) or (self.delimiter == SPACES and len(row.cells) > self.length):
            return 0
        if len(row.cells) <= max(self.used, default=0):
            return 0
        if _only_values(row.cells) and not _is_numbered_header(row.cells):
            return 0
        return sum(bool(row.cells[j]) or (j == 0 and any(row.cells)) for j in self.used)

    def _may_follow_title(self, row: Record) -> bool:
        is_plain = not self._is_decoration(row) and self._has_words_for_numbers(row)
        return is_plain and len(set(row.cells)) >= len(self.used)

    def _begins_block(self, row: Record, above: Record) -> bool:
        is_apart = row.row > above.row + 1 + sum(cell.count("\n") for cell in above.cells)
        return is_apart and self._may_follow_title(row)

    def _is_title(self, row: Record, below: Record) -> bool:
        """Whether the upper of two adjacent rows that could both be the header is a title."""
        if not self._may_follow_title(below):
            return False
        if _is_setting(row):
            return True
        if self.delimiter == "," and (", " not in row.line or ", " in below.line):
            return False
        sentence = _SENTENCE.fullmatch(row.line.strip()) and not row.line[0].islower()
        return bool(sentence) and self.delimiter in (",", SPACES, UNDIVIDED)

    def _commented_header(self) -> Record | None:
        """The names in a comment just above the numbers, as numpy.savetxt writes them."""
        if not self.rows or (self.above and self.body):
            return None
        number = self.rows[0].row - 1
        if not number or not is_comment(self.lines[number - 1]):
            return None
        line = self.lines[number - 1].lstrip("# ")
        for delimiter in (self.delimiter, ",", SPACES):
            row = self._as_names(Record(number, split(line, delimiter), line))
            if len(row.cells) == self.length and not any(map(is_number, row.cells)):
                return row
        return None

    def _refuse_second_header(self, header: Record, rows: list[Record]) -> None:
        if not rows or len(self.numeric) < 2 or self._coverage(rows[0]) < len(self.used):
            return
        cells = [rows[0].cells[j] for j in self.numeric]
        if len(set(cells)) == len(cells) and all(
            c[:1].isalpha() and not is_blank(c) for c in cells
        ):
            raise SymoptError(
                f"{self.path}: row {header.row} and row {rows[0].row} both look like the header "
                f"({cells[0][:40]!r} is not a number). Put # before the one that is not, or "
                "remove it."
            )


def _mostly_numbers(cells: tuple[str, ...]) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    return bool(filled) and 2 * sum(map(is_number, filled)) >= len(filled)


def _is_setting(row: Record) -> bool:
    return row.cells[0].endswith(":")


def _only_values(cells: list[str]) -> bool:
    return all(is_number(cell) or is_blank(cell) for cell in cells)


def _is_numbered_header(cells: list[str]) -> bool:
    """Whether the row is pandas' ',0,1,2': an unnamed index, then the columns' numbers."""
    return len(cells) > 1 and cells[0] == "" and cells[1:] == list(map(str, range(len(cells) - 1)))


def _names(cells: list[str]) -> list[str]:
    names = list(map(as_seen, cells))
    while names and not names[-1]:
        names.pop()
    return names

"""The numbers in a table's cells, however they are spelled."""

import math
import re
from collections.abc import Iterable, Sequence
from enum import Flag, auto
from functools import reduce
from operator import or_

import numpy as np

from symopt.data import times

# Excel's #N/A, as it is translated.
NOT_AVAILABLE = r"N/A|NA|NV|N/D|N\.D\.|ND|N/B|I/T|SAKNAS|YOK|HIÁNYZIK|NENÍ_K_DISPOZICI|Н/Д|Δ/Υ"
_MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "null", "none", "nil"}
_MISSING |= {"missing", "\\n", "?", ".", "-", "--", "–", "—"}
_MISSING |= {"#" + word.replace("\\", "").lower() for word in NOT_AVAILABLE.split("|")}
_TRUTH = {"true": 1.0, "false": 0.0}
_TYPOGRAPHY = str.maketrans("−–\xa0\u202f\u2009’D", "--   'E", "\u200b\u200e\u200f\ufeff")
_TYPOGRAPHY |= str.maketrans("０１２３４５６７８９．－＋", "0123456789.-+")
_PLAIN = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf|infinity)", re.I | re.A)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:e[+-]?\d+)?", re.I | re.A)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.A)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.A)


class Marks(Flag):
    """The uses of point and comma that some cells have shown beyond doubt."""

    NONE = 0
    DECIMAL_POINT = auto()
    DECIMAL_COMMA = auto()
    GROUPING_POINT = auto()
    GROUPING_COMMA = auto()


_DECIMAL = {".": Marks.DECIMAL_POINT, ",": Marks.DECIMAL_COMMA}
_GROUPING = {".": Marks.GROUPING_POINT, ",": Marks.GROUPING_COMMA}


def is_blank(cell: str) -> bool:
    """Whether a cell is empty or holds one of the usual words for 'no value'."""
    text = cell.strip()
    return text.lower() in _MISSING and text != "Na"  # Sodium.


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some convention."""
    return _PLAIN.fullmatch(cell) is not None or _read(_tidy(cell)) is not None


def marks_in(cells: Iterable[str]) -> Marks:
    """What the cells show about points and commas."""
    readings = (_read(text) for text in map(_tidy, cells) if not _EITHER_WAY.fullmatch(text))
    return reduce(or_, {reading[1] for reading in readings if reading}, Marks.NONE)


def to_numbers(cells: Sequence[str], known: Marks, table_has_commas: bool) -> np.ndarray:
    """A column as floats, with NaN for each cell that is not clearly one number.

    `known` is what other cells of the column have shown, and `table_has_commas` says that
    some column of the table has decimal commas.
    """
    joined = "".join(cells)
    # float() also takes '1_0' and the digits of other scripts.
    if joined.isascii() and "_" not in joined:
        if "," not in joined and _decimal_role(".", known, table_has_commas):
            plain = cells
        elif "." not in joined and _decimal_role(",", known, table_has_commas):
            plain = [cell.replace(",", ".") for cell in cells]
        else:
            plain = ()
        if plain and (numbers := _floats_and_gaps(plain)) is not None:
            return numbers
    marks = known | marks_in(cells) if "," in joined or known or table_has_commas else known
    roles = {mark: _decimal_role(mark, marks, table_has_commas) for mark in ".,"}
    return np.array([_to_number(cell, roles) for cell in cells])


def may_be_thousands(cells: Iterable[str], commas_are_usual: bool) -> str | None:
    """A cell such as 3.100, if the column's points could all stand between thousands.

    Where decimal commas are not usual it takes more: a writer of 3.100 would not write 987.
    """
    pointed, whole = [], False
    for text in map(_tidy, cells):
        if "." not in text:
            whole |= text.lstrip("-").isdigit() and text != "0"
        elif _EITHER_WAY.fullmatch(text):
            pointed.append(text)
        elif not is_blank(text):
            return None
    suspects = [text for text in pointed if commas_are_usual or (whole and text.endswith("0"))]
    return suspects[0] if suspects else None


def complaint(cell: str) -> str:
    """Why a cell gave no finite number, and the mend."""
    text = _tidy(cell)
    shown = repr(cell.strip()[:40])
    if not text:
        return "the cell is empty. Fill it in or remove the row"
    if is_blank(cell):
        return f"the value is missing ({shown}). Fill it in or remove the row"
    if either_way := _EITHER_WAY.fullmatch(text):
        whole, decimal = text.replace(either_way[1], ""), text.replace(",", ".")
        return (
            f"{shown} is ambiguous: it may be {whole} or {decimal}. "
            "Save the table with decimal points and no thousands separators"
        )
    if is_number(text):
        return f"{shown} is not a finite number"
    if reason := times.complaint(cell):
        return f"{shown} {reason}"
    return f"{shown} is not a number. Write a plain number, such as -1.5e3"


def _floats_and_gaps(cells: Sequence[str]) -> np.ndarray | None:
    """The cells as floats if each is a plain number or is blank."""
    numbers = []
    for cell in cells:
        try:
            numbers.append(float(cell))
        except ValueError:
            if not is_blank(cell):
                return None
            numbers.append(math.nan)
    return np.array(numbers)


def _tidy(cell: str) -> str:
    return (cell if cell.isascii() and "D" not in cell else cell.translate(_TYPOGRAPHY)).strip()


def _read(text: str) -> tuple[float, Marks] | None:
    """The value and the marks that it uses, taking a lone mark as decimal."""
    if _PLAIN.fullmatch(text):
        return float(text), Marks.DECIMAL_POINT if "." in text else Marks.NONE
    if _DECIMAL_COMMA.fullmatch(text):
        return float(text.replace(",", ".")), Marks.DECIMAL_COMMA
    if grouped := _GROUPED.fullmatch(text):
        marks = _GROUPING.get(grouped[1], Marks.NONE) | _DECIMAL.get(grouped[2], Marks.NONE)
        return float(text.replace(grouped[1], "").replace(",", ".")), marks
    if text.lower() in _TRUTH:
        return _TRUTH[text.lower()], Marks.NONE
    return None


def _decimal_role(mark: str, shown: Marks, table_has_commas: bool) -> bool | None:
    """Whether the mark in 1,234 or 1.234 is decimal; None where the evidence does not settle it."""
    decimal, grouping = _DECIMAL[mark] in shown, _GROUPING[mark] in shown
    if decimal != grouping:
        return decimal
    if mark == ",":
        return True if table_has_commas and not shown else None
    return None if table_has_commas or Marks.DECIMAL_COMMA in shown else True


def _to_number(cell: str, roles: dict[str, bool | None]) -> float:
    text = _tidy(cell)
    if either_way := _EITHER_WAY.fullmatch(text):
        mark = either_way[1]
        if roles[mark] is None:
            return math.nan
        return float(text.replace(mark, "." if roles[mark] else ""))
    reading = _read(text)
    return reading[0] if reading else math.nan

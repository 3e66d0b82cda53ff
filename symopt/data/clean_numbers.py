"""The fast way through a table: numpy's reader, wherever it must agree with the careful one."""

from collections.abc import Iterable

import numpy as np

from symopt.data.cells import Marks
from symopt.data.layout import Layout
from symopt.data.records import SPACES

# Beside decimal commas a point needs a closer look, so it is made to fail.
_COMMA_TO_POINT = str.maketrans(",.", ".x")


def read_clean_numbers(lines: list[str], layout: Layout) -> np.ndarray | None:
    """The numeric columns side by side, or None unless they hold nothing but plain numbers."""
    if not any(layout.numeric) or not _splits_alike(lines, layout):
        return None
    source: Iterable[str] = lines
    if layout.has_decimal_commas:
        if not set(layout.marks) <= {Marks.NONE, Marks.DECIMAL_COMMA}:
            return None
        source = (line.translate(_COMMA_TO_POINT) for line in lines)
    elif any(Marks.GROUPING_POINT in m or Marks.DECIMAL_COMMA in m for m in layout.marks):
        return None
    # Unlike usecols, empty fields for the text still have every row's width checked.
    fields = [(f"c{j}", "f8" if numeric else "U0") for j, numeric in enumerate(layout.numeric)]
    delimiter = None if layout.delimiter == SPACES else layout.delimiter
    try:
        table = np.loadtxt(
            source, fields, comments=None, delimiter=delimiter, quotechar='"', ndmin=1
        )
    except ValueError:
        return None
    if len(table) != len(lines) - lines.count("\n"):  # A quote has joined lines.
        return None
    return table.view(np.float64).reshape(len(table), -1)


def _splits_alike(lines: list[str], layout: Layout) -> bool:
    if not layout.numeric[0] and any("#" in line for line in lines):
        return False
    quoted = [line for line in lines if '"' in line]
    if layout.delimiter == SPACES:
        return not quoted and all(map(str.isascii, lines))
    return not any(line.count('"') % 2 or ' "' in line for line in quoted)

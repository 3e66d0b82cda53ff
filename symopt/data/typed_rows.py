"""The rows of a workbook or a Parquet file as lines, so that all tables have one reader."""

from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import Any

from symopt.data.cells import is_number
from symopt.data.files import DataFile
from symopt.data.times import duration_text

DELIMITER = "\t"
# Below this, a float that is whole is written as the integer that a spreadsheet shows.
_LARGEST_WHOLE = 1e15


def lines_of(file: DataFile) -> Iterator[str]:
    """One line for each row, so that rows keep their numbers."""
    rows: Iterable[Iterable[Any]]
    if file.kind == "parquet":
        from symopt.data.parquet_files import table_rows

        rows, has_commas = table_rows(file), False
    else:
        from symopt.data.workbooks import sheet_rows

        rows = sheet_rows(file)
        texts = {cell for row in rows for cell in row if type(cell) is str}
        has_commas = any(is_number(t) and ("," in t or t.count(".") > 1) for t in texts)
    for row in rows:
        line = DELIMITER.join([_text(cell, has_commas) for cell in row])
        yield (line or '""' * (file.kind == "parquet")) + "\n"


def _text(cell: Any, has_commas: bool) -> str:
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < _LARGEST_WHOLE:
            return str(int(cell))
        text = repr(cell)
        # Beside texts such as 1.234,5 the number 1.234 would be taken for thousands.
        return text + "0" * (has_commas and text[-4:-3] == "." and "e" not in text)
    if isinstance(cell, timedelta):
        return duration_text(cell)
    text = "" if cell is None else " ".join(str(cell).splitlines())
    return '"' + text.replace('"', '""') + '"' if '"' in text or DELIMITER in text else text

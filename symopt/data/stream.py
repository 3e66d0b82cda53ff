"""Reading a table of any length a chunk at a time."""

import os
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Self

import numpy as np

from symopt.data.files import open_text, reading
from symopt.data.tables import Rows, TableFile, data_records
from symopt.errors import SymoptError, unknown


class Chunk:
    """Some rows of a table.

    `cells` holds each row as text, one cell for each name; `row_numbers` their rows in the file;
    and `fraction` the share of the file read so far (0 for a pipe).
    """

    def __init__(self, stream: "TableStream", rows: Rows, fraction: float) -> None:
        self._stream, self._rows = stream, rows
        self.cells = rows.cells
        self.row_numbers = rows.row_numbers
        self.fraction = fraction

    def __len__(self) -> int:
        return len(self.cells)

    def numbers(self, names: Iterable[str]) -> tuple[dict[str, np.ndarray], dict[int, str]]:
        """These columns as floats, and a reason by index for each row with a bad cell (now NaN)."""
        columns: dict[str, np.ndarray] = {}
        reasons: dict[int, str] = {}
        for name in names:
            column = self._stream.position(name)
            columns[name] = numbers = self._rows.floats(column)
            for index in np.flatnonzero(~np.isfinite(numbers)).tolist():
                numbers[index] = np.nan
                reasons.setdefault(index, self._rows.fault(index, column))
        return columns, reasons


class TableStream:
    """A table's `names` ('' for an unnamed column) and `notes`. Iterate once for its chunks."""

    def __init__(self, path: str, rows_per_chunk: int) -> None:
        if rows_per_chunk < 1:
            raise SymoptError(f"A chunk needs at least 1 row, not {rows_per_chunk}.")
        if path.lower().endswith((".json", ".npy", ".npz")):
            raise SymoptError(f"{path} cannot be read row by row. Save the table as CSV.")
        self._rows_per_chunk = rows_per_chunk
        self._file = open_text(path)
        try:
            self._table = TableFile(path, self._file, needs_names=True)
        except SymoptError:
            self.close()
            raise
        self._records = data_records(path, self._table.lines, self._table.layout)
        self.names = list(self._table.layout.names or ())
        self.notes = self._table.notes

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Chunk]:
        path, layout = self._table.path, self._table.layout
        while not self._file.closed:
            with reading(path):
                rows = Rows(path, layout, islice(self._records, self._rows_per_chunk))
            if rows:
                yield Chunk(self, rows, self._fraction())
            else:
                self.close()

    def close(self) -> None:
        """Let go of the file. Reading to the end does so too."""
        self._file.close()

    def position(self, name: str) -> int:
        """The index of the one column with this name."""
        if name not in self.names:
            raise unknown("column", name, self.names)
        if self.names.count(name) > 1:
            raise SymoptError(
                f"{self._table.path} has several columns named '{name}'. Give each its own name."
            )
        return self.names.index(name)

    def _fraction(self) -> float:
        descriptor = self._file.fileno()
        size = os.fstat(descriptor).st_size
        if not size or not self._file.seekable():
            return 0.0
        return min(os.lseek(descriptor, 0, os.SEEK_CUR) / size, 1.0)


def stream_table(path: str | os.PathLike[str], rows_per_chunk: int = 10_000) -> TableStream:
    """Open a text table to be read in constant memory."""
    return TableStream(os.fsdecode(path), rows_per_chunk)

"""Reading a table of any length a chunk at a time."""

import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from typing import Self

import numpy as np

from symopt.data.files import DataFile, reading
from symopt.data.names import columns_with_units, unit_note
from symopt.data.options import NO_OPTIONS, ReadOptions
from symopt.data.records import Record
from symopt.data.skipped_rows import SUMMARY_ROWS, RowFilter
from symopt.data.tables import Rows, TableFile
from symopt.errors import SymoptError, unknown


class Chunk:
    """Some rows of a table.

    `cells` holds each row as text, one cell for each name; `row_numbers` their rows in the file;
    and `fraction` the share of the file read so far (0 for a pipe).
    """

    def __init__(
        self, stream: "TableStream", rows: Rows, fraction: float, faults: dict[int, str]
    ) -> None:
        self._stream, self._rows, self._faults = stream, rows, faults
        self.cells = rows.cells
        self.row_numbers = rows.row_numbers
        self.fraction = fraction

    def __len__(self) -> int:
        return len(self.cells)

    def numbers(self, names: Iterable[str]) -> tuple[dict[str, np.ndarray], dict[int, str]]:
        """These columns as floats, and a reason by index for each row with a bad cell (now NaN)."""
        columns: dict[str, np.ndarray] = {}
        reasons = dict(self._faults)
        for name in names:
            column = self._stream.position(name)
            columns[name] = numbers = self._rows.floats(column)
            for index in np.flatnonzero(~np.isfinite(numbers)).tolist():
                numbers[index] = np.nan
                reasons.setdefault(index, self._rows.fault(index, column))
        return columns, reasons

    def remarks(self, names: Iterable[str]) -> list[str]:
        """How these columns were read, where that is not plain."""
        return [r for name in names for r in self._rows.remarks(self._stream.position(name), name)]


class TableStream:
    """A table's `names` ('' for an unnamed column) and `notes`. Iterate once for its chunks."""

    def __init__(self, path: str, rows_per_chunk: int, options: ReadOptions) -> None:
        if rows_per_chunk < 1:
            raise SymoptError(f"A chunk needs at least 1 row, not {rows_per_chunk}.")
        self._rows_per_chunk = rows_per_chunk
        self._file = file = DataFile(path, options)
        try:
            if file.kind not in ("text", "workbook", "parquet"):
                raise SymoptError(f"{file.path} cannot be read row by row. Save the table as CSV.")
            self._table = TableFile(file, needs_names=True)
        except BaseException:
            self.close()
            raise
        self.path = file.path
        self._filter = RowFilter(file.path, self._table.layout)
        self.header = list(self._table.layout.names or ())
        self.notes = file.notes
        self._name_columns(self.header)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Chunk]:
        layout, size = self._table.layout, self._rows_per_chunk
        records = self._filter.records(self._table.lines)
        ahead: list[Record] = []
        count = 0
        while not self._file.binary.closed:
            # Reading a little ahead shows which rows are the last.
            with reading(self.path):
                ahead += islice(records, size + SUMMARY_ROWS - len(ahead))
            if not ahead:
                self.close()
                return
            is_near_end = len(ahead) < size + SUMMARY_ROWS
            faults = Rows(self.path, layout, ahead).summary(count) if is_near_end else {}
            # Once rows have been handed out, refusing the table would lose the work on them.
            if faults and not count:
                raise SymoptError(*faults.values())
            rows, ahead = Rows(self.path, layout, ahead[:size]), ahead[size:]
            count += len(rows)
            own = {index: fault for index, fault in faults.items() if index < size}
            yield Chunk(self, rows, self._file.share_read(), own)

    def use(self, names: Collection[str]) -> list[str]:
        """Before iterating, say which names a formula has, as to `Dataset.using`. Gives notes."""
        with_units = columns_with_units(self.header, names)
        short = {column: name for name, column in with_units.items()}
        self._name_columns([short.get(column, column) for column in self.header])
        first = self.names[0]
        self._filter.needs_first_column = first in names or first.partition("[")[0] in names
        return unit_note(with_units)

    def skipped(self) -> list[str]:
        """Notes on the rows that have been left out so far."""
        return self._filter.notes()

    def close(self) -> None:
        """Let go of the file. Reading to the end does so too."""
        self._file.close()

    def position(self, name: str) -> int:
        """The index of the one column with this name."""
        if name not in self._positions:
            raise unknown("column", name, self.names)
        if self._counts[name] > 1:
            raise SymoptError(
                f"{self.path} has several columns named '{name}'. Give each its own name."
            )
        return self._positions[name]

    def _name_columns(self, names: list[str]) -> None:
        self.names = names
        self._positions = {name: k for k, name in enumerate(names)}
        self._counts = Counter(names)


def stream_table(
    path: str | os.PathLike[str], rows_per_chunk: int = 10_000, options: ReadOptions = NO_OPTIONS
) -> TableStream:
    """Open a table. One of plain text is read in constant memory."""
    return TableStream(os.fsdecode(path), rows_per_chunk, options)

"""Reading Parquet files, which needs pyarrow."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from symopt.data.dataset import Dataset, side_by_side, stored_in
from symopt.data.files import DataFile, decoding, require_unpacked_size
from symopt.errors import SymoptError

_KIND = "a Parquet file"
_MEND = "Read it with pandas or polars, and pass the frame"


def read_dataset(file: DataFile) -> Dataset:
    named = ((name, column) for name, column in zip(*_read(file), strict=True) if name)
    return stored_in(file.path, named, partial(_values, file.path))


def read_array(file: DataFile) -> np.ndarray:
    dataset = read_dataset(file)
    # pandas saves an unnamed index as such a column.
    names = [name for name in dataset if not name.startswith("__index_level_")]
    return side_by_side(file.path, dataset, names, file.notes)


def table_rows(file: DataFile) -> Iterator[Any]:
    """The names, and then each row."""
    names, columns = _read(file)
    with decoding(file.path, _KIND):
        values = [column.to_pylist() for column in columns]
    yield names
    yield from zip(*values, strict=True)


def _read(file: DataFile) -> tuple[list[str], list[Any]]:
    try:
        from pyarrow import BufferReader
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise SymoptError(
            "Parquet needs pyarrow: from symopt's folder, pip install '.[files]'."
        ) from None
    with decoding(file.path, _KIND):
        content = BufferReader(file.binary.read())
        about = ParquetFile(content).metadata
        groups = list(map(about.row_group, range(about.num_row_groups)))
        parts = [group.column(k) for group in groups for k in range(group.num_columns)]
        # A value that repeats is stored once, so the count of cells matters too.
        size = sum(max(part.total_uncompressed_size, 8 * part.num_values) for part in parts)
        require_unpacked_size(file.path, size, _MEND)
        texts = {part.path_in_schema for part in parts if part.physical_type == "BYTE_ARRAY"}
        table = ParquetFile(content, read_dictionary=texts).read(use_threads=False)
        require_unpacked_size(file.path, size + sum(map(_text_bytes, table.columns)), _MEND)
        names = [name.strip() for name in table.column_names]
    if file.options.columns is not None:
        names = list(file.options.names(file.path, len(names)))
    return names, table.columns


def _text_bytes(column: Any) -> int:
    """The size of a column's texts, each as often as it occurs."""
    total = 0
    for chunk in column.chunks:
        if hasattr(chunk, "dictionary"):
            lengths = np.array([len(str(text)) for text in chunk.dictionary.to_pylist()], int)
            total += int(lengths[np.asarray(chunk.indices.drop_null())].sum())
    return total


def _values(path: str, column: Any) -> np.ndarray:
    with decoding(path, _KIND):
        if hasattr(column.type, "index_type"):  # Texts, kept as a dictionary so far.
            column = column.cast(column.type.value_type)
        return np.asarray(column)

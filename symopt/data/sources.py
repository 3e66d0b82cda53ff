"""From whatever a user gives as data to a Dataset or an array."""

import os
from collections.abc import Iterable, Mapping
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from symopt.data.arrays import as_array, is_frame, named_columns, require_finite
from symopt.data.columns import ArrayColumn
from symopt.data.dataset import Dataset
from symopt.data.options import NO_OPTIONS, ReadOptions
from symopt.data.sparse import SparseMatrix, stays_sparse
from symopt.errors import SymoptError

# For each kind of file, the module with its `read_dataset` and `read_array`.
_READERS = {
    **{"text": "text_files", "workbook": "text_files", "parquet": "parquet_files"},
    **{"npy": "numpy_files", "npz": "numpy_files", "json": "json_files", "mtx": "sparse_files"},
}


def load(source: Any, options: ReadOptions = NO_OPTIONS) -> Dataset:
    """The named data in a dict, a DataFrame, a structured array, an open .npz or a file."""
    if isinstance(source, str | os.PathLike):
        from symopt.data.files import DataFile

        with DataFile(os.fsdecode(source), options) as file:
            return _reader(file.kind).read_dataset(file)
    if options != NO_OPTIONS:
        raise SymoptError("columns, sheet and encoding describe a file, but the data is not one.")
    if source is None:
        return Dataset()
    if isinstance(source, Dataset):
        return source
    if isinstance(source, dict):
        return _from_pairs(source.items())
    if isinstance(source, Mapping):
        if hasattr(source, "zip"):
            return _reader("npz").open_dataset(source.zip)
        return _from_pairs(source.items())
    if is_frame(source):
        return _from_pairs(named_columns(source))
    if isinstance(source, np.ndarray) and source.dtype.names:
        return _from_pairs((name, source[name]) for name in source.dtype.names)
    raise SymoptError(
        f"Data of type {type(source).__name__} has no names. "
        "Give a dict such as {'A': values}, a DataFrame or a file's path."
    )


def read_array(
    path: str | os.PathLike[str], options: ReadOptions = NO_OPTIONS, notes: list[str] | None = None
) -> np.ndarray:
    """The one finite array in a file. A single column or a single row of text is a vector.

    `notes` gets a sentence for each liberty that was taken.
    """
    return as_array(os.fsdecode(path), read_stored(path, options, notes))


def read_stored(path: str | os.PathLike[str], options: ReadOptions, notes: list[str] | None) -> Any:
    """As `read_array`, but a matrix that is worth keeping sparse comes as scipy's."""
    from symopt.data.files import DataFile

    with DataFile(os.fsdecode(path), options) as file:
        stored = _reader(file.kind).read_array(file)
    if notes is not None:
        notes += file.notes
    if stays_sparse(stored):
        return SparseMatrix(file.path, stored).csr
    array = as_array(file.path, stored)
    require_finite(file.path, array)
    return array


def _reader(kind: str) -> ModuleType:
    return import_module(f"symopt.data.{_READERS[kind]}")


def _from_pairs(pairs: Iterable[tuple[Any, Any]]) -> Dataset:
    # str() lets sympy symbols serve as keys.
    return Dataset((str(key), _column(str(key), value)) for key, value in pairs)


def _column(name: str, value: Any) -> ArrayColumn:
    if not isinstance(value, str | os.PathLike):
        return ArrayColumn(name, lambda: value)
    notes: list[str] = []
    return ArrayColumn(name, partial(read_stored, value, NO_OPTIONS, notes), notes)

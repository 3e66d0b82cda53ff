"""From whatever a user gives as data to a Dataset or an array."""

import os
from collections.abc import Iterable, Mapping
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from symopt.data.arrays import frame_columns, is_frame
from symopt.data.columns import ArrayColumn
from symopt.data.dataset import Dataset
from symopt.errors import SymoptError

_READERS = {".npy": "numpy_files", ".npz": "numpy_files", ".json": "json_files"}


def load(source: Any) -> Dataset:
    """The named data in a dict, a DataFrame, a structured array, an open .npz or a file."""
    if source is None:
        return Dataset()
    if isinstance(source, Dataset):
        return source
    if isinstance(source, dict):
        return _from_pairs(source.items())
    if isinstance(source, str | os.PathLike):
        path = os.fsdecode(source)
        return _reader(path).read_dataset(path)
    if isinstance(source, Mapping):
        if hasattr(source, "zip"):
            return _reader(".npz").open_dataset(source.zip)
        return _from_pairs(source.items())
    if is_frame(source):
        names = [str(name).strip() for name in source.columns]
        return _from_pairs(zip(names, frame_columns(source), strict=True))
    if isinstance(source, np.ndarray) and source.dtype.names:
        return _from_pairs((name, source[name]) for name in source.dtype.names)
    raise SymoptError(
        f"Data of type {type(source).__name__} has no names. "
        "Give a dict such as {'A': values}, a DataFrame or a file's path."
    )


def read_array(path: str | os.PathLike[str]) -> np.ndarray:
    """The one finite array in a file. A single column or a single row of text is a vector."""
    path = os.fsdecode(path)
    return _reader(path).read_array(path)


def _reader(path: str) -> ModuleType:
    """The module with `read_dataset` and `read_array` for this kind of file."""
    suffix = "." + path.rpartition(".")[2].lower()
    return import_module(f"symopt.data.{_READERS.get(suffix, 'text_files')}")


def _from_pairs(pairs: Iterable[tuple[Any, Any]]) -> Dataset:
    # str() lets sympy symbols serve as keys.
    return Dataset((str(key), ArrayColumn(str(key), partial(_value, v))) for key, v in pairs)


def _value(value: Any) -> Any:
    return read_array(value) if isinstance(value, str | os.PathLike) else value

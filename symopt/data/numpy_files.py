"""Reading .npy and .npz files, without pickles and without trusting their headers."""

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from symopt.data.arrays import as_array, require_finite, require_memory
from symopt.data.columns import ArrayColumn
from symopt.data.dataset import Dataset, only_array
from symopt.data.files import open_binary
from symopt.errors import SymoptError


def read_dataset(path: str) -> Dataset:
    """The arrays of an .npz file, or the fields of a structured .npy file."""
    if _is_archive(path):
        with open_binary(path) as file, _decoding(path), ZipFile(file) as archive:
            return _dataset(path, path, archive.namelist())
    table = _read_npy(path)
    if not table.dtype.names:
        raise SymoptError(
            f"{path} holds one array without a name. Name it as NAME=FILE: --data A={path}, "
            f"or data={{'A': {path!r}}} in Python."
        )
    return Dataset(
        (name, ArrayColumn(f"{path}: {name}", partial(table.__getitem__, name)))
        for name in table.dtype.names
    )


def open_dataset(archive: ZipFile | None) -> Dataset:
    """The arrays of an archive that `numpy.load` has opened."""
    if archive is None:
        raise SymoptError("The .npz file is closed. Give its path instead.")
    return _dataset(archive.filename or "the .npz file", archive, archive.namelist())


def read_array(path: str) -> np.ndarray:
    """The array of an .npy file, or the only one of an .npz file."""
    if _is_archive(path):
        return only_array(path, read_dataset(path))
    array = as_array(path, _read_npy(path))
    require_finite(path, array)
    return array


def _is_archive(path: str) -> bool:
    return path.lower().endswith(".npz")


def _dataset(path: str, archive: str | ZipFile, members: list[str]) -> Dataset:
    names = {member.removesuffix(".npy"): member for member in members}
    return Dataset(
        (name, ArrayColumn(f"{path}: {name}", partial(_read_member, path, archive, member)))
        for name, member in names.items()
    )


def _read_member(path: str, archive: str | ZipFile, member: str) -> np.ndarray:
    with _decoding(path):
        if isinstance(archive, str):
            with open_binary(archive) as file, ZipFile(file) as reopened:
                return _read_member(path, reopened, member)
        with archive.open(member) as stream:
            return _read_stream(f"{path}: {member}", stream, archive.getinfo(member).file_size)


def _read_npy(path: str) -> np.ndarray:
    with open_binary(path) as file, _decoding(path):
        return _read_stream(path, file, os.fstat(file.fileno()).st_size)


def _read_stream(name: str, stream: IO[bytes], size: int) -> np.ndarray:
    first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise SymoptError(
            f"{name} holds pickled objects, which could run code and are never loaded. "
            "Save it as numbers, with array.astype(float)."
        )
    if math.prod(shape) * max(dtype.itemsize, 1) > size - stream.tell():
        raise SymoptError(f"{name} is cut short: it is too small for its shape {shape}.")
    require_memory(name, shape, max(dtype.itemsize, 8))
    stream.seek(0)
    array = npy.read_array(stream, allow_pickle=False)
    if stream.read(1):
        raise SymoptError(f"{name} goes on after its first array. Save one array to a file.")
    return array


@contextmanager
def _decoding(path: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except SymoptError:
        raise
    # A damaged file raises a dozen unrelated types from zipfile, its codecs and numpy's parser.
    except Exception as error:
        cause = str(error).partition("\n")[0][:80] or type(error).__name__
        raise SymoptError(
            f"{path} is damaged or is not a numpy file ({cause}). Save it again."
        ) from None

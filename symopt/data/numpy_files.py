"""Reading .npy and .npz files, without pickles and without trusting their headers."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from symopt.data import sparse_files
from symopt.data.arrays import require_memory
from symopt.data.dataset import Dataset, only_array, stored_in
from symopt.data.files import DataFile, decoding, open_binary
from symopt.errors import SymoptError


def read_dataset(file: DataFile) -> Dataset:
    """The arrays of an .npz file, or the fields of a structured .npy file."""
    path = file.path
    if file.kind == "npz":
        with _decoding(path), ZipFile(file.binary) as archive:
            return _dataset(path, path, archive.namelist())
    table = _read_npy(file)
    if not table.dtype.names:
        raise SymoptError(
            f"{path} holds one array without a name. Name it as NAME=FILE: --data A={path}, "
            f"or data={{'A': {path!r}}} in Python."
        )
    return stored_in(path, ((name, name) for name in table.dtype.names), table.__getitem__)


def open_dataset(archive: ZipFile | None) -> Dataset:
    """The arrays of an archive that `numpy.load` has opened."""
    if archive is None:
        raise SymoptError("The .npz file is closed. Give its path instead.")
    return _dataset(archive.filename or "the .npz file", archive, archive.namelist())


def read_array(file: DataFile) -> Any:
    """The array of an .npy file, or the only array or the sparse matrix of an .npz file."""
    if file.kind == "npy":
        return _read_npy(file)
    members = read_dataset(file)
    if not sparse_files.is_sparse_archive(members):
        return only_array(file.path, members)
    for name in members:  # scipy would trust their headers.
        _read_member(file.path, file.path, f"{name}.npy")
    return sparse_files.from_archive(file)


def _dataset(path: str, archive: str | ZipFile, members: list[str]) -> Dataset:
    names = {member.removesuffix(".npy"): member for member in members}
    return stored_in(path, names.items(), partial(_read_member, path, archive))


def _read_member(path: str, archive: str | ZipFile, member: str) -> np.ndarray:
    with _decoding(path):
        if isinstance(archive, str):
            with open_binary(archive) as file, ZipFile(file) as reopened:
                return _read_member(path, reopened, member)
        with archive.open(member) as stream:
            return _read_stream(f"{path}: {member}", stream, archive.getinfo(member).file_size)


def _read_npy(file: DataFile) -> np.ndarray:
    with _decoding(file.path):
        size = file.size()
        return _read_stream(file.path, file.binary, size)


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
    with decoding(path, "a numpy file"), warnings.catch_warnings(action="ignore"):
        yield

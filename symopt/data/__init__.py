"""Users' data: arrays, named columns and table files. File readers are imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from symopt.data.arrays import as_array, require_finite
from symopt.data.dataset import Dataset, merge
from symopt.data.options import ReadOptions, read_options
from symopt.data.sources import load, read_array

if TYPE_CHECKING:
    from symopt.data.stream import Chunk, TableStream, stream_table
    from symopt.data.writer import TableWriter

__all__ = [
    "Chunk",
    "Dataset",
    "ReadOptions",
    "TableStream",
    "TableWriter",
    "as_array",
    "load",
    "merge",
    "read_array",
    "read_options",
    "require_finite",
    "stream_table",
]

_LAZY = {
    "Chunk": "stream",
    "TableStream": "stream",
    "stream_table": "stream",
    "TableWriter": "writer",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)

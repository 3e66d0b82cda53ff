"""Fuzzes the file readers, from which only SymoptError may come out. Needs atheris.

python tests/data/fuzz_tables.py -max_total_time=120 -rss_limit_mb=1500 -timeout=10 [CORPUS]

An input's first byte picks the format, and the rest is the file.
"""

import sys
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import atheris
import numpy as np

from symopt.errors import SymoptError

with atheris.instrument_imports(include=["symopt"]):
    import symopt.data.json_files
    import symopt.data.numpy_files
    import symopt.data.text_files  # noqa: F401
    from symopt.data import load, read_array, stream_table

SUFFIXES = (".csv", ".json", ".npy", ".npz")


def use_every_column(path):
    data = load(path)
    for name in data:
        with suppress(SymoptError):
            data.select(~data.missing([name])).labels(name)
        with suppress(SymoptError):
            assert np.isfinite(data[name]).all()
            compare_with_stream(path, name, data[name])


def compare_with_stream(path, name, column):
    """Whole tables mostly go through numpy's reader, and chunks never do."""
    with stream_table(path, len(column.ravel()) + 1) as table:
        (chunk,) = table
    np.testing.assert_array_equal(chunk.numbers([name])[0][name], column)


def read_stream(path):
    with stream_table(path, 2) as table:
        for chunk in table:
            chunk.numbers(table.names)


def try_input(folder, content):
    if content:
        path = Path(folder, "input" + SUFFIXES[content[0] % len(SUFFIXES)])
        path.write_bytes(content[1:])
        for reader in (use_every_column, read_array, read_stream):
            with suppress(SymoptError):
                reader(path)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        atheris.Setup(sys.argv, partial(try_input, scratch))
        atheris.Fuzz()

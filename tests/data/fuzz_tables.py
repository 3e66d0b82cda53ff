"""Fuzzes the file readers, from which only SymoptError may come out. Needs atheris.

python tests/data/fuzz_tables.py -max_total_time=120 -rss_limit_mb=1500 -timeout=10 [CORPUS]

An input's first byte picks the format, and the rest is the file, or a workbook's sheet.
"""

import io
import sys
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path
from zipfile import ZipFile

import atheris
import numpy as np

from symopt.errors import SymoptError

with atheris.instrument_imports(include=["symopt"]):
    import symopt.data.json_files
    import symopt.data.numpy_files
    import symopt.data.parquet_files
    import symopt.data.text_files
    import symopt.data.workbooks  # noqa: F401
    from symopt.data import load, read_array, read_options, stream_table

SUFFIXES = (".csv", ".json", ".npy", ".npz", ".mtx", ".parquet")
# Reading a workbook starts a process, so few inputs are taken as one.
SHEET = 255
WORKBOOK = Path(__file__).parents[1] / "problems" / "tables" / "line.xlsx"


def use_every_column(path):
    table = load(path)
    for name in list(table)[:8]:
        data = table.using([name])
        with suppress(SymoptError):
            data.select(~data.missing([name])).labels(name)
        with suppress(SymoptError):
            assert all(data.remarks) and np.isfinite(data[name]).all()
            if path.suffix == ".csv":
                compare_with_stream(path, name, data[name])


def compare_with_stream(path, name, column):
    """Whole tables mostly go through numpy's reader, and chunks never do."""
    with stream_table(path, len(column.ravel()) + 1) as table:
        table.use([name])
        (chunk,) = table
    np.testing.assert_array_equal(chunk.numbers([name])[0][name], column)


def read_stream(path, columns=None):
    with stream_table(path, 2, read_options(columns)) as table:
        for chunk in table:
            chunk.numbers(table.names)
            chunk.remarks(table.names)


def workbook_with(sheet):
    buffer = io.BytesIO()
    with ZipFile(WORKBOOK) as old, ZipFile(buffer, "w") as new:
        for name in old.namelist():
            new.writestr(name, sheet if name.endswith("sheet1.xml") else old.read(name))
    return buffer.getvalue()


def try_input(folder, content):
    if not content:
        return
    path = Path(folder, "input" + SUFFIXES[content[0] % len(SUFFIXES)])
    readers = [use_every_column, read_array, read_stream]
    readers += [partial(read_stream, columns=columns) for columns in ("a", "a,b")]
    if content[0] == SHEET:
        path, readers = path.with_suffix(".xlsx"), [use_every_column]
    path.write_bytes(workbook_with(content[1:]) if content[0] == SHEET else content[1:])
    for reader in readers:
        with suppress(SymoptError):
            reader(path)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        atheris.Setup(sys.argv, partial(try_input, scratch))
        atheris.Fuzz()

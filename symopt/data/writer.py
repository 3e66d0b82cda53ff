"""Writing a table, or any text, so that an existing file is replaced whole or not at all."""

import csv
import io
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from typing import Any, NoReturn, Self, TextIO

import numpy as np

from symopt.data.cells import is_number
from symopt.errors import SymoptError

_FORMULA_START = re.compile(r"[\t\r]|\s*[-+=@＝＋－＠]\s*\S")
_OTHER_FORMATS = (
    *(".json", ".npy", ".npz", ".xls", ".xlsx", ".ods", ".parquet"),
    *(".gz", ".bz2", ".xz", ".zip"),
)


class FileWriter:
    """Writes UTF-8 text. With None or '-' for the path, writes to stdout.

    It goes to a temporary file, which takes the path's place when the `with` block ends well.
    An exception discards it, unless `commit` was called, as it may be after Ctrl-C.
    """

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self._path = "-" if path is None else os.fsdecode(path)
        self._temporary: str | None = None

    def __enter__(self) -> Self:
        with self._writing():
            self._file = self._open()
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        try:
            if kind is None:
                self.commit()
        finally:
            self._discard()

    def write(self, text: str) -> None:
        with self._writing():
            (print_utf8 if self._path == "-" else self._file.write)(text)

    def commit(self) -> None:
        """Put what has been written in the file's place. No more can follow."""
        if self._file.closed:
            return
        with self._writing():
            self._file.flush()
            if self._temporary:
                os.fsync(self._file.fileno())
                self._file.close()
                with suppress(FileNotFoundError):
                    shutil.copymode(self._target, self._temporary)
                try:
                    os.replace(self._temporary, self._target)
                except OSError as error:
                    self.keep_beside(f"{error.strerror}. It may be open in another program")
                self._temporary = None

    def keep_beside(self, reason: str) -> NoReturn:
        """Leave the target as it is, keep the text under another name, and raise to say so."""
        assert self._temporary is not None
        kept, self._temporary = self._temporary, None
        self._file.close()
        with suppress(OSError):
            os.rename(kept, name := unused_name(self._target, "new"))
            kept = name
        raise SymoptError(f"Cannot replace '{self._path}': {reason}. The results are in '{kept}'.")

    def _open(self) -> TextIO:
        if self._path == "-":
            return sys.stdout
        path = os.path.expanduser(self._path)
        if not os.path.basename(path) or (os.path.exists(path) and not os.path.isfile(path)):
            # A device or a pipe must be written to, not replaced. A folder fails here.
            return open(path, "w", encoding="utf-8", newline="")
        self._target = os.path.realpath(path)
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise SymoptError(f"Cannot write '{self._path}': it is read-only.")
        folder, name = os.path.split(self._target)
        self._temporary = os.path.join(folder, f".{name[:40]}.{os.urandom(6).hex()}.part")
        return open(self._temporary, "x", encoding="utf-8", newline="")

    def _discard(self) -> None:
        if self._path != "-":
            with suppress(OSError):
                self._file.close()
        if self._temporary:
            with suppress(OSError):
                os.remove(self._temporary)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:  # The reader has had enough, as `head` does: not bad input.
            raise
        except OSError as error:
            raise SymoptError(f"Cannot write '{self._path}': {error.strerror}.") from None
        except UnicodeError:
            raise SymoptError(
                f"Cannot write '{self._path}': its encoding lacks a character of the table."
            ) from None


class TableWriter(FileWriter):
    """Writes CSV, or TSV to a .tsv file."""

    def __init__(self, path: str | os.PathLike[str] | None, header: Iterable[str]) -> None:
        super().__init__(path)
        if self._path.lower().endswith(_OTHER_FORMATS):
            raise SymoptError(f"Cannot write '{self._path}': name a .csv or .tsv file.")
        self._delimiter = "\t" if self._path.lower().endswith((".tsv", ".tab")) else ","
        self._header = list(header)

    def __enter__(self) -> Self:
        super().__enter__()
        try:
            self.write_row(self._header)
        except BaseException:
            self._discard()
            raise
        return self

    def write_row(self, row: Iterable[Any]) -> None:
        """Add a row of numbers, booleans, text and None (an empty cell)."""
        self.write_rows([row])

    def write_rows(self, rows: Iterable[Iterable[Any]]) -> None:
        """Add rows in one write, so that Ctrl-C cannot leave a part of a row."""
        text = io.StringIO()
        writer = csv.writer(text, delimiter=self._delimiter, lineterminator="\n")
        writer.writerows([c if type(c) is float else _cell(c) for c in row] for row in rows)
        self.write(text.getvalue())


def write_columns(path: Any, columns: Mapping[str, Iterable[Any]]) -> None:
    """A whole table, with an empty cell for each NaN."""
    cells = ([None if c != c else c for c in column] for column in columns.values())
    with TableWriter(path, columns) as table:
        table.write_rows(zip(*cells, strict=True))


def print_utf8(text: str) -> None:
    """Write to standard output as UTF-8, though a pipe on Windows has a legacy code page."""
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode(errors="backslashreplace"))
        sys.stdout.buffer.flush()
    else:
        sys.stdout.write(text)


def unused_name(path: str, word: str) -> str:
    """For out.csv, the first of out.WORD.csv, out.WORD2.csv and so on that does not exist."""
    stem, suffix = os.path.splitext(path)
    names = (f"{stem}.{word}{k if k > 1 else ''}{suffix}" for k in count(1))
    return next(name for name in names if not os.path.lexists(name))


def _cell(value: Any) -> Any:
    if type(value) is not str:
        if isinstance(value, bool | np.bool_):
            return "true" if value else "false"
        if value is None or isinstance(value, int | np.integer):
            return value
        if isinstance(value, float | np.floating):
            return float(value)
        value = str(value)
    if _FORMULA_START.match(value) and not is_number(value):
        value = "'" + value
    # Before Python 3.13, csv leaves a lone carriage return unquoted, and it would end the row.
    return value.replace("\r\n", "\n").replace("\r", "\n") if "\r" in value else value

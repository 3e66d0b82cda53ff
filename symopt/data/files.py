"""Opening a user's file, unpacking it, and telling its kind."""

import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import IO, TYPE_CHECKING, Any, Self

from symopt.data.encodings import as_text
from symopt.data.options import NO_OPTIONS, ReadOptions
from symopt.errors import SymoptError, listing, suggestion
from symopt.memory import require_memory

if TYPE_CHECKING:
    from zipfile import ZipFile

# Few bytes can unpack to any size. This many are unpacked, or refused, in about a second.
MOST_UNPACKED_BYTES = 256 * 2**20
# What the line or the cell that each of these ends costs in memory, beside its text.
_BYTES_AFTER = {b"\n": 200, b"\r": 50, b",": 50, b";": 50, b"\t": 50}

_CODECS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)", "lzma": rb"\xfd7zXZ\0"}
_ZIP = b"PK\x03\x04"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_SIGNATURES = {
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "npy": rb"\x93NUMPY",
    "parquet": rb"PAR1[\x00-\x08\x15-\x1f]",
    "mtx": rb"(?i)(\xef\xbb\xbf)?\s*%%?MatrixMarket",
    "json": rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"',
}
_UNREAD = {
    b"%PDF-": "a PDF document. Save the table as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"MATLAB 5.0 MAT-file": "a MATLAB file. Save the table as CSV",
}
_SUFFIX = re.compile(r"\.(npy|npz|json|parquet)(\.(gz|bz2|xz))?$", re.IGNORECASE)
_SHEET_IN_PATH = re.compile(r"(.+\.(?:xls[xmb]?|ods))#(.+)", re.IGNORECASE)


class DataFile:
    """An open file, unpacked. It is read once, so a pipe will do, and '-' is standard input.

    `kind` is text, workbook, parquet, json, npy, npz or mtx. Readers add to `notes` a sentence for
    each liberty that they take.
    """

    def __init__(self, path: str, options: ReadOptions = NO_OPTIONS) -> None:
        if (named := _SHEET_IN_PATH.fullmatch(path)) and not os.path.exists(path):
            path, options = named[1], options._replace(sheet=named[2])
        self.path = "standard input" if path == "-" else path
        self.options = options
        self.notes: list[str] = []
        self._text: io.TextIOWrapper | None = None
        self.binary = _buffered(_StandardInput()) if path == "-" else open_binary(path)
        try:
            with reading(self.path):
                self.kind = self._kind()
            options.check(self.path, self.kind)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self.binary.close()

    def text(self) -> io.TextIOWrapper:
        if self._text is None:
            with reading(self.path):
                self._text = as_text(self.path, self.binary, self.options.encoding, self.notes)
        return self._text

    def size(self) -> int:
        """In bytes. A pipe is first read to its end, and can then be read in any order."""
        if not self.binary.seekable():
            self._go_on_with(self.binary.read())
        place = self.binary.tell()
        size = self.binary.seek(0, os.SEEK_END)
        self.binary.seek(place)
        return size

    def share_read(self) -> float:
        """0 for a pipe."""
        return self.binary.tell() / (self.size() or 1) if self.binary.seekable() else 0.0

    def _kind(self) -> str:
        is_archive_of_arrays = self.path.lower().endswith(".npz")
        suffix = None if is_archive_of_arrays else _SUFFIX.search(self._unpack())
        start = self.binary.peek()
        for signature, kind in _UNREAD.items():
            if start.startswith(signature):
                raise SymoptError(f"{self.path} is {kind}.")
        if is_archive_of_arrays:
            return "npz"
        shown = (kind for kind, signature in _SIGNATURES.items() if re.match(signature, start))
        return suffix[1].lower() if suffix else next(shown, "text")

    def _unpack(self) -> str:
        """Go on with the content if the file is compressed. Gives the content's name."""
        start = self.binary.peek()
        for codec, signature in _CODECS.items():
            if re.match(signature, start):
                with decoding(self.path, "an archive"):
                    self._unpack_from(import_module(codec).open(self.binary))
                return self.path
        if not start.startswith(_ZIP):
            return self.path
        from zipfile import ZipFile

        self.size()
        with decoding(self.path, "a workbook or an archive"), ZipFile(self.binary) as archive:
            if _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                member = _only_member(self.path, archive)
                self._unpack_from(archive.open(member))
                return member
        self.binary.seek(0)
        return self.path

    def _unpack_from(self, stream: IO[bytes]) -> None:
        with stream:
            content = stream.read(MOST_UNPACKED_BYTES + 1)
        require_unpacked_size(self.path, len(content), "Unpack it first")
        as_rows = sum(content.count(mark) * cost for mark, cost in _BYTES_AFTER.items())
        require_memory(as_rows, f"the rows of {self.path}", "Use a part of it.")
        self._go_on_with(content)

    def _go_on_with(self, content: bytes) -> None:
        self.binary.close()
        self.binary = _buffered(io.BytesIO(content))


class _StandardInput(io.RawIOBase):
    """Closing this leaves the real one open."""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        content = sys.stdin.buffer.read(len(buffer)) if hasattr(sys.stdin, "buffer") else b""
        buffer[: len(content)] = content
        return len(content)


def require_unpacked_size(path: str, n_bytes: int, mend: str) -> None:
    if n_bytes > MOST_UNPACKED_BYTES:
        raise SymoptError(
            f"{path} unpacks to more than the limit of {MOST_UNPACKED_BYTES >> 20} MiB. {mend}."
        )


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading a file into a message."""
    try:
        yield
    except FileNotFoundError:
        raise SymoptError(f"There is no file '{path}'.{_similar_file(path)}") from None
    except OSError as error:
        if os.path.isdir(path):  # Windows calls that a lack of permission.
            raise SymoptError(f"'{path}' is a folder. Name a file in it.") from None
        raise SymoptError(f"Cannot read '{path}': {error.strerror or error}.") from None
    except UnicodeError as error:
        encoding = getattr(error, "encoding", "charmap").replace("charmap", "that encoding's")
        raise SymoptError(
            f"{path} is damaged or is not {encoding} text. Save it again as UTF-8."
        ) from None
    except MemoryError:
        raise SymoptError(f"{path} does not fit in memory. Use a part of it.") from None


@contextmanager
def decoding(path: str, kind: str) -> Iterator[None]:
    """A damaged file raises a dozen unrelated types from archives, codecs and parsers."""
    try:
        yield
    except SymoptError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:80] or type(error).__name__
        raise SymoptError(f"{path} is damaged or is not {kind} ({cause}). Save it again.") from None


def open_binary(path: str) -> io.BufferedReader:
    """The file, open for reading."""
    if "\0" in path:
        raise SymoptError(f"{path!r} is not a file's name.")
    with reading(path):
        return open(os.path.expanduser(path), "rb")


def _buffered(stream: Any) -> io.BufferedReader:
    return io.BufferedReader(stream)


def _only_member(path: str, archive: "ZipFile") -> str:
    # macOS adds a hidden twin of each file.
    names = [n for n in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX/)", n)]
    if len(names) != 1:
        raise SymoptError(
            f"{path} is an archive of {len(names)} files ({listing(names, 4)}). Unpack it, and "
            "name one."
        )
    return names[0]


def _similar_file(path: str) -> str:
    folder, name = os.path.split(path)
    try:
        return suggestion(name, os.listdir(folder or "."))
    except OSError:
        return ""

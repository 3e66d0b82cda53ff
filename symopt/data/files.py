"""Opening a user's file: clear errors, and text in whichever encoding it was saved."""

import codecs
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager

from symopt.errors import SymoptError, suggestion

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SIGNATURES = {
    b"PK\x03\x04": "an Excel workbook or another zip archive. Save the table as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x93NUMPY": "a numpy array. Give it a name that ends in .npy",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF-": "a PDF document. Save the table as CSV",
}
_CONTROL_BYTES = bytes([*range(8), *range(14, 26), *range(28, 32)])
_LEGACY = "symopt-windows-1252"


def _decode_as_legacy(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


# Falling back byte by byte needs no second pass when the first accent comes late in a long file.
codecs.register_error(_LEGACY, _decode_as_legacy)


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading a file into a message."""
    try:
        yield
    except FileNotFoundError:
        raise SymoptError(f"There is no file '{path}'.{_similar_file(path)}") from None
    except IsADirectoryError:
        raise SymoptError(f"'{path}' is a folder. Name a file in it.") from None
    except OSError as error:
        raise SymoptError(f"Cannot read '{path}': {error.strerror or error}.") from None
    except UnicodeError:
        raise SymoptError(f"{path} is damaged or is not text. Save it again as UTF-8.") from None
    except MemoryError:
        raise SymoptError(f"{path} does not fit in memory. Use a part of it.") from None


def open_binary(path: str) -> io.BufferedReader:
    """The file, open for reading."""
    if "\0" in path:
        raise SymoptError(f"{path!r} is not a file's name.")
    with reading(path):
        return open(os.path.expanduser(path), "rb")


def open_text(path: str) -> io.TextIOWrapper:
    """The file as text with '\\n' for every line end. It is read once, so a pipe will do."""
    file = open_binary(path)
    try:
        with reading(path):
            encoding = _encoding(path, file.peek())
    except SymoptError:
        file.close()
        raise
    return io.TextIOWrapper(file, encoding, _LEGACY if encoding == "utf-8-sig" else "strict")


def encoding_notes(path: str, text: io.TextIOWrapper) -> list[str]:
    """A note if the start of a file that is not yet read shows a legacy code page."""
    assert isinstance(text.buffer, io.BufferedReader)
    try:
        codecs.getincrementaldecoder(text.encoding)().decode(text.buffer.peek())
    except UnicodeError:
        return [f"{path} is not UTF-8 and was read as Windows-1252, so letters may look wrong."]
    return []


def _encoding(path: str, start: bytes) -> str:
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            raise SymoptError(f"{path} is {kind}.")
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as the zero halves of digits and separators.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in start or len(start.translate(None, _CONTROL_BYTES)) < 0.98 * len(start):
        raise SymoptError(f"{path} is a binary file. Give a text table, .json, .npy or .npz.")
    return "utf-8-sig"


def _similar_file(path: str) -> str:
    folder, name = os.path.split(path)
    try:
        return suggestion(name, os.listdir(folder or "."))
    except OSError:
        return ""

"""Telling a text file's encoding from its bytes."""

import codecs
import io
import re

from symopt.errors import SymoptError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CONTROL_BYTES = bytes([*range(8), *range(14, 26), *range(28, 32)])
_BLOCK_BYTES = 2**16
_WESTERN = "Windows-1252"
# Those in which spreadsheets save. A longer list only makes wrong guesses on a few labels.
_CODE_PAGES = (
    *(f"cp125{k}" for k in range(8)),
    *("cp874", "cp932", "cp949", "gb18030", "big5", "euc-jp", "koi8-r", "cp866", "cp850"),
    "mac-roman",
)
# Read as Windows-1252, other code pages give rare signs, signs within words, or runs of accents.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7fàáâãäåæçèéêëìíîïñòóôõöøùúûüßœµ°²³±×·€£¥§©®™‰½¼¾ºª«»¡¿‘’“”„–—…\xa0]"
    r"|[ìò³£¥¼¾º][a-z]|[a-z][¿„‰§©®™]\w|[à-öø-ÿ]{3}|\b[à-öø-ÿ]{2}\b",
    re.IGNORECASE,
)
_STRAY_BYTES = "symopt-windows-1252"


def _decode_stray_byte(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


# A file may have been edited in two encodings, and a pipe cannot be searched ahead.
codecs.register_error(_STRAY_BYTES, _decode_stray_byte)


def as_text(
    path: str, file: io.BufferedReader, encoding: str | None, notes: list[str]
) -> io.TextIOWrapper:
    """The file as text with '\\n' for every line end. A guess at its encoding adds a note."""
    start = file.peek()
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark))
    known = next(marked, None) or encoding or _unmarked_utf16(start)
    if known and known != "utf-8-sig":
        try:
            return io.TextIOWrapper(file, known)
        except (LookupError, ValueError):
            raise SymoptError(
                f"Unknown encoding {known!r}. Give one such as utf-8, cp1252, cp1251 or gbk."
            ) from None
    if b"\0" in start or len(start.translate(None, _CONTROL_BYTES)) < 0.98 * len(start):
        raise SymoptError(f"{path} is a binary file of no kind that is read. Save it as CSV.")
    code_page = None if known else _code_page(_beyond_ascii(file))
    if code_page:
        notes.append(
            f"{path} is not UTF-8 and was read as {code_page}. If letters look wrong, name its "
            "encoding with --encoding (encoding=)."
        )
    return io.TextIOWrapper(file, code_page or "utf-8-sig", _STRAY_BYTES)


def _unmarked_utf16(start: bytes) -> str | None:
    """It shows as the zero halves of digits and separators."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _beyond_ascii(file: io.BufferedReader) -> bytes:
    """The first part of the file that is not plain ASCII, if there is one."""
    if not file.seekable():
        return file.peek().rpartition(b"\n")[0]
    while (block := file.read(_BLOCK_BYTES)) and block.isascii():
        pass
    block += file.readline(_BLOCK_BYTES)
    file.seek(0)
    return block


def _code_page(sample: bytes) -> str | None:
    """None for UTF-8, also with a few stray bytes."""
    text = sample.decode("utf-8", "replace")
    stray = text.count("\ufffd")
    if 2 * stray <= len(text) - len(text.encode("ascii", "ignore")):
        return None
    cells = dict.fromkeys(c for c in re.split(rb'[,;\t"\r\n]', sample) if not c.isascii())
    words = b"\n".join(cells)
    # A few Western accents are too little for statistics, and are by far the likeliest.
    if not _NOT_WESTERN.search(words.decode("cp1252", "replace")):
        return _WESTERN
    import chardet

    return chardet.detect(words, include_encodings=_CODE_PAGES)["encoding"] or _WESTERN

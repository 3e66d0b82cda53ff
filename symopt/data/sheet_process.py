"""A program that takes a workbook on standard input, and prints a sheet's values as JSON.

calamine sets memory aside for the whole rectangle of a sheet's cells, and ends its process if there
is none. So it has a process of its own, which imports nothing of symopt. It runs no macro, and
takes from a formula only the value that was saved with it.
"""

import io
import json
import re
import sys
from contextlib import suppress
from datetime import timedelta
from itertools import pairwise
from typing import Any
from zipfile import ZipFile, is_zipfile

MOST_CELLS = 10_000_000
_MOST_CHARACTERS = 2**28
_MOST_BYTES = 3 * 2**30

_NUMBER = re.compile(r"-?\d[\d.,]*")
_CELL_PLACE = re.compile(rb'\br="([A-Z]{1,3})(\d+)"')
_ERROR_CELL = re.compile(rb'<c ([^<>]*\bt="e"[^<>]*)>(?:<f[^<>]*>[^<]*(?:</f>)?)?<v>([^<]*)')
_UNSAVED_CELL = re.compile(
    rb'<c ((?![^<>]*t="str")[^<>]*)><f[^<>]*>[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>()'
)


def read_sheet(content: bytes, wanted: str | None) -> dict[str, Any]:
    """`sheets` are all the names. If a sheet is found, its `name` and `rows` follow."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum, load_workbook

    book = load_workbook(io.BytesIO(content))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if wanted is None:
        candidates = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    else:
        candidates = [name for name in names if name.casefold() == wanted.casefold()]
        candidates += [name for k, name in enumerate(names, 1) if str(k) == wanted]
        del candidates[1:]
    found: dict[str, Any] = {}
    for name in candidates:
        sheet = book.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (0, 0)
        if (last_row + 1) * (last_column + 1) > MOST_CELLS:
            raise MemoryError
        rows = sheet.to_python(skip_empty_area=False)
        # A text that many cells share is stored once.
        if sum(len(cell) for row in rows for cell in row if type(cell) is str) > _MOST_CHARACTERS:
            raise MemoryError
        is_table = _holds_table(rows)
        if is_table or not found or len(rows) > len(found["rows"]):
            found = {"name": name, "rows": rows}
        if is_table:
            break
    if found:
        _add_unreadable_cells(content, found["name"], found["rows"])
    return {"sheets": names, **found}


def _holds_table(rows: list[list[Any]]) -> bool:
    """Whether a column has numbers in two rows running, as a sheet of remarks has not."""
    return any(
        _is_numeric(above) and _is_numeric(below)
        for upper, lower in pairwise(rows)
        for above, below in zip(upper, lower, strict=True)
    )


def _is_numeric(cell: Any) -> bool:
    return type(cell) in (int, float) or (type(cell) is str and bool(_NUMBER.fullmatch(cell)))


def _add_unreadable_cells(content: bytes, name: str, rows: list[list[Any]]) -> None:
    """calamine gives errors, and formulas with no saved value, as empty. An .xlsx file tells."""
    xml = _sheet_xml(content, name)
    if b't="e"' not in xml and b"<f" not in xml:
        return
    for pattern in (_ERROR_CELL, _UNSAVED_CELL):
        for attributes, error in pattern.findall(xml):
            if place := _CELL_PLACE.search(attributes):
                row = int(place[2])
                column = sum(26**k * (letter - 64) for k, letter in enumerate(place[1][::-1]))
                if row * column > MOST_CELLS:
                    raise MemoryError
                rows.extend([] for _ in range(row - len(rows)))
                rows[row - 1].extend([""] * (column - len(rows[row - 1])))
                rows[row - 1][column - 1] = error.decode() or "=formula with no saved value"


def _sheet_xml(content: bytes, name: str) -> bytes:
    from xml.etree.ElementTree import fromstring

    if is_zipfile(io.BytesIO(content)):
        with ZipFile(io.BytesIO(content)) as archive, suppress(KeyError, StopIteration):
            sheets = fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
            sheet = next(sheet for sheet in sheets if sheet.get("name") == name)
            key = next(value for key, value in sheet.items() if key.endswith("}id"))
            links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
            target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
            return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    return b""


def _as_json(time: Any) -> Any:
    return [time.total_seconds()] if isinstance(time, timedelta) else str(time)


def main() -> None:
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (_MOST_BYTES, _MOST_BYTES))
    sheet = read_sheet(sys.stdin.buffer.read(), json.loads(sys.argv[1]))
    sys.stdout.write(json.dumps(sheet, default=_as_json))


if __name__ == "__main__":
    main()

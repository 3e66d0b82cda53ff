"""The values of a sheet of an Excel or OpenDocument workbook."""

import io
import json
import os
import subprocess
import sys
from datetime import timedelta
from typing import Any
from zipfile import ZipFile

from symopt.data import sheet_process
from symopt.data.files import DataFile, decoding, reading, require_unpacked_size
from symopt.errors import SymoptError, listing, unknown

_MEND = "Save the sheet as CSV"


def sheet_rows(file: DataFile) -> list[list[Any]]:
    """Every row from the sheet's first, from the first column in use to the last."""
    with reading(file.path):
        content = file.binary.read()
    if content.startswith(b"PK"):
        with decoding(file.path, "a workbook"), ZipFile(io.BytesIO(content)) as archive:
            require_unpacked_size(file.path, sum(i.file_size for i in archive.infolist()), _MEND)
            # This also shows that no part is larger than it says.
            if damaged := archive.testzip():
                raise ValueError(f"{damaged} fails its checksum")
    wanted = file.options.sheet
    found = _read_apart(file.path, content, wanted)
    if wanted is not None and "name" not in found:
        raise unknown("sheet", wanted, found["sheets"])
    rows = found.get("rows", [])
    if wanted is None and rows and len(found["sheets"]) > 1:
        file.notes.append(
            f"Read the sheet {found['name']!r} of {file.path}. Its sheets are "
            f"{listing(map(repr, found['sheets']))}; choose with --sheet (sheet=)."
        )
    width = max(map(len, rows), default=0)
    margin = next(
        (j for j in range(width) if any(row[j : j + 1] not in ([], [""]) for row in rows)), 0
    )
    return [
        [
            timedelta(seconds=cell[0]) if type(cell) is list else cell
            for cell in (row + [""] * (width - len(row)))[margin:]
        ]
        for row in rows
    ]


def _read_apart(path: str, content: bytes, wanted: str | None) -> Any:
    command = [sys.executable, "-P", sheet_process.__file__, json.dumps(wanted)]
    settings = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "RUST_BACKTRACE": "0"}
    with reading(path):
        run = subprocess.run(command, input=content, capture_output=True, env=os.environ | settings)
    if not run.returncode:
        return json.loads(run.stdout)
    cause = run.stderr.decode(errors="replace").strip()
    if any(sign in cause for sign in ("MemoryError", "memory allocation", "limit exceeded")):
        raise SymoptError(
            f"{path} has a sheet that spans more than the limit of {sheet_process.MOST_CELLS:,} "
            "cells, or holds too much text. Remove stray cells, or save it as CSV."
        )
    if "PasswordError" in cause:
        raise SymoptError(f"{path} is protected by a password. Save it without one.")
    cause = cause.rpartition("\n")[2].split(": ", 1)[-1][:80]
    raise SymoptError(f"{path} is damaged or is not a workbook ({cause}). {_MEND}.")

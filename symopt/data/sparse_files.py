"""Reading sparse matrices: Matrix Market files, and the .npz files that scipy saves."""

import io
import re
from typing import Any

from symopt.data.dataset import Dataset
from symopt.data.files import DataFile, decoding, reading
from symopt.errors import SymoptError

_REAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_VALUES = {"real": [_REAL], "double": [_REAL], "integer": [r"[-+]?\d+"], "pattern": []}
_NPZ_PARTS = {"format", "shape", "data"}


def read_dataset(file: DataFile) -> Dataset:
    raise SymoptError(
        f"{file.path} holds one matrix without a name. Name it as NAME=FILE: --data "
        f"A={file.path}, or data={{'A': {file.path!r}}} in Python."
    )


def read_array(file: DataFile) -> Any:
    """A Matrix Market file: a scipy sparse array, or numpy's if the file lists every element."""
    from scipy.io import mminfo, mmread

    with reading(file.path):
        banner, *lines = file.text().read().lstrip().split("\n")
    rows = [(row, text) for row, line in enumerate(lines, 2) if (text := line.strip())]
    rows = [(row, text) for row, text in rows if not text.startswith("%")]
    banner = " ".join(["%%MatrixMarket", *banner.lower().split()[1:]])
    content = "\n".join([banner, *(text for _, text in rows), ""]).replace("\n+", "\n")
    stream = content.replace(" +", " ").replace("\t+", " ").encode()
    with decoding(file.path, "a Matrix Market file"):
        height, width, count, form, field, symmetry = mminfo(io.BytesIO(stream))
        if field not in _VALUES:
            raise SymoptError(f"{file.path} is {field}, but only real numbers are allowed.")
        if symmetry != "general" and height != width:
            raise SymoptError(f"{file.path} is called {symmetry}, but is not square.")
        if form == "array" and symmetry != "general":
            count = height * (height + (-1 if symmetry == "skew-symmetric" else 1)) // 2
        if count != len(rows) - 1 or not 0 < height * width < 2**63:
            raise SymoptError(
                f"{file.path} announces {count:,} entries of a {height} by {width} matrix, but "
                f"holds {len(rows) - 1:,}. Save it again."
            )
        # scipy reads as much of a value as it can, so 2,5 would be 2.
        entry = re.compile("[ \t]+".join([r"\d+"] * 2 * (form != "array") + _VALUES[field]), re.A)
        for row, text in rows[1:]:
            if not entry.fullmatch(text):
                raise SymoptError(f"{file.path}, row {row}: {text[:40]!r} is no {field} entry.")
        matrix = mmread(io.BytesIO(stream))
    return matrix if form != "array" or 1 not in matrix.shape else matrix.ravel()


def is_sparse_archive(members: Dataset) -> bool:
    return _NPZ_PARTS.issubset(members)


def from_archive(file: DataFile) -> Any:
    """The scipy sparse matrix in an .npz file whose members are known to be sound arrays."""
    from scipy.sparse import load_npz

    file.binary.seek(0)
    with decoding(file.path, "a sparse matrix"):
        matrix = load_npz(file.binary)
        if hasattr(matrix, "check_format"):  # scipy's routines trust the indices.
            matrix.check_format(full_check=True)
        return matrix

"""What a user may say of a file, where the file itself does not tell."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from symopt.errors import SymoptError

_KINDS = {
    "columns": ("a table", ("text", "workbook", "parquet")),
    "sheet": ("a workbook", ("workbook",)),
}


class NoHeaderError(SymoptError):
    """A table's columns have no names. A caller may know of further ways out."""


class ReadOptions(NamedTuple):
    columns: tuple[str, ...] | None = None
    sheet: str | None = None  # a name, or a number from 1
    encoding: str | None = None

    def check(self, path: str, kind: str) -> None:
        for option, (wanted, kinds) in _KINDS.items():
            if getattr(self, option) is not None and kind not in kinds:
                raise SymoptError(f"--{option} ({option}=) is for {wanted}, which {path} is not.")

    def names(self, path: str, width: int) -> tuple[str, ...]:
        """`columns`, which must be one name for each column of the table."""
        assert self.columns is not None
        if len(self.columns) != width:
            raise SymoptError(
                f"{path} has {width} column{'s' * (width != 1)}, but --columns (columns=) names "
                f"{len(self.columns)}. Name each; one that is not needed may have an empty name."
            )
        return self.columns


NO_OPTIONS = ReadOptions()


def read_options(columns: Any = None, sheet: Any = None, encoding: Any = None) -> ReadOptions:
    """`columns` is a list of names, or one text with commas."""
    if columns is not None:
        names = columns.split(",") if isinstance(columns, str) else columns
        names = list(names) if isinstance(names, Iterable) else [names]
        if not all(isinstance(name, str) for name in names):
            raise SymoptError(f"columns must be names, such as ['x', 'y'], not {columns!r}.")
        columns = tuple(name.strip() for name in names)
    return ReadOptions(columns, *(None if v is None else str(v) for v in (sheet, encoding)))

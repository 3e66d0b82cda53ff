"""One named piece of data, converted when it is first used."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.data.arrays import as_array, is_missing, position, to_number, unconverted
from symopt.data.sparse import stays_sparse
from symopt.errors import SymoptError

if TYPE_CHECKING:
    from symopt.data.times import Times


class Column(ABC):
    """A number, a vector or an array, whose first axis counts rows. Indices here are flat."""

    @property
    @abstractmethod
    def numbers(self) -> np.ndarray:
        """The values as floats, not finite wherever a cell is unusable."""

    @property
    @abstractmethod
    def missing(self) -> np.ndarray:
        """A mask of the cells that are empty or say NA."""

    @property
    @abstractmethod
    def labels(self) -> list[Any]:
        """The cells as the names of groups."""

    @abstractmethod
    def place(self, index: int) -> str:
        """Where a cell is, in the user's terms."""

    @abstractmethod
    def fault(self, index: int) -> str:
        """The message for an unusable cell."""

    @property
    @abstractmethod
    def times(self) -> "Times | None":
        """The cells as dates or times, if that is what they are."""

    def remarks(self, name: str) -> list[str]:
        """What the user of the numbers must know of how they were read."""
        return [self.times.note(name)] if self.times else []

    @property
    def sparse(self) -> Any:
        """The scipy matrix that this is, if it is worth keeping sparse."""
        return None

    def beside(self, used: Collection[str]) -> "Column":
        """The column as it is where just these columns are used as numbers."""
        return self


class ArrayColumn(Column):
    """Data held as Python objects, or in a file that stores whole arrays."""

    def __init__(self, name: str, fetch: Callable[[], Any], notes: Sequence[str] = ()) -> None:
        """`fetch` may add to `notes`."""
        self._name = name
        self._fetch = fetch
        self._notes = notes

    @cached_property
    def _given(self) -> Any:
        return self._fetch()

    @cached_property
    def _cells(self) -> np.ndarray:
        return unconverted(self._name, self._given)

    @property
    def sparse(self) -> Any:
        return self._given if stays_sparse(self._given) else None

    @cached_property
    def times(self) -> "Times | None":
        if self.sparse is not None:
            return None
        cells = self._cells
        if cells.dtype.kind in "fiub" or {*map(type, cells.flat)} <= {int, float, type(None)}:
            return None
        from symopt.data.times import from_array

        return from_array(cells)

    def remarks(self, name: str) -> list[str]:
        return [*super().remarks(name), *self._notes]

    @cached_property
    def numbers(self) -> np.ndarray:
        cells = self._cells
        if self.times:
            return np.require(self.times.values, float, "C")
        try:
            return as_array(self._name, cells)
        except SymoptError:
            if cells.dtype.kind != "O":
                raise
        # The rows that hold the bad cells may yet be left out.
        numbers = [n if isinstance(n, float) else np.nan for n in map(to_number, cells.ravel())]
        return np.array(numbers).reshape(cells.shape)

    @cached_property
    def missing(self) -> np.ndarray:
        cells = self._cells
        if cells.dtype.kind in "fmM":
            return np.isnan(cells)
        if cells.dtype.kind in "OUT":
            return np.array([is_missing(cell) for cell in cells.ravel()], bool).reshape(cells.shape)
        return np.zeros(cells.shape, bool)

    @cached_property
    def labels(self) -> list[Any]:
        cells = self._cells.ravel()
        return cells.tolist() if cells.dtype.kind in "biuU" else list(map(_label, cells))

    def place(self, index: int) -> str:
        return position(self._name, self._cells.shape, index)

    def fault(self, index: int) -> str:
        cell = self._cells.ravel()[index]
        if self.times and self.missing.flat[index]:
            return f"{self.place(index)} is missing. Give a date or a time."
        if self.times:
            from symopt.data.times import complaint

            reason = complaint(str(cell)) or "is not a date or a time, unlike the rest"
            return f"{self.place(index)}, {str(cell)[:40]!r}, {reason}."
        number = to_number(cell)
        reason = number if isinstance(number, str) else f"is {number}, but must be a finite number"
        return f"{self.place(index)} {reason}."


def _label(cell: Any) -> Any:
    if isinstance(cell, np.generic) and cell.dtype.kind not in "mM":
        cell = cell.item()
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return cell if isinstance(cell, str | int | float) else str(cell)

"""One named piece of data, converted when it is first used."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from symopt.data.arrays import as_array, is_missing, position, to_number, unconverted
from symopt.errors import SymoptError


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


class ArrayColumn(Column):
    """Data held as Python objects, or in a file that stores whole arrays."""

    def __init__(self, name: str, fetch: Callable[[], Any]) -> None:
        self._name = name
        self._fetch = fetch

    @cached_property
    def _cells(self) -> np.ndarray:
        return unconverted(self._name, self._fetch())

    @cached_property
    def numbers(self) -> np.ndarray:
        cells = self._cells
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
        return [_label(cell) for cell in self._cells.ravel()]

    def place(self, index: int) -> str:
        return position(self._name, self._cells.shape, index)

    def fault(self, index: int) -> str:
        number = to_number(self._cells.ravel()[index])
        reason = number if isinstance(number, str) else f"is {number}, but must be a finite number"
        return f"{self.place(index)} {reason}."


def _label(cell: Any) -> Any:
    if isinstance(cell, np.generic) and cell.dtype.kind not in "mM":
        cell = cell.item()
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return cell if isinstance(cell, str | int | float) else str(cell)

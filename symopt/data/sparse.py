"""A matrix that is held by its nonzeros."""

from collections.abc import Mapping
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symopt.data.arrays import as_array
from symopt.errors import SymoptError, TooLargeError
from symopt.memory import require_memory

# A matrix with no more elements than this, or with more than this share of nonzeros, is about as
# quick to use dense, and the analysis then tells more of it.
_MOST_ELEMENTS_MADE_DENSE, _GREATEST_DENSITY = 100_000, 0.25
_MOST_ELEMENTS_FILLED = 10**8  # 0.8 GB, in each kernel that needs them
# Finding one element by its place takes about as long as writing this many zeros.
_COST_OF_A_SEARCH = 16
# So many elements of a vector stay in the processor's cache while a product jumps about in them.
_BAND = 2**13


class FillInError(SymoptError, TooLargeError):
    """A formula needs too many of a sparse matrix's zeros."""


class Nonzeros(NamedTuple):
    """Band by band of columns, and row by row within each."""

    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    values: NDArray[np.float64]


def stays_sparse(value: Any) -> bool:
    """Whether it is a scipy sparse matrix that is worth keeping so."""
    if not (hasattr(value, "tocsr") and len(value.shape) == 2 and min(value.shape) > 1):
        return False
    size = prod(value.shape)
    return bool(size > _MOST_ELEMENTS_MADE_DENSE and value.nnz <= _GREATEST_DENSITY * size)


class SparseMatrix:
    """A checked copy, which never changes. Code that takes it for an array gets a dense one."""

    ndim = 2

    def __init__(self, name: str, given: Any) -> None:
        from scipy.sparse import csr_array

        require_memory(16 * max(given.shape), f"the rows and columns of {name}", "Use fewer.")
        own = given.copy()
        try:
            if hasattr(own, "check_format"):  # scipy's routines trust the indices.
                own.check_format(full_check=True)
        except ValueError as error:
            raise SymoptError(f"{name} is a damaged sparse matrix: {error}.") from None
        own = csr_array(own)
        own.sum_duplicates()
        own.data = as_array(f"{name}.data", own.data)
        own.eliminate_zeros()
        self.name, self.csr = name, own
        self.shape: tuple[int, int] = own.shape
        self.size = prod(self.shape)
        self._parts: dict[tuple[bytes, bytes], Nonzeros] = {}
        if not (finite := np.isfinite(own.data)).all():
            k = finite.argmin()
            place = f"{name}[{np.searchsorted(own.indptr, k, 'right') - 1}, {own.indices[k]}]"
            raise SymoptError(f"{place} is {own.data[k]}, but must be a finite number.")

    def __reduce__(self) -> tuple[Any, ...]:
        return SparseMatrix, (self.name, self.csr)

    def nonzeros(self, rows: NDArray[np.int64], columns: NDArray[np.int64]) -> Nonzeros:
        """Of the matrix that is made of these rows and columns."""
        key = rows.tobytes(), columns.tobytes()
        if key not in self._parts:
            part = self.csr
            if not np.array_equal(rows, np.arange(self.shape[0])):
                part = part[rows]
            if not np.array_equal(columns, np.arange(self.shape[1])):
                part = part[:, columns]
            # numpy sorts short integers in linear time. Bands that share a number do no harm.
            order = np.argsort((part.indices // _BAND).astype(np.uint16), kind="stable")
            own_rows = np.repeat(np.arange(len(rows)), np.diff(part.indptr))[order]
            own_columns = part.indices[order].astype(np.int64)
            self._parts[key] = Nonzeros(own_rows, own_columns, part.data[order])
        return self._parts[key]

    def require_room(self, count: int) -> None:
        """For so many of its elements, zeros and all."""
        if count > max(_MOST_ELEMENTS_FILLED, self.csr.nnz):
            name, (rows, columns) = self.name, self.shape
            raise FillInError(
                f"This would fill in the sparse {rows:,} x {columns:,} matrix {name}: it needs "
                f"{count:,} elements, where {self.csr.nnz:,} are not 0. {name} stays sparse in "
                f"sums whose terms are 0 where it is, such as {name} @ x and sum({name}*B). Write "
                f"{name}.T @ ({name} @ x) with its brackets. If the zeros are needed, give "
                f"{name}.toarray()."
            )

    def __getitem__(self, subscripts: tuple[Any, ...]) -> Any:
        """The elements at two arrays of subscripts."""
        rows, columns = np.broadcast_arrays(*subscripts)
        if rows.size * _COST_OF_A_SEARCH >= self.size:
            return self.csr.toarray()[subscripts]
        found = self.csr[rows.ravel(), columns.ravel()] if rows.size else np.zeros(0)
        return found.reshape(rows.shape)[()]

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        self.require_room(self.size)
        return np.asarray(self.csr.toarray(), dtype)

    def reshape(self, *shape: Any) -> NDArray[Any]:
        return np.asarray(self).reshape(*shape)

    def copy(self) -> "SparseMatrix":
        return self

    def min(self) -> float:
        return float(self.csr.data.min(initial=0.0))

    def max(self) -> float:
        return float(self.csr.data.max(initial=0.0))


def sparse_names(arrays: Mapping[str, Any]) -> frozenset[str]:
    return frozenset([name for name, array in arrays.items() if type(array) is SparseMatrix])

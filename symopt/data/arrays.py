"""Any real array-like value as the one kind of array that kernels take."""

import math
from numbers import Complex, Integral, Real
from typing import Any

import numpy as np

from symopt.errors import SymoptError
from symopt.memory import machine_bytes

_FLOAT = np.dtype(np.float64)
_EXACT_INTEGERS = 2**53
_MOST_DIMENSIONS = 32
_PLAIN_TYPES = {float, int, bool, np.float64}
_MASKED = "is masked. Fill it in or leave it out"
_DATE = "is a date or a time. Convert it to a number, such as days since a start"


def as_array(name: str, value: Any) -> np.ndarray:
    """`value` as a C-contiguous, aligned, native float64 array, copied only if it is not one."""
    if type(value) is np.ndarray:
        if value.dtype is _FLOAT and value.flags.c_contiguous and value.flags.aligned:
            return value
    elif _is_plain(value) or (type(value) in (list, tuple) and all(map(_is_plain, value))):
        return np.array(value, _FLOAT)
    return _to_float(name, unconverted(name, value))


def require_finite(name: str, array: np.ndarray) -> None:
    """Refuse an array that holds NaN or an infinity, naming the first such place."""
    finite = np.isfinite(array)
    if not finite.all():
        first = int(finite.argmin())
        place = position(name, array.shape, first)
        raise SymoptError(f"{place} is {array.flat[first]}, but must be a finite number.")


def require_memory(name: str, shape: tuple[int, ...], item_size: int = 8) -> None:
    """Refuse a shape whose dense array is larger than this machine's memory."""
    memory = machine_bytes()
    if math.prod(max(length, 1) for length in shape) * item_size > memory:
        raise SymoptError(
            f"{name} has shape {shape}: as a dense array it would not fit in this machine's "
            f"{memory / 1e9:.3g} GB of memory. Use a part of it."
        )


def position(name: str, shape: tuple[int, ...], flat_index: int) -> str:
    """An element as it is written in a formula, such as 'A[2, 0]'."""
    if not shape:
        return name
    return f"{name}[{', '.join(map(str, np.unravel_index(flat_index, shape)))}]"


def unconverted(name: str, value: Any) -> np.ndarray:
    """`value` as a rectangular array whose elements have lost nothing, whatever they are."""
    if isinstance(value, list | tuple):
        return _from_nested(name, value)
    if hasattr(value, "toarray") and hasattr(value, "nnz"):
        require_memory(name, value.shape)
        return value.toarray()
    if hasattr(value, "mask") and isinstance(value, np.ndarray) and np.ma.is_masked(value):
        cells = np.asarray(value).astype(object)
        cells[np.ma.getmaskarray(value)] = _Masked()
        return cells
    if is_frame(value):
        value = _collected(value)
        if len(set(getattr(value, "dtypes", ()))) > 1:
            # A common dtype would round large integers before they can be checked.
            return np.stack([np.asarray(c).astype(object) for _, c in named_columns(value)], axis=1)
    try:
        return np.asarray(value)
    except (TypeError, ValueError, RuntimeError, MemoryError) as error:
        raise SymoptError(f"{name} cannot be read as an array: {error}") from None


def is_frame(value: Any) -> bool:
    """Whether `value` is a DataFrame, a polars LazyFrame or an Arrow table."""
    if hasattr(type(value), "collect_schema") or hasattr(type(value), "column_names"):
        return True
    return hasattr(value, "columns") and hasattr(value, "dtypes")


def named_columns(frame: Any) -> list[tuple[str, Any]]:
    """A frame's columns in order, also where two share a name."""
    frame = _collected(frame)
    pairs: Any
    if hasattr(type(frame), "column_names"):
        pairs = zip(frame.column_names, frame.columns, strict=True)
    else:
        pairs = frame.items() if hasattr(frame, "items") else ((n, frame[n]) for n in frame.columns)
    return [(str(name).strip(), column) for name, column in pairs]


def _collected(frame: Any) -> Any:
    return frame.collect() if hasattr(type(frame), "collect") else frame


def is_missing(cell: Any) -> bool:
    """Whether an element is one of the ways in which Python libraries say 'no value'."""
    if isinstance(cell, str):
        return not cell.strip()
    if isinstance(cell, float | np.floating):
        return math.isnan(cell)
    return cell is None or type(cell).__name__ in ("NAType", "NaTType", "_Masked", "MaskedConstant")


def to_number(cell: Any) -> float | str:
    """An element as a float, or the words that say why it is none."""
    if isinstance(cell, float | np.bool_):
        return float(cell)
    if isinstance(cell, _Masked):
        return _MASKED
    if isinstance(cell, np.timedelta64 | np.datetime64):
        return _DATE
    if is_missing(cell) and not isinstance(cell, np.floating):
        return f"is missing ({cell!r}). Give a number"
    if isinstance(cell, str | bytes):
        return f"is the text {cell[:40]!r}, not a number"
    if hasattr(cell, "isoformat") or hasattr(cell, "total_seconds"):
        return _DATE
    if isinstance(cell, Complex) and not isinstance(cell, Real):
        return "is complex, but only real numbers are allowed"
    try:
        number = float(cell)
    except OverflowError:
        return "is too large for a float. Rescale it"
    except (TypeError, ValueError):
        return f"is of type {type(cell).__name__}, not a number"
    if isinstance(cell, Integral) and int(number) != int(cell):
        return (
            f"is {cell}, an integer that a float cannot hold exactly. "
            "Subtract an offset, or convert it to float to accept the rounding"
        )
    return number


def _is_plain(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) <= _EXACT_INTEGERS)


class _Masked:
    """Stands for an element hidden by a masked array's mask."""


def _from_nested(name: str, value: list[Any] | tuple[Any, ...]) -> np.ndarray:
    """Level by level, because numpy would drop masks and turn numbers beside text into text."""
    shape = [len(value)]
    cells = list(value)
    while not (types := set(map(type, cells))) <= _PLAIN_TYPES:
        if any(hasattr(kind, "__array__") and not issubclass(kind, np.generic) for kind in types):
            cells = [_unpacked(name, cell) for cell in cells]
        lengths = [len(cell) if isinstance(cell, list | tuple | range) else -1 for cell in cells]
        if max(lengths) < 0:
            break
        if min(lengths) != max(lengths):
            odd = next(i for i, length in enumerate(lengths) if length != lengths[0])
            raise SymoptError(
                f"{name} is ragged: {position(name, tuple(shape), odd)} and "
                f"{position(name, tuple(shape), 0)} differ in length. Make all rows equally long."
            )
        shape.append(lengths[0])
        if len(shape) > _MOST_DIMENSIONS:
            raise SymoptError(f"{name} is nested more than {_MOST_DIMENSIONS} levels deep.")
        require_memory(name, tuple(shape))
        cells = [inner for cell in cells for inner in cell]
    if types <= {float, np.float64}:
        return np.array(cells, dtype=float).reshape(shape)
    return np.fromiter(cells, dtype=object, count=len(cells)).reshape(shape)


def _unpacked(name: str, cell: Any) -> Any:
    if not hasattr(cell, "__array__"):
        return cell
    array = unconverted(name, cell)
    # tolist() would turn nanosecond dates into integers.
    return (
        (list(array) if array.ndim else array[()]) if array.dtype.kind in "mM" else array.tolist()
    )


def _to_float(name: str, array: np.ndarray) -> np.ndarray:
    kind = array.dtype.kind
    if array.dtype.names:
        raise SymoptError(f"{name} is a table with named fields. Give it as the data itself.")
    if array.ndim > _MOST_DIMENSIONS:
        raise SymoptError(f"{name} has more than {_MOST_DIMENSIONS} dimensions.")
    if array.size > 1_000_000 or not array.size:  # Few bytes can stand for a vast shape.
        require_memory(name, array.shape)
    if kind in "fbiu" or (kind == "O" and set(map(type, array.flat)) <= _PLAIN_TYPES):
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                floats = np.require(array, _FLOAT, ["C", "A", "E"])
        except OverflowError:
            return _cell_by_cell(name, array)
        if kind in "iuO":
            for index in np.flatnonzero(np.abs(floats) >= _EXACT_INTEGERS):
                _number_at(name, array, int(index))
        return floats
    return _cell_by_cell(name, array)


def _cell_by_cell(name: str, array: np.ndarray) -> np.ndarray:
    return np.array([_number_at(name, array, i) for i in range(array.size)]).reshape(array.shape)


def _number_at(name: str, array: np.ndarray, index: int) -> float:
    cell = array.item(index) if array.dtype.kind in "US" else array.flat[index]
    number = to_number(cell)
    if isinstance(number, str):
        raise SymoptError(f"{position(name, array.shape, index)} {number}.")
    return number

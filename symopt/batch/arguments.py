"""Reading the `x0` and `vary` of a batch, each of which may hold one value a row."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from symopt.data import as_array, load, require_finite
from symopt.data.arrays import is_frame, is_missing, named_columns
from symopt.data.columns import ArrayColumn
from symopt.data.names import columns_with_units
from symopt.driver.compiled import Compiled
from symopt.driver.points import Point, flatten, read_point
from symopt.errors import SymoptError, listing
from symopt.memory import require_memory
from symopt.model.binding import Array, Binding


def read_vary(compiled: Compiled, vary: Any) -> dict[str, Array]:
    """Arrays with the rows on their first axis. NaN is let through: it spoils only its row."""
    known = compiled.definition.data
    if is_frame(vary):
        columns = dict(named_columns(vary))
        columns |= {n: columns[c] for n, c in columns_with_units(columns, known).items()}
        vary = {name: columns[name] for name in columns if name in known} or columns
    elif not isinstance(vary, Mapping):
        dataset = load(vary).using(known)
        vary = {name: dataset[name] for name in dataset if name in known} or dict(dataset)
    # This refuses names that are not data.
    compiled.new_data(dict.fromkeys(vary, 0.0))
    arrays = {str(name): _with_gaps(str(name), rows) for name, rows in vary.items()}
    for name, rows in arrays.items():
        if known[name].ndim == 0 and rows.shape[1:] == (1,):
            arrays[name] = rows[:, 0]
        elif rows.ndim != known[name].ndim + 1 or 0 in rows.shape[1:]:
            wanted = ", ".join(["rows", *map(str, known[name].shape)])
            raise SymoptError(
                f"{name} in vary needs one value a row, so the shape ({wanted}), but has shape "
                f"{rows.shape}. For one value in all rows, use data=."
            )
    return arrays


class Starts:
    """Starts as they were given: `rows` holds one value a row, and `point` stands for any row."""

    def __init__(self, compiled: Compiled, x0: Any) -> None:
        if is_frame(x0):
            x0 = dict(named_columns(x0))
        elif isinstance(x0, list | tuple) and x0 and all(isinstance(p, Mapping) for p in x0):
            if any(point.keys() != x0[0].keys() for point in x0):
                raise SymoptError("The starts in x0 must all name the same variables.")
            x0 = {name: [point[name] for point in x0] for name in x0[0]}
        given = {} if x0 is None else read_point(x0, "x0", False)
        ranks = compiled.model.variables
        self.point: Point = given
        self.rows: dict[str, Array] = {}
        if isinstance(given, dict):
            self.rows = {name: a for name, a in given.items() if a.ndim > ranks.get(name, 0)}
            self.point = given | {name: np.zeros(a.shape[1:]) for name, a in self.rows.items()}
        elif _has_rows(compiled, given):
            self.rows, self.point = {"x0": given}, np.zeros(given.shape[1:])
        shared = self.point if isinstance(self.point, dict) else {"x0": self.point}
        for name, values in shared.items():
            require_finite(name, values)


def start_matrix(point: Point, by_row: Mapping[str, Array], binding: Binding, count: int) -> Array:
    """One flat start a row, with NaN for each variable that is left out."""
    by_name = isinstance(point, dict)
    require_memory(
        8 * count * (4 * binding.size + 16), f"a batch of {count:,} rows", "Solve it in parts."
    )
    starts = np.tile(flatten(point, binding, "x0"), (count, 1))
    for name, rows in by_row.items():
        part = binding.slices[name] if by_name else slice(None)
        if rows.size:
            # A row may be smaller than its variable, and is then spread over it as in numpy.
            places = np.arange(rows[0].size, dtype=float).reshape(rows.shape[1:])
            spread = flatten({name: places} if by_name else places, binding, "x0")[part]
            starts[:, part] = rows.reshape(len(rows), -1)[:, spread.astype(int)]
    return starts


def count_rows(starts: Starts, varied: Mapping[str, Array]) -> int:
    """A single row of starts serves all."""
    counts = {name: len(rows) for name, rows in starts.rows.items() if len(rows) != 1}
    counts |= {name: len(rows) for name, rows in varied.items()}
    if len(set(counts.values())) > 1:
        each = listing(f"{name} has {count}" for name, count in counts.items())
        raise SymoptError(f"x0 and vary must agree in their numbers of rows, but {each}.")
    return next(iter(counts.values()), 1)


def _with_gaps(name: str, given: Any) -> Array:
    """As `as_array`, but with dates as days, and NaN for what is masked or missing."""
    try:
        return as_array(name, given)
    except SymoptError:
        with suppress(ValueError):
            if times := ArrayColumn(name, lambda: given).times:
                return times.values
            cells: Any = np.ma.filled(np.ma.array(given, dtype=object), np.nan)
            gaps = np.vectorize(is_missing, otypes=[bool])(cells)
            if gaps.any():
                return as_array(name, np.where(gaps, np.nan, cells))
        raise


def _has_rows(compiled: Compiled, given: Array) -> bool:
    if compiled.default is None:
        return given.ndim > max(compiled.model.variables.values())
    size = compiled.default.size
    if given.ndim < 2:
        return given.ndim == 1 and size == 1
    return given.size != size or len(given) == 1

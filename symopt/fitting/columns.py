"""The numbers that one fit takes from a table."""

from collections.abc import Iterable

import numpy as np

from symopt.data import Dataset
from symopt.errors import SymoptError, listing
from symopt.fitting.regression import Regression
from symopt.model.binding import Array, Shape

Columns = dict[str, Array]


def without_missing(table: Dataset, names: Iterable[str]) -> tuple[Dataset, int]:
    """The rows that have a value in each of these columns, and how many others there are."""
    missing = table.missing(names)
    if len(missing) and missing.all():
        raise SymoptError(f"Each of the {len(missing):,} rows has an empty cell, so none is left.")
    return (table.select(~missing), int(missing.sum())) if missing.any() else (table, 0)


def read_columns(regression: Regression, table: Dataset) -> Columns:
    columns = {name: _column(table, name) for name in regression.columns}
    if regression.is_elementwise:
        columns = flattened(columns)[0]
    shapes = [columns[name].shape for name in regression.responses]
    if not any(shapes):
        raise SymoptError(f"{regression.response_text} is one number, but must be a column.")
    if any(column.size == 0 for column in columns.values()):
        raise SymoptError("The table has no rows.")
    sigma = regression.sigma
    if sigma is not None and columns[sigma].shape not in ((), *shapes):
        raise SymoptError(
            f"sigma must be one number or one for each of the {max(shapes)[0]:,} rows, "
            f"but has shape {columns[sigma].shape}."
        )
    if sigma is not None and columns[sigma].min() <= 0:
        place = int(columns[sigma].argmin())
        raise SymoptError(
            f"{table.where(sigma, place)} is {columns[sigma].flat[place]:g}, but a standard "
            "deviation must be positive." + " Mend or remove the row." * columns[sigma].ndim
        )
    return columns


def row_weights(regression: Regression, columns: Columns, rows: int) -> Array:
    return np.ones(rows) / (columns[regression.sigma] if regression.sigma else 1.0)


def flattened(columns: Columns) -> tuple[Columns, Shape]:
    """Grids and one-column matrices as plain columns, and the shape that they had."""
    arrays = {name: array for name, array in columns.items() if array.ndim}
    if len({array.squeeze().shape for array in arrays.values()}) > 1:
        sizes = listing(f"{name} has {'x'.join(map(str, a.shape))}" for name, a in arrays.items())
        raise SymoptError(f"The columns differ in their numbers of rows: {sizes}.")
    shape = next((array.shape for array in arrays.values()), ())
    return columns | {name: array.reshape(-1) for name, array in arrays.items()}, shape


def _column(table: Dataset, name: str) -> Array:
    try:
        return table[name]
    except SymoptError as error:
        if "drop" in str(error) or not table.missing([name]).any():
            raise
        advice = "To leave out the rows with empty cells, use --drop-missing (drop_missing=True)."
        raise SymoptError(f"{error} {advice}") from None

"""The numbers that one fit takes from a table."""

from collections.abc import Iterable

from symopt.data import Dataset
from symopt.errors import SymoptError, listing
from symopt.fitting.labels import Labels, encoded
from symopt.fitting.regression import Regression
from symopt.model.binding import Array, Shape

Columns = dict[str, Array]


def without_missing(table: Dataset, names: Iterable[str]) -> tuple[Dataset, int]:
    """The rows that have a value in each of these columns, and how many others there are."""
    missing = table.missing(names)
    if len(missing) and missing.all():
        raise SymoptError(f"Each of the {len(missing):,} rows has an empty cell, so none is left.")
    return (table.select(~missing), int(missing.sum())) if missing.any() else (table, 0)


def note_on_dropped(count: int) -> list[str]:
    return [f"Left out {count:,} row{'s' * (count > 1)} with empty cells."] if count else []


def read_columns(regression: Regression, table: Dataset) -> tuple[Columns, Labels, list[str]]:
    """With the labels that the columns of labels number, and warnings about those."""
    columns, labels, warnings = {}, {}, []
    for name in regression.columns:
        if name in regression.statement.labelled:
            columns[name], labels[name], own = encoded(table, name)
            warnings += own
        else:
            columns[name] = _column(table, name)
    if regression.is_elementwise:
        columns = flattened(columns)[0]
    shapes = [columns[name].shape for name in regression.responses or regression.predictors]
    if not (any(shapes) or regression.is_implicit):
        raise SymoptError(f"{regression.response_text} is one number, but must be a column.")
    if any(column.size == 0 for column in columns.values()):
        raise SymoptError("The table has no rows.")
    if regression.sigma is not None:
        _check_sigma(table, columns, regression.sigma, "sigma", shapes)
    for name, errors in regression.sigma_x.items():
        if columns[name].ndim != 1:
            raise SymoptError(f"{name} has a sigma_x, so it must be one column of numbers.")
        _check_sigma(table, columns, errors, "sigma_x", [columns[name].shape])
    return columns, labels, warnings


def _check_sigma(
    table: Dataset, columns: Columns, name: str, role: str, shapes: list[Shape]
) -> None:
    sigma = columns[name]
    if sigma.shape not in ((), *shapes):
        raise SymoptError(
            f"{role} must be one number or one for each of the {max(shapes)[0]:,} rows, "
            f"but has shape {sigma.shape}."
        )
    # A predictor may be exact in some rows.
    if sigma.min() < 0 or (sigma.min() == 0 and role == "sigma"):
        place = int(sigma.argmin())
        raise SymoptError(
            f"{table.where(name, place)} is {sigma.flat[place]:g}, but a standard "
            "deviation must be positive." + " Mend or remove the row." * sigma.ndim
        )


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
        if not table.missing([name]).any():
            raise
        advice = "To leave out the rows with empty cells, use --drop-missing (drop_missing=True)."
        raise SymoptError(f"{error} {advice}") from None

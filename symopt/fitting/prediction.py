"""A fitted model on new data."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from symopt.data import Dataset, load
from symopt.data.arrays import is_frame
from symopt.errors import SymoptError, listing
from symopt.fitting.columns import flattened
from symopt.fitting.curve import Curve, model_curve, right_side
from symopt.fitting.freezing import with_fitted_rows
from symopt.fitting.labels import places_among
from symopt.fitting.statistics import Statistics
from symopt.language.syntax import Formula
from symopt.model.binding import Array, Shape
from symopt.model.distributions import REAL, UNIT


class Prediction:
    def __init__(self, fit: Statistics, dates: tuple[str, ...], data: Any) -> None:
        """Without `data`, on the rows that were fitted."""
        layout, regression, fitted = fit.layout, fit.regression, fit.columns
        self._fit, self._columns = fit, fitted
        self._needed = fit.by_row(regression.predictors)
        # None where it is that of a plain column.
        self._shape: Shape | None = (fit.rows,) if data is None else None
        if data is None:
            return
        table = self._table(data, dates)
        columns = {name: fitted[name] for name in (*regression.predictors, *regression.fixed)}
        for name in filter(table.__contains__, regression.predictors):
            if name in layout.labels:
                places = places_among(layout.labels[name], table.labels(name), name)
                columns[name] = np.array(places, float)
            else:
                columns[name] = table[name]
        if any(column.size == 0 for column in columns.values()):
            raise SymoptError("The table has no rows.")
        if not self._needed:
            self._shape = next((table.missing([name]).shape for name in table), ())
        elif regression.is_elementwise:
            columns, self._shape = flattened(columns)
        self._columns = columns

    def _table(self, data: Any, dates: tuple[str, ...]) -> Dataset:
        needed, labels = self._needed, self._fit.layout.labels
        is_table = isinstance(data, Mapping | str) or hasattr(data, "__fspath__") or is_frame(data)
        if not (is_table or getattr(getattr(data, "dtype", None), "names", None)):
            if len(needed) > 1:
                raise SymoptError(f"Give the new values by name: {listing(needed)}.")
            data = {(needed or ["values"])[0]: data}
        if labels and isinstance(data, dict):
            # One label serves all rows, and is not the name of a file.
            rows = max(np.size(data.get(name, 0)) for name in needed)
            data = data | {n: [data[n]] * rows for n in labels if np.ndim(data.get(n, ())) == 0}
        numbers = [name for name in self._fit.regression.predictors if name not in labels]
        table = load(data).using(numbers, list(labels))
        if absent := [name for name in needed if name not in table]:
            raise SymoptError(
                f"A prediction needs {listing(absent)}, but the data has: {listing(table)}."
            )
        if strange := [name for name in table.dates if name not in dates]:
            raise SymoptError(f"{listing(strange)} holds dates here, but did not in the fit.")
        return table

    def values(self) -> Array:
        with self._curve() as curve:
            return self._shaped(curve.values(self._fit.x))

    def band(self, level: float) -> tuple[Array, Array]:
        """A distribution's mean gets its band on the log or logit scale, and so stays in range."""
        fit, x = self._fit, self._fit.x
        with self._curve() as curve:
            values, slopes = curve.values(x), curve.slopes(x)
        reach = fit.reach(fit.stderr_along(slopes), level)
        low, high = values - reach, values + reach
        likelihood = fit.regression.likelihood
        if likelihood and likelihood.distribution.mean_range != REAL:
            top: Any = 1.0 if likelihood.distribution.mean_range == UNIT else np.inf
            if likelihood.distribution.trials:
                with self._curve(likelihood.arguments[likelihood.distribution.trials]) as curve:
                    top = curve.values(x)
            with np.errstate(all="ignore"):
                rest = 1 - values / top
                factor = np.exp(reach / (values * rest))
                low, high = (
                    np.where(values * rest > 0, 1 / (1 / top + rest * own / values), values)
                    for own in (factor, 1 / factor)
                )
        return self._shaped(low), self._shaped(high)

    def _curve(self, formula: Formula | None = None) -> AbstractContextManager[Curve]:
        fit, shapes = self._fit, self._fit.layout.shapes
        # A column of one row would be taken for a single number, and so stay as it was fitted.
        twice = {n: fit.columns[n].repeat(2, axis=0) for n in self._needed if fit.rows == 1}
        model = right_side(formula or fit.regression.model, fit.columns | twice, shapes)
        frozen = with_fitted_rows(model, fit.columns, self._needed)
        if frozen is model:
            return model_curve(fit.regression, self._columns, shapes, formula)
        return nullcontext(Curve(frozen, self._columns, shapes))

    def _shaped(self, values: Array) -> Array:
        if self._shape is None:
            return values
        return (
            np.full(self._shape, values[0])[()] if len(values) == 1 else values.reshape(self._shape)
        )


def density(fit: Statistics, outcomes: Array, row: int) -> Array:
    """At values of the response, given the other columns of one row that was fitted."""
    from symopt.fitting.likelihood import OUTCOME

    regression, likelihood, fitted = fit.regression, fit.regression.likelihood, fit.columns
    if likelihood is None:
        raise SymoptError("Only a model such as y ~ Normal(m, s) has a density.")
    if likelihood.distribution.is_own and len(regression.responses) > 1:
        raise SymoptError(f"This is a density of {listing(regression.responses)}; use predict.")
    if not isinstance(row, int | np.integer) or not 0 <= row < fit.rows:
        raise SymoptError(f"row must be from 0 to {fit.rows - 1}, not {row!r}.")
    by_row = fit.by_row(regression.columns)
    columns = fitted | {name: fitted[name][[row] * outcomes.size] for name in by_row}
    response = regression.responses[0] if likelihood.distribution.is_own else OUTCOME
    columns[response] = outcomes.ravel()
    # A column of one row would be taken for a single number.
    as_fitted = fitted | {response: np.zeros(2)}
    model = right_side(likelihood.log_density_of_outcome, as_fitted, fit.layout.shapes)
    curve = Curve(with_fitted_rows(model, fitted, by_row), columns, fit.layout.shapes)
    return np.exp(curve.values(fit.x)).reshape(outcomes.shape)

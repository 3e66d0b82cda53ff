"""What a fit gives back."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.api.definition import Definition
from symopt.api.result import Result
from symopt.codegen.instance import Instance
from symopt.data import as_array, load
from symopt.data.arrays import is_frame
from symopt.driver.runner import Runner
from symopt.errors import SymoptError, listing
from symopt.fitting.cautions import better_elsewhere, cautions
from symopt.fitting.columns import Columns, flattened
from symopt.fitting.curve import Curve, model_curve, right_side
from symopt.fitting.freezing import with_fitted_rows
from symopt.fitting.layout import Layout
from symopt.fitting.regression import DELTA
from symopt.fitting.statistics import Statistics, unexplained
from symopt.model.binding import Array, Shape

if TYPE_CHECKING:
    from symopt.api.problem import Problem

# Below this R², a search is worth its time: the given start may have led to a poor minimum.
_POOR_FIT = 0.5
_FIELDS = (
    *("model", "loss", "parameters", "fixed", "stderr", "estimator", "covariance", "correlation"),
    *("rss", "dof", "r_squared", "rows", "dropped", "delta", "residuals", "warnings"),
)


class Fit(Result):
    """A result with the statistics of a regression, each worked out when it is first read.

    `x`, `covariance` and `correlation` are in the order of `parameters`, which leaves out the
    fixed ones. The dictionaries hold those too.
    """

    dropped = 0  # rows left out for their empty cells
    _is_one_of_many = False
    _remarks: tuple[str, ...] = ()
    _naming_warnings: tuple[str, ...] = ()

    def __init__(
        self, layout: Layout, block: Array, runner: Runner, start: Array, seconds: float
    ) -> None:
        """`block` is this fit's own copy of its data."""
        self._layout = layout
        self._block = block
        self._description = runner.description
        self._outcome = runner.outcome()
        self._counts = runner.counts()
        self.x = runner.x.copy()
        self._start = start
        self.backend = "python" if runner.native is None else "numba"
        self._seconds = seconds

    @cached_property
    def problem(self) -> "Problem":  # type: ignore[override]
        """The loss on this data, as a function of the parameters."""
        from symopt.api.problem import Problem

        layout, regression = self._layout, self._layout.regression
        lower, upper = layout.by_name(layout.lower), layout.by_name(layout.upper)
        bounds = {name: (np.array(lower[name]), np.array(upper[name])) for name in layout.shapes}
        backend = regression.statement.backend
        return Problem(
            Definition(regression.objective, self._data, layout.shapes, bounds, False, backend)
        )

    @cached_property
    def _instance(self) -> Instance:  # type: ignore[override]
        return self.problem._instance()

    @cached_property
    def _data(self) -> Columns:
        return self._layout.columns(self._block)

    @cached_property
    def _statistics(self) -> Statistics:
        return Statistics(self._layout, self._data, self.x)

    @property
    def model(self) -> str:
        return self._layout.regression.statement.text

    @property
    def loss(self) -> str:
        return self._layout.regression.loss

    @property
    def parameters(self) -> list[str]:
        """A name for each element of x."""
        return list(self._layout.labels)

    @property
    def fixed(self) -> dict[str, Any]:
        given = {name: self._data[name] for name in self._layout.regression.fixed}
        return {name: v.copy() if v.ndim else float(v) for name, v in given.items()}

    @cached_property
    def values(self) -> dict[str, Any]:
        return self._layout.by_name(self.x) | self.fixed

    @property
    def fun(self) -> float:
        return float(self._outcome[0])

    @property
    def stderr(self) -> dict[str, Any]:
        """Estimates: 0 if fixed, inf if not determined, NaN on a bound or with no rows to spare."""
        nothing = {name: abs(0.0 * value) for name, value in self.fixed.items()}
        return self._layout.by_name(self._statistics.stderr) | nothing

    @property
    def estimator(self) -> str:
        """What the standard errors were estimated from."""
        return self._statistics.estimator

    @property
    def covariance(self) -> Array:
        return self._statistics.covariance.copy()

    @property
    def correlation(self) -> Array:
        return self._statistics.correlation.copy()

    @property
    def rss(self) -> float:
        """The sum of the squared residuals, each over its sigma if that was given."""
        return float(np.vdot(self._statistics.weighted, self._statistics.weighted))

    @property
    def dof(self) -> int:
        """The rows, less the parameters that the data determines."""
        return self._statistics.dof

    @property
    def r_squared(self) -> float:
        return 1 - unexplained(self._statistics.observed, self._statistics.weights, self.rss)

    @property
    def rows(self) -> int:
        return len(self._statistics.observed)

    @property
    def delta(self) -> float | None:
        """The threshold of the loss huber."""
        return float(self._data[DELTA]) if DELTA in self._data else None

    @property
    def response(self) -> str:
        """The text left of ~."""
        return self._layout.regression.response_text

    @property
    def predictors(self) -> Columns:
        """The columns that the right side of ~ uses, in the rows that were fitted."""
        names, rows = self._layout.regression.predictors, (self.rows,)
        return {n: self._data[n].copy() for n in names if self._data[n].shape[:1] == rows}

    @property
    def observed(self) -> Array:
        return self._statistics.observed.copy()

    @property
    def fitted(self) -> Array:
        return self._statistics.fitted.copy()

    @property
    def residuals(self) -> Array:
        """Observed less fitted, not weighted."""
        return self._statistics.residuals.copy()

    @property
    def sigma(self) -> Array | None:
        name = self._layout.regression.sigma
        return None if name is None else self._data[name] + np.zeros(self.rows)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        found = cautions(self._layout, self._statistics, self.x, self.success)
        is_poor = self.loss == "squares" and self.success and self.r_squared < _POOR_FIT
        doubted = is_poor and not (self.start_was_chosen or self._is_one_of_many)
        better = better_elsewhere(self._layout, self._data, self._statistics) if doubted else ()
        return (*self._naming_warnings, *found, *better)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        rows = f"{self.dropped:,} row{'s' * (self.dropped > 1)}"
        dropped = [f"Left out {rows} with empty cells."] * (self.dropped > 0)
        return (*dropped, *self._remarks, *self._description.notes, *self.warnings)

    def confidence(self, level: float = 0.95) -> dict[str, tuple[Any, Any]]:
        """An estimated interval (low, high) for each parameter, cut off at its bounds."""
        layout, reach = self._layout, self._statistics.reach(self._statistics.stderr, level)
        low, high = (
            layout.by_name(np.clip(self.x + side * reach, layout.lower, layout.upper)) | self.fixed
            for side in (-1, 1)
        )
        return {name: (low[name], high[name]) for name in low}

    def predict(self, data: Any = None) -> Array:
        """The right side of ~ on a table or, for a model of one column, on that column's values."""
        columns, shape = self._new_columns(data)
        with self._curve_on(columns) as curve:
            return _shaped(curve.values(self.x), shape)

    def band(self, data: Any = None, level: float = 0.95) -> tuple[Array, Array]:
        """An estimated confidence interval (low, high) for each value of `predict(data)`."""
        columns, shape = self._new_columns(data)
        with self._curve_on(columns) as curve:
            values, slopes = curve.values(self.x), curve.slopes(self.x)
        reach = self._statistics.reach(self._statistics.stderr_along(slopes), level)
        return _shaped(values - reach, shape), _shaped(values + reach, shape)

    def _curve_on(self, columns: Columns) -> AbstractContextManager[Curve]:
        regression, shapes = self._layout.regression, self._layout.shapes
        model = right_side(regression, self._data, shapes)
        frozen = with_fitted_rows(model, self._data, self.predictors)
        if frozen is model:
            return model_curve(regression, columns, shapes)
        return nullcontext(Curve(frozen, columns, shapes))

    def _new_columns(self, data: Any) -> tuple[Columns, Shape | None]:
        """The data for a prediction, and the shape to give it where that is not a plain column."""
        regression, needed = self._layout.regression, list(self.predictors)
        if data is None:
            return self._data, (self.rows,)
        is_table = isinstance(data, Mapping | str) or hasattr(data, "__fspath__") or is_frame(data)
        if not (is_table or getattr(getattr(data, "dtype", None), "names", None)):
            if len(needed) > 1:
                raise SymoptError(f"Give the new values by name: {listing(needed)}.")
            data = {(needed or ["values"])[0]: as_array("the new values", data)}
        table = load(data)
        if absent := [name for name in needed if name not in table]:
            raise SymoptError(
                f"A prediction needs {listing(absent)}, but the data has: {listing(table)}."
            )
        columns = {name: self._data[name] for name in (*regression.predictors, *regression.fixed)}
        columns |= {name: table[name] for name in regression.predictors if name in table}
        if not needed:
            return columns, next((table.missing([name]).shape for name in table), ())
        return flattened(columns) if regression.is_elementwise else (columns, None)

    def to_dict(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in _FIELDS}
        return super().to_dict() | own | {"confidence": self.confidence()}

    def plot(self, path: Any = None) -> Any:
        """A matplotlib figure of the data, the fit and the residuals, saved if a path is given."""
        from symopt.plots import plot_fit

        return plot_fit(self, path)

    def __repr__(self) -> str:
        from symopt.report.fit_summary import fit_summary

        return fit_summary(self)

    def _repr_html_(self) -> str:
        from symopt.report.notebook import fit_html

        return str(fit_html(self))

    def __getstate__(self) -> dict[str, Any]:
        remade = ("problem", "_instance", "_data", "_statistics")
        return {k: v for k, v in vars(self).items() if k not in remade} | {"message": self.message}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)


def _shaped(values: Array, shape: Shape | None) -> Array:
    if shape is None:
        return values
    return np.full(shape, values[0])[()] if len(values) == 1 else values.reshape(shape)

"""The record of one fit."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any

import numpy as np

from symopt.codegen.instance import Instance
from symopt.data import load
from symopt.data.arrays import is_frame
from symopt.driver.compiled import Compiled
from symopt.driver.definition import Definition
from symopt.driver.outcome import F, Outcome
from symopt.driver.packing import element_names
from symopt.driver.runner import Runner
from symopt.errors import SymoptError, listing
from symopt.fitting.columns import Columns, flattened
from symopt.fitting.curve import Curve, model_curve, right_side
from symopt.fitting.diagnostics import better_elsewhere, diagnose
from symopt.fitting.freezing import with_fitted_rows
from symopt.fitting.layout import Layout
from symopt.fitting.regression import DELTA
from symopt.fitting.statistics import POOR_FIT, Statistics, unexplained
from symopt.model.binding import Array, Shape

_FIELDS = (
    *("model", "loss", "parameters", "fixed", "stderr", "estimator", "covariance", "correlation"),
    *("rss", "dof", "r_squared", "rows", "dropped", "delta", "residuals", "warnings"),
)


class FitOutcome(Outcome):
    """An outcome with the statistics of a regression, each worked out when it is first read.

    `x`, `covariance` and `correlation` are in the order of `parameters`, which leaves out the
    fixed ones. The dictionaries hold those too.
    """

    request = None  # A fit may be the best of several runs, so no request repeats it.
    dropped = 0  # rows left out for their empty cells
    is_one_of_many = False
    remarks: tuple[str, ...] = ()
    naming_warnings: tuple[str, ...] = ()
    dates: tuple[str, ...] = ()  # the columns that count days since 1970

    def __init__(
        self, layout: Layout, block: Array, runner: Runner, start: Array, seconds: float
    ) -> None:
        """`block` is this fit's own copy of its data."""
        self.layout = layout
        self._block = block
        self.description = runner.description
        self.ending = runner.outcome()
        self.counts = runner.counts()
        self.x = runner.x.copy()
        self.start = start
        self.backend = runner.backend
        self.seconds = seconds

    @cached_property
    def compiled(self) -> Compiled:  # type: ignore[override]
        """The loss on this data, as a function of the parameters."""
        layout, regression = self.layout, self.layout.regression
        lower, upper = layout.by_name(layout.lower), layout.by_name(layout.upper)
        bounds = {name: (np.array(lower[name]), np.array(upper[name])) for name in layout.shapes}
        backend = regression.statement.backend
        return Compiled(
            Definition(regression.objective, self.data, layout.shapes, bounds, False, backend)
        )

    @cached_property
    def instance(self) -> Instance:  # type: ignore[override]
        return self.compiled.instance()

    @cached_property
    def data(self) -> Columns:
        return self.layout.packing.split(self._block)

    @cached_property
    def statistics(self) -> Statistics:
        return Statistics(self.layout, self.data, self.x)

    @property
    def model(self) -> str:
        return self.layout.regression.statement.text

    @property
    def loss(self) -> str:
        return self.layout.regression.loss

    @property
    def parameters(self) -> list[str]:
        """A name for each element of x."""
        return list(element_names(self.layout.shapes))

    @property
    def fixed(self) -> dict[str, Any]:
        given = {name: self.data[name] for name in self.layout.regression.fixed}
        return {name: v.copy() if v.ndim else float(v) for name, v in given.items()}

    @cached_property
    def values(self) -> dict[str, Any]:
        return self.layout.by_name(self.x) | self.fixed

    @property
    def fun(self) -> float:
        return float(self.ending[F])

    @property
    def stderr(self) -> dict[str, Any]:
        """Estimates: 0 if fixed, inf if not determined, NaN on a bound or with no rows to spare."""
        nothing = {name: abs(0.0 * value) for name, value in self.fixed.items()}
        return self.layout.by_name(self.statistics.stderr) | nothing

    @property
    def estimator(self) -> str:
        """What the standard errors were estimated from."""
        return self.statistics.estimator

    @property
    def covariance(self) -> Array:
        return self.statistics.covariance.copy()

    @property
    def correlation(self) -> Array:
        return self.statistics.correlation.copy()

    @property
    def rss(self) -> float:
        """The sum of the squared residuals, each over its sigma if that was given."""
        return float(np.vdot(self.statistics.weighted, self.statistics.weighted))

    @property
    def dof(self) -> int:
        """The rows, less the parameters that the data determines."""
        return self.statistics.dof

    @property
    def r_squared(self) -> float:
        return 1 - unexplained(self.statistics.observed, self.statistics.weights, self.rss)

    @property
    def rows(self) -> int:
        return len(self.statistics.observed)

    @property
    def delta(self) -> float | None:
        """The threshold of the loss huber."""
        return float(self.data[DELTA]) if DELTA in self.data else None

    @property
    def response(self) -> str:
        """The text left of ~."""
        return self.layout.regression.response_text

    @property
    def predictors(self) -> Columns:
        """The columns that the right side of ~ uses, in the rows that were fitted."""
        names, rows = self.layout.regression.predictors, (self.rows,)
        return {n: self.data[n].copy() for n in names if self.data[n].shape[:1] == rows}

    @property
    def observed(self) -> Array:
        return self.statistics.observed.copy()

    @property
    def fitted(self) -> Array:
        return self.statistics.fitted.copy()

    @property
    def residuals(self) -> Array:
        """Observed less fitted, not weighted."""
        return self.statistics.residuals.copy()

    @property
    def sigma(self) -> Array | None:
        name = self.layout.regression.sigma
        return None if name is None else self.data[name] + np.zeros(self.rows)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        found = diagnose(self.layout, self.statistics, self.x, self.success)
        is_poor = self.loss == "squares" and self.success and self.r_squared < POOR_FIT
        doubted = is_poor and not (self.start_was_chosen or self.is_one_of_many)
        better = better_elsewhere(self.layout, self.data, self.statistics) if doubted else ()
        return (*self.naming_warnings, *found, *better)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        rows = f"{self.dropped:,} row{'s' * (self.dropped > 1)}"
        dropped = [f"Left out {rows} with empty cells."] * (self.dropped > 0)
        return (*dropped, *self.remarks, *self.description.notes, *self.warnings)

    def confidence(self, level: float = 0.95) -> dict[str, tuple[Any, Any]]:
        """An estimated interval (low, high) for each parameter, cut off at its bounds."""
        layout, reach = self.layout, self.statistics.reach(self.statistics.stderr, level)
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
        reach = self.statistics.reach(self.statistics.stderr_along(slopes), level)
        return _shaped(values - reach, shape), _shaped(values + reach, shape)

    def _curve_on(self, columns: Columns) -> AbstractContextManager[Curve]:
        regression, shapes = self.layout.regression, self.layout.shapes
        model = right_side(regression, self.data, shapes)
        frozen = with_fitted_rows(model, self.data, self.predictors)
        if frozen is model:
            return model_curve(regression, columns, shapes)
        return nullcontext(Curve(frozen, columns, shapes))

    def _new_columns(self, data: Any) -> tuple[Columns, Shape | None]:
        """The data for a prediction, and the shape to give it where that is not a plain column."""
        regression, needed = self.layout.regression, list(self.predictors)
        if data is None:
            return self.data, (self.rows,)
        is_table = isinstance(data, Mapping | str) or hasattr(data, "__fspath__") or is_frame(data)
        if not (is_table or getattr(getattr(data, "dtype", None), "names", None)):
            if len(needed) > 1:
                raise SymoptError(f"Give the new values by name: {listing(needed)}.")
            data = {(needed or ["values"])[0]: data}
        table = load(data).using(regression.predictors)
        if absent := [name for name in needed if name not in table]:
            raise SymoptError(
                f"A prediction needs {listing(absent)}, but the data has: {listing(table)}."
            )
        columns = {name: self.data[name] for name in (*regression.predictors, *regression.fixed)}
        columns |= {name: table[name] for name in regression.predictors if name in table}
        if not needed:
            return columns, next((table.missing([name]).shape for name in table), ())
        return flattened(columns) if regression.is_elementwise else (columns, None)

    def to_dict(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in _FIELDS}
        return super().to_dict() | own | {"confidence": self.confidence()}

    def __getstate__(self) -> dict[str, Any]:
        remade = ("problem", "compiled", "instance", "data", "statistics")
        return {k: v for k, v in vars(self).items() if k not in remade} | {"message": self.message}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)


def _shaped(values: Array, shape: Shape | None) -> Array:
    if shape is None:
        return values
    return np.full(shape, values[0])[()] if len(values) == 1 else values.reshape(shape)

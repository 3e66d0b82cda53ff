"""The rows of one fit, and its model on them."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from functools import cached_property

import numpy as np

from symopt.fitting.columns import Columns
from symopt.fitting.curve import Curve, model_curve, response_values
from symopt.fitting.layout import Layout
from symopt.language.syntax import Formula
from symopt.model.binding import Array


class Observations:
    def __init__(self, layout: Layout, columns: Columns) -> None:
        self.layout, self.regression, self.columns = layout, layout.regression, columns

    @cached_property
    def observed(self) -> Array:
        return response_values(self.regression, self.columns)

    @property
    def rows(self) -> int:
        return len(self.observed)

    @cached_property
    def weights(self) -> Array:
        sigma = self.regression.sigma
        return np.ones(self.rows) / (self.columns[sigma] if sigma else 1.0)

    def by_row(self, names: Iterable[str]) -> list[str]:
        """Those of these columns that have a value for each row."""
        return [name for name in names if self.columns[name].shape[:1] == (self.rows,)]

    def curve(self, formula: Formula | None = None) -> AbstractContextManager[Curve]:
        """The right side of the model, or another of its formulas."""
        return model_curve(self.regression, self.columns, self.layout.shapes, formula)

    def values(self, x: Array, formula: Formula | None = None) -> Array:
        with self.curve(formula) as curve:
            return curve.values(x)

    def weighted_residuals(self, x: Array) -> Array:
        return (self.observed - self.values(x)) * self.weights

    def unexplained(self, rss: float) -> float:
        """The share of the response's variation about its mean that a fit leaves: 1 - R²."""
        observed, weights = self.observed, self.weights
        if observed.min() == observed.max():
            return np.nan
        relative = (weights / weights.max()) ** 2
        centred = (observed - observed @ relative / relative.sum()) * weights
        total = float(np.vdot(centred, centred))
        return rss / total if total else np.nan

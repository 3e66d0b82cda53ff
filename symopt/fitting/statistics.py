"""The uncertainty of a fit, estimated from the model's linearisation at its parameters."""

from functools import cached_property

import numpy as np

from symopt.errors import SymoptError
from symopt.fitting.columns import Columns, row_weights
from symopt.fitting.curve import model_curve, response_values
from symopt.fitting.layout import Layout
from symopt.fitting.losses import LOSSES
from symopt.fitting.regression import DELTA
from symopt.model.binding import Array
from symopt.solvers.core.options import as_number

# Below this R², a search is worth its time: the given start may have led to a poor minimum.
POOR_FIT = 0.5
# With the Jacobian's columns scaled alike, a singular value below this share is round-off.
_LEAST_SINGULAR_VALUE = 1e-13
# A quantity that leans on a flat direction by more than this is not determined.
_MOST_LEANING = 1e-6
# Slopes below this are about to underflow, and cannot be scaled.
_LEAST_SLOPE = 1e-300


class Statistics:
    """Parameters on a bound are held there: the others' errors are conditional on that."""

    def __init__(self, layout: Layout, columns: Columns, x: Array) -> None:
        regression = layout.regression
        self.observed = response_values(regression, columns)
        rows = len(self.observed)
        with model_curve(regression, columns, layout.shapes) as curve:
            self.fitted = curve.values(x) + np.zeros(rows)
            slopes = curve.slopes(x)
        self.residuals = self.observed - self.fitted
        self.weights = row_weights(regression, columns, rows)
        self.weighted = self.residuals * self.weights
        self.pinned = layout.lower == layout.upper
        self.on_bound = ~self.pinned & ((x <= layout.lower) | (x >= layout.upper))

        precision = self.weights
        if regression.loss == "poisson":
            precision = np.divide(1, np.sqrt(self.fitted), np.zeros(rows), where=self.fitted > 0)
        with np.errstate(all="ignore"):
            slopes = slopes * precision
            self.chi_squared = float(np.sum((self.residuals * precision) ** 2))
        self.steep = ~np.isfinite(slopes).all(axis=1) & ~self.pinned & ~self.on_bound
        self.free = ~(self.pinned | self.on_bound | self.steep)
        self._decompose(slopes[self.free])
        self.dof = max(rows - self.rank - int(np.sum(self.on_bound | self.steep)), 0)

        loss = LOSSES[regression.loss]
        has_sigma = regression.sigma is not None and not regression.statement.relative_sigma
        self.scale_is_known = regression.loss == "poisson" or (
            has_sigma and regression.loss == "squares"
        )
        self.estimator = loss.estimator
        if self.scale_is_known:
            self.variance = 1.0
            self.estimator = "the Jacobian and the given sigma" if has_sigma else loss.estimator
        elif self.dof == 0:
            self.variance = np.nan
        else:
            delta = float(columns.get(DELTA, np.nan))
            self.variance = loss.variance(self.weighted, rows - self.dof, delta)

    def _decompose(self, slopes: Array) -> None:
        count, rows = slopes.shape
        largest = np.abs(slopes).max(axis=1)
        self.inert = np.zeros(len(self.free), bool)
        self.inert[self.free] = largest < _LEAST_SLOPE
        self._scale = np.where(largest < _LEAST_SLOPE, 1.0, largest)
        scaled = slopes / self._scale[:, None]
        vectors, singular, _ = np.linalg.svd(scaled, full_matrices=rows < count)
        self.rank = int(np.sum(singular > _LEAST_SINGULAR_VALUE * singular.max(initial=1.0)))
        self._root = vectors[:, : self.rank] / singular[: self.rank]
        self.flat_directions = np.zeros((len(self.free), count - self.rank))
        self.flat_directions[self.free] = vectors[:, self.rank :]
        self.undetermined = np.linalg.norm(self.flat_directions, axis=1) > _MOST_LEANING

    @cached_property
    def stderr(self) -> Array:
        """0 for a pinned parameter, inf for an undetermined one, and NaN where none applies."""
        errors = np.where(self.pinned, 0.0, np.nan)
        with np.errstate(over="ignore"):
            spread = np.linalg.norm(self._root, axis=1) / self._scale
            errors[self.free] = np.sqrt(self.variance) * spread
        errors[self.undetermined] = np.inf
        return errors

    @cached_property
    def correlation(self) -> Array:
        known = self.free & ~self.undetermined
        root = self._root[known[self.free]]
        unit = root / np.linalg.norm(root, axis=1)[:, None]
        matrix = np.full((len(known), len(known)), np.nan)
        matrix[np.ix_(known, known)] = np.clip(unit @ unit.T, -1, 1)
        matrix[known, known] = 1.0
        return matrix

    @cached_property
    def covariance(self) -> Array:
        with np.errstate(all="ignore"):
            matrix = self.correlation * np.outer(self.stderr, self.stderr)
            matrix[self.pinned] = matrix[:, self.pinned] = 0.0
            np.fill_diagonal(matrix, self.stderr**2)
        return matrix

    def stderr_along(self, slopes: Array) -> Array:
        """The standard errors of quantities whose gradients are the columns of `slopes`."""
        with np.errstate(all="ignore"):
            scaled = slopes[self.free] / self._scale[:, None]
            errors = np.sqrt(self.variance) * np.linalg.norm(self._root.T @ scaled, axis=0)
            leaning = np.linalg.norm(self.flat_directions[self.free].T @ scaled, axis=0)
            loose = leaning > _MOST_LEANING * np.linalg.norm(scaled, axis=0)
        return np.where(loose, np.inf, errors)

    def reach(self, errors: Array, level: float) -> Array:
        """How far two-sided intervals extend each way."""
        from scipy.special import ndtri, stdtrit

        if not 0 < as_number("level", level) < 1:
            raise SymoptError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}.")
        chance = (1 + float(level)) / 2
        quantile = ndtri(chance) if self.scale_is_known else stdtrit(self.dof, chance)
        return np.where(np.isinf(errors) | (errors == 0), errors, quantile * errors)


def unexplained(observed: Array, weights: Array, rss: float) -> float:
    """The share of the response's variation about its mean that a fit leaves: 1 - R²."""
    if observed.min() == observed.max():
        return np.nan
    relative = (weights / weights.max()) ** 2
    centred = (observed - observed @ relative / relative.sum()) * weights
    total = float(np.vdot(centred, centred))
    return rss / total if total else np.nan

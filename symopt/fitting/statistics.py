"""The statistics of a fit: from its Jacobian for a loss, and from its Hessian for a likelihood."""

from functools import cached_property

import numpy as np

from symopt.fitting.columns import Columns, row_weights
from symopt.fitting.curve import model_curve, response_values
from symopt.fitting.layout import Layout
from symopt.fitting.losses import LOSSES
from symopt.fitting.regression import DELTA
from symopt.fitting.uncertainty import Uncertainty
from symopt.model.binding import Array

# Below this R², a search is worth its time: the given start may have led to a poor minimum.
POOR_FIT = 0.5


class Statistics(Uncertainty):
    """Each part is worked out when it is first read, but for the covariance's factor."""

    def __init__(self, layout: Layout, block: Array, x: Array, offsets: Array) -> None:
        self._layout, self._block, self._x = layout, block, x
        self._regression = regression = layout.regression
        normals = bending = None
        if regression.objective.constraints:
            from symopt.fitting.active_set import active_set

            normals, bending = active_set(layout, self.columns, x)
        super().__init__(layout, x, normals)
        with np.errstate(all="ignore"):
            if regression.likelihood:
                self._of_likelihood(bending)
            else:
                self._of_loss(offsets)

    def _of_likelihood(self, bending: Array | None) -> None:
        from symopt.fitting.objective import objective_of

        with objective_of(self._layout, self._block) as objective:
            hessian = objective.evaluator.hessian(self._x)
        self.factor_hessian(hessian if bending is None else hessian - bending)
        self.estimator, self.unit_rise = "the Hessian of the log-likelihood", 0.5

    def _of_loss(self, offsets: Array) -> None:
        regression, loss = self._regression, LOSSES[self._regression.loss]
        slopes = self._at_true_predictors(offsets) if regression.sigma_x else self._slopes()
        precision = self.weights
        if regression.loss == "poisson":
            precision = np.where(self.fitted > 0, 1 / np.sqrt(self.fitted), 0.0)
        scaled = self.weighted if regression.sigma_x else self.residuals * precision
        self.chi_squared = float(scaled @ scaled)
        self.factor_slopes(slopes * precision)
        has_sigma = regression.has_absolute_sigma and regression.loss == "squares"
        self.scale_is_known = has_sigma or regression.loss == "poisson"
        self.estimator = "the Jacobian and the given sigma" if has_sigma else loss.estimator
        delta = float(self.columns.get(DELTA, np.nan))
        if not self.scale_is_known:
            rank = self.rows - self.dof
            self.variance = loss.variance(self.weighted, rank, delta) if self.dof else np.nan
        self.unit_rise = loss.unit_rise(self.variance, self.weighted, delta)

    def _slopes(self) -> Array:
        with model_curve(self._regression, self.columns, self._layout.shapes) as curve:
            self.fitted = curve.values(self._x) + np.zeros(self.rows)
            return curve.slopes(self._x)

    def _at_true_predictors(self, offsets: Array) -> Array:
        """The slopes there. Each row's weight takes in what its predictors' errors add."""
        from symopt.fitting.offsets import linearised

        values, slopes, across = linearised(self._layout, self.columns, self._x, offsets)
        variances, squares = np.sum(across**2, 0), np.sum(offsets.reshape(across.shape) ** 2, 0)
        if not self._regression.has_rows_on_curve:
            variances += self.weights**-2
            squares += ((self.observed - values) * self.weights) ** 2
        self.weights = np.where(variances > 0, variances**-0.5, 0.0)
        self.weighted = np.copysign(np.sqrt(squares), self.residuals)
        return slopes

    @cached_property
    def columns(self) -> Columns:
        return self._layout.packing.split(self._block)

    @cached_property
    def observed(self) -> Array:
        return response_values(self._regression, self.columns)

    @cached_property
    def rows(self) -> int:  # type: ignore[override]
        return len(self.observed)

    @cached_property
    def fitted(self) -> Array:
        with model_curve(self._regression, self.columns, self._layout.shapes) as curve:
            return curve.values(self._x) + np.zeros(self.rows)

    @cached_property
    def residuals(self) -> Array:
        likelihood = self._regression.likelihood
        if likelihood and likelihood.distribution.is_own:
            return np.full(self.rows, np.nan)
        return self.observed - self.fitted

    @cached_property
    def weights(self) -> Array:
        return row_weights(self._regression, self.columns, self.rows)

    @cached_property
    def weighted(self) -> Array:
        return self.residuals * self.weights

    def log_likelihood(self, loss: float) -> float:
        """At the fit, whose loss this is. An unknown scale is at its most likely value."""
        if self._regression.likelihood or self._regression.sigma_x:
            return -loss if self._regression.likelihood else np.nan
        with np.errstate(divide="ignore"):
            own = LOSSES[self._regression.loss].log_likelihood
            return float(own(loss, self.observed, self.scale_is_known) + np.log(self.weights).sum())


def unexplained(observed: Array, weights: Array, rss: float) -> float:
    """The share of the response's variation about its mean that a fit leaves: 1 - R²."""
    if observed.min() == observed.max():
        return np.nan
    relative = (weights / weights.max()) ** 2
    centred = (observed - observed @ relative / relative.sum()) * weights
    total = float(np.vdot(centred, centred))
    return rss / total if total else np.nan

"""The statistics of a fit: from its Jacobian for a loss, and from its Hessian for a likelihood."""

from functools import cached_property

import numpy as np

from symopt.errors import SymoptError
from symopt.fitting.layout import Layout
from symopt.fitting.losses import LOSSES
from symopt.fitting.observations import Observations
from symopt.fitting.regression import DELTA
from symopt.fitting.uncertainty import Uncertainty
from symopt.model.binding import Array
from symopt.solvers.core.options import as_number

# Below this R², a search is worth its time: the given start may have led to a poor minimum.
POOR_FIT = 0.5


class Statistics(Observations, Uncertainty):
    """At the parameters `x`. Each part but the covariance's factor is worked out when read."""

    def __init__(self, layout: Layout, block: Array, x: Array, offsets: Array) -> None:
        Observations.__init__(self, layout, layout.packing.split(block))
        self.block, self.x, self.offsets = block, x, offsets
        normals = bending = None
        if self.regression.objective.constraints:
            from symopt.fitting.active_set import active_set

            normals, bending = active_set(self, x)
        Uncertainty.__init__(self, layout, x, normals)
        with np.errstate(all="ignore"):
            if self.regression.likelihood:
                self._of_likelihood(bending)
            else:
                self._of_loss()

    def _of_likelihood(self, bending: Array | None) -> None:
        from symopt.fitting.objective import objective_of

        with objective_of(self.layout, self.block) as objective:
            hessian = objective.evaluator.hessian(self.x)
        self.factor_hessian(hessian if bending is None else hessian - bending)
        self.estimator, self.unit_rise = "the Hessian of the log-likelihood", 0.5

    def _of_loss(self) -> None:
        regression, loss = self.regression, LOSSES[self.regression.loss]
        slopes = self._at_true_predictors() if regression.sigma_x else self._slopes()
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
        with self.curve() as curve:
            self.fitted = curve.values(self.x) + np.zeros(self.rows)
            return curve.slopes(self.x)

    def _at_true_predictors(self) -> Array:
        """The slopes there. Each row's weight takes in what its predictors' errors add."""
        from symopt.fitting.offsets import linearised

        values, slopes, across = linearised(self, self.x, self.offsets)
        variances = np.sum(across**2, 0)
        squares = np.sum(self.offsets.reshape(across.shape) ** 2, 0)
        if not self.regression.has_rows_on_curve:
            variances += self.weights**-2
            squares += ((self.observed - values) * self.weights) ** 2
        self.weights = np.where(variances > 0, variances**-0.5, 0.0)
        self.weighted = np.copysign(np.sqrt(squares), self.residuals)
        return slopes

    @cached_property
    def fitted(self) -> Array:
        return self.values(self.x) + np.zeros(self.rows)

    @cached_property
    def residuals(self) -> Array:
        likelihood = self.regression.likelihood
        if likelihood and likelihood.distribution.is_own:
            return np.full(self.rows, np.nan)
        return self.observed - self.fitted

    @cached_property
    def weighted(self) -> Array:
        return self.residuals * self.weights

    @property
    def dof(self) -> int:
        return max(self.rows - self.estimated, 0)

    def quantile(self, level: float) -> float:
        """How many standard errors a two-sided interval extends each way."""
        from scipy.special import ndtri, stdtrit

        if not 0 < as_number("level", level) < 1:
            raise SymoptError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}.")
        chance = (1 + float(level)) / 2
        return float(ndtri(chance) if self.scale_is_known else stdtrit(self.dof, chance))

    def reach(self, errors: Array, level: float) -> Array:
        """How far two-sided intervals extend each way."""
        return np.where(np.isinf(errors) | (errors == 0), errors, self.quantile(level) * errors)

    def log_likelihood(self, loss: float) -> float:
        """At the fit, whose loss this is. An unknown scale is at its most likely value."""
        if self.regression.likelihood or self.regression.sigma_x:
            return -loss if self.regression.likelihood else np.nan
        with np.errstate(divide="ignore"):
            own = LOSSES[self.regression.loss].log_likelihood
            return float(own(loss, self.observed, self.scale_is_known) + np.log(self.weights).sum())

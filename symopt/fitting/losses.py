"""The losses: what each minimises, and how each estimates the parameters' covariance.

The covariance of huber is Huber's (1981, section 7.6), and that of absolute McKean and Schrader's
(1984), without the rows that the fit passes through.
"""

from collections.abc import Callable
from math import lgamma, log, pi
from typing import NamedTuple

import numpy as np

from symopt.model.binding import Array

# Huber's threshold, in standard deviations, that keeps 95% efficiency on normal errors.
HUBER_TUNING = 1.345
_MEDIAN_OF_ABSOLUTE_NORMAL = 0.6744897501960817
_NORMAL_QUANTILE = 1.959963984540054


class Loss(NamedTuple):
    # In F the model, Y the response, R their difference over sigma, and D Huber's threshold.
    objective: str
    estimator: str
    # From weighted residuals, the rank and D: the factor of inv(J'J) in the covariance.
    variance: Callable[[Array, int, float], float]
    # From that factor, weighted residuals and D: by how much the loss rises at one standard error.
    unit_rise: Callable[[float, Array, float], float]
    # From the loss, the response and whether the scale is known; but for the logarithms of sigma.
    log_likelihood: Callable[[float, Array, bool], float]


def robust_scale(residuals: Array) -> float:
    """The standard deviation of normal errors, estimated so that outliers do not count."""
    return float(np.median(np.abs(residuals))) / _MEDIAN_OF_ABSOLUTE_NORMAL


def _mean_square(residuals: Array, rank: int, delta: float) -> float:
    return float(residuals @ residuals) / (len(residuals) - rank)


def _huber_variance(residuals: Array, rank: int, delta: float) -> float:
    inside = float(np.mean(np.abs(residuals) <= delta))
    if inside == 0:
        return np.nan
    small_sample = 1 + rank / len(residuals) * (1 - inside) / inside
    clipped = np.clip(residuals, -delta, delta)
    return (small_sample / inside) ** 2 * _mean_square(clipped, rank, delta)


def _median_variance(residuals: Array, rank: int, delta: float) -> float:
    """1/(2 density at 0)**2, from the length of a confidence interval for the median."""
    # The fit passes through `rank` rows, whose zeros would feign a peak in the density.
    others = np.sort(residuals[np.argsort(np.abs(residuals))[rank:]])
    count = len(others)
    if count < 2:
        return np.nan
    outside = max(round((count + 1) / 2 - _NORMAL_QUANTILE * count**0.5 / 2), 1)
    share = (count + 1 - 2 * outside) / (count + 1)
    return float((others[-outside] - others[outside - 1]) / (2 * share)) ** 2


def _normal(loss: float, observed: Array, scale_is_known: bool) -> float:
    rows = len(observed)
    spread = loss if scale_is_known else rows * (1 + np.log(loss / rows))
    return float(-(spread + rows * log(2 * pi)) / 2)


def _laplace(loss: float, observed: Array, scale_is_known: bool) -> float:
    return float(-len(observed) * (1 + np.log(2 * loss / len(observed))))


def _poisson(deviance: float, counts: Array, scale_is_known: bool) -> float:
    saturated = sum(y * log(y) - y - lgamma(y + 1) for y in counts.tolist() if y)
    return float(saturated - deviance / 2)


LOSSES = {
    "squares": Loss(
        "sum(R**2)",
        "the Jacobian and the residual variance",
        _mean_square,
        lambda variance, residuals, delta: variance,
        _normal,
    ),
    "absolute": Loss(
        "sum(abs(R))",
        "the Jacobian and the residuals' density at 0 (a difference of order statistics)",
        _median_variance,
        lambda variance, residuals, delta: variance**0.5 / 2,
        _laplace,
    ),
    "huber": Loss(
        "sum(huber(R, D))",
        "Huber's formula for M-estimates",
        _huber_variance,
        lambda variance, residuals, delta: variance * np.mean(np.abs(residuals) <= delta) / 2,
        lambda loss, observed, scale_is_known: np.nan,
    ),
    # The deviance. The square root keeps the mean from going negative where a count is 0.
    "poisson": Loss(
        "2*sum(F - Y + xlogy(Y, Y) - xlogy(Y, F) + 0*sqrt(F))",
        "the Fisher information of Poisson counts",
        lambda residuals, rank, delta: 1.0,
        lambda variance, residuals, delta: 1.0,
        _poisson,
    ),
}

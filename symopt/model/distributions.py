"""The distributions that may stand right of ~: one record each, holding all that is known of it.

Rules are formulas in the response y and the arguments' names. Outside the arguments' domains a
log-density has no value; where its own terms would have one, 0*sqrt(...) takes it away.
A shape or df may grow without limit, so their gamma functions are written with stirlerr.
"""

from collections.abc import Callable
from functools import partial
from math import inf, log, pi
from typing import Any, NamedTuple

import numpy as np

REAL, POSITIVE, UNIT = (-inf, inf), (0.0, inf), (0.0, 1.0)


class Argument(NamedTuple):
    name: str
    domain: tuple[float, float] = POSITIVE
    # Rough values by row, from y and the arguments that were guessed before. None for one of data.
    guess: Callable[..., Any] | None = None


class Distribution(NamedTuple):
    name: str
    arguments: tuple[Argument, ...]
    log_density: str  # but for `constant`
    mean: str  # what a fit predicts
    mean_range: tuple[float, float] = POSITIVE  # with UNIT, of the mean over `trials`
    support: str = "a number"
    is_possible: Callable[[Any], Any] = np.isfinite
    is_discrete: bool = False
    trials: str | None = None  # the argument that y may not exceed
    # Where the last argument is link(eta): that function, and the log-density in eta.
    link: tuple[str, str] | None = None
    guessing_order: tuple[int, ...] | None = None
    constant: str | None = None  # the terms of data alone, which no solver need work out
    is_own: bool = False  # whether the argument is the user's own function of the response


def _spread(deviations: Any) -> Any:
    """Sizes whose mean is about the standard deviation, and none of which is 0."""
    sizes = np.abs(deviations)
    return sizes + (sizes.mean() or 1.0) / 4


def _concentration(y: Any) -> Any:
    return max(y.mean() * (1 - y.mean()) / (y.var() or 1.0) - 1, 0.1)


_LOG_ROOT_TWO_PI = log(2 * pi) / 2

_of_positives = partial(
    Distribution, support="a positive number", is_possible=lambda y: y > 0, constant="-log(y)"
)
_of_counts = partial(
    Distribution,
    support="a whole number that is not negative",
    is_possible=lambda y: (y >= 0) & (y == np.floor(y)),
    is_discrete=True,
    constant="-lgamma(y + 1)",
)

_TABLE = (
    Distribution(
        "Normal",
        (
            Argument("loc", REAL, lambda y: y),
            Argument("scale", guess=lambda y, loc: _spread(y - loc)),
        ),
        f"-((y - loc)/scale)**2/2 - log(scale) - {_LOG_ROOT_TWO_PI}",
        "loc",
        REAL,
    ),
    Distribution(
        "StudentT",
        (
            Argument("df", guess=lambda y, loc, scale: 4.0),
            Argument("loc", REAL, lambda y: y),
            Argument("scale", guess=lambda y, loc: np.median(np.abs(y - loc)) or 1.0),
        ),
        "df/2*log1p(1/df) + stirlerr((df + 1)/2) - stirlerr(df/2) - log(scale)"
        f" - (df + 1)/2*log1p(((y - loc)/scale)**2/df) - {_LOG_ROOT_TWO_PI + 0.5}",
        "loc",
        REAL,
        guessing_order=(1, 2, 0),
    ),
    _of_positives(
        "LogNormal",
        (
            Argument("mu", REAL, np.log),
            Argument("sigma", guess=lambda y, mu: _spread(np.log(y) - mu)),
        ),
        f"-((log(y) - mu)/sigma)**2/2 - log(sigma) - {_LOG_ROOT_TWO_PI}",
        "exp(mu + sigma**2/2)",
    ),
    Distribution(
        "Exponential",
        (Argument("scale", guess=lambda y: y),),
        "-y/scale - log(scale)",
        "scale",
        support="a number that is not negative",
        is_possible=lambda y: y >= 0,
        link=("exp", "-y*exp(-eta) - eta"),
    ),
    _of_positives(
        "Gamma",
        (
            Argument("shape", guess=lambda y: y.mean() ** 2 / (y.var() or 1.0)),
            Argument("scale", guess=lambda y, shape: y / shape),
        ),
        "shape*(log(y/(shape*scale)) - (y/(shape*scale) - 1)) + log(shape)/2 - stirlerr(shape)"
        f" - {_LOG_ROOT_TWO_PI}",
        "shape*scale",
    ),
    _of_positives(
        "Weibull",
        (
            # The logarithm of y has the standard deviation 1.28/shape.
            Argument("shape", guess=lambda y: 1.28 / (np.log(y).std() or 1.0)),
            Argument("scale", guess=lambda y, shape: y),
        ),
        "log(shape) + shape*log(y/scale) - exp(shape*log(y/scale))",
        "scale*exp(lgamma(1 + 1/shape))",
    ),
    Distribution(
        "Beta",
        (
            Argument("a", guess=lambda y: y * _concentration(y)),
            Argument("b", guess=lambda y, a: (1 - y) * _concentration(y)),
        ),
        "(a - 1)*log(y) + (b - 1)*log1p(-y) + lgamma(a + b) - lgamma(a) - lgamma(b)",
        "a/(a + b)",
        UNIT,
        support="a number strictly between 0 and 1",
        is_possible=lambda y: (y > 0) & (y < 1),
    ),
    _of_counts(
        "Poisson",
        (Argument("mean", guess=lambda y: y),),
        "xlogy(y, mean) - mean + 0*sqrt(mean)",
        "mean",
        link=("exp", "y*eta - exp(eta)"),
    ),
    Distribution(
        "Bernoulli",
        (Argument("p", UNIT, lambda y: y),),
        "where(y > 0, log(p), log(1 - p)) + 0*sqrt(p*(1 - p))",
        "p",
        UNIT,
        support="0 or 1",
        is_possible=lambda y: y * y == y,
        is_discrete=True,
        link=("sigmoid", "-softplus((1 - 2*y)*eta)"),
    ),
    _of_counts(
        "Binomial",
        (Argument("n"), Argument("p", UNIT, lambda y, n: y / np.maximum(n, 1))),
        "where(y > 0, y*log(p), 0) + where(y < n, (n - y)*log(1 - p), 0) + 0*sqrt(p*(1 - p))",
        "n*p",
        UNIT,
        constant="lgamma(n + 1) - lgamma(y + 1) - lgamma(n - y + 1)",
        support="a whole number from 0 to n, which must be whole too",
        trials="n",
        link=("sigmoid", "-y*softplus(-eta) - (n - y)*softplus(eta)"),
    ),
    _of_counts(
        "NegativeBinomial",
        (Argument("mean", guess=lambda y: y), Argument("shape", guess=lambda y, mean: 2.0)),
        "(shape - 0.5)*log1p(y/shape) - shape*log1p(mean/shape) - y + stirlerr(shape + y)"
        " - stirlerr(shape) + xlogy(y, mean*((shape + y)/(shape + mean))) + 0*sqrt(mean)",
        "mean",
    ),
    Distribution("Density", (Argument("f", REAL),), "log(f)", "f", is_own=True),
    Distribution("LogDensity", (Argument("f", REAL),), "f", "exp(f)", is_own=True),
)

# By name in lower case, since other tools write poisson and normal.
DISTRIBUTIONS = {distribution.name.lower(): distribution for distribution in _TABLE}

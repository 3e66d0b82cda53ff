"""The warnings that a fit's statistics call for."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symopt.errors import listing
from symopt.fitting.observations import Observations
from symopt.fitting.statistics import Statistics

# Beyond this, a parameter's error is over 20 times what it would be with the other one fixed.
_CLOSE_CORRELATION = 0.999
# Two parameters share a flat direction if its projector links them by more than round-off.
_LEAST_LINK = 1e-7
# A Poisson mean this small beside the largest is pressed against 0.
_VANISHING_MEAN = 1e-6
# Another minimum deserves a warning if its sum of squares is below this share of the fit's.
_CLEARLY_BETTER = 0.8
# An error this many times a parameter's size, and 1, says that the model has levelled off in it.
_HOPELESS = 1e6
# In standard deviations of the cube root of chi-squared, which is close to normal.
_UNLIKELY_SCATTER = 3.3
# Below this mean, a count's squared residual is far from chi-squared.
_LEAST_MEAN = 1.0
# The midpoint rule on so many panels is good to well within the excess over 1 that is allowed.
_PANELS, _MOST_AREA = 4000, 1.05
# A curve with a slope at fewer of its rows than this share is no curve through them.
_LEAST_SLOPED = 0.5

_VANISHED_MEAN = (
    "The mean count has reached 0 in some row, and may not go below. Bound the parameters so that "
    "it stays positive, or write the model as exp(...)."
)
_SEPARATED = " That happens when the classes are perfectly separated, in all rows or in some."
_WHY_DIVERGENT = {
    **{"Bernoulli": _SEPARATED, "Binomial": _SEPARATED},
    "Poisson": " That happens when all the counts of a group are 0.",
    "NegativeBinomial": " A shape does so when the counts scatter no more than Poisson counts.",
    "StudentT": " A df does so when the tails are no heavier than those of Normal.",
}


def diagnose(fit: Statistics, status: str, diverging: Sequence[int]) -> Iterator[str]:
    regression, rows = fit.regression, fit.rows
    count = fit.estimated + fit.flat_directions.shape[1]
    if diverging:
        assert regression.likelihood is not None
        why = _WHY_DIVERGENT.get(regression.likelihood.distribution.name, "")
        yield (
            f"No finite estimate exists for {_named(fit, diverging)}: the likelihood keeps rising "
            f"towards infinity.{why} Bound or fix what runs off, or simplify the model."
        )
    elif count > rows:
        yield (
            f"The {count} parameters outnumber the {rows} row{'s' * (rows > 1)}, so other values "
            "fit as well. Fix some parameters, or add data."
        )
    else:
        if fit.flat_directions.size:
            yield from _inseparable(fit)
        if fit.dof == 0 and not fit.scale_is_known:
            yield "There are no more rows than parameters, so the errors cannot be estimated."
    if not fit.free.all():
        yield from _without_errors(fit)
    if regression.loss == "poisson" and status != "converged":
        if fit.fitted.min() <= _VANISHING_MEAN * fit.fitted.max():
            yield _VANISHED_MEAN
    elif regression.likelihood and not diverging:
        yield from _of_likelihood(fit, regression.likelihood.distribution.name, status)
    if not diverging:
        yield from _weakly_determined(fit)
    if fit.scale_is_known and fit.dof and not regression.likelihood:
        yield from _unlikely_scatter(regression.loss, fit.chi_squared, fit.dof)
    if regression.sigma_x and regression.sigma is None and not regression.is_implicit:
        yield (
            "sigma_x came without sigma, so the response's errors were taken as 1 beside it. "
            "The fit depends on that ratio: give sigma too."
        )
    if regression.distance and _has_collapsed(fit):
        yield (
            "The right side has become alike for all values of the columns, so the fit may say "
            "nothing. Fix a parameter that scales it, or give a start."
        )


def _without_errors(fit: Statistics) -> Iterator[str]:
    for k in np.flatnonzero(fit.on_bound):
        side = "lower" if fit.x[k] <= fit.layout.lower[k] else "upper"
        yield (
            f"{fit.layout.names[k]} is on its {side} bound, {fit.x[k]:g}. It has no standard error "
            "there, and the other errors take it as fixed."
        )
    if fit.steep.any():
        names = _named(fit, fit.steep)
        yield f"The model has no finite derivative in {names} here, and so no standard error."


def _of_likelihood(fit: Statistics, name: str, status: str) -> Iterator[str]:
    if status in ("unbounded", "stalled"):
        yield (
            "No maximum of the likelihood was found, and no finite estimate may exist: as when a "
            "width can shrink to 0, a mean meets the end of its range, or a density is not "
            "normalised. Bound the parameters, or give a start."
        )
    if name == "Poisson" and fit.dof and (kept := fit.fitted >= _LEAST_MEAN).any():
        pearson = float(np.sum(fit.residuals[kept] ** 2 / fit.fitted[kept]))
        yield from _unlikely_scatter("poisson", pearson, fit.dof * kept.mean())
    if name == "Density" and (fit.observed != np.floor(fit.observed)).any():
        yield from _improper_density(fit)


def _improper_density(fit: Statistics) -> Iterator[str]:
    regression, (name, *others) = fit.regression, fit.regression.responses
    if others or regression.predictors != (name,) or not regression.is_elementwise:
        return
    rows = np.unique(fit.columns[name])
    edges = np.interp(np.linspace(0, len(rows) - 1, _PANELS + 1), np.arange(len(rows)), rows)
    midpoints = fit.columns | {name: (edges[1:] + edges[:-1]) / 2}
    heights = Observations(fit.layout, midpoints).values(fit.x)
    if heights.min() < 0:
        yield "The fitted density is negative between some rows. Bound its weights to 0 and 1."
    elif (area := heights @ np.diff(edges)) > _MOST_AREA:
        yield (
            f"The fitted density has an area of {area:.3g} over the data alone. It must be "
            "normalised to 1 for all values of its parameters, or the estimates mean nothing."
        )


def _has_collapsed(fit: Statistics) -> bool:
    """Whether an implicit curve has no slope, or is one that parameters of 0 would flatten."""
    if np.isfinite(fit.values(fit.x, fit.regression.distance)).mean() < _LEAST_SLOPED:
        return True
    vanishes = (fit.values(np.zeros(len(fit.x))) == fit.observed).all()
    return bool(vanishes and not (fit.pinned.any() or fit.regression.whole.constraints))


def better_elsewhere(fit: Statistics) -> list[str]:
    """A warning if a search finds a clearly smaller sum of squares."""
    from symopt.fitting.search.starts import searched_starts

    with np.errstate(all="ignore"):
        sums = [np.sum(fit.weighted_residuals(x) ** 2) for x in searched_starts(fit)]
    if not sums or not min(sums) < _CLEARLY_BETTER * fit.chi_squared:
        return []
    return [
        f"This is only a local minimum: other values give an rss of {min(sums):.4g}. "
        "To get them, give no start."
    ]


def _inseparable(fit: Statistics) -> Iterator[str]:
    if fit.inert.any():
        yield (
            f"A small change of {_named(fit, fit.inert)} does not change the fit, "
            "so the data does not pin the value down."
        )
    tangled = np.flatnonzero(fit.undetermined & ~fit.inert)
    flat = fit.flat_directions[tangled]
    for group in _components(np.abs(flat @ flat.T) > _LEAST_LINK):
        names = _named(fit, tangled[group])
        if len(group) == 1:
            yield f"The loss does not curve upwards in {names} here."
        else:
            yield (
                f"{names} cannot be separated: the data determines only a combination, so they "
                "cannot be told apart. Fix one, or take it out of the model."
            )


def _weakly_determined(fit: Statistics) -> Iterator[str]:
    errors = np.where(np.isfinite(fit.stderr), fit.stderr, 0.0)
    loose = np.flatnonzero(errors > np.abs(fit.x))
    if not len(loose):
        return
    hopeless = errors > _HOPELESS * np.maximum(np.abs(fit.x), 1.0)
    for group in _components(np.abs(fit.correlation[np.ix_(loose, loose)]) > _CLOSE_CORRELATION):
        if len(group) > 1:
            hopeless[loose[group]] = False
            yield (
                f"{_named(fit, loose[group])} can hardly be told apart: their correlation is "
                f"beyond ±{_CLOSE_CORRELATION}, and their errors exceed their values."
            )
    if hopeless.any():
        yield f"The fit hardly depends on {_named(fit, hopeless)} here. Try another start."


def _unlikely_scatter(loss: str, squares: float, dof: float) -> Iterator[str]:
    """The chi-squared test, in Wilson and Hilferty's (1931) normal approximation."""
    ratio, spread = squares / dof, 2 / (9 * dof)
    surprise = (np.cbrt(ratio) - 1 + spread) / spread**0.5
    if loss != "squares":
        if surprise > _UNLIKELY_SCATTER:
            yield (
                f"The counts scatter {ratio**0.5:.2g} times as much as Poisson counts would, so "
                "the errors are likely too small, or the model is wrong."
            )
    elif abs(surprise) > _UNLIKELY_SCATTER:
        yield (
            f"The residuals are {ratio**0.5:.2g} times the size that sigma says. If sigma gives "
            "only relative weights, use --relative-sigma (relative_sigma=True)."
        )


def _components(linked: NDArray[np.bool_]) -> list[list[int]]:
    """The connected components of a symmetric relation."""
    groups: list[set[int]] = []
    for k, row in enumerate(linked):
        members = {k, *np.flatnonzero(row).tolist()}
        apart = [group for group in groups if not group & members]
        groups = [*apart, members.union(*(group for group in groups if group & members))]
    return sorted(map(sorted, groups))


def _named(fit: Statistics, chosen: Any) -> str:
    """As "a, b and c", from a mask or from places in x."""
    *others, last = np.array(fit.layout.names)[np.asarray(chosen)].tolist()
    return f"{listing(others)} and {last}" if others else str(last)

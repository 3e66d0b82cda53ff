"""The warnings that a fit's statistics call for."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from symopt.errors import listing
from symopt.fitting.columns import Columns
from symopt.fitting.curve import model_curve
from symopt.fitting.layout import Layout
from symopt.fitting.statistics import Statistics
from symopt.model.binding import Array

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


def diagnose(
    layout: Layout, statistics: Statistics, x: Array, status: str, diverging: Sequence[int]
) -> Iterator[str]:
    regression, rows = layout.regression, statistics.rows
    count = statistics.estimated + statistics.flat_directions.shape[1]
    if diverging:
        yield _divergence(layout, diverging)
    elif count > rows:
        yield (
            f"The {count} parameters outnumber the {rows} row{'s' * (rows > 1)}, so other values "
            "fit as well. Fix some parameters, or add data."
        )
    else:
        if statistics.flat_directions.size:
            yield from _inseparable(np.array(layout.names), statistics)
        if statistics.dof == 0 and not statistics.scale_is_known:
            yield "There are no more rows than parameters, so the errors cannot be estimated."
    if not statistics.free.all():
        yield from _without_errors(layout, statistics, x)
    if regression.loss == "poisson" and status != "converged":
        if statistics.fitted.min() <= _VANISHING_MEAN * statistics.fitted.max():
            yield _VANISHED_MEAN
    elif regression.likelihood and not diverging:
        yield from _of_likelihood(layout, statistics, x, status)
    if not diverging and (statistics.stderr > np.abs(x)).any():
        yield from _weakly_determined(np.array(layout.names), statistics, x)
    if statistics.scale_is_known and statistics.dof and not regression.likelihood:
        yield from _unlikely_scatter(layout, statistics.chi_squared, statistics.dof)
    if not regression.is_plain:
        yield from _of_settings(layout, statistics, x)


def _without_errors(layout: Layout, statistics: Statistics, x: Array) -> Iterator[str]:
    for k in np.flatnonzero(statistics.on_bound):
        side = "lower" if x[k] <= layout.lower[k] else "upper"
        yield (
            f"{layout.names[k]} is on its {side} bound, {x[k]:g}. It has no standard error there, "
            "and the other errors take it as fixed."
        )
    if statistics.steep.any():
        names = _joined(np.array(layout.names)[statistics.steep])
        yield f"The model has no finite derivative in {names} here, and so no standard error."


def _divergence(layout: Layout, diverging: Sequence[int]) -> str:
    assert layout.regression.likelihood is not None
    name = layout.regression.likelihood.distribution.name
    names = _joined([layout.names[k] for k in diverging])
    return (
        f"No finite estimate exists for {names}: the likelihood keeps rising towards infinity."
        f"{_WHY_DIVERGENT.get(name, '')} Bound or fix what runs off, or simplify the model."
    )


def _of_likelihood(layout: Layout, statistics: Statistics, x: Array, status: str) -> Iterator[str]:
    regression = layout.regression
    assert regression.likelihood is not None
    name, observed = regression.likelihood.distribution.name, statistics.observed
    if status in ("unbounded", "stalled"):
        yield (
            "No maximum of the likelihood was found, and no finite estimate may exist: as when a "
            "width can shrink to 0, a mean meets the end of its range, or a density is not "
            "normalised. Bound the parameters, or give a start."
        )
    if name == "Poisson" and statistics.dof and (kept := statistics.fitted >= _LEAST_MEAN).any():
        pearson = float(np.sum(statistics.residuals[kept] ** 2 / statistics.fitted[kept]))
        yield from _unlikely_scatter(layout, pearson, statistics.dof * kept.mean())
    is_continuous = (observed != np.floor(observed)).any()
    if name == "Density" and regression.predictors == regression.responses and is_continuous:
        yield from _improper_density(layout, statistics, x)


def _improper_density(layout: Layout, statistics: Statistics, x: Array) -> Iterator[str]:
    regression, (name, *others) = layout.regression, layout.regression.responses
    if others or not regression.is_elementwise:
        return
    rows = np.unique(statistics.columns[name])
    edges = np.interp(np.linspace(0, len(rows) - 1, _PANELS + 1), np.arange(len(rows)), rows)
    columns = statistics.columns | {name: (edges[1:] + edges[:-1]) / 2}
    with model_curve(regression, columns, layout.shapes) as curve:
        heights = curve.values(x)
    if heights.min() < 0:
        yield "The fitted density is negative between some rows. Bound its weights to 0 and 1."
    elif (area := heights @ np.diff(edges)) > _MOST_AREA:
        yield (
            f"The fitted density has an area of {area:.3g} over the data alone. It must be "
            "normalised to 1 for all values of its parameters, or the estimates mean nothing."
        )


def _of_settings(layout: Layout, statistics: Statistics, x: Array) -> Iterator[str]:
    regression = layout.regression
    if regression.sigma_x and regression.sigma is None and not regression.is_implicit:
        yield (
            "sigma_x came without sigma, so the response's errors were taken as 1 beside it. "
            "The fit depends on that ratio: give sigma too."
        )
    if regression.distance and _has_collapsed(layout, statistics, x):
        yield (
            "The right side has become alike for all values of the columns, so the fit may say "
            "nothing. Fix a parameter that scales it, or give a start."
        )


def _has_collapsed(layout: Layout, statistics: Statistics, x: Array) -> bool:
    """Whether an implicit curve has no slope, or is one that parameters of 0 would flatten."""
    regression, columns = layout.regression, statistics.columns
    with model_curve(regression, columns, layout.shapes, regression.distance) as curve:
        if np.isfinite(curve.values(x)).mean() < 0.5:
            return True
    with model_curve(regression, columns, layout.shapes) as curve:
        vanishes = (curve.values(np.zeros(len(x))) == statistics.observed).all()
    return bool(vanishes and not (layout.pinned.any() or regression.whole.constraints))


def better_elsewhere(layout: Layout, columns: Columns, statistics: Statistics) -> list[str]:
    """A warning if a search finds a clearly smaller sum of squares."""
    from symopt.fitting.search.starts import find_starts, searching

    observed, weights = statistics.observed, statistics.weights
    with searching(layout, columns, observed, weights) as projection:
        starts = find_starts(projection, "squares") if projection else []
    with model_curve(layout.regression, columns, layout.shapes) as curve, np.errstate(all="ignore"):
        sums = [np.sum(((observed - curve.values(x)) * weights) ** 2) for x in starts]
    if not sums or not min(sums) < _CLEARLY_BETTER * statistics.chi_squared:
        return []
    return [
        f"This is only a local minimum: other values give an rss of {min(sums):.4g}. "
        "To get them, give no start."
    ]


def _inseparable(labels: Array, statistics: Statistics) -> Iterator[str]:
    if statistics.inert.any():
        yield (
            f"A small change of {_joined(labels[statistics.inert])} does not change the fit, "
            "so the data does not pin the value down."
        )
    tangled = statistics.undetermined & ~statistics.inert
    if tangled.any():
        flat = statistics.flat_directions[tangled]
        for group in _groups(np.abs(flat @ flat.T) > _LEAST_LINK):
            if len(group) == 1:
                yield f"The loss does not curve upwards in {labels[tangled][group[0]]} here."
                continue
            yield (
                f"{_joined(labels[tangled][group])} cannot be separated: the data determines only "
                "a combination, so they cannot be told apart. Fix one, or take it out of the model."
            )


def _weakly_determined(labels: Array, statistics: Statistics, x: Array) -> Iterator[str]:
    errors = np.where(np.isfinite(statistics.stderr), statistics.stderr, 0.0)
    loose = errors > np.abs(x)
    if not loose.any():
        return
    hopeless = errors > _HOPELESS * np.maximum(np.abs(x), 1.0)
    linked = np.abs(statistics.correlation[np.ix_(loose, loose)]) > _CLOSE_CORRELATION
    for group in _groups(linked):
        if len(group) > 1:
            hopeless[np.flatnonzero(loose)[group]] = False
            yield (
                f"{_joined(labels[loose][group])} can hardly be told apart: their correlation is "
                f"beyond ±{_CLOSE_CORRELATION}, and their errors exceed their values."
            )
    if hopeless.any():
        yield f"The fit hardly depends on {_joined(labels[hopeless])} here. Try another start."


def _unlikely_scatter(layout: Layout, squares: float, dof: float) -> Iterator[str]:
    ratio, spread = squares / dof, 2 / (9 * dof)
    surprise = (np.cbrt(ratio) - 1 + spread) / spread**0.5
    if layout.regression.loss != "squares":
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


def _groups(linked: NDArray[np.bool_]) -> list[list[int]]:
    """The connected components of a symmetric relation."""
    groups: list[set[int]] = []
    for k, row in enumerate(linked):
        members = {k, *np.flatnonzero(row).tolist()}
        apart = [group for group in groups if not group & members]
        groups = [*apart, members.union(*(group for group in groups if group & members))]
    return sorted(map(sorted, groups))


def _joined(names: Sequence[str] | Array) -> str:
    *others, last = map(str, names)
    return f"{listing(others)} and {last}" if others else last

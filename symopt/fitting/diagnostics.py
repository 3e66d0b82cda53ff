"""The warnings that a fit's statistics call for."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from symopt.driver.packing import element_names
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


def diagnose(layout: Layout, statistics: Statistics, x: Array, converged: bool) -> Iterator[str]:
    labels = np.array(list(element_names(layout.shapes)))
    rows, count = len(statistics.residuals), int(np.sum(~statistics.pinned))
    if count > rows:
        yield (
            f"The {count} parameters outnumber the {rows} row{'s' * (rows > 1)}, so other values "
            "fit as well. Fix some parameters, or add data."
        )
    else:
        yield from _inseparable(labels, statistics)
        if statistics.dof == 0 and not statistics.scale_is_known:
            yield "There are no more rows than parameters, so the errors cannot be estimated."
    for k in np.flatnonzero(statistics.on_bound):
        side = "lower" if x[k] <= layout.lower[k] else "upper"
        yield (
            f"{labels[k]} is on its {side} bound, {x[k]:g}. It has no standard error there, and "
            "the other errors take it as fixed."
        )
    if statistics.steep.any():
        names = _joined(labels[statistics.steep])
        yield f"The model has no finite derivative in {names} here, and so no standard error."
    fitted = statistics.fitted
    if (
        layout.regression.loss == "poisson"
        and not converged
        and fitted.min() <= _VANISHING_MEAN * fitted.max()
    ):
        yield (
            "The mean count has reached 0 in some row, and may not go below. Bound the "
            "parameters so that it stays positive, or write the model as exp(...)."
        )
    yield from _weakly_determined(labels, statistics, x)
    if statistics.scale_is_known and statistics.dof:
        yield from _unlikely_scatter(layout, statistics)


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


def _unlikely_scatter(layout: Layout, statistics: Statistics) -> Iterator[str]:
    ratio, spread = statistics.chi_squared / statistics.dof, 2 / (9 * statistics.dof)
    surprise = (np.cbrt(ratio) - 1 + spread) / spread**0.5
    if layout.regression.loss == "poisson":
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

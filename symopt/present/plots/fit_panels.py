"""A fit's data with what was fitted to it: curves, a density or an implicit curve."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from symopt.errors import SymoptError
from symopt.fitting.outcome import FitOutcome
from symopt.model.binding import Array
from symopt.present.plots.canvas import BLUE, GREY, PALETTE, RED, drawable, literal

_CURVE_POINTS, _CONTOUR_POINTS = 400, 200
_FEW_ROWS = 300
_MOST_BINS, _MOST_CURVES, _MOST_NAMED = 60, 60, 12


def has_residuals(fit: FitOutcome) -> bool:
    """Whether they get a panel of their own."""
    return not (_is_a_sample(fit) or fit.layout.regression.is_implicit or np.isnan(fit.rss))


def draw_data(fit: FitOutcome, axes: Axes, below: Axes | None) -> None:
    """With the residuals `below`, if that is given."""
    if _is_a_sample(fit):
        _draw_histograms(fit, axes)
    elif fit.layout.regression.is_implicit:
        _draw_implicit(fit, axes)
    elif np.isnan(fit.rss):
        _draw_points(axes, fit.observed, fit.fitted, label="each row")
        axes.set(xlabel=literal(fit.response), ylabel="fitted density")
    else:
        _draw_regression(fit, axes, below)


def _numeric_predictors(fit: FitOutcome) -> dict[str, Array]:
    return {name: own for name, own in fit.predictors.items() if name not in fit.labels}


def _is_a_sample(fit: FitOutcome) -> bool:
    """Whether all the rows, or all those of a label, have one distribution."""
    regression = fit.layout.regression
    others = {*regression.columns} - {*regression.responses, *fit.labels}
    is_alike = all(fit.data[name].min() == fit.data[name].max() for name in others)
    if not (regression.likelihood and is_alike):
        return False
    is_own = regression.likelihood.distribution.is_own
    return not is_own or (fit.response,) == regression.responses


def _subsets(fit: FitOutcome) -> Iterator[tuple[Any, dict[str, Any], str]]:
    """For each combination of labels: its rows, the labels and a colour. Or else all the rows."""
    labels = fit.labels
    if not labels:
        yield np.ones(fit.rows, bool), {}, BLUE
        return
    codes = np.column_stack([fit.data[name] for name in labels]).astype(int)
    for own, colour in zip(np.unique(codes, axis=0), cycle(PALETTE), strict=False):
        named = {name: labels[name][k] for name, k in zip(labels, own, strict=True)}
        yield (codes == own).all(axis=1), named, colour


def _legend(labels: dict[str, Any], place: int) -> str:
    # matplotlib leaves out an entry that begins with an underscore.
    return f" {literal(', '.join(map(str, labels.values())), 20)}" if place < _MOST_NAMED else "_"


def _draw_regression(fit: FitOutcome, axes: Axes, below: Axes | None) -> None:
    columns = _numeric_predictors(fit)
    likelihood = fit.layout.regression.likelihood
    observed, fitted, unit = fit.observed, fit.fitted, {}
    # Shares of their trials lie on one curve, where counts do not.
    trials = likelihood and likelihood.arguments.get(likelihood.distribution.trials or "")
    if trials and (name := trials.objective.value) in columns and len(columns) == 2:
        counts, unit = columns.pop(name), {name: 1.0}
        observed, fitted = observed / counts, fitted / counts
    has_curve = [own.ndim for own in columns.values()] == [1]
    name, x = next(iter(columns.items())) if has_curve else (f"fitted {fit.response}", fitted)
    sigma, across = fit.sigma, fit.sigma_x.get(name)
    scaled = observed - fitted if sigma is None else fit.statistics.weighted
    subsets = list(_subsets(fit))
    for k, (rows, labels, colour) in enumerate(subsets):
        label = _legend(labels, k) if labels else "data" if sigma is None else "data ± σ"
        bars = [None if own is None else own[rows] for own in (sigma, across)]
        _draw_points(axes, x[rows], observed[rows], *bars, color=colour, label=label)
        if below is not None:
            _draw_points(below, x[rows], scaled[rows], color=colour)
    data_low, data_high = axes.get_ylim()
    for rows, labels, colour in subsets[:_MOST_CURVES] if has_curve else ():
        if not _draw_curve(axes, fit, name, x[rows], labels | unit, colour if labels else None):
            # The model is tied to the rows, as a[group] is, so it has no values between them.
            axes.plot(x[rows], fitted[rows], "_", color=RED, markersize=12, label="fit", zorder=3)
    if not has_curve:
        ends = [np.nanmin(x), np.nanmax(x)]
        axes.plot(ends, ends, color=RED, label="observed = fitted")
    # A pole between two rows must not flatten the data.
    (low, high), room = axes.get_ylim(), (data_high - data_low) / 2
    axes.set_ylim(max(low, data_low - room), min(high, data_high + room))
    axes.set_ylabel(literal(" / ".join([fit.response, *unit])))
    (below or axes).set_xlabel(literal(name))
    if below is not None:
        below.axhline(0, color=GREY, linewidth=0.8)
        below.set_ylabel("residual" if sigma is None else "residual / σ")
    if has_curve and name in fit.dates:
        _show_dates(below or axes)


def _draw_points(
    axes: Axes,
    x: Array,
    y: Array,
    sigma: Array | None = None,
    across: Array | None = None,
    **given: Any,
) -> None:
    few = len(x) <= _FEW_ROWS
    style: dict[str, Any] = {"color": BLUE, "label": "_", "markersize": 4 if few else 1.5} | given
    if few and not (sigma is None and across is None):
        axes.errorbar(x, drawable(y), sigma, across, fmt="o", elinewidth=0.8, **style)
    else:
        axes.plot(x, drawable(y), "o", alpha=1.0 if few else 0.4, rasterized=not few, **style)


def _draw_curve(
    axes: Axes, fit: FitOutcome, name: str, x: Array, others: dict[str, Any], colour: str | None
) -> bool:
    """False if the model has no values between the rows. A curve of no colour is the only one."""
    grid = np.linspace(x.min(), x.max(), _CURVE_POINTS)
    if len(x) <= _FEW_ROWS:
        grid = np.union1d(grid, x)
    try:
        curve, band = fit.predict(others | {name: grid}), fit.band(others | {name: grid})
    except SymoptError:
        return False
    if curve.shape != grid.shape:
        return False
    axes.plot(grid, drawable(curve), color=colour or RED, label="_" if colour else "fit", zorder=3)
    if np.isfinite(band).any():
        label = "_" if colour else "95% confidence band (an estimate)"
        style: dict[str, Any] = {"color": colour or RED, "alpha": 0.2, "lw": 0, "label": label}
        axes.fill_between(grid, *drawable(np.array(band)), **style)
    return True


def _show_dates(axes: Axes) -> None:
    # matplotlib counts days from 1970 too, unless its user has chosen another epoch.
    if date2num(np.datetime64("1970-01-01")) == 0:
        locator = AutoDateLocator()
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _draw_histograms(fit: FitOutcome, axes: Axes) -> None:
    likelihood, observed = fit.layout.regression.likelihood, fit.observed
    assert likelihood is not None
    low, high, distribution = observed.min(), observed.max(), likelihood.distribution
    is_few_counts = (observed == np.floor(observed)).all() and high - low < _MOST_BINS
    has_bars = is_few_counts and (distribution.is_discrete or distribution.is_own)
    if has_bars:
        grid = np.arange(low, high + 1)
        bins = np.append(grid, high + 1) - 0.5
    else:
        bins = np.histogram_bin_edges(observed, min(int(fit.rows**0.5) + 2, _MOST_BINS))
        grid = np.linspace(bins[0], bins[-1], _CURVE_POINTS)
        grid = np.unique(grid.round()) if distribution.is_discrete else grid
    tallest = 0.0
    for k, (rows, labels, colour) in enumerate(list(_subsets(fit))[:_MOST_CURVES]):
        label = _legend(labels, k) if labels else "data"
        heights = axes.hist(
            observed[rows], list(bins), density=True, color=colour, alpha=0.4, label=label
        )[0]
        tallest = max(tallest, np.max(heights))
        style: dict[str, Any] = {"color": colour} if labels else {"color": RED, "label": "fit"}
        density = drawable(fit.density(grid, int(rows.argmax())))
        axes.plot(grid, density, "o" if has_bars else "-", **style)
    axes.set_ylim(0, min(axes.get_ylim()[1], 2 * tallest))
    axes.set(xlabel=literal(fit.response), ylabel="probability" if has_bars else "density")


def _draw_implicit(fit: FitOutcome, axes: Axes) -> None:
    columns = _numeric_predictors(fit)
    if [own.ndim for own in columns.values()] != [1, 1]:
        _draw_points(axes, np.arange(1.0, fit.rows + 1), fit.residuals)
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set(xlabel="row", ylabel="residual")
        return
    (first, x), (second, y) = columns.items()
    spans = (own.min() + np.ptp(own) * np.linspace(-0.15, 1.15, _CONTOUR_POINTS) for own in (x, y))
    u, v = np.meshgrid(*spans)
    for k, (rows, labels, colour) in enumerate(list(_subsets(fit))[:_MOST_CURVES]):
        bars = [
            own[rows] if (own := fit.sigma_x.get(n)) is not None else None for n in (second, first)
        ]
        label = _legend(labels, k) if labels else "data"
        _draw_points(axes, x[rows], y[rows], *bars, color=colour, label=label)
        values = fit.predict(labels | {first: u.ravel(), second: v.ravel()}) - fit.observed[0]
        if np.nanmin(values) < 0 < np.nanmax(values) and np.ptp(x) > 0 < np.ptp(y):
            axes.contour(
                u, v, drawable(values.reshape(u.shape)), [0], colors=colour if labels else RED
            )
    axes.set(xlabel=literal(first), ylabel=literal(second))

"""The picture of a fit: data, curve, confidence band and residuals."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from symopt.errors import SymoptError
from symopt.fitting.outcome import FitOutcome
from symopt.model.binding import Array
from symopt.present.fit_summary import parameter_rows
from symopt.present.plots.canvas import BLUE, GREY, RED, drawable, literal, new_figure, one_line

_CURVE_POINTS = 400
_FEW_ROWS = 300
_MOST_LISTED = 4


def draw_fit(fit: FitOutcome) -> Figure:
    figure = new_figure(f"{one_line(fit.model)}\n{_estimates(fit)}", 7.0, 5.4)
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=(3, 1))
    columns = list(fit.predictors.items())
    has_curve = len(columns) == 1 and columns[0][1].ndim == 1
    name, x = columns[0] if has_curve else (f"fitted {fit.response}", fit.fitted)
    _draw_points(above, x, fit.observed, fit.sigma, "data" if fit.sigma is None else "data ± σ")
    if has_curve:
        _draw_curve(above, fit, name, x)
    else:
        ends = [np.nanmin(x), np.nanmax(x)]
        above.plot(ends, ends, color=RED, label="observed = fitted")
    above.set_ylabel(literal(fit.response))
    above.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    weighted = fit.sigma is not None
    _draw_points(below, x, fit.residuals / (1.0 if fit.sigma is None else fit.sigma), None, "_")
    below.axhline(0, color=GREY, linewidth=0.8)
    below.set(xlabel=literal(name), ylabel="residual / σ" if weighted else "residual")
    if has_curve and name in fit.dates:
        _show_dates(below)
    figure.align_ylabels()
    return figure


def _show_dates(axes: Axes) -> None:
    # matplotlib counts days from 1970 too, unless its user has chosen another epoch.
    if date2num(np.datetime64("1970-01-01")) == 0:
        locator = AutoDateLocator()
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _estimates(fit: FitOutcome) -> str:
    rows = parameter_rows(fit)
    listed = [f"{n} = {value}" + f" ± {error}" * bool(known) for n, value, error, known in rows]
    text = ",  ".join(listed) if len(rows) <= _MOST_LISTED else f"{len(rows)} parameters"
    return text if fit.success else f"{fit.status}: {text}"


def _draw_points(axes: Axes, x: Array, y: Array, sigma: Array | None, label: str) -> None:
    few = len(x) <= _FEW_ROWS
    style: dict[str, Any] = {"color": BLUE, "label": label, "markersize": 4 if few else 1.5}
    if few and sigma is not None:
        axes.errorbar(x, drawable(y), sigma, fmt="o", elinewidth=0.8, **style)
    else:
        axes.plot(x, drawable(y), "o", alpha=1.0 if few else 0.4, rasterized=not few, **style)


def _draw_curve(axes: Axes, fit: FitOutcome, name: str, x: Array) -> None:
    grid = np.linspace(x.min(), x.max(), _CURVE_POINTS)
    if len(x) <= _FEW_ROWS:
        grid = np.union1d(grid, x)
    try:
        curve, band = fit.predict({name: grid}), fit.band({name: grid})
    except SymoptError:
        curve = np.empty(0)
    if curve.shape != grid.shape:
        # The model is tied to the rows, as a[group] is, so it has no values between them.
        axes.plot(x, fit.fitted, "_", color=RED, markersize=12, label="fit", zorder=3)
        return
    data_low, data_high = axes.get_ylim()
    axes.plot(grid, drawable(curve), color=RED, label="fit", zorder=3)
    if np.isfinite(band).any():
        label = "95% confidence band (an estimate)"
        axes.fill_between(grid, *drawable(np.array(band)), color=RED, alpha=0.2, lw=0, label=label)
    # A pole between two rows must not flatten the data.
    (low, high), room = axes.get_ylim(), (data_high - data_low) / 2
    axes.set_ylim(max(low, data_low - room), min(high, data_high + room))

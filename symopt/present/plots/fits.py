"""The pictures of a fit and of fits by group: which panels there are, and what they say."""

from itertools import zip_longest
from math import ceil, sqrt
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from symopt.fitting.groups import GroupsRecord
from symopt.fitting.outcome import FitOutcome
from symopt.fitting.profile import Profile
from symopt.present.fit_summary import derived_rows, parameter_rows
from symopt.present.plots.canvas import BLUE, GREY, RED, drawable, literal, new_figure, one_line
from symopt.present.plots.fit_panels import draw_data, has_residuals

_MOST_LISTED, _MOST_PROFILES, _MOST_GROUPS = 24, 12, 36
_PROFILES_ACROSS, _PROFILE_STEPS = 3, 10
# In characters: of the figure's title, and of a group's.
_WIDE, _NARROW = 74, 40
_LINE_INCHES, _PROFILE_INCHES = 0.2, 2.0


def draw_fit(fit: FitOutcome) -> Figure:
    estimates = _estimates(fit, _WIDE, _MOST_LISTED)
    profiles = fit.profiles(fit.profiled_level, _PROFILE_STEPS) if fit.profiled_level else []
    profiles = [own for own in profiles if len(own.values) > 1][:_MOST_PROFILES]
    depth = ceil(len(profiles) / _PROFILES_ACROSS)
    heights = 5.2, _PROFILE_INCHES * depth
    title = "\n".join([one_line(fit.model), *estimates])
    figure = new_figure(title, 7.0, sum(heights) + _LINE_INCHES * len(estimates))
    parts = figure.add_gridspec(1 + bool(depth), height_ratios=heights[: 1 + bool(depth)])
    if has_residuals(fit):
        rows = parts[0].subgridspec(2, 1, height_ratios=(3, 1))
        above, below = np.ravel(rows.subplots(sharex=True, squeeze=False))
    else:
        above, below = figure.add_subplot(parts[0]), None
    draw_data(fit, above, below)
    if above.get_legend_handles_labels()[0]:
        above.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    if profiles:
        grid = parts[1].subgridspec(depth, min(len(profiles), _PROFILES_ACROSS))
        for k, profile in enumerate(profiles):
            _draw_profile(figure.add_subplot(grid[k]), profile)
    figure.align_ylabels()
    return figure


def draw_groups(fits: GroupsRecord) -> Figure:
    shown = list(fits.items())[:_MOST_GROUPS]
    across = ceil(sqrt(len(shown))) if len(shown) > 3 else len(shown)
    down, title = ceil(len(shown) / across), one_line(shown[0][1].model)
    if len(shown) < len(fits.rows):
        title += f"\n{len(shown)} of {len(fits.rows):,} groups are drawn"
    figure = new_figure(title, max(3.4 * across, 5.0), 3.0 * down + 0.5)
    for axes, group in zip_longest(figure.subplots(down, across, squeeze=False).flat, shown):
        if group is None:
            axes.remove()
            continue
        label, fit = group
        draw_data(fit, axes, None)
        lines = [f"{fits.by} {label}", *_estimates(fit, _NARROW, 6)]
        axes.set_title("\n".join(literal(line, _NARROW) for line in lines), fontsize=8)
    return figure


def _estimates(fit: FitOutcome, width: int, most: int) -> list[str]:
    """Lines of name = value ± error."""
    rows = parameter_rows(fit) + derived_rows(fit)
    items = [f"{fit.status}:"] * (not fit.success)
    for name, value, error, _ in rows[:most]:
        items.append(f"{name} = {value}" + f" ± {error}" * (error not in ("-", "fixed", "0")))
    items += [f"and {len(rows) - most} more"] * (len(rows) > most)
    lines = items[:1]
    for item in items[1:]:
        joined = f"{lines[-1]}{' ' if lines[-1].endswith(':') else ',  '}{item}"
        lines[-1:] = [joined] if len(joined) <= width else [lines[-1], item]
    return lines


def _draw_profile(axes: Axes, profile: Profile) -> None:
    """A model that is linear in the parameter has the dashed V for its profile."""
    value, error, top = profile.estimate, profile.stderr, 1.5 * profile.limit
    reaches = [abs(end - value) for end in profile.ends if np.isfinite(end)]
    # An open side was followed very far, and would leave no room for the rest.
    near = np.abs(profile.values - value) <= 8 * (max(reaches, default=0) or abs(value) or 1.0)
    style: dict[str, Any] = {"color": BLUE, "marker": "o", "markersize": 2.5}
    axes.plot(drawable(profile.values[near]), profile.heights[near], **style)
    if 0 < error < np.inf:
        steps = np.array([-1.1, 0, 1.1]) * profile.limit
        axes.plot(drawable(value + error * steps), np.abs(steps), "--", color=GREY, linewidth=0.8)
    axes.axhline(profile.limit, color=RED, linewidth=0.8)
    axes.set(xlabel=literal(profile.name, 30), ylabel="profile, in σ")
    axes.set_ylim(min(np.nanmin(profile.heights), 0.0) - 0.05, top)
    axes.locator_params("x", nbins=4)

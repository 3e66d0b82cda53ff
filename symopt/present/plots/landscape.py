"""The objective itself, with runs on it: a curve for one variable, contours for two."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap
from matplotlib.contour import ContourSet

from symopt.driver.outcome import Outcome
from symopt.driver.replay import evaluator_for
from symopt.model.binding import Array
from symopt.model.naming import element_names
from symopt.present.plots.canvas import BLUE, GREEN, GREY, INK, LARGEST_DRAWN, drawable, literal
from symopt.present.plots.feasible_set import draw_constraints
from symopt.wording import number

Values = Callable[[Array], Array]

_CURVE_POINTS = 600
_GRID_POINTS = 110
_CONTOURS = 16
_FLIGHT = 30
_NEARBY = 4  # times the size of the iterates
_ROUND_OFF = 1e-13
_MOST_BOXES, _MOST_LABELS = 1500, 50
_MOST_MARKERS = 150
_MOST_NUMBERED = 8
_MOST_PARABOLAS = 4
_MOST_INTERPRETED_MICROSECONDS = 300
_SHADES = LinearSegmentedColormap.from_list("valley", ["#ffffff", "#c3cdd6"])


def objective(result: Outcome) -> Values:
    """f at each row of an array. A compile is not worth its time for a short formula."""
    is_quick = result.instance.kernel("value").work <= _MOST_INTERPRETED_MICROSECONDS
    value = evaluator_for(result, "python" if is_quick else None).value
    sign = result.instance.model.sign
    return lambda points: sign * drawable(np.array([value(x.copy()) for x in points]))


def before_flight(result: Outcome, path: Array) -> Array:
    """The path; of a run that left for infinity only the beginning, which would else be a dot."""
    distances = np.abs(path - path[0]).max(axis=1)
    if result.success or len(path) < 3 or distances[-1] <= _FLIGHT * distances[1]:
        return path
    worsened = not result.instance.model.sign * np.diff(objective(result)(path[[0, -1]]))[0] <= 0
    # Towards the feasible set, f may well rise.
    worsened &= not result.instance.model.constraints
    if not (worsened or result.status == "unbounded"):
        return path
    return path[: int(np.argmin(distances <= _FLIGHT * distances[1]))]


class Landscape:
    """A view that holds all the paths, with f drawn in it."""

    def __init__(self, axes: Axes, result: Outcome, paths: list[Array]) -> None:
        self.axes, self.result, self.values = axes, result, objective(result)
        instance, self.sign = result.instance, result.instance.model.sign
        self.points = np.vstack([*paths, _minimizers(result)] if result.success else paths)
        self.points = self.points[(np.abs(self.points) <= LARGEST_DRAWN).all(axis=1)]
        self.shown = np.vstack([self.points, self._turns()]) if instance.size == 1 else self.points
        self.low, self.high = self._view()
        names = [literal(name) for name in element_names(instance.binding.shapes)]
        axes.set(xlabel=names[0], xlim=(self.low[0], self.high[0]))
        if instance.size == 1:
            axes.set(ylabel="f", title="The curve and the iterates")
            self._curve()
        else:
            axes.set(ylabel=names[1], ylim=(self.low[1], self.high[1]), title="Contours and path")
            self._contours()
        if instance.model.constraints:
            draw_constraints(axes, instance, self.low, self.high)
        self._shade_outside_bounds()

    def _turns(self) -> Array:
        """The next hill and the well behind it on each side of the runs, if those are near."""
        if not len(self.points):
            return self.points
        instance, first, last = self.result.instance, self.points.min(), self.points.max()
        reach = _NEARBY * max(last - first, abs(first), abs(last)) or _NEARBY
        found = []
        for end, way in ((first, -reach), (last, reach)):
            # Denser near the runs, so that close wells are seen as well as far ones.
            x = end + way * np.linspace(0, 1, _CURVE_POINTS // 2) ** 2
            x = x[(instance.lower <= x) & (x <= instance.upper)]
            depth = self.sign * self.values(x[:, None])
            rises = np.diff(depth)
            level = _ROUND_OFF * np.abs(depth[1:-1])
            wells = 1 + np.flatnonzero((rises[:-1] < -level) & (rises[1:] > level))
            if len(wells) and np.isfinite(depth[: wells[0]]).all():
                found += [x[wells[0]], x[np.argmax(depth[: wells[0]])]]
        return np.reshape(found, (-1, 1))

    def _view(self) -> tuple[Array, Array]:
        instance = self.result.instance
        points = self.shown if len(self.shown) else np.zeros((1, instance.size))
        low, high = points.min(axis=0), points.max(axis=0)
        room = instance.upper - instance.lower
        # A box is shown whole, unless the runs would be a speck in it.
        whole = (room > 0) & (room <= LARGEST_DRAWN)
        if self.result.method != "global":
            whole &= room <= 10 * (high - low).max()
        low, high = np.where(whole, instance.lower, low), np.where(whole, instance.upper, high)
        size = np.maximum(np.abs(low), np.abs(high))
        span = np.where(high - low > 1e-9 * size, high - low, 0.0)
        span = np.where(span > 0, span, span.max() or np.where(size > 0, 2 * size, 4.0))
        span = np.maximum(span, np.maximum(1e-9 * size, 1e-100))
        # With one scale on both axes, right angles look right.
        self.is_square = bool(span.max() <= 6 * span.min())
        reach = np.where(whole, 0.53, 0.7) * span
        reach = np.full_like(reach, reach.max()) if self.is_square else reach
        return (low + high) / 2 - reach, (low + high) / 2 + reach

    def _curve(self) -> None:
        visited = np.vstack([self.points[:_MOST_MARKERS], self.shown[len(self.points) :]])
        x = np.union1d(np.linspace(self.low[0], self.high[0], _CURVE_POINTS), visited)
        f = self.values(x[:, None])
        # Steep flanks beside the runs would flatten all that matters.
        between = f[(x >= self.shown.min(initial=np.inf)) & (x <= self.shown.max(initial=-np.inf))]
        known, shown = between[np.isfinite(between)], f[np.isfinite(f)]
        if len(known) > _CURVE_POINTS // 4 and np.ptp(known) > 1e-9 * np.abs(known).max():
            low, high = np.percentile(known, [5, 95])
            heights = np.append(self.values(visited), [low, high])
            low, high = np.nanmin(heights), np.nanmax(heights)
            rise = high - low
            low, high = max(shown.min(), low - rise / 2), min(shown.max(), high + rise / 2)
            self.axes.set_ylim(low - 0.08 * rise, high + 0.12 * rise)
            # No line joins the two sides of a pole.
            f[1:][np.abs(np.diff((f > high) * 1 - (f < low))) == 2] = np.nan
        self.axes.plot(x, f, color=GREY, linewidth=1.6, label="f")

    def _contours(self) -> None:
        x, y = np.meshgrid(*np.linspace(self.low, self.high, _GRID_POINTS).T)
        f = self.values(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
        if self.is_square:
            self.axes.set_aspect("equal")
        depth = np.ma.masked_invalid(self.sign * f)
        if depth.count() < 4:
            return
        # Levels by the area below them suit any scale of f; more of them lie near the bottom.
        levels = np.unique(np.quantile(depth.compressed(), np.linspace(0, 1, _CONTOURS) ** 2.2))
        if len(levels) > 2:
            levels[1:-1] = _rounded(levels)
            norm = BoundaryNorm(levels, _SHADES.N)
            self.axes.contourf(x, y, depth, levels, cmap=_SHADES, norm=norm)
            lines = self.axes.contour(
                x, y, depth, levels[1:-1], colors=GREY, linewidths=0.5, linestyles="-"
            )
            self._label(lines)

    def _label(self, lines: ContourSet) -> None:
        """Every second level, those with the longest pieces first, until there are enough."""
        paths = lines.get_paths()
        pieces = np.array([np.count_nonzero(path.codes == path.MOVETO) for path in paths])
        order = sorted(range(len(paths))[::-2], key=lambda k: pieces[k] / (len(paths[k]) or 1))
        count = max((np.cumsum(pieces[order]) <= _MOST_LABELS).sum(), 1)
        levels, sign = np.array(lines.levels)[sorted(order[:count])], self.sign
        self.axes.clabel(lines, levels, fmt=lambda u: number(sign * u, 14), fontsize=7, colors=INK)

    def _shade_outside_bounds(self) -> None:
        instance, label = self.result.instance, "out of bounds"
        for k, shade in enumerate((self.axes.axvspan, self.axes.axhspan)[: instance.size]):
            for a, b in ((self.low[k], instance.lower[k]), (instance.upper[k], self.high[k])):
                if a < b:
                    shade(a, b, facecolor="#ffffffb0", edgecolor=GREY, hatch="///", label=label)
                    label = "_"

    def place(self, points: Array) -> tuple[Array, Array]:
        points = drawable(points)
        return points[:, 0], points[:, 1] if points.shape[1] == 2 else self.values(points)

    def draw_path(self, path: Array, colour: str, label: str) -> None:
        if path.shape[1] == 1 and len(path) > _CURVE_POINTS:
            path = path[np.unique(np.geomspace(1, len(path), _CURVE_POINTS).astype(int)) - 1]
        style: dict[str, Any] = {"marker": "o", "ms": 3.5, "markevery": slice(_MOST_MARKERS)}
        self.axes.plot(*self.place(path), color=colour, linewidth=1, label=label, **style)

    def mark_ends(self, start: Array, ends: Array, label: str) -> None:
        common: dict[str, Any] = {"linestyle": "", "color": INK, "zorder": 4}
        self.axes.plot(*self.place(start[None]), marker="s", mfc="white", label="start", **common)
        self.axes.plot(*self.place(ends), marker="*", markersize=10, label=label, **common)

    def mark_result(self, start: Array) -> None:
        found = _minimizers(self.result)
        self.mark_ends(start, found, "result" if self.result.success else "best point")

    def number_first(self, path: Array) -> None:
        """As many as have room."""
        spots = np.column_stack(self.place(path[:_MOST_NUMBERED]))
        scaled = spots / [np.ptp(self.axes.get_xlim()), np.ptp(self.axes.get_ylim())]
        for k, spot in enumerate(spots):
            if not (np.linalg.norm(scaled[:k] - scaled[k], axis=1) > 0.04).all():
                break
            self.axes.annotate(str(k), spot, (4, 3), textcoords="offset points", fontsize=8)

    def draw_boxes(self, boxes: Array) -> None:
        """Those that a global search examined first. Over a curve they are bars, in that order."""
        _, firsts = np.unique(boxes, axis=0, return_index=True)
        boxes = boxes[np.sort(firsts)]
        boxes = boxes[np.isfinite(boxes).all(axis=1)][:_MOST_BOXES]
        style: dict[str, Any] = {"color": BLUE, "zorder": 3, "label": "boxes examined"}
        if boxes.shape[1] == 2:
            heights = np.linspace(0.98, 0.7, len(boxes))
            self.axes.hlines(heights, *boxes.T, transform=self.axes.get_xaxis_transform(), **style)
        else:
            corners = np.stack([boxes[:, [0, 1, 1, 0, 0]], boxes[:, [2, 2, 3, 3, 2]]], axis=-1)
            outlines = LineCollection(list(corners), linewidth=0.7, **style)
            self.axes.add_collection(outlines, autolim=False)

    def draw_parabolas(self, path: Array, weights: Array) -> None:
        """Raised from below with its top over x, the parabola first touches the curve at x⁺."""
        limits, y = self.axes.get_ylim(), np.linspace(self.low[0], self.high[0], _CURVE_POINTS)
        label = "c − λ(y − xₖ)², touching f at xₖ₊₁"
        count = min(len(path) - 1, _MOST_PARABOLAS)
        for k in range(count):
            x, following, weight = path[k, 0], path[k + 1, 0], self.sign * weights[k + 1]
            top = self.values(path[k + 1 : k + 2])[0] + weight * (following - x) ** 2
            near = np.abs(y - x) <= max(1.5 * abs(following - x), 0.12 * np.ptp(y))
            arc = drawable(top - weight * (y[near] - x) ** 2)
            self.axes.plot(y[near], arc, color=GREEN, linewidth=1, label="_" if k else label)
            self.axes.plot([x, x], [top, *self.values(path[k : k + 1])], ":", color=GREEN)
        self.axes.set_ylim(limits)


def _rounded(levels: Array) -> Array:
    """The inner levels, each to the fewest digits that keep it nearer than its neighbours."""
    gaps = np.diff(levels)
    units = 10.0 ** np.floor(np.log10(np.minimum(gaps[:-1], gaps[1:]) / 2))
    is_distinct = units > 1e-13 * np.abs(levels[1:-1])
    return np.where(is_distinct, np.round(levels[1:-1] / units) * units, levels[1:-1])


def _minimizers(result: Outcome) -> Array:
    several = result.minimizers is not None and len(result.minimizers)
    return np.asarray(result.minimizers)[:_MOST_MARKERS] if several else result.x[None]

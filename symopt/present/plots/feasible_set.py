"""The constraints in a landscape: what inequalities forbid is shaded, and equalities are drawn."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from symopt.batch.constraint_rows import rows_at
from symopt.batch.guards import stacked_evaluation
from symopt.codegen.instance import Instance
from symopt.driver.packing import Packing
from symopt.model.binding import Array
from symopt.present.plots.canvas import GREEN, LARGEST_DRAWN, ORANGE

_POINTS = {1: 1500, 2: 240}  # along each axis, by the number of variables
_OPERATIONS_AT_ONCE = 10**7
_MOST_CURVES = 12
_SHADE = f"{ORANGE}48"


class _Misses(NamedTuple):
    worst: Array  # by point: the most by which an inequality is missed
    residuals: Array  # by point and row, for the rows that get a curve; 0 on it
    equalities: int  # how many of those rows are; they come first


def draw_constraints(axes: Axes, instance: Instance, low: Array, high: Array) -> None:
    grid = np.meshgrid(*np.linspace(low, high, _POINTS[instance.size]).T)
    misses = _misses(instance, np.column_stack([side.ravel() for side in grid]))
    worst = np.clip(np.nan_to_num(misses.worst, nan=np.inf), -LARGEST_DRAWN, LARGEST_DRAWN)
    if (worst > 0).any():
        _shade(axes, grid, worst.reshape(grid[0].shape))
    equality: dict[str, Any] = {"color": GREEN, "label": "equality"}
    for k, residual in enumerate(misses.residuals.T):
        style = equality if k < misses.equalities else {"color": ORANGE, "linewidth": 0.6}
        usual = np.median(np.abs(np.nan_to_num(residual)))
        for points in _zeros(axes, grid, residual.reshape(grid[0].shape)):
            # The sign also changes at a pole.
            points[~(np.abs(_misses(instance, points).residuals[:, k]) <= usual)] = np.nan
            if np.isnan(points).all():
                continue
            if instance.size == 1:
                axes.axvline(points[0, 0], **style)
            else:
                axes.plot(*points.T, **style)
            style.pop("label", None)


def _misses(instance: Instance, points: Array) -> _Misses:
    model, worst, residuals = instance.model, [], []
    count = 1 + len(points) * instance.cost // _OPERATIONS_AT_ONCE
    for x in np.array_split(points, min(count, len(points))):
        at = stacked_evaluation(model.roots, instance.binding, Packing({}), x[:, :0], x)
        body, lower, upper = rows_at(model, at, len(x))
        is_equality = lower[0] == upper[0]
        excess = np.maximum(lower - body, body - upper)[:, ~is_equality]
        worst.append(excess.max(axis=1, initial=-np.inf))
        table = np.hstack([(body - upper)[:, is_equality], excess])
        residuals.append(table[:, :_MOST_CURVES].copy())
    return _Misses(np.concatenate(worst), np.concatenate(residuals), int(is_equality.sum()))


def _shade(axes: Axes, grid: tuple[Array, ...], excess: Array) -> None:
    if len(grid) == 1:
        across = axes.get_xaxis_transform()
        axes.fill_between(grid[0], 0, 1, excess > 0, transform=across, color=_SHADE, linewidth=0)
    else:
        axes.contourf(*grid, excess, [0, np.inf], colors=[_SHADE])
        if (excess < 0).any():
            axes.contour(*grid, excess, [0], colors=ORANGE, linewidths=1.2)
    axes.fill([], [], facecolor=_SHADE, edgecolor=ORANGE, label="infeasible")


def _zeros(axes: Axes, grid: tuple[Array, ...], residual: Array) -> list[Array]:
    """Where the sign changes: single points on a line, and curves in a plane."""
    if not ((residual < 0).any() and (residual > 0).any()):
        return []
    if len(grid) == 1:
        k = np.flatnonzero((residual[:-1] > 0) != (residual[1:] > 0))[:_MOST_CURVES]
        return list(((grid[0][k] + grid[0][k + 1]) / 2).reshape(-1, 1, 1))
    lines = axes.contour(*grid, np.ma.masked_invalid(residual), [0])
    lines.remove()
    return [np.array(curve) for curve in lines.allsegs[0] if len(curve)]

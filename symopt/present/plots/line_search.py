"""One line search: φ(t) = f(x + td), the rule's lines, and the steps that it would accept."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from symopt.driver.outcome import Outcome
from symopt.driver.replay import Trace, evaluator_for
from symopt.model.binding import Array
from symopt.present.plots.canvas import BLUE, GREEN, GREY, INK, ORANGE, RED, drawable
from symopt.present.theory.iterates import row_dots

_POINTS = 400
_MOST_WIDENINGS = 20


def first_search(trace: Trace) -> int | None:
    """The first iteration whose step came from the line search."""
    if "direction" not in trace:
        return None
    searched = np.flatnonzero(~trace["escaped"][1:].astype(bool) & (trace["slope"][1:] < 0))
    return int(searched[0]) + 1 if len(searched) else None


class _Line:
    """Of the objective that was minimised, projected onto the bounds as the search does."""

    def __init__(self, result: Outcome, trace: Trace, k: int) -> None:
        self.evaluator, self.instance = evaluator_for(result), result.instance
        self.x, self.d = trace["x"][k - 1], trace["direction"][k]
        self.gradient = trace["gradient"][k]
        self.taken, self.slope = float(trace["step"][k]), float(trace["slope"][k])
        self.start = self.at(0.0)[0]

    def at(self, t: float) -> tuple[float, float, float]:
        """φ, φ′ and the change that the gradient at x predicts."""
        straight = self.x + t * self.d
        point = np.clip(straight, self.instance.lower, self.instance.upper)
        f, gradient = self.evaluator.value_and_gradient(point)
        slope = float(row_dots(gradient, np.where(point == straight, self.d, 0.0)))
        linear = float(row_dots(self.gradient, point - self.x))
        return f, slope, linear

    def reach(self) -> float:
        """A little beyond where φ is back at φ(0), or a few steps where it never is."""
        for t in self.taken * 1.25 ** np.arange(_MOST_WIDENINGS):
            if not self.at(t)[0] < self.start:
                return float(1.15 * t)
        return 4 * self.taken


def draw_line_search(axes: Axes, result: Outcome, trace: Trace, k: int) -> None:
    line, rule, settings = _Line(result, trace, k), str(result.step), result.settings
    t = np.union1d(np.linspace(0, line.reach(), _POINTS), [line.taken])
    phi, slopes, linear = drawable(np.array([line.at(step) for step in t]).T)
    axes.plot(t, phi, color=BLUE, linewidth=1.6, label="φ(t) = f(x + td)")
    axes.plot(t, line.start + t * line.slope, ":", color=GREY, label="tangent at 0")
    lines = _lines(rule, settings)
    for (label, share), colour in zip(lines.items(), (RED, ORANGE), strict=False):
        axes.plot(t, line.start + share * linear, "--", color=colour, linewidth=1.1, label=label)
    if rule != "exact":
        accepted = _accepted(rule, settings, phi - line.start, slopes / line.slope, linear)
        band: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "alpha": 0.15, "lw": 0}
        axes.fill_between(t, 0, 1, accepted, color=GREEN, label="acceptable steps", **band)
    taken = f"step taken, t = {line.taken:.4g}"
    axes.plot(line.taken, line.at(line.taken)[0], "o", color=INK, label=taken)
    bottom = np.nanmin(phi, initial=line.start)
    fall = max(line.start - bottom, 1e-12 * abs(line.start), 1e-200)
    minus = ", on minus the formula" * result.instance.model.maximize
    axes.set(xlim=(0, t[-1]), ylim=(bottom - 0.25 * fall, line.start + 0.4 * fall))
    axes.set(xlabel="step t", ylabel="φ(t)", title=f"The line search of iteration {k}{minus}")


def _lines(rule: str, settings: dict[str, Any]) -> dict[str, float]:
    """Each line's share of the tangent's slope. A step must end below the first."""
    if rule == "goldstein":
        c = settings["c"]
        return {f"Armijo line, c = {c:g}": c, "Goldstein's lower line": 1 - c}
    if "c1" in settings:
        return {f"Armijo line, c₁ = {settings['c1']:g}": settings["c1"]}
    return {"Armijo line, c₁ = ½": 0.5} if rule == "adaptive" else {"φ(0)": 0.0}


def _accepted(
    rule: str, settings: dict[str, Any], change: Array, slope_share: Array, linear: Array
) -> Any:
    shares = list(_lines(rule, settings).values())
    accepted = (change < 0) & (change <= shares[0] * linear)
    if rule == "goldstein":
        return accepted & (change >= shares[1] * linear)
    if rule.endswith("wolfe"):
        steepness = np.abs(slope_share) if rule == "strong-wolfe" else slope_share
        return accepted & (steepness <= settings["c2"])
    return accepted

"""The picture of one run, and that of a comparison."""

import re
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from symopt.driver.outcome import Outcome
from symopt.driver.replay import (
    History,
    Optimum,
    estimate_optimum,
    history_of,
    trace_of,
    why_no_optimum,
)
from symopt.model.binding import Array
from symopt.present.comparison import run_name
from symopt.present.plots import line_search
from symopt.present.plots.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALETTE,
    RED,
    drawable,
    legend_below,
    literal,
    one_line,
    panels,
)
from symopt.present.plots.landscape import Landscape, before_flight
from symopt.present.summary import headline, methods_run
from symopt.present.theory.line_search import RULES
from symopt.wording import counted, number

if TYPE_CHECKING:
    from symopt.driver.comparison import ComparisonRecord

_MOST_MARKED = 60
_FIRST_ITERATIONS, _ITERATIONS_WITH_BOXES = 5, 3000
_SMALLEST_DRAWN = 1e-150
_UNEVEN_LENGTHS = 20


def draw_result(result: Outcome) -> Figure:
    history, search = history_of(result), None
    if result.step in RULES:
        trace = trace_of(result, _FIRST_ITERATIONS)
        search = line_search.first_search(trace)
    iterations = counted(len(history.moves), "iteration")
    title = f"{_problem_title(result)}\n{methods_run(result)}, {iterations}. {headline(result)}"
    figure, axes = panels(title, 1 + (history.path is not None) + (search is not None))
    if history.path is not None:
        _draw_landscape(axes[0], result, history.path)
    _draw_convergence(axes[history.path is not None], result, history)
    if search is not None:
        line_search.draw_line_search(axes[-1], result, trace, search)
    for panel in axes:
        legend_below(panel)
    return figure


def _problem_title(result: Outcome) -> str:
    model = result.instance.model
    text = one_line(model.text).replace("; subject to;", " subject to")
    goal = "maximise" if model.maximize else "minimise"
    return text if re.match(r"m(in|ax)imi[sz]e\b", text) else f"{goal} {text}"


def _draw_landscape(axes: Axes, result: Outcome, path: Array) -> None:
    count, path = len(path), before_flight(result, path)
    landscape = Landscape(axes, result, [path])
    if result.method == "global":
        landscape.draw_boxes(trace_of(result, _ITERATIONS_WITH_BOXES)["box"])
        landscape.mark_result(path[0])
        axes.set_title("The boxes of the search")
        return
    landscape.draw_path(path, RED, "iterates" if len(path) == count else "the first iterates")
    landscape.mark_result(path[0])
    landscape.number_first(path)
    if result.method == "proximal-point" and path.shape[1] == 1:
        landscape.draw_parabolas(path, trace_of(result, _FIRST_ITERATIONS)["step"])


def _draw_convergence(axes: Axes, result: Outcome, history: History) -> None:
    proved = _proved_gap(result)
    optimum = estimate_optimum(result) if proved is None else Optimum(result.x, result.fun)
    f_star = None if optimum is None else optimum.fun
    gaps = _gaps(axes, f_star, [history], proved, why_no_optimum([result]))[0]
    _draw_errors(axes, gaps, BLUE, "|f|" if optimum is None else "|f − f*|")
    best = np.fmin.accumulate(gaps)
    if history.violation is not None:
        _draw_errors(axes, history.violation, GREEN, "violation")
    elif optimum is not None and (gaps > 2 * best + 1e-12 * abs(optimum.fun)).any():
        _draw_errors(axes, best, INK, "the best so far", marker="")
    if result.method == "global":
        # Wide, since it lies under the other curve wherever the bound is already sharp.
        gap = "gap to the proved bound"
        _draw_errors(axes, history.optimality, ORANGE, gap, zorder=1.5, linewidth=4)
    else:
        _draw_errors(axes, history.optimality, ORANGE, "optimality", zorder=1.5)
    _frame_convergence(axes, len(gaps) - 1)


def _proved_gap(result: Outcome) -> float | None:
    is_proved = result.success and (result.lower_bound, result.upper_bound) != (None, None)
    return result.gap if is_proved else None


def _gaps(
    axes: Axes, f_star: float | None, histories: list[History], proved: float | None, lack: str
) -> list[Array]:
    standing = "an estimate" if proved is None else f"proved, gap {proved:.1g}"
    known = lack if f_star is None else f"f* ≈ {number(f_star, 6)} ({standing})"
    axes.set_title(f"Convergence; {known}")
    return [np.abs(history.fun - (f_star or 0.0)) for history in histories]


def _draw_errors(axes: Axes, errors: Array, colour: str, label: str, **style: Any) -> None:
    """A log scale has no 0: a triangle on the lower edge marks where that is first reached."""
    style.setdefault("marker", "o" * (len(errors) <= _MOST_MARKED))
    style.setdefault("linewidth", 1.2)
    shown = np.where(errors >= _SMALLEST_DRAWN, drawable(errors), np.nan)
    axes.plot(shown, color=colour, markersize=3, label=label, **style)
    for k in np.flatnonzero(errors == 0)[:1]:
        edge = axes.get_xaxis_transform()
        axes.plot(k, 0, "v", color=colour, transform=edge, clip_on=False, gid="zero")


def _frame_convergence(axes: Axes, longest: int) -> None:
    curves = [line for line in axes.lines if line.get_gid() != "zero"]
    if len(curves) < len(axes.lines):
        axes.plot([], [], "v", color=GREY, label="exactly 0")
    if not any(np.isfinite(curve.get_ydata()).any() for curve in curves):
        axes.set_ylim(1e-16, 1)
    last = max(longest, 1)
    axes.set(yscale="log", xlabel="iteration", xlim=(-0.03 * last, 1.03 * last))
    low, high = axes.get_ylim()
    widening = max(np.sqrt(100 * low / high), 1.0)
    axes.set_ylim(low / widening, high * widening)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.grid()


def draw_comparison(comparison: "ComparisonRecord") -> Figure:
    runs, first = comparison.runs, comparison.runs[0].result
    histories = [run.course for run in runs]
    paths = [history.path for history in histories if history.path is not None]
    is_constrained = bool(first.instance.model.constraints)
    figure, axes = panels(_problem_title(first), 1 + bool(paths) + is_constrained)
    errors, styles = axes[bool(paths)], list(zip(runs, cycle(PALETTE), strict=False))
    proved = min((g for run in runs if (g := _proved_gap(run.result)) is not None), default=None)
    # An infeasible point may have the value f* by chance, and is no best point.
    shows_best = comparison.f_star is not None and not is_constrained
    lack = why_no_optimum([run.result for run in runs])
    for k, gaps in enumerate(_gaps(errors, comparison.f_star, histories, proved, lack)):
        run, colour = styles[k]
        dashes = "-" if k < len(PALETTE) else "--"
        shown = np.fmin.accumulate(gaps) if shows_best else gaps
        _draw_errors(errors, shown, colour, literal(run_name(run), 32), linestyle=dashes)
        if (violation := run.course.violation) is not None:
            _draw_errors(axes[-1], violation, colour, "_", linestyle=dashes)
            axes[-1].set(title="Feasibility", ylabel="violation")
    lengths = [len(history.moves) for history in histories]
    errors.set_ylabel(
        "|f|" if comparison.f_star is None else "|f − f*|" + ", the best so far" * shows_best
    )
    for panel in axes[bool(paths) :]:
        _frame_convergence(panel, max(lengths))
        if max(lengths) > _UNEVEN_LENGTHS * max(min(lengths), 5):
            panel.set_xscale("symlog", linthresh=1, linscale=0.3)
            panel.set(xlim=(0, 1.3 * max(lengths)), xlabel="iteration (log scale)")
    if paths:
        near = [before_flight(run.result, path) for run, path in zip(runs, paths, strict=True)]
        landscape = Landscape(axes[0], first, near)
        for path, (_, colour) in zip(near, styles, strict=True):
            landscape.draw_path(path, colour, "_")
        landscape.mark_ends(first.x0, np.array([run.result.x for run in runs]), "results")
    ordered = [errors, *(panel for panel in axes if panel is not errors)]
    keys = {
        key.get_label(): key for panel in ordered for key in panel.get_legend_handles_labels()[0]
    }
    figure.legend(
        handles=list(keys.values()), loc="outside lower center", ncols=2 + len(axes), frameon=False
    )
    return figure

"""Pictures of runs, comparisons and fits. Only this file can be imported without matplotlib."""

import os
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from symopt.errors import SymoptError

if TYPE_CHECKING:
    from symopt.driver.comparison import ComparisonRecord
    from symopt.driver.outcome import Outcome
    from symopt.fitting.groups import GroupsRecord
    from symopt.fitting.outcome import FitOutcome

_FORMATS = (".png", ".svg", ".pdf")


def require_plotting(path: Any = None) -> None:
    """Refuse now what would otherwise fail after a long solve."""
    if find_spec("matplotlib") is None:
        raise SymoptError(
            "Plots need matplotlib. Install it from symopt's source folder with: "
            'pip install ".[plot]"'
        )
    if path is None:
        return
    if not isinstance(path, str | os.PathLike):
        raise SymoptError(f"A plot's path must be a file's name, not {path!r}.")
    name = os.path.expanduser(path)
    folder = os.path.dirname(name) or "."
    if os.path.splitext(name)[1].lower() not in _FORMATS:
        fault = "name a .png, .svg or .pdf file"
    elif not os.path.isdir(folder):
        fault = f"there is no folder '{folder}'"
    elif os.path.isdir(name):
        fault = "it is a folder"
    elif not os.access(name if os.path.exists(name) else folder, os.W_OK):
        fault = "there is no permission to write there"
    else:
        return
    raise SymoptError(f"Cannot write the plot to '{os.fspath(path)}': {fault}.")


def plot_result(result: "Outcome", path: Any = None) -> Any:
    require_plotting(path)
    from symopt.present.plots import canvas, runs

    return canvas.render(runs.draw_result, result, path)


def plot_comparison(comparison: "ComparisonRecord", path: Any = None) -> Any:
    require_plotting(path)
    from symopt.present.plots import canvas, runs

    return canvas.render(runs.draw_comparison, comparison, path)


def plot_fit(fit: "FitOutcome", path: Any = None) -> Any:
    require_plotting(path)
    from symopt.present.plots import canvas, fits

    return canvas.render(fits.draw_fit, fit, path)


def plot_groups(fits: "GroupsRecord", path: Any = None) -> Any:
    require_plotting(path)
    from symopt.present.plots import canvas
    from symopt.present.plots.fits import draw_groups

    return canvas.render(draw_groups, fits, path)

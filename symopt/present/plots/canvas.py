"""What all pictures share: the figure, its colours, and the care that users' text needs."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from symopt.errors import SymoptError

# Okabe and Ito's colours, which stay distinct for readers who are colour-blind.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = (
    *("#0072b2", "#d55e00", "#009e73"),
    *("#e69f00", "#cc79a7", "#56b4e9"),
)
INK, GREY = "#222222", "#888888"
PALETTE = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, INK)

# matplotlib overflows as it works out the margins and ticks of larger numbers.
LARGEST_DRAWN = 1e150

_PANEL_INCHES = 4.4
_STYLE: dict[Any, Any] = {
    **{"font.size": 9, "axes.titlesize": 10, "figure.titlesize": 11, "legend.fontsize": 8},
    **{"axes.spines.top": False, "axes.spines.right": False, "grid.alpha": 0.3},
    **{
        "axes.formatter.limits": (-4, 5),
        "savefig.dpi": 130,
        "figure.constrained_layout.wspace": 0.06,
    },
    **{"text.usetex": False, "text.parse_math": True},
}


class _Figure(Figure):
    """Made without pyplot, so it opens no window; Jupyter shows it all the same."""

    def _repr_png_(self) -> bytes:
        return _image(self, "png")


def render(draw: Callable[[Any], Figure], subject: Any, path: Any) -> Figure:
    with matplotlib.rc_context(_STYLE), np.errstate(all="ignore"):
        figure = draw(subject)
    if path is not None:
        target = Path(path).expanduser()
        try:
            target.write_bytes(_image(figure, target.suffix[1:].lower()))
        except OSError as error:
            raise SymoptError(f"Cannot write the plot to '{path}': {error.strerror}.") from None
    return figure


def _image(figure: Figure, kind: str) -> bytes:
    image = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(image, format=kind)
    return image.getvalue()


def new_figure(title: str, width: float, height: float) -> Figure:
    figure = _Figure(figsize=(width, height), layout="constrained")
    figure.suptitle("\n".join(literal(line, int(11 * width)) for line in title.split("\n")))
    return figure


def panels(title: str, count: int) -> tuple[Figure, list[Axes]]:
    figure = new_figure(title, max(_PANEL_INCHES * count, 6.5), _PANEL_INCHES + 0.3)
    made = [figure.add_subplot(1, count, k + 1) for k in range(count)]
    for axes in made:
        axes.locator_params("x", nbins=5)
    return figure, made


def legend_below(axes: Axes) -> None:
    """There it can hide nothing."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, frameon=False)


def one_line(text: str) -> str:
    return "; ".join(" ".join(line.split()) for line in text.splitlines() if line.strip())


def literal(text: str, most: int = 50) -> str:
    """Text that matplotlib shows as it is, and never reads as mathematics."""
    text = "".join(c if c.isprintable() else " " for c in text)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def drawable(values: Any) -> Any:
    """With NaN, which leaves a gap, for whatever is too large to draw."""
    return np.where(np.abs(values) <= LARGEST_DRAWN, values, np.nan)

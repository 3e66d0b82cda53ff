"""A list of stationary points, as text and as HTML."""

from collections import Counter

import numpy as np

from symopt.driver.stationary import StationaryRecord
from symopt.errors import listing
from symopt.model.binding import Array
from symopt.model.naming import element_names
from symopt.present import notebook, summary
from symopt.wording import counted, interval, number, numbers

_MOST_POINTS, _MOST_BOXES, _MOST_NAMED = 200, 5, 6
_PLURALS = {
    "minimum": "minima",
    "saddle": "saddles",
    "maximum": "maxima",
    "degenerate": "degenerate",
}


def _headline(found: StationaryRecord) -> str:
    kinds = Counter(point.kind for point in found)
    parts = [
        f"{kinds[kind]:,} {kind if kinds[kind] == 1 else plural}"
        for kind, plural in _PLURALS.items()
        if kinds[kind]
    ]
    return f"{counted(len(found), 'stationary point')}{': ' * bool(parts)}{', '.join(parts)}"


def _rows(found: StationaryRecord) -> list[list[str]]:
    names = element_names(found.instance.binding.shapes)
    has_multipliers = bool(found.instance.model.constraints)
    header = ["kind", *names, "objective" if "f" in names else "f"]
    return [header + ["multipliers"] * has_multipliers] + [
        [point.kind + " (not proved)" * (not point.proved), *map(number, point.x)]
        + [number(point.fun, 12)]
        + [numbers(np.squeeze(point.multipliers))] * has_multipliers
        for point in found
    ]


def _ranges(found: StationaryRecord, box: Array) -> str:
    sides = zip(element_names(found.instance.binding.shapes), box, strict=True)
    return listing((f"{name} in {interval(*ends)}" for name, ends in sides), _MOST_NAMED)


def remarks(found: StationaryRecord) -> list[str]:
    instance, undecided = found.instance, found.undecided
    if found.complete:
        return [f"Proved: there is no other{' within the bounds' * instance.bounded}."]
    lines = []
    if not found.covers_bounds:
        lines.append(
            f"{'Searched' if undecided else 'Proved: there is no other with'} "
            f"{_ranges(found, found.box)}. Nothing is known beyond that; bounds choose the box."
        )
    if undecided:
        lines.append("The list is not proved complete. Any other point of the box has:")
        lines += [f"  {_ranges(found, box)}" for box in undecided[:_MOST_BOXES]]
        more = len(undecided) - _MOST_BOXES
        lines += [f"  ... or lies in {more} more of this kind"] * (more > 0)
        dependent = ", dependent constraints" * bool(instance.model.constraints)
        lines.append(
            f"The search reached its limit after {found.boxes_examined:,} boxes, as it must on a "
            "continuum of points or along the edge of the domain. Narrow the bounds, or raise "
            "max_boxes and max_time."
            if found.was_cut_short
            else f"Interval Newton cannot decide at a singular Hessian{dependent}, a kink, a jump "
            "or the edge of the domain."
        )
    if any(point.kind == "degenerate" for point in found):
        lines.append("At a degenerate point, second derivatives do not tell the kind.")
    return lines


def as_text(found: StationaryRecord, paint: summary.Paint = summary.unpainted) -> str:
    table = summary.table(_rows(found)[: _MOST_POINTS + 1], left=[0]) if found.points else []
    table += [f"... and {len(found) - _MOST_POINTS:,} more"] * (len(found) > _MOST_POINTS)
    headline = paint(_headline(found), "good" if found.complete else "strong")
    return "\n".join([headline, *(f"  {line}" for line in table), *remarks(found)])


def as_html(found: StationaryRecord) -> str:
    header, *rows = _rows(found)
    return notebook.block(
        notebook.heading(_headline(found), "good" if found.complete else ""),
        notebook.table(header, rows) if rows else "",
        notebook.sentences(remarks(found)),
    )

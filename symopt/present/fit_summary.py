"""The reports of a fit and of a fit by groups. Printed digits match the uncertainty."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.present.summary import table
from symopt.wording import counted, number, numbers

if TYPE_CHECKING:
    from symopt.fitting.groups import GroupsRecord
    from symopt.fitting.outcome import FitOutcome

_MOST_PARAMETERS = 60
_MOST_CORRELATED = 8
_MOST_DIGITS = 15


def rounded(value: float, error: float) -> str:
    """The value, to the place of the error's second digit."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return number(value)
    size = _decade(max(abs(value), error), _MOST_DIGITS)
    place = max(_decade(error, 2) - 1, size - _MOST_DIGITS + 1)
    if size >= -4 and size < 7 and place <= 2:
        return f"{round(value, -place) + 0.0:.{max(-place, 0)}f}"
    mantissa = round(value / 10.0 ** max(size, -307), size - place) + 0.0
    return f"{mantissa:.{max(size - place, 0)}f}e{max(size, -307):+03d}"


def error_text(error: float) -> str:
    return "-" if math.isnan(error) else rounded(error, error)


def _decade(value: float, digits: int) -> int:
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def parameter_rows(fit: "FitOutcome") -> list[list[str]]:
    """Name, value, standard error and 95% interval, as text."""
    low, high = (
        np.concatenate([np.ravel(sides[side]) for sides in fit.confidence().values()])
        for side in (0, 1)
    )
    errors = fit.statistics.stderr
    rows = []
    for k, (name, value, error) in enumerate(zip(fit.parameters, fit.x, errors, strict=True)):
        interval = f"{rounded(low[k], error)} to {rounded(high[k], error)}"
        shown = "fixed" if fit.statistics.pinned[k] else error_text(error)
        rows.append([name, rounded(value, error), shown, interval * bool(0 < error < math.inf)])
    return rows + [[name, numbers(value), "fixed", ""] for name, value in fit.fixed.items()]


def fit_summary(fit: "FitOutcome") -> str:
    rows = parameter_rows(fit)
    lines = [f"{fit.status}: {plain(fit.model)}"]
    # A misread model spoils all that follows.
    lines += [plain(f"Warning: {warning}") for warning in fit.naming_warnings]
    lines += _aligned([["", "value", "std error", "95% interval"], *rows[:_MOST_PARAMETERS]])
    if len(rows) > _MOST_PARAMETERS:
        lines.append(f"  ... and {len(rows) - _MOST_PARAMETERS} more parameters")
    name = "rss" if fit.sigma is None else "rss (chi-squared)"
    figures = [f"{name} = {number(fit.rss, 9)}", f"dof = {fit.dof}"]
    figures += [f"R² = {_r_squared(fit.r_squared)}", f"rows = {fit.rows:,}"]
    lines.append(", ".join(figures))
    if fit.loss != "squares":
        threshold = "" if fit.delta is None else f", with delta = {number(fit.delta, 4)}"
        total = "deviance" if fit.loss == "poisson" else f"{fit.loss} loss"
        lines.append(f"{total} = {number(fit.fun, 9)}{threshold}")
    lines += _correlations(fit)
    lines.append(f"Errors and intervals are estimates, from {fit.estimator}.")
    start = "an automatic start" if fit.start_was_chosen else "the given start"
    lines.append(f"{fit.method}: {counted(fit.nit, 'iteration')} from {start}. {fit.message}")
    notes = (note for note in fit.notes if note not in fit.naming_warnings)
    lines += [plain(f"Warning: {note}" if note in fit.warnings else note) for note in notes]
    return "\n".join(lines)


def _correlations(fit: "FitOutcome") -> list[str]:
    matrix = fit.correlation
    known = np.flatnonzero(np.isfinite(matrix.diagonal()))
    if not 1 < len(known) <= _MOST_CORRELATED:
        return []
    names = fit.parameters
    rows = [["", *(names[j] for j in known[:-1])]]
    for k, i in enumerate(known[1:], 1):
        rows.append([names[i], *(f"{round(matrix[i, j], 3) + 0.0:.3f}" for j in known[:k])])
    return ["correlations:", *_aligned(rows)]


def groups_summary(fits: "GroupsRecord", most: int | None = None) -> str:
    from symopt.fitting.groups import remarks

    names, records = fits.parameters, fits.records
    columns = list(fits.table.values())[1:]
    rows = [[fits.by, *(w for name in names for w in (name, "±")), "rss", "R²", "rows", "status"]]
    notes = []
    for k, record in enumerate(records[:most]):
        cells = [str(record["group"])]
        for j in range(len(names)):
            value, error = columns[2 * j][k], columns[2 * j + 1][k]
            cells += ["-" if math.isnan(value) else rounded(value, error), error_text(error)]
        rss = "-" if math.isnan(record["rss"]) else number(record["rss"], 6)
        cells += [rss, _r_squared(record["r_squared"]), str(record["rows"]), record["status"]]
        rows.append(cells)
        if said := remarks(record):
            notes.append(plain(f"{fits.by} {record['group']}: {said}"))
    lines = _aligned(rows)
    if len(records) > len(rows) - 1:
        lines.append(f"  ... and {len(records) - len(rows) + 1:,} more groups")
    return "\n".join([*lines, groups_verdict(fits), *notes])


def groups_verdict(fits: "GroupsRecord") -> str:
    converged = sum(record["success"] for record in fits.records)
    lines = [f"{converged:,} of {len(fits.records):,} groups converged. Errors are estimates."]
    if fits.dropped:
        lines.append(f"Left out {counted(fits.dropped, 'row')} with empty cells.")
    lines += map(plain, fits.notes)
    return "\n".join([*lines, *(plain(f"Warning: {warning}") for warning in fits.warnings)])


def plain(text: Any) -> str:
    """Users' text on one line, with nothing in it that a terminal would act on."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def _r_squared(value: float) -> str:
    """With enough digits to show how far it is from 1."""
    if not math.isfinite(value):
        return "-"
    nines = -_decade(1 - value, 2) if value < 1 else 0
    return f"{round(value, 12) + 0.0:.{min(max(nines + 1, 4), 12)}f}"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    cells = [[*map(plain, row), *[""] * (len(rows[0]) - len(row))] for row in rows]
    return [f"  {line}" for line in table(cells, left=[0])]

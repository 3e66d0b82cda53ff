"""The reports of a fit and of a fit by groups. Printed digits match the uncertainty."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.fitting.columns import note_on_dropped
from symopt.present.summary import constraint_rows, table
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
    if abs(mantissa) < 1:
        # Beside its error the value has no digit, but 0.0e+12 would hide its size.
        return number(value, 2)
    return f"{mantissa:.{max(size - place, 0)}f}e{max(size, -307):+03d}"


def error_text(error: float) -> str:
    return "-" if math.isnan(error) else rounded(error, error)


def _decade(value: float, digits: int) -> int:
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def interval_text(low: float, high: float, error: float) -> str:
    """An end that is near the value beside its error, as a profile's may be, keeps its digits."""
    if math.isnan(low) or low == high:
        return ""
    step = min(own for own in (error, (high - low) / 2, math.inf) if own > 0)
    ends = (rounded(end, step) if step < math.inf else number(end, 3) for end in (low, high))
    return " to ".join(ends)


def parameter_header(fit: "FitOutcome") -> list[str]:
    level, method = fit.shown_intervals
    return ["value", "std error", f"{100 * level:g}% {'profile ' * (method == 'profile')}interval"]


def parameter_rows(fit: "FitOutcome") -> list[list[str]]:
    """Name, value, standard error and interval, as text."""
    level, method = fit.shown_intervals
    (low, high), rows = fit.ends(level, method), []
    for k, (name, value) in enumerate(zip(fit.parameters, fit.x, strict=True)):
        error = fit.statistics.stderr[k]
        shown = "fixed" if fit.statistics.pinned[k] else error_text(error)
        has_interval = 0 < error < math.inf or method == "profile"
        interval = interval_text(low[k], high[k], error) if has_interval else ""
        rows.append([name, rounded(value, error), shown, interval])
    return rows + [[name, numbers(value), "fixed", ""] for name, value in fit.fixed.items()]


def derived_rows(fit: "FitOutcome") -> list[list[str]]:
    """As `parameter_rows`. Their intervals are linear, and so not shown beside profiles."""
    level, method = fit.shown_intervals
    rows = []
    for name, value, error in (e for own in fit.derived.values() for e in own.elements()):
        reach = fit.statistics.quantile(level) * error if method == "linear" else math.nan
        interval = interval_text(value - reach, value + reach, error) if error < math.inf else ""
        rows.append([name, rounded(value, error), error_text(error), interval])
    return rows


def figures(fit: "FitOutcome") -> list[str]:
    """The lines that say how good the fit is."""
    lines = []
    if fit.loss != "likelihood":
        name = "rss" if fit.sigma is None and not fit.sigma_x else "rss (chi-squared)"
        share = "" if fit.layout.regression.is_implicit else f"R² = {_r_squared(fit.r_squared)}, "
        lines.append(f"{name} = {number(fit.rss, 9)}, dof = {fit.dof}, {share}rows = {fit.rows:,}")
    if fit.loss not in ("squares", "likelihood"):
        threshold = "" if fit.delta is None else f", with delta = {number(fit.delta, 4)}"
        total = "deviance" if fit.loss == "poisson" else f"{fit.loss} loss"
        lines.append(f"{total} = {number(fit.fun, 9)}{threshold}")
    if math.isfinite(fit.log_likelihood):
        rows = f", rows = {fit.rows:,}" * (fit.loss == "likelihood")
        criteria = f"AIC = {number(fit.aic, 7)}, BIC = {number(fit.bic, 7)}"
        lines.append(f"log-likelihood = {number(fit.log_likelihood, 7)}, {criteria}{rows}")
    return lines


def closing_lines(fit: "FitOutcome") -> list[str]:
    """Where the errors and the fit come from, and the notes that have not been shown yet."""
    lines = [f"Errors and intervals are estimates, from {fit.estimator}."]
    if fit.profiled_level is not None:
        lines = [f"Errors are estimates, from {fit.estimator}; intervals are from refits."]
    start = "an automatic start" if fit.start_was_chosen else "the given start"
    lines.append(f"{fit.method}: {counted(fit.nit, 'iteration')} from {start}. {fit.message}")
    warnings = fit.warnings
    notes = (note for note in fit.notes if note not in fit.naming_warnings)
    return lines + [f"Warning: {note}" if note in warnings else note for note in notes]


def constraints_of(fit: "FitOutcome") -> list[list[str]]:
    return constraint_rows(fit) if fit.layout.regression.whole.constraints else []


def fit_summary(fit: "FitOutcome") -> str:
    rows, derived = parameter_rows(fit), derived_rows(fit)[:_MOST_PARAMETERS]
    lines = [f"{fit.status}: {plain(fit.model)}"]
    # A misread model spoils all that follows.
    lines += [plain(f"Warning: {warning}") for warning in fit.naming_warnings]
    shown = _aligned([["", *parameter_header(fit)], *rows[:_MOST_PARAMETERS], *derived])
    lines += shown[: len(shown) - len(derived)]
    if len(rows) > _MOST_PARAMETERS:
        lines.append(f"  ... and {len(rows) - _MOST_PARAMETERS} more parameters")
    lines += ["derived:", *shown[-len(derived) :]] if derived else []
    if constraints := constraints_of(fit):
        lines += _aligned(constraints[:_MOST_PARAMETERS])
    return "\n".join([*lines, *figures(fit), *_correlations(fit), *map(plain, closing_lines(fit))])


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


def group_rows(fits: "GroupsRecord", most: int | None = None) -> list[list[str]]:
    """A header, and a row for each group."""
    names = list(dict.fromkeys(name for own in fits.quantities for name in own))
    records = fits.records[:most]
    intervals = [fits.profiled(record["group"]) for record in records]
    profiled = {name for own in intervals for name in own}
    is_likelihood = "aic" in fits.measures
    header = [w for n in names for w in (n, "±", *["profile"] * (n in profiled))]
    measures = ["log-likelihood", "AIC"] if is_likelihood else ["rss", "R²"]
    rows = [[fits.by, *header, *measures, "rows", "status"]]
    for record, found, ends in zip(records, fits.quantities, intervals, strict=False):
        cells = [str(record["group"])]
        for name in names:
            value, error = found.get(name, (math.nan, math.nan))
            cells += ["-" if math.isnan(value) else rounded(value, error), error_text(error)]
            if name in profiled:
                cells.append(interval_text(*ends[name], error) if name in ends else "-")
        if (fit := fits.get(record["group"])) is None:
            cells += ["-", "-"]
        elif is_likelihood:
            cells += [number(fit.log_likelihood, 6), number(fit.aic, 6)]
        else:
            cells += [number(record["rss"], 6), _r_squared(record["r_squared"])]
        rows.append([*cells, str(record["rows"]), record["status"]])
    return rows


def group_remarks(fits: "GroupsRecord", most: int | None = None) -> list[str]:
    from symopt.fitting.groups import remarks

    said = ((record["group"], remarks(record)) for record in fits.records[:most])
    return [plain(f"{fits.by} {label}: {text}") for label, text in said if text]


def groups_summary(fits: "GroupsRecord", most: int | None = None) -> str:
    lines = _aligned(group_rows(fits, most))
    if left_out := len(fits.records) - len(lines) + 1:
        lines.append(f"  ... and {left_out:,} more groups")
    return "\n".join([*lines, groups_verdict(fits), *group_remarks(fits, most)])


def groups_verdict(fits: "GroupsRecord") -> str:
    converged = sum(record["success"] for record in fits.records)
    lines = [f"{converged:,} of {len(fits.records):,} groups converged. Errors are estimates."]
    lines += map(plain, [*note_on_dropped(fits.dropped), *fits.notes])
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

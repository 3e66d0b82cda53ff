"""A comparison of methods as a table."""

from symopt.driver.comparison import ComparedRun, ComparisonRecord
from symopt.present.summary import Paint, methods_run, table, unpainted
from symopt.wording import number

_HEADER = ("method", "status", "iter", "f", "∇f", "∇²f", "|f − f*|", "observed order")
TEXT_COLUMNS = (0, 1, 7)


def run_name(run: ComparedRun) -> str:
    """The label, completed by what it left to symopt."""
    result = run.result
    if run.label == "auto":
        return f"auto ({methods_run(result)})"
    return f"{run.label}:{result.step}" if result.step and ":" not in run.label else run.label


def comparison_rows(comparison: ComparisonRecord) -> list[list[str]]:
    rows = [list(_HEADER)]
    for run in comparison.runs:
        result = run.result
        counts = (result.nit, result.nfev, result.njev, result.nhev)
        gap = "" if run.gap is None else f"{run.gap:.1e}"
        rows.append([run_name(run), result.status, *map(str, counts), gap, str(run.order)])
    return rows


def comparison_notes(comparison: ComparisonRecord) -> list[str]:
    best = (
        "f is unbounded, so there is no f*."
        if comparison.f_star is None
        else f"f* = {number(comparison.f_star, 12)} is an estimate: the best value found."
    )
    failures = [
        f"{run_name(run)}: {run.result.message}"
        for run in comparison.runs
        if not run.result.success
    ]
    return [f"f, ∇f and ∇²f count evaluations. {best}", *failures]


def comparison_text(comparison: ComparisonRecord, paint: Paint = unpainted) -> str:
    header, *lines = table(comparison_rows(comparison), TEXT_COLUMNS)
    return "\n".join([paint(header, "strong"), *lines, "", *comparison_notes(comparison)])

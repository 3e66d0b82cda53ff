"""A comparison of methods as a table."""

from symopt.driver.comparison import ComparedRun, ComparisonRecord
from symopt.driver.replay import why_no_optimum
from symopt.present.summary import Paint, methods_run, table, unpainted
from symopt.wording import number

_HEADER = ("method", "status", "iter", "f", "∇f", "∇²f", "|f − f*|")


def run_name(run: ComparedRun) -> str:
    """The label, completed by what it left to symopt."""
    result = run.result
    if run.label == "auto":
        return f"auto ({methods_run(result)})"
    return f"{run.label}:{result.step}" if result.step and ":" not in run.label else run.label


def comparison_rows(comparison: ComparisonRecord) -> list[list[str]]:
    is_constrained = bool(comparison.runs[0].result.instance.model.constraints)
    rows = [[*_HEADER, *["violation"] * is_constrained, "observed order"]]
    for run in comparison.runs:
        result = run.result
        counts = (result.nit, result.nfev, result.njev, result.nhev)
        misses = [run.gap, *[result.violation] * is_constrained]
        errors = ("" if miss is None else f"{miss:.1e}" for miss in misses)
        rows.append([run_name(run), result.status, *map(str, counts), *errors, str(run.order)])
    return rows


def comparison_notes(comparison: ComparisonRecord) -> list[str]:
    best = (
        f"There is no f*: {why_no_optimum(run.result for run in comparison.runs)}."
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
    rows = comparison_rows(comparison)
    header, *lines = table(rows, (0, 1, len(rows[0]) - 1))
    return "\n".join([paint(header, "strong"), *lines, "", *comparison_notes(comparison)])

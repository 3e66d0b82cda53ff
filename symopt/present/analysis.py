"""An analysis as text, as LaTeX and as HTML."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from symopt.analysis.monotony import has_kinks
from symopt.driver.analysis import AnalysisRecord
from symopt.driver.at_point import NOT_SMOOTH, NOT_STATIONARY, STATIONARY, AtPoint
from symopt.driver.kkt_point import KktPoint
from symopt.errors import listing
from symopt.model.symbolic import latex_text
from symopt.present import notebook, typeset
from symopt.present.analysis_formulas import LATEX, TEXT, Shown, Style
from symopt.wording import number, numbers

_MOST_VARIABLES, _MOST_SPLITS = 12, 100
_ANSWERS = {True: "yes", False: "no", None: "unknown"}
_KINDS = {
    "minimum": "stationary to seven digits, with a positive definite Hessian",
    "maximum": "stationary to seven digits, with a negative definite Hessian",
    "saddle": "stationary to seven digits, with an indefinite Hessian",
    "degenerate": "stationary to seven digits, with a singular Hessian that does not tell the kind",
    STATIONARY: "the gradient is 0",
    NOT_STATIONARY: "the gradient is not 0",
    NOT_SMOOTH: "pieces meet here, or a derivative is not finite",
}
_KKT_KINDS = {
    "infeasible": "a constraint or a bound is violated",
    "not a KKT point": "no multipliers of the right signs make L stationary",
    "global minimum": "a KKT point to seven digits, of a convex problem",
    "local minimum": "a KKT point to seven digits, which meets the second-order conditions",
    "no minimum": "a KKT point to seven digits, but L curves the wrong way along the constraints",
    "KKT point": "to seven digits; second derivatives do not tell its kind",
    "feasible": "too many constraints are active to seek multipliers",
    NOT_SMOOTH: "feasible, but pieces meet here, or a derivative is not finite",
}
_AT_KINKS = "At a kink, stationarity asks that 0 be a subgradient of L."


def _rounded(bound: float, rounding: str) -> str:
    """To seven digits, in the direction that keeps it a bound."""
    return number(float(Context(7, rounding).create_decimal(repr(bound))), 7)


def _point(values: dict[str, Any]) -> str:
    return listing((f"{name} = {numbers(value)}" for name, value in values.items()), 6)


def _fact(analysis: AnalysisRecord, name: str) -> str:
    return _with_evidence(getattr(analysis, name), analysis.evidence[name])


def _with_evidence(answer: bool | None, evidence: dict[str, Any]) -> str:
    text = f"{_ANSWERS[answer]}: {evidence['reason']}"
    if "obstacle" in evidence:
        return f"{text}: {evidence['obstacle']}"
    parts = [
        f"{key}: {numbers(value)}"
        if isinstance(value, list)
        else _point(value)
        if key == "x"
        else f"{key}: {_point(value)}"
        for key, value in evidence.get("witness", {}).items()
    ]
    return f"{text} ({'; '.join(parts)})" if parts else text


def _bound(analysis: AnalysisRecord, name: str) -> str:
    evidence, value = analysis.evidence[name], getattr(analysis, name)
    if value is not None:
        return f"at most {_rounded(value, ROUND_CEILING)} {evidence['region']}"
    text = f"no bound: {evidence['reason']}"
    if name in analysis.estimates:
        text += f"; a sampled estimate near the start is {analysis.estimates[name]:.3g}"
    return text


def _findings(analysis: AnalysisRecord) -> list[tuple[str, str]]:
    domain = "the whole region" if analysis.instance.bounded else "everywhere"
    domain = domain if analysis.defined else _fact(analysis, "defined")
    if analysis.domain:
        domain = f"needs {listing(analysis.domain, 6)}"
    rows = [("region", analysis.bounds.removeprefix("for "))] * analysis.instance.bounded
    rows += [("domain", domain), *((name, _fact(analysis, name)) for name in ("smooth", "convex"))]
    if analysis.concave or analysis.instance.model.maximize:
        rows.append(("concave", _fact(analysis, "concave")))
    if analysis.convex:
        modulus = analysis.strong_convexity
        answer = modulus and f"yes, with modulus at least {_rounded(modulus, ROUND_FLOOR)}"
        rows.append(("strongly convex", answer or _fact(analysis, "strongly_convex")))
    rows += [
        ("coercive", _fact(analysis, "coercive")),
        ("Lipschitz constant of f", _bound(analysis, "lipschitz_function")),
        ("  of its gradient", _bound(analysis, "lipschitz_gradient")),
    ]
    if analysis.split:
        rows.append(
            ("split", "; ".join(f"{key}: {value}" for key, value in analysis.split.items()))
        )
    if analysis.constraints:
        rows.append(("convex problem", _fact(analysis, "convex_problem")))
        rows += [
            (f"  {own['text']}", _with_evidence(own["convex"], own))
            for own in analysis.constraints[:_MOST_VARIABLES]
        ]
    if analysis.method:
        rows.append(("method chosen by auto", analysis.method))
    if analysis.at is not None and analysis.point is not None:
        quality = "exactly" if analysis.at.exact else "within"
        rows.append(
            (f"at {_point(analysis.point)}", f"the subdifferential is {quality} {analysis.at}")
        )
        rows.append(("  its smallest element", numbers(analysis.at.min_norm().squeeze())))
    if analysis.derivatives is None:
        return rows
    rows += _derivatives(analysis.derivatives)
    if analysis.kkt_at is None:
        kind = analysis.derivatives.kind
        return [*rows, ("  kind of point", f"{kind}: {_KINDS[kind]}")]
    return rows + _conditions(analysis.kkt_at)


def _conditions(at: KktPoint) -> list[tuple[str, str]]:
    rows = []
    for own in at.constraints[:_MOST_VARIABLES]:
        text = f"value {numbers(own.value)}"
        if np.any(own.violation) and at.kind == "infeasible":
            text += f", violated by {number(np.max(own.violation), 7)}"
        elif np.isfinite(own.multiplier).all():
            text += f", multiplier {numbers(own.multiplier)}"
        rows.append((f"  {own.text}", text))
    if any(np.any(rates) for rates in (at.bound_multipliers or {}).values()):
        rows.append(("  multipliers of bounds", _point(at.bound_multipliers or {})))
    if at.residual is not None:
        rows.append(("  gradient of L", numbers(at.residual)))
    meaning = _KKT_KINDS[at.kind.replace("maximum", "minimum")]
    return [*rows, ("  kind of point", f"{at.kind}: {meaning}")]


def _derivatives(at: AtPoint) -> list[tuple[str, str]]:
    rows = [("  f", number(at.fun, 12))]
    if at.gradient is not None:
        rows.append(("  gradient", numbers(at.gradient)))
    if at.hessian is not None:
        is_small = len(at.hessian) <= _MOST_VARIABLES
        matrix = f"[{', '.join(map(numbers, at.hessian))}]" if is_small else numbers(at.hessian)
        rows += [("  Hessian", matrix), ("  its eigenvalues", numbers(at.eigenvalues))]
    return rows


def _left_out(analysis: AnalysisRecord, shown: Shown) -> list[str]:
    variables = len(analysis.variables) - _MOST_VARIABLES
    splits = len(shown.splits) - _MOST_SPLITS
    counts = {"variables": variables, "terms with kinks": splits}
    if shown.conditions:
        counts["constraints and bounds"] = len(shown.conditions.limits) - _MOST_VARIABLES
    return [f"{count:,} more {what} are not shown." for what, count in counts.items() if count > 0]


def _table(rows: list[tuple[str, str]], between: str) -> list[str]:
    width = min(max(len(name) for name, _ in rows), 40)
    return [f"{name:{width}}{between}{text}" for name, text in rows]


def _kkt(shown: Shown, style: Style) -> list[tuple[str, str]]:
    """The Lagrangian and the conditions, with each kind named at its first."""
    found = shown.kkt(style, _MOST_VARIABLES)
    if found is None:
        return []
    rows = [(kind * (not k), text) for kind in found for k, text in enumerate(found[kind])]
    return [("Lagrangian", f"L = {shown.lagrangian(style)}"), *rows]


def _kkt_in_latex(shown: Shown) -> list[tuple[str, str]]:
    return [(rf"\text{{{kind}}}\quad" * bool(kind), text) for kind, text in _kkt(shown, LATEX)]


def _remarks(analysis: AnalysisRecord) -> list[str]:
    model = analysis.instance.model
    return [_AT_KINKS] if model.constraints and any(map(has_kinks, model.roots)) else []


def as_text(analysis: AnalysisRecord, shown: Shown, with_equations: bool = True) -> str:
    lines = [*_table(shown.equations(TEXT, _MOST_VARIABLES), " = "), ""] if with_equations else []
    if with_equations and shown.conditions:
        lines += [*_table(_kkt(shown, TEXT), "  "), *_remarks(analysis), ""]
    elif shown.conditions:
        lines += _remarks(analysis)
    lines += _table(_findings(analysis), "  ")
    for case in shown.cases(TEXT, _MOST_SPLITS):
        each = f", for each {case['for']}" if case["for"] else ""
        lines += ["", f"Gradients of {case['term']} in {', '.join(case['variables'])}{each}:"]
        rows = [(region["where"], region["set"]) for region in case["regions"]]
        lines += [f"  {line}" for line in _table(rows, "   ")]
    return "\n".join(lines + _left_out(analysis, shown))


def as_latex(analysis: AnalysisRecord, shown: Shown) -> str:
    """A fragment that needs the package amsmath."""
    equations = [f"{name} &= {value}" for name, value in shown.equations(LATEX, _MOST_VARIABLES)]
    for case in shown.cases(LATEX, _MOST_SPLITS):
        rows = " \\\\\n".join(
            f"  {{{region['set']}}} & {region['where']}" for region in case["regions"]
        )
        each = rf" \quad ({case['for']})" if case["for"] else ""
        name = rf"\partial_{{{', '.join(case['variables'])}}} \left({case['term']}\right)"
        equations.append(f"{name} &= \\begin{{cases}}\n{rows}\n\\end{{cases}}{each}")
    lines = ["\\begin{align*}", " \\\\\n".join(equations), "\\end{align*}"]
    if conditions := [f"{kind} &{text}" for kind, text in _kkt_in_latex(shown)]:
        lines += ["\\begin{align*}", " \\\\\n".join(conditions), "\\end{align*}"]
    lines += [*_remarks(analysis), "\\begin{itemize}"]
    for name, text in _findings(analysis):
        lines.append(rf"\item {latex_text(f'{name.strip()}: {text}')}".replace("×", r"$\times$"))
    return "\n".join([*lines, "\\end{itemize}", *_left_out(analysis, shown)])


def as_html(analysis: AnalysisRecord, shown: Shown) -> str:
    is_typeset = typeset.is_plain(analysis.instance.model)
    equations = ((name, f"= {value}") for name, value in shown.equations(LATEX, _MOST_VARIABLES))
    text = notebook.escaped(as_text(analysis, shown, not is_typeset))
    findings = notebook.block(f'<pre style="white-space:pre-wrap">{text}</pre>')
    if not is_typeset:
        return findings
    conditions = typeset.displayed(_kkt_in_latex(shown)) if shown.conditions else ""
    return typeset.displayed(equations) + conditions + findings

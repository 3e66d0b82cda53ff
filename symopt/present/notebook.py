"""Problems, results and comparisons as HTML. All text is escaped on its way in."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

from symopt.data.sparse import SparseMatrix
from symopt.present import summary
from symopt.present.typeset import problem_latex
from symopt.wording import numbers

if TYPE_CHECKING:
    from symopt.driver.comparison import ComparisonRecord
    from symopt.driver.compiled import Compiled
    from symopt.driver.outcome import Outcome

_MOST_ROWS = 60
_MOST_CHARACTERS = 2000
_COLOURS = {"good": "#1a8f4c", "bad": "#d1432f"}


def escaped(text: str) -> str:
    """Jupyter finds mathematics between two $ of one text node, so each gets a node of its own."""
    return escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def block(*parts: str) -> str:
    return f'<div class="symopt tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def heading(text: str, tone: str = "") -> str:
    colour = f' style="color:{_COLOURS[tone]}"' if tone else ""
    return f"<p><strong{colour}>{escaped(text)}</strong></p>"


def formula(text: str) -> str:
    shown = text if len(text) <= _MOST_CHARACTERS else text[:_MOST_CHARACTERS] + " ..."
    return f'<pre style="white-space:pre-wrap">{escaped(shown.strip())}</pre>'


def sentences(lines: Iterable[str]) -> str:
    return f'<p style="white-space:pre-wrap">{"<br>".join(map(escaped, lines))}</p>'


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        inner = (f'<{tag} style="text-align:left">{escaped(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(inner)}</tr>"

    left_out = [[f"... and {len(rows) - _MOST_ROWS:,} more"]] * (len(rows) > _MOST_ROWS)
    body = "".join(row(cells, "td") for cells in [*rows[:_MOST_ROWS], *left_out])
    head = f"<thead>{row(header, 'th')}</thead>" if header else ""
    return f"<table>{head}<tbody>{body}</tbody></table>"


def problem_html(compiled: "Compiled") -> str:
    definition, instance = compiled.definition, compiled.default
    rows = []
    for name, rank in compiled.model.variables.items():
        shape = "not known yet" if instance is None else _shape(instance.binding.shapes[name])
        sides = definition.bounds.get(name)
        limits = " to ".join(map(numbers, sides)) if sides else "any"
        rows.append([name, "variable", shape if rank else "a number", limits])
    for name, values in definition.data.items():
        shown = (
            f"{values.csr.nnz:,} nonzeros" if isinstance(values, SparseMatrix) else numbers(values)
        )
        rows.append([name, "data", _shape(values.shape), shown])
    return problem_latex(compiled.model) + block(
        heading("maximise" if definition.maximize else "minimise"),
        formula(definition.formula.text),
        table(("name", "role", "shape", "values"), rows),
    )


def _shape(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape)) or "a number"


def result_html(result: "Outcome") -> str:
    said = [result.message, *summary.circumstances(result), *result.notes]
    constraints = summary.constraint_rows(result)
    return problem_latex(result.instance.model) + block(
        heading(summary.headline(result), "good" if result.success else "bad"),
        formula(result.instance.model.text),
        table((), [line.rsplit(" = ", 1) for line in summary.findings(result)]),
        table(constraints[0], constraints[1:]) if constraints else "",
        sentences([*summary.other_points(result), *said]),
    )


def comparison_html(comparison: "ComparisonRecord") -> str:
    from symopt.present.comparison import comparison_notes, comparison_rows

    header, *rows = comparison_rows(comparison)
    return block(table(header, rows), sentences(comparison_notes(comparison)))

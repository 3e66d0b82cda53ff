"""Formulas as LaTeX, for a notebook to typeset."""

import re
from collections.abc import Iterable
from html import escape
from math import inf

from symopt.model import build
from symopt.model.graph import Node
from symopt.model.model import Constraint, Model, Rows

_LONGEST = 400  # nodes of the written form, which fill a few lines
_MOST_CONSTRAINTS = 12


def is_plain(model: Model) -> bool:
    """Notebooks differ in what they act on within LaTeX's text, so an odd name stays out of it."""
    return all(re.fullmatch(r"\w+", name) for name in (*model.variables, *model.data))


def displayed(rows: Iterable[tuple[str, str]]) -> str:
    """HTML, with the rows aligned between their two parts."""
    body = r" \\ ".join(f"{left} &{right}" for left, right in rows)
    return f"<div>$$\\begin{{aligned}} {escape(body)} \\end{{aligned}}$$</div>"


def unguarded(root: Node, keep: Node) -> Node:
    """Without the cases that hold subscripts in range on the turns that an `if` clause skips."""

    def rule(node: Node, args: list[Node]) -> Node:
        return args[1] if node.op == "iwhere" and args[0] is keep else build.rebuild(node, args)

    return build.transform([root], rule)[root]


def problem_latex(model: Model) -> str:
    """As HTML. It is empty for a problem that is too long, or has an odd name."""
    from symopt.model.symbolic import Notation, as_latex, written_size

    is_short = len(model.constraints) <= _MOST_CONSTRAINTS
    if not (is_short and is_plain(model)) or max(map(written_size, model.roots)) > _LONGEST:
        return ""
    notation = Notation(model.roots)

    def write(node: Node) -> str:
        return as_latex(notation(node))

    def relation(constraint: Constraint, row: Rows) -> str:
        body, lower, upper = (write(unguarded(node, constraint.keep)) for node in row)
        if row.lower is row.upper:
            text = f"{body} = {lower}"
        elif row.upper is build.const(inf):
            text = rf"{body} \ge {lower}"
        else:
            text = rf"{lower} \le " * (row.lower is not build.const(-inf)) + rf"{body} \le {upper}"
        clauses = [rf"0 \le {write(i)} < {write(i.args[0])}" for i in constraint.space]
        clauses += [write(constraint.keep)] if constraint.keep is not build.ONE else []
        return r",\quad ".join([text, *clauses])

    goal = "maximise" if model.maximize else "minimise"
    rows = [
        (rf"\text{{{goal}}}\quad", write(build.neg(model.root) if model.maximize else model.root))
    ]
    for constraint in model.constraints:
        for row in constraint.rows:
            rows.append((r"\text{subject to}\quad" * (len(rows) == 1), relation(constraint, row)))
    return displayed(rows)

"""An analysis's derivatives and case splits, written as text or as LaTeX."""

from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from symopt.analysis.convexity.level_set import bounds_region
from symopt.analysis.formulas import derivative_formulas
from symopt.analysis.kinks.cases import Piece, Split, splits
from symopt.analysis.optimality import Limit, conditions
from symopt.codegen.cost import points
from symopt.codegen.instance import Instance
from symopt.model import build, symbolic
from symopt.model.graph import Node, Space
from symopt.present.typeset import unguarded

# In nodes of the written form: for one formula, and for all of them together.
_LONGEST, _LONGEST_IN_ALL = 1500, 60_000
_MOST_SPLITS = 1000

TOO_LONG = "(too long to show)"


class Style(NamedTuple):
    """The patterns in which formulas are set."""

    is_latex: bool
    words: str
    single: str
    hull: str
    ball: str
    within: str
    first: str
    second: str
    twice: str
    of_lagrangian: str
    index_range: str
    at_least: str
    at_most: str


TEXT = Style(
    False,
    "{}",
    "{{{}}}",
    "conv{{{}}}",
    "norm({}) <= 1",
    "within {}",
    "∂f/∂{}",
    "∂²f/∂{}∂{}",
    "∂²f/∂{}²",
    "∂L/∂{}",
    "{} in range({})",
    ">=",
    "<=",
)
LATEX = Style(
    True,
    r"\text{{{}}}",
    r"\left\{{{}\right\}}",
    r"\operatorname{{conv}}\left\{{{}\right\}}",
    r"\lVert {} \rVert \le 1",
    r"\subseteq {}",
    r"\frac{{\partial f}}{{\partial {}}}",
    r"\frac{{\partial^2 f}}{{\partial {}\,\partial {}}}",
    r"\frac{{\partial^2 f}}{{\partial {}^2}}",
    r"\frac{{\partial L}}{{\partial {}}}",
    r"0 \le {} < {}",
    r"\ge",
    r"\le",
)


class Shown:
    @np.errstate(all="ignore")
    def __init__(self, instance: Instance, root: Node) -> None:
        cases, formulas = splits(bounds_region(instance), root), derivative_formulas(instance, root)
        self.sizes, self.root, self.formulas = instance.binding.sizes, root, formulas
        self.splits = [
            (split, symbolic.Notation([split.term, *split.space]))
            for split in islice(cases, _MOST_SPLITS)
        ]
        variables = formulas.rows if formulas.gradient is not None else []
        self.conditions = conditions(instance, variables) if instance.model.constraints else None
        self._notation = symbolic.Notation([root, *instance.model.roots])
        self._room = float(_LONGEST_IN_ALL)
        self._expressions: dict[tuple[Node, symbolic.Notation], Any] = {}
        # Converting these first gives the general subscripts the first letters.
        for variable in (*formulas.rows, *formulas.columns):
            self._notation(variable)

    def _expression(self, node: Node, notation: symbolic.Notation) -> Any:
        key = (node, notation)
        if key not in self._expressions:
            size = symbolic.written_size(node)
            fits = size <= min(_LONGEST, max(self._room, 20))
            self._room -= size if fits else 0
            self._expressions[key] = notation(node) if fits else None
        return self._expressions[key]

    def formula(
        self, node: Node, style: Style = TEXT, notation: symbolic.Notation | None = None
    ) -> str | None:
        expression = self._expression(node, notation or self._notation)
        if expression is None:
            return None
        return (symbolic.as_latex if style.is_latex else symbolic.as_text)(expression)

    def _or_words(
        self, part: Node | str, style: Style, notation: symbolic.Notation | None = None
    ) -> str:
        written = self.formula(part, style, notation) if isinstance(part, Node) else None
        return written or style.words.format(part if isinstance(part, str) else TOO_LONG)

    def gradient(self) -> list[str | None] | None:
        slopes = self.formulas.gradient
        return None if slopes is None else [self.formula(slope) for slope in slopes]

    def hessian(self) -> list[list[str | None]] | None:
        rows = self.formulas.hessian
        return None if rows is None else [[self.formula(entry) for entry in row] for row in rows]

    def equations(self, style: Style, most: int) -> list[tuple[str, str]]:
        """f and its derivatives in the first few variables. Mixed ones that are 0 are left out."""
        rows, columns, gradient, hessian = self.formulas
        names, others = (
            [self._or_words(u, style) for u in each[:most]] for each in (rows, columns)
        )
        found = [("f", self.root)]
        found += zip(map(style.first.format, names), gradient or (), strict=False)
        for j, row in enumerate((hessian or ())[:most]):
            for k in range(j, len(others)):
                pattern = style.twice if names[j] == others[k] else style.second
                if k == j or row[k] is not build.ZERO:
                    found.append((pattern.format(names[j], others[k]), row[k]))
        return [(name, self._or_words(node, style)) for name, node in found]

    def lagrangian(self, style: Style = TEXT) -> str | None:
        return self.conditions and self._or_words(self.conditions.lagrangian, style)

    def kkt(self, style: Style = TEXT, most: int | None = None) -> dict[str, list[str]] | None:
        """At most so many conditions of each kind."""
        if self.conditions is None:
            return None
        _, slopes, limits = self.conditions
        relations = {1: style.at_least, 0: "=", -1: style.at_most}
        one_sided = [limit for limit in limits if limit.side][:most]

        def write(node: Node) -> str:
            return self._or_words(node, style)

        def holds(limit: Limit, left: Node, side: int, right: Node = build.ZERO) -> str:
            ends = (write(unguarded(node, limit.keep)) for node in (left, right))
            return f" {relations[side]} ".join(ends) + self._clauses(limit.space, limit.keep, style)

        return {
            "stationarity": [
                f"{style.of_lagrangian.format(write(x))} = {write(slope)} = 0"
                for x, slope in slopes[:most]
            ],
            "feasibility": [holds(u, u.body, u.side, u.value) for u in limits[:most]],
            "signs": [holds(u, u.multiplier, u.sign) for u in one_sided],
            "complementarity": [holds(u, u.term, 0) for u in one_sided],
        }

    def _clauses(self, space: Space, keep: Node, style: Style) -> str:
        each = [
            style.index_range.format(self._or_words(i, style), self._or_words(i.args[0], style))
            for i in space
        ]
        test = [] if keep is build.ONE else [self._or_words(keep, style)]
        if style.is_latex:
            return "".join(rf",\quad {clause}" for clause in each + test)
        return "".join([*(f" for {u}" for u in each), *(f" if {u}" for u in test)])

    def cases(self, style: Style = TEXT, most: int | None = None) -> list[dict[str, Any]]:
        return [self._split(*each, style) for each in self.splits[:most]]

    def _split(self, split: Split, notation: symbolic.Notation, style: Style) -> dict[str, Any]:

        def write(part: Node | str) -> str:
            return self._or_words(part, style, notation)

        variables = list(map(write, split.variables))
        below = style.index_range
        conjunction = style.words.format(" and ")
        return {
            "term": write(split.term),
            "for": ", ".join(below.format(write(i), write(i.args[0])) for i in split.space) or None,
            "count": points(split.space, self.sizes),
            "variables": variables,
            "regions": [
                {
                    "where": conjunction.join(map(write, piece.conditions)) or write("everywhere"),
                    "set": _set(piece, [list(map(write, g)) for g in piece.gradients], style),
                }
                for piece in split.pieces
            ],
        }


def _set(piece: Piece, gradients: Sequence[Sequence[str]], style: Style) -> str:
    if piece.remark:
        return style.words.format(piece.remark)
    vectors = list(dict.fromkeys(g[0] if len(g) == 1 else f"({', '.join(g)})" for g in gradients))
    numbers = [g[0].payload for g in piece.gradients if len(g) == 1 and g[0].op == "const"]
    if len(vectors) > 1 and len(numbers) == len(gradients):
        low, high = (gradients[numbers.index(end(numbers))][0] for end in (min, max))
        text = f"[{low}, {high}]"
    else:
        limits = " : " + ", ".join(map(style.ball.format, piece.balls)) if piece.balls else ""
        text = (style.single if len(vectors) == 1 else style.hull).format(
            ", ".join(vectors) + limits
        )
    return style.within.format(text) if piece.encloses and len(vectors) > 1 else text

"""Kinks made smooth: a maximum that it pays to lower becomes a variable above all its pieces."""

from dataclasses import replace
from math import inf

import numpy as np

from symopt.analysis.splitting.pieces import MINIMA, NORMS, branches, with_cases_as_maxima
from symopt.calculus.program import FIRST, Buffer, address_in
from symopt.codegen.instance import Instance
from symopt.errors import SymoptError
from symopt.model import build, integers
from symopt.model.binding import Binding
from symopt.model.graph import Node, intern, space_of
from symopt.model.model import Constraint, Model, Rows
from symopt.model.structure import has_cone_tip, kinks, summed_over, terms
from symopt.runtime import Indices
from symopt.solvers.constrained.layout import Layout

_KINKS = "`kinks"
_MAXIMA = ("abs", "max", "maxof")
_NO_LOWER, _NO_UPPER = build.const(-inf), build.const(inf)


class Epigraph:
    """`instance` has the further variables after x, and their rows after the user's."""

    def __init__(self, instance: Instance) -> None:
        self.instance = self._given = instance
        model = instance.model
        self._variables: dict[Node, Node] = {}
        self._added: list[Constraint] = []
        self._end = FIRST
        if _is_kinked(_bodies(model)):
            self._lift_all(model)
        bodies = _bodies(self.instance.model)
        # A Euclidean norm is smooth but at one point, which the methods seldom meet.
        self.has_cusps = any(kinks(body) or has_cone_tip(body) for body in bodies)
        for kink in (kink for body in bodies for kink in kinks(body) if kink.op not in NORMS):
            from symopt.model.symbolic import to_text

            raise SymoptError(
                f"With constraints, the kink in {to_text(kink, 60)} cannot be taken. abs and max "
                "may be added to what is minimised or to the smaller side of an inequality, and "
                "min to the other. Give this one a variable and constraints of its own, or solve "
                "each of its cases apart."
            )

    def _lift_all(self, model: Model) -> None:
        given, binding = self._given, self._given.binding
        root = self._lift(model.root, 1)
        constraints = [
            own._replace(rows=tuple(map(self._lift_rows, own.rows))) for own in model.constraints
        ]
        count = binding.sizes.size(self._end)
        if not count:
            return
        whole = (*constraints, *self._added)
        variables = model.variables | {_KINKS: 1}
        lifted = given.per_model(
            ("epigraph", root, whole),
            lambda: replace(model, root=root, constraints=whole, variables=variables),
        )
        unbounded = np.full(count, inf)
        self.instance = Instance(
            Binding(lifted, binding.arrays, binding.shapes | {_KINKS: (count,)}),
            np.append(given.lower, -unbounded),
            np.append(given.upper, unbounded),
        )

    def _lift_rows(self, rows: Rows) -> Rows:
        if rows.lower is _NO_LOWER or rows.upper is _NO_UPPER:
            return rows._replace(body=self._lift(rows.body, 1 if rows.lower is _NO_LOWER else -1))
        return rows

    def _lift(self, body: Node, sense: int) -> Node:
        """`sense` is 1 if it pays to lower the body, and -1 if to raise it."""
        if not _is_kinked([body]):
            return body
        parts = []
        for space, weight, node in terms(with_cases_as_maxima(body)):
            if node.active and node.op in (*_MAXIMA, *MINIMA):
                sign = -1 if node.op in MINIMA else 1
                if all(sign * sense * end >= 0 for end in self._given.binding.sign_range(weight)):
                    node = build.mul(build.const(sign), self._variable(node))
            parts.append(summed_over(space, build.mul(weight, node)))
        return build.add(*parts)

    def _variable(self, kink: Node) -> Node:
        if kink not in self._variables:
            space = space_of(kink)
            address = integers.plus(self._end, address_in(space))
            variable = self._variables[kink] = intern("variable", (address,), _KINKS)
            self._end = integers.plus(self._end, Buffer(space).length)
            for inner, piece in branches(kink):
                body = build.sub(self._lift(piece, 1), variable)
                rows = (Rows(body, _NO_LOWER, build.ZERO),)
                self._added.append(
                    Constraint("", None, (*space, *inner), build.ONE, variable, rows)
                )
        return self._variables[kink]

    def pieces(self, layout: Layout) -> tuple[Indices, Indices]:
        """The rows of the pieces, and for each the column of its kink."""
        sizes, given = self.instance.binding.sizes, self._given
        columns = [sizes.spread(own.value.args[0], own.space) for own in self._added]
        flat = given.size + np.concatenate([np.zeros(0, np.int64), *columns])
        return np.arange(len(layout.kept_rows) - len(flat), len(layout.kept_rows)), flat


def _bodies(model: Model) -> list[Node]:
    return [model.root, *(rows.body for own in model.constraints for rows in own.rows)]


def _is_kinked(bodies: list[Node]) -> bool:
    return any(kink.op not in NORMS for body in bodies for kink in kinks(body))

"""The smooth problem that has the same solution nearby, and its Lagrangian.

A maximum becomes its leading piece, with a row that holds each other piece level with that one. A
norm at its tip becomes 0, with a row that holds each component there. Tables of data say which
pieces lead and which rows are active, so one derivation serves all points.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from math import inf

import numpy as np

from symopt.analysis.splitting.pieces import with_cases_as_maxima
from symopt.calculus.program import Buffer
from symopt.codegen.instance import Instance
from symopt.model import build
from symopt.model.binding import Array, Binding
from symopt.model.graph import Node, intern
from symopt.model.model import Constraint, Model, Rows
from symopt.model.structure import summed_over
from symopt.solvers.constrained.epigraph import condition_of
from symopt.solvers.constrained.merit import placed_rows
from symopt.solvers.core.auxiliary import auxiliary_instance, entry
from symopt.solvers.nonsmooth.interior.lifting import Lifting

# For each piece whether it leads; for each kink whether it is at its tip, and a 0 that is added to
# it, in which the Lagrangian's slope is the kink's weight; for each row its multiplier, and which
# of its limits holds: -1, 1, or 0 for neither.
LEADS, TIPS, SHIFTS, MULTIPLIERS, SIDES = (
    f"`{name}" for name in ("leads", "tips", "shifts", "multipliers", "sides")
)


class SmoothForm:
    """Its rows are the user's, and then the pieces'."""

    def __init__(self, model: Model) -> None:
        bodies = (rows.body for own in model.constraints for rows in own.rows)
        whole = with_cases_as_maxima(intern("row", (model.root, *bodies), "row"))
        self.lifting = Lifting(whole)
        self._piece_rows: list[Constraint] = []
        self.root, *smooth = self.lifting.lift(self._leading)(whole).args
        bodies_left = iter(smooth)
        self.constraints = (
            *(
                own._replace(rows=tuple(r._replace(body=next(bodies_left)) for r in own.rows))
                for own in model.constraints
            ),
            *self._piece_rows,
        )
        self.lagrangian = build.add(self.root, *self._weighted_rows())

    def _leading(self, k: int, pieces: list[Node]) -> Node:
        kink, place = self.lifting.kinks[k], self.lifting.kink_addresses[k]
        inner = (own.inner for own in kink.pieces)
        if kink.is_norm:
            squares = (build.powi(piece, 2) for piece in pieces)
            norm = build.apply("sqrt", build.add(*map(summed_over, inner, squares)))
            value = build.where(_is(TIPS, place, 1), build.ZERO, norm)
            level = build.ZERO
        else:
            # What an `if` clause leaves out is infinite, which even a weight of 0 would not undo.
            pieces = [build.where(condition_of(piece), piece, build.ZERO) for piece in pieces]
            leads = (entry(LEADS, address) for address in self.lifting.piece_addresses[k])
            value = level = build.add(*map(summed_over, inner, map(build.mul, leads, pieces)))
        for space, piece in zip(self.lifting.piece_spaces[k], pieces, strict=True):
            rows = (Rows(build.sub(piece, level), build.ZERO, build.ZERO),)
            self._piece_rows.append(Constraint("", None, space, build.ONE, piece, rows))
        return build.add(value, entry(SHIFTS, place))

    def _weighted_rows(self) -> Iterator[Node]:
        for own, (body, lower, upper), place in placed_rows(self.constraints):
            term = build.ZERO
            for side, limit in ((-1, lower), (1, upper)):
                if limit is not build.const(side * inf):
                    weighted = build.mul(entry(MULTIPLIERS, place), build.sub(body, limit))
                    term = build.where(_is(SIDES, place, side), weighted, term)
            yield summed_over(own.space, term)

    def tables(self, instance: Instance) -> dict[str, Array]:
        """All at 0."""

        def zeros(spaces: Iterator[tuple[Node, ...]]) -> Array:
            return np.zeros(sum(instance.binding.sizes.size(Buffer(s).length) for s in spaces))

        kinks = zeros(kink.space for kink in self.lifting.kinks)
        pieces = zeros(own.space for own in self._piece_rows)
        rows = zeros(own.space for own in self.constraints for _ in own.rows)
        found = {LEADS: pieces, TIPS: kinks, SHIFTS: kinks, MULTIPLIERS: rows, SIDES: rows}
        return {name: table.copy() for name, table in found.items()}

    def problem(self, instance: Instance, tables: dict[str, Array]) -> Instance:
        """The smooth problem. It reads the tables in place."""
        return auxiliary_instance(instance, self.root, tables, constraints=self.constraints)

    def lagrangian_in(self, smooth: Instance, names: Collection[str]) -> Instance:
        """The Lagrangian, with these data and tables as further variables after x."""
        model, binding = smooth.model, smooth.binding

        def freed(node: Node, args: list[Node]) -> Node:
            if node.op == "data" and node.payload in names:
                return intern("variable", tuple(args), node.payload)
            return build.rebuild(node, args)

        def make() -> Model:
            return replace(
                model,
                root=build.transform([self.lagrangian], freed)[self.lagrangian],
                variables=model.variables | {name: model.data[name] for name in names},
                data={name: rank for name, rank in model.data.items() if name not in names},
                constraints=(),
            )

        shapes = binding.shapes | {name: binding.arrays[name].shape for name in names}
        bound = Binding(smooth.per_model(("lagrangian", *names), make), binding.arrays, shapes)
        return Instance(bound, np.full(bound.size, -inf), np.full(bound.size, inf))


def _is(table: str, place: Node, number: int) -> Node:
    return build.apply("eq", entry(table, place), build.const(number))

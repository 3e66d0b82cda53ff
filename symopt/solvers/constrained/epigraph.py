"""Kinks made smooth, wherever it pays to lower a maximum or a norm, or to raise a minimum.

A maximum becomes a variable above all its pieces. The Euclidean norm of u becomes r·(1 + |d|²)/2,
with u = r·d and r >= 0, which is least for the length r = |u| and the direction d = u/|u|. The tip
is then the bound r = 0, and the barrier on it leads along the central path of the cone.
"""

from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from symopt.analysis.monotony import has_kinks, sense_of_argument
from symopt.analysis.splitting.pieces import MINIMA, NORMS, Piece, branches, with_cases_as_maxima
from symopt.calculus.program import FIRST, Buffer, address_in
from symopt.calculus.staging import Family
from symopt.codegen.instance import Instance
from symopt.errors import SymoptError
from symopt.model import build, integers
from symopt.model.binding import Array
from symopt.model.graph import Node, Space, intern, space_of, walk
from symopt.model.model import Constraint, Model, Rows
from symopt.model.structure import kinks, summed_over, terms
from symopt.runtime import Indices, Kernel
from symopt.solvers.constrained.layout import Layout
from symopt.solvers.constrained.merit import placed_rows
from symopt.solvers.core.auxiliary import auxiliary_instance

if TYPE_CHECKING:
    from symopt.analysis.enclosure.region import Region

_KINKS, _DIRECTIONS = "`kinks", "`directions"
_MAXIMA = ("abs", "max", "maxof")
_NO_LOWER, _NO_UPPER = build.const(-inf), build.const(inf)


class _Component(NamedTuple):
    """Of a norm. `tie` says that it is length*direction."""

    tie: Constraint
    length: Node
    direction: Node
    order: float


class Epigraph:
    """`instance` has the further variables after x, and their rows after the user's."""

    def __init__(self, instance: Instance, lifts_norms: bool = True) -> None:
        self.instance = self._given = instance
        self._lifts_norms = lifts_norms
        self._stand_ins: dict[tuple[Node, Node], Node] = {}
        self._tables: dict[str, Array] = {}
        self._added: list[Constraint] = []
        self._components: list[_Component] = []
        self._ends = dict.fromkeys((_KINKS, _DIRECTIONS), FIRST)  # of the further variables
        self._starts: list[Family] = []
        if any(map(has_kinks, instance.model.bodies)):
            self._lift_all(instance.model)
        bodies = self.instance.model.bodies
        # A norm that is left is smooth but at one point, to which nothing draws the run.
        self.has_cusps = any(map(has_kinks, bodies))
        if any(kink.op not in NORMS for body in bodies for kink in kinks(body)):
            raise SymoptError(self._refusal(bodies))

    def _refusal(self, bodies: list[Node]) -> str:
        from symopt.model.symbolic import to_text

        kink = next(kink for body in bodies for kink in kinks(body) if kink.op not in NORMS)
        if kink.op == "where":
            why = "its cases spell out no maximum or minimum"
        else:
            way = "raise" if kink.op in MINIMA else "lower"
            why = (
                f"it is not shown that it always pays to {way} it, so each of its cases may have "
                "a minimum of its own. abs and max may stand in what is minimised or on the "
                "smaller side of an inequality, and min on the other, also under increasing "
                "functions and beside factors whose sign the bounds fix"
            )
        return (
            f"With constraints, the kink in {to_text(kink, 60)} cannot be taken: {why}. Solve each "
            "of its cases apart, with the condition of the case as a constraint."
        )

    @cached_property
    def _region(self) -> "Region":
        from symopt.analysis.enclosure.region import Budget, Region

        return Region(self._given, self._given.lower, self._given.upper, Budget(0))

    @cached_property
    def _feasible_box(self) -> "Region":
        from symopt.analysis.convexity.feasible_box import feasible_box

        return feasible_box(self._given)

    def _hull(self, node: Node) -> complex:
        with np.errstate(all="ignore"):
            return complex(self._feasible_box.ranges.hull(node))

    def _lift_all(self, model: Model) -> None:
        root = self._lift(model.root, 1, build.ONE)
        constraints = tuple(
            own._replace(rows=tuple(self._lift_rows(rows, own.keep) for rows in own.rows))
            for own in model.constraints
        )
        if (root, constraints) == (model.root, model.constraints):
            return
        sizes = self._given.binding.sizes
        counts = {name: sizes.size(end) for name, end in self._ends.items() if end is not FIRST}
        whole = (*constraints, *self._added)
        self.instance = auxiliary_instance(self._given, root, self._tables, counts, whole)

    def _lift_rows(self, rows: Rows, keep: Node) -> Rows:
        body, lower, upper = rows
        if lower is not _NO_LOWER:
            return rows._replace(body=self._lift(body, -1, keep)) if upper is _NO_UPPER else rows
        ball = self._as_root(body, keep)
        if ball is None or self._given.binding.sign_range(upper)[0] <= 0:
            return rows._replace(body=self._lift(body, 1, keep))
        # A ball needs no further variable. On its edge this has the norm's slope and multiplier.
        order, power = ball
        divisor = build.mul(build.const(order), build.power(upper, build.const(order - 1)))
        return Rows(build.div(power, divisor), lower, build.div(upper, build.const(order)))

    def _as_root(self, node: Node, keep: Node) -> tuple[float, Node] | None:
        """The order of a norm, and what it is the root of."""
        if norm := self._as_norm(node, keep):
            order, parts = norm
            return order, build.add(*(summed_over(s, _size_to_the(u, order)) for s, u in parts))
        if self._is_root_of_form(node):
            from symopt.analysis.convexity.verdict import is_convex

            return (2.0, node.args[0]) if is_convex(self._given, node) else None
        return None

    def _is_root_of_form(self, node: Node) -> bool:
        if not self._lifts_norms or node.op != "sqrt":
            return False
        from symopt.analysis.convexity.quadratic_forms import is_quadratic_form

        return is_quadratic_form(self._region, node.args[0])

    def _lift(self, body: Node, sense: int, keep: Node) -> Node:
        """`sense` is 1 if it pays to lower the body, and -1 if to raise it, where `keep` holds."""
        if not (sense and has_kinks(body)):
            return body
        parts, is_changed = [], False
        for space, weight, node in terms(with_cases_as_maxima(body)):
            lifted = node
            if has_kinks(node):
                low, high = self._given.binding.sign_range(weight)
                lifted = self._lift_term(node, sense if low >= 0 else -sense * (high <= 0), keep)
            is_changed |= lifted is not node
            parts.append(summed_over(space, build.mul(weight, lifted)))
        return build.add(*parts) if is_changed else body

    def _lift_term(self, node: Node, sense: int, keep: Node) -> Node:
        if not sense:
            return node
        if node.op in (_MAXIMA if sense > 0 else MINIMA):
            return build.mul(build.const(sense), self._above_pieces(node, keep))
        if sense > 0 and (norm := self._as_norm(node, keep)):
            return self._in_polar_form(node, *norm, keep)
        if sense > 0 and keep is build.ONE and self._is_root_of_form(node):
            from symopt.solvers.constrained.ellipsoids import components

            if part := components(self._given, node.args[0], self._tables):
                return self._in_polar_form(node, 2.0, [part], keep)
        args = list(node.args)
        for place, arg in enumerate(node.args):
            if has_kinks(arg):
                way = sense_of_argument(node, place, sense, self._hull)
                args[place] = self._lift(arg, way, self._within(node, place, keep))
        return build.rebuild(node, args)

    def _within(self, node: Node, place: int, keep: Node) -> Node:
        """Where an argument counts. New data must not change which rows there are."""
        test = node.args[0]
        if node.op != "where" or test.active or test.height:
            return keep
        if {u.payload for u in walk([test]) if u.op == "data"} - self._given.model.structural:
            return keep
        return build.apply("and", keep, test if place == 1 else build.apply("not", test))

    def _as_norm(self, node: Node, keep: Node) -> tuple[float, list[Piece]] | None:
        """Its order and its components, with their own kinks lifted."""
        if not self._lifts_norms or node.op not in (*NORMS, "sqrt", "pow"):
            return None
        from symopt.analysis.enclosure.elements import as_norm

        norm = as_norm(self._region, node)
        if norm is None or norm.has_floor:
            return None
        parts = []
        for inner, weight, u in norm.terms:
            if has_kinks(u):
                values = self._hull(u)
                u = self._lift(u, 1 if values.real >= 0 else -(values.imag <= 0), keep)
            root = build.power(weight, build.const(1 / norm.order))
            parts.append(Piece(inner, build.mul(root, u)))
        return norm.order, parts

    def _variable(self, name: str, space: Space) -> Node:
        address = integers.plus(self._ends[name], address_in(space))
        self._ends[name] = integers.plus(self._ends[name], Buffer(space).length)
        return intern("variable", (address,), name)

    def _require(self, space: Space, keep: Node, body: Node, lower: Node) -> Constraint:
        self._added.append(
            Constraint("", None, space, keep, body, (Rows(body, lower, build.ZERO),))
        )
        return self._added[-1]

    def _above_pieces(self, kink: Node, keep: Node) -> Node:
        if (kink, keep) not in self._stand_ins:
            space, start = space_of(kink, keep), build.neg(kink) if kink.op in MINIMA else kink
            top = self._stand_ins[kink, keep] = self._variable(_KINKS, space)
            self._starts.append(Family(space, start))
            for inner, piece in branches(kink):
                excess = build.sub(self._lift(piece, 1, keep), top)
                # New data may change what an `if` clause leaves out, so that stays as a slack row.
                body = build.where(condition_of(piece), excess, build.MINUS_ONE)
                self._require((*space, *inner), keep, body, _NO_LOWER)
        return self._stand_ins[kink, keep]

    def _in_polar_form(self, norm: Node, order: float, parts: list[Piece], keep: Node) -> Node:
        if (norm, keep) not in self._stand_ins:
            space = space_of(norm, keep)
            length = self._variable(_KINKS, space)
            self._starts.append(Family(space, norm))
            # By Young's inequality, for any order.
            shares = [build.mul(build.const(1 - 1 / order), length)]
            for inner, u in parts:
                whole = (*space, *inner)
                direction = self._variable(_DIRECTIONS, whole)
                body = build.sub(u, build.mul(length, direction))
                tie = self._require(whole, keep, body, build.ZERO)
                self._components.append(_Component(tie, length, direction, order))
                share = summed_over(inner, build.mul(length, _size_to_the(direction, order)))
                shares.append(build.div(share, build.const(order)))
            self._stand_ins[norm, keep] = build.add(*shares)
        return self._stand_ins[norm, keep]

    def start_kernel(self) -> Kernel:
        """Writes the maxima and the lengths that go with an x. The directions follow from them."""
        is_lifted = self.instance.size > self._given.size
        return self._given.vector_kernel("residual", self._starts) if is_lifted else Kernel()

    @property
    def first_direction(self) -> int:
        slices = self.instance.binding.slices
        return slices[_DIRECTIONS].start if _DIRECTIONS in slices else self.instance.size

    @property
    def norm_columns(self) -> Indices:
        """Those of the lengths, also of a norm over an empty range, which has no components."""
        sizes, found = self.instance.binding.sizes, [np.zeros(0, np.int64)]
        for tie, length, *_ in self._components:
            space = space_of(length, tie.keep)
            found.append(sizes.spread(length.args[0], space)[sizes.spread(tie.keep, space) != 0])
        return self._given.size + np.concatenate(found)

    def components(self, layout: Layout) -> dict[str, Any]:
        """For each component of a norm: its row, its two columns, and the norm's order."""
        binding, found = self.instance.binding, [np.zeros((4, 0))]
        places = {own: place for own, _, place in placed_rows(self.instance.model.constraints)}
        for tie, length, direction, order in self._components:
            nodes = (tie.keep, places[tie], length.args[0], direction.args[0])
            keep, rows, lengths, directions = (binding.sizes.spread(u, tie.space) for u in nodes)
            table = (
                np.searchsorted(layout.kept_rows, rows),
                self._given.size + lengths,
                self.first_direction + directions,
                np.full(len(rows), order),
            )
            found.append(np.array(table)[:, keep != 0])
        *whole, orders = np.concatenate(found, axis=1)
        names = ("component_rows", "lengths", "directions")
        numbers = {name: part.astype(np.int64) for name, part in zip(names, whole, strict=True)}
        return numbers | {"orders": orders.copy()}


def condition_of(piece: Node) -> Node:
    """That of the `if` clause of a maximum or minimum. Where it fails, the piece is infinite."""
    case = piece.args[1] if piece.op == "mul" else piece
    is_clause = case.op == "where" and case.args[2] in (_NO_LOWER, _NO_UPPER)
    return case.args[0] if is_clause and not case.args[0].active else build.ONE


def _size_to_the(u: Node, order: float) -> Node:
    return build.power(build.apply("abs", u), build.const(order))

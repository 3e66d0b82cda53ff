"""Proofs that every level set is bounded.

On any one level set the objective is bounded above. That is passed down the graph, by rules that
hold whatever the level, until it reaches every variable from both sides.
"""

from collections.abc import Iterator
from contextlib import suppress
from math import inf

import numpy as np

from symopt.analysis.convexity.level_set import element_floor
from symopt.analysis.convexity.proofs import Convexity
from symopt.analysis.enclosure.algebra import times
from symopt.analysis.enclosure.curvature import least_gram_eigenvalue
from symopt.analysis.enclosure.elements import (
    MOST_PORTS,
    Element,
    as_node,
    elements,
    open_sum,
    port_box,
)
from symopt.analysis.enclosure.jacobians import UNIT, flattened
from symopt.analysis.enclosure.ranges import flat_address
from symopt.analysis.enclosure.region import Region, TooLargeError
from symopt.analysis.enclosure.subdivision import MOST_DIMENSIONS, Search
from symopt.codegen.cost import points
from symopt.intervals import arithmetic
from symopt.model import build
from symopt.model.atoms import ATOMS
from symopt.model.graph import Node, Space, walk
from symopt.model.structure import Term

ABOVE, BELOW = 1, -1

# That a node is bounded on that side, at every point of the space.
Claim = tuple[Node, int, Space]

_MOST_PASSES = 20
_STEP_WORK = 50
# Operations that are defined and continuous everywhere, so bounded wherever their arguments are.
_CONTINUOUS = frozenset(
    {"variable", "add", "mul", "sum", "prod", "max", "min", "maxof", "minof", "logsumexp"}
    | {name for name, atom in ATOMS.items() if atom.monotony and atom.domain.low == -inf}
    | {"sin", "cos"}
)


def is_coercive(region: Region, root: Node) -> bool:
    if region.is_finite:
        return True
    with np.errstate(all="ignore"):
        with suppress(TooLargeError):
            if any(_Boundedness(region, root, far).reaches_x() for far in (False, True)):
                return True
        convexity = Convexity(region)
        return convexity.proves(root) and convexity.modulus(root) > 0


class _Boundedness:
    def __init__(self, region: Region, root: Node, looks_far: bool) -> None:
        """If it `looks_far`, it also compares rates of growth, which takes longer."""
        self.region, self.root, self.looks_far = region, root, looks_far
        self.held = {ABOVE: np.isfinite(region.upper), BELOW: np.isfinite(region.lower)}

    def reaches_x(self) -> bool:
        reached: set[Claim] = set()
        for _ in range(_MOST_PASSES):
            before = self._count()
            reached = self._spread((self.root, ABOVE, ()))
            if self._count() == 2 * len(self.region.lower):
                return True
            if self._count() == before:
                break
        return self._pins_down_x(reached)

    def _count(self) -> int:
        return int(self.held[ABOVE].sum() + self.held[BELOW].sum())

    def _spread(self, first: Claim) -> set[Claim]:
        reached, pending = set(), [first]
        while pending and self.region.budget.allows(_STEP_WORK):
            if (claim := pending.pop()) not in reached and claim[0].active:
                reached.add(claim)
                pending += self._consequences(*claim)
        return reached

    def _places(self, leaf: Node, space: Space) -> np.ndarray:
        address = flat_address(self.region.binding, self.region.ranges.whole, leaf)
        places: np.ndarray = flattened(self.region, space, address, -1)
        return places[places >= 0]

    def _pins_down_x(self, reached: set[Claim]) -> bool:
        """Whether the affine expressions that are bounded have only the solution 0 in common."""
        region = self.region
        pinned = [
            (space, node)
            for node, side, space in sorted(reached, key=lambda claim: claim[0].digest)
            if side == ABOVE and (node, BELOW, space) in reached and region.is_affine(node)
        ]
        return least_gram_eigenvalue(region, pinned) > 0

    def _consequences(self, node: Node, side: int, space: Space) -> Iterator[Claim]:
        region, op, args = self.region, node.op, node.args
        if op == "variable":
            self.held[side][self._places(node, space)] = True
        elif op in ("add", "sum") or (self.looks_far and node is self.root):
            yield from self._of_sum(node, side, space)
        if op in ("mul", "div"):
            # A factor that keeps away from 0 cannot hide the other's growth.
            for arg, other in (args, args[::-1])[: 2 if op == "mul" else 1]:
                values = region.ranges.hull(other)
                values = values if op == "mul" else arithmetic.divide(UNIT, values)
                if values.real > 0 or values.imag < 0:
                    yield arg, side if values.real > 0 else -side, space
        elif op in ("max", "maxof", "logsumexp", "logaddexp", "min", "minof"):
            if (side == BELOW) == op.startswith("min"):
                inner = space + args[:1] if args[0].op == "index" else space
                yield from ((arg, side, inner) for arg in args)
        else:
            yield from ((arg, s, space) for arg, s in self._of_function(node, side))

    def _of_function(self, node: Node, side: int) -> Iterator[tuple[Node, int]]:
        op, args, ranges = node.op, node.args, self.region.ranges
        atom = ATOMS.get(op)
        if op == "powi" and node.payload > 0 and node.payload % 2:
            yield args[0], side
        elif side == BELOW:
            if atom and atom.monotony == "increasing" and atom.image[0] == -inf:
                yield args[0], BELOW
        elif (op == "powi" and node.payload > 0) or (atom and atom.monotony == "valley"):
            yield from ((arg, s) for arg in args for s in (ABOVE, BELOW))
        elif op == "huber" and ranges.hull(args[1]).real > 0:
            yield from ((args[0], ABOVE), (args[0], BELOW))
        elif op == "pow" and ranges.hull(args[1]).real > 0:
            yield args[0], ABOVE
        elif atom and atom.monotony == "increasing" and atom.image[1] == inf:
            yield from ((arg, ABOVE) for arg in args)

    def _of_sum(self, node: Node, side: int, space: Space) -> Iterator[Claim]:
        region = self.region
        terms = [term for term in open_sum(region, node) if term.body.active]
        if side == BELOW:
            terms = [term._replace(weight=times(build.MINUS_ONE, term.weight)) for term in terms]
        parts = elements(region, terms)
        loose = [part for part in parts if not self._has_floor(part)]
        for part in loose or parts:
            alone = len(loose) == 1 and points(part.space, region.binding.sizes) == 1
            if not loose or alone:
                yield from self._of_element(part, space + part.space)
        if self.looks_far and not space and len(region.lower) <= MOST_DIMENSIONS and parts[1:]:
            flat = as_node(terms)
            search = Search(region, [flat])
            if search.rises(flat):
                self.held[ABOVE] |= search.used
                self.held[BELOW] |= search.used

    def _of_element(self, element: Element, space: Space) -> Iterator[Claim]:
        region = self.region
        loose = [term for term in element.terms if not self._term_has_floor(term)]
        for term in element.terms if not loose else loose if len(loose) == 1 else ():
            weights = region.ranges.hull(term.weight)
            if weights.real > 0 or weights.imag < 0:
                yield term.body, ABOVE if weights.real > 0 else BELOW, space
        if self.looks_far and len(element.ports) <= MOST_PORTS:
            weighted = times(element.weight, element.function)
            if Search(region, [weighted], port_box(region, element)).rises(weighted):
                yield from ((node, s, space) for node in element.ports for s in (ABOVE, BELOW))

    def _has_floor(self, element: Element) -> bool:
        if all(self._term_has_floor(term) for term in element.terms):
            return True
        return bool(np.all(element_floor(self.region, element).real > -inf))

    def _term_has_floor(self, term: Term) -> bool:
        region, body = self.region, term.body
        if region.ranges.hull(times(term.weight, body)).real > -inf:
            return True
        nodes = walk([body], lambda node: node.active)
        if not all(u.op in _CONTINUOUS or (u.op == "powi" and u.payload >= 0) for u in nodes):
            return False
        sides = [ABOVE, BELOW]
        if body.op == "variable" and (sign := region.sign(term.weight)):
            sides = [-sign]
        whole = region.ranges.whole
        places = [flat_address(region.binding, whole, u) for u in nodes if u.op == "variable"]
        return all(self.held[side][place].all() for side in sides for place in places)

"""Proofs of convexity: by the rules of composition, and where those fail, by the Hessian."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from math import inf

from symopt.analysis.convexity.composition import CONVEX, claims_for
from symopt.analysis.enclosure import curvature, seams
from symopt.analysis.enclosure.algebra import replaced, times
from symopt.analysis.enclosure.elements import Element, as_node, elements, open_sum, port_box
from symopt.analysis.enclosure.ranges import port
from symopt.analysis.enclosure.region import Region, TooLargeError
from symopt.analysis.enclosure.subdivision import MOST_DIMENSIONS
from symopt.codegen.cost import points
from symopt.codegen.interval_guards import Faults, Regularity
from symopt.floats import EPSILON
from symopt.model import build, integers
from symopt.model.graph import Node, space_of, walk
from symopt.model.structure import Term, first_domain

_DEEPEST = 120
_MOST_INDEX_VALUES, _MOST_FAILURES = 200, 3
_CLAIM_WORK, _NODE_WORK, _BRANCH_WORK = 2, 100, 2000


class Convexity:
    """A sign of 1 stands for convex and -1 for concave, on the domain within the region."""

    def __init__(self, region: Region, by_hessian: bool = True) -> None:
        self.region, self.by_hessian = region, by_hessian
        self._known: dict[tuple[Node, int], bool] = {}
        self._causes: dict[tuple[Node, int], tuple[Node, int]] = {}
        self._depth = 0

    def proves(self, node: Node, sign: int = CONVEX) -> bool:
        if self.region.is_affine(node):
            return True
        if (node, sign) not in self._known:
            if self._depth > _DEEPEST or not self.region.budget.allows(_CLAIM_WORK):
                return False
            self._depth += 1
            try:
                self._known[node, sign] = self._attempt(node, sign)
            except TooLargeError:
                self._known[node, sign] = False
            self._depth -= 1
        return self._known[node, sign]

    def obstacle(self, node: Node, sign: int = CONVEX) -> tuple[Node, int]:
        """The innermost claim at which a proof failed."""
        claim = (node, sign)
        while claim in self._causes:
            claim = self._causes[claim]
        return claim

    def _attempt(self, node: Node, sign: int) -> bool:
        terms = self._curved_terms(node)
        if len(terms) == 1 and terms[0].body is node:
            claims = claims_for(self.region, node, sign)
            failed = next((claim for claim in claims or () if not self.proves(*claim)), None)
            if claims is not None and failed is None:
                return True
            hard = terms
        else:
            hard, prover = [], self
            for term in terms:
                hard += [term] * (not prover._proves_term(term, sign))
                # The Hessian of the whole must decide now, so the budget is kept for that.
                if len(hard) == _MOST_FAILURES and prover.by_hessian:
                    prover = Convexity(self.region, by_hessian=False)
            if not hard:
                return True
            side = self.region.sign(hard[0].weight)
            failed = (hard[0].body, sign * side) if side else None
        if failed is not None:
            self._causes[node, sign] = failed
        return self.by_hessian and self._together(terms, hard, sign)

    def _curved_terms(self, node: Node) -> list[Term]:
        if node.op not in ("add", "sum", "mul", "div"):
            return [Term((), build.ONE, node)]
        return open_sum(self.region, node, affine=False)

    def _proves_term(self, term: Term, sign: int) -> bool:
        side = self.region.sign(term.weight)
        return bool(side) and self.proves(term.body, sign * side)

    def _together(self, terms: list[Term], hard: list[Term], sign: int) -> bool:
        """Whether the terms that are not convex alone are outweighed by others."""
        if not self.region.budget.allows(_NODE_WORK * len(walk(term.body for term in terms))):
            return False
        failing = set(hard)
        soft = [term for term in terms if term not in failing]
        for term in hard if len(terms) > 1 else ():
            if (branches := self._branches(term, sign)) is not None:
                return self._with_each_branch(term, branches, terms, failing, sign)
        smooth = list(filter(self._is_smooth, soft))
        if self._element_by_element(hard + smooth, failing, sign):
            return True
        whole = as_node(hard + smooth)
        # In one variable, the test of a single element was already the test of the whole.
        is_scalar = self.region.binding.size == 1 and not whole.height
        if is_scalar and len(elements(self.region, hard + smooth)) == 1:
            return False
        return all(self._least_curvature(part, sign, 0.0) >= 0 for part in self._instances(whole))

    def _is_smooth(self, term: Term) -> bool:
        return self.region.ranges.holds(self.guard(term.body))

    def _element_by_element(self, terms: list[Term], failing: set[Term], sign: int) -> bool:
        region = self.region
        for element in elements(region, terms):
            if failing.isdisjoint(element.terms):
                continue
            function, ports = element.function, element.ports
            side = region.sign(element.weight) * sign
            is_plain = len(ports) <= MOST_DIMENSIONS and all(map(region.is_affine, ports))
            if not (side and is_plain):
                return False
            regular, box = self.guard(function, element), port_box(region, element)
            if curvature.by_subdivision(region, function, regular, [-side], 0, 0, box) > 0:
                return False
        return True

    def _branches(self, term: Term, sign: int) -> Sequence[Node] | None:
        """Of a term that is the largest of several, once its sign is taken into account."""
        body = term.body
        if body.op not in ("abs", "max", "min"):
            return None
        if self.region.sign(term.weight) * sign != (-1 if body.op == "min" else 1):
            return None
        return (
            (body.args[0], times(build.MINUS_ONE, body.args[0])) if body.op == "abs" else body.args
        )

    def _with_each_branch(
        self, term: Term, branches: Sequence[Node], terms: list[Term], failing: set[Term], sign: int
    ) -> bool:
        """rest + max(a, b) is max(rest + a, rest + b)."""
        if any(other.space != term.space for other in failing):
            return False
        rest = [other._replace(space=()) for other in terms if other.space == term.space]
        rest.remove(term._replace(space=()))
        return all(
            self.region.budget.allows(_BRANCH_WORK)
            and self.proves(as_node([*rest, Term((), term.weight, branch)]), sign)
            for branch in branches
        )

    def _instances(self, node: Node) -> Iterator[Node]:
        """The node at each value of its free indices."""
        space, sizes = space_of(node), self.region.binding.sizes
        if points(space, sizes) > _MOST_INDEX_VALUES or any(i.args[0].free for i in space):
            raise TooLargeError
        for values in product(*(range(sizes.size(index.args[0])) for index in space)):
            yield replaced(node, dict(zip(space, map(integers.integer, values), strict=True)))

    def guard(self, root: Node, element: Element | None = None) -> Node:
        """The condition that the root is smooth inside its domain, if that is a polyhedron.

        The root may be the function of an element.
        """
        region, ports = self.region, element.ports if element else ()
        allowed = seams.harmless(region, root, Regularity.SMOOTH)
        nodes = walk([root], lambda node: node.active)
        # In a branch, an edge of the domain counts only where the branch is taken.
        for node in nodes if all(node.op != "where" for node in nodes) else ():
            divides = node.op == "div" or (node.op == "powi" and node.payload < 0)
            if divides or first_domain(node):
                edge = node.args[-1 if divides else 0]
                edge = replaced(edge, {port(k): u for k, u in enumerate(ports)}) if ports else edge
                if region.is_affine(edge) and (not divides or region.sign(edge)):
                    allowed.add(node)
        return Faults(Regularity.SMOOTH, allowed).absent(root)

    def _least_curvature(self, node: Node, sign: int, enough: float) -> float:
        region, bound = self.region, inf
        is_small = region.binding.size <= MOST_DIMENSIONS
        if is_small:
            bound = curvature.by_subdivision(region, node, self.guard(node), [-sign], -enough, 0)
        if bound > -enough and (node.height or not is_small):
            with suppress(TooLargeError):
                found = curvature.blocks(region, node, self.guard)
                bound = min(bound, curvature.upper_bound(region, found, -sign, -enough))
        return -bound

    def modulus(self, node: Node, sign: int = CONVEX) -> float:
        """For a node that is proved convex: an m for which node - m|x|²/2 is still convex."""
        try:
            least = min((self._modulus(u, sign) for u in self._instances(node)), default=0)
            return max(least, 0.0) + 0.0
        except TooLargeError:
            return 0.0

    def _modulus(self, node: Node, sign: int) -> float:
        terms = self._curved_terms(node)
        smooth = [term for term in terms if self._is_smooth(term)]
        kinked = [term for term in terms if term not in smooth]
        if not all(self._proves_term(term, sign) for term in kinked):
            return 0.0
        least = self._least_curvature(as_node(smooth), sign, inf) if smooth else 0.0
        squares = [term for term in smooth if (term.body.op, term.body.payload) == ("powi", 2)]
        others = (term for term in smooth if term not in squares)
        if 0 < len(squares) < len(smooth) and all(self._proves_term(t, sign) for t in others):
            least = max(least, self._least_curvature(as_node(squares), sign, inf))
        if all(self._proves_term(term, sign) for term in smooth):
            least = max(least, 0.0)
        for space, weight, body in kinked:
            if not space and body.op in ("max", "min", "maxof", "minof"):
                side, size = self.region.sign(weight) * sign, self.region.ranges.hull(weight)
                branches = [arg for arg in body.args if arg.op != "index"]
                if (body.op in ("max", "maxof")) == (side > 0) and all(
                    self.proves(u, side) for u in branches
                ):
                    weakest = min(self.modulus(branch, side) for branch in branches)
                    least += min(abs(size.real), abs(size.imag)) * weakest * (1 - 8 * EPSILON)
        return least

"""The objective with each kink replaced by a local model, whose coefficients a solver writes.

The ordinary kernels of these formulas then give the pieces of the kinks, the gradient for any
weights of the pieces, and the whole matrix of a primal-dual Newton step, dense or sparse.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from symopt.analysis.splitting.pieces import MINIMA, NORMS, Piece, branches, components, summed_over
from symopt.calculus.staging import Family
from symopt.model import build
from symopt.model.graph import CONDITIONS, Node, space_of, walk
from symopt.model.structure import kinks
from symopt.solvers.core.auxiliary import addresses, entry

# The kinks' values, and for each piece its weight, its curvature and its part in their coupling.
VALUES, WEIGHTS, CURVATURES, COUPLINGS, SLOPES = (
    f"`{name}" for name in ("kinks", "weights", "curvatures", "couplings", "slopes")
)

_LIFTED = ("abs", "max", "maxof", *MINIMA, *NORMS)
_HALF = build.const(0.5)


class Kink(NamedTuple):
    """The maximum of its pieces (or minus that, for a minimum), or their Euclidean norm."""

    node: Node
    pieces: tuple[Piece, ...]
    depth: int  # how many layers of kinks lie inside its pieces
    is_nested: bool  # whether it lies inside another

    @property
    def is_norm(self) -> bool:
        return self.node.op in NORMS

    @property
    def space(self) -> tuple[Node, ...]:
        return space_of(self.node)


class Lifting:
    """Kinks are in order of depth, and the maxima of each depth before its norms."""

    def __init__(self, root: Node) -> None:
        self.root = root
        self.kinks = sorted(_find_kinks(root), key=lambda kink: (kink.depth, kink.is_norm))
        self.kink_addresses = addresses(kink.space for kink in self.kinks)
        self.piece_spaces = [
            [(*kink.space, *piece.inner) for piece in kink.pieces] for kink in self.kinks
        ]
        flat = iter(addresses(space for spaces in self.piece_spaces for space in spaces))
        self.piece_addresses = [[next(flat) for _ in kink.pieces] for kink in self.kinks]

    def first_order(self) -> tuple[Node, list[Family]]:
        """The objective and the pieces. The kinks' values are variables, to give their effects."""
        lifted = self.lift(partial(self._linear, op="variable"))
        pieces = [
            Family(space, lifted(piece.value))
            for kink, spaces in zip(self.kinks, self.piece_spaces, strict=True)
            for piece, space in zip(kink.pieces, spaces, strict=True)
        ]
        return lifted(self.root), pieces

    def second_order(self) -> Node:
        return self.lift(self._quadratic)(self.root)

    def lift(self, model: Callable[[int, list[Node]], Node]) -> Callable[[Node], Node]:
        """What rewrites a node, with model(k, its rewritten pieces) in place of each kink k."""
        done: dict[Node, Node] = {}

        def lifted(root: Node) -> Node:
            for node in walk([root], lambda node: _is_open(node) and node not in done):
                done[node] = build.rebuild(node, [done.get(arg, arg) for arg in node.args])
            return done.get(root, root)

        models: dict[Node, Node] = {}
        for depth in sorted({kink.depth for kink in self.kinks}):
            for k, kink in enumerate(self.kinks):
                if kink.depth == depth:
                    value = model(k, [lifted(piece.value) for piece in kink.pieces])
                    models[kink.node] = build.neg(value) if kink.node.op in MINIMA else value
            done.clear()
            done.update(models)
        return lifted

    def _weighted(self, k: int, table: str, values: list[Node]) -> Node:
        parts = zip(self.kinks[k].pieces, self.piece_addresses[k], values, strict=True)
        return build.add(
            *(
                summed_over(piece.inner, build.mul(entry(table, address), value))
                for piece, address, value in parts
                if value.active
            )
        )

    def _linear(self, k: int, values: list[Node], op: str = "data") -> Node:
        change = self._weighted(k, WEIGHTS, [_change(value) for value in values])
        return build.add(entry(VALUES, self.kink_addresses[k], op), _change(change))

    def _quadratic(self, k: int, values: list[Node]) -> Node:
        changes = [_change(value) for value in values]
        coupled = self._weighted(k, COUPLINGS, changes)
        if self.kinks[k].is_norm:
            squares = self._weighted(k, CURVATURES, [build.powi(u, 2) for u in changes])
            bend = build.sub(squares, build.mul(coupled, self._weighted(k, SLOPES, changes)))
        else:
            # About the mean, or the large curvature of a lone active piece would have to cancel.
            centred = [build.powi(build.sub(u, coupled), 2) for u in changes]
            bend = self._weighted(k, CURVATURES, centred)
        return build.add(self._linear(k, values), build.mul(_HALF, bend))


def _is_open(node: Node) -> bool:
    """A case is chosen by the true kinks, so that smoothing moves no border."""
    return node.active and node.op not in CONDITIONS


def _change(node: Node) -> Node:
    """0, with the derivatives of the node."""
    return build.apply("surrogate", build.ZERO, node) if node.active else build.ZERO


def _find_kinks(root: Node) -> list[Kink]:
    kinked = {node for node in kinks(root) if node.op in _LIFTED}
    pieces = {
        node: components(node) if node.op in NORMS else branches(node)
        for node in walk([root], _is_open)
        if node in kinked
    }

    def outermost(roots: list[Node]) -> list[Node]:
        plain = walk(roots, lambda node: _is_open(node) and node not in pieces)
        return [n for n in (*roots, *(arg for p in plain for arg in p.args)) if n in pieces]

    nested: dict[Node, list[Node]] = {}
    pending = outermost([root])
    while pending:
        if (node := pending.pop()) not in nested:
            nested[node] = outermost([piece.value for piece in pieces[node]])
            pending += nested[node]
    depths: dict[Node, int] = {}
    for node in filter(nested.__contains__, pieces):
        depths[node] = max((depths[inner] + 1 for inner in nested[node]), default=0)
    inner = {node for found in nested.values() for node in found}
    return [Kink(node, tuple(pieces[node]), depth, node in inner) for node, depth in depths.items()]

"""Plain structure that can be read off a graph: its terms, its squares and its kinks."""

from collections.abc import Callable
from typing import NamedTuple

from symopt.model import build
from symopt.model.atoms import ATOMS
from symopt.model.graph import Node, walk

_MOST_TERMS = 200_000


class Term(NamedTuple):
    """weight * body, summed over `space`. The weight depends on no variable."""

    space: tuple[Node, ...]
    weight: Node
    body: Node


def terms(root: Node) -> list[Term]:
    """Open the additions, sums and constant factors at the top of a graph."""
    found: list[Term] = []
    pending = [Term((), build.ONE, root)]
    while pending:
        space, weight, node = term = pending.pop()
        # Definitions can share parts so that opening them all would never end.
        if len(found) + len(pending) > _MOST_TERMS:
            return [Term((), build.ONE, root)]
        if node.op == "add" and node.active:
            pending += [Term(space, weight, arg) for arg in reversed(node.args)]
        elif node.op == "sum" and node.active:
            pending.append(Term((*space, node.args[0]), weight, node.args[1]))
        elif node.op == "mul" and node.args[0].active != node.args[1].active:
            factor, rest = sorted(node.args, key=lambda arg: arg.active)
            pending.append(Term(space, build.mul(weight, factor), rest))
        elif node.op == "div" and node.args[0].active and not node.args[1].active:
            pending.append(Term(space, build.div(weight, node.args[1]), node.args[0]))
        else:
            found.append(term)
    return found


def square_root(node: Node) -> Node | None:
    """r, if the node is r**2 by its very form."""
    if node.op == "powi" and node.payload % 2 == 0 and node.payload:
        return build.powi(node.args[0], node.payload // 2)
    return None


def squares(root: Node, never_negative: Callable[[Node], bool]) -> list[Term] | None:
    """Terms whose bodies are the r of root = constant + sum of weight*r**2, or None."""
    found = []
    for space, weight, body in terms(root):
        if body.active:
            residual = square_root(body)
            if residual is None or not never_negative(weight):
                return None
            found.append(Term(space, weight, residual))
    return found or None


def is_plainly_non_negative(node: Node) -> bool:
    return (node.op == "const" and node.payload >= 0) or square_root(node) is not None


def kinks(root: Node) -> list[Node]:
    """The nodes at which the graph may have no derivative, or may jump."""
    nodes = walk([root], lambda node: node.active)
    exposed = {root} | {arg for node in nodes if not _smooths(node) for arg in node.args}
    return [node for node in nodes if node in exposed and _is_kinked(node)]


def has_cone_tip(root: Node) -> bool:
    """Whether a root is taken of a sum of powers that may all vanish, as in a 3-norm."""

    def vanishes_flatly(body: Node) -> bool:
        return body.active and (square_root(body) is not None or _smooths(body))

    def is_root(node: Node) -> bool:
        return node.op == "sqrt" or (node.op == "pow" and not _smooths(node))

    roots = (node for node in walk([root], lambda node: node.active) if is_root(node))
    return any(all(vanishes_flatly(term.body) for term in terms(node.args[0])) for node in roots)


def _is_kinked(node: Node) -> bool:
    if node.op == "where":
        return node.args[0].active
    if node.op == "hypot" and any(arg.op == "const" and arg.payload for arg in node.args):
        return False
    kinked_atom = node.op in ATOMS and ATOMS[node.op].kinked
    return kinked_atom or node.op in ("max", "min", "maxof", "minof")


def _smooths(node: Node) -> bool:
    """A power above 1 of something whose only kink is where it is 0, as in max(u, 0)**2."""
    if node.op == "powi":
        exponent = node.payload
    elif node.op == "pow" and node.args[1].op == "const":
        exponent = node.args[1].payload
    else:
        return False
    base = node.args[0]
    hinge = base.op in ("max", "min") and len(base.args) == 2 and build.ZERO in base.args
    return bool(exponent > 1) and (hinge or base.op in ("abs", "norm", "hypot"))

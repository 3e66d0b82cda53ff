"""The pieces of a kink, and the affine forms that they may have."""

from typing import NamedTuple

from symopt.model import build
from symopt.model.graph import Node, Space, walk
from symopt.model.structure import Term, square_root, terms
from symopt.model.structure import summed_over as summed_over

NORMS = ("norm", "hypot")
MINIMA = ("min", "minof")


class Piece(NamedTuple):
    inner: Space
    value: Node


class Affine(NamedTuple):
    """The offset plus the terms, each of whose bodies is one element of a variable."""

    terms: list[Term]
    offset: Node


def branches(node: Node) -> list[Piece]:
    """Maxima of maxima, and of absolute values, are opened into one."""
    found: dict[Piece, None] = {}
    pending = [(Piece((), node), node.op in MINIMA)]
    seen = set()
    while pending:
        (inner, value), negated = item = pending.pop()
        if item in seen:
            continue
        seen.add(item)
        opens = value.active and value.op.startswith("min" if negated else "max")
        if opens and value.op.endswith("of"):
            pending.append((Piece((*inner, value.args[0]), value.args[1]), negated))
        elif opens:
            pending += [(Piece(inner, arg), negated) for arg in reversed(value.args)]
        elif value.active and value.op == "abs" and not negated:
            found |= {Piece(inner, u): None for u in (value.args[0], build.neg(value.args[0]))}
        else:
            found[Piece(inner, build.neg(value) if negated else value)] = None
    return list(found)


def components(node: Node) -> list[Piece]:
    if node.op == "hypot":
        return [Piece((), arg) for arg in node.args]
    return [
        Piece(
            space,
            build.mul(build.apply("sqrt", weight), square_root(body) or build.apply("sqrt", body)),
        )
        for space, weight, body in terms(node.args[0])
    ]


def total_of(parts: list[Term]) -> Node:
    return build.add(
        *(summed_over(space, build.mul(weight, body)) for space, weight, body in parts)
    )


def affine_form(node: Node) -> Affine | None:
    parts = terms(node)
    if any(term.body.active and term.body.op != "variable" for term in parts):
        return None
    offset = total_of([term for term in parts if not term.body.active])
    return Affine([term for term in parts if term.body.active], offset)


def only_element(term: Term) -> Node | None:
    """The one element of a variable that a term reads at each point of its space."""
    elements = [node for node in walk([term.body], lambda n: n.active) if node.op == "variable"]
    return elements[0] if len(elements) == 1 and elements[0].free <= set(term.space) else None


def with_cases_as_maxima(root: Node) -> Node:
    """Rewrite the cases that spell out a maximum or a hinge, as `r if r > 0 else -2*r` does."""

    def rule(node: Node, args: list[Node]) -> Node:
        node = build.rebuild(node, args)
        compares = node.op == "where" and node.args[0].op in ("lt", "le") and node.args[0].active
        return (compares and _as_maximum(*node.args[0].args, *node.args[1:])) or node

    return build.transform([root], rule)[root]


def _as_maximum(less: Node, more: Node, if_so: Node, if_not: Node) -> Node | None:
    if {less, more} == {if_so, if_not}:
        return build.apply("max" if if_so is more else "min", less, more)
    if build.ZERO not in (less, more):
        return None
    u, above, below = (more, if_so, if_not) if less is build.ZERO else (less, if_not, if_so)
    right, left = _factor(above, u), _factor(below, u)
    if right is None or left is None:
        return None
    hinge = build.mul(build.sub(right, left), build.apply("max", u, build.ZERO))
    return build.add(build.mul(left, u), hinge)


def _factor(node: Node, u: Node) -> Node | None:
    """c, if the node is c·u."""
    if node is u or node is build.ZERO:
        return build.ONE if node is u else build.ZERO
    if node.op == "mul" and node.args[0].active != node.args[1].active:
        constant, rest = sorted(node.args, key=lambda arg: arg.active)
        inner = _factor(rest, u)
        return inner and build.mul(constant, inner)
    return None

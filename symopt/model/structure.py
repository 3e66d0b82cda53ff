"""Plain structure that can be read off a graph: its terms, its squares and its kinks."""

from collections.abc import Callable, Iterable
from math import inf
from typing import NamedTuple

from symopt.model import build
from symopt.model.atom import NON_NEGATIVE, POSITIVE, Domain
from symopt.model.atoms import ATOMS
from symopt.model.graph import Node, Space, intern, walk

_MOST_TERMS = 200_000
_OVERFLOWING = ("exp", "expm1", "sinh", "cosh")
# These are finite at an infinite argument.
_SATURATING = (
    "exp",
    "expm1",
    "sigmoid",
    "softplus",
    "logaddexp",
    "tanh",
    "atan",
    "atan2",
    "erf",
    "erfc",
    "log_erfc",
    "erfcx",
    "normal_cdf",
    "log_normal_cdf",
)


class Term(NamedTuple):
    """weight * body, summed over `space`. The weight depends on no variable."""

    space: Space
    weight: Node
    body: Node


def opened(term: Term, join: Callable[[str, Node, Node], Node]) -> list[Term] | None:
    """The terms one level down, or None. `join` multiplies or divides a weight by a factor."""
    space, weight, node = term
    op, args = node.op if node.active else "", node.args
    if op == "add":
        return [Term(space, weight, arg) for arg in args]
    if op == "sum":
        return [Term((*space, args[0]), weight, args[1])]
    if (op == "mul" and args[0].active != args[1].active) or (op == "div" and not args[1].active):
        factor, rest = sorted(args, key=lambda arg: arg.active)
        return [Term(space, join(op, weight, factor), rest)]
    return None


def terms(root: Node) -> list[Term]:
    """Open the additions, sums and constant factors at the top of a graph."""
    found: list[Term] = []
    pending = [Term((), build.ONE, root)]
    while pending:
        term = pending.pop()
        # Definitions can share parts so that opening them all would never end.
        if len(found) + len(pending) > _MOST_TERMS:
            return [Term((), build.ONE, root)]
        parts = opened(term, lambda op, a, b: build.mul(a, b) if op == "mul" else build.div(a, b))
        found += [term] * (parts is None)
        pending += reversed(parts or ())
    return found


def summed_over(space: Space, body: Node) -> Node:
    for index in reversed(space):
        body = intern("sum", (index, body))
    return body


def first_domain(node: Node) -> Domain | None:
    """Where the node's first argument must lie, if that has a lower end."""
    if node.op == "pow" and node.args[1].op == "const" and not node.args[1].payload.is_integer():
        return NON_NEGATIVE if node.args[1].payload > 0 else POSITIVE
    if node.op == "xlogy" and node.args[0] is node.args[1]:
        return NON_NEGATIVE
    return ATOMS[node.op].domain if node.op in ATOMS and ATOMS[node.op].domain.low > -inf else None


def closed_edges(root: Node) -> list[Node]:
    """The nodes whose argument can reach an end of its domain at which they are still defined."""
    nodes = walk([root], lambda node: node.active)
    return [n for n in nodes if (domain := first_domain(n)) and domain.closed and n.args[0].active]


def has_steep_edge(root: Node) -> bool:
    """Whether the slope is infinite at some closed edge, as it is but for a power above 1."""
    return any(node.op != "pow" or node.args[1].payload < 1 for node in closed_edges(root))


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


def may_level_off(root: Node, harmless: tuple[str, ...] = ()) -> bool:
    """Along a line, as neither a polynomial nor a wave does, nor the `harmless` operations."""
    plain = ("variable", "add", "mul", "sum", "sin", "cos", *harmless)

    def never_does(node: Node) -> bool:
        is_power = node.op == "powi" and node.payload > 0
        is_scaling = node.op == "div" and not node.args[1].active
        return is_power or is_scaling or node.op in plain

    return not all(map(never_does, walk([root], lambda node: node.active)))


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


def absorbs_infinity(roots: Iterable[Node]) -> bool:
    """Whether a finite value is likely to come from an infinite one, as exp(b*log(dose)) does at 0.

    A column of data often holds a 0. A variable or a setting seldom is 0, and is not worth
    slowing a loop for.
    """
    zero: set[Node] = set()
    infinite: set[Node] = set()
    nodes = walk(roots)
    in_loops = any(node.free for node in nodes)
    for node in nodes:
        op, args = node.op, node.args
        inverts = op == "div" or (op == "powi" and node.payload < 0)
        saturated = args[-1:] if inverts else args if op in _SATURATING else ()
        if node.active and not infinite.isdisjoint(saturated):
            return True
        inherits = op in ("mul", "div", "powi", "sqrt", "abs") and not zero.isdisjoint(
            args[: 1 + (op == "mul")]
        )
        is_datum = op in ("data", "real", "add") and not node.active
        if inherits or (is_datum and (node.free or not in_loops)):
            zero.add(node)
        has_pole = inverts or op in ("log", "log2", "log10")
        reached = has_pole and (args[-1] in zero or (args[-1].active and not in_loops))
        if op in _OVERFLOWING or reached or not infinite.isdisjoint(args):
            infinite.add(node)
    return False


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

"""The same formula, written so that intervals can bound it at removable singularities and jumps.

No value changes, nor does the domain. Nodes are made without the constructors where those would
work out constants, and so round them.
"""

from collections.abc import Iterator, Mapping

from symopt.model import build
from symopt.model.build import ONE, apply
from symopt.model.graph import Node, intern, walk
from symopt.model.structure import terms

# A factor's way down from a product: which argument to take at each node.
Path = tuple[int, ...]

_DEEPEST = 4
_MOST_LIFTED = 3  # each doubles the formula
_LOGARITHMS = ("log", "log2", "log10")


def for_intervals(root: Node) -> Node:
    root = build.transform([root], lambda node, args: _clamped(_on(node, args)))[root]
    return _lifted(root, _MOST_LIFTED)


def _on(node: Node, args: list[Node]) -> Node:
    return intern(node.op, tuple(args), node.payload)


def _lifted(root: Node, most: int) -> Node:
    """g(a if c else b) as g(a) if c else g(b), so that g never meets values inside the jump."""
    inner = [arg for term in terms(root) for arg in _below_cases(term.body)]
    cases = [n for n in walk(inner) if n.op == "where" and n.args[0].active and not n.free]
    if not cases or most == 0:
        return root
    condition = cases[-1].args[0]

    def branch(side: int) -> Node:
        def rule(node: Node, args: list[Node]) -> Node:
            return args[side] if node.op == "where" and args[0] is condition else _on(node, args)

        return _lifted(build.transform([root], rule)[root], most - 1)

    return build.where(condition, branch(1), branch(2))


def _below_cases(node: Node) -> list[Node]:
    """The branches at the ends of a chain of cases."""
    chain = walk([node], lambda link: link.op == "where")
    return [arg for link in chain for arg in link.args[1:] if arg.op != "where"] or [node]


def _clamped(node: Node) -> Node:
    """Beside u = 0, intervals take u*log(u) for 0 * -inf and sin(u)/u for 0/0.

    Clamping each by a function that it never crosses gives it a finite enclosure.
    """
    if not node.active:
        return node
    if node.op in ("xlogy", "pow") and node.args[0] is node.args[1]:
        floor = _entropy_floor(node.args[0])
        if node.op == "xlogy":
            return apply("max", node, floor)
        # u**u has values at the negative integers too, where the floor does not hold.
        is_negative = apply("le", node.args[0], build.MINUS_ONE)
        return build.where(is_negative, node, apply("max", node, build.add(ONE, floor)))
    if node.op not in ("mul", "div"):
        return node
    factors = list(_factors(node, (), False))
    places = {(factor, divides): path for factor, divides, path in factors}
    for factor, divides, path in factors:
        if divides or not factor.active or factor.op not in (*_LOGARITHMS, "sin"):
            continue
        u = factor.args[0]
        partner = places.get((u, factor.op == "sin"))
        if partner is not None:
            return _replaced(node, {path: _clamped_pair(factor, u), partner: ONE})
    return node


def _entropy_floor(u: Node) -> Node:
    """Below u*log(u) in base 2, e or 10: in base 2 that is at least -1.07*sqrt(u)."""
    return build.mul(build.const(-2), apply("sqrt", u))


def _clamped_pair(function: Node, u: Node) -> Node:
    if function.op != "sin":
        return apply("max", build.mul(u, function), _entropy_floor(u))
    square = build.powi(u, 2)
    raised = apply("max", build.div(function, u), build.sub(ONE, square))
    return apply("min", raised, build.add(ONE, square))


def _factors(node: Node, path: Path, divides: bool) -> Iterator[tuple[Node, bool, Path]]:
    yield node, divides, path
    if len(path) < _DEEPEST and (node.op == "mul" or (node.op == "div" and not divides)):
        for side, arg in enumerate(node.args):
            yield from _factors(arg, (*path, side), divides or (node.op == "div" and side == 1))


def _replaced(node: Node, changes: Mapping[Path, Node]) -> Node:
    if not changes or () in changes:
        return changes.get((), node)
    args = (
        _replaced(arg, {path[1:]: new for path, new in changes.items() if path[0] == side})
        for side, arg in enumerate(node.args)
    )
    return intern(node.op, tuple(args))

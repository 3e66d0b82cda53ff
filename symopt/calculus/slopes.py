"""The chain rule on a graph. sympy differentiates each operation once; the graph shares the rest.

Differentiating the written-out expression instead would take time exponential in its depth.
"""

from collections.abc import Callable, Iterable
from functools import cache

from symopt.model import build
from symopt.model.atoms import ATOMS
from symopt.model.graph import CONDITIONS, Node, walk
from symopt.model.structure import absorbs_infinity
from symopt.runtime.derived import derived

_BRANCHING = ("where", "max", "min", "share")
# sympy's -u/v**2 overflows where this does not.
_QUOTIENT_SLOPES = ("1/v", "-(u/v)/v")


@cache
def _slope_rules(op: str, exponent: int | None) -> tuple[str, ...]:
    given = _QUOTIENT_SLOPES if op == "div" else ATOMS[op].slopes if op in ATOMS else None
    return given or derived(("slopes", op, exponent), lambda: _differentiated(op, exponent))


def _differentiated(op: str, exponent: int | None) -> tuple[str, ...]:
    import sympy

    from symopt.model.symbolic import atom_expression

    u, v = sympy.symbols("u v")
    if op == "powi":
        args, expression = [u], u**exponent
    elif op == "mul":
        args, expression = [u, v], u * v
    else:
        args = [u, v][: ATOMS[op].arity]
        expression = atom_expression(op, args)
    return tuple(str(sympy.diff(expression, arg)) for arg in args)


def partials(node: Node) -> list[tuple[Node, Node]]:
    """(argument, the node's derivative in it), for each argument through which one passes."""
    if node.op == "add":
        slopes = [build.ONE] * len(node.args)
    elif node.op == "mul" and node.args[0].op == "const":
        slopes = [build.ZERO, node.args[0]]
    elif node.op in ("max", "min"):
        # Tied branches share alike, which gives a subgradient and treats them evenly.
        ties = [build.apply("tie", arg, node) for arg in node.args]
        count = build.add(*ties)
        slopes = [build.apply("share", tie, count) for tie in ties]
    elif node.op in CONDITIONS or node.op in ("load", "variable"):
        return []
    else:
        rules = _slope_rules(node.op, node.payload)
        slopes = [
            build.from_rule(rule, node.args) if arg.active else build.ZERO
            for rule, arg in zip(rules, node.args, strict=True)
        ]
    pairs = zip(node.args, slopes, strict=True)
    return [(arg, slope) for arg, slope in pairs if arg.active and slope is not build.ZERO]


class ChainRule:
    """Both sweeps over the scalar bodies `roots`, whose leaves are loads or variables."""

    def __init__(self, roots: Iterable[Node]) -> None:
        roots = list(roots)
        ops = {node.op for node in walk(roots, lambda node: node.active)}
        self._steep = any(op in ATOMS and ATOMS[op].steep for op in ops) or absorbs_infinity(roots)
        self._branching = not ops.isdisjoint(_BRANCHING)

    def times(self, a: Node, b: Node) -> Node:
        """A product in which 0 beats an infinite slope, and the NaN of a branch not taken."""
        if build.ZERO in (a, b):
            return build.ZERO
        if self._steep and a.op != "const" and b.op != "const":
            return build.apply("chain", a, b)
        if self._branching and a.op not in ("const", "data") and b.op not in ("const", "data"):
            return build.apply("chain", a, b)
        return build.mul(a, b)

    def backward(self, root: Node, seed: Node) -> dict[Node, Node]:
        """seed times the derivative of `root`, in each leaf."""
        contributions = {root: [seed]}
        leaves = {}
        for node in reversed(walk([root], lambda node: node.active)):
            adjoint = build.add(*contributions.pop(node, ()))
            if adjoint is build.ZERO:
                continue
            if node.op in ("load", "variable"):
                leaves[node] = adjoint
                continue
            if node.op == "where":
                condition, a, b = node.args
                passed = [
                    (a, build.where(condition, adjoint, build.ZERO)),
                    (b, build.where(condition, build.ZERO, adjoint)),
                ]
            else:
                passed = [(arg, self.times(adjoint, slope)) for arg, slope in partials(node)]
            for arg, amount in passed:
                contributions.setdefault(arg, []).append(amount)
        return dict(reversed(leaves.items()))

    def forward(self, root: Node, seed: Callable[[Node], Node], known: dict[Node, Node]) -> Node:
        """The derivative of `root` when each leaf's is seed(leaf). `known` saves repeating work."""
        for node in walk([root], lambda node: node.active and node not in known):
            changes = [known.get(arg, build.ZERO) for arg in node.args]
            if node.op in ("load", "variable"):
                known[node] = seed(node)
            elif all(change is build.ZERO for change in changes):
                known[node] = build.ZERO
            elif node.op == "where":
                known[node] = build.where(node.args[0], changes[1], changes[2])
            else:
                terms = (self.times(slope, known[arg]) for arg, slope in partials(node))
                known[node] = build.add(*terms)
        return known.get(root, build.ZERO)

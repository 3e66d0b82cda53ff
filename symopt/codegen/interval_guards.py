"""Graphs that tell, when evaluated on a box, whether a formula is well behaved throughout it.

Interval rules cut arguments to their domains and join the branches of cases. That encloses the
values, but a derivative's enclosure says nothing across a gap or a jump, so those are watched for.
"""

from collections.abc import Container
from enum import IntEnum
from math import inf

from symopt.model import build
from symopt.model.atoms import ATOMS
from symopt.model.build import ONE, ZERO, apply, const
from symopt.model.graph import CONDITIONS, REDUCTIONS, Node, intern, walk

# A condition that is never decided.
UNDECIDED = intern("undecided")


class Regularity(IntEnum):
    DEFINED = 0
    CONTINUOUS = 1  # and its gradient's enclosure holds every slope
    SMOOTH = 2  # and its Hessian's enclosure holds every change of slope


def requirements(node: Node, level: Regularity = Regularity.DEFINED) -> list[Node]:
    """The conditions on a node's arguments under which the operation itself is that regular."""
    op, args, found = node.op, node.args, []
    if op in ATOMS:
        domain = ATOMS[op].domain
        below = "le" if domain.closed and level < Regularity.SMOOTH else "lt"
        found += [apply(below, const(domain.low), args[0])] * (domain.low > -inf)
        found += [apply(below, args[0], const(domain.high))] * (domain.high < inf)
        if (rule := ATOMS[op].requires) is not None:
            found.append(build.from_rule(rule, args))
    if op == "div" or (op == "powi" and node.payload < 0):
        found.append(apply("ne", args[-1], ZERO))
    elif op == "tan":
        found.append(apply("ne", apply("cos", args[0]), ZERO))
    elif op == "huber":
        found.append(apply("le", ZERO, args[1]))
    elif op == "xlogy":
        unused = ZERO if args[0].active else apply("eq", args[0], ZERO)
        found.append(apply("or", apply("lt", ZERO, args[1]), unused))
    elif op == "pow":
        found.append(_power_requirement(args[0], args[1], level))
    if level >= Regularity.CONTINUOUS:
        if op == "where" and args[0].active:
            found.append(apply("or", args[0], apply("not", args[0])))
        elif op == "floor":
            found.append(apply("lt", node, args[0]))
        elif op == "atan2":
            found.append(apply("or", apply("lt", ZERO, args[1]), apply("ne", args[0], ZERO)))
        elif op in ("norm", "hypot"):
            found.append(apply("ne", node, ZERO))
    if level >= Regularity.SMOOTH:
        if op in ("abs", "cbrt"):
            found.append(apply("ne", args[0], ZERO))
        elif op in ("max", "min", "maxof", "minof"):
            found.append(apply("le", _contenders(node), ONE))
    return [condition for condition in found if condition is not ONE]


def _power_requirement(base: Node, exponent: Node, level: Regularity) -> Node:
    enough = (
        apply("le", const(2), exponent)
        if level >= Regularity.SMOOTH
        else apply("lt", ZERO, exponent)
    )
    allowed = apply("and", apply("le", ZERO, base), enough)
    if not exponent.active:
        whole = apply("eq", apply("floor", exponent), exponent)
        no_pole = apply("or", apply("le", ZERO, exponent), apply("ne", base, ZERO))
        allowed = apply("or", allowed, apply("and", whole, no_pole))
    if exponent.op == "const" and allowed.op == "le":
        return allowed
    return apply("or", apply("lt", ZERO, base), allowed)


def _contenders(node: Node) -> Node:
    """How many branches may attain a maximum or minimum."""

    def counted(branch: Node) -> Node:
        return build.where(apply("ne", branch, node), ZERO, ONE)

    if node.op in REDUCTIONS:
        return intern("sum", (node.args[0], counted(node.args[1])))
    return build.add(*map(counted, node.args))


class Faults:
    """For each node, a number node that is 0 where the node is regular, and else positive.

    Nothing is required of the operations in `harmless`, only of their arguments.
    """

    def __init__(self, level: Regularity, harmless: Container[Node] = ()) -> None:
        self.level = level
        self.harmless = harmless
        self._known: dict[Node, Node] = {}

    def absent(self, *roots: Node) -> Node:
        """The condition that the roots are regular."""
        known = self._known
        for node in walk(roots, lambda node: node.active and node not in known):
            inner = [known.get(arg, ZERO) for arg in node.args]
            if node.op == "matrix":
                inner = [ONE]  # No rule shows one to be regular.
            elif node.op in CONDITIONS or all(faults is ZERO for faults in inner):
                inner = []
            elif node.op == "where":
                inner = [build.where(node.args[0], inner[1], inner[2])]
            elif node.op in REDUCTIONS:
                inner = [intern("sum", (node.args[0], inner[1]))]
            own = [] if node in self.harmless else requirements(node, self.level)
            known[node] = build.add(*inner, *(build.where(holds, ZERO, ONE) for holds in own))
        return apply("eq", build.add(*(known.get(root, ZERO) for root in roots)), ZERO)


def with_careful_conditions(root: Node) -> Node:
    """The graph with each comparison left undecided where an operand may be undefined."""
    faults = Faults(Regularity.DEFINED)

    def rule(node: Node, args: list[Node]) -> Node:
        node = build.rebuild(node, args)
        if node.op not in ("lt", "le", "eq", "ne") or not node.active:
            return node
        trusted = apply("or", faults.absent(*node.args), UNDECIDED)
        if node.op == "ne":
            return apply("or", node, apply("not", trusted))
        return apply("and", node, trusted)

    return build.transform([root], rule)[root]

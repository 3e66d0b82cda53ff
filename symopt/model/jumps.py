"""Functions that jump, written as cases: solvers and analysis look for jumps only in those."""

from symopt.model import build
from symopt.model.build import MINUS_ONE, ONE, ZERO, apply, const
from symopt.model.graph import Node


def step(u: Node, below: Node, at_zero: Node, above: Node) -> Node:
    # 0*u keeps the step undefined where u is.
    rest = build.where(apply("lt", u, ZERO), below, build.add(at_zero, build.mul(ZERO, u)))
    return build.where(apply("lt", ZERO, u), above, rest)


def sign(u: Node) -> Node:
    return step(u, MINUS_ONE, ZERO, ONE)


def floor(u: Node) -> Node:
    """The side of the nearest whole number decides. Each branch is constant around the switch."""
    if not u.active:
        return apply("floor", u)
    nearest, lower, upper = (apply("floor", build.add(u, const(c))) for c in (0.5, -0.25, 0.25))
    return build.where(apply("lt", u, nearest), lower, upper)


def ceil(u: Node) -> Node:
    return build.neg(floor(build.neg(u)))


def floored(node: Node) -> Node | None:
    """u, if the node is floor(u) as cases."""
    is_case = node.op == "where" and node.args[0].op == "lt" and node.args[1].op == "floor"
    return node.args[0].args[0] if is_case and floor(node.args[0].args[0]) is node else None

"""Sums that differ only in the names of lengths which must be equal."""

from symopt.model import build
from symopt.model.graph import REDUCTIONS, Node, walk
from symopt.model.model import Model


def with_shared_sums(model: Model, root: Node) -> Node:
    """With one name for each such length, if that spares a sum.

    In `Z = X@W; sum(exp(Z)) - sum(Y*Z)` the second Z runs over the lengths of Y, and would be
    computed anew.
    """
    count = _reduction_count(root)
    if count < 2 or model.sparse:
        return root
    names: dict[Node, Node] = {}
    for left, right, _ in model.matches:
        if left.op == right.op == "dim":
            kept, dropped = names.get(left, left), names.get(right, right)
            names = {a: kept if b is dropped else b for a, b in names.items()} | {dropped: kept}
    renamed = build.transform(
        [root], lambda node, args: names.get(node) or build.rebuild(node, args)
    )
    return renamed[root] if _reduction_count(renamed[root]) < count else root


def _reduction_count(root: Node) -> int:
    return sum(node.op in REDUCTIONS for node in walk([root]))

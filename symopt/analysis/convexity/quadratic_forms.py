"""Quadratic forms about a centre. If one is convex, its square root is a norm."""

from symopt.analysis.enclosure.algebra import replaced, times
from symopt.analysis.enclosure.elements import open_sum
from symopt.analysis.enclosure.region import Region
from symopt.model import build, integers
from symopt.model.graph import Node, walk


def is_quadratic_form(region: Region, node: Node) -> bool:
    """Whether it is (x - b)'Q(x - b) + c, with a c that is not negative."""

    def is_linear(part: Node) -> bool:
        return all(term.body.op == "variable" for term in open_sum(region, part))

    for _, weight, body in open_sum(region, _about_zero(node)):
        if not body.active:
            fits = region.sign(times(weight, body)) > 0
        else:
            fits = (body.op, body.payload) in (("mul", None), ("powi", 2))
            fits = fits and all(map(is_linear, body.args))
        if not fits:
            return False
    return True


def _about_zero(root: Node) -> Node:
    """With x for x - b, if each element is shifted by the same wherever it stands."""
    shifts: dict[str, Node] = {}
    shifted: dict[Node, Node] = {}
    for node in walk([root], lambda node: node.active):
        for leaf in (arg for arg in node.args if arg.op == "variable"):
            others = list(node.args)
            others.remove(leaf)
            is_shift = node.op == "add" and not any(arg.active for arg in others)
            shift = build.add(*others) if is_shift else build.ZERO
            # As a function of the subscripts, which stand-ins take the place of.
            stand_ins = {u: integers.dim(f"`{k}", 0) for k, u in enumerate(leaf.args)}
            is_plain = len(stand_ins) == len(leaf.args) and all(u.op == "index" for u in leaf.args)
            shift = replaced(shift, stand_ins) if is_plain else shift
            if shift.free or shifts.setdefault(leaf.payload, shift) is not shift:
                return root
            shifted |= {node: leaf} if is_shift else {}
    return replaced(root, shifted)

"""Whether a formula keeps its value when all its variables are scaled alike."""

from symopt.model import build
from symopt.model.graph import Node, walk

# These have the degree that their arguments share.
_KEEPING = ("add", "sum", "abs", "norm", "hypot", "max", "min", "maxof", "minof")


def is_scale_free(root: Node) -> bool:
    """By its very form, as a Rayleigh quotient is."""
    degrees: dict[Node, float] = {}
    for node in walk([root], lambda node: node.active):
        own = [degrees.get(u, 0.0) for u in node.args if u.op != "index" and u is not build.ZERO]
        if node.op == "variable":
            degrees[node] = 1.0
        elif node.op in ("mul", "div") and len(own) == 2:
            degrees[node] = own[0] + (own[1] if node.op == "mul" else -own[1])
        elif node.op in ("powi", "sqrt"):
            degrees[node] = own[0] * (node.payload if node.op == "powi" else 0.5)
        elif node.op == "pow" and node.args[1].op == "const":
            degrees[node] = own[0] * node.args[1].payload
        elif len(set(own)) == 1 and (node.op in _KEEPING or own[0] == 0):
            degrees[node] = own[0]
        else:
            return False
    return degrees.get(root) == 0

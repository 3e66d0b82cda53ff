"""Rough counts of the work in loops."""

from collections.abc import Iterable

from symopt.calculus.program import Store
from symopt.model import integers
from symopt.model.atoms import ATOMS
from symopt.model.evaluation import Evaluation
from symopt.model.graph import Node, walk

_FUNCTION_COST = 20


def points(space: Iterable[Node], sizes: Evaluation) -> int:
    count = 1
    for index in space:
        count *= sizes.size(integers.extent(index))
    return count


def operations(stores: Iterable[Store], sizes: Evaluation) -> int:
    """About how many arithmetic operations the stores take."""
    bodies: dict[tuple[Node, ...], list[Node]] = {}
    for store in stores:
        bodies.setdefault(store.space, []).append(store.value)
    total = 0
    for space, values in bodies.items():
        nodes = walk(values, lambda node: node.args and node.op not in integers.INTEGERS)
        inner = [node for node in nodes if not space or space[-1] in node.free]
        each = sum(_FUNCTION_COST if node.op in ATOMS and node.op != "abs" else 1 for node in inner)
        total += points(space, sizes) * (each + len(values))
    return total

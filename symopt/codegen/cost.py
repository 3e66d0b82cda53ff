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
    total = 0
    for space, own in _by_space(stores).items():
        values = [store.value for store in own]
        nodes = walk(values, lambda node: node.args and node.op not in integers.INTEGERS)
        inner = [node for node in nodes if not space or space[-1] in node.free]
        each = sum(_FUNCTION_COST if node.op in ATOMS and node.op != "abs" else 1 for node in inner)
        total += points(space, sizes) * (each + len(values))
    return total


def interpreted_work(stores: Iterable[Store], sizes: Evaluation) -> float:
    """About how many microseconds numpy needs for them: so much a call, and so much an element."""
    total = 0.0
    for space, own in _by_space(stores).items():
        steps = len(walk(node for store in own for node in (store.value, store.address)))
        if not space:
            total += 2 + 0.5 * (steps + len(own))
            continue
        passes = points(space[-1:], sizes) if any(store.order for store in own) else 1
        total += passes * (1.2 * steps + 15 * len(own))
        total += 0.002 * points(space, sizes) * (steps + 2 * len(own))
    return total


def _by_space(stores: Iterable[Store]) -> dict[tuple[Node, ...], list[Store]]:
    groups: dict[tuple[Node, ...], list[Store]] = {}
    for store in stores:
        groups.setdefault(store.space, []).append(store)
    return groups

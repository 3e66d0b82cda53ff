"""The terms of a sum that need only a sparse matrix's nonzeros.

The graph is the same for sparse and dense data, so whatever reads its structure need not know.
Whatever computes a sum asks here for an element of a sparse matrix that carries the terms: they are
0 wherever it is. As in scipy, such a term is 0 even where its other factors are undefined.
"""

from collections.abc import Collection

from symopt.model import build
from symopt.model.build import ZERO
from symopt.model.graph import Node, intern, walk

# For each operation, the arguments of which any one makes it 0.
_FACTORS = {"mul": (0, 1), "chain": (0, 1), "div": (0,), "xlogy": (0,), "sum": (1,)}
# Definitions can share parts so that multiplying them all out would never end.
_MOST_ADDENDS = 32


def is_element(node: Node, sparse: Collection[str]) -> bool:
    return node.op == "data" and node.payload in sparse


def indices_of(element: Node) -> tuple[Node, Node]:
    """The index that its row follows, and the one that its column follows."""
    (down,), (across,) = (subscript.free for subscript in element.args)
    return down, across


def carriers(term: Node, sparse: Collection[str]) -> list[Node]:
    """The elements that run over two of the term's indices, and make it 0 where they are."""
    return [element for element in _elements(term, sparse) if _is_zero_without(term, element)]


def addends(term: Node, sparse: Collection[str]) -> list[Node]:
    """The term multiplied out, as (A + B)*x is, just as far as that gives its parts carriers."""
    parts, pending = [], [term]
    while pending:
        node = pending.pop()
        is_open = _elements(node, sparse) and not carriers(node, sparse)
        opened = _opened(node, sparse) if is_open else None
        parts += [node] * (opened is None)
        pending += reversed(opened or ())
        if len(parts) + len(pending) > _MOST_ADDENDS:
            return [term]
    return parts


def _elements(term: Node, sparse: Collection[str]) -> list[Node]:
    return [
        node
        for node in (walk([term], lambda node: len(node.free) > 1) if sparse else ())
        if is_element(node, sparse)
        and [len(part.free) for part in (node, *node.args)] == [2, 1, 1]
        and node.free <= term.free
    ]


def _is_zero_without(term: Node, element: Node) -> bool:
    def rule(node: Node, args: list[Node]) -> Node:
        has_zero_factor = any(args[place] is ZERO for place in _FACTORS.get(node.op, ()))
        is_zero_in_each_case = node.op == "where" and args[1:] == [ZERO, ZERO]
        is_zero = node is element or has_zero_factor or is_zero_in_each_case
        return ZERO if is_zero else build.rebuild(node, args)

    return build.transform([term], rule)[term] is ZERO


def _opened(node: Node, sparse: Collection[str]) -> list[Node] | None:
    """One sum is taken out of the products around it. No constants are combined, or rounded."""
    if node.op == "add":
        return list(node.args)
    for place in _FACTORS[node.op] if node.op in ("mul", "div") else ():
        factor = node.args[place]
        if _elements(factor, sparse) and (parts := _opened(factor, sparse)):
            before, after = node.args[:place], node.args[place + 1 :]
            return [intern(node.op, (*before, part, *after)) for part in parts]
    return None

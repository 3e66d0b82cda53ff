"""Immutable nodes, shared wherever they are equal, so `is` compares whole subexpressions.

Numbers      const, variable, data (payload: the name; args: subscripts), real (of an integer),
             add, max, min (any number of args), mul, div, powi (payload: the exponent), where,
             and every atom of `atoms.ATOMS`
Reductions   sum, prod, maxof, minof, logsumexp; args: (index, body)
Matrices     matrix (args: two indices and a body), which is no number itself; det and logdet of
             one, and inv (args: a matrix and two subscripts)
Conditions   lt, le, eq, ne, and, or, not; const 1 and 0 stand for true and false
Integers     see `integers`; an index runs from 0 to its count, which is its one argument
In programs  load, and read for a buffer that no derivative passes through (payload: the buffer;
             args: an address); data and lookup there have one flat address too; invert (see
             `calculus.matrix_stages`)
"""

import threading
import zlib
from collections.abc import Callable, Iterable
from math import inf
from typing import Any
from weakref import WeakValueDictionary

# What each reduction gives for no terms.
NEUTRAL = {"sum": 0.0, "prod": 1.0, "maxof": -inf, "minof": inf, "logsumexp": -inf}
REDUCTIONS = frozenset(NEUTRAL)
CONDITIONS = frozenset(("lt", "le", "eq", "ne", "and", "or", "not"))

_NO_INDICES: frozenset["Node"] = frozenset()


class Node:
    """Make nodes with the functions of `build` and `integers`, never directly."""

    __slots__ = ("__weakref__", "active", "args", "digest", "free", "height", "op", "payload")

    op: str
    args: tuple["Node", ...]
    payload: Any
    active: bool  # whether it depends on a variable
    free: frozenset["Node"]  # the indices it depends on, with those that their counts depend on
    height: int  # how deeply reductions nest inside it
    digest: int  # orders nodes alike in every process

    def __repr__(self) -> str:
        payload = "" if self.payload is None else f" {self.payload!r}"
        return f"<{self.op}{payload} of {len(self.args)}>"


Space = tuple[Node, ...]  # indices, outermost first

_interned: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()
_lock = threading.RLock()


def intern(op: str, args: tuple[Node, ...] = (), payload: Any = None) -> Node:
    # Arguments are keyed by identity, so that a key keeps no part of a dead graph alive.
    key = (op, payload, *map(id, args))
    known = _interned.get(key)
    if known is not None:
        return known
    node = Node()
    node.op, node.args, node.payload = op, args, payload
    active, free, height = op in ("variable", "load"), _NO_INDICES, 0
    digest = payload.digest if isinstance(payload, Node) else zlib.crc32(repr(payload).encode())
    for arg in args:
        active |= arg.active
        height = max(height, arg.height)
        digest = hash((digest, arg.digest))
        if arg.free:
            free = free | arg.free if free else arg.free
    if op == "index":
        free = free | {node}
    elif op in REDUCTIONS:
        free, height = free - {args[0]}, max(height, args[0].payload)
    elif op == "matrix":
        free, height = free - set(args[:2]), max(height, args[0].payload)
    node.active, node.free, node.height = active, free, height
    node.digest = zlib.crc32(op.encode(), digest & 0xFFFFFFFF)
    with _lock:
        return _interned.setdefault(key, node)


def walk(roots: Iterable[Node], enter: Callable[[Node], Any] | None = None) -> list[Node]:
    """Each node once, after its arguments. Nodes that `enter` rejects are left out, unopened."""
    order = []
    seen = set()
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, opened = pending.pop()
        if opened:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            if enter is None or enter(node):
                pending.append((node, True))
                pending += [(arg, False) for arg in reversed(node.args)]
    return order


def space_of(*nodes: Node) -> Space:
    """The indices that the nodes depend on, outermost first."""
    indices = frozenset().union(*(node.free for node in nodes))
    return tuple(sorted(indices, key=lambda index: (-index.payload, index.digest)))

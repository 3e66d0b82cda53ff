"""Keeping derivations on disk, under the structure of the graphs that they were derived from."""

import io
import pickle
from collections.abc import Callable
from typing import Any, TypeVar

from symopt.model.graph import Node, intern, walk
from symopt.runtime.derived import derived, digest

Made = TypeVar("Made")


def structure_key(*facts: Any) -> str:
    """The same in every process for equal nodes, plain values, and tuples of both."""
    table = _Table()

    def plain(fact: Any) -> Any:
        if isinstance(fact, Node):
            return ["node", table.place_of(fact)]
        return tuple(map(plain, fact)) if isinstance(fact, tuple) else fact

    return digest(plain(facts), table.rows)


def kept(key: object, derive: Callable[[], Made]) -> Made:
    """As `derived`, for a value that holds nodes."""
    rows, body = derived(key, lambda: _flattened(derive()))
    nodes: list[Node] = []
    for op, places, payload in rows:
        payload = nodes[payload[0]] if isinstance(payload, list) else payload
        nodes.append(intern(op, tuple(nodes[place] for place in places), payload))

    class Reader(pickle.Unpickler):
        def persistent_load(self, place: int) -> Node:
            return nodes[place]

    made: Made = Reader(io.BytesIO(body)).load()
    return made


def _flattened(value: Any) -> tuple[list[Any], bytes]:
    """The nodes apart from the rest, since pickle would recurse as deep as the graph."""
    table, body = _Table(), io.BytesIO()

    class Writer(pickle.Pickler):
        def persistent_id(self, thing: Any) -> int | None:
            return table.place_of(thing) if isinstance(thing, Node) else None

    Writer(body, pickle.HIGHEST_PROTOCOL).dump(value)
    return table.rows, body.getvalue()


class _Table:
    """A row for each node, after those of its arguments. A node as a payload is [its place]."""

    def __init__(self) -> None:
        self.rows: list[tuple[str, tuple[int, ...], Any]] = []
        self._places: dict[Node, int] = {}

    def place_of(self, root: Node) -> int:
        places = self._places
        for node in walk([root], lambda node: node not in places):
            payload = node.payload
            payload = [self.place_of(payload)] if isinstance(payload, Node) else payload
            if node not in places:
                places[node] = len(self.rows)
                self.rows.append((node.op, tuple(places[arg] for arg in node.args), payload))
        return places[root]

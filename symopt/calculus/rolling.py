"""Written-out terms of one shape, rolled into a loop over tables of what differs between them.

Code size, and so compile time, then follows the number of shapes and not of terms.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symopt.model import build, integers
from symopt.model.graph import Node, intern, walk

_FEWEST_TERMS = 12
_FEWEST_ALIKE = 4
# A part larger than this is most likely shared by the terms, and is left outside the loop.
_LARGEST_PART = 2000
_REDUCTION_OF = {"add": "sum", "max": "maxof", "min": "minof"}


class Roller:
    def __init__(self, tables: dict[str, NDArray[Any]]) -> None:
        self.tables = tables
        self.sizes: dict[Node, int] = {}

    def roll(self, roots: Sequence[Node]) -> list[Node]:
        done: dict[Node, Node] = {}
        for node in walk(roots):
            if node.op in _REDUCTION_OF and len(node.args) >= _FEWEST_TERMS and not node.free:
                # Terms are compared as typed, so an outer sum is rolled rather than its inner ones.
                pieces = [
                    intern(_REDUCTION_OF[node.op], (*space, body)) if space else body
                    for space, body in self.groups(node.args, done)
                ]
                done[node] = (
                    build.add(*pieces) if node.op == "add" else build.apply(node.op, *pieces)
                )
            else:
                done[node] = build.rebuild(node, [done[arg] for arg in node.args])
        return [done[root] for root in roots]

    def groups(
        self, terms: Sequence[Node], done: Mapping[Node, Node] | None = None
    ) -> Iterator[tuple[tuple[Node, ...], Node]]:
        """(space, body) for each loop, and ((), term) for each term left as it is."""
        rolled = done or {}
        for node in walk(terms, lambda node: node not in self.sizes):
            self.sizes[node] = 1 + sum(self.sizes[arg] for arg in node.args)
        alike: dict[Any, list[tuple[Node, list[Any]]]] = {}
        for term in terms:
            row: list[Any] = []
            alike.setdefault(self._shape(term, row), []).append((term, row))
        for members in alike.values():
            if len(members) < _FEWEST_ALIKE or len(terms) < _FEWEST_TERMS:
                yield from (((), rolled.get(term, term)) for term, _ in members)
                continue
            index = intern("index", (integers.integer(len(members)),), 1)
            columns = [self._column(c, index) for c in zip(*(r for _, r in members), strict=True)]
            yield (index,), self._body(members[0][0], iter(columns).__next__, rolled)

    def _is_open(self, node: Node) -> bool:
        small = self.sizes[node] <= _LARGEST_PART
        return small and not node.height and node.op not in ("const", *integers.INTEGERS)

    def _shape(self, term: Node, row: list[Any]) -> Any:
        """The term without its constants and offsets, which are appended to `row`."""
        places: dict[Node, int] = {}

        def operand(node: Node) -> Any:
            if node.op == "const":
                row.append(node.payload)
                return None
            if node.op in integers.INTEGERS:
                row.append(integers.parts(node)[0])
                return integers.plus(node, -row[-1])
            return places.get(node, node)

        shape = []
        for node in walk([term], self._is_open):
            shape.append((node.op, node.payload, *map(operand, node.args)))
            places[node] = len(places)
        return (*shape, operand(term))

    def _body(self, term: Node, column: Callable[[], Node], rolled: Mapping[Node, Node]) -> Node:
        made: dict[Node, Node] = {}

        def operand(node: Node) -> Node:
            if node.op == "const":
                return column()
            if node.op in integers.INTEGERS:
                return integers.plus(integers.plus(node, -integers.parts(node)[0]), column())
            return made.get(node) or rolled.get(node, node)

        for node in walk([term], self._is_open):
            made[node] = build.rebuild(node, [operand(arg) for arg in node.args])
        return operand(term)

    def _column(self, values: Sequence[Any], index: Node) -> Node:
        table = np.array(values)
        if table.dtype.kind == "i":
            step = int(table[1] - table[0])
            if (np.diff(table) == step).all():
                return integers.affine([(step, index)], int(table[0]))
        elif (table == table[0]).all():
            return build.const(table[0])
        name = f"`column {len(self.tables)}"
        self.tables[name] = table
        return intern("lookup" if table.dtype.kind == "i" else "data", (index,), name)

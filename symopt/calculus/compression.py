"""Loops over the rows and columns of a sparse matrix, as one loop over its nonzeros.

Tables give each nonzero's row, column and value. So the loop is an ordinary one, in which nothing
is padded, and a transpose or a derivative only swaps what is read and what is added to.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

from symopt.calculus.program import SINGLE, Buffer, Program, Store, address_in
from symopt.model import build
from symopt.model.graph import Node, Space, intern, space_of, walk
from symopt.model.sparse_sums import carriers, indices_of, is_element


class Compressor:
    def __init__(self, program: Program, sparse: Collection[str]) -> None:
        self.program, self.sparse = program, sparse
        self._stages: dict[tuple[str, Node], str] = {}

    def compressed(
        self, space: Space, term: Node, nodes: Sequence[Node]
    ) -> tuple[Space, Sequence[Node]]:
        """The space and the nodes, less points at which a sparse matrix makes the term 0."""
        is_ragged = any(index.args[0].free for index in space)
        for element in () if is_ragged else carriers(term, self.sparse):
            # The nonzeros are counted with the other sizes, which know nothing of the program.
            read = {node.payload for node in walk(element.args) if node.op == "lookup"}
            if read.isdisjoint([*self.program.tables, *self.program.derived]):
                return _within(space, element), self._at_nonzeros(nodes, element)
        return space, nodes

    def finished(self, program: Program) -> Program:
        """With a table for each element that is still read by its row and column."""

        def rule(node: Node, args: list[Node]) -> Node:
            node = build.rebuild(node, args)
            if not is_element(node, self.sparse):
                return node
            return intern("data", (address_in(space_of(node)),), self._table(node))

        if not self.sparse:
            return program
        done = build.transform((n for s in program.stores for n in (s.value, s.address)), rule)
        stores = [s._replace(value=done[s.value], address=done[s.address]) for s in program.stores]
        return replace(program, stores=stores)

    def _table(self, node: Node) -> str:
        derived = self.program.derived
        name = next((name for name in derived if derived[name] is node), f"`sparse {len(derived)}")
        derived[name] = node
        return name

    def _at_nonzeros(self, nodes: Sequence[Node], element: Node) -> list[Node]:
        def entry(op: str, field: str) -> Node:
            return intern(op, (_nonzero(element),), self._table(intern(field, (), element)))

        down, across = indices_of(element)
        done = {down: entry("lookup", "rows"), across: entry("lookup", "columns")}
        done[element] = entry("data", "values")
        for node in walk(nodes, lambda node: node not in done):
            buffer = self.program.buffers.get(node.payload) if node.op in ("load", "read") else None
            is_stage = (
                buffer and buffer.width is SINGLE and node.args[0] is address_in(buffer.space)
            )
            if buffer and is_stage and element.free.issubset(buffer.space):
                address = address_in(_within(buffer.space, element))
                done[node] = intern(node.op, (address,), self._stage(node.payload, element))
            else:
                done[node] = build.rebuild(node, [done[arg] for arg in node.args])
        return [done[node] for node in nodes]

    def _stage(self, whole: str, element: Node) -> str:
        """A stage over both indices, such as U @ V.T, is needed only at the nonzeros."""
        if (whole, element) not in self._stages:
            name = self._stages[whole, element] = f"{whole}_{len(self._stages)}"
            outer = _within(self.program.buffers[whole].space, element)
            self.program.buffers[name] = Buffer(outer)
            for store in [store for store in self.program.stores if store.buffer == whole]:
                (value,) = self._at_nonzeros([store.value], element)
                space = _within(store.space, element)
                self.program.stores.append(Store(space, name, address_in(outer), value, store.mode))
        return self._stages[whole, element]


def _nonzero(element: Node) -> Node:
    """The index over an element's nonzeros."""
    level = max(index.payload for index in element.free)
    return intern("index", (intern("nonzeros", (), element),), level)


def _within(space: Space, element: Node) -> Space:
    return tuple(dict.fromkeys(_nonzero(element) if i in element.free else i for i in space))

"""Programs: lists of stores, each a loop nest that writes one scalar body into a buffer.

A buffer is complete before any store reads it, except that an ordered store reads its own.
The buffers x, v and out belong to the caller, and the kernel returns f[0].
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from numpy.typing import NDArray

from symopt.model import build, integers
from symopt.model.graph import Node, intern, walk

FIRST, SINGLE = integers.integer(0), integers.integer(1)
FORWARD, BACKWARD = 1, -1
NEUTRAL = {"add": 0.0, "max": -float("inf"), "min": float("inf")}


class Store(NamedTuple):
    space: tuple[Node, ...]
    buffer: str
    address: Node
    value: Node
    # "set"; "add", "max" or "min" to combine with what is there; or "sum", which sets each
    # address to the sum over the inner indices that the address does not depend on.
    mode: str = "add"
    order: int = 0  # FORWARD or BACKWARD, if the last index must run in order

    def reads(self) -> set[str]:
        nodes = walk([self.value, self.address, *self.space])
        return {node.payload for node in nodes if node.op in ("load", "read")}


class Buffer(NamedTuple):
    """`width` numbers for each point of `space`, in row-major order."""

    space: tuple[Node, ...] = ()
    width: Node = SINGLE

    @property
    def length(self) -> Node:
        return integers.product([*map(integers.extent, self.space), self.width])


@dataclass(frozen=True)
class Program:
    stores: list[Store] = field(default_factory=list)
    buffers: dict[str, Buffer] = field(default_factory=dict)
    tables: dict[str, NDArray[Any]] = field(default_factory=dict)
    derived: dict[str, Node] = field(default_factory=dict)  # tables still to be worked out

    def needed_for(self, *results: str) -> "Program":
        """Without the stores and buffers that `results` do not depend on."""
        needed, kept = set(results), []
        for store in reversed(self.stores):
            if store.buffer in needed:
                needed |= store.reads()
                kept.append(store)
        buffers = {name: buffer for name, buffer in self.buffers.items() if name in needed}
        return replace(self, stores=kept[::-1], buffers=buffers)


def load(buffer: str, address: Node, active: bool = True) -> Node:
    return intern("load" if active else "read", (address,), buffer)


def address_in(space: tuple[Node, ...]) -> Node:
    return integers.flat_address(space, map(integers.extent, space))


def fill(name: str, buffer: Buffer, number: float) -> Store:
    """Sets every element, row by row where the buffer is laid out by a space."""
    space, address = buffer.space, address_in(buffer.space)
    if buffer.width is not SINGLE:
        index = intern("index", (buffer.width,), 1)
        space = (*space, index)
        address = integers.plus(integers.times(address, buffer.width), index)
    return Store(space, name, address, build.const(number), "set")

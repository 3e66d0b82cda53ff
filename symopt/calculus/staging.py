"""A graph as a program: each reduction becomes a stage over just the indices it depends on."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from symopt.calculus.compression import Compressor
from symopt.calculus.matrix_stages import MatrixStages
from symopt.calculus.program import FIRST, FORWARD, Buffer, Program, Store, address_in, load
from symopt.calculus.rolling import Roller
from symopt.model import build, integers
from symopt.model.graph import REDUCTIONS, Node, intern, space_of
from symopt.model.matrices import MATRIX_FUNCTIONS
from symopt.model.model import Model
from symopt.model.sparse_sums import addends, is_element


class Family(NamedTuple):
    """One value for each point of a space."""

    space: tuple[Node, ...]
    value: Node


def variable_offsets(model: Model) -> tuple[dict[str, Node], Node]:
    """Where each variable starts in x, and the length of x."""
    offsets, end = {}, FIRST
    for name, rank in model.variables.items():
        offsets[name] = end
        end = integers.plus(end, integers.product(integers.dim(name, k) for k in range(rank)))
    return offsets, end


def value_program(model: Model, root: Node) -> Program:
    """Computes f = root."""
    stager = Stager(model)
    (family,) = stager.flatten([Family((), root)])
    (value,) = stager.stage([family.value])
    stager.program.buffers["f"] = Buffer(())
    stager.program.stores.append(Store((), "f", FIRST, value, "set"))
    return stager.compressor.finished(stager.program.needed_for("f"))


def vector_program(model: Model, families: Sequence[Family], any_order: bool = False) -> Program:
    """Writes the families to `out`, one after another, each row-major over its extents.

    Where a space is ragged, the gaps hold 0. With `any_order`, like values may be regrouped.
    """
    stager = Stager(model)
    families = stager.flatten(families)
    if any_order:
        families = stager.regrouped(families)
    end = FIRST
    values = stager.stage([family.value for family in families])
    ragged = any(index.args[0].free for family in families for index in family.space)
    for (space, _), value in zip(families, values, strict=True):
        address = integers.plus(end, address_in(space))
        stager.program.stores.append(
            Store(space, "out", address, value, "add" if ragged else "set")
        )
        end = integers.plus(end, Buffer(space).length)
    stager.program.buffers["out"] = Buffer(width=end)
    return stager.compressor.finished(stager.program.needed_for("out"))


class Stager:
    def __init__(self, model: Model) -> None:
        self.offsets: Mapping[str, Node] = variable_offsets(model)[0]
        self.program = Program()
        self.roller = Roller(self.program.tables)
        self.sparse = model.sparse
        self.compressor = Compressor(self.program, model.sparse)
        self.matrices: dict[tuple[Node, str], MatrixStages] = {}
        self.sums: dict[Node, Store] = {}

    def flatten(self, families: Sequence[Family]) -> list[Family]:
        """Subscripts become addresses, but for those of sparse matrices."""

        def rule(node: Node, args: list[Node]) -> Node:
            if node.op not in ("variable", "data", "lookup") or is_element(node, self.sparse):
                return build.rebuild(node, args)
            lengths = (integers.dim(node.payload, axis) for axis in range(len(args)))
            address = integers.flat_address(args, lengths)
            if node.op == "variable":
                return load("x", integers.plus(self.offsets[node.payload], address))
            return intern(node.op, (address,), node.payload)

        flat = build.transform([n for space, value in families for n in (*space, value)], rule)
        return [Family(tuple(flat[i] for i in space), flat[value]) for space, value in families]

    def regrouped(self, families: Sequence[Family]) -> list[Family]:
        """With like single values rolled into loops, after the rest."""
        single = [family.value for family in families if not family.space]
        groups = [Family(*group) for group in self.roller.groups(single)]
        return [family for family in families if family.space] + groups

    def stage(self, roots: Sequence[Node]) -> list[Node]:
        def rule(node: Node, args: list[Node]) -> Node:
            if node.op in MATRIX_FUNCTIONS:
                return self.matrix_function(node.op, *args)
            if node.op not in REDUCTIONS:
                return build.rebuild(node, args)
            index, body = args
            stage = getattr(self, node.op.removesuffix("of"))
            parts = addends(body, self.sparse) if node.op == "sum" else [body]
            outers = (tuple(i for i in space_of(index, u) if i is not index) for u in parts)
            return build.add(*(stage(o, index, u) for o, u in zip(outers, parts, strict=True)))

        rolled = self.roller.roll(roots)
        staged = build.transform(rolled, rule)
        return [staged[root] for root in rolled]

    def matrix_function(self, op: str, matrix: Node, *subscripts: Node) -> Node:
        key = matrix, op
        if key not in self.matrices:
            self.matrices[key] = MatrixStages(self.program, self.reduce, *key)
        result: Node = getattr(self.matrices[key], op)(*subscripts)
        return result

    def new_buffer(self, buffer: Buffer) -> str:
        name = f"s{len(self.program.buffers)}"
        self.program.buffers[name] = buffer
        return name

    def reduce(
        self, outer: tuple[Node, ...], inner: tuple[Node, ...], body: Node, mode: str
    ) -> Node:
        name = self.new_buffer(Buffer(outer))
        space, (address, value) = (*outer, *inner), (address_in(outer), body)
        if mode == "add":
            space, (address, value) = self.compressor.compressed(space, body, (address, value))
        self.program.stores.append(Store(space, name, address, value, mode))
        return load(name, address_in(outer), body.active and mode in ("add", "set"))

    def sum(self, outer: tuple[Node, ...], index: Node, body: Node) -> Node:
        inner: tuple[Node, ...] = (index,)
        nested = self.sums.get(body)
        if nested is not None and self.program.buffers[nested.buffer].space == (*outer, index):
            inner, body = nested.space[len(outer) :], nested.value
        total = self.reduce(outer, inner, body, "add")
        self.sums[total] = Store((*outer, *inner), total.payload, total.args[0], body)
        return total

    def extreme(
        self, outer: tuple[Node, ...], index: Node, body: Node, mode: str
    ) -> tuple[Node, Node]:
        """The branches, stored so that they compare equal to their extreme, and that extreme."""
        branch = self.reduce((*outer, index), (), body, "set")
        return branch, self.reduce(outer, (index,), branch, mode)

    def max(self, outer: tuple[Node, ...], index: Node, body: Node, mode: str = "max") -> Node:
        branch, top = self.extreme(outer, index, body, mode)
        tie = build.apply("tie", load(branch.payload, branch.args[0], active=False), top)
        weight = build.apply("share", tie, self.sum(outer, index, tie))
        mixture = self.sum(outer, index, build.apply("chain", weight, branch))
        return build.apply("surrogate", top, mixture)

    def min(self, outer: tuple[Node, ...], index: Node, body: Node) -> Node:
        return self.max(outer, index, body, "min")

    def logsumexp(self, outer: tuple[Node, ...], index: Node, body: Node) -> Node:
        branch, top = self.extreme(outer, index, body, "max")
        total = self.sum(outer, index, build.apply("exp", build.sub(branch, top)))
        return build.add(top, build.apply("log", total))

    def prod(self, outer: tuple[Node, ...], index: Node, body: Node) -> Node:
        """Running products, so that no derivative divides by a factor that may be 0."""
        width = integers.plus(integers.extent(index), 1)
        name = self.new_buffer(Buffer(outer, width))
        row = integers.times(address_in(outer), width)
        here = integers.plus(row, index)
        step = build.mul(load(name, here, body.active), body)
        self.program.stores.append(Store(outer, name, row, build.ONE, "set"))
        self.program.stores.append(
            Store((*outer, index), name, integers.plus(here, 1), step, "set", FORWARD)
        )
        count = integers.binary("imax", index.args[0], FIRST)
        return load(name, integers.plus(row, count), body.active)

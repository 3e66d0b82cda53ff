"""Derivatives of programs: a reverse sweep for the gradient, and a forward sweep over anything."""

from collections.abc import Callable
from dataclasses import replace

from symopt.calculus.program import FIRST, Buffer, Program, Store, load
from symopt.calculus.slopes import ChainRule
from symopt.model import build, integers
from symopt.model.graph import Node


def reverse(program: Program, size: Node) -> Program:
    """Computes f as `program` does, and its gradient in `out`."""
    rule = ChainRule(store.value for store in program.stores)
    buffers = {**program.buffers, "out": Buffer(width=size)}
    written: dict[str, list[Store]] = {}
    sweep: list[Store] = []
    for store in reversed(program.stores):
        adjoint = f"{store.buffer}_bar"
        if store.buffer == "f":
            seed = build.ONE
        elif adjoint in written and store.value.active:
            seed = _known_seed(written[adjoint]) or load(adjoint, store.address)
        else:
            continue
        slopes = rule.backward(store.value, seed)
        # A recurrence first runs backwards through its own buffer; the rest then reads the result.
        for leaf in sorted(slopes, key=lambda leaf: leaf.payload != store.buffer):
            target = "out" if leaf.payload == "x" else f"{leaf.payload}_bar"
            buffers.setdefault(target, buffers.get(leaf.payload, buffers["out"]))
            order = -store.order if leaf.payload == store.buffer else 0
            sweep.append(Store(store.space, target, leaf.args[0], slopes[leaf], "add", order))
            written.setdefault(target, []).append(sweep[-1])
    swept = replace(program, stores=program.stores + sweep, buffers=buffers)
    return swept.needed_for("f", "out")


def _known_seed(contributions: list[Store]) -> Node | None:
    """The adjoint of a single number, if it is a constant."""
    if all(not s.space and s.address is FIRST and s.value.op == "const" for s in contributions):
        return build.add(*(store.value for store in contributions))
    return None


def along_direction(program: Program) -> Program:
    """Writes to `out` the derivative of the program's `out`, as x moves along v."""
    return _forward(program, [lambda address: load("v", address, active=False)])


def along_each_variable(program: Program, count: int) -> Program:
    """Writes to `out` one row for each variable: the derivative of the program's `out` in it."""

    def unit(k: int) -> Callable[[Node], Node]:
        return lambda address: build.where(
            build.apply("eq", build.real(address), build.const(k)), build.ONE, build.ZERO
        )

    return _forward(program, [unit(k) for k in range(count)])


def _forward(program: Program, directions: list[Callable[[Node], Node]]) -> Program:
    rule = ChainRule(store.value for store in program.stores)
    width = program.buffers["out"].length
    buffers = {
        **program.buffers,
        "out": Buffer(width=integers.times(width, integers.integer(len(directions)))),
    }
    known: list[dict[Node, Node]] = [{} for _ in directions]
    recurrences = {store.buffer for store in program.stores if store.order}
    stores = []

    def seed(k: int) -> Callable[[Node], Node]:
        def of(leaf: Node) -> Node:
            if leaf.payload == "x":
                return directions[k](leaf.args[0])
            name = f"{leaf.payload}_d{k}"
            return load(name, leaf.args[0]) if name in buffers else build.ZERO

        return of

    for store in program.stores:
        if store.buffer != "out":
            stores.append(store)
        for k in range(len(directions) * (store.mode in ("add", "set"))):
            name = f"{store.buffer}_d{k}"
            if store.buffer in recurrences:
                buffers[name] = buffers[store.buffer]
            change = rule.forward(store.value, seed(k), known[k])
            if store.buffer == "out":
                row = integers.times(width, integers.integer(k))
                tangent = store._replace(address=integers.plus(row, store.address), value=change)
            else:
                tangent = store._replace(buffer=name, value=change)
            must_set = store.mode == "set" and tangent.buffer in buffers
            if change is not build.ZERO or must_set:
                buffers.setdefault(tangent.buffer, buffers[store.buffer])
                stores.append(tangent)
    return replace(program, stores=stores, buffers=buffers).needed_for("out")

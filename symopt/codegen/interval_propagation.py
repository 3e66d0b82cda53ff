"""A backward sweep that narrows x to where a program's results can meet demands on them.

It is HC4 (Benhamou and others, 1999) over stages and loops. An operation that has no inverse here
passes no demand on, which loses nothing but sharpness.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from math import inf

from symopt.calculus.program import Buffer, Program, Store, fill, load
from symopt.model import build
from symopt.model.graph import Node, intern, walk

_RESULTS = "results"
_ENTIRE, _NOT_NEGATIVE = intern("entire"), intern("not_negative")
_INVERSES = {"exp": "log", "log": "exp", "expm1": "log1p", "log1p": "expm1"}


def propagation(program: Program, size: Node) -> Program:
    """Reads from v the demands on what `program` writes, and writes x's intervals `folded`."""
    stores = [s._replace(buffer=_RESULTS) if s.buffer == "out" else s for s in program.stores]
    buffers = program.buffers | {_RESULTS: program.buffers["out"], "out": Buffer(width=size)}
    sweep = [fill("out", buffers["out"], -inf)]
    for name, space in dict.fromkeys((s.buffer, s.space) for s in reversed(stores)):
        own = [store for store in stores if store.buffer == name]
        is_plain = {(s.mode, s.order) for s in own} in ({("add", 0)}, {("set", 0)})
        if not (is_plain and (name == _RESULTS or _demands_on(name) in buffers)):
            continue
        demands = [(s.value, _of_value(s)) for s in own if s.space == space]
        for leaf, demand in _at_leaves(demands, name != _RESULTS):
            target = _demands_on(leaf.payload)
            if target not in buffers:
                buffers[target] = buffers[leaf.payload]
                sweep.append(fill(target, buffers[target], -inf))
            sweep.append(Store(space, target, leaf.args[0], _on("folded", demand), "max"))
    return replace(program, stores=stores + sweep, buffers=buffers).needed_for("out")


def _demands_on(buffer: str) -> str:
    return "out" if buffer == "x" else f"{buffer}_demand"


def _on(op: str, *args: Node) -> Node:
    return intern(op, args)


def _less(a: Node, b: Node) -> Node:
    return _on("subtract", a, b)


def _of_value(store: Store) -> Node:
    if store.buffer == _RESULTS:
        demand = load("v", store.address, active=False)
    else:
        demand = _on("unfolded", load(_demands_on(store.buffer), store.address, active=False))
    if store.mode == "set":
        return demand
    rest = _on("others", load(store.buffer, store.address), store.value)
    return _on("given", demand, _less(demand, rest))


def _at_leaves(
    demands: list[tuple[Node, Node]], may_be_unused: bool
) -> Iterator[tuple[Node, Node]]:
    """A shared node is undone once, when all demands on it are known."""
    nodes = walk([node for node, _ in demands], lambda node: node.active)
    may_be_unused |= any(node.op == "where" and not node.args[0].active for node in nodes)
    known: dict[Node, list[Node]] = {}
    for node, demand in demands:
        known.setdefault(node, []).append(demand)
    for node in reversed(nodes):
        if node not in known:
            continue
        demand = reduce(lambda a, b: _on("meet", a, b), known[node])
        if node.op == "load":
            yield node, demand
        for arg, part in _undone(node, demand):
            if arg.active:
                known.setdefault(arg, []).append(
                    _on("given", demand, part) if may_be_unused else part
                )


def _undone(node: Node, demand: Node) -> Iterator[tuple[Node, Node]]:
    op, args = node.op, node.args
    if op == "add":
        yield from _terms(args, demand)
    elif op == "mul" and args[0] is build.MINUS_ONE:
        yield args[1], _on("mul", args[0], demand)
    elif op == "mul":
        yield from ((u, _on("factor", demand, v, u)) for u, v in (args, args[::-1]))
    elif op == "div":
        yield args[0], _on("mul", demand, args[1])
        yield args[1], _on("factor", args[0], demand, args[1])
    elif op == "powi" and node.payload:
        size = abs(node.payload)
        if node.payload < 0:
            demand = _on("factor", build.ONE, demand, build.powi(args[0], size))
        yield args[0], intern("root", (demand, args[0]), size) if size > 1 else demand
    elif op == "pow" and args[1].op == "exact" and args[1].payload % 1:
        yield (
            args[0],
            _on("pow", _on("meet", demand, _NOT_NEGATIVE), _on("div", build.ONE, args[1])),
        )
    elif op in ("sqrt", "norm"):
        yield args[0], intern("powi", (_on("meet", demand, _NOT_NEGATIVE),), 2)
    elif op in _INVERSES:
        yield args[0], _on(_INVERSES[op], demand)
    elif op == "abs":
        yield args[0], _on("mirrored", demand, args[0])
    elif op in ("max", "min"):
        part = _less(demand, _NOT_NEGATIVE) if op == "max" else _on("add", demand, _NOT_NEGATIVE)
        yield from ((arg, part) for arg in args)
    elif op == "where" and not args[0].active:
        yield args[1], _on("where", args[0], demand, _ENTIRE)
        yield args[2], _on("where", args[0], _ENTIRE, demand)


def _terms(terms: tuple[Node, ...], demand: Node) -> Iterator[tuple[Node, Node]]:
    """Each term takes the demand, less the terms before it and the sum of those after it."""
    after = [terms[-1]]
    for term in terms[-2:0:-1]:
        after.append(_on("add", term, after[-1]))
    for term in terms[:-1]:
        yield term, _less(demand, after.pop())
        demand = _less(demand, term)
    yield terms[-1], demand

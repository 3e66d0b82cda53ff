"""Ordering a program's stores into fused loops."""

from dataclasses import replace
from typing import NamedTuple

from symopt.calculus.program import NEUTRAL, SINGLE, Program, Store, address_in, fill
from symopt.codegen.products import as_matrix_product
from symopt.model import build, integers
from symopt.model.atoms import ATOMS
from symopt.model.graph import Node, intern, walk

_MOST_SINGLE_STORES = 1024


class Loop(NamedTuple):
    """Stores over one space that need nothing from each other, so they share their work."""

    space: tuple[Node, ...]
    stores: list[Store]


# Loops with one outermost index (or none), which can be run together on any stretch of it.
Part = list[Loop]


def in_primitives(program: Program) -> Program:
    """With every atom that has a `value` rule, and every integer power, written out."""

    def rule(node: Node, args: list[Node]) -> Node:
        if node.op == "powi":
            return _by_squaring(args[0], node.payload)
        written = ATOMS[node.op].value if node.op in ATOMS else None
        if written is None:
            same = node.op == "mul" and args[0] is args[1]
            return intern("mul", tuple(args)) if same else build.rebuild(node, args)
        # The rule may use atoms in its turn, so it is written out on stand-ins for the arguments.
        stand_ins = [intern("read", (), k) for k in range(len(args))]
        template = build.from_rule(written, stand_ins)
        return build.transform(
            [template], lambda n, a: args[n.payload] if n in stand_ins else rule(n, a)
        )[template]

    roots = [node for s in program.stores for node in (s.value, s.address, *s.space)]
    plain = build.transform(roots, rule)
    stores = [
        s._replace(
            space=tuple(plain[i] for i in s.space), address=plain[s.address], value=plain[s.value]
        )
        for s in program.stores
    ]
    return replace(program, stores=stores).needed_for("f", "out")


def _by_squaring(base: Node, exponent: int) -> Node:
    if exponent < 0:
        return build.div(build.ONE, _by_squaring(base, -exponent))
    if exponent == 0:
        return build.where(build.apply("eq", base, base), build.ONE, base)
    if exponent == 1:
        return base
    half = _by_squaring(base, exponent // 2)
    square = intern("mul", (half, half))
    return intern("mul", (square, base)) if exponent % 2 else square


def schedule(program: Program) -> list[Part]:
    """Greedy fusion: stay with one outermost index for as long as anything over it is ready."""
    stores = _initialised(program)
    writers: dict[str, list[int]] = {}
    waits: list[set[int]] = []
    for k, store in enumerate(stores):
        before = [j for name in store.reads() for j in writers.get(name, ())]
        if store.mode != "set" or store.order:
            earlier = writers.get(store.buffer, ())
            before += [j for j in earlier if stores[j].mode == "set" or store.order]
        waits.append(set(before))
        writers.setdefault(store.buffer, []).append(k)

    parts: list[Part] = []
    pending = list(range(len(stores)))
    done: set[int] = set()
    while pending:
        outer: tuple[Node, ...] | None = None
        part: Part = []
        unfinished: set[int] = set()
        while ready := [
            k for k in pending if waits[k] <= done and outer in (None, stores[k].space[:1])
        ]:
            # Shallow stores first: they are cheap, and may let deeper ones share one loop.
            first = stores[
                min(ready, key=lambda k: (len(stores[k].space), stores[k].mode != "set"))
            ]
            chosen = [k for k in ready if _share_loop(stores[k], first)]
            outer = first.space[:1]
            part.append(Loop(first.space, [stores[k] for k in chosen]))
            for k in chosen:
                complete = not outer or keeps_to_rows(program, stores[k])
                (done if complete else unfinished).add(k)
            pending = [k for k in pending if k not in done and k not in unfinished]
            if first.order and len(first.space) == 1:
                break
        done |= unfinished
        parts.append(part)
    return parts


def keeps_to_rows(program: Program, store: Store) -> bool:
    """Whether each value of the outermost index writes only to a row of the buffer of its own."""
    return program.buffers[store.buffer].space[:1] == store.space[:1]


def _share_loop(store: Store, first: Store) -> bool:
    alone = any(s.order or as_matrix_product(s) for s in (store, first))
    return store is first or (store.space == first.space and not alone)


def _initialised(program: Program) -> list[Store]:
    """The stores, with each buffer that is combined into either set outright or filled first."""
    merged: dict[tuple[object, ...], Store] = {}
    for k, store in enumerate(
        piece for whole in program.stores for piece in _products_apart(whole)
    ):
        mergeable = store.mode == "add" and not store.order and not as_matrix_product(store)
        key = (store.space, store.buffer, store.address) if mergeable else (k,)
        if key in merged:
            store = store._replace(value=build.add(merged.pop(key).value, store.value))
        merged[key] = _with_unit_stride(store)
    by_buffer: dict[str, list[Store]] = {name: [] for name in program.buffers}
    for store in merged.values():
        by_buffer[store.buffer].append(store)

    fills: list[Store] = []
    outright = set()
    for name, own in by_buffer.items():
        buffer, mode = program.buffers[name], own[0].mode if own else "add"
        length = integers.as_int(buffer.length)
        addresses = {None if store.space else integers.as_int(store.address) for store in own}
        if mode == "set":
            continue
        if length is not None and length <= _MOST_SINGLE_STORES and None not in addresses:
            missing = (integers.integer(a) for a in range(length) if a not in addresses)
            fills += [Store((), name, address, build.ZERO, "set") for address in missing]
            outright.add(name)
        elif mode == "add" and len(own) == 1 and _sums_each_element(own[0], program):
            outright.add(name)
        else:
            fills.append(fill(name, buffer, NEUTRAL[mode]))
    return fills + [
        store._replace(mode="sum" if store.space else "set") if store.buffer in outright else store
        for store in merged.values()
    ]


def _products_apart(store: Store) -> list[Store]:
    pieces = [store._replace(value=term) for term in store.value.args]
    return pieces if store.value.op == "add" and all(map(as_matrix_product, pieces)) else [store]


def _sums_each_element(store: Store, program: Program) -> bool:
    space, width = program.buffers[store.buffer]
    prefix = bool(space) and store.space[: len(space)] == space
    laid_out = width is SINGLE and prefix and store.address is address_in(space)
    return laid_out and not as_matrix_product(store)


def _with_unit_stride(store: Store) -> Store:
    """The store with that index innermost which steps through memory most directly."""
    if len(store.space) < 2 or store.order or any(index.args[0].free for index in store.space):
        return store
    arrays = (node for node in walk([store.value]) if node.op in ("load", "read", "data"))
    addresses = [store.address, *(node.args[0] for node in arrays)]

    def strided(index: Node) -> int:
        return sum(index in a.free and index not in integers.parts(a)[1] for a in addresses)

    best = min(reversed(store.space), key=strided)
    return store._replace(space=(*(index for index in store.space if index is not best), best))

"""Scheduled loops as Python source that numba compiles to tight machine code.

A kernel is `kernel(frame, x, v, out)`. The frame is a table of integers: which part to run and on
which stretch of its outermost index, then the sizes and the addresses of the other arrays. So the
source holds no size, no data and, apart from checked identifiers, none of the user's text.
"""

import itertools
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from symopt.calculus.program import BACKWARD, FIRST, NEUTRAL, Program, Store, load
from symopt.codegen.dialect import Dialect
from symopt.codegen.products import MatrixProduct, as_matrix_product, stride
from symopt.codegen.schedule import Loop, Part, schedule
from symopt.model import build, integers
from symopt.model.graph import Node, walk
from symopt.runtime.inverse_layout import FUNCTIONS
from symopt.runtime.source_text import PRIMARY, Code, indented

PART, START, STOP = range(3)
ALL_PARTS = -1
SCRATCH_LENGTH = 256

_CALLERS_ARRAYS = ("x", "v", "out")
_ARRAY_OPS = ("load", "read", "data", "lookup")
_LONGEST_INLINE = 60
_MOST_OPERANDS = 8
_TURNS_PER_POLL = 2**16


class Slot(NamedTuple):
    """An entry of the frame: a "size" (a node), "tile" (a part's number), "buffer", "data",
    "lookup" or "blas" (their names), or the address of the word "aborted"."""

    kind: str
    what: Any


class Listing(NamedTuple):
    body: list[str]  # the statements, which use the slots' names
    slots: dict[Slot, str]
    parts: list[Part]

    def kernel(self, name: str) -> str:
        readers = {"buffer": "numbers", "data": "floats", "lookup": "integers"}
        lines = []
        if any(part[0].space for part in self.parts):
            lines.append(f"part, start, stop = frame[{PART}], frame[{START}], frame[{STOP}]")
        for place, (slot, local) in enumerate(self.slots.items(), STOP + 1):
            word = f"frame[{place}]"
            reader = readers.get(slot.kind)
            lines.append(f"{local} = {reader}({word})" if reader else f"{local} = {word}")
        return "\n".join([f"def {name}(frame, x, v, out):", *indented(lines + self.body), ""])


def write(
    program: Program, dialect: Dialect, in_parts: bool = True, polls: bool = False
) -> Listing:
    """Without `in_parts` the loops simply run in full, and use no part, start, stop or tile.

    With `polls` they look now and then whether the evaluation is still wanted.
    """
    writer = _Writer(dialect, polls)
    parts = schedule(program)
    in_parts &= any(part[0].space for part in parts)
    body = []
    for number, part in enumerate(parts):
        lines = writer.part(part, number if in_parts else None)
        body += [f"if part < 0 or part == {number}:", *indented(lines)] if in_parts else lines
    result = f"{writer.array('load', 'f')}[0]" if "f" in program.buffers else "0.0"
    return Listing([*body, f"return {result}"], writer.slots, parts)


class _Writer:
    def __init__(self, dialect: Dialect, polls: bool) -> None:
        self.dialect = dialect
        self.slots: dict[Slot, str] = {}
        self.poll: list[str] = []
        if polls:
            self.poll = [f"if is_set({self.slot('aborted', None, 'aborted')}):", "    return nan"]
        self.serial = itertools.count()
        self.known: dict[Node, Code] = {}
        self.uses: Counter[Node] = Counter()

    def slot(self, kind: str, what: Any, name: str) -> str:
        return self.slots.setdefault(Slot(kind, what), name)

    def array(self, op: str, name: str) -> str:
        if op in ("load", "read"):
            return name if name in _CALLERS_ARRAYS else self.slot("buffer", name, name)
        plain = name.isascii() and name.isidentifier() and len(name) <= 30
        return self.slot(op, name, f"{op}_{name if plain else len(self.slots)}")

    def local(self, letter: str = "t") -> str:
        return f"{letter}{next(self.serial)}"

    def part(self, part: Part, number: int | None) -> list[str]:
        stores = [store for loop in part for store in loop.stores]
        roots = [node for store in stores for node in (store.value, store.address)]
        self.uses = Counter(roots) + Counter(arg for node in walk(roots) for arg in node.args)
        self.known = {}
        lines: list[str] = []
        if not part[0].space:
            for loop in part:
                lines += self.nest(loop, lines, "", "")
            return lines
        count = self.codes([part[0].space[0].args[0]], (), [lines])[0].text
        first, last = ("0", count) if number is None else ("start", f"min(stop, {count})")
        if len(part) == 1 or number is None:
            nests = [self.nest(loop, lines, first, last) for loop in part]
            return [*lines, *itertools.chain(*nests)]
        # A tile's rows are still in the cache when the later loops come to them.
        tile = self.slot("tile", number, f"tile{number}")
        nests = [self.nest(loop, lines, "low", "high") for loop in part]
        return [
            *lines,
            *_tiled("low", "high", first, last, tile, itertools.chain(self.poll, *nests)),
        ]

    def codes(
        self, roots: list[Node], space: tuple[Node, ...], levels: list[list[str]]
    ) -> list[Code]:
        """Code for the roots. What gets a name is computed at the outermost level possible."""
        depth_of = {index: depth for depth, index in enumerate(space, 1)}
        nodes = walk(roots, lambda node: node not in self.known)
        depths = {node: max(map(depth_of.__getitem__, node.free), default=0) for node in nodes}
        hoisted = {a for node in nodes for a in node.args if depths.get(a, 0) < depths[node]}
        hoisted |= {root for root in roots if depths.get(root, 0) < len(space)}
        for node in nodes:
            code = self.code(node, levels[depths[node]])
            named = node in hoisted or self.uses[node] > 1 or len(code.text) > _LONGEST_INLINE
            self.known[node] = (
                self.name(code, levels[depths[node]]) if node.args and named else code
            )
        return [self.known[root] for root in roots]

    def name(self, code: Code, lines: list[str]) -> Code:
        name = self.local()
        lines.append(f"{name} = {code.text}")
        return Code(name)

    def code(self, node: Node, lines: list[str]) -> Code:
        args = [self.known[arg] for arg in node.args]
        if node.op == "const":
            return self.dialect.constant(node.payload)
        if node.op in integers.SIZES:
            return Code(self.slot("size", node, f"n{len(self.slots)}"))
        if node.op in _ARRAY_OPS:
            return self.dialect.element(node.op, self.array(node.op, node.payload), args[0].text)
        if node.op == "invert":
            return self.inversion(node, *(arg.tight(PRIMARY) for arg in args[1:]))
        # Python's compiler recurses on long expressions, and max and min take two operands.
        most = {"add": _MOST_OPERANDS, "max": 2, "min": 2}.get(node.op, len(args))
        while len(args) > most:
            args[:most] = [self.name(self.dialect.operation(node, args[:most]), lines)]
        return self.dialect.operation(node, args)

    def inversion(self, node: Node, start: str, place: str, size: str) -> Code:
        name, op = node.payload
        source, target = self.array("load", node.args[0].payload), self.array("load", name)
        if not self.dialect.uses_scratch:
            return Code(f"invert_into({source}, {start}, {target}, {place}, {size}, {op!r})")
        words = [self.slot("blas", name, name) for name in ("inverse", "lapack")]
        words += [f"address_of({source}) + 8*{start}", f"address_of({target}) + 8*{place}"]
        return Code(f"float(invert({', '.join(words)}, {size}, {FUNCTIONS.index(op)}))")

    def nest(self, loop: Loop, outside: list[str], first: str, last: str) -> list[str]:
        """The loop's statements. What is the same throughout it is appended to `outside`."""
        space, stores = loop
        if self.dialect.uses_scratch and (product := as_matrix_product(stores[0])):
            return [self.matrix_product(stores[0], product, outside, first, last)]
        before: list[list[str]] = [outside] + [[] for _ in space]
        after: list[list[str]] = [[] for _ in before]
        opening: list[str] = []
        names = [self.local("i") for _ in space]
        self.known |= {index: Code(name) for index, name in zip(space, names, strict=True)}
        limits = [(first, last)]
        for depth, index in enumerate(space[1:], 1):
            limits.append(("0", self.codes([index.args[0]], space[:depth], before)[0].text))
        values = self.codes([store.value for store in stores], space, before)
        scattered = _scattered(loop) if self.dialect.uses_scratch else []
        spills: list[list[str]] = []
        for store, value in zip(stores, values, strict=True):
            depth = max((space.index(index) + 1 for index in store.address.free), default=0)
            if store in scattered:
                scratch = self.name(Code("scratch()"), outside).text
                before[-1].append(f"{scratch}[{names[-1]} - begin] = {value.text}")
                spills.append(self.spill(store, Code(f"{scratch}[{names[-1]} - begin]"), before))
            elif depth < len(space):
                total, mode = self.local(), "add" if store.mode == "sum" else store.mode
                neutral = self.dialect.constant(NEUTRAL[mode]).text
                (before[depth] if depth else opening).append(f"{total} = {neutral}")
                after[-1].append(f"{total} = {self.dialect.running_total(mode, total, value)}")
                after[depth].append(self.assignment(store, Code(total), space[:depth], before))
            else:
                after[-1].append(self.assignment(store, value, space, before))
        self.known = {node: code for node, code in self.known.items() if not node.free}

        lines: list[str] = []
        for depth in range(len(space), 0, -1):
            name, (low, high) = names[depth - 1], limits[depth - 1]
            bodies = [before[depth] + lines + after[depth]]
            if depth == len(space) and spills:
                head = f"for {name} in range(begin, end):"
                loops = (line for body in bodies + spills for line in (head, *indented(body)))
                lines = _tiled("begin", "end", low, high, str(SCRATCH_LENGTH), [*self.poll, *loops])
            elif depth == len(space) and stores[0].order == BACKWARD:
                lines = [f"for {name} in range({high} - 1, {low} - 1, -1):", *indented(bodies[0])]
            elif depth == len(space) and self.poll:
                stretch = [f"for {name} in range(begin, end):", *indented(bodies[0])]
                lines = _tiled("begin", "end", low, high, str(_TURNS_PER_POLL), self.poll + stretch)
            else:
                body = self.poll + bodies[0]
                lines = [f"for {name} in range({low}, {high}):", *indented(body)]
        return opening + lines + after[0]

    def matrix_product(
        self, store: Store, product: MatrixProduct, outside: list[str], first: str, last: str
    ) -> str:
        def text(node: Node) -> str:
            return self.codes([node], (), [outside])[0].tight(PRIMARY)

        def matrix(element: Node, down: Node, across: Node) -> str:
            address, origin = element.args[0], dict.fromkeys(store.space, FIRST)
            offset = text(build.substitute(address, origin))
            offset += f" + {first}*{text(stride(address, store.space[0]))}"
            start = f"address_of({self.array(element.op, element.payload)}) + 8*({offset})"
            return f"{start}, {text(stride(address, down))}, {text(stride(address, across))}"

        row, column, inner, left, right = product
        arguments = [self.slot("blas", name, name) for name in ("product", "dgemm")]
        arguments += [
            f"{last} - {first}" if index is store.space[0] else text(index.args[0])
            for index in (row, column, inner)
        ]
        target = load(store.buffer, store.address)
        arguments += [
            matrix(left, row, inner),
            matrix(right, inner, column),
            matrix(target, row, column),
        ]
        return f"add_matrix_product({', '.join(arguments)})"

    def assignment(
        self, store: Store, value: Code, space: tuple[Node, ...], levels: list[list[str]]
    ) -> str:
        address = self.codes([store.address], space, levels)[0].text
        target = f"{self.array('load', store.buffer)}[{address}]"
        if store.mode in ("set", "sum"):
            return f"{target} = {value.text}"
        return f"{target} = {self.dialect.combine(store.mode, target, value)}"

    def spill(self, store: Store, value: Code, levels: list[list[str]]) -> list[str]:
        """The body of a second loop over the innermost index, which sees no name of the first."""
        outer, inner = self.known, store.space[-1]
        self.known = {n: c for n, c in outer.items() if inner not in n.free or n is inner}
        body: list[str] = []
        body.append(self.assignment(store, value, store.space, [*levels[:-1], body]))
        self.known = {n: c for n, c in self.known.items() if inner not in n.free} | outer
        return body


def _scattered(loop: Loop) -> list[Store]:
    """Stores such as g[i] += a, g[i + 1] += b, whose overlap would keep a loop from vectorising.

    Their values go to scratch space, and each is then added in a plain loop of its own.
    """
    if not loop.space or loop.stores[0].order:
        return []
    adding = [s for s in loop.stores if s.mode == "add" and loop.space[-1] in s.address.free]
    counts = Counter(store.buffer for store in adding)
    return [store for store in adding if 1 < counts[store.buffer] <= _MOST_OPERANDS]


def _tiled(low: str, high: str, first: str, last: str, size: str, body: Iterable[str]) -> list[str]:
    return [
        f"{low} = {first}",
        f"while {low} < {last}:",
        *indented([f"{high} = min({low} + {size}, {last})", *body, f"{low} = {high}"]),
    ]

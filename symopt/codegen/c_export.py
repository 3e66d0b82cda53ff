"""A problem's functions as a C99 file and its header, from the loops that the kernels run.

The user's text appears only in comments, made harmless, and in names behind a prefix.
"""

import re
import textwrap
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from symopt.calculus.program import Program
from symopt.codegen import loops
from symopt.codegen.dialect import Dialect
from symopt.codegen.instance import Instance
from symopt.codegen.schedule import in_primitives
from symopt.codegen.vector_math import VECTOR_MATH
from symopt.codegen.vocabulary import FLOAT_VOCABULARY
from symopt.errors import SymoptError
from symopt.runtime.compiler.c_text import Unit, indented, literal
from symopt.runtime.compiler.inference import specialise
from symopt.runtime.compiler.tree import Pointer
from symopt.runtime.jit import from_source

# The C library's own exp and log stand in for the kernels' inlined ones.
_VOCABULARY = FLOAT_VOCABULARY | {name: getattr(np, name) for name in VECTOR_MATH}
_WIDTH = 92


class _Offer(NamedTuple):
    """One function of the file. `direction` and `output` are its names for v and out."""

    name: str
    comment: str
    program: Program
    direction: str | None = None
    output: str | None = None
    has_value: bool = False


class _PlainLoops(Dialect):
    uses_scratch = False


def c_files(instance: Instance, stem: str) -> tuple[str, str]:
    """The texts of `stem`.c and `stem`.h."""
    if not re.fullmatch(r"[A-Za-z][\w.-]*", stem, re.ASCII) or stem in ("math", "stddef"):
        raise SymoptError(
            f"The C functions are named after the file, and {stem!r} will not do. Start with a "
            "letter, go on with letters, digits and _, and avoid the names of C's own headers."
        )
    export = _Export(instance, stem)
    source = export.source()
    return source, export.header()


def _harmless(text: str) -> str:
    """ASCII on one line that can neither end nor open a comment, nor hold a trigraph."""
    plain = ascii(" ".join(text.split()))[1:-1]
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)


def _comment(text: str) -> str:
    return "/* " + "\n   ".join(textwrap.wrap(_harmless(text), _WIDTH)) + " */"


def _array(head: str, values: Any) -> str:
    # C has no empty arrays.
    listed = ", ".join(map(literal, np.ravel(values).tolist())) or "0"
    if len(head) + len(listed) > _WIDTH:
        lines = textwrap.wrap(listed, _WIDTH, break_on_hyphens=False)
        listed = "\n".join(["", *indented(lines), ""])
    return f"{head}[] = {{{listed}}};"


class _Export:
    def __init__(self, instance: Instance, stem: str) -> None:
        self.instance, self.binding, self.stem = instance, instance.binding, stem
        self.prefix = re.sub(r"\W", "_", stem)
        # What the subscripts were proved in range for must stay as it is.
        free = (name for name in instance.model.data if name not in instance.model.structural)
        self.data = {name: self.binding.arrays[name] for name in free}
        self.offsets = _offsets({name: values.size for name, values in self.data.items()})
        self.offers = list(self._offers())
        self.unit = Unit()
        self.tables: dict[loops.Slot, tuple[str, str]] = {}  # each one's name and definition
        self.work_size = 1

    def _offers(self) -> Iterator[_Offer]:
        program = self.instance.program
        yield _Offer("value", "f(x).", program("value"), has_value=True)
        comment = "f(x), and its gradient. At a kink that is a subgradient."
        yield _Offer("value_and_gradient", comment, program("gradient"), None, "gradient", True)
        comment = "The Hessian of f at x, times a direction."
        yield _Offer("hessian_product", comment, program("hessian_product"), "direction", "product")

    def _arrays(self) -> Iterator[tuple[str, str, Any]]:
        """The public ones: each declaration, with its comment and its values."""
        name = f"const double {self.prefix}"
        data = np.concatenate([[], *map(np.ravel, self.data.values())])
        yield f"{name}_data", "The data as it was at export, to copy and change.", data
        if self.instance.bounded:
            yield f"{name}_lower", "The lower bounds of x.", self.instance.lower
            yield f"{name}_upper", "The upper bounds of x.", self.instance.upper

    def _head(self, offer: _Offer) -> str:
        taken = [f"const double *{name}" for name in ("x", "data", offer.direction) if name]
        taken += [f"double *{name}" for name in (offer.output, "work") if name]
        result = "double" if offer.has_value else "void"
        return f"{result} {self.prefix}_{offer.name}({', '.join(taken)})"

    def _function(self, offer: _Offer) -> str:
        results = ["f"] * offer.has_value + ["out"] * bool(offer.output)
        program = in_primitives(offer.program.needed_for(*results))
        listing = loops.write(program, _PlainLoops(), in_parts=False)
        body = listing.body if offer.has_value else [*listing.body[:-1], "pass"]
        words = set(re.findall(r"\w+", "\n".join(body)))
        kinds: dict[str, Any] = {"x": Pointer("float64")}
        opening = []
        for local, given, qualifier in (
            ("v", offer.direction, "const "),
            ("out", offer.output, ""),
        ):
            if local in words:
                kinds[local] = Pointer("float64")
                opening.append(f"{qualifier}double *{local} = {given};")
        used = 0
        for slot, local in listing.slots.items():
            if local not in words:
                continue
            kinds[local] = {"size": int, "lookup": Pointer("int64")}.get(
                slot.kind, Pointer("float64")
            )
            if slot.kind == "size":
                opening.append(f"const long long {local} = {self.binding.sizes.size(slot.what)};")
            elif slot.kind == "buffer":
                opening.append(f"double *{local} = work + {used};")
                used += self.binding.sizes.size(program.buffers[local].length)
            elif slot.kind == "data" and slot.what in self.data:
                opening.append(f"const double *{local} = data + {self.offsets[slot.what]};")
            else:
                element, name = self._table(slot, program)
                opening.append(f"const {element} *{local} = {name};")
        self.work_size = max(self.work_size, used)
        taken = filter(None, ("data", offer.direction, offer.output, "work"))
        unused = [name for name in taken if not any(f"= {name}" in line for line in opening)]
        default = [f"data = data ? data : {self.prefix}_data;"] * ("data" not in unused)
        opening = [*(f"(void){name};" for name in unused), *default, *opening]
        text = "\n".join([f"def kernel({', '.join(kinds)}):", *indented(body), ""])
        function = specialise(from_source("kernel", text, _VOCABULARY), tuple(kinds.values()))
        head = self._head(offer).replace("*", "*restrict ")
        return "\n".join([head, "{", *indented([*opening, *self.unit.body(function)]), "}"])

    def _table(self, slot: loops.Slot, program: Program) -> tuple[str, str]:
        element, dtype = ("long long", np.int64) if slot.kind == "lookup" else ("double", float)
        if slot not in self.tables:
            name = f"table_{len(self.tables)}"
            values = (self.binding.arrays | program.tables)[slot.what].astype(dtype)
            self.tables[slot] = name, _array(f"static const {element} {name}", values)
        return element, self.tables[slot][0]

    def source(self) -> str:
        functions = [self._function(offer) for offer in self.offers]
        work_size = f"size_t {self.prefix}_work_size(void) {{ return {self._macro('WORK_SIZE')}; }}"
        pieces = [
            _comment(f"Written by symopt. {self.stem}.h tells how to use it."),
            f'#include "{self.stem}.h"\n\n#include <math.h>',
            *(_array(head, values) for head, _, values in self._arrays()),
            *(definition for _, definition in self.tables.values()),
            *self.unit.definitions,
            work_size,
            *functions,
        ]
        return "\n\n".join(pieces) + "\n"

    def header(self) -> str:
        """Ask for the source first, which settles the size of the work space."""
        model, binding = self.instance.model, self.binding
        sizes = {name: int(np.prod(shape)) for name, shape in binding.shapes.items()}
        data_shapes = {name: values.shape for name, values in self.data.items()}
        lengths = {
            "SIZE": (self.instance.size, "Of x, a gradient, a direction and a product."),
            "DATA_SIZE": (sum(values.size for values in self.data.values()), "Of data."),
            "WORK_SIZE": (self.work_size, "Of work."),
        }
        pieces = [
            _comment(f"f is {'minus ' * model.maximize}the objective of: {model.text}"),
            _comment(
                "Written by symopt. The functions allocate nothing, keep no state and need only "
                "libm. A null data means the values given at export. work is scratch space, one "
                "for each thread. Arrays that are written must overlap no other. Where the formula "
                "is undefined, f is NaN; do not compile with -ffast-math, which drops such tests."
            ),
            f"#ifndef {self._macro('H')}\n#define {self._macro('H')}\n\n#include <stddef.h>",
            '#ifdef __cplusplus\nextern "C" {\n#endif',
            "\n".join(
                f"#define {self._macro(name)} {length} {_comment(comment)}"
                for name, (length, comment) in lengths.items()
            ),
            self._places("x", _offsets(sizes), binding.shapes),
            self._places("data", self.offsets, data_shapes),
            *(f"{_comment(comment)}\nextern {head}[];" for head, comment, _ in self._arrays()),
            f"{_comment('For callers that cannot read macros.')}\n"
            f"size_t {self.prefix}_work_size(void);",
            *(f"{_comment(offer.comment)}\n{self._head(offer)};" for offer in self.offers),
            "#ifdef __cplusplus\n}\n#endif\n\n#endif",
        ]
        return "\n\n".join(filter(None, pieces)) + "\n"

    def _macro(self, name: str) -> str:
        return f"{self.prefix.upper()}_{name}"

    def _places(self, array: str, offsets: Mapping[str, int], shapes: Mapping[str, Any]) -> str:
        lines = []
        for number, (name, offset) in enumerate(offsets.items()):
            is_plain = name.isascii() and name.isidentifier()
            macro = self._macro(f"{array.upper()}_AT_{name if is_plain else number}")
            shape = " x ".join(map(str, shapes[name])) or "1"
            lines.append(f"#define {macro} {offset} {_comment(f'{name}: {shape}')}")
        heading = _comment(f"Where each name starts in {array}. A matrix lies row by row.")
        return "\n".join([heading, *lines]) if lines else ""


def _offsets(sizes: Mapping[str, int]) -> dict[str, int]:
    return dict(zip(sizes, accumulate(sizes.values(), initial=0), strict=False))

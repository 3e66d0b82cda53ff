"""A problem's functions as a C99 file and its header, from the loops that the kernels run.

The user's text appears only in comments, made harmless, and in names behind a prefix.
"""

import re
import textwrap
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any

import numpy as np

from symopt.calculus.program import Program
from symopt.calculus.tables import Tables
from symopt.codegen import loops
from symopt.codegen.dialect import Dialect
from symopt.codegen.instance import Instance
from symopt.codegen.schedule import in_primitives
from symopt.codegen.vector_math import VECTOR_MATH
from symopt.codegen.vocabulary import FLOAT_VOCABULARY
from symopt.errors import SymoptError
from symopt.model.matrices import refuse_matrix_functions
from symopt.present.c_code.offers import Assembly, Offer, Rows, objective_offers
from symopt.runtime.compiler.c_text import Unit, literal
from symopt.runtime.compiler.inference import specialise
from symopt.runtime.compiler.tree import Pointer
from symopt.runtime.jit import from_source
from symopt.runtime.source_text import indented

# The C library's own exp and log stand in for the kernels' inlined ones.
_VOCABULARY = FLOAT_VOCABULARY | {name: getattr(np, name) for name in VECTOR_MATH}
_NUMBERS = Pointer("float64")
_KINDS = {
    **{"double *": _NUMBERS, "const double *": _NUMBERS},
    **{"const long long ": int, "const long long *": Pointer("int64")},
}
_WIDTH = 92


class _PlainLoops(Dialect):
    uses_scratch = False


def c_files(instance: Instance, stem: str) -> tuple[str, str]:
    """The texts of `stem`.c and `stem`.h."""
    if not re.fullmatch(r"[A-Za-z][\w.-]*", stem, re.ASCII) or stem in ("math", "stddef"):
        raise SymoptError(
            f"The C functions are named after the file, and {stem!r} will not do. Start with a "
            "letter, go on with letters, digits and _, and avoid the names of C's own headers."
        )
    refuse_matrix_functions(instance.model.roots, "C export", "Export the formula as Python.")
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
        self.rows = Rows(instance) if instance.model.constraints else None
        self.offers = objective_offers(instance) + (self.rows.offers() if self.rows else [])
        self.unit = Unit()
        self.tables: dict[tuple[str, bytes], tuple[str, str]] = {}  # names and definitions
        self.work_size = 1

    def _arrays(self) -> Iterator[tuple[str, str, Any]]:
        """The public ones: each declaration, with its comment and its values."""
        name = f"const double {self.prefix}"
        data = np.concatenate([[], *map(np.ravel, self.data.values())])
        yield f"{name}_data", "The data as it was at export, to copy and change.", data
        if self.instance.bounded:
            yield f"{name}_lower", "The lower bounds of x.", self.instance.lower
            yield f"{name}_upper", "The upper bounds of x.", self.instance.upper
        if self.rows:
            for side, places in (("rows", self.rows.rows), ("columns", self.rows.columns)):
                comment = f"The {side} of the Jacobian's entries, from 0. They come row by row."
                yield f"const int {self.prefix}_jacobian_{side}", comment, places

    def _head(self, offer: Offer) -> str:
        read = (*offer.inputs[:1], "data", *offer.inputs[1:])
        taken = [f"const double *{name}" for name in read]
        taken += [f"double *{name}" for name in (offer.output, "work") if name]
        result = "double" if offer.has_value else "void"
        return f"{result} {self.prefix}_{offer.name}({', '.join(taken)})"

    def _function(self, offer: Offer) -> str:
        results = ["f"] * offer.has_value + ["out"] * bool(offer.output)
        program = in_primitives(offer.program.needed_for(*results))
        listing = loops.write(program, _PlainLoops(), in_parts=False)
        body = listing.body if offer.has_value else [*listing.body[:-1], "pass"]
        words = set(re.findall(r"\w+", "\n".join(body)))
        bound = {n: how for n, how in self._bindings(offer, program, listing).items() if n in words}
        kinds: dict[str, Any] = {"x": _NUMBERS} if "x" in words else {}
        kinds |= {name: _KINDS[declared] for name, (declared, _) in bound.items()}
        text = "\n".join([f"def kernel({', '.join(kinds)}):", *indented(body), ""])
        function = specialise(from_source("kernel", text, _VOCABULARY), tuple(kinds.values()))
        lines = [f"{declared}{name} = {value};" for name, (declared, value) in bound.items()]
        lines += self.unit.body(function)
        if offer.assembly:
            lines += self._assembled(offer.assembly, str(offer.output))
        words = set(re.findall(r"\w+", "\n".join(lines)))
        taken = filter(None, (*offer.inputs, "data", offer.output, "work"))
        opening = [f"(void){name};" for name in taken if name not in words]
        opening += [f"data = data ? data : {self.prefix}_data;"] * ("data" in words)
        head = self._head(offer).replace("*", "*restrict ")
        return "\n".join([head, "{", *indented([*opening, *lines]), "}"])

    def _bindings(
        self, offer: Offer, program: Program, listing: loops.Listing
    ) -> dict[str, tuple[str, Any]]:
        """The type and the value of each name that the loops take as given."""
        size, used = self.binding.sizes.size, offer.assembly.length if offer.assembly else 0
        found: dict[str, tuple[str, Any]] = {
            "v": ("const double *", "direction"),
            "out": ("double *", "work" if offer.assembly else offer.output),
        }
        for (kind, what), local in listing.slots.items():
            if kind == "size":
                found[local] = "const long long ", size(what)
            elif kind == "buffer":
                found[local] = "double *", f"work + {used}"
                used += size(program.buffers[what].length)
            elif kind == "data" and what in self.data:
                found[local] = "const double *", f"data + {self.offsets[what]}"
            else:
                element, dtype = ("long long", np.int64) if kind == "lookup" else ("double", float)
                values = np.array(Tables(program, self.binding)[what], dtype)
                found[local] = f"const {element} *", self._table(element, values)
        self.work_size = max(self.work_size, used)
        return found

    def _assembled(self, assembly: Assembly, result: str) -> Iterator[str]:
        def loop(count: int, statement: str) -> Iterator[str]:
            yield from (f"for (int k = 0; k < {count}; k++) {{", f"    {statement};", "}")

        def entries(places: Any) -> Iterator[str]:
            for row in places:
                runs_on = (np.diff(row) == 1).all()
                yield f"{row[0]} + k" if runs_on else f"{self._table('int', row)}[k]"

        if assembly.products.size:
            a, b, c = entries(assembly.products)
            first = assembly.products[0].min()
            yield from loop(assembly.length - first, f"out[{first} + k] = 0.0")
            yield from loop(assembly.products.shape[1], f"out[{a}] += out[{b}]*out[{c}]")
        if assembly.sums.size:
            a, b = entries(assembly.sums)
            yield from loop(assembly.sums[0].max() + 1, f"{result}[k] = 0.0")
            yield from loop(assembly.sums.shape[1], f"{result}[{a}] += out[{b}]")

    def _table(self, element: str, values: Any) -> str:
        key, name = (element, values.tobytes()), f"table_{len(self.tables)}"
        if key not in self.tables:
            self.tables[key] = name, _array(f"static const {element} {name}", values)
        return self.tables[key][0]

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
        if self.rows:
            lengths["ROWS"] = self.rows.count, "Of the constraints' values."
            lengths["ENTRIES"] = len(self.rows.rows), "Of their Jacobian."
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

"""A formula with its derivatives as a Python module that needs numpy alone.

The user's text appears in it only as a string literal, or as a name that was found harmless.
"""

import builtins
import inspect
import keyword
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from math import isfinite
from typing import Any

import numpy as np

from symopt.calculus.program import Buffer, address_in
from symopt.calculus.staging import Family
from symopt.calculus.tables import Tables
from symopt.codegen import loops
from symopt.codegen.dialect import Dialect
from symopt.codegen.instance import Instance
from symopt.model import matrices, special
from symopt.model.atoms import ARGUMENTS, ATOMS
from symopt.model.graph import Node
from symopt.runtime.source_text import PRIMARY, PRODUCT, SIGNED, Code, indented

_CALL = re.compile(r"(?<![\w.])([a-z_]\w*)\(")
_LOCAL = re.compile(r"\bt\d+\b")
_OWN_NAMES = re.compile(
    r"[tin]\d+|_.*|(data|lookup)_.*|[A-Z_]{4,}|f|v|out|point|value|matrix|np|math"
    r"|where|gradient|hessian|hessian_product|value_and_gradient|constraint_.*"
)
_NUMPY_NAMES = {
    **{name: f"arc{name[1:]}" for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    **{"atan2": "arctan2", "max": "maximum", "min": "minimum", "real": "float64"},
}
# All return numpy floats, which give inf or nan where Python's would raise.
_HELPERS = {
    "where": "def where(condition, a, b):\n    return np.float64(a if condition else b)",
    "anywhere": "def anywhere(condition):\n    return bool(condition)",
    "tgamma": "def tgamma(u):\n"
    "    return np.float64(math.gamma(u) if 5.57e-309 < u < 171.6243 else np.inf)",
    "erf": "def erf(u):\n    return np.float64(math.erf(u))",
    "erfc": "def erfc(u):\n    return np.float64(math.erfc(u))",
    "log_abs_gamma": "def log_abs_gamma(u):\n"
    "    return np.float64(math.lgamma(u) if 0 < u < 2.5e305 else np.inf)",
}
_HELPERS |= {
    function.__name__: re.sub(
        r": (Any|int|str)\b| -> .*(?=:)", "", inspect.getsource(function)
    ).rstrip()
    for function in (matrices.inverted, matrices.invert_into)
}
_QUIET = '@np.errstate(all="ignore")'
_READ_DIRECTION = "v = np.asarray(v, dtype=float).reshape(SIZE)"
_HESSIAN_BY_COLUMNS = """@np.errstate(all="ignore")
def hessian({0}):
    matrix = np.array([hessian_product({0}, unit) for unit in np.eye(SIZE)])
    return (matrix + matrix.T)/2"""
_JACOBIAN_BY_COLUMNS = """def constraint_jacobian({0}):
    return np.array([constraint_jacobian_product({0}, unit) for unit in np.eye(SIZE)]).T"""
_WITH_CONSTRAINTS = """
With the constraints, which are CONSTRAINT_LOWER <= constraint_values(x) <= CONSTRAINT_UPPER:

    rows = scipy.optimize.NonlinearConstraint(
        constraint_values, CONSTRAINT_LOWER, CONSTRAINT_UPPER, constraint_jacobian
    )
    scipy.optimize.minimize(value_and_gradient, x0, jac=True, constraints=rows)
"""
_DOCSTRING = '''"""{subject}, with exact derivatives. Written by symopt; needs numpy alone.

Each function takes one flat array that holds the VARIABLES in order, arrays row by row. Where the
formula is undefined, f and the gradient are nan. At a kink the gradient is a subgradient.

    scipy.optimize.minimize(value_and_gradient, x0, jac=True)
{more}"""'''


def standalone_module(instance: Instance) -> str:
    return _Module(instance).source()


def _is_helper(name: str) -> bool:
    has_rule = name in ATOMS and ATOMS[name].value is not None
    return has_rule or name in _HELPERS or _is_special(name)


def _is_special(name: str) -> bool:
    return getattr(getattr(special, name, None), "__module__", "") == special.__name__


def _spelled(name: str) -> str:
    return name if _is_helper(name) else f"np.{_NUMPY_NAMES.get(name, name)}"


def _helper(name: str) -> str:
    if name in _HELPERS:
        return _HELPERS[name]
    if _is_special(name):
        source = inspect.getsource(getattr(special, name)).split("\n", 1)[1]
        return source.replace("Floats", "float").rstrip()
    body = _CALL.sub(lambda call: f"{_spelled(call[1])}(", str(ATOMS[name].value))
    body = re.sub(r"\b(inf|nan)\b", r"np.\1", body)
    return f"def {name}({', '.join(ARGUMENTS[: ATOMS[name].arity])}):\n    return {body}"


def _helpers(functions: list[str]) -> list[str]:
    """The definitions of what the functions call, and of what those call in turn."""
    found: dict[str, str] = {}
    pending = list(functions)
    while pending:
        for name in _CALL.findall(pending.pop()):
            if _is_helper(name) and name not in found:
                found[name] = _helper(name)
                pending.append(found[name])
    return [found[name] for name in sorted(found)]


def _literal(number: float) -> str:
    return repr(number) if isfinite(number) else re.sub("inf|nan", r"np.\g<0>", str(number))


def _array(name: str, values: Any) -> str:
    if values.ndim == 0:
        return f"{name} = np.{values.dtype}({_literal(values.item())})"
    listed = ", ".join(map(_literal, values.ravel().tolist()))
    if len(listed) > 70:
        lines = textwrap.wrap(listed, 92, break_on_hyphens=False)
        listed = "\n".join(["", *indented(lines), ""])
    shape = f"  # {' x '.join(map(str, values.shape))}, row by row" if values.ndim > 1 else ""
    return f"{name} = np.array([{listed}]){shape}"


class _Numpy(Dialect):
    """Atoms and powers are kept as they are, since people read this."""

    uses_scratch = False

    def __init__(self) -> None:
        self.arrays: dict[str, str] = {}
        self.elements: dict[tuple[str, str], str] = {}

    def constant(self, number: float) -> Code:
        return Code(_literal(number), SIGNED if number < 0 else PRIMARY)

    def element(self, op: str, array: str, address: str) -> Code:
        plain = f"{self.arrays.get(array, array)}[{address}]"
        return Code(self.elements.get((array, address), plain))

    def combine(self, mode: str, old: str, new: Code) -> str:
        return ("" if mode == "add" else "np.") + super().combine(mode, old, new)

    running_total = combine

    def operation(self, node: Node, args: Sequence[Code]) -> Code:
        op, texts = node.op, [arg.text for arg in args]
        if op == "powi" and node.payload == 0:
            return Code("where({0} == {0}, 1.0, np.nan)".format(args[0].tight(PRODUCT)))
        if op in ("powi", "pow"):
            exponent = node.payload if op == "powi" else args[1].tight(PRIMARY)
            base = f"({texts[0]})" if "**" in texts[0] else args[0].tight(PRIMARY)
            return Code(f"{base}**{exponent}")
        if op == "iwhere":
            return Code("({1} if {0} else {2})".format(*texts))
        if op in ATOMS or op in _NUMPY_NAMES:
            return Code(f"{_spelled(op)}({', '.join(texts)})")
        return super().operation(node, args)


class _Module:
    def __init__(self, instance: Instance) -> None:
        self.instance, self.binding = instance, instance.binding
        second = "hessian" if instance.has_whole_matrices else "hessian_product"
        self.programs = {
            kind: instance.program(kind).needed_for("f", "out")
            for kind in ("value", "gradient", second)
        }
        constraints = instance.model.constraints
        bodies = tuple(Family(c.space, c.kept(rows.body)) for c in constraints for rows in c.rows)
        for kind in ("residual", "jacobian_product") if bodies else ():
            self.programs[kind] = instance.program(kind, bodies).needed_for("out")
        self.buffers = {name for program in self.programs.values() for name in program.buffers}
        self.scalars = {
            name: place
            for name, place in self.binding.places.items()
            if isinstance(place, int) and self.is_harmless(name)
        }
        self.argument = "point" if "x" in (*self.scalars, *instance.model.data) else "x"
        self.data: dict[str, str] = {}
        self.data_names: dict[loops.Slot, str] = {}

    def is_harmless(self, name: str) -> bool:
        """Whether a name of the user's can stand in the code without meaning anything else."""
        plain = name.isidentifier() and unicodedata.normalize("NFKC", name) == name
        taken = _is_helper(name) or name in self.buffers or _OWN_NAMES.fullmatch(name)
        return plain and not (taken or keyword.iskeyword(name) or hasattr(builtins, name))

    def source(self) -> str:
        instance, x = self.instance, self.argument
        size = f"{x} = np.asarray({x}, dtype=float).reshape(SIZE)"
        functions = [
            self.function(f"f({x})", "value", [size], ["return value"]),
            self.function(
                f"value_and_gradient({x})",
                "gradient",
                [size, "out = np.zeros(SIZE)"],
                ["return value, (np.full(SIZE, np.nan) if np.isnan(value) else out)"],
            ),
            f"def gradient({x}):\n    return value_and_gradient({x})[1]",
        ]
        if "hessian" in self.programs:
            opening = [size, "out = np.zeros(SIZE * SIZE)"]
            closing = ["matrix = out.reshape(SIZE, SIZE)", "return (matrix + matrix.T)/2"]
            functions.append(self.function(f"hessian({x})", "hessian", opening, closing))
        else:
            opening = [size, _READ_DIRECTION, "out = np.zeros(SIZE)"]
            head = f"hessian_product({x}, v)"
            functions.append(self.function(head, "hessian_product", opening, ["return out"]))
            functions.append(_HESSIAN_BY_COLUMNS.format(x))
        of_rows, more = [], ""
        if instance.model.constraints:
            of_rows, more = self.add_constraints(functions, size), _WITH_CONSTRAINTS
        helpers = _helpers(functions)
        subject = "Minus FORMULA" if instance.model.maximize else "FORMULA"
        imports = "import math\n\n" * any("math." in helper for helper in helpers)
        constants = [
            f"FORMULA = {instance.model.text!r}",
            f"VARIABLES = {self.binding.shapes!r}  # with their shapes",
            f"SIZE = {instance.size}",
        ]
        if instance.bounded:
            constants += [_array("LOWER", instance.lower), _array("UPPER", instance.upper)]
        top = [_DOCSTRING.format(subject=subject, more=more), f"{imports}import numpy as np"]
        top += ["\n".join(lines) for lines in (constants, of_rows, self.data.values()) if lines]
        return "\n\n\n".join(["\n\n".join(top), *functions, *helpers]) + "\n"

    def add_constraints(self, functions: list[str], read_point: str) -> list[str]:
        """Gives the constants that the new functions come with."""
        x, constraints = self.argument, self.instance.model.constraints
        values, room, tables = self.binding.evaluation(), 0, []
        for own in constraints:
            is_kept = values.spread(own.keep, own.space) != 0
            for _, lower, upper in own.rows:
                nodes = address_in(own.space), lower, upper
                places, *limits = (values.spread(node, own.space)[is_kept] for node in nodes)
                tables.append([room + places, *limits])
                room += values.size(Buffer(own.space).length)
        places, lower, upper = np.concatenate(tables, axis=1, dtype=float)
        is_whole = np.array_equal(places, np.arange(room))
        out, closing = f"out = np.zeros({room})", ["return out" + "[ROW_PLACES]" * (not is_whole)]
        product = f"constraint_jacobian_product({x}, v)"
        functions += [
            self.function(f"constraint_values({x})", "residual", [read_point, out], closing),
            self.function(product, "jacobian_product", [read_point, _READ_DIRECTION, out], closing),
            _JACOBIAN_BY_COLUMNS.format(x),
        ]
        return [
            f"CONSTRAINTS = {[own.text for own in constraints]!r}",
            _array("CONSTRAINT_LOWER", lower),
            _array("CONSTRAINT_UPPER", upper),
            *[f"ROW_PLACES = {places.astype(int).tolist()}"] * (not is_whole),
        ]

    def function(self, head: str, kind: str, opening: list[str], closing: list[str]) -> str:
        program, sizes = self.programs[kind], self.binding.sizes
        if kind.startswith("hessian"):
            program = program.needed_for("out")
        dialect = _Numpy()
        dialect.arrays["x"] = self.argument
        dialect.elements = {("x", str(place)): name for name, place in self.scalars.items()}
        setup, tables = [], Tables(program, self.binding)
        # A first writing tells which arrays there are, so that the second can name them well.
        for slot, local in loops.write(program, dialect, in_parts=False).slots.items():
            if slot.kind == "size":
                setup.append(f"{local} = {sizes.size(slot.what)}")
            elif slot.kind != "buffer":
                values = np.asarray(tables[slot.what])
                dialect.arrays[local] = name = self.define(slot, values)
                if values.ndim == 0:
                    dialect.elements[local, "0"] = name
            elif local != "f":
                setup.append(f"{local} = np.zeros({sizes.size(program.buffers[local].length)})")
        body = loops.write(program, dialect, in_parts=False).body[:-1]
        body = [_tidied(line) for line in _without_aliases(body, set(dialect.elements.values()))]
        words = set(re.findall(r"\w+", "\n".join(body)))
        unpacking = [f"{n} = {self.argument}[{k}]" for n, k in self.scalars.items() if n in words]
        lines = [*opening, *unpacking, *setup, *body, *closing]
        return "\n".join([_QUIET, f"def {head}:", *indented(lines)])

    def define(self, slot: loops.Slot, values: Any) -> str:
        """The name of a module-level array with these values."""
        is_users = slot.what in self.instance.model.data
        values = values.astype(np.int64) if slot.kind == "lookup" else values
        name = f"{slot.kind}_{len(self.data)}"
        if is_users and self.is_harmless(slot.what) and slot.what not in self.data:
            name = slot.what
        name = self.data_names.setdefault(slot, name)
        if name not in self.data:
            label = f"# {slot.what!r}\n" if is_users and name != slot.what else ""
            self.data[name] = label + _array(name, values)
        return name


def _without_aliases(body: list[str], names: set[str]) -> list[str]:
    """With x in place of t0, where t0 = x."""
    meant, kept = {}, []
    for line in body:
        local, _, value = line.strip().partition(" = ")
        if value in names and _LOCAL.fullmatch(local):
            meant[local] = value
        else:
            kept.append(line)
    return [_LOCAL.sub(lambda local: meant.get(local[0], local[0]), line) for line in kept]


def _tidied(line: str) -> str:
    line = re.sub(r"(?<![\w.])f\[0\]", "value", line).replace("range(0, ", "range(")
    return re.sub(r"^( *)([^=]+) = \2 \+ ", r"\1\2 += ", line)

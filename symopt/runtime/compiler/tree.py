"""The kinds of value in the solver language, and the typed tree that inference makes."""

from dataclasses import dataclass
from typing import Any

from symopt.runtime.compiler.source import Source
from symopt.runtime.state import ArrayKind, State

# None, one of NUMBERS, an ArrayKind, a State class, or one of the three classes below.
Kind = Any

# Each converts to those after it.
NUMBERS = (bool, int, float, complex)


@dataclass(frozen=True)
class Tuple:
    items: tuple[Kind, ...]


@dataclass(frozen=True)
class Range:
    step: int


@dataclass(frozen=True)
class Pointer:
    dtype: str


@dataclass(eq=False)
class Node:
    """A statement or an expression. One that stands in several places runs only in the first.

    form        operands              detail
    constant                          the number
    local                             its name
    assign      value                 the local's name
    convert     value
    primitive   arguments             a `Primitive`
    call        arguments             a `Function`
    pack        parts                 (see `parts_of`)
    part        whole                 which
    field       state                 the `Field`
    set_field   state, value          the `Field`
    offset      pointer, count
    load        pointer
    store       pointer, value
    choice      test, then, otherwise
    block       statements
    loop        test, body, step
    return      value, or none
    break, continue, unwind
    """

    form: str
    kind: Kind = None
    operands: tuple["Node", ...] = ()
    detail: Any = None


@dataclass(eq=False)
class Function:
    """A Python function, typed for one list of argument kinds."""

    source: Source
    parameters: dict[str, Kind]
    locals: dict[str, Kind]
    result: Kind
    body: Node
    has_loop: bool
    may_unwind: bool

    @property
    def name(self) -> str:
        return self.source.definition.name


def is_state(kind: Kind) -> bool:
    return isinstance(kind, type) and issubclass(kind, State)


def parts_of(kind: Kind) -> tuple[Kind, ...]:
    """An array is a pointer and its lengths, and a range is its start and stop."""
    if isinstance(kind, ArrayKind):
        return (Pointer(kind.dtype), *[int] * kind.rank)
    if isinstance(kind, Tuple):
        return kind.items
    return (int, int) if isinstance(kind, Range) else (float, float) if kind is complex else ()


def element_of(kind: Pointer) -> Kind:
    return {"int64": int, "float64": float, "complex128": complex}[kind.dtype]


def join(a: Kind, b: Kind) -> Kind:
    """The narrowest kind to which both convert, or None."""
    if a == b:
        return a
    if a in NUMBERS and b in NUMBERS:
        return max(a, b, key=NUMBERS.index)
    if is_state(a) and is_state(b):
        return next(base for base in a.__mro__ if issubclass(b, base))
    if isinstance(a, Tuple) and isinstance(b, Tuple) and len(a.items) == len(b.items):
        items = tuple(map(join, a.items, b.items))
        return None if None in items else Tuple(items)
    return None


def describe(kind: Kind) -> str:
    if isinstance(kind, Tuple):
        return f"({', '.join(map(describe, kind.items))})"
    if isinstance(kind, ArrayKind):
        return f"{'matrix' if kind.rank == 2 else 'vector'} of {kind.dtype}"
    if isinstance(kind, (Range, Pointer)):
        return type(kind).__name__.lower()
    return "None" if kind is None else str(kind.__name__)

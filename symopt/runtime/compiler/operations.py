"""The kinds of calls, operators and indexing, whose operands are typed already."""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from types import FunctionType
from typing import Any

import numpy as np

from symopt.runtime.compiler.library import LIBRARY
from symopt.runtime.compiler.primitives import PRIMITIVES
from symopt.runtime.compiler.tree import (
    NUMBERS,
    Function,
    Kind,
    Node,
    Pointer,
    Range,
    Tuple,
    describe,
    element_of,
    is_state,
    join,
    parts_of,
)
from symopt.runtime.jit import NATIVE_FORMS, unwind
from symopt.runtime.state import ArrayKind, Field
from symopt.runtime.work import counted_range

Specialise = Callable[[FunctionType, tuple[Kind, ...]], Function]


class RefusalError(Exception):
    """Becomes a CompileError at the innermost piece of syntax that is being read."""


def constant(value: Any) -> Node:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, tuple):
        return pack([constant(item) for item in value])
    if type(value) not in NUMBERS or (type(value) is int and not -(2**63) <= value < 2**63):
        raise RefusalError(f"{value!r:.60} is no number of 64 bits, nor a tuple of them")
    return Node("constant", type(value), detail=value)


def pack(items: Sequence[Node], kind: Kind = None) -> Node:
    return Node("pack", kind or Tuple(tuple(item.kind for item in items)), tuple(items))


def part(whole: Node, which: int) -> Node:
    return Node("part", parts_of(whole.kind)[which], (whole,), which)


def converts(kind: Kind, wider: Kind) -> bool:
    return kind is not None and bool(join(kind, wider) == wider)


def convert(value: Node, kind: Kind) -> Node:
    if value.kind == kind:
        return value
    if not converts(value.kind, kind):
        raise RefusalError(f"{describe(value.kind)} does not convert to {describe(kind)}")
    return Node("convert", kind, (value,))


def choice(test: Node, then: Node, otherwise: Node) -> Node:
    kind = join(then.kind, otherwise.kind)
    if kind is None:
        raise RefusalError(f"this is either {describe(then.kind)} or {describe(otherwise.kind)}")
    return Node("choice", kind, (test, convert(then, kind), convert(otherwise, kind)))


def field_of(state: Node, name: str) -> Field:
    if not is_state(state.kind) or name not in state.kind.layout:
        raise RefusalError(f"{describe(state.kind)} has no field {name}")
    field: Field = state.kind.layout[name]
    return field


class Operations:
    def __init__(self, specialise: Specialise) -> None:
        self.specialise = specialise
        self.may_unwind = False

    def apply(self, function: Any, *arguments: Node) -> Node:
        kinds = tuple(argument.kind for argument in arguments)
        if special := self._special(function, arguments):
            return special
        for primitive in PRIMITIVES.get(function, ()):
            if _accepts(primitive.parameters, kinds):
                operands = tuple(map(convert, arguments, primitive.parameters))
                return Node("primitive", primitive.result, operands, primitive)
        own = [(None, NATIVE_FORMS[function])] if function in NATIVE_FORMS else []
        for parameters, form in LIBRARY.get(function, own):
            if parameters is None or _accepts(parameters, kinds):
                callee = self.specialise(form, parameters or kinds)
                self.may_unwind |= callee.may_unwind
                operands = tuple(map(convert, arguments, parameters or kinds))
                return Node("call", callee.result, operands, callee)
        name = getattr(function, "__name__", function)
        if isinstance(function, FunctionType) and function not in PRIMITIVES:
            raise RefusalError(f"{name} is not marked @jitable")
        raise RefusalError(f"native code has no {name}({', '.join(map(describe, kinds))})")

    def _special(self, function: Any, arguments: Sequence[Node]) -> Node | None:
        """The calls whose meaning depends on more than the kinds of their arguments."""
        first, count = arguments[0] if arguments else Node("block"), len(arguments)
        if function is unwind:
            self.may_unwind = True
            return Node("unwind")
        if function in (range, counted_range) and 1 <= count <= 3:
            step = arguments[2] if count == 3 else constant(1)
            if step.form != "constant" or step.kind is not int or step.detail == 0:
                raise RefusalError("the step of a range must be a constant other than 0")
            ends = (constant(0), first) if count == 1 else arguments[:2]
            return pack([convert(end, int) for end in ends], Range(step.detail))
        if function is len and count == 1 and isinstance(first.kind, ArrayKind):
            return part(first, 1)
        if function is complex and count == 2:
            return pack([convert(argument, float) for argument in arguments], complex)
        if function in (max, min) and count > 2:
            return reduce(lambda a, b: self.apply(function, a, b), arguments)
        if function is operator.neg and first.form == "constant":
            return constant(-first.detail)
        if function is operator.pow:
            exponent = arguments[1]
            if exponent.form == "constant" and exponent.kind is int and exponent.detail == 2:
                return self.apply(operator.mul, first, first)
            if float not in (first.kind, exponent.kind):
                if not first.form == exponent.form == "constant":
                    raise RefusalError("an int can only be squared; make the base a float")
                return constant(first.detail**exponent.detail)
        return None

    def truth(self, value: Node) -> Node:
        return value if value.kind is bool else self.apply(bool, value)

    def address(self, array: Node, index: Node) -> Node:
        """Of an element, or of the first of a matrix's row."""
        index = convert(index, int)
        if isinstance(array.kind, Pointer):
            return Node("offset", array.kind, (array, index))
        if not isinstance(array.kind, ArrayKind):
            raise RefusalError(f"{describe(array.kind)} has no elements")
        index = self._from_start(array, index)
        if array.kind.rank == 2:
            index = self.apply(operator.mul, index, part(array, 2))
        return self.address(part(array, 0), index)

    def item(self, whole: Node, index: Node) -> Node:
        if isinstance(whole.kind, Tuple):
            return self._tuple_item(whole, convert(index, int))
        address = self.address(whole, index)
        if isinstance(whole.kind, ArrayKind) and whole.kind.rank == 2:
            return pack([address, part(whole, 2)], whole.kind._replace(rank=1))
        return Node("load", element_of(address.kind), (address,))

    def _tuple_item(self, whole: Node, index: Node) -> Node:
        count = len(whole.kind.items)
        if index.form == "constant":
            if not -count <= index.detail < count:
                raise RefusalError(f"the tuple has only {count} items")
            return part(whole, index.detail % count)
        # As a pair, both are worked out by the first test, ahead of the branches that read them.
        pair = pack([whole, index])
        item = part(part(pair, 0), 0)
        for k in range(1, count):
            is_it = self.apply(operator.eq, part(pair, 1), constant(k))
            item = choice(is_it, part(part(pair, 0), k), item)
        return item

    def slice(self, array: Node, start: Node | None, stop: Node | None) -> Node:
        if not isinstance(array.kind, ArrayKind):
            raise RefusalError(f"{describe(array.kind)} cannot be sliced")
        end = part(array, 1)
        if stop is not None:
            end = self._within(self._from_start(array, convert(stop, int)), end)
        first = constant(0)
        if start is not None:
            first = self._within(self._from_start(array, convert(start, int)), end)
        width = [part(array, 2)] if array.kind.rank == 2 else []
        length = self.apply(operator.sub, end, first)
        return pack([self.address(array, first), length, *width], array.kind)

    def _within(self, place: Node, end: Node) -> Node:
        return self.apply(max, self.apply(min, place, end), constant(0))

    def _from_start(self, array: Node, index: Node) -> Node:
        """Only a constant counts from the end, so that loops need no test of the sign."""
        if index.form == "constant" and index.detail < 0:
            return self.apply(operator.add, part(array, 1), index)
        return index


def _accepts(parameters: Sequence[Kind], kinds: Sequence[Kind]) -> bool:
    return len(parameters) == len(kinds) and all(map(converts, kinds, parameters))

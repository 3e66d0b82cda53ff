"""The kinds of a function's locals and result, for given kinds of arguments.

A local has one kind throughout: the join of all that is assigned to it. The body is read again
until no kind widens.
"""

import ast
import operator
from collections.abc import Sequence
from functools import lru_cache
from types import FunctionType

from symopt.runtime.compiler.expressions import Expressions
from symopt.runtime.compiler.operations import (
    Operations,
    RefusalError,
    constant,
    convert,
    pack,
    part,
)
from symopt.runtime.compiler.source import Source
from symopt.runtime.compiler.tree import NUMBERS, Function, Kind, Node, Range, Tuple, describe, join
from symopt.runtime.state import ArrayKind

# The result is typed as one more local, under a name that no Python local can have.
_RESULT = "the result"

_being_typed: set[FunctionType] = set()


@lru_cache(maxsize=4096)
def specialise(function: FunctionType, kinds: tuple[Kind, ...]) -> Function:
    source = Source(function)
    syntax = source.definition
    names = [argument.arg for argument in syntax.args.args]
    if len(names) != len(kinds) or None in kinds:
        given = ", ".join(map(describe, kinds))
        raise source.error(syntax, f"{syntax.name} takes {len(names)} values, not ({given})")
    if function in _being_typed:
        raise source.error(syntax, f"{syntax.name} calls itself")
    parameters = dict(zip(names, kinds, strict=True))
    local_kinds = dict(parameters)
    _being_typed.add(function)
    try:
        while True:
            reader = _Statements(source, local_kinds, specialise)
            body = reader.block(syntax.body)
            if not reader.has_widened:
                break
    finally:
        _being_typed.discard(function)
    result = local_kinds.pop(_RESULT, None)
    if result is not None and (reader.returns_nothing or _may_end(body)):
        raise source.error(syntax, f"{syntax.name} gives a value on some paths only")
    return Function(
        source, parameters, local_kinds, result, body, reader.has_loop, reader.may_unwind
    )


def typed_call(function: object, kinds: Sequence[Kind]) -> Node:
    """A call of anything that solver code may call, on locals that are named by their places."""
    arguments = [Node("local", kind, detail=place) for place, kind in enumerate(kinds)]
    return Operations(specialise).apply(function, *arguments)


def _may_end(node: Node) -> bool:
    """Whether control can reach the end of a statement."""
    if node.form == "block":
        return all(map(_may_end, node.operands))
    if node.form == "choice":
        return any(map(_may_end, node.operands[1:]))
    if node.form == "loop":
        test, body, _ = node.operands
        return not (test.form == "constant" and test.detail) or _breaks(body)
    return node.form not in ("return", "unwind")


def _breaks(node: Node) -> bool:
    inside = node.form in ("block", "choice") and any(map(_breaks, node.operands))
    return inside or node.form == "break"


def _block(*statements: Node) -> Node:
    return Node("block", None, statements)


class _Statements(Expressions):
    has_loop = returns_nothing = has_widened = False

    def block(self, statements: Sequence[ast.stmt]) -> Node:
        return _block(*map(self.read, statements))

    def widen(self, name: str, value: Node) -> Node:
        kind = join(self.locals.get(name, value.kind), value.kind)
        if kind is None:
            was = f" after {describe(self.locals[name])}" if name in self.locals else ""
            raise RefusalError(f"{name} cannot be {describe(value.kind)}{was}")
        self.has_widened |= kind != self.locals.get(name, kind)
        self.locals[name] = kind
        return convert(value, kind)

    def assign(self, target: ast.expr, value: Node) -> Node:
        if isinstance(target, ast.Name):
            return Node("assign", None, (self.widen(target.id, value),), target.id)
        if not isinstance(target, ast.Tuple):
            return _block(value, self.overwrite(self.read(target), value))
        if not isinstance(value.kind, Tuple) or len(value.kind.items) != len(target.elts):
            raise RefusalError(f"{describe(value.kind)} is not {len(target.elts)} values")
        return _block(*(self.assign(item, part(value, k)) for k, item in enumerate(target.elts)))

    def overwrite(self, place: Node, value: Node) -> Node:
        """`place` is the node that would read what is written."""
        if place.form not in ("field", "load") or place.kind not in NUMBERS:
            raise RefusalError("native code can write numbers only; copy into an array instead")
        form = "store" if place.form == "load" else "set_field"
        return Node(form, None, (*place.operands, convert(value, place.kind)), place.detail)

    def read_Assign(self, syntax: ast.Assign) -> Node:
        value = self.read(syntax.value)
        return _block(*(self.assign(target, value) for target in syntax.targets))

    def read_AnnAssign(self, syntax: ast.AnnAssign) -> Node:
        return self.assign(syntax.target, self.read(syntax.value)) if syntax.value else _block()

    def read_AugAssign(self, syntax: ast.AugAssign) -> Node:
        old = self.read(syntax.target)
        new = self.operate(syntax.op, old, self.read(syntax.value))
        return self.assign(syntax.target, new) if old.form == "local" else self.overwrite(old, new)

    def read_Expr(self, syntax: ast.Expr) -> Node:
        return _block() if isinstance(syntax.value, ast.Constant) else self.read(syntax.value)

    def read_Pass(self, syntax: ast.Pass) -> Node:
        return _block()

    def read_Break(self, syntax: ast.Break) -> Node:
        return Node("break")

    def read_Continue(self, syntax: ast.Continue) -> Node:
        return Node("continue")

    def read_Return(self, syntax: ast.Return) -> Node:
        if syntax.value is None:
            self.returns_nothing = True
            return Node("return")
        return Node("return", None, (self.widen(_RESULT, self.read(syntax.value)),))

    def read_If(self, syntax: ast.If) -> Node:
        test = self.test(syntax.test)
        return Node("choice", None, (test, self.block(syntax.body), self.block(syntax.orelse)))

    def read_While(self, syntax: ast.While) -> Node:
        return self._loop(syntax, self.test(syntax.test), _block(), _block())

    def read_For(self, syntax: ast.For) -> Node:
        walked = syntax.iter
        numbered = isinstance(walked, ast.Call) and self.global_value(walked.func) is enumerate
        if isinstance(walked, ast.Call) and numbered and len(walked.args) == 1:
            walked = walked.args[0]
        items = self.read(walked)
        # A hidden counter, so that the body may assign to the loop's own variable.
        name = f"counter {syntax.lineno}:{syntax.col_offset}"
        self.widen(name, constant(0))

        def counter() -> Node:
            return Node("local", int, detail=name)

        place, first, step = counter(), constant(0), 1
        if isinstance(items.kind, Range) and not numbered:
            first, end, step, item = part(items, 0), part(items, 1), items.kind.step, place
        elif isinstance(items.kind, ArrayKind):
            end, item = part(items, 1), self.item(items, place)
        elif isinstance(items.kind, Tuple):
            end, item = constant(len(items.kind.items)), self.item(items, place)
        else:
            raise RefusalError(f"a loop cannot run over {describe(items.kind)} in this way")
        if numbered:
            item = pack((place, item))
        test = self.apply(operator.lt if step > 0 else operator.gt, counter(), end)
        advance = Node("assign", None, (self.apply(operator.add, counter(), constant(step)),), name)
        loop = self._loop(syntax, test, self.assign(syntax.target, item), advance)
        return _block(items, end, Node("assign", None, (first,), name), loop)

    def _loop(self, syntax: ast.For | ast.While, test: Node, opening: Node, step: Node) -> Node:
        if syntax.orelse:
            raise RefusalError("a loop takes no else")
        self.has_loop = True
        return Node("loop", None, (test, _block(opening, self.block(syntax.body)), step))

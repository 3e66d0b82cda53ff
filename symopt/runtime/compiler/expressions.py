"""The kinds of expressions."""

import ast
import operator
from collections.abc import Sequence
from types import ModuleType
from typing import Any

from symopt.runtime.compiler.operations import (
    Operations,
    RefusalError,
    Specialise,
    choice,
    constant,
    field_of,
    pack,
    part,
)
from symopt.runtime.compiler.source import CompileError, Source
from symopt.runtime.compiler.tree import Kind, Node, Tuple

OPERATORS: dict[type, Any] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Pow: operator.pow},
    **{ast.Div: operator.truediv, ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod},
    **{ast.BitAnd: operator.and_, ast.BitOr: operator.or_, ast.BitXor: operator.xor},
    **{ast.LShift: operator.lshift, ast.RShift: operator.rshift, ast.USub: operator.neg},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne},
}


class Expressions(Operations):
    """Reads the expressions of one function, given the kinds of its locals so far."""

    def __init__(
        self, source: Source, local_kinds: dict[str, Kind], specialise: Specialise
    ) -> None:
        super().__init__(specialise)
        self.source = source
        self.locals = local_kinds

    def read(self, syntax: ast.AST) -> Node:
        name = type(syntax).__name__
        try:
            if not hasattr(self, f"read_{name}"):
                raise RefusalError(f"the solver language has no {name}")
            node: Node = getattr(self, f"read_{name}")(syntax)
        except RefusalError as refusal:
            raise self.source.error(syntax, str(refusal)) from None
        return node

    def test(self, syntax: ast.expr) -> Node:
        if isinstance(syntax, ast.BoolOp):
            return self._connect(syntax.op, [self.test(value) for value in syntax.values])
        return self.truth(self.read(syntax))

    def global_value(self, syntax: ast.expr) -> Any:
        """What a name outside the function, or an attribute of a module, stands for; or None."""
        if isinstance(syntax, ast.Name) and syntax.id not in self.source.local_names:
            return self.source.value_of(syntax)
        if isinstance(syntax, ast.Attribute):
            module = self.global_value(syntax.value)
            return getattr(module, syntax.attr, None) if isinstance(module, ModuleType) else None
        return None

    def read_Constant(self, syntax: ast.Constant) -> Node:
        return constant(syntax.value)

    def read_Name(self, syntax: ast.Name) -> Node:
        if syntax.id not in self.source.local_names:
            return constant(self.source.value_of(syntax))
        if syntax.id not in self.locals:
            raise RefusalError(f"{syntax.id} is read above its first assignment")
        return Node("local", self.locals[syntax.id], detail=syntax.id)

    def read_Attribute(self, syntax: ast.Attribute) -> Node:
        if (known := self.global_value(syntax)) is not None:
            return constant(known)
        owner = self.read(syntax.value)
        if owner.kind is complex and syntax.attr in ("real", "imag"):
            return part(owner, ("real", "imag").index(syntax.attr))
        field = field_of(owner, syntax.attr)
        return Node("field", field.kind, (owner,), field)

    def read_Tuple(self, syntax: ast.Tuple) -> Node:
        return pack([self.read(item) for item in syntax.elts])

    def read_Subscript(self, syntax: ast.Subscript) -> Node:
        value = self.read(syntax.value)
        *rows, last = syntax.slice.elts if isinstance(syntax.slice, ast.Tuple) else [syntax.slice]
        for row in rows:
            value = self.item(value, self.read(row))
        if not isinstance(last, ast.Slice):
            return self.item(value, self.read(last))
        if last.step is not None:
            raise RefusalError("a slice takes no step, since arrays are contiguous")
        start, stop = (None if end is None else self.read(end) for end in (last.lower, last.upper))
        return self.slice(value, start, stop)

    def read_Call(self, syntax: ast.Call) -> Node:
        function = self.global_value(syntax.func)
        if syntax.keywords or not callable(function):
            raise RefusalError("only a function can be called, and with no keywords")
        arguments = [self.read(argument) for argument in syntax.args]
        try:
            return self.apply(function, *arguments)
        except CompileError as error:
            error.add_note(f"called at {self.source.file}:{syntax.lineno}")
            raise

    def read_BinOp(self, syntax: ast.BinOp) -> Node:
        return self.operate(syntax.op, self.read(syntax.left), self.read(syntax.right))

    def read_UnaryOp(self, syntax: ast.UnaryOp) -> Node:
        if isinstance(syntax.op, ast.Not):
            return self.apply(operator.not_, self.test(syntax.operand))
        return self.operate(syntax.op, self.read(syntax.operand))

    def read_BoolOp(self, syntax: ast.BoolOp) -> Node:
        return self._connect(syntax.op, [self.read(value) for value in syntax.values])

    def read_Compare(self, syntax: ast.Compare) -> Node:
        sides = [self.read(side) for side in (syntax.left, *syntax.comparators)]
        return self._connect(ast.And(), list(map(self._compare, syntax.ops, sides, sides[1:])))

    def read_IfExp(self, syntax: ast.IfExp) -> Node:
        return choice(self.test(syntax.test), self.read(syntax.body), self.read(syntax.orelse))

    def operate(self, op: ast.AST, *operands: Node) -> Node:
        if type(op) not in OPERATORS:
            raise RefusalError(f"the solver language has no operator {type(op).__name__}")
        return self.apply(OPERATORS[type(op)], *operands)

    def _compare(self, op: ast.cmpop, left: Node, right: Node) -> Node:
        if isinstance(op, (ast.In, ast.NotIn)) and isinstance(right.kind, Tuple):
            items = (part(right, k) for k in range(len(right.kind.items)))
            found = self._connect(ast.Or(), [self.apply(operator.eq, left, i) for i in items])
            return found if isinstance(op, ast.In) else self.apply(operator.not_, found)
        return self.operate(op, left, right)

    def _connect(self, op: ast.boolop, operands: Sequence[Node]) -> Node:
        first = operands[0]
        if len(operands) == 1:
            return first
        rest = self._connect(op, operands[1:])
        then, otherwise = (rest, first) if isinstance(op, ast.And) else (first, rest)
        return choice(self.truth(first), then, otherwise)

"""Functions of the solver language on numbers, tuples and pointers, as C99 that people can read.

The text follows the Python source statement by statement. Inference tells the types.
"""

import ast
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from symopt.runtime.compiler.expressions import OPERATORS, Expressions
from symopt.runtime.compiler.inference import specialise
from symopt.runtime.compiler.tree import Function, Kind, Node, parts_of
from symopt.runtime.source_text import LOOSE, PRIMARY, PRODUCT, SIGNED, SUM, TEST, Code, indented

_TYPES = {None: "void", bool: "int", int: "long long", float: "double"}

_INFIX = {
    **{"add": (" + ", SUM), "accumulate": (" + ", SUM), "sub": (" - ", SUM)},
    **{"mul": ("*", PRODUCT), "truncated_quotient": ("/", PRODUCT)},
    **{"truediv": ("/", PRODUCT), "divide": ("/", PRODUCT)},
    **{"lt": (" < ", TEST), "le": (" <= ", TEST), "eq": (" == ", TEST)},
    **{"gt": (" > ", TEST), "ge": (" >= ", TEST), "ne": (" != ", TEST)},
    **{"and_": (" & ", LOOSE), "or_": (" | ", LOOSE), "xor": (" ^ ", LOOSE)},
}
_IN_LIBM = {
    **{"abs": "fabs", "absolute": "fabs", "power": "pow"},
    **{"arctan2": "atan2", "log_abs_gamma": "lgamma"},
}


def literal(number: float) -> str:
    if isinstance(number, int):
        return str(int(number))
    return {"inf": "INFINITY", "-inf": "-INFINITY", "nan": "NAN"}.get(repr(number), repr(number))


def _greater(a: Any, b: Any) -> Any:
    return b if b > a else a


def _lesser(a: Any, b: Any) -> Any:
    return b if b < a else a


class Unit:
    """One C file's helper functions and types, gathered while its bodies are written."""

    def __init__(self) -> None:
        self.definitions: list[str] = []
        self._names: dict[Any, str] = {}

    def body(self, function: Function) -> list[str]:
        """The statements, which take the function's parameters as declared."""
        return _Body(self, function).lines()

    def type(self, kind: Kind) -> str:
        if kind in _TYPES:
            return _TYPES[kind]
        if kind not in self._names:
            members = " ".join(f"{self.type(k)} item{n};" for n, k in enumerate(parts_of(kind)))
            self.definitions.append(f"typedef struct {{ {members} }} {self._named(kind, 'tuple')};")
        return self._names[kind]

    def helper(self, function: Function) -> str:
        if function not in self._names:
            kinds = function.locals
            taken = ", ".join(f"{self.type(kinds[name])} {name}" for name in function.parameters)
            result, body = self.type(function.result), indented(self.body(function))
            head = f"static {result} {self._named(function, function.name)}({taken})"
            self.definitions.append("\n".join([head, "{", *body, "}"]))
        return self._names[function]

    def _named(self, subject: Any, stem: str) -> str:
        """The number keeps it apart from its namesakes, and from those of the C library."""
        return self._names.setdefault(subject, f"{stem.lstrip('_')}_{len(self._names) + 1}")


def _mentions(statements: Iterable[ast.AST]) -> Counter[str]:
    nodes = (node for statement in statements for node in ast.walk(statement))
    return Counter(node.id for node in nodes if isinstance(node, ast.Name))


class _Body:
    def __init__(self, unit: Unit, function: Function) -> None:
        self.unit, self.function = unit, function
        self.reader = Expressions(function.source, function.locals, specialise)
        self.everywhere = _mentions(function.source.definition.body)
        self.declared = set(function.parameters)
        self.opening: list[str] = []

    def lines(self) -> list[str]:
        body = self.block(self.function.source.definition.body)
        unused = [f"(void){n};" for n in self.function.parameters if not self.everywhere[n]]
        return [*unused, *self.opening, *body]

    def block(self, statements: Sequence[ast.stmt]) -> list[str]:
        counts = _mentions(statements)
        confined = {name for name, count in counts.items() if count == self.everywhere[name]}
        return [line for statement in statements for line in self.statement(statement, confined)]

    def statement(self, syntax: ast.stmt, confined: set[str]) -> Iterator[str]:
        """`confined` are the names that nothing outside the statement's block mentions."""
        match syntax:
            case ast.Assign([ast.Tuple(targets)], value):
                whole = f"whole_{syntax.lineno}"
                kind = self.unit.type(self.reader.read(value).kind)
                yield f"const {kind} {whole} = {self.text(value).text};"
                for n, target in enumerate(targets):
                    yield f"{self.target(target, confined)} = {whole}.item{n};"
            case ast.Assign([target], value) | ast.AnnAssign(target, _, ast.expr() as value):
                yield f"{self.target(target, confined)} = {self.text(value).text};"
            case ast.AugAssign(target, op, value):
                updated = self.text(ast.copy_location(ast.BinOp(target, op, value), syntax))
                yield f"{self.text(target).text} = {updated.text};"
            case ast.If(test, body, otherwise):
                yield from (f"if ({self.test(test).text}) {{", *indented(self.block(body)))
                yield from ("} else {", *indented(self.block(otherwise))) if otherwise else ()
                yield "}"
            case ast.While(test, body):
                yield from (f"while ({self.test(test).text}) {{", *indented(self.block(body)), "}")
            case ast.For(ast.Name(name), ast.Call(ast.Name("range")) as walked, body):
                yield from self.loop(name, walked, body)
            case ast.Return(value):
                result = self.function.result
                yield "return;" if value is None else f"return {self.text(value, result).text};"
            case ast.Break() | ast.Continue():
                yield f"{ast.unparse(syntax)};"
            case ast.Expr(ast.Constant()) | ast.Pass():
                pass
            case _:
                raise self.function.source.error(syntax, "this statement has no form in C")

    def target(self, syntax: ast.expr, confined: set[str]) -> str:
        if not isinstance(syntax, ast.Name) or syntax.id in self.declared:
            return self.text(syntax).text
        self.declared.add(syntax.id)
        kind = self.function.locals[syntax.id]
        declaration = f"{self.unit.type(kind)} {syntax.id}"
        if syntax.id in confined:
            return declaration
        self.opening.append(f"{declaration} = {'{0}' if parts_of(kind) else 0};")
        return syntax.id

    def loop(self, name: str, walked: ast.Call, body: Sequence[ast.stmt]) -> list[str]:
        """The loop's variable lives within it, and the body must leave its ends alone."""
        ends = [self.text(end) for end in walked.args[:2]]
        first, end = ends if len(ends) == 2 else (Code("0"), ends[0])
        step = self.reader.read(walked).kind.step
        test = f"{name} {'<' if step > 0 else '>'} {end.tight(SUM)}"
        advance = {1: f"{name}++", -1: f"{name}--"}.get(step, f"{name} += {step}")
        head = f"for (long long {name} = {first.text}; {test}; {advance}) {{"
        return [head, *indented(self.block(body)), "}"]

    def test(self, syntax: ast.expr) -> Code:
        text = self.text(syntax)
        if isinstance(syntax, ast.BoolOp) or self.reader.read(syntax).kind is bool:
            return text
        return _cast(text, bool)

    def text(self, syntax: ast.expr, wanted: Kind = None) -> Code:
        """`wanted` is the kind to give a tuple, whose items C widens as it fills them in."""
        node = self.reader.read(syntax)
        if node.form == "constant" and not parts_of(node.kind):
            is_signed = math.copysign(1, node.detail) < 0
            return Code(literal(node.detail), SIGNED if is_signed else PRIMARY)
        match syntax:
            case ast.Name(name) if node.form == "local":
                return Code(name)
            case ast.Tuple(items):
                listed = ", ".join(self.text(item).text for item in items)
                return Code(f"({self.unit.type(wanted or node.kind)}){{{listed}}}")
            case ast.Subscript(whole) if node.form == "part":
                return Code(f"{self.text(whole).tight(PRIMARY)}.item{node.detail}")
            case ast.Subscript(whole, index) if node.form == "load":
                return Code(f"{self.text(whole).text}[{self.text(index).text}]")
            case ast.IfExp(test, then, otherwise):
                branches = (self.text(branch, node.kind) for branch in (then, otherwise))
                return _choice(self.test(test), *branches)
            case ast.BoolOp(op, values):
                word = " && " if isinstance(op, ast.And) else " || "
                return Code(word.join(self.test(v).tight(TEST) for v in values), LOOSE)
            case ast.Compare(left, ops, rights):
                sides = list(map(self.text, (left, *rights)))
                tests = [
                    _infix(OPERATORS[type(op)].__name__, a, b).text
                    for op, a, b in zip(ops, sides, sides[1:], strict=False)
                ]
                return Code(" && ".join(tests), TEST if len(tests) == 1 else LOOSE)
            case ast.UnaryOp(ast.Not(), operand):
                return Code(f"!{self.test(operand).tight(PRIMARY)}", TEST)
            case ast.UnaryOp(ast.USub(), operand):
                return Code(f"-{self.text(operand).tight(PRIMARY)}", SIGNED)
            case ast.BinOp(left, op, right):
                return self.applied(OPERATORS[type(op)], (left, right), node)
            case ast.Call(function, operands):
                return self.applied(self.reader.global_value(function), operands, node)
        raise self.function.source.error(syntax, "this expression has no form in C")

    def applied(self, function: Any, operands: Sequence[ast.expr], node: Node) -> Code:
        name, texts = function.__name__, list(map(self.text, operands))
        kinds = [self.reader.read(operand).kind for operand in operands]
        if node.form == "call":
            return _call(self.unit.helper(node.detail), texts)
        if function in (max, min):
            extreme = specialise(_greater if function is max else _lesser, (node.kind, node.kind))
            while len(texts) > 1:
                texts[:2] = [_call(self.unit.helper(extreme), texts[:2])]
            return texts[0]
        if name == "select":
            return _choice(*texts)
        if function in _TYPES:
            return _cast(texts[0], function)
        if name in _INFIX:
            is_whole = node.kind is float and float not in kinds
            return _infix(name, _cast(texts[0], float) if is_whole else texts[0], texts[1])
        floats = [t if k is float else _cast(t, float) for t, k in zip(texts, kinds, strict=True)]
        return _call(_IN_LIBM.get(name, name), floats)


def _call(name: str, operands: Iterable[Code]) -> Code:
    return Code(f"{name}({', '.join(operand.text for operand in operands)})")


def _cast(value: Code, kind: Kind) -> Code:
    if kind is bool:
        return Code(f"{value.tight(SUM)} != 0", TEST)
    return Code(f"({_TYPES[kind]}){value.tight(PRIMARY)}", SIGNED)


def _choice(test: Code, then: Code, otherwise: Code) -> Code:
    texts = (part.tight(TEST) for part in (test, then, otherwise))
    return Code("{} ? {} : {}".format(*texts), LOOSE)


def _infix(name: str, left: Code, right: Code) -> Code:
    symbol, binding = _INFIX[name]
    if binding == LOOSE:
        return Code(f"{left.tight(PRIMARY)}{symbol}{right.tight(PRIMARY)}", binding)
    return Code(f"{left.tight(max(binding, SUM))}{symbol}{right.tight(binding + 1)}", binding)

"""The grammar of expressions: Python's, with products and bars as on paper."""

import math
import sys
from collections.abc import Callable, Iterable
from typing import NamedTuple

from symopt.errors import SymoptError, error_at
from symopt.language.functions import FUNCTIONS, RESERVED, unknown_function
from symopt.language.syntax import Syntax, linked
from symopt.language.tokens import MAX_NESTING, TOO_DEEP, Token

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
FACTOR_STARTS = ("name", "quoted", "(", "√", "command")
STATEMENT_ENDS = (";", "\n", "end")
MAX_OPERATIONS = 300_000

_FRAMES_PER_LEVEL = 24
_TRUTHS = {"True": 1.0, "TRUE": 1.0, "False": 0.0, "FALSE": 0.0}
_CVXPY_MEANS = {"huber": "2*huber(r, delta)", "logistic": "softplus(x)"}
_MISPLACED = {
    "=": "A formula is an expression to minimise, not an equation; to compare, write ==.",
    ",": "A comma belongs between arguments; the decimal mark is a point.",
    "number": "An operator is missing before this number.",
    "&": "Write `and` between conditions.",
    "for": "A `for` clause belongs inside sum(...), prod(...), max(...), min(...) or mean(...).",
    ")": "This bracket was never opened.",
    "]": "This bracket was never opened.",
}


class OwnFunction(NamedTuple):
    parameters: tuple[str, ...]
    body: Syntax
    size: int  # how many constructs a call stands for, with those of the calls in its body
    depth: int  # how deeply they nest


class ExpressionParser:
    unwritten = "*"  # the operator of a product that is written without one

    def __init__(self, text: str, tokens: list[Token], values: Iterable[str]) -> None:
        """`values` are the names that stand for numbers, so that name(...) is a product."""
        self.text, self.tokens, self.values = text, tokens, set(values)
        self.at = 0
        self.depth = self.deepest = 0
        self.closing_bar = ""
        self.functions: dict[str, OwnFunction] = {}
        self.uncalled: dict[str, int] = {}  # those of them, with their positions
        self.applied = 0  # the sizes of all their calls
        self.doubts: list[str] = []

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def take(self, *kinds: str) -> Token | None:
        if self.next.kind not in kinds:
            return None
        self.at += 1
        return self.tokens[self.at - 1]

    def skip(self, *kinds: str) -> None:
        while self.next.kind in kinds:
            self.at += 1

    def error(self, message: str, place: Token | Syntax | None = None) -> SymoptError:
        return error_at(self.text, (place or self.next).position, message)

    def unexpected(self, wanted: str) -> SymoptError:
        if self.next.kind in STATEMENT_ENDS:
            return self.error(f"The formula ends too early: {wanted} is missing.")
        advice = _MISPLACED.get(self.next.kind, f"Expected {wanted}.")
        return self.error(f"Unexpected '{self.next.text}'. {advice}")

    def close(self, kind: str, opening: Token) -> None:
        if self.next.kind == "end":
            raise self.error(f"This '{opening.text}' is never closed; add '{kind}'.", opening)
        if self.next.kind in ")]" and self.next.kind != kind:
            raise self.error(f"Expected '{kind}' to close '{opening.text}'.")
        if not self.take(kind):
            raise self.unexpected(f"'{kind}'")

    def nested(self, rule: Callable[[], Syntax]) -> Syntax:
        self.depth += 1
        self.reach(self.depth)
        tree = rule()
        self.depth -= 1
        return tree

    def reach(self, depth: int) -> None:
        self.deepest = max(self.deepest, depth)
        if depth > MAX_NESTING:
            raise self.error(TOO_DEEP)
        # Python's own limit would otherwise be met first, here or in reading the tree.
        if sys.getrecursionlimit() < 700 + depth * _FRAMES_PER_LEVEL:
            sys.setrecursionlimit(1000 + MAX_NESTING * _FRAMES_PER_LEVEL)

    def enclosed(self, closing_bar: str = "") -> Syntax:
        outer, self.closing_bar = self.closing_bar, closing_bar
        tree = self.nested(self.expression)
        self.closing_bar = outer
        return tree

    def expression(self) -> Syntax:
        value = self.either()
        keyword = self.take("if")
        if not keyword:
            return value
        condition = self.either()
        if not self.take("else"):
            raise self.unexpected("`else` and the value for the other case")
        otherwise = self.nested(self.expression)
        return Syntax("if", keyword.position, None, (value, condition, otherwise))

    def series(
        self, kind: str, operators: tuple[str, ...], operand: Callable[[], Syntax]
    ) -> Syntax:
        operands, between = [operand()], []
        while operator := self.take(*operators):
            between.append((operator.kind, operator.position))
            operands.append(operand())
        return linked(kind, operands, between)

    def either(self) -> Syntax:
        return self.series("or", ("or",), lambda: self.series("and", ("and",), self.comparison))

    def comparison(self) -> Syntax:
        if keyword := self.take("not"):
            return Syntax("not", keyword.position, None, (self.nested(self.comparison),))
        return self.series("compare", COMPARISONS, self.total)

    def total(self) -> Syntax:
        return self.series("chain", ("+", "-"), self.product)

    def product(self) -> Syntax:
        operands, between = [self.signed()], list[tuple[str, int]]()
        while True:
            operator = self.take("*", "/", "//", "%", "@")
            if not operator:
                opens_bar = self.next.kind in ("|", "‖") and self.next.kind != self.closing_bar
                if not (opens_bar or self.next.kind in FACTOR_STARTS):
                    break
                self.check_unwritten_product(operands[-1], between[-1][0] if between else "*")
            kind = operator.kind if operator else self.unwritten
            between.append((kind, (operator or self.next).position))
            operands.append(self.signed())
        return linked("chain", operands, between)

    def check_unwritten_product(self, left: Syntax, operator_before: str) -> None:
        if operator_before in ("/", "//", "%"):
            raise self.error(
                "Ambiguous: is this factor above or below the line? Write (1/2)*x or 1/(2*x)."
            )
        while left.kind == "negate":
            left = left.children[0]
        base = left.children[0] if left.kind == "power" else left
        if base.kind == "name" and base.value in RESERVED:
            call = f"{base.value}({self.next.text if self.next.kind == 'name' else 'x'})"
            power = "" if base is left else "**2"
            raise self.error(f"{base.value} needs brackets right after it: {call}{power}.")
        if base is not left and base.kind == "name" and base.value == "e" and not self.next.spaced:
            raise self.error("Ambiguous: is this factor in the exponent? Write e^(2*x) or e^2*x.")

    def signed(self) -> Syntax:
        if self.take("+"):
            return self.nested(self.signed)
        if sign := self.take("-"):
            return Syntax("negate", sign.position, None, (self.nested(self.signed),))
        base = self.postfixed()
        if operator := self.take("**"):
            return Syntax("power", operator.position, None, (base, self.nested(self.signed)))
        return base

    def postfixed(self, tree: Syntax | None = None) -> Syntax:
        tree = tree or self.primary()
        token = self.take("[", ".T", "superscript")
        if not token:
            return tree
        if token.kind == "[":
            subscripts = self.separated(self.subscript, "]", token)
            tree = Syntax("subscript", token.position, None, (tree, *subscripts))
        elif token.kind == ".T":
            tree = Syntax("transpose", token.position, None, (tree,))
        else:
            exponent = Syntax("number", token.position, float(token.text))
            tree = Syntax("power", token.position, None, (tree, exponent))
        return self.nested(lambda: self.postfixed(tree))

    def separated(self, item: Callable[[], Syntax], closer: str, opening: Token) -> list[Syntax]:
        items = [item()]
        while self.take(",") and self.next.kind != closer:
            items.append(item())
        self.close(closer, opening)
        return items

    def subscript(self) -> Syntax:
        position = self.next.position
        pieces: list[Syntax] = []
        absent = Syntax("none", position)
        while len(pieces) < 3 and (not pieces or self.take(":")):
            if self.next.kind == "name" and self.next.text in ("None", "newaxis"):
                self.at += 1
                pieces.append(absent)
            elif self.next.kind == ":" or (pieces and self.next.kind in (",", "]")):
                pieces.append(absent)
            else:
                pieces.append(self.enclosed())
        if len(pieces) == 1:
            return pieces[0]
        return Syntax("slice", position, None, (*pieces, absent)[:3])

    def argument(self) -> Syntax:
        if self.next.kind == "name" and self.tokens[self.at + 1].kind == "=":
            name = self.next
            self.at += 2
            value = self.enclosed()
            if value.kind == "name" and value.value in _TRUTHS:
                value = Syntax("number", value.position, _TRUTHS[value.value])
            return Syntax("keyword", name.position, name.text, (value,))
        return self.generated(self.enclosed())

    def generated(self, body: Syntax) -> Syntax:
        """The body with the `for` and `if` clauses that follow it, if any do."""
        clauses: list[Syntax] = []
        while keyword := self.take("for", "if" if clauses else "for"):
            name = self.next
            if keyword.kind == "for" and not (self.take("name") and self.take("in")):
                raise self.error("Expected one index and its range, as in: for i in range(n).")
            kind = "for" if keyword.kind == "for" else "filter"
            clauses.append(Syntax(kind, name.position, name.text, (self.nested(self.either),)))
        return Syntax("generator", body.position, None, (body, *clauses)) if clauses else body

    def primary(self) -> Syntax:
        token = self.take("number", "|", "‖", "[", *FACTOR_STARTS)
        if not token:
            if self.next.kind in STATEMENT_ENDS:
                raise self.unexpected("a value")
            raise self.error(f"A number, name or bracket is missing before '{self.next.text}'.")
        kind, position = token.kind, token.position
        if kind == "number":
            return Syntax("number", position, float(token.text))
        if kind == "√":
            return Syntax("call", position, "sqrt", (self.nested(self.postfixed),))
        if kind in ("|", "‖"):
            inner = self.enclosed(kind)
            self.close(kind, token)
            doubled = inner.kind == "call" and inner.position == position + 1
            if doubled and self.text[inner.position] == "|":
                return Syntax("bars", position, None, inner.children)
            return Syntax("call", position, "abs" if kind == "|" else "norm", (inner,))
        if kind == "(":
            inner = self.bracketed()
            self.close(")", token)
            return inner
        if kind == "[":
            items = self.separated(self.bracketed, "]", token)
            if len(items) == 1 and items[0].kind == "generator":
                return items[0]
            return Syntax("list", position, None, tuple(items))
        return self.named(token)

    def bracketed(self) -> Syntax:
        inner = self.argument()
        if inner.kind == "keyword":
            raise self.error(_MISPLACED["="], inner)
        return inner

    def named(self, token: Token) -> Syntax:
        name = token.text
        if self.next.kind != "(":
            return Syntax("name", token.position, name)
        if name in self.functions and not token.library:
            return self.application(token)
        if token.kind == "name" and name in FUNCTIONS:
            if name in RESERVED or token.library or name not in self.values or self.has_comma():
                return self.call(token)
            if name != "I":
                self.doubts.append(
                    f"{name}(...) is taken as a product, since {name} is also a variable or data. "
                    f"Write {name}*(...) for that, or np.{name}(...) for the function."
                )
        elif token.kind == "name" and name not in self.values:
            raise self.error(unknown_function(name, self.functions), token)
        return Syntax("name", token.position, name)

    def has_comma(self) -> bool:
        """Whether the bracket that comes next holds several arguments, and so is no factor."""
        depth = 0
        for place in range(self.at, len(self.tokens)):
            kind = self.tokens[place].kind
            depth += (kind in ("(", "[")) - (kind in (")", "]"))
            if depth == 0 or (depth, kind) == (1, ","):
                break
        return kind == ","

    def arguments(self, item: Callable[[], Syntax]) -> tuple[Syntax, ...]:
        opening = self.next
        self.at += 1
        found, names = tuple(self.separated(item, ")", opening)), set()
        for keyword in (tree for tree in found if tree.kind == "keyword"):
            if keyword.value in names:
                raise self.error(f"The argument {keyword.value} is given twice.", keyword)
            names.add(keyword.value)
        return found

    def call(self, token: Token) -> Syntax:
        name, position = token.text, token.position
        if name == "Piecewise":
            return self.piecewise(token)
        if token.library in ("cp", "cvxpy") and name in _CVXPY_MEANS:
            raise self.error(f"cvxpy's {name} is written {_CVXPY_MEANS[name]} here.", token)
        arguments = self.arguments(self.argument)
        if name == "sinc" and token.library in ("sympy", "sym", "mpmath", "mp"):
            by_pi = (arguments[0], Syntax("number", position, math.pi))
            arguments = (linked("chain", by_pi, [("/", position)]), *arguments[1:])
        elif name == "sinc" and token.library in ("", "sp"):
            self.doubts.append(
                "sinc(x) is taken as sin(pi*x)/(pi*x), as np.sinc(x) is. For sin(x)/x write "
                "np.sinc(x/pi)."
            )
        return Syntax("call", position, name, arguments)

    def piecewise(self, token: Token) -> Syntax:
        """sympy's Piecewise((a, condition), (b, True)), as cases."""

        def case() -> Syntax:
            start = self.next
            pair = self.arguments(self.enclosed) if start.kind == "(" else ()
            if len(pair) != 2:
                raise self.error("Each case of Piecewise is a pair: (value, condition).", start)
            return Syntax("list", start.position, None, pair)

        outer, self.deepest = self.deepest, self.depth
        *cases, last = self.arguments(case)
        tree, always = last.children
        if always.kind != "name" or not _TRUTHS.get(always.value):
            raise self.error("Piecewise needs a last case with the condition True.", token)
        self.reach(max(self.deepest + len(cases), outer))
        for pair in reversed(cases):
            tree = Syntax("if", pair.position, None, (*pair.children, tree))
        return tree

    def application(self, token: Token) -> Syntax:
        function = self.functions[token.text]
        self.uncalled.pop(token.text, None)
        if self.tokens[self.at + 1].kind == ")":
            self.at += 2
            arguments: tuple[Syntax, ...] = ()
        else:
            arguments = self.arguments(self.argument)
        if len(arguments) != len(function.parameters):
            head = f"{token.text}({', '.join(function.parameters)})"
            count = f"{len(arguments)} argument{'s' * (len(arguments) != 1)}"
            raise self.error(f"This call has {count}, but the function is {head}.", token)
        self.reach(self.depth + 1 + function.depth)
        self.applied += function.size
        if self.applied > MAX_OPERATIONS:
            raise self.error(f"Over {MAX_OPERATIONS:,} operations by here.", token)
        return Syntax("apply", token.position, function.parameters, (function.body, *arguments))

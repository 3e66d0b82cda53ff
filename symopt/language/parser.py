"""The grammar of formulas: Python's, with products and bars as on paper."""

import re
import sys
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import chain, pairwise

from symopt.errors import SymoptError, error_at, suggestion
from symopt.language.functions import CONSTANTS, FUNCTIONS
from symopt.language.syntax import Formula, Relation, Syntax
from symopt.language.tokens import MAX_NESTING, TOO_DEEP, Token, tokenize

_FRAMES_PER_LEVEL = 24
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_FACTOR_STARTS = ("name", "quoted", "(", "√")
_STATEMENT_ENDS = (";", "\n", "end")
_COMMENT = re.compile(r"(`[^`\n]*`)|#.*")
_GOAL_WORD = re.compile("m(in|ax)imi[sz]e", re.IGNORECASE)
_MISPLACED = {
    "=": "A formula is an expression to minimise, not an equation; to compare, write ==.",
    ",": "A comma belongs between arguments; the decimal mark is a point.",
    "number": "An operator is missing before this number.",
    "&": "Write `and` between conditions.",
    "for": "A `for` clause belongs inside sum(...), prod(...), max(...), min(...) or mean(...).",
    ")": "This bracket was never opened.",
    "]": "This bracket was never opened.",
}
_AFTER_A_CONSTRAINT = {
    "and": "Part constraints with a comma, not with `and`.",
    "or": "Every constraint must hold, so there is no `or`. Solve once for each case.",
    "if": "A filter follows a `for` clause; put a choice of values in brackets.",
    "subject": "These words stand once; part constraints with a comma.",
}

# Constraints that were given apart from the formula: a name or None, and a text.
Apart = tuple[tuple[str | None, str], ...]


@lru_cache(maxsize=64)
def parse(
    text: str, known: frozenset[str] = frozenset(), constraints: Apart | None = None
) -> Formula:
    """`known` are names with a meaning already, so that name(...) is a product for them.

    Where `constraints` is None, the text may hold neither constraints nor a word such as maximize.
    """
    return _Parser(text, known, constraints).formula()


class _Parser:
    def __init__(self, text: str, known: Iterable[str], constraints: Apart | None) -> None:
        self.tokens = tokenize(text)
        self.is_problem = constraints is not None
        # All texts are joined, so that one number tells any place in them.
        self.apart: list[tuple[str | None, list[Token]]] = []
        has_words = any(token.kind == "subject" for token in self.tokens)
        for name, own in constraints or ():
            text += "\n" if has_words or self.apart else "\nsubject to\n"
            moved = [token._replace(position=token.position + len(text)) for token in tokenize(own)]
            self.apart.append((name, moved))
            text += own
        self.text = text
        self.at = 0
        self.depth = 0
        self.closing_bar = ""
        tokens = chain(self.tokens, *(own for _, own in self.apart))
        alone = (a.text for a, b in pairwise(tokens) if a.kind == "name" and b.kind != "(")
        self.values = {*known, *alone, *CONSTANTS}

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def take(self, *kinds: str) -> Token | None:
        if self.next.kind not in kinds:
            return None
        self.at += 1
        return self.tokens[self.at - 1]

    def error(self, message: str, token: Token | None = None) -> SymoptError:
        return error_at(self.text, (token or self.next).position, message)

    def unexpected(self, wanted: str) -> SymoptError:
        if self.next.kind in _STATEMENT_ENDS:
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

    def formula(self) -> Formula:
        definitions: list[tuple[Syntax, Syntax]] = []
        goal = None
        while self.take(";", "\n"):
            pass
        if self.next.kind == "end":
            raise SymoptError('The formula is empty. Give one such as "x**4 - x**2".')
        while True:
            goal = goal or self.goal()
            if self.next.kind == "subject":
                raise self.error("The objective is missing. To solve constraints alone, give 0.")
            name, head = self.left_side()
            value, response = self.expression(), None
            if name is None and self.take("~"):
                value, response = self.expression(), value
            if self.next.kind == "," and self.tokens[self.at + 1].kind == "subject":
                self.at += 1
            if self.next.kind not in (*_STATEMENT_ENDS, "subject"):
                raise self.unexpected("an operator")
            while self.take(";", "\n"):
                pass
            if self.next.kind in ("end", "subject"):
                constraints = self.constraints()
                return Formula(
                    self.text, tuple(definitions), value, head, response, goal, constraints
                )
            if name is None or head is not None:
                raise self.error(
                    "Every statement but the last must define a name, as in r = A @ x - b. "
                    "To continue an expression on the next line, put it in brackets. "
                    "Constraints follow the words `subject to`."
                )
            definitions.append((name, value))

    def goal(self) -> Syntax | None:
        word = self.next
        if word.kind != "name" or not _GOAL_WORD.fullmatch(word.text):
            return None
        following = self.tokens[self.at + 1]
        is_call = following.kind == "(" and word.text not in self.values
        if following.kind == "=" or not (following.spaced or is_call or following.kind in ":\n"):
            return None
        if not self.is_problem:
            raise self.error("Give the formula alone; for a maximum add --maximize.")
        self.at += 1
        while self.take(":", "\n"):
            pass
        return Syntax("goal", word.position, word.text.lower().startswith("max"))

    def constraints(self) -> tuple[Relation, ...]:
        """Those that follow the objective, and then those that were given apart from it."""
        if self.next.kind == "subject" and not self.is_problem:
            raise self.error(
                "Only bounds are taken here, as in --bounds x=1:. Constraints are for solve."
            )
        found = self.relations(None) if self.next.kind == "subject" else []
        for name, tokens in self.apart:
            self.tokens, self.at = tokens, 0
            found += self.relations(name)
        return tuple(found)

    def relations(self, name: str | None) -> list[Relation]:
        self.take("subject")
        found: list[Relation] = []
        while True:
            while self.take(",", ";", "\n"):
                pass
            if self.next.kind == "end" and found:
                return found
            if self.next.kind == "end":
                raise self.error("A constraint is missing here, such as x + y <= 1.")
            if found and name is not None:
                raise self.error(f"The name {name!r} stands for one constraint; this is a second.")
            found.append(self.relation(name))

    def relation(self, name: str | None) -> Relation:
        first = self.next
        tree = self.generated(self.series("compare", (*_COMPARISONS, "="), self.total))
        if self.next.kind not in (",", *_STATEMENT_ENDS):
            advice = _AFTER_A_CONSTRAINT.get(self.next.kind)
            raise self.error(advice) if advice else self.unexpected("an operator")
        body = tree.children[0] if tree.kind == "generator" else tree
        if body.kind != "compare":
            raise self.error("A constraint needs ==, <= or >=, as in x + y <= 1.", first)
        self.check_chain(body.value)
        body = body._replace(kind="relation")
        is_loop = tree.kind == "generator"
        tree = tree._replace(children=(body, *tree.children[1:])) if is_loop else body
        text = _COMMENT.sub(r"\1", self.text[first.position : self.next.position])
        operators = tuple(operator for operator, _ in body.value)
        return Relation(" ".join(text.split()), name, operators, tree)

    def check_chain(self, operators: tuple[tuple[str, int], ...]) -> None:
        for place, (operator, position) in enumerate(operators):
            if operator == "!=":
                fault = "!= cannot be a constraint. Solve once with <= and once with >=."
            elif place > 1:
                fault = "A chain has at most three sides, as in 0 <= x <= 1. Split this one."
            elif place and (operator[0] == "=" or operator[0] != operators[0][0][0]):
                fault = "A chain must run one way, as in 0 <= x <= 1. Split this one."
            else:
                continue
            raise error_at(self.text, position, fault)

    def left_side(self) -> tuple[Syntax | None, tuple[Syntax, ...] | None]:
        """`name =` or `name(x, y) =`, if one comes next."""
        start = self.at
        name, head = self.take("name", "quoted"), None
        if name and self.take("("):
            names = []
            while parameter := self.take("name", "quoted"):
                names.append(Syntax("name", parameter.position, parameter.text))
                self.take(",")
            head = tuple(names)
            name = name if self.take(")") else None
        if name and self.take("="):
            return Syntax("name", name.position, name.text), head
        self.at = start
        return None, None

    def nested(self, rule: Callable[[], Syntax]) -> Syntax:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.error(TOO_DEEP)
        # Python's own limit would otherwise be met first, here or in reading the tree.
        if sys.getrecursionlimit() < 700 + self.depth * _FRAMES_PER_LEVEL:
            sys.setrecursionlimit(1000 + MAX_NESTING * _FRAMES_PER_LEVEL)
        tree = rule()
        self.depth -= 1
        return tree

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
        return Syntax(
            "if", keyword.position, None, (value, condition, self.nested(self.expression))
        )

    def series(
        self, kind: str, operators: tuple[str, ...], operand: Callable[[], Syntax]
    ) -> Syntax:
        operands, between = [operand()], []
        while operator := self.take(*operators):
            between.append((operator.kind, operator.position))
            operands.append(operand())
        if not between:
            return operands[0]
        return Syntax(kind, between[0][1], tuple(between), tuple(operands))

    def either(self) -> Syntax:
        return self.series("or", ("or",), lambda: self.series("and", ("and",), self.comparison))

    def comparison(self) -> Syntax:
        if keyword := self.take("not"):
            return Syntax("not", keyword.position, None, (self.nested(self.comparison),))
        return self.series("compare", _COMPARISONS, self.total)

    def total(self) -> Syntax:
        return self.series("chain", ("+", "-"), self.product)

    def product(self) -> Syntax:
        operands, between = [self.signed()], list[tuple[str, int]]()
        while True:
            operator = self.take("*", "/", "//", "%", "@")
            if not operator:
                opens_bar = self.next.kind in ("|", "‖") and self.next.kind != self.closing_bar
                if not (opens_bar or self.next.kind in _FACTOR_STARTS):
                    break
                self.check_unwritten_product(operands[-1], between[-1][0] if between else "*")
            between.append((operator.kind if operator else "*", (operator or self.next).position))
            operands.append(self.signed())
        if not between:
            return operands[0]
        return Syntax("chain", between[0][1], tuple(between), tuple(operands))

    def check_unwritten_product(self, left: Syntax, operator_before: str) -> None:
        if operator_before in ("/", "//", "%"):
            raise self.error(
                "Ambiguous: is this factor above or below the line? Write (1/2)*x or 1/(2*x)."
            )
        while left.kind == "negate":
            left = left.children[0]
        base = left.children[0] if left.kind == "power" else left
        if base.kind == "name" and base.value in FUNCTIONS:
            raise self.error(f"{base.value} needs brackets right after it: {base.value}(x)**2.")
        if base is not left and base.kind == "name" and base.value == "e" and not self.next.spaced:
            raise self.error("Ambiguous: is this factor in the exponent? Write e^(2*x) or e^2*x.")

    def signed(self) -> Syntax:
        if sign := self.take("-", "+"):
            operand = self.nested(self.signed)
            return (
                Syntax("negate", sign.position, None, (operand,)) if sign.kind == "-" else operand
            )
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
            return Syntax("keyword", name.position, name.text, (self.enclosed(),))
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
        token = self.take("number", "|", "‖", "[", *_FACTOR_STARTS)
        if not token:
            if self.next.kind in _STATEMENT_ENDS:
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
            raise error_at(self.text, inner.position, _MISPLACED["="])
        return inner

    def named(self, token: Token) -> Syntax:
        name = token.text
        if token.kind == "name" and self.next.kind == "(":
            if name in FUNCTIONS:
                opening = self.next
                self.at += 1
                arguments = self.separated(self.argument, ")", opening)
                return Syntax("call", token.position, name, tuple(arguments))
            if name not in self.values:
                close = suggestion(name, FUNCTIONS) if len(name) > 1 else ""
                raise self.error(
                    f"Unknown function '{name}'.{close} For a product, write {name}*(...).", token
                )
        return Syntax("name", token.position, name)

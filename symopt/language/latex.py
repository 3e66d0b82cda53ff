"""The grammar of LaTeX's commands: fractions, roots, sums, norms and functions."""

import re
from collections.abc import Collection
from itertools import compress

from symopt.errors import elsewhere
from symopt.language import latex_words
from symopt.language.expressions import FACTOR_STARTS
from symopt.language.functions import CONSTANTS, FUNCTIONS
from symopt.language.latex_subscripts import Subscripts
from symopt.language.latex_words import REDUCTIONS, like
from symopt.language.statements import Part, StatementParser
from symopt.language.syntax import SIDE_BY_SIDE, Formula, Syntax, linked
from symopt.language.tokens import Token

_FRACTIONS = ("frac", "dfrac", "tfrac")
_SUBSCRIPTED = re.compile(r"[^\W\d_]_[0-9]+")


class LatexParser(StatementParser):
    def __init__(
        self, text: str, tokens: list[Token], known: Collection[str], apart: list[Part] | None
    ) -> None:
        streams = [tokens, *(own for _, own in apart or ())]
        is_typeset = any(map(latex_words.is_typeset, streams))
        is_plain = [all(t.kind not in ("command", "{") for t in stream) for stream in streams]
        streams = [latex_words.plain_words(text, stream) for stream in streams]
        indices = set().union(*map(latex_words.sum_indices, streams))
        whole = {*known, *latex_words.defined_names(streams[0])}
        for stream in compress(streams, is_plain):
            # A name that plain text has is one name, but x_1 may be an element of an array.
            whole |= {t.text for t in stream if not _SUBSCRIPTED.fullmatch(t.text)}
        doubts: list[str] = []
        if is_typeset:
            streams = [latex_words.by_letters(own, whole, indices, doubts) for own in streams]
            subscripts = Subscripts(text, streams, known, indices)
            streams = [_bracketed(subscripts.resolved(own), known) for own in streams]
        parts = [(name, own) for (name, _), own in zip(apart or (), streams[1:], strict=True)]
        super().__init__(text, streams[0], known, None if apart is None else parts)
        self.doubts += doubts
        self.unknowns: list[Token] = []  # those under \min or \max
        # A model's data may be a grid, whose products are elementwise.
        if is_typeset and all(token.kind != "~" for token in tokens):
            self.unwritten = SIDE_BY_SIDE

    def take_command(self, *names: str) -> Token | None:
        return self.take("command") if self.next.text in names else None

    def goal(self) -> Syntax | None:
        """\\min_{x, y} or \\min before the objective."""
        start, word = self.at, self.is_problem and self.take_command("min", "max")
        if not word or self.next.kind == "(":
            self.at = start
            return super().goal()
        if self.take("_"):
            opening = self.take("(")
            while name := self.take("name", "quoted"):
                self.unknowns.append(name)
                if not (opening and self.take(",")):
                    break
            if opening:
                self.real_space()
                self.close(")", opening)
        self.skip("\n")
        return Syntax("goal", word.position, word.text == "max")

    def real_space(self) -> None:
        if not self.take("in"):
            return
        start = self.next
        letter = self.script().value if self.take_command("mathbb") else None
        if letter != "R":
            advice = elsewhere("integer") if letter in ("Z", "N") else " Give it as constraints."
            raise self.error(f"The only set here is \\mathbb{{R}}.{advice}", start)
        if self.take("**"):
            self.script()

    def checked(self, formula: Formula) -> Formula:
        """A maximum over some of the variables is another problem than one over all."""
        meant = {*(token.text for token in self.unknowns), *self.known, *CONSTANTS}
        meant |= formula.own_names()
        for tree in formula.descendants() if self.unknowns else ():
            if tree.kind == "name" and meant.isdisjoint([tree.value, tree.value.split("_")[0]]):
                raise self.error(
                    f"{tree.value} is not under \\min or \\max and has no value. Add it there, "
                    f"or give it a value (--set {tree.value}=1, or data=).",
                    tree,
                )
        return super().checked(formula)

    def script(self, is_one_digit: bool = False) -> Syntax:
        """A command's argument: a group in braces, or else one token."""
        token = self.next
        if is_one_digit and token.kind == "number" and token.text.isdecimal() and token.text[1:]:
            self.tokens[self.at] = token._replace(text=token.text[1:])
            return Syntax("number", token.position, float(token.text[0]))
        if self.take("name", "quoted"):
            return Syntax("name", token.position, token.text)
        return self.nested(self.primary)

    def primary(self) -> Syntax:
        if token := self.take("command"):
            return self.nested(lambda: self.command(token))
        is_barred = self.next.kind in ("‖", "|")
        tree = super().primary()
        if is_barred and tree.value != "abs" and self.take("_"):
            order = self.script()
            orders = () if order.value == "F" else (order,)
            return Syntax("call", tree.position, "norm", (*tree.children, *orders))
        return tree

    def command(self, token: Token) -> Syntax:
        name, position = token.text, token.position
        if name in _FRACTIONS:
            return _chain(position, self.script(True), "/", self.script(True))
        if name in REDUCTIONS and self.next.kind != "(":
            return self.reduction(token)
        if name == "sqrt":
            return self.root(position)
        if name not in FUNCTIONS:
            raise self.error(f"\\{name} does not belong here.", token)
        base = self.script() if name == "log" and self.take("_") else None
        if self.next.kind == "_":
            raise self.error(f"\\{name} takes no subscript here. Write {name}(... for i in ...).")
        power = self.script(True) if self.take("**") else None
        if power and power.kind == "negate":
            fault = f"Ambiguous: is this the inverse function or 1/{name}? Write the one you mean."
            raise self.error(fault, token)
        if self.next.kind == "(":
            tree = self.call(token)
        else:
            tree = Syntax("call", position, name, (self.bare_argument(name),))
        if base is not None:
            tree = _chain(position, tree, "/", Syntax("call", position, "log", (base,)))
        return tree if power is None else Syntax("power", position, None, (tree, power))

    def bare_argument(self, function: str) -> Syntax:
        """As in \\sin x and \\cos 2\\pi t: numbers, and then one factor."""
        factors = [self.signed()]
        while self.continues_argument() and (
            factors[-1].kind == "number" or factors[-1].value == "pi"
        ):
            factors.append(self.signed())
        if self.continues_argument() or self.next.kind == "/":
            raise self.error(
                f"Ambiguous: is this inside \\{function}? Put its argument in brackets."
            )
        return linked("chain", factors, [("*", factor.position) for factor in factors[1:]])

    def continues_argument(self) -> bool:
        is_function = self.next.kind == "command" and self.next.text not in (*_FRACTIONS, "sqrt")
        return self.next.kind in FACTOR_STARTS and not is_function

    def root(self, position: int) -> Syntax:
        degree = None
        if opening := self.take("["):
            degree = self.enclosed()
            self.close("]", opening)
        radicand = self.script(True)
        if degree is None or degree.value == 3:
            return Syntax("call", position, "cbrt" if degree else "sqrt", (radicand,))
        exponent = _chain(position, Syntax("number", position, 1.0), "/", degree)
        return Syntax("power", position, None, (radicand, exponent))

    def reduction(self, token: Token) -> Syntax:
        """It runs over the product that follows, and its upper limit is included."""
        position = token.position
        fault = f"Write the index and its limits as in \\{token.text}_{{i=1}}^{{n}}."
        opening = self.take("(") if (has_index := self.take("_")) else None
        index = self.take("name") if has_index else None
        if index is None:
            raise self.error(fault, token)
        one = Syntax("number", position, 1.0)
        first = self.nested(self.total) if opening and self.take("=") else None
        if opening and not self.take(")"):
            raise self.error(fault, token)
        last = self.script() if self.take("**") else None
        if first is not None and last is None:
            raise self.error(fault, token)
        body = self.nested(self.product)
        last = last or _length_along(index.text, body)
        if last is None:
            raise self.error(fault, token)
        limits = Syntax("call", position, "range", (first or one, _chain(position, last, "+", one)))
        clause = Syntax("for", index.position, index.text, (limits,))
        terms = Syntax("generator", position, None, (body, clause))
        return Syntax("call", position, token.text, (terms,))


def _chain(position: int, left: Syntax, operator: str, right: Syntax) -> Syntax:
    return linked("chain", (left, right), [(operator, position)])


def _length_along(index: str, body: Syntax) -> Syntax | None:
    """The length of an array that counts from 1, and whose first subscript is just the index."""
    for tree in body.descendants():
        if tree.kind != "subscript" or (first := tree.children[1]).kind != "chain":
            continue
        if first.operators == ["-"] and [part.value for part in first.children] == [index, 1]:
            return Syntax("call", tree.position, "len", tree.children[:1])
    return None


def _bracketed(tokens: list[Token], known: Collection[str]) -> list[Token]:
    """With braces as round brackets, and each raised T that is no exponent as a transpose."""
    is_value = "T" in known or any(
        token.text == "T" and "**" not in [t.kind for t in tokens[max(place - 2, 0) : place]]
        for place, token in enumerate(tokens)
    )
    words: list[Token] = []
    place = 0
    while place < len(tokens):
        token = tokens[place]
        place += 1
        if token.kind == "**":
            end = place + (3 if tokens[place].kind == "{" else 1)
            raised = "".join(t.text for t in tokens[place:end])
            raised = raised[1:-1] if raised[:1] + raised[-1:] == "{}" else raised
            has_factor = end < len(tokens) and tokens[end].kind in FACTOR_STARTS
            if raised in ("top", "intercal") or (raised == "T" and has_factor and not is_value):
                token, place = like(token, ".T"), end
        elif token.kind in ("{", "}"):
            token = token._replace(kind="(" if token.kind == "{" else ")")
        # A closing brace ends an exponent as surely as a space does.
        is_parted = bool(words) and words[-1].text == "}"
        words.append(token._replace(spaced=True) if is_parted else token)
    return words

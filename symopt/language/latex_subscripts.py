"""What a subscript in LaTeX is: part of a name, as in x_0, or an index, as in x_{i+1}.

A name is an array if a sum's index ever stands in its subscript. The array counts from 1, as print
does, unless some subscript of it is plainly 0.
"""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from symopt.errors import error_at
from symopt.language.latex_words import REDUCTIONS, closer, like
from symopt.language.tokens import MAX_NESTING, TOO_DEEP, Token

_NAMES = ("name", "quoted")


class _Script(NamedTuple):
    base: Token
    tokens: list[Token]
    end: int  # the place after it

    @property
    def name(self) -> str:
        return f"{self.base.text}_{''.join(t.text for t in self.tokens).replace(',', '_')}"


class Subscripts:
    def __init__(
        self, text: str, streams: list[list[Token]], known: Collection[str], indices: set[str]
    ) -> None:
        self.text, self.known, self.indices = text, known, indices
        self.origins: dict[str, int] = {}
        zeros = []
        for script, starts in (found for tokens in streams for found in _with_starts(tokens)):
            name = script.base.text
            if self.is_computed(script):
                from_zero = any(_first_value(axis, starts) == 0 for axis in self.axes(script))
                self.origins[name] = min(self.origins.get(name, 1), int(not from_zero))
            elif script.name == f"{name}_0" and script.name not in known:
                zeros.append(script)
        for script in zeros:
            name = script.base.text
            if self.origins.get(name) and name in known:
                fault = f"Ambiguous: is {name}_0 one of {name}, which counts from 1? Rename it."
                raise error_at(text, script.base.position, fault)
            if name in self.origins:
                self.origins[name] = 0

    def is_computed(self, script: _Script) -> bool:
        is_formula = any(t.kind not in (*_NAMES, "number", "command", ",") for t in script.tokens)
        return is_formula or any(set(t.text) <= self.indices for t in script.tokens)

    def is_index(self, script: _Script) -> bool:
        if script.base.text not in self.origins or script.name in self.known:
            return False
        has_value = all(t.kind in ("number", ",") or t.text in self.known for t in script.tokens)
        return has_value or self.is_computed(script)

    def axes(self, script: _Script) -> list[list[Token]]:
        """A_{ij} and A_{i,j} have two."""
        if len(script.tokens) == 1 and set(script.tokens[0].text) <= self.indices:
            return [[like(script.tokens[0], "name", letter)] for letter in script.tokens[0].text]
        axes: list[list[Token]] = [[]]
        for token in script.tokens:
            if token.kind == ",":
                axes.append([])
            else:
                axes[-1].append(token)
        return axes

    def check_exponent(self, tokens: list[Token]) -> None:
        kinds = [token.kind for token in tokens]
        if kinds == ["{", "(", "name", ")", "}"] and (i := tokens[2].text) in self.indices:
            fault = f"Ambiguous: is this a power or an index? Write x^{i} or x_{i}."
            raise error_at(self.text, tokens[0].position, fault)

    def resolved(self, tokens: list[Token], depth: int = 0) -> list[Token]:
        """With each subscript of a name joined to it, or put in square brackets."""
        words: list[Token] = []
        place = 0
        while place < len(tokens):
            token, script = tokens[place], _script_at(tokens, place)
            if token.kind == "**":
                self.check_exponent(tokens[place + 1 : place + 6])
            place = script.end if script else place + 1
            if script is None or not self.is_index(script):
                words.append(token._replace(text=script.name) if script else token)
                continue
            if depth > MAX_NESTING:
                raise error_at(self.text, token.position, TOO_DEEP)
            words.append(token)
            shift = [like(token, "-"), like(token, "number", "1")] * self.origins[token.text]
            for k, axis in enumerate(self.axes(script)):
                words += [like(token, "," if k else "["), *self.resolved(axis, depth + 1), *shift]
            words.append(like(token, "]"))
        return words


def _script_at(tokens: list[Token], place: int) -> _Script | None:
    if tokens[place].kind not in _NAMES or [t.kind for t in tokens[place + 1 : place + 2]] != ["_"]:
        return None
    first = place + 2
    if first < len(tokens) and tokens[first].kind in (*_NAMES, "number", "command"):
        return _Script(tokens[place], [tokens[first]], first + 1)
    end = closer(tokens, first)
    return _Script(tokens[place], tokens[first + 1 : end], end + 1) if end > first + 1 else None


def _with_starts(tokens: list[Token]) -> Iterator[tuple[_Script, dict[str, int]]]:
    """Each subscript, with the numbers at which the latest sums before it start their indices."""
    starts: dict[str, int] = {}
    for place, token in enumerate(tokens):
        if token.kind == "command" and token.text in REDUCTIONS:
            limit = "".join(t.text for t in tokens[place + 1 : place + 7])
            if found := re.match(r"_\{?(\w)(?:=([0-9]+)\})?", limit):
                starts[found[1]] = int(found[2] or 1)
        elif script := _script_at(tokens, place):
            yield script, starts


def _first_value(subscript: list[Token], starts: dict[str, int]) -> int | None:
    """Of a subscript such as i, i - 1 or 2i + 1."""
    found = re.fullmatch(r"([0-9]*)(\D)([-+][0-9]+)?", "".join(t.text for t in subscript))
    if not found or found[2] not in starts:
        return None
    return int(found[1] or 1) * starts[found[2]] + int(found[3] or 0)

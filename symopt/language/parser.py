"""From the text of a formula, and of its constraints, to their trees."""

from functools import lru_cache

from symopt.language.statements import Part, StatementParser
from symopt.language.syntax import Formula
from symopt.language.tokens import tokenize

# Constraints that were given apart from the formula: a name or None, and a text.
Apart = tuple[tuple[str | None, str], ...]


@lru_cache(maxsize=64)
def parse(
    text: str, known: frozenset[str] = frozenset(), constraints: Apart | None = None
) -> Formula:
    """`known` are names with a meaning already, so that name(...) is a product for them.

    Where `constraints` is None, the text may hold neither constraints nor a word such as maximize.
    """
    tokens = tokenize(text)
    # All texts are joined, so that one number tells any place in them.
    apart: list[Part] = []
    has_words = any(token.kind == "subject" for token in tokens)
    for name, own in constraints or ():
        text += "\n" if has_words or apart else "\nsubject to\n"
        moved = [token._replace(position=token.position + len(text)) for token in tokenize(own)]
        apart.append((name, moved))
        text += own
    parser = StatementParser
    streams = (tokens, *(own for _, own in apart))
    if any(token.kind in ("command", "{") for stream in streams for token in stream):
        from symopt.language.latex import LatexParser

        parser = LatexParser
    return parser(text, tokens, known, None if constraints is None else apart).formula()

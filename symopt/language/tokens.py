"""Cutting a formula into tokens, with the symbols of print read as their plain forms."""

import math
import re
from typing import NamedTuple

from symopt.errors import SymoptError, elsewhere, error_at

MAX_LENGTH = 500_000
MAX_NESTING = 200
TOO_DEEP = f"The formula nests more than {MAX_NESTING} levels deep. Name inner parts: u = ...; f."

KEYWORDS = frozenset(("if", "else", "for", "in", "and", "or", "not"))

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_PLAIN = {
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys("×·⋅∙∗", "*"),
    **{"÷": "/", "∕": "/", "^": "**", "≤": "<=", "≥": ">=", "≠": "!=", "∣": "|"},
}
_PRINTED = "".join(_PLAIN)
_PLAIN |= {".*": "*", "./": "/", ".^": "**"}
_LETTER = r"[^\W\d⁰¹²³⁴-⁹¼-¾⅐-⅞]"
_SUBJECT = r"(?:(?i:subject[^\S\n]+to|such[^\S\n]+that)\b|s\.t\.):?"
_LIBRARY = "np|numpy|math|sp|sympy|scipy"
# These are prefixes only before a call or a constant, since cp.T is a transpose.
_OTHER_LIBRARY = (
    "jax|jnp|torch|tf|cp|cvxpy|ca|casadi|mp|mpmath|sym|Math|special|stats|linalg|nn|functional"
)
_PREFIX = (
    rf"(?:(?:{_LIBRARY}|{_OTHER_LIBRARY})\.){{1,3}}(?!T\b)(?=(?:norm\.)?\w+\ *\(|(?:pi|e|inf)\b)"
    rf"|(?:{_LIBRARY})\.(?:linalg\.|special\.)?"
)
# What in LaTeX only moves or sizes other things.
_LAYOUT = (
    r"\A\s*\$+|\$+\s*\Z|\\[,;:!\ ()\[\]]|\\(?:displaystyle|textstyle|limits)(?![A-Za-z])"
    r"|\\(?:left|right|[bB]igg?[lr]?)(?=\ *[()\[\]\\])|\\[bB]igg?[lr]?(?=\|)"
)
_TOKEN = re.compile(
    rf"""(?P<space>{_LAYOUT}|(?:[^\S\n]|[\ufeff\u200b]|\\\r?\n)+|\#[^\n]*)
    |(?P<subject>{_SUBJECT}|\\(?:text|textrm|mathrm|mbox)\{{\ *{_SUBJECT}\ *\}})
    |(?P<number>(?:[0-9]+(?:_[0-9]{{3}})*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
    |(?P<library>{_PREFIX})?
        (?P<name>norm\.(?:pdf|cdf|sf|logpdf|logcdf)(?=\()|{_LETTER}(?:{_LETTER}|[0-9])*|∞)
    |`(?P<quoted>[^`\n]+)`
    |(?P<superscript>[⁻⁺]?[⁰¹²³⁴-⁹]+)
    |\\(?P<command>(?:left|right)\||[A-Za-z]+|[{{}}|\\])
    |(?P<symbol>\*\*|//|[<>=!]=|\.T\b|\.[*/^]|[-+*/%@()\[\]{{}},:;<>=|‖√~&\n{_PRINTED}])""",
    re.VERBOSE,
)
_PRIME = f"A transpose is A.T.{elsewhere('ode')}"
_ADVICE = {
    "'": "Text has no place in a formula; put a column's name in backticks.",
    '"': "Text has no place in a formula; put a column's name in backticks.",
    "\\": "A backslash starts a LaTeX command, or continues a line. Part statements with `;`.",
    "`": "A name in backticks needs a closing backtick.",
    "!": "For a factorial write factorial(x).",
    ".": "Only .T may follow a value; write sum(x), not x.sum().",
}


class Token(NamedTuple):
    """`kind` is number, name, quoted, superscript, subject, command, end, or else the text."""

    kind: str
    text: str
    position: int
    spaced: bool  # whether white space comes before it
    library: str = ""  # of a name, such as "np" in np.linalg.norm


def tokenize(text: str) -> list[Token]:
    if len(text) > MAX_LENGTH:
        raise SymoptError(
            f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}. "
            "Write repeated terms as a sum over data."
        )
    tokens: list[Token] = []
    position = depth = signs = 0
    spaced = False
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            character = text[position]
            is_prime = character == "'" and text[position - 1 : position].isalpha()
            advice = _PRIME if is_prime else _ADVICE.get(character, "")
            raise error_at(text, position, f"Unexpected character {character!r}. {advice}".strip())
        kind = str(match.lastgroup)
        word = match[kind]
        if kind == "symbol":
            kind = word = _PLAIN.get(word, word)
            depth += (word in ("(", "[", "{")) - (word in (")", "]", "}"))
            signs = signs + 1 if word in ("+", "-") else 0
            # The parser would find this too, but only after a long text had been cut up.
            if max(depth, signs) > MAX_NESTING:
                raise error_at(text, position, TOO_DEEP)
        elif kind == "name" and word in KEYWORDS:
            kind = word
        elif kind == "superscript":
            word = word.translate(_SUPERSCRIPTS)
        if match.lastgroup not in ("symbol", "space"):
            signs = 0
        if kind in ("number", "superscript"):
            word = word.replace("−", "-")
            _check_number(text, position, word)
        if kind == "space" or (kind == "\n" and depth > 0):
            spaced = True
        else:
            library = (match["library"] or "").partition(".")[0]
            tokens.append(Token(kind, word, position, spaced, library))
            spaced = False
        position = match.end()
    return [*tokens, Token("end", "", len(text.rstrip()), spaced)]


def _check_number(text: str, position: int, word: str) -> None:
    number = float(word)
    if math.isinf(number):
        raise error_at(text, position, "This number overflows: the limit is about 1.8e308.")
    if number == 0 and re.match(r"[0._]*[1-9]", word):
        raise error_at(text, position, "This number underflows to 0: the limit is about 5e-324.")

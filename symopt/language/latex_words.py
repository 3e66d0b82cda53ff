"""LaTeX's tokens as the language's own. Only commands that take arguments are left."""

import re
from collections.abc import Collection, Iterator
from itertools import pairwise

from symopt.errors import elsewhere, error_at, suggestion
from symopt.language.functions import CONSTANTS, FUNCTIONS
from symopt.language.tokens import Token

# The library of a name that LaTeX has made, and that is one name however long it is.
LATEX = "latex"
REDUCTIONS = ("sum", "prod")

_GREEK = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma
    tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"""
_NAMES = {
    **{name: name for name in (*_GREEK.split(), "ell")},
    **{f"var{name}": name for name in ("epsilon", "theta", "rho", "phi")},
    "infty": "inf",
}
_RELATIONS = {
    **dict.fromkeys(("le", "leq", "leqslant"), "<="),
    **dict.fromkeys(("ge", "geq", "geqslant"), ">="),
    **{"ne": "!=", "neq": "!=", "lt": "<", "gt": ">"},
}
_SYMBOLS = {
    **_RELATIONS,
    **dict.fromkeys(("cdot", "times", "ast"), "*"),
    **dict.fromkeys(("|", "Vert", "lVert", "rVert"), "‖"),
    **dict.fromkeys(("}", "right|", "rvert", "rfloor", "rceil"), ")"),
    # Print parts constraints with these, which must not run together into a product.
    **dict.fromkeys(("\\", "quad", "qquad"), "\n"),
    **{"{": "(", "div": "/", "vert": "|", "in": "in"},
}
_OPENERS = {"left|": "abs", "lvert": "abs", "lfloor": "floor", "lceil": "ceil"}
_FONTS = ("mathrm", "mathit", "mathbf", "mathsf", "boldsymbol", "bm", "vec", "text", "operatorname")
_STRUCTURES = ("frac", "dfrac", "tfrac", "mathbb", "top", "intercal", *REDUCTIONS)
_ADVICE = {
    "begin": " Write cases as `a if x > 0 else b`, and part statements with `;`.",
    "int": " There are no integrals; scipy.integrate has them.",
    "bar": " For a mean write mean(x).",
    **dict.fromkeys(("dot", "ddot", "partial"), elsewhere("ode")),
}
_DERIVATIVE = re.compile(r"\\[dt]?frac\{d\w?\}\{d\w\}")
_PIECE = re.compile(r"_|[0-9]+|[^_0-9]+")
# A longer run of letters is a word.
_MOST_FACTORS = 3


def is_typeset(tokens: list[Token]) -> bool:
    """A plain formula may borrow \\le and \\ge, and its names are then still whole words."""
    return any(t.kind == "{" or (t.kind == "command" and t.text not in _RELATIONS) for t in tokens)


def plain_words(text: str, tokens: list[Token]) -> list[Token]:
    """With each command that is only a name or a sign replaced by it."""
    if found := _DERIVATIVE.search(text):
        raise error_at(text, found.start(), f"This is a derivative.{elsewhere('ode')}")
    # Encyclopedias put the whole formula in braces.
    if tokens[0].kind == "{" and closer(tokens, 0) == len(tokens) - 2:
        tokens = [*tokens[1:-2], tokens[-1]]
    words: list[Token] = []
    place = 0
    while place < len(tokens):
        token = tokens[place]
        place += 1
        if token.kind != "command":
            words.append(token)
            continue
        name, token = token.text, token._replace(spaced=True, library=LATEX)
        if name in _FONTS:
            end = closer(tokens, place) if tokens[place].kind == "{" else place
            inner = tokens[place + 1 : end] if end > place else tokens[place : place + 1]
            if len(inner) != 1 or not (inner[0].kind == "name" or inner[0].text in _NAMES):
                raise error_at(text, token.position, f"\\{name} must hold one name.")
            place, word = end + 1, _NAMES.get(inner[0].text, inner[0].text)
            is_function = name in ("operatorname", "mathrm", "text") and word in FUNCTIONS
            is_function &= word != "I" and tokens[place].kind != "end"
            words.append(token._replace(kind="command" if is_function else "name", text=word))
        elif name == "Gamma" and tokens[place].kind in ("(", "{"):
            words.append(token._replace(text="gamma"))
        elif name in _NAMES:
            # The function is the capital letter, so the small one before a bracket is a factor.
            kind = "quoted" if name == "gamma" else "name"
            words.append(token._replace(kind=kind, text=_NAMES[name]))
        elif name in _SYMBOLS:
            words.append(token._replace(kind=_SYMBOLS[name], text=_SYMBOLS[name]))
        elif name in _OPENERS:
            words += [token._replace(kind="name", text=_OPENERS[name]), like(token, "(")]
        elif name in FUNCTIONS or name in _STRUCTURES:
            words.append(token)
        else:
            advice = _ADVICE.get(name) or suggestion(name, [*_STRUCTURES, *_NAMES, *_SYMBOLS])
            raise error_at(text, token.position, f"LaTeX's \\{name} is not read.{advice}")
    return words


def like(token: Token, kind: str, text: str = "") -> Token:
    """A token that the text does not hold, at the place of one that it does."""
    return Token(kind, text or kind, token.position, False, LATEX * (kind == "name"))


def closer(tokens: list[Token], opening: int) -> int:
    """The place of the brace that closes one; the opening's own if none does."""
    depth = 0
    for place in range(opening, len(tokens)):
        depth += (tokens[place].kind == "{") - (tokens[place].kind == "}")
        if depth == 0:
            return place
    return opening


def sum_indices(tokens: list[Token]) -> set[str]:
    found = set()
    for place, token in enumerate(tokens):
        if token.kind == "command" and token.text in REDUCTIONS:
            script = "".join(t.text for t in tokens[place + 1 : place + 4])
            found.update(re.findall(r"^_\{?([^\W\d_])", script))
    return found


def defined_names(tokens: list[Token]) -> set[str]:
    """Those that a statement, a `for` clause or a named argument brings in."""
    found, before = set(), ";"
    for token, following in pairwise(tokens):
        if token.kind == "subject":
            break
        starts = before in (";", "\n") and following.kind in ("=", "(")
        if starts or before == "for" or (before, following.kind) == (",", "="):
            found.add(token.text)
        before = token.kind
    return found


def by_letters(
    tokens: list[Token], whole: Collection[str], indices: Collection[str], doubts: list[str]
) -> list[Token]:
    """Names cut up as LaTeX sets them: a_1xy is a, _, 1, x and y. Those in `whole` stay whole."""

    def pieces(token: Token) -> Iterator[Token]:
        parts = _PIECE.findall(token.text)
        for before, part in pairwise(["", *parts]):
            if before == "_" and part[0] in indices:
                yield like(token, "name", part[0])
                before, part = "", part[1:]
            if part == "_" or part.isdecimal():
                yield like(token, "_" if part == "_" else "number", part)
            elif before == "_" or stays_whole(part) or len(part) > _MOST_FACTORS:
                yield like(token, "name", part)
            else:
                yield from (like(token, "name", letter) for letter in part)
                doubts.extend([_split_doubt(part)] * (len(part) > 1))

    def stays_whole(name: str) -> bool:
        is_numbered = re.fullmatch(r"[^\W\d_]+[0-9]+", name) is not None
        return is_numbered or any(name in names for names in (whole, FUNCTIONS, CONSTANTS, _NAMES))

    words: list[Token] = []
    script_end = -1
    for place, token in enumerate(tokens):
        if token.kind == "{" and words and words[-1].kind == "_" and place > script_end:
            script_end = closer(tokens, place)
        is_letters = token.kind == "name" and not token.library and not stays_whole(token.text)
        if is_letters and (place > script_end or "_" in token.text):
            first, *rest = pieces(token)
            words += [first._replace(spaced=token.spaced), *rest]
        else:
            words.append(token)
    return words


def _split_doubt(letters: str) -> str:
    return (
        f"In LaTeX, {letters} is the product {'*'.join(letters)}. "
        f"For one name write \\mathrm{{{letters}}}."
    )

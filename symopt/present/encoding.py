"""Text for people, where the output's encoding lacks some of its characters."""

import codecs
import sys
import unicodedata

# The name of an error handler, for `str.encode` and for streams.
TO_ASCII = "symopt-ascii"

_SPELLINGS = {
    **{"∂": "d", "∇": "grad ", "−": "-", "≤": "<=", "≥": ">=", "≈": "~", "≠": "!=", "±": "+/-"},
    **{"×": "x", "·": "*", "‖": "||", "√": "sqrt", "∞": "inf", "Σ": "sum ", "∈": "in", "→": "->"},
    **{"²": "^2", "³": "^3", "ᵀ": "'", "⁺": "+", "½": "1/2", "…": "...", "λ": "lambda"},
}


def _spelled(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if (name := unicodedata.name(character, "")).startswith("GREEK SMALL LETTER "):
        return name.split()[3].lower()
    # Subscripts and accents have a plain form. Other letters must still be told apart.
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return (plain or character.encode("ascii", "backslashreplace")).decode()


def _spell_in_ascii(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error(TO_ASCII, _spell_in_ascii)


def printable(text: str) -> str:
    """The text as standard output can take it. On Windows a pipe has a legacy code page."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, TO_ASCII).decode(encoding)

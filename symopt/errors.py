"""The one exception that bad input raises, and the wording that its messages share."""

from collections.abc import Iterable

_EXCERPT_WIDTH = 72


class SymoptError(ValueError):
    """Bad input. The message names the cause and, where one is known, the mend."""


def error_at(text: str, position: int, message: str) -> SymoptError:
    """An error that shows the line of `text` at `position`, with a caret under the place."""
    line_start = text.rfind("\n", 0, position) + 1
    line = text[line_start:].split("\n", 1)[0]
    column = position - line_start
    first = max(0, column - _EXCERPT_WIDTH // 2) if len(line) > _EXCERPT_WIDTH else 0
    excerpt = "".join(c if c.isprintable() else " " for c in line[first : first + _EXCERPT_WIDTH])
    before = "..." if first else ""
    after = "..." if first + _EXCERPT_WIDTH < len(line) else ""
    if "\n" in text.strip():
        message += f" (line {text.count(chr(10), 0, position) + 1})"
    caret = " " * (len(before) + column - first) + "^"
    return SymoptError(f"{message}\n  {before}{excerpt}{after}\n  {caret}")


def suggestion(word: object, known: Iterable[str]) -> str:
    """' Did you mean ...?' for the closest known word, or nothing."""
    from difflib import get_close_matches

    by_lower_case = {name.lower(): name for name in reversed(list(known))}
    close = get_close_matches(str(word).lower(), by_lower_case, n=1)
    return f" Did you mean '{by_lower_case[close[0]]}'?" if close else ""


def listing(words: Iterable[object], most: int = 12) -> str:
    """The words joined by commas, cut short when there are many."""
    shown = [str(word) for word in words]
    return ", ".join(shown[:most]) + (f", ... ({len(shown)} in all)" if len(shown) > most else "")


def unknown(kind: str, word: object, known: Iterable[str]) -> SymoptError:
    """The error for a word that is none of the known ones."""
    names = list(known)
    choices = f" Choose from: {listing(names, 24)}." if names else ""
    return SymoptError(f"Unknown {kind} {word!r}.{suggestion(word, names)}{choices}")

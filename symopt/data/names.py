"""Names and labels as people write them: with units, and with characters that do not show."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any

from symopt.errors import SymoptError, listing

UNIT = (
    r"%|°.?|[kMGcmµμunp]?(?:s|m|g|V|A|W|J|N|K|L|l|Hz|Pa|mol|M|Ω|eV)[²³23]?(?:/\w+)?"
    r"|sec|min|h|days?|deg|rad|ppm|dB|counts|units?|EUR|USD"
)
# Digits alone in brackets are a subscript. Without brackets only a known unit will do: not m/z.
_WITH_UNIT = rf"(.+?) ?(?:[(\[](?![\d, ]*[)\]]$).+[)\]]|(?:/ ?|, ?| in )(?:{UNIT}))"
_LONGEST_NAME = 200
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad"))


def as_seen(text: str) -> str:
    """One spelling for all the texts that look the same."""
    return unicodedata.normalize("NFC", " ".join(text.translate(_INVISIBLE).split()))


def columns_with_units(columns: Collection[str], names: Iterable[str]) -> dict[str, str]:
    """For each name that is no column, the column that is this name and a unit, as `t (s)`.

    A column that is itself among the names gets no second one.
    """
    names = set(names)
    absent = names.difference(columns)
    found: dict[str, list[str]] = {}
    for column in columns if absent else ():
        may_match = not column.isidentifier() and len(column) <= _LONGEST_NAME
        if may_match and (match := re.fullmatch(_WITH_UNIT, column)) and match[1] in absent:
            found.setdefault(match[1], []).append(column)
    found = {name: fitting for name, fitting in found.items() if names.isdisjoint(fitting)}
    for name, fitting in found.items():
        if len(fitting) > 1:
            raise SymoptError(
                f"{name} may be any of the columns {listing(map(repr, fitting))}. Write the one "
                f"that is meant in backticks, as `{fitting[0]}`."
            )
    return {name: fitting[0] for name, fitting in found.items()}


def unit_note(columns: dict[str, str]) -> list[str]:
    pairs = listing(f"{column!r} as {name}" for name, column in columns.items())
    return [f"Took the column{'s' * (len(columns) > 1)} {pairs}."] if columns else []


def unite_lookalikes(labels: list[Any]) -> tuple[list[Any], list[str]]:
    """The labels, with one spelling for those that look the same, and a note on each such."""
    spellings: dict[str, list[str]] = {}
    for label in dict.fromkeys(labels):
        if isinstance(label, str):
            spellings.setdefault(as_seen(label), []).append(label)
    alike = {seen: group for seen, group in spellings.items() if len(group) > 1}
    united = {label: seen for seen, group in alike.items() for label in group}
    notes = [
        f"The labels {listing(map(ascii, group), 4)} look the same, and were taken as one group."
        for group in alike.values()
    ]
    return [united.get(label, label) for label in labels], notes

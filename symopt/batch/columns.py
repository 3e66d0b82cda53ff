"""What each column of a sweep's table is: a start, data, or just a passenger."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import prod

from symopt.errors import SymoptError, listing
from symopt.language.functions import CONSTANTS
from symopt.language.lowering import natural_order
from symopt.language.syntax import Formula
from symopt.model.binding import Shape

_ELEMENT = re.compile(r"(.+?)\[\s*([0-9]{1,9}(?:\s*,\s*[0-9]{1,9})*)\s*\]")
_CUSTOMARY_VARIABLE = re.compile(r"[xyz]_?[0-9₀-₉]*")


@dataclass(frozen=True)
class Group:
    """The columns that make one name: `b`, or `b[0]`, `b[1]` and so on, in flat order."""

    shape: Shape
    columns: list[str]


@dataclass
class Roles:
    starts: dict[str, Group] = field(default_factory=dict)
    data: dict[str, Group] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def owner_of(column: str) -> str:
    match = _ELEMENT.fullmatch(column)
    return match[1] if match else column


def assign_roles(
    formula: Formula, columns: Sequence[str], declared: Collection[str], known: Collection[str]
) -> Roles:
    """`declared` names were given a start, bound or shape, and `known` ones a value."""
    head = {name.value for name in formula.head or ()}
    names = (formula.names() - formula.own_names()) | head
    owned: dict[str, list[str]] = {}
    for column in columns:
        owned.setdefault(owner_of(column), []).append(column)
    listed = [name for name in owned if name in names]
    for name in set(listed) & set(known):
        raise SymoptError(f"{name} is a column of the table and is also given a value. Drop one.")
    absent = names - {*listed, *known} - (CONSTANTS.keys() - {*declared, *head})
    roles = Roles(notes=_case_notes(columns, names, absent, {*declared, *head}))
    variables = head or {*declared, *_guess_variables(listed, absent, declared)}
    for name in listed:
        (roles.starts if name in variables else roles.data)[name] = _group(name, owned[name])
    return roles


def _guess_variables(listed: list[str], absent: set[str], declared: Collection[str]) -> list[str]:
    """Which listed names are variables, where no head tells."""
    customary = [name for name in listed if _CUSTOMARY_VARIABLE.fullmatch(name)]
    if not absent:
        return customary if customary or declared else listed
    # x is a variable where y is one, but y may well be data for x.
    later = [natural_order(name) for name in absent if _CUSTOMARY_VARIABLE.fullmatch(name)]
    return [name for name in customary if later and natural_order(name) < max(later)]


def _case_notes(
    columns: Sequence[str], names: set[str], absent: set[str], declared: set[str]
) -> list[str]:
    notes = []
    for column, name in product(dict.fromkeys(map(owner_of, columns)), sorted(absent)):
        if column not in names and column.casefold() == name.casefold():
            fact = f"The column {column} and the formula's {name} differ only in letter case"
            if name not in declared:
                raise SymoptError(
                    f"{fact}. Spell them alike, or, if they are unrelated, give {name} a start "
                    f"(--x0 {name}=0)."
                )
            notes.append(f"{fact}, so the column is not used.")
    return notes


def _group(name: str, own: list[str]) -> Group:
    if set(own) == {name}:
        return Group((), [name])
    matches = [match for column in own if (match := _ELEMENT.fullmatch(column))]
    places = {tuple(map(int, match[2].split(","))): match[0] for match in matches}
    shape = tuple(max(axis) + 1 for axis in zip(*places, strict=False))
    complete = len({len(place) for place in places}) == 1 and len(own) == len(places) == prod(shape)
    if not complete:
        raise SymoptError(
            f"The columns of {name} must be {name}[0], {name}[1] and so on, each once and with "
            f"none left out, but are: {listing(own)}."
        )
    return Group(shape, [places[place] for place in sorted(places)])

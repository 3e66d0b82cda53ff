"""Columns of labels as indices: V[sample] is one parameter for each sample."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from symopt.data import Dataset
from symopt.data.names import as_seen, unite_lookalikes
from symopt.errors import SymoptError, error_at, listing, suggestion
from symopt.fitting.trees import indices
from symopt.language.syntax import Formula
from symopt.model.binding import Array

# By column, in the order of the table.
Labels = dict[str, list[Any]]
# By array and axis.
Axes = dict[tuple[str, int], list[Any]]


def label_columns(formula: Formula, table: Dataset) -> tuple[str, ...]:
    """Those that stand as an index, and hold anything but whole numbers from 0."""
    places = [name for _, _, name in indices(formula) if name in table]
    found = tuple(name for name in dict.fromkeys(places) if not _holds_places(table, name))
    for name in found:
        uses = [t for t in formula.descendants() if t.kind == "name" and t.value == name]
        if len(uses) > places.count(name):
            fault = f"{name} holds labels, so it can stand only as an index, as in a[{name}]."
            raise error_at(formula.text, uses[0].position, fault)
    return found


def _holds_places(table: Dataset, name: str) -> bool:
    missing = table.missing([name])
    try:
        numbers = (table.select(~missing) if missing.any() else table)[name]
    except SymoptError:
        return False
    is_whole = ((numbers >= 0) & (numbers == np.floor(numbers))).all()
    return numbers.ndim != 1 or bool(is_whole and name not in table.dates)


def encoded(table: Dataset, name: str) -> tuple[Array, list[Any], list[str]]:
    """Each row's place among a column's labels, those labels, and warnings."""
    cells, warnings = unite_lookalikes(table.labels(name))
    places = {label: k for k, label in enumerate(dict.fromkeys(cells))}
    return np.array([places[cell] for cell in cells], float), list(places), warnings


def places_among(known: Sequence[Any], cells: Sequence[Any], what: str) -> list[int]:
    """A file has text where Python has numbers, so a label also finds one that reads the same."""
    exact = {label: k for k, label in enumerate(known)}
    alike = {_reading(label): k for label, k in exact.items()}
    places = {cell: exact.get(cell, alike.get(_reading(cell))) for cell in dict.fromkeys(cells)}
    for cell, place in places.items():
        if place is None:
            raise SymoptError(
                f"The fit has no {what} {cell!r}.{suggestion(cell, map(str, known))} "
                f"It has: {listing(map(repr, known))}."
            )
    return [places[cell] or 0 for cell in cells]


def _reading(label: Any) -> float | str:
    try:
        return float(label)
    except ValueError:
        return as_seen(label).removesuffix("00:00:00").rstrip(" T")


def labelled_axes(formula: Formula, labels: Labels) -> Axes:
    return {
        (array.value, axis): labels[name]
        for array, axis, name in (indices(formula) if labels else ())
        if name in labels and array.kind == "name"
    }


def split_off_elements(given: Any, text: str) -> tuple[Any, dict[str, Any]]:
    """Values by name without those for single elements, and those by names such as V[mutant]."""
    if not isinstance(given, Mapping):
        return given, {}
    whole, elements = {}, dict[str, Any]()
    for name, value in given.items():
        if isinstance(value, Mapping):
            elements |= {f"{name}[{label}]": own for label, own in value.items()}
        elif str(name).endswith("]") and f"`{name}`" not in text:
            elements[name] = value
        else:
            whole[name] = value
    return whole, elements

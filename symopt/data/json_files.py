"""Reading .json files: an object of arrays, a list of records, or one array."""

import json
from functools import partial
from typing import Any

import numpy as np

from symopt.data.columns import ArrayColumn
from symopt.data.dataset import Dataset, only_array, side_by_side, stored_in
from symopt.data.files import DataFile, reading
from symopt.errors import SymoptError


def read_dataset(file: DataFile) -> Dataset:
    """The named values of a JSON file."""
    path, document = file.path, _parse(file)
    if _is_records(document):
        return _dataset(path, _record_columns(document))
    if not isinstance(document, dict):
        raise SymoptError(f"{path} holds no names. Name it as NAME=FILE: --data A={path}.")
    return _dataset(path, _object_columns(path, document))


def read_array(file: DataFile) -> np.ndarray:
    """The one array of a JSON file. Records are the rows of a matrix."""
    path, document = file.path, _parse(file)
    if _is_records(document):
        table = _dataset(path, _record_columns(document))
        return side_by_side(path, table, list(table), file.notes)
    if isinstance(document, dict):
        return only_array(path, _dataset(path, _object_columns(path, document)))
    return Dataset([(path, ArrayColumn(path, lambda: document))])[path]


def _parse(file: DataFile) -> Any:
    path = file.path
    with reading(path):
        text = file.text().read()
    try:
        return json.loads(text, object_pairs_hook=partial(_without_repeats, path))
    except SymoptError:
        raise
    except json.JSONDecodeError as error:
        place = f"{path}, line {error.lineno}, column {error.colno}"
        raise SymoptError(f"{place}: this is not valid JSON ({error.msg}).") from None
    except RecursionError:
        raise SymoptError(f"{path} is nested too deeply to be data.") from None
    except ValueError:
        raise SymoptError(f"{path} holds an integer with too many digits for a float.") from None


def _without_repeats(path: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise SymoptError(f"{path} gives {key!r} twice. Rename or remove one of them.")
        members[key] = value
    return members


def _is_records(document: Any) -> bool:
    return isinstance(document, list) and set(map(type, document)) == {dict}


def _record_columns(records: list[dict[str, Any]]) -> dict[str, Any]:
    names = dict.fromkeys(name for record in records for name in record)
    return {name: [record.get(name) for record in records] for name in names}


def _object_columns(path: str, document: dict[str, Any]) -> dict[str, Any]:
    """The members as they are, but for pandas' layout {column: {row number: value}}."""
    columns = list(document.values())
    if not all(isinstance(c, dict) and all(map(str.isdigit, c)) for c in columns):
        return document
    if any(column.keys() != columns[0].keys() for column in columns):
        raise SymoptError(f"The columns of {path} do not have the same rows. Save them as lists.")
    return {name: [column[row] for row in columns[0]] for name, column in document.items()}


def _dataset(path: str, members: dict[str, Any]) -> Dataset:
    return stored_in(path, ((name.strip(), name) for name in members), members.get)

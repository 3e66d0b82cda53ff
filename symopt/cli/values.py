"""Reading the values of command-line options."""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from symopt.cli.file_options import given_options
from symopt.data import Dataset, ReadOptions, load, merge
from symopt.data.options import NoHeaderError
from symopt.data.sources import read_stored
from symopt.driver.definition import Definition
from symopt.errors import SymoptError, suggestion
from symopt.language.lowering import lower
from symopt.language.parser import parse
from symopt.language.tokens import MAX_LENGTH
from symopt.model.binding import Binding

_NAMED = re.compile(r"\s*(`[^`]+`|[^\W\d]\w*(?:[ -]\w+)*(?:\[[^\]]+\])?)\s*=(?!=)(.*)", re.DOTALL)
_WORKBOOK = r".*\.(xls[xmb]?|ods)"
_ARRAY_FILE = re.compile(
    rf".*\.(csv|tsv|txt|dat|npy|npz|json|mtx|parquet|gz|bz2|xz|zip)|{_WORKBOOK}(#.+)?", re.I
)


def read_formula(argument: str) -> str:
    """The argument itself, or the text of @FILE, or for - standard input."""
    if _ARRAY_FILE.fullmatch(argument) and os.path.isfile(argument):
        raise SymoptError(
            f"{argument} is a file, but the formula comes first. To read a formula from a file, "
            f"write @{argument}."
        )
    if argument != "-" and not argument.startswith("@"):
        return argument.strip(" ")
    most = 4 * MAX_LENGTH + 4
    try:
        if argument == "-":
            content = sys.stdin.buffer.read(most)
        else:
            with Path(argument[1:]).open("rb") as file:
                content = file.read(most)
        wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        return re.sub(r"\r\n?", "\n", content.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as error:
        raise SymoptError(
            f"Cannot read the formula from {argument[1:]}: {error.strerror}."
        ) from None
    except UnicodeError:
        raise SymoptError("The formula's text is not UTF-8. Save it as UTF-8.") from None


def read_numbers(text: str, what: str) -> Any:
    """A number, a constant formula such as pi/2, a list of them, or the array in a file."""
    text = text.strip()
    try:
        return float(text)
    except ValueError:
        if _ARRAY_FILE.fullmatch(text):
            return _read_file(text, ReadOptions(encoding=given_options().encoding))
    try:
        if text.startswith("(") and text.endswith(")") and len(_at_commas(text[1:-1])) > 1:
            text = text[1:-1]
        listed = len(_at_commas(text)) > 1
        model = lower(parse(f"[{text}]" if listed else text), {}, {}, as_array=True)
    except SymoptError as error:
        raise SymoptError(f"Cannot read {text!r} in {what}. {error}") from None
    if model.variables:
        raise SymoptError(f"{what} needs numbers, but {text!r} is not one.")
    values = Binding(model, {}, {}).evaluation()
    shape = [values.size(index.args[0]) for index in model.space]
    return values.spread(model.root, model.space).reshape(shape)[()]


def read_start(words: Sequence[str], what: str = "--x0") -> Any:
    if not words:
        return None
    if len(words) == 1 and not _NAMED.fullmatch(words[0]):
        return read_numbers(words[0], what)
    return read_values(words, what)


def read_values(words: Sequence[str], what: str) -> dict[str, Any]:
    return {name: read_numbers(text, what) for name, text in read_pairs(words, what, "x=1").items()}


def read_options(words: Sequence[str]) -> dict[str, str]:
    return read_pairs(words, "--option", "c1=1e-4")


def read_bounds(words: Sequence[str]) -> dict[str, tuple[Any, ...]]:
    bounds = {}
    for name, text in read_pairs(words, "--bounds", "x=0:1").items():
        if text.count(":") != 1:
            raise SymoptError(
                f"--bounds {name}={text} needs one colon, as in {name}=0:1 or {name}=0:."
            )
        sides = text.split(":")
        bounds[name] = tuple(read_numbers(s, "--bounds") if s.strip() else None for s in sides)
    return bounds


def read_shapes(words: Sequence[str]) -> dict[str, tuple[str, ...]]:
    pairs = read_pairs(words, "--shape", "x=1000").items()
    return {name: tuple(re.findall(r"[^\s,x×()\[\]]+", text)) for name, text in pairs}


def read_data(
    files: Sequence[str], values: Sequence[str], options: ReadOptions | None = None
) -> Dataset:
    """Of several files, --sheet goes to the workbooks, and --columns to those without a name."""
    options = given_options() if options is None else options
    if not files and (options.columns or options.sheet):
        raise SymoptError("--columns and --sheet describe a file of --data, but none is given.")
    sources = []
    for word in files:
        name, path = _named_file(word) or (None, word)
        own = options._replace(columns=None) if name else options
        if len(files) > 1 and not re.fullmatch(_WORKBOOK, path, re.IGNORECASE):
            own = own._replace(sheet=None)
        try:
            sources.append(load({name: _read_file(path, own)}) if name else load(path, own))
        except NoHeaderError as error:
            mend = f"Or read it as one array with NAME=FILE: --data A={path}."
            raise SymoptError(f"{error} {mend}") from None
    dataset = merge(*sources, load(read_values(values, "--set")))
    _print_notes(dataset.notes)
    return dataset


def check_one_use_of_input(formula: str, table: str) -> None:
    if formula == table == "-":
        raise SymoptError("The formula and the table cannot both come from standard input.")


def _read_file(path: str, options: ReadOptions) -> Any:
    notes: list[str] = []
    array = read_stored(path, options, notes)
    _print_notes(notes)
    return array


def _print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        click.echo(f"Note: {note}", err=True)


def check_all_used(words: Iterable[str], definition: Definition) -> None:
    """A name that was typed but is not in the formula would leave its twin a variable."""
    names = definition.formula.names()
    for word in words:
        for name, _ in _split(word) if _named_file(word) else ():
            if name is not None and name not in names:
                raise SymoptError(
                    f"{name} is given a value but is not in the formula.{suggestion(name, names)}"
                )


def _named_file(word: str) -> tuple[str, str] | None:
    match = _NAMED.fullmatch(word)
    return (match[1].strip("`"), match[2]) if match and not os.path.exists(word) else None


def _at_commas(text: str) -> list[str]:
    pieces, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += character
    return pieces


def _split(word: str) -> Iterator[tuple[str | None, str]]:
    """x=1,2,y=3 gives (x, "1,2") and (y, "3")."""
    name, values = None, list[str]()
    for piece in _at_commas(word):
        if match := _NAMED.fullmatch(piece):
            if values:
                yield name, ",".join(values)
            name, values = match[1].strip("`"), [match[2]]
        else:
            values.append(piece)
    yield name, ",".join(values)


def read_pairs(words: Sequence[str], what: str, example: str) -> dict[str, str]:
    pairs = {}
    for name, text in (pair for word in words for pair in _split(word)):
        if name is None or not text.strip():
            raise SymoptError(
                f"{what} takes NAME=VALUE, as in {example}, but got {name or text!r}."
            )
        if name in pairs:
            raise SymoptError(f"{what} gives {name} twice.")
        pairs[name] = text.strip()
    return pairs

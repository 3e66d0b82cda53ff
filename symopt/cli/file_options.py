"""The options that describe a data file, which all commands share."""

from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from symopt.data import ReadOptions

_KEY = "symopt.file_options"
_OPTIONS = {
    "--columns": ("NAMES", "The table's columns, as x,y, if it has no header or in its place."),
    "--sheet": ("NAME", "The workbook's sheet, by name or by number from 1."),
    "--encoding": ("NAME", "The text's encoding, as cp1251; else it is detected."),
}


def _remember(ctx: click.Context, option: click.Parameter, value: str | None) -> None:
    ctx.meta.setdefault(_KEY, {})[option.name] = value


def file_options(command: Any) -> Any:
    """A decorator. The command reads the values with `given_options`."""
    for name, (metavar, text) in reversed(_OPTIONS.items()):
        add = click.option(name, metavar=metavar, help=text, expose_value=False, callback=_remember)
        command = add(command)
    return command


def given_options() -> "ReadOptions":
    from symopt.data import read_options

    return read_options(**click.get_current_context().meta.get(_KEY, {}))

"""symopt code."""

import os
from pathlib import Path
from typing import Any

import click

from symopt.cli import common
from symopt.errors import SymoptError


@click.command("code", cls=common.FormulaCommand, short_help="Write f and its derivatives as code.")
@common.problem_options
@click.option("-o", "--output", metavar="FILE", help="A .py file, or a .c file; else the screen.")
def command(output: str | None, **given: Any) -> None:
    """Write FORMULA's f and its derivatives as a Python module that needs numpy alone, or as C
    with its header. The code holds the data and the bounds that were given.

    \b
    Examples:
      symopt code "100*(y - x**2)**2 + (1 - x)**2" -o rosenbrock.py
      symopt code "sum((x[i+1] - x[i])**2 for i in range(n - 1))" --set n=50 -o chain.c
    """
    path = Path(os.path.expanduser(output or ""))
    if output is not None and path.suffix not in (".py", ".c"):
        raise SymoptError(f"Cannot write '{output}': name a .py file or a .c file.")
    instance = common.build_problem(**given, backend="python").compiled.as_written.instance()
    if path.suffix == ".c":
        from symopt.present.c_code import c_files

        source, header = c_files(instance, path.stem)
        texts = {path: source, path.with_suffix(".h"): header}
    else:
        from symopt.codegen.standalone import standalone_module

        texts = {path: standalone_module(instance)}
    if output is None:
        from symopt.data.writer import print_utf8

        print_utf8(texts[path])
        return
    for target, text in texts.items():
        try:
            target.write_text(text, encoding="utf-8")
        except OSError as error:
            raise SymoptError(f"Cannot write '{target}': {error.strerror}.") from None


# The module is the same whatever the back end.
command.params = [option for option in command.params if option.name != "backend"]

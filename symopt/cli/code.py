"""symopt code."""

from pathlib import Path
from typing import Any

import click

from symopt.cli import common
from symopt.errors import SymoptError


@click.command("code", cls=common.FormulaCommand, short_help="Write f and its derivatives as code.")
@common.problem_options
@click.option("-o", "--output", metavar="FILE.py", help="Write to this file, not to the screen.")
def command(output: str | None, **given: Any) -> None:
    """Write a Python module with FORMULA's f, gradient and hessian. It needs numpy alone, and
    holds the data and the bounds that were given.

    \b
    Examples:
      symopt code "100*(y - x**2)**2 + (1 - x)**2" -o rosenbrock.py
      symopt code "sum((x[i+1] - x[i])**2 for i in range(n - 1))" --set n=50
    """
    from symopt.codegen.standalone import standalone_module
    from symopt.data.writer import print_utf8

    if output is not None and not output.endswith(".py"):
        raise SymoptError(f"Cannot write '{output}': name a .py file.")
    source = standalone_module(common.build_problem(**given, backend="python").compiled.instance())
    if output is None:
        print_utf8(source)
        return
    try:
        Path(output).expanduser().write_text(source, encoding="utf-8")
    except OSError as error:
        raise SymoptError(f"Cannot write '{output}': {error.strerror}.") from None


# The module is the same whatever the back end.
command.params = [option for option in command.params if option.name != "backend"]

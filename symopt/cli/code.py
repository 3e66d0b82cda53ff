"""symopt code."""

from typing import Any

import click

from symopt.cli import common


@click.command("code", cls=common.FormulaCommand, short_help="Write f and its derivatives as code.")
@common.problem_options
@click.option("-o", "--output", metavar="FILE.py", help="Write to this file, not to the screen.")
def command(output: str | None, **given: Any) -> None:
    """Write a Python module with FORMULA's f, gradient and hessian. It needs numpy alone.

    \b
    Examples:
      symopt code "100*(y - x**2)**2 + (1 - x)**2" -o rosenbrock.py
      symopt code "sum((x[i+1] - x[i])**2 for i in range(n - 1))" --set n=50
    """
    from symopt.codegen.standalone import standalone_module

    problem = common.build_problem(**given)
    click.echo(standalone_module(problem._instance(), problem._definition.formula.text), nl=False)

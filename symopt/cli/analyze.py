"""symopt analyze."""

from typing import Any

import click

from symopt.cli import common


@click.command("analyze", cls=common.FormulaCommand, short_help="Show what a formula implies.")
@common.x0_option
@common.many("--at", metavar="POINT", help="Give the derivatives there, as x=0,y=1.")
@common.problem_options
@click.option("--latex", is_flag=True, help="Print LaTeX.")
@common.json_option
def command(
    x0: tuple[str, ...], at: tuple[str, ...], latex: bool, as_json: bool, **given: Any
) -> None:
    """Show the derivatives of FORMULA, its cases, its convexity and its Lipschitz bounds.

    With constraints, also whether the problem is convex, its Lagrangian and its KKT conditions.
    A bound that is not finite everywhere is sought on a box around the level set of --x0.

    \b
    Examples:
      symopt analyze "x**4 - x**2" --bounds x=-2:2
      symopt analyze "abs(x) + 2*abs(y)" --at x=0,y=1
      symopt analyze "x**2 + y**2 s.t. x + y >= 1" --at x=0.5,y=0.5
    """
    if latex and as_json:
        raise click.UsageError("--latex and --json cannot be combined. Choose one.")
    from symopt.api.analysis import Analysis
    from symopt.cli.values import read_start
    from symopt.present.strict_json import to_json

    start, point = read_start(x0), read_start(at, "--at")
    problem = common.build_problem(**given, x0=point if start is None else start)
    analysis = Analysis(problem.compiled, start, point)
    click.echo(to_json(analysis.to_dict()) if as_json else analysis.latex() if latex else analysis)

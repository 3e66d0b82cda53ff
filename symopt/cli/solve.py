"""symopt solve."""

from typing import Any

import click

from symopt.cli import common


@click.command("solve", cls=common.FormulaCommand, short_help="Minimise a formula.")
@common.x0_option
@common.method_options
@common.problem_options
@click.option("--starts", type=int, metavar="N", help="Try N starts and report the best minima.")
@click.option("--seed", type=int, default=0, metavar="N", help="The seed of those starts.")
@common.json_option
def command(
    x0: tuple[str, ...], starts: int | None, seed: int, as_json: bool, **given: Any
) -> None:
    """Minimise FORMULA, which may also be @FILE, or - for standard input.

    \b
    Examples:
      symopt solve "x**4 - x**2" --method newton
      symopt solve "100*(y - x**2)**2 + (1 - x)**2" --x0 x=-1.2,y=1 --bounds y=0:
      symopt solve "sum((x[i] - i)**2 for i in range(n))" --set n=1000
    """
    from symopt.cli.values import read_start
    from symopt.report.strict_json import to_json

    start, settings = read_start(x0), common.solve_settings(given)
    problem = common.build_problem(**given, x0=start)
    result = problem.solve(start, starts=starts, seed=seed, **settings)
    click.echo(to_json(result.to_dict()) if as_json else result)
    click.get_current_context().exit(common.exit_status(result.status))

"""symopt compare."""

from typing import Any

import click

from symopt.cli import common


def _refuse_step(ctx: click.Context, option: click.Parameter, step: str | None) -> None:
    if step is not None:
        raise click.UsageError("Each run names its own step, as in --method gradient:armijo.")


@click.command("compare", cls=common.FormulaCommand, short_help="Compare methods on one formula.")
@common.many(
    "--method",
    "methods",
    metavar="M[:STEP]",
    help="One run, as newton, gradient:armijo, subgradient:1/k, or with options of its own, "
    "gradient:armijo:c1=0.3. Give it once for each run. Without it, the usual methods for the "
    "formula's kind run. The names are those of symopt solve --help.",
)
@click.option("--step", "--line-search", hidden=True, expose_value=False, callback=_refuse_step)
@common.x0_option
@common.stopping_options
@common.problem_options
@click.option("--plot", metavar="FILE", help="Draw all runs in one .png, .svg or .pdf.")
@common.json_option
def command(
    methods: tuple[str, ...], x0: tuple[str, ...], plot: str | None, as_json: bool, **given: Any
) -> None:
    """Run several methods and step rules on FORMULA from one start, and tabulate what each cost
    and its observed order of convergence. An --option goes to the runs that take it.

    \b
    Examples:
      symopt compare "100*(y - x**2)**2 + (1 - x)**2" --x0 -1.2,1 \\
          --method gradient:armijo --method bfgs --method newton --max-iter 500
      symopt compare "abs(x) + 2*abs(y)" --x0 1.3,0.7 --max-iter 200 --plot steps.png \\
          --method subgradient:0.03 --method subgradient:polyak:f_star=0

    The exit status is 0 if any run succeeded.
    """
    from symopt.cli.values import read_start
    from symopt.present.comparison import comparison_text
    from symopt.present.strict_json import to_json
    from symopt.present.terminal import coloured

    common.check_plot(plot)
    start, settings = read_start(x0), common.solve_settings(given)
    problem = common.build_problem(**given, x0=start)
    comparison = problem.compare(methods, start, progress=True, **settings)
    click.echo(to_json(comparison.to_dict()) if as_json else comparison_text(comparison, coloured))
    if plot is not None:
        comparison.plot(plot)
    statuses = {common.exit_status(run.result.status) for run in comparison.runs}
    click.get_current_context().exit(max(statuses) if max(statuses) > 1 else min(statuses))

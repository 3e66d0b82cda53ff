"""symopt solve."""

import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

from symopt.cli import common

if TYPE_CHECKING:
    from symopt.api.problem import Problem
    from symopt.api.result import Result

_ON_SCREEN = "-"
_MOST_TRACED = 100


class _SolveCommand(common.FormulaCommand):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, list(args))
        except click.UsageError:
            # A bare --trace before the formula takes it for a file's name.
            if "--trace" in args:
                with suppress(click.UsageError):
                    bare = [f"{word}={_ON_SCREEN}" if word == "--trace" else word for word in args]
                    return super().parse_args(ctx, bare)
            raise


@click.command("solve", cls=_SolveCommand, short_help="Minimise a formula.")
@common.x0_option
@common.method_options
@common.problem_options
@click.option("--starts", type=int, metavar="N", help="Try N starts and report the best minima.")
@click.option("--seed", type=int, default=0, metavar="N", help="The seed of those starts.")
@click.option(
    "--trace",
    is_flag=False,
    flag_value=_ON_SCREEN,
    metavar="[FILE.csv]",
    help="Print a table of the iterations, or write it to a file.",
)
@click.option("--plot", metavar="FILE", help="Draw the run in a .png, .svg or .pdf.")
@click.option("--check", is_flag=True, help="Test the method's guarantees on this run.")
@click.option("--exact", is_flag=True, help="Also give a closed form, if sympy confirms one.")
@click.option(
    "--sensitivity", multiple=True, metavar="NAME", help="Give the solution's slopes in this data."
)
@common.json_option
def command(
    x0: tuple[str, ...],
    trace: str | None,
    plot: str | None,
    check: bool,
    exact: bool,
    sensitivity: tuple[str, ...],
    as_json: bool,
    **given: Any,
) -> None:
    """Minimise FORMULA, which may also be @FILE, or - for standard input.

    \b
    Examples:
      symopt solve "x**4 - x**2" --method newton
      symopt solve "100*(y - x**2)**2 + (1 - x)**2" --x0 x=-1.2,y=1 --bounds y=0:
      symopt solve "maximize x*y subject to x + y = 10"
      symopt solve "sum((x[i] - i)**2 for i in range(n))" --set n=1000
      symopt solve "x**2 + 5*y**2" --x0 5,1 --method gradient --step wolfe \\
          --trace --check --plot run.png
    """
    from symopt.cli.values import read_start

    common.check_plot(plot)
    start, settings = read_start(x0), common.solve_settings(given)
    settings |= {name: given.pop(name) for name in ("starts", "seed")}
    problem = common.build_problem(**given, x0=start)
    # A plot of many variables needs less than a trace, and repeats the run to get it.
    draws_trace = plot is not None and problem.compiled.start(start)[0].size <= _MOST_TRACED
    settings |= {
        "trace": trace is not None or check or draws_trace,
        "progress": sys.stderr.isatty(),
    }
    if trace is None or trace == _ON_SCREEN:
        result = problem.solve(start, **settings)
    else:
        result = _solve_into_file(problem, start, settings, trace)
    if as_json:
        from symopt.present.strict_json import to_json

        fields = result.to_dict() | {"trace": None if trace is None else result.trace}
        if exact:
            from symopt.present.exact import exact_fields

            fields["exact"] = exact_fields(result.exact())
        if sensitivity:
            fields["sensitivity"] = {n: result.sensitivity(n).to_dict() for n in sensitivity}
        click.echo(to_json(fields | ({"check": result.check().to_dict()} if check else {})))
    else:
        _report(result, trace == _ON_SCREEN, check, exact)
        for name in sensitivity:
            from symopt.present.summary import sensitivity_text

            click.echo("\n" + sensitivity_text(result.sensitivity(name)))
    if plot is not None:
        result.plot(plot)
    click.get_current_context().exit(common.exit_status(result.status))


def _solve_into_file(
    problem: "Problem", start: Any, settings: dict[str, Any], path: str
) -> "Result":
    """The file is opened first, so that a bad name costs no solve."""
    from symopt.data.writer import TableWriter
    from symopt.present.trace import trace_header, trace_rows

    if not path.lower().endswith((".csv", ".tsv")):
        raise click.UsageError(f"--trace takes a .csv or .tsv file, or nothing, but got {path!r}.")
    instance = problem.compiled.start(start)[0]
    with TableWriter(path, trace_header(instance.binding)) as table:
        result = problem.solve(start, **settings)
        for row in trace_rows(result):
            table.write_row(row)
    return result


def _report(result: "Result", with_table: bool, check: bool, exact: bool) -> None:
    from symopt.present.summary import summary
    from symopt.present.terminal import coloured

    if with_table:
        from symopt.present.trace import trace_table

        click.echo(trace_table(result) + "\n")
    click.echo(summary(result, coloured))
    if exact:
        from symopt.present.exact import exact_text

        click.echo("\n" + exact_text(result.exact()))
    if check:
        click.echo("\n" + result.check().text(coloured))

"""symopt fit."""

import os
from collections.abc import Container
from typing import TYPE_CHECKING, Any

import click

from symopt.cli import common
from symopt.cli.file_options import file_options, given_options
from symopt.errors import SymoptError

if TYPE_CHECKING:
    from symopt.api.fit_groups import Fits


@click.command("fit", cls=common.FormulaCommand, short_help="Fit a model to a table.")
@click.argument("model")
@click.argument("file")
@file_options
@common.many("--x0", metavar="START", help="As a=2,b=0.5. Other starts are searched for.")
@common.bounds_option
@common.many("--fix", "--set", metavar="NAME=VALUE", help="Hold a parameter, as b=2.")
@common.many("--subject-to", "-c", "constraints", metavar="TEXT", help='As "a + b == 1".')
@click.option("--sigma", metavar="COLUMN", help="The response's standard deviations, or a number.")
@common.many("--sigma-x", metavar="NAME=COLUMN", help="A predictor's errors, as t=dt or t=0.1.")
@click.option("--relative-sigma", is_flag=True, help="Take sigma as relative weights only.")
@click.option(
    "--loss", default="squares", metavar="L", help="squares (default), absolute, huber or poisson."
)
@click.option("--delta", type=float, metavar="D", help="The threshold of huber; else estimated.")
@click.option("--drop-missing", is_flag=True, help="Leave out rows with empty cells.")
@click.option("--by", metavar="COLUMN", help="Fit each group of rows on its own.")
@click.option("-o", "--output", metavar="FILE", help="With --by: write CSV to FILE, or - for here.")
@common.many("--shape", metavar="NAME=N", help="An array parameter's shape, as w=3.")
@click.option("--method", default="auto", metavar="M", help="As for solve.")
@click.option("--max-iter", metavar="N", help="Limit on the iterations of a solve.")
@click.option("--max-time", type=float, metavar="S", help="Limit on the seconds for a fit.")
@click.option("--backend", default="auto", metavar="B", help="auto, numba or python.")
@click.option("--profile", is_flag=True, help="Give profile intervals, and draw them with --plot.")
@click.option("--save", metavar="FILE.json", help="Keep the fit, for `symopt predict`.")
@click.option("--plot", metavar="FILE", help="Draw the data, the fit and the residuals.")
@common.json_option
def command(
    model: str,
    file: str,
    x0: tuple[str, ...],
    bounds: tuple[str, ...],
    fix: tuple[str, ...],
    shape: tuple[str, ...],
    sigma: str | None,
    sigma_x: tuple[str, ...],
    constraints: tuple[str, ...],
    output: str | None,
    profile: bool,
    save: str | None,
    plot: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Fit MODEL to the table in FILE. Names that are columns are data, the rest parameters.

    FILE is a text table, a workbook or a Parquet file, or - for standard input.

    \b
    Examples:
      symopt fit "y ~ b1*(1 - exp(-b2*x))" data.csv
      symopt fit "y ~ a*exp(-k*t) + c" data.csv --sigma dy --fix c=0 --bounds k=0:
      symopt fit "rate ~ V*s/(K + s)" assays.csv --by enzyme -o parameters.csv
      symopt fit "rate ~ V[enzyme]*s/(K + s)" assays.csv --profile --save fit.json
      symopt fit "dead ~ Binomial(n, sigmoid(a + b*dose))" trial.csv
    """
    from symopt.api.fit import fit
    from symopt.api.fit_result import Fit
    from symopt.cli import values as read
    from symopt.data import load
    from symopt.present.strict_json import to_json

    _check_outputs(settings["by"], output, plot, as_json)
    if save is not None:
        from symopt.fitting.saving import check_path

        check_path(save)
    read.check_one_use_of_input(model, file)
    text, table = read.read_formula(model), load(file, given_options())
    refuse_overwriting(file, {"-o": output, "--save": save})
    for note in table.notes:
        click.echo(note, err=True)
    errors = read.read_pairs(sigma_x, "--sigma-x", "t=dt")
    result: Any = fit(
        text,
        table,
        x0=read.read_start(x0),
        bounds=read.read_bounds(bounds),
        fixed=read.read_values(fix, "--fix"),
        shapes=read.read_shapes(shape),
        sigma=sigma and _column_or_number(sigma, table, "--sigma"),
        sigma_x={name: _column_or_number(own, table, "--sigma-x") for name, own in errors.items()},
        constraints=list(map(read.read_formula, constraints)),
        **settings,
    )
    if save is not None:
        result.save(save)
    if profile:
        (result.profiles if isinstance(result, Fit) else result.profile)()
    if as_json:
        click.echo(to_json(result.to_dict()))
    if isinstance(result, Fit):
        if not as_json:
            click.echo(result)
        statuses = [result.status]
    else:
        _report_groups(result, output, as_json)
        statuses = [record["status"] for record in result.records]
    if plot is not None:
        result.plot(plot)
    click.get_current_context().exit(max(map(common.exit_status, statuses)))


def refuse_overwriting(source: str, targets: dict[str, str | None]) -> None:
    """`targets` are by option."""
    for option, target in targets.items():
        paths = [os.path.expanduser(path) for path in (source, target or "")]
        if all(map(os.path.exists, paths)) and os.path.samefile(*paths):
            raise SymoptError(f"{option} would overwrite the data in {source}; name another file.")


def _column_or_number(word: str, table: Container[str], option: str) -> Any:
    from symopt.cli.values import read_numbers
    from symopt.data.cells import is_number

    return read_numbers(word, option) if word not in table and is_number(word) else word


def _check_outputs(by: str | None, output: str | None, plot: str | None, as_json: bool) -> None:
    if by is None and output is not None:
        raise SymoptError("-o writes the table of a fit with --by. For one fit, use --json.")
    common.check_plot(plot)
    if as_json and output == "-":
        raise SymoptError("--json and -o - both write to standard output; give -o a file.")


def _report_groups(fits: "Fits", output: str | None, as_json: bool) -> None:
    from symopt.present.fit_summary import groups_summary, groups_verdict

    if output is not None:
        fits.to_csv(output)
        click.echo(groups_verdict(fits), err=True)
    elif not as_json:
        click.echo(groups_summary(fits))

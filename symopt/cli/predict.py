"""symopt predict."""

from typing import Any

import click

from symopt.cli import common
from symopt.cli.file_options import file_options, given_options
from symopt.cli.fit import refuse_overwriting
from symopt.errors import SymoptError


@click.command("predict", short_help="Apply a saved fit to a table.")
@click.argument("saved", metavar="FIT.json")
@click.argument("file", metavar="TABLE")
@file_options
@click.option(
    "--level", type=float, default=0.95, metavar="P", help="Of the band; 0.95 by default."
)
@click.option("--drop-missing", is_flag=True, help="Leave out rows with empty cells.")
@click.option("-o", "--output", metavar="FILE", help="Write the CSV to FILE, and not here.")
@common.json_option
def command(
    saved: str, file: str, level: float, drop_missing: bool, output: str | None, as_json: bool
) -> None:
    """Apply the fit that `symopt fit --save` wrote to each row of TABLE.

    Gives the columns that were used, the prediction, and the low and high end of its estimated
    confidence band.

    \b
    Example:
      symopt fit "y ~ a*exp(-k*t)" data.csv --save fit.json
      symopt predict fit.json times.csv -o predictions.csv
    """
    from symopt.api.fit_result import Fit
    from symopt.api.load import load as load_fit
    from symopt.data import load
    from symopt.data.writer import write_columns
    from symopt.fitting.columns import note_on_dropped, without_missing
    from symopt.present.strict_json import to_json

    if as_json and output == "-":
        raise SymoptError("--json and -o - both write to standard output; give -o a file.")
    for source in (file, saved):
        refuse_overwriting(source, {"-o": output})
    result, table = load_fit(saved), load(file, given_options())
    fits = [result] if isinstance(result, Fit) else list(result.values())
    labels = list(dict.fromkeys([*([] if fits[0] is result else [result.by]), *fits[0].labels]))
    numbers = [name for name in fits[0].predictors if name not in labels]
    table = table.using(numbers, labels)
    shown = [name for name in dict.fromkeys([*labels, *numbers]) if name in table]
    notes = [*table.notes, *table.remarks]
    if drop_missing:
        table, dropped = without_missing(table, shown)
        notes += note_on_dropped(dropped)
    if not result.success:
        notes.append("Warning: the saved fit did not converge.")
    for note in notes:
        click.echo(note, err=True)
    predicted, (low, high) = result.predict(table), result.band(table, level)
    found, columns = {"predicted": predicted, "low": low, "high": high}, dict[str, Any]()
    for name in shown:
        heading = f"{name}_" if name in found else name
        if name in labels or name in table.dates:
            columns[heading] = table.labels(name)
        elif table[name].shape == predicted.shape:
            columns[heading] = table[name].tolist()
    if as_json:
        click.echo(to_json({"model": fits[0].model, "level": level, "columns": columns} | found))
    if output is not None or not as_json:
        write_columns(output, columns | {n: own.ravel().tolist() for n, own in found.items()})

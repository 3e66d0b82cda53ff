"""symopt sweep."""

import os
import shutil
import signal
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from typing import TYPE_CHECKING, Any

import click

from symopt.cli import common
from symopt.cli.file_options import given_options
from symopt.errors import SymoptError, listing

if TYPE_CHECKING:
    from symopt.batch.sweep import Sweep
    from symopt.data import Chunk, TableStream, TableWriter


@click.command("sweep", cls=common.FormulaCommand, short_help="Solve once for each row of a table.")
@common.problem_options
@click.argument("table")
@click.option("-o", "--output", metavar="FILE", help="A .csv or .tsv file; else standard output.")
@click.option("--workers", type=int, metavar="N", help="Threads to use; else one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="Solve on this Dask cluster.")
@click.option(
    "--no-path", is_flag=True, help="Over a penalty's weight, begin no row at another's answer."
)
@common.x0_option
@common.method_options
def command(
    table: str, output: str | None, workers: int | None, scheduler: str | None, **given: Any
) -> None:
    """Minimise FORMULA once for each row of TABLE, and write the table with the results added.

    A column named after a variable is its start, one named after another name in the formula is
    that row's data, and other columns pass through. A head, as in "f(x, y) = ...", says which
    names are variables. TABLE is a text table, a workbook or a Parquet file, or - for standard
    input. Ctrl-C keeps the finished rows.

    \b
    Examples:
      symopt sweep "(x - a)**2 + lam*x**4" settings.csv -o minima.csv
      symopt sweep "f(x, y) = (a - x)**2 + 100*(y - x**2)**2" starts.csv --method newton
    """
    from symopt.batch.sweep import ROWS_PER_CHUNK
    from symopt.cli import values as read
    from symopt.data import TableWriter, stream_table
    from symopt.wording import tally

    read.check_one_use_of_input(given["formula"], table)
    with ExitStack() as stack:
        stream = stack.enter_context(stream_table(table, ROWS_PER_CHUNK, given_options()))
        client = None if scheduler is None else stack.enter_context(_connect(scheduler))
        sweep, chunks = _prepare(stream, workers, client, given)
        writer = stack.enter_context(TableWriter(output, sweep.header(stream.names, stream.header)))
        statuses = _write_rows(sweep, chunks, writer, output)
        stream.close()  # Windows replaces no open file, and the output may be this one.
        for note in stream.skipped():
            _say(note)
        if sweep.interrupted:
            if not statuses:
                raise KeyboardInterrupt
            _keep_earlier(output, writer)
    _say(f"{'Interrupted. Kept ' * sweep.interrupted}{tally(statuses)}.")
    failed = statuses["converged"] < statuses.total()
    click.get_current_context().exit(common.INTERRUPTED if sweep.interrupted else int(failed))


def _prepare(
    stream: "TableStream", workers: int | None, client: Any, given: dict[str, Any]
) -> tuple["Sweep", Iterator["Chunk"]]:
    from symopt.batch.columns import assign_roles, owner_of
    from symopt.batch.sweep import Sweep
    from symopt.cli import values as read
    from symopt.data import ReadOptions, load, merge
    from symopt.driver.compiled import Compiled
    from symopt.driver.data_names import data_names
    from symopt.driver.definition import define
    from symopt.driver.request import Request
    from symopt.language.parser import parse

    settings, x0 = common.solve_settings(given), read.read_start(given["x0"])
    text = read.read_formula(given["formula"])
    of_other_files = ReadOptions(encoding=given_options().encoding)
    shared = read.read_data(given["data"], given["values"], of_other_files)
    shapes, bounds = read.read_shapes(given["shape"]), read.read_bounds(given["bounds"])
    declared = {*shapes, *bounds, *(x0 if isinstance(x0, dict) else ())}
    constraints = list(map(read.read_formula, given["constraints"]))
    formula = parse(text, frozenset([*shared, *declared]), tuple((None, c) for c in constraints))
    for note in stream.notes:
        _say(note)
    heads = [name.value for name in formula.head or ()]
    shared = shared.using(data_names(formula, shared, [*declared, *heads, *stream.names]))
    notes = [*shared.remarks, *stream.use(data_names(formula, set(stream.names), shared))]
    chunks = iter(stream)
    first = next(chunks, None)
    if first is None:
        raise SymoptError(f"{stream.path} has a header but no rows.")
    roles = assign_roles(formula, stream.names, declared, shared)
    if not roles.starts and not roles.data:
        raise SymoptError(
            "No column is named after anything in the formula, so all rows would be alike. "
            f"The columns are: {listing(dict.fromkeys(map(owner_of, stream.names)))}."
        )

    def build(row: dict[str, Any], point: Any) -> Compiled:
        data = merge(shared, load(row))
        described = given["maximize"], given["backend"], constraints
        definition = define(text, data, shapes, bounds, *described)
        read.check_all_used([*given["data"], *given["values"]], definition)
        return Compiled(definition, point)

    sweep = Sweep(
        build, roles, first, x0, Request(**settings), workers, client, not given["no_path"]
    )
    groups = (*roles.starts.values(), *roles.data.values())
    remarks = first.remarks(column for group in groups for column in group.columns)
    for note in (*notes, *remarks, *roles.notes):
        _say(note)
    parts = [f"Solving for {listing(sweep.engine.job.compiled.model.variables)}"]
    parts += [f"starts from the table: {listing(roles.starts)}"] * bool(roles.starts)
    parts += [f"data from the table: {listing(roles.data)}"] * bool(roles.data)
    _say(f"{'; '.join(parts)}.")
    return sweep, chain([first], chunks)


def _write_rows(
    sweep: "Sweep", chunks: Iterator["Chunk"], writer: "TableWriter", output: str | None
) -> Counter[str]:
    """The statuses of the rows that were written."""
    from symopt.batch.sweep import status_of
    from symopt.driver.progress import row_display

    statuses = Counter[str]()
    share = share_per_row = 0.0

    def show(finished: int) -> None:
        display(statuses.total() + finished, share + finished * share_per_row)

    # A bar would be drawn over rows that go to the same terminal.
    with row_display(output not in (None, "-") or not sys.stdout.isatty()) as display:
        try:
            for chunk in chunks:
                share_per_row = (chunk.fraction - share) / len(chunk)
                for rows in sweep.solve(chunk, show):
                    with _after_ctrl_c():
                        writer.write_rows(rows)
                        statuses.update(map(status_of, rows))
                    share += len(rows) * share_per_row
                    show(0)
                if sweep.interrupted:
                    break
        except KeyboardInterrupt:
            sweep.interrupted = True
    return statuses


@contextmanager
def _after_ctrl_c() -> Iterator[None]:
    """Put off Ctrl-C until the block has ended."""
    caught = []
    before = signal.signal(signal.SIGINT, lambda *details: caught.append(details))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if caught:
        signal.raise_signal(signal.SIGINT)


def _keep_earlier(output: str | None, writer: "TableWriter") -> None:
    """A part of the results must not cost the user a whole file, which may even be the input."""
    from symopt.data.writer import unused_name

    if output not in (None, "-") and os.path.isfile(path := os.path.expanduser(str(output))):
        copy = unused_name(path, "previous")
        try:
            shutil.copy2(path, copy)
        except OSError as error:
            writer.keep_beside(f"it cannot be kept as {copy} ({error.strerror})")
        _say(f"The earlier {output} is kept as {copy}.")


def _connect(address: str) -> Any:
    from symopt.batch.scheduler import connect

    client = connect(address)
    if not client.nthreads():
        _say(f"The scheduler at {address} has no workers yet; waiting for one.")
    return client


def _say(sentence: str) -> None:
    click.echo(sentence, err=True)

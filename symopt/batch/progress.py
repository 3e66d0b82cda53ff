"""A progress bar for rows, on standard error and only on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Is given the number of rows finished, and their share of all (0 where that is unknown).
Display = Callable[[int, float], None]


@contextmanager
def row_display(wanted: bool) -> Iterator[Display]:
    if not (wanted and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda rows, share: None
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[rows]:,} rows"),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", total=None, rows=0)
        yield lambda rows, share: bar.update(
            task, total=1.0 if share else None, completed=share, rows=rows
        )

"""One line on a terminal's standard error that follows a solve or a batch, and then vanishes."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from symopt.runtime.announcing import announcing_compiles
from symopt.solvers.core.run import Run

_QUIET_SECONDS = 0.5
_REFRESH_SECONDS = 0.1
_COMPILING = {
    "solver": "Compiling the solver to machine code; later runs take it from the cache",
    "kernel": "Compiling the formula to machine code; later runs take it from the cache",
}


def _is_on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


class _StatusLine:
    def __init__(self) -> None:
        self.began = perf_counter()
        self.due = self.began + _QUIET_SECONDS
        self.status: Any = None

    def show(self, text: str) -> None:
        if self.status is None:
            from rich.console import Console

            self.status = Console(stderr=True).status(text, spinner="line")
            self.status.start()
        self.status.update(text)

    def follow(self, run: Run, maximize: bool) -> None:
        now = perf_counter()
        if now >= self.due:
            self.due = now + _REFRESH_SECONDS
            self.show(
                f"{now - self.began:.0f} s  iteration {run.nit:,}  "
                f"f = {-run.f if maximize else run.f:.8g}  optimality {run.optimality:.2g}  "
                "(Ctrl-C stops)"
            )

    @contextmanager
    def compiling(self, kind: str) -> Iterator[None]:
        before = perf_counter()
        self.show(_COMPILING[kind])
        yield
        self.began += perf_counter() - before


@contextmanager
def solve_display() -> Iterator[Callable[[Run, bool], None]]:
    """Gives `display(run, maximize)`, which costs next to nothing unless a refresh is due."""
    if not _is_on_terminal():
        yield lambda run, maximize: None
        return
    line = _StatusLine()
    try:
        with announcing_compiles(line.compiling):
            yield line.follow
    finally:
        if line.status is not None:
            line.status.stop()


@contextmanager
def row_display(wanted: bool, unit: str = "rows") -> Iterator[Callable[[int, float], None]]:
    """Gives `display(rows finished, their share of all)`; the share is 0 where it is unknown."""
    if not (wanted and _is_on_terminal()):
        yield lambda rows, share: None
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[rows]:,} " + unit),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", total=None, rows=0)
        yield lambda rows, share: bar.update(
            task, total=1.0 if share else None, completed=share, rows=rows
        )

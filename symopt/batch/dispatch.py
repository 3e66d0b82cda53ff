"""What the ways of sharing out rows, to threads or to an executor, have in common."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from symopt.batch.outcomes import Outcomes, RowNumbers
from symopt.model.binding import Array

_SMALL_BLOCKS_PER_WORKER = 8


class Assignment(NamedTuple):
    """To solve the rows that are pending in `outcomes`, and to note the results there."""

    outcomes: Outcomes
    values: Array
    backend: str
    budget: float  # of interpreted work, after which the rest is left pending
    max_time: float
    show: Callable[[int], None] | None = None  # is told how many rows are finished
    stretches: Sequence[RowNumbers] = ()  # of a path: all the rows, in blocks that stay whole


class Dispatcher(Protocol):
    def plan(self, backend: str, start: Array, row: Array) -> None:
        """Plan for one row, or raise what a single solve of it would."""

    def run(self, assignment: Assignment) -> int:
        """Gives MAX_TIME or INTERRUPTED if so cut short, and else RUNNING."""


def blocks(rows: RowNumbers, workers: int, most: int, small: int) -> Iterator[RowNumbers]:
    """Blocks that shrink from `most` rows to `small`, so that all workers finish at about one time.

    A few rows are cut finer still, since each may be long.
    """
    first, least = 0, max(min(small, len(rows) // (_SMALL_BLOCKS_PER_WORKER * workers)), 1)
    while first < len(rows):
        left = len(rows) - first
        count = min(most, left if workers == 1 else max(left // (2 * workers), least))
        yield rows[first : first + count]
        first += count

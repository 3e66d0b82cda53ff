"""A batch as HTML."""

from collections import Counter
from typing import TYPE_CHECKING

from symopt.present.notebook import block, heading, table
from symopt.wording import number, numbers, tally

if TYPE_CHECKING:
    from symopt.batch.record import BatchRecord

_ROWS_AT_EACH_END, _MOST_VARIABLES = 10, 8


def batch_html(batch: "BatchRecord") -> str:
    shown, count = dict(list(batch.values.items())[:_MOST_VARIABLES]), len(batch)
    more = ["..."] * (len(shown) < len(batch.values))

    def cells(row: int) -> list[str]:
        status = batch.status[row]
        said = "" if status == "converged" else batch.message_of(row)
        point = (numbers(values[row], 6) for values in shown.values())
        return [str(row), *point, *more, number(batch.fun[row], 6), status, said]

    first = range(min(count, _ROWS_AT_EACH_END))
    last = range(max(count - _ROWS_AT_EACH_END, len(first)), count)
    gap = [["..."]] * (len(first) + len(last) < count)
    return block(
        heading(tally(Counter(batch.status)), "good" if batch.success.all() else "bad"),
        table(
            ("row", *shown, *more, "fun", "status", ""),
            [*map(cells, first), *gap, *map(cells, last)],
        ),
    )

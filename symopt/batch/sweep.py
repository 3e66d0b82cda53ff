"""One solve for each row of a table, a chunk at a time."""

from collections.abc import Callable, Container, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.batch.arguments import start_matrix
from symopt.batch.columns import Group, Roles
from symopt.batch.constraint_rows import constraint_shapes
from symopt.batch.engine import Engine
from symopt.batch.many import make_job
from symopt.batch.record import BatchRecord
from symopt.driver.compiled import Compiled
from symopt.driver.packing import Packing
from symopt.driver.points import Point, read_point
from symopt.driver.request import Request
from symopt.errors import SymoptError
from symopt.model.binding import Array
from symopt.model.naming import element_names

if TYPE_CHECKING:
    from symopt.data import Chunk

ROWS_PER_CHUNK = 10_000

# No verdict: that may take a proof of convexity for each row, a thousand times the solve.
_FIELDS = ("success", "status", "nit", "message")
_CELLS_PER_BATCH = 500_000
_FEWEST_ROWS_PER_BATCH = 32
_SAMPLES = 8


class Sweep:
    """`build` makes the problem from one row's data and a start; `first` is the first chunk."""

    def __init__(
        self,
        build: Callable[[dict[str, Array], Point], Compiled],
        roles: Roles,
        first: "Chunk",
        x0: Any,
        request: Request,
        workers: int | None,
        executor: Any,
        path: bool = True,
    ) -> None:
        self.roles = roles
        self.packing = Packing({name: group.shape for name, group in roles.data.items()})
        self.interrupted = False
        self._max_time = request.seconds()
        self._spent = 0.0
        values = self.packing.pack(_read(first, roles.data)[0], len(first))
        shared = {} if x0 is None else read_point(x0, "--x0", True)
        point = shared
        if roles.starts:
            if not isinstance(shared, dict):
                raise SymoptError("Beside start columns, --x0 must name its variables, as in y=1.")
            point = shared | {name: np.zeros(g.shape) for name, g in roles.starts.items()}
        compiled = _first_that_builds(build, self.packing, values, point)
        job = make_job(compiled, point, {}, self.packing, values, request, path)
        self.engine = Engine(job, workers, executor)
        # A header cannot hold constraints whose lengths differ from row to row.
        shapes = [] if job.varies_in_structure else constraint_shapes(job)
        self._multipliers = {f"multiplier_{k}": shape for k, shape in enumerate(shapes)}
        self._measures = ["fun", "optimality", *["violation"] * bool(job.base.model.constraints)]

    def header(self, columns: list[str], as_written: list[str]) -> list[str]:
        """The table's columns, then the results. Columns yield their names to the results.

        `columns` are the formula's names for those `as_written`, which may have units.
        """
        results = list(element_names(self.engine.job.base.binding.shapes, comma=","))
        for name in (*self._measures, *element_names(self._multipliers, comma=","), *_FIELDS):
            results.append(_unused(name, "_result", results))
        starts = {column for group in self.roles.starts.values() for column in group.columns}
        clashing = {*results, *starts}
        taken = {*columns, *results}
        header: list[str] = []
        for column, written in zip(columns, as_written, strict=True):
            if column == written and column in clashing:
                written = _unused(column, "_start" if column in starts else "_input", taken)
                taken.add(written)
            header.append(written)
        return header + results

    def solve(self, chunk: "Chunk", show: Callable[[int], None]) -> Iterator[list[list[Any]]]:
        """The chunk's rows with their results, some at a time. After Ctrl-C, the finished ones."""
        binding = self.engine.job.base.binding
        data, faults = _read(chunk, self.roles.data)
        starts, start_faults = _read(chunk, self.roles.starts)
        values, faults = self.packing.pack(data, len(chunk)), start_faults | faults
        step = max(_CELLS_PER_BATCH // binding.size, _FEWEST_ROWS_PER_BATCH)
        for first in range(0, len(chunk), step):
            part = slice(first, first + step)
            by_row = {name: rows[part] for name, rows in starts.items()}
            batch = self.engine.solve(
                start_matrix(self.engine.job.point, by_row, binding, len(values[part])),
                values[part],
                self._max_time,
                show,
                {row - first: why for row, why in faults.items() if first <= row < first + step},
                self._spent,
            )
            self._spent += batch.time["solve"]
            self.interrupted = "interrupted" in batch.status
            numbers = [batch.x, *(getattr(batch, name) for name in self._measures)]
            if self._multipliers:
                numbers += [rates.reshape(len(batch), -1) for rates in batch.multipliers]
            yield _with_results(chunk.cells[part], np.column_stack(numbers), batch)
            if self.interrupted:
                return


def _with_results(cells: list[list[str]], table: Array, batch: BatchRecord) -> list[list[Any]]:
    messages = [""] * len(batch)
    for row in np.flatnonzero(~batch.success & (batch.status != "interrupted")).tolist():
        messages[row] = batch.message_of(row).split("\n")[0]
    numbers = table.astype(object)
    numbers[numbers != numbers] = None
    fields = (batch.success, batch.status, batch.nit)
    rows = zip(cells, numbers.tolist(), *(f.tolist() for f in fields), messages, strict=True)
    return [
        [*given, *found, success, status, *rest]
        for given, found, success, status, *rest in rows
        if status != "interrupted"
    ]


def status_of(row: list[Any]) -> str:
    """The status in a row that `Sweep.solve` gave."""
    return str(row[_FIELDS.index("status") - len(_FIELDS)])


def _read(chunk: "Chunk", groups: Mapping[str, Group]) -> tuple[dict[str, Array], dict[int, str]]:
    """Each name's values with the rows on the first axis, and what is wrong with which row."""
    columns, faults = chunk.numbers(c for group in groups.values() for c in group.columns)
    arrays = {
        name: np.column_stack([columns[c] for c in group.columns]).reshape(-1, *group.shape)
        for name, group in groups.items()
    }
    return arrays, faults


def _first_that_builds(
    build: Callable[[dict[str, Array], Point], Compiled],
    packing: Packing,
    values: Array,
    point: Point,
) -> Compiled:
    """A row's data may be refused, as a count that is not whole, and must not spoil the rest."""
    finite = values[np.isfinite(values).all(axis=1)]
    samples = finite[:: 1 + len(finite) // _SAMPLES] if len(finite) else np.ones((1, packing.width))
    complaints = []
    for row in samples:
        try:
            return build(packing.split(row), point)
        except SymoptError as error:
            complaints.append(error)
    raise complaints[0]


def _unused(name: str, suffix: str, taken: Container[str]) -> str:
    while name in taken:
        name += suffix
    return name

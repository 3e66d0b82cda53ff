"""`Problem.solve_many`."""

from typing import Any

import numpy as np

from symopt.batch.arguments import Starts, count_rows, read_vary, start_matrix
from symopt.batch.engine import Engine
from symopt.batch.job import Job
from symopt.batch.record import BatchRecord
from symopt.driver.compiled import Compiled
from symopt.driver.packing import Packing
from symopt.driver.points import Point
from symopt.driver.progress import row_display
from symopt.driver.request import Request
from symopt.errors import SymoptError
from symopt.model.binding import Array


def solve_many(
    compiled: Compiled,
    x0: Any,
    vary: Any,
    request: Request,
    data: Any,
    workers: Any,
    executor: Any,
    path: bool = True,
) -> BatchRecord:
    max_time = request.seconds()
    starts, varied = Starts(compiled, x0), read_vary(compiled, vary)
    data = compiled.new_data(data)
    for name in data.keys() & varied.keys():
        raise SymoptError(f"{name} is in both data and vary. Leave it out of one.")
    count = count_rows(starts, varied)
    packing = Packing({name: rows.shape[1:] for name, rows in varied.items()})
    values = packing.pack(varied, count)
    job = make_job(compiled, starts.point, data, packing, values, request, path)
    engine = Engine(job, workers, executor)
    with row_display(request.progress) as display:
        return engine.solve(
            start_matrix(starts.point, starts.rows, job.base.binding, count),
            values,
            max_time,
            lambda finished: display(finished, finished / count),
        )


def make_job(
    compiled: Compiled,
    point: Point,
    data: dict[str, Array],
    packing: Packing,
    values: Array,
    request: Request,
    path: bool = True,
) -> Job:
    """The job with the shapes of the first row whose data fit the formula."""
    request = request.checked().repeatable()
    finite = np.flatnonzero(np.isfinite(values).all(axis=1))
    rows = (values[row].copy() for row in finite) if len(finite) else [np.ones(packing.width)]
    complaint = None
    for row in rows:
        job = Job(compiled, point, data | packing.split(row), packing, request, path)
        try:
            _ = job.base
        except SymoptError as error:
            complaint = complaint or error
            if compiled.model.structural.isdisjoint(packing.shapes):
                break
        else:
            return job
    assert complaint is not None
    raise complaint

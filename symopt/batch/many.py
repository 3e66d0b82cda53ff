"""`Problem.solve_many`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.api.points import Point
from symopt.api.solving import How, Limits, read_limits, read_max_time
from symopt.batch.arguments import Starts, count_rows, read_vary, start_matrix
from symopt.batch.engine import Engine
from symopt.batch.job import Job
from symopt.batch.layout import Layout
from symopt.batch.progress import row_display
from symopt.batch.result import Batch
from symopt.errors import SymoptError, unknown
from symopt.model.binding import Array

if TYPE_CHECKING:
    from symopt.api.problem import Problem

_HOW = ("method", "step", "stop", "tol", "options")
_LIMITS = ("max_iter", "max_evals")
_SETTINGS = (*_HOW, *_LIMITS, "max_time", "data", "progress")
_SINGLE_SOLVES_ONLY = ("trace", "callback", "starts", "seed")


def solve_many(
    problem: "Problem", x0: Any, vary: Any, workers: Any, executor: Any, **settings: Any
) -> Batch:
    for name, value in settings.items():
        if name in _SINGLE_SOLVES_ONLY and value:
            raise SymoptError(f"solve_many takes no {name}. Use solve for the row in question.")
        if name not in _SETTINGS + _SINGLE_SOLVES_ONLY:
            raise unknown("argument", name, ("x0", "vary", "workers", "executor", *_SETTINGS))
    max_time = read_max_time(settings.get("max_time"))
    starts, varied = Starts(problem, x0), read_vary(problem, vary)
    data = {} if settings.get("data") is None else problem._new_data(settings["data"])
    for name in data.keys() & varied.keys():
        raise SymoptError(f"{name} is in both data and vary. Leave it out of one.")
    count = count_rows(starts, varied)
    layout = Layout({name: rows.shape[1:] for name, rows in varied.items()})
    values = layout.pack(varied, count)
    job = make_job(problem, starts.point, data, layout, values, *read_settings(settings))
    engine = Engine(job, workers, executor)
    with row_display(bool(settings.get("progress"))) as display:
        return engine.solve(
            start_matrix(starts.point, starts.rows, job.base.binding, count),
            values,
            max_time,
            lambda finished: display(finished, finished / count),
        )


def read_settings(settings: Mapping[str, Any]) -> tuple[How, Limits]:
    method, step, stop, tol, options = (settings.get(name) for name in _HOW)
    max_iter, max_evals = (settings.get(name) for name in _LIMITS)
    how = ("auto" if method is None else method, step, stop, tol, options)
    return how, read_limits((max_iter, max_evals))


def make_job(
    problem: "Problem",
    point: Point,
    data: dict[str, Array],
    layout: Layout,
    values: Array,
    how: How,
    limits: Limits,
) -> Job:
    """The job with the shapes of the first row whose data fit the formula."""
    finite = np.flatnonzero(np.isfinite(values).all(axis=1))
    rows = (values[row].copy() for row in finite) if len(finite) else [np.ones(layout.width)]
    complaint = None
    for row in rows:
        job = Job(problem, point, data | layout.split(row), layout, how, limits)
        try:
            _ = job.base
        except SymoptError as error:
            complaint = complaint or error
            if problem._model.structural.isdisjoint(layout.shapes):
                break
        else:
            return job
    assert complaint is not None
    raise complaint

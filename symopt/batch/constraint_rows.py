"""What a result says of its constraints, for all rows of a batch at once."""

import numpy as np

from symopt.batch.guards import stacked_evaluation
from symopt.batch.job import Job
from symopt.driver.constraints import reports
from symopt.driver.packing import Packing
from symopt.model.binding import Array, Shape
from symopt.model.evaluation import Evaluation
from symopt.model.model import Model


def violations(job: Job, x: Array, values: Array) -> Array:
    """The most by which each row misses a constraint."""
    model, worst = job.base.model, np.zeros(len(x))
    if job.varies_in_structure or model.sparse:
        for k in range(len(x)):
            each = reports(job.instance(values[k]), x[k], None)
            worst[k] = np.max([np.max(own.violation, initial=0) for own in each])
        return worst
    for first in range(0, len(x), job.rows_per_block):
        part = slice(first, first + job.rows_per_block)
        at = stacked_evaluation(model.roots, job.base.binding, job.packing, values[part], x[part])
        body, lower, upper = rows_at(model, at, len(x[part]))
        with np.errstate(all="ignore"):
            worst[part] = np.maximum(lower - body, body - upper).max(axis=1, initial=0.0)
    return worst + 0.0


def rows_at(model: Model, at: Evaluation, count: int) -> Array:
    """The bodies, lower limits and upper limits of all rows, each by case and then by row."""
    found = []
    for own in model.constraints:
        is_kept = at.mask(own.space) & (at(own.keep) != 0)
        space = np.broadcast_shapes((1,) * at.depth, *(np.shape(at(i)) for i in own.space))
        is_kept = np.broadcast_to(is_kept, space).ravel()
        for rows in own.rows:
            tables = [np.broadcast_to(at(node), (count, *space)) for node in rows]
            found.append(np.reshape(tables, (3, count, len(is_kept)))[:, :, is_kept])
    return np.concatenate(found, axis=2)


def constraint_shapes(job: Job) -> list[Shape]:
    """Those of the first good row."""
    with np.errstate(all="ignore"):
        return [np.shape(own.value) for own in reports(job.base, np.zeros(job.base.size), None)]


def by_constraint(job: Job, rates: Array) -> list[Array]:
    """From the flat rates of each row. Those of a chain's two sets of rows add up."""
    sets = zip(job.base.model.constraints, constraint_shapes(job), strict=True)
    packing = Packing({str(k): (len(own.rows), *shape) for k, (own, shape) in enumerate(sets)})
    return [part.sum(axis=1) for part in packing.split(rates).values()]


def with_row(whole: Array, row: int, part: Array) -> Array:
    """The array with this row in place, and padded with NaN where the row is larger."""
    lacking = np.maximum(np.subtract(np.shape(part), whole.shape[1:]), 0)
    if lacking.any():
        whole = np.pad(whole, [(0, 0), *((0, n) for n in lacking)], constant_values=np.nan)
    whole[row : row + 1][tuple(slice(length) for length in (1, *np.shape(part)))] = part
    return whole

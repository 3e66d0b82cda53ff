"""The interval bound that a single solve asks before it says `unbounded`, for many rows at once."""

import numpy as np

from symopt.analysis.enclosure.limits import domain_bounds, lower_bound
from symopt.analysis.enclosure.ranges import MOST_POINTS, Ranges
from symopt.batch.guards import Guards, depth_of, stacked_evaluation
from symopt.batch.job import Job
from symopt.driver.outcome import LIMIT, MEASURE, OPTIMALITY, REASON, STATUS
from symopt.driver.runner import BOUNDED_AFTER_ALL
from symopt.intervals.arithmetic import point
from symopt.model.binding import Array
from symopt.model.graph import CONDITIONS, walk
from symopt.solvers.core.run import STALLED, UNBOUNDED


def confirm_unbounded(job: Job, records: Array, values: Array) -> None:
    """Rows whose objective is proved to have a limit have only stalled."""
    rows = np.flatnonzero(records[:, STATUS] == UNBOUNDED)
    distinct, places = np.unique(values[rows], axis=0, return_inverse=True)
    floors = _lower_bounds(job, distinct)[places.ravel()]
    rows, floors = rows[floors > -np.inf], floors[floors > -np.inf]
    records[rows, STATUS], records[rows, REASON] = STALLED, BOUNDED_AFTER_ALL
    records[rows, MEASURE], records[rows, LIMIT] = records[rows, OPTIMALITY], np.abs(floors)


def _lower_bounds(job: Job, values: Array) -> Array:
    """`lower_bound` for each row. Those with the sizes and domain of the first share one pass."""
    instance, floors = job.instance(values[0]), np.zeros(len(values))
    root, binding, box = instance.model.root, instance.binding, domain_bounds(instance)
    shares = Guards(binding, job.packing, values[0]).hold_for(values)
    shares &= len(values) > 1 and instance.cost <= MOST_POINTS and not instance.model.sparse
    if count := int(shares.sum()):
        data = stacked_evaluation([root], binding, job.packing, values[shares])
        given = {
            node: point(data(node) * 1.0)
            for node in walk([root])
            if node.op == "data" or (node.op in CONDITIONS and not node.active)
        }
        lower, upper = (np.tile(side, (count, 1)) for side in box)
        ranges = Ranges(binding, lower, upper, depth=depth_of([root]), given=given)
        floors[shares] = np.fmax(np.real(ranges(root)), -np.inf).ravel()
    floors[~shares] = [lower_bound(job.instance(row)) for row in values[~shares]]
    return floors

"""Paths: rows that differ only in a penalty's weight, each begun at the answer of the last.

The warm starts of Friedman, Hastie and Tibshirani (2010), on the user's own weights.
"""

import numpy as np

from symopt.batch.job import Job
from symopt.batch.outcomes import Outcomes, RowNumbers
from symopt.model.binding import Array
from symopt.model.graph import Node, walk
from symopt.model.structure import terms

# Fewer variables have no working set worth keeping.
_FEWEST_VARIABLES = 10
# A stretch's first row costs about as much as three of the others.
_SHORTEST_STRETCH = 32


def stretches(job: Job, outcomes: Outcomes, values: Array) -> list[RowNumbers]:
    """The pending rows from the heaviest weight down, or nothing if they make no path.

    Threads share out whole stretches, and the cut depends on sizes alone.
    """
    rows = outcomes.pending()
    if len(rows) < 2 or not _varies_a_weight(job):
        return []
    from symopt.batch.convex_rows import convex_rows

    starts = np.where(job.missing, 0.0, outcomes.x0[rows])
    ends = np.array([values[rows].min(axis=0), values[rows].max(axis=0)])
    # Only in a convex problem has the start no bearing on the value that is found.
    if (starts != starts[0]).any() or not convex_rows(job, ends, np.ones(2, bool)).all():
        return []
    rows = rows[np.argsort(-np.abs(values[rows, 0]), kind="stable")]
    return np.array_split(rows, max(len(rows) // max(_SHORTEST_STRETCH, job.rows_per_block), 1))


def _varies_a_weight(job: Job) -> bool:
    base, request = job.base, job.request
    # Under these settings an answer is meant to show what a method does from the given start.
    is_studied = (request.step, request.stop, request.max_iter, request.max_evals) != (None,) * 4
    if not job.follows_path or is_studied or request.method not in ("auto", "coordinate"):
        return False
    if job.packing.width != 1 or base.size < _FEWEST_VARIABLES or job.varies_in_structure:
        return False
    if base.model.constraints or base.model.smooth:
        return False
    from symopt.analysis.splitting.split import Split, find_split

    def is_varied(node: Node) -> bool:
        return any(n.op == "data" and n.payload in job.packing.shapes for n in walk([node]))

    split = find_split(base)
    return isinstance(split, Split) and any(is_varied(t.weight) for t in terms(split.penalty))

"""Which rows are convex problems, without an analysis for each of them."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from symopt.analysis.convexity.gap import are_global_minima, is_global_minimum
from symopt.analysis.convexity.verdict import is_convex
from symopt.analysis.convexity.witnesses import chord_below
from symopt.analysis.enclosure.region import Budget, Region
from symopt.batch.guards import Guards, Mask, values_by_row
from symopt.batch.job import Job
from symopt.batch.outcomes import Outcomes
from symopt.model.binding import Array

_MOST_KEPT_FINDINGS = 16
_SAMPLING_WORK = 8_000
# A midpoint refutes convexity only if it lies above the chord by more than round-off could explain.
_CLEAR_EXCESS = 1e-9


class _Finding(NamedTuple):
    is_convex: bool
    holds_for: Callable[[Array], Mask]


def global_minima(job: Job, outcomes: Outcomes, values: Array, asked: Mask) -> Mask:
    """What `is_global_minimum` says of each row that is asked about."""
    found = convex_rows(job, values, asked)
    rows, x, x0 = np.flatnonzero(found), outcomes.x, outcomes.x0
    if job.varies_in_structure:
        found[rows] = [is_global_minimum(job.instance(values[k]), x[k], x0[k]) for k in rows]
    elif len(rows):
        instance, varied = job.instance(values[rows[0]]), job.packing.split(values[rows])
        found[rows] = are_global_minima(instance, x[rows], x0[rows], varied)
    return found


def convex_rows(job: Job, values: Array, asked: Mask) -> Mask:
    """What `is_convex` says of each row that is asked about."""
    convex, findings = np.zeros(len(values), bool), deque[_Finding](maxlen=_MOST_KEPT_FINDINGS)
    for first in range(0, len(values), job.rows_per_block):
        rows = first + np.flatnonzero(asked[first : first + job.rows_per_block])
        untried = deque(findings)
        while len(rows):
            is_new = not untried
            if is_new:
                findings.append(_examine(job, values[rows[0]]))
            finding = findings[-1] if is_new else untried.popleft()
            covered = finding.holds_for(values[rows])
            covered[0] |= is_new
            convex[rows[covered]] = finding.is_convex
            rows = rows[~covered]
    return convex


def _examine(job: Job, row: Array) -> _Finding:
    """A proof holds where its guards do, and a counterexample wherever it still is one."""
    instance, packing = job.instance(row), job.packing
    root, binding = instance.model.root, instance.binding
    same_sizes = Guards(binding.with_values({}), packing, row)
    answer = is_convex(instance)
    guards = Guards(binding, packing, row)
    region = Region(instance, instance.lower, instance.upper, Budget(0))
    chord = None if answer or not packing.width else chord_below(region, root, 1, _SAMPLING_WORK)
    if chord is None:
        return _Finding(answer, guards.hold_for)

    def bulges(rows: Array) -> Mask:
        points = (chord.first, chord.first / 2 + chord.last / 2, chord.last)
        a, b, c = (values_by_row(root, binding, packing, rows, x)[:, 0] for x in points)
        with np.errstate(all="ignore"):
            above = ~(b - a / 2 - c / 2 <= _CLEAR_EXCESS * (abs(a) + abs(c))) & np.isfinite(a + c)
        return same_sizes.hold_for(rows) & (above | (rows == row).all(axis=1))

    return _Finding(False, bulges)

"""From rows of starts and values to a batch: checks, the choice of back end, and the run."""

import math
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any

import numpy as np

from symopt.batch.dispatch import Assignment, Dispatcher
from symopt.batch.job import Job
from symopt.batch.outcomes import Outcomes
from symopt.batch.paths import stretches
from symopt.batch.record import BatchRecord
from symopt.batch.threads import Threads
from symopt.data import require_finite
from symopt.driver.packing import Packing
from symopt.driver.runner import work_of_a_solve
from symopt.errors import SymoptError
from symopt.model.binding import Array
from symopt.runtime.threads import worker_count
from symopt.solvers.core.options import as_count
from symopt.solvers.core.run import MAX_TIME, RUNNING

_MOST_THREADS = 1024
# When this many rows are all refused in the same words, the fault is not theirs.
_TRIED_ROWS = 8


class Engine:
    """Solves any number of batches of one job, keeping its plans from one to the next."""

    def __init__(self, job: Job, workers: Any = None, executor: Any = None) -> None:
        self.job = job
        count = None if workers is None else min(as_count("workers", workers, 1), _MOST_THREADS)
        self._dispatcher: Dispatcher
        if executor is None:
            self._dispatcher = Threads(job, count or worker_count())
        else:
            from symopt.batch.executors import dispatcher_for

            self._dispatcher = dispatcher_for(job, executor, count)
        self._is_checked = False

    def solve(
        self,
        starts: Array,
        values: Array,
        max_time: float = math.inf,
        show: Callable[[int], None] | None = None,
        faults: Mapping[int, str] | None = None,
        spent: float = 0.0,
    ) -> BatchRecord:
        """`faults` tells why some rows are bad, and `spent` how much of `max_time` is gone."""
        began, solving = perf_counter(), 0.0
        tier, base = self.job.compiled.tier, self.job.base
        faults = self._non_finite(starts, values, faults or {})
        if base.bounded:
            starts = np.where(np.isfinite(starts), np.clip(starts, base.lower, base.upper), starts)
        foreseen = (len(starts) - len(faults)) * work_of_a_solve(base)
        budget = tier.spare - foreseen
        tier.foresee(foreseen)
        # An interpreted batch that proves too much work is begun again, so one back end does all.
        while True:
            backend = "numba" if tier.is_native else "python"
            outcomes = Outcomes(starts)
            for row, message in faults.items():
                outcomes.refuse(row, message)
            self._check_request(backend, outcomes, values)
            budget, left = math.inf if tier.is_native else budget, max_time - spent - solving
            path = stretches(self.job, outcomes, values)
            assignment = Assignment(outcomes, values, backend, budget, left, show, path)
            ending = self._dispatcher.run(assignment) if left > 0 else MAX_TIME
            solving += outcomes.seconds
            tier.foresee(outcomes.work)
            if ending != RUNNING:
                outcomes.cut_short(ending, max_time)
            if ending != RUNNING or outcomes.work < budget:
                return BatchRecord(
                    self.job, outcomes, values, backend, solving, perf_counter() - began
                )
            tier.foresee(math.inf)

    def _non_finite(self, starts: Array, values: Array, known: Mapping[int, str]) -> dict[int, str]:
        job, faults = self.job, dict(known)
        if np.isfinite(values).all() and (np.isfinite(starts) | job.missing).all():
            return faults
        given = np.where(job.missing, 0.0, starts)
        variables = Packing(job.base.binding.shapes)
        bad = ~(np.isfinite(given).all(axis=1) & np.isfinite(values).all(axis=1))
        for row in sorted(set(np.flatnonzero(bad).tolist()) - faults.keys()):
            try:
                for name, array in job.packing.split(values[row]).items():
                    require_finite(name, array)
                for name, array in variables.split(given[row]).items():
                    require_finite(f"The start of {name}", array)
            except SymoptError as error:
                faults[row] = str(error)
        return faults

    def _check_request(self, backend: str, outcomes: Outcomes, values: Array) -> None:
        """Raise what is wrong with the request itself, and not with some rows."""
        if self._is_checked:
            return
        rows, job = outcomes.pending(), self.job
        tried = rows[:: max(len(rows) // _TRIED_ROWS, 1)][:_TRIED_ROWS]
        complaints = []
        for start, row in (*((outcomes.x0[k], values[k]) for k in tried), *job.own_row()):
            try:
                self._dispatcher.plan(backend, start, row)
            except SymoptError as error:
                complaints.append(error)
            else:
                self._is_checked = True
                return
        if len({str(error) for error in complaints}) == 1:
            raise complaints[0]

"""One thread's share of a batch: choosing the rows' starts, and finding a lane for each row."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from symopt.api.evaluator import run_kernel
from symopt.batch.job import Job
from symopt.batch.lane import Lane, Planner, plan_solves, plan_trials
from symopt.batch.outcomes import Outcomes, RowNumbers
from symopt.driver.rows import STATUS
from symopt.driver.runner import Tier
from symopt.driver.start import EVEN_VALUES, complete_start
from symopt.errors import SymoptError
from symopt.model.binding import Array
from symopt.solvers.core.run import CONVERGED

_MOST_KEPT_LANES = 4


class Worker:
    def __init__(self, job: Job, backend: str) -> None:
        self.job = job
        self.tier = Tier(backend)
        self._lanes: dict[Planner, deque[Lane]] = {
            planner: deque(maxlen=_MOST_KEPT_LANES) for planner in (plan_solves, plan_trials)
        }
        self._busy: Lane | None = None
        self.resume(math.inf)

    def resume(self, budget: float) -> None:
        """Get ready for new rows. The interpreter gives up after `budget` of work."""
        self._halted, self._budget, self.tier.work = False, budget, 0.0

    def halt(self) -> None:
        """For another thread to call, again and again until this one has returned."""
        self._halted = True
        if (lane := self._busy) is not None:
            lane.plan.run.halt = True

    def must_stop(self) -> bool:
        return self._halted or self.tier.work >= self._budget

    def prepare(self, start: Array, row: Array) -> Lane:
        """Plan for one row, or raise what a single solve of it would."""
        return self._new_lane(plan_solves, self._completed(start, row), row)

    def solve(self, starts: Array, values: Array) -> Outcomes:
        """Rows that a halt cuts short, or leaves out, are still RUNNING."""
        outcomes, work = Outcomes(starts), self.tier.work
        if self.job.missing.any():
            self._choose_starts(outcomes, values)
        for lane, rows in self._in_lanes(plan_solves, outcomes, values, outcomes.pending()):
            x = outcomes.x0[rows]
            outcomes.records[rows], findings = lane.solve(x, values[rows], self.must_stop)
            outcomes.x[rows] = x
            outcomes.findings |= {int(rows[k]): found for k, found in findings.items()}
            outcomes.plans[rows] = len(outcomes.descriptions)
            outcomes.descriptions.append(lane.runner.description)
        outcomes.work = self.tier.work - work
        return outcomes

    def _choose_starts(self, outcomes: Outcomes, values: Array) -> None:
        """As `complete_start` does, but natively for its first candidates, which mostly serve."""
        base, missing = self.job.base, self.job.missing
        given, undecided = outcomes.x, np.ones(len(values), bool)
        for number in EVEN_VALUES if self.tier.backend == "numba" else ():
            rows = np.flatnonzero(undecided)
            candidate = np.clip(number, base.lower, base.upper)
            outcomes.x0[rows] = np.where(missing, candidate, given[rows])
            for lane, served in self._in_lanes(plan_trials, outcomes, values, rows):
                records, _ = lane.solve(outcomes.x0[served], values[served], self.must_stop)
                undecided[served] = records[:, STATUS] != CONVERGED
            undecided[list(outcomes.errors)] = False
            if not undecided.any():
                return
        outcomes.x0[undecided] = given[undecided]
        for row in np.flatnonzero(undecided).tolist():
            if self.must_stop():
                return
            try:
                outcomes.x0[row] = self._completed(given[row], values[row])
            except SymoptError as error:
                outcomes.refuse(row, str(error))

    def _completed(self, start: Array, row: Array) -> Array:
        if not self.job.missing.any():
            return start
        instance, tier = self.job.instance(row), Tier(self.tier.backend)
        return complete_start(
            instance, start, lambda x: run_kernel(instance, tier, "value", x, x, x)
        )

    def _in_lanes(
        self, planner: Planner, outcomes: Outcomes, values: Array, rows: RowNumbers
    ) -> Iterator[tuple[Lane, RowNumbers]]:
        """The rows in groups that share a plan. A row that can have none is refused."""
        kept = list(self._lanes[planner])
        while len(rows) and not self.must_stop():
            if kept:
                lane = kept.pop()
                served = lane.serves(outcomes.x0[rows], values[rows])
            else:
                try:
                    lane = self._new_lane(planner, outcomes.x0[rows[0]], values[rows[0]])
                except SymoptError as error:
                    outcomes.refuse(int(rows[0]), str(error))
                    rows = rows[1:]
                    continue
                served = lane.serves(outcomes.x0[rows], values[rows])
                served[0] = True
            if served.any():
                lane.plan.run.halt = False
                self._busy = lane
                yield lane, rows[served]
                rows = rows[~served]

    def _new_lane(self, planner: Planner, start: Array, row: Array) -> Lane:
        lane = Lane(self.job, planner, start, row, self.tier)
        self._lanes[planner].append(lane)
        return lane

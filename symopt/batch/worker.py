"""One thread's share of a batch: choosing the rows' starts, and finding a solver for each row."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np

from symopt.batch.job import Job
from symopt.batch.outcomes import Outcomes, RowNumbers
from symopt.batch.row_solver import Planner, RowSolver, plan_solves, plan_trials
from symopt.driver.clock import Clock
from symopt.driver.constraints import with_constraints_added
from symopt.driver.evaluator import Evaluator
from symopt.driver.outcome import STATUS
from symopt.driver.start import EVEN_VALUES, complete_start
from symopt.errors import SymoptError
from symopt.model.binding import Array
from symopt.runtime.tiers import Tier
from symopt.runtime.work import METER
from symopt.solvers.core.run import CONVERGED, UNBOUNDED

_MOST_KEPT_SOLVERS = 4


class Worker:
    def __init__(self, job: Job, backend: str) -> None:
        self.job = job
        self.tier = Tier(backend)
        self._solvers: dict[Planner, deque[RowSolver]] = {
            planner: deque(maxlen=_MOST_KEPT_SOLVERS) for planner in (plan_solves, plan_trials)
        }
        self._busy: RowSolver | None = None
        self.resume(math.inf, Clock())

    def resume(self, budget: float, clock: Clock) -> None:
        """Get ready for new rows. The interpreter gives up after `budget` of work."""
        self._halted, self._budget, self._clock = False, budget, clock

    def halt(self) -> None:
        """For another thread to call, again and again until this one has returned."""
        self._halted = True
        if (solver := self._busy) is not None:
            solver.runner.halt()

    def must_stop(self) -> bool:
        """Each run of a batch has new threads, whose count of work begins at 0."""
        return self._halted or METER.work >= self._budget or self._clock.left <= 0

    def plan(self, start: Array, row: Array) -> None:
        """Plan for one row, or raise what a single solve of it would."""
        first = self._with_start(start, row)
        for message in first.errors.values():
            raise SymoptError(message)
        self._new_solver(plan_solves, first.x0[0], row)

    def solve(self, starts: Array, values: Array, is_path: bool) -> Outcomes:
        """Rows that a halt cuts short, or leaves out, are still RUNNING."""
        outcomes, work = Outcomes(starts), METER.work
        if is_path and np.isfinite(common := self._with_start(starts[0], values[0]).x0).all():
            outcomes.x0[:] = common
        elif self.job.missing.any():
            self._choose_starts(outcomes, values)
        for solver, rows in self._by_plan(plan_solves, outcomes, values, outcomes.pending()):
            solved = solver.solve(outcomes.x0[rows], values[rows], self.must_stop, is_path)
            outcomes.absorb(rows, solved)
        # The interpreter's rows have been through a runner, which has asked already.
        if self.tier.is_native and (outcomes.records[:, STATUS] == UNBOUNDED).any():
            from symopt.batch.unbounded import confirm_unbounded

            confirm_unbounded(self.job, outcomes.records, values)
        outcomes.work = METER.work - work
        return outcomes

    def _with_start(self, given: Array, row: Array) -> Outcomes:
        """Of this one row, with its start completed or else refused."""
        outcomes = Outcomes(given[None])
        if self.job.missing.any():
            self._choose_starts(outcomes, row[None])
        return outcomes

    def _choose_starts(self, outcomes: Outcomes, values: Array) -> None:
        """As `complete_start` does, but natively for its first candidates, which mostly serve."""
        base, missing = self.job.base, self.job.missing
        given, undecided = outcomes.x, np.ones(len(values), bool)
        for number in EVEN_VALUES if self.tier.backend == "numba" else ():
            rows = np.flatnonzero(undecided)
            candidate = np.clip(number, base.lower, base.upper)
            outcomes.x0[rows] = np.where(missing, candidate, given[rows])
            for solver, served in self._by_plan(plan_trials, outcomes, values, rows):
                tried = solver.solve(outcomes.x0[served], values[served], self.must_stop)
                undecided[served] = tried.records[:, STATUS] != CONVERGED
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
        whole = with_constraints_added(self.job.instance(row))
        return complete_start(whole, start, Evaluator(whole, Tier(self.tier.backend)).value)

    def _by_plan(
        self, planner: Planner, outcomes: Outcomes, values: Array, rows: RowNumbers
    ) -> Iterator[tuple[RowSolver, RowNumbers]]:
        """The rows in groups that share a plan. A row that can have none is refused."""
        kept = list(self._solvers[planner])
        while len(rows) and not self.must_stop():
            if kept:
                solver = kept.pop()
                served = solver.serves(outcomes.x0[rows], values[rows])
            else:
                try:
                    solver = self._new_solver(planner, outcomes.x0[rows[0]], values[rows[0]])
                except SymoptError as error:
                    outcomes.refuse(int(rows[0]), str(error))
                    rows = rows[1:]
                    continue
                served = solver.serves(outcomes.x0[rows], values[rows])
                served[0] = True
            if served.any():
                solver.runner.halt(False)
                solver.runner.clock = self._clock
                self._busy = solver
                yield solver, rows[served]
                rows = rows[~served]

    def _new_solver(self, planner: Planner, start: Array, row: Array) -> RowSolver:
        # The first plan imports and analyses, which counts as compiling.
        with nullcontext() if self._solvers[planner] else self._clock.paused():
            solver = RowSolver(self.job, planner, start, row, self.tier)
        self._solvers[planner].append(solver)
        return solver

"""A plan with data of its own, through which rows pass one after another."""

from collections.abc import Callable

import numpy as np

from symopt.batch.guards import Guards, Mask
from symopt.batch.job import Job
from symopt.batch.outcomes import Outcomes, RowMultipliers
from symopt.codegen.instance import Instance
from symopt.driver.constraints import with_constraints_added
from symopt.driver.outcome import STATUS
from symopt.driver.rows import Rows, load_row, solve_rows, store_row, try_start
from symopt.driver.runner import Runner, Watch
from symopt.model.binding import Array
from symopt.runtime import Routine
from symopt.runtime.linkage import AbortedError
from symopt.runtime.tiers import Tier
from symopt.solvers.core.plan import Plan, make_oracle, make_run
from symopt.solvers.core.run import CONVERGED, INTERRUPTED, MAX_TIME, NO_LIMIT, RUNNING
from symopt.solvers.registry import make_plan

Planner = Callable[[Job, Instance, Array], Plan]


def plan_solves(job: Job, instance: Instance, start: Array) -> Plan:
    return make_plan(job.request.for_method(), instance, start)


def plan_trials(job: Job, instance: Instance, start: Array) -> Plan:
    """Rows "converge" under this plan if the formula is defined at their starts."""
    run = make_run(make_oracle(with_constraints_added(instance), "value"))
    run.method = Routine(try_start, run)
    return Plan(run, ())


class RowSolver:
    """It is planned for one row, and serves every row that would have been given the same plan."""

    def __init__(self, job: Job, planner: Planner, start: Array, row: Array, tier: Tier) -> None:
        data = row.copy()
        instance = job.instance(data)
        self.start = start.copy()
        self.plan = planner(job, instance, self.start)
        self.guards = Guards(instance.binding, job.packing, row)
        self.runner = Runner(self.plan, instance, tier)
        self.runner.set_limits(*job.request.limits())
        self.rows = Rows(run=self.plan.run, data=data, has_no_start=job.missing.all())
        if self.plan.multipliers is not None:
            self.rows.multipliers, self.rows.conflict, _ = self.plan.multipliers
        self._solve_rows = Routine(solve_rows, self.rows)
        self._solve_rows.join(tier, self.runner.compiling)

    def serves(self, starts: Array, values: Array) -> Mask:
        serves = self.guards.hold_for(values)
        if self.plan.depends_on_start:
            serves &= (starts == self.start).all(axis=1)
        return serves

    def solve(
        self, starts: Array, values: Array, must_stop: Callable[[], bool], is_path: bool = False
    ) -> Outcomes:
        """Native code stops only for `run.halt`, and the interpreter also for `must_stop`."""
        rows, plan, found = self.rows, self.plan, Outcomes(starts)
        found.plans[:], found.descriptions = 0, [self.runner.description]
        multipliers = np.full((len(starts), len(rows.multipliers)), np.nan)
        if plan.multipliers is not None:
            everyone = np.arange(len(starts))
            found.multipliers[0] = RowMultipliers(everyone, multipliers, plan.multipliers[2])

        def solve_part(part: slice) -> int:
            rows.x, rows.values = found.x[part], np.ascontiguousarray(values[part])
            rows.records, rows.row_multipliers = found.records[part], multipliers[part]
            return self._run(must_stop)

        rows.is_path = is_path and not plan.depends_on_start
        if plan.findings is None or plan.multipliers is not None:
            solve_part(slice(None))
            if rows.is_path:
                followers = 1 + np.flatnonzero(found.records[:-1, STATUS] == CONVERGED)
                found.x0[followers] = found.x[followers - 1]
        else:
            for k in range(len(starts)):
                if solve_part(slice(k, k + 1)):
                    found.findings[k] = plan.findings()
        return found

    def _run(self, must_stop: Callable[[], bool]) -> int:
        """Gives the number of rows that were begun."""
        rows = self.rows
        if self.runner.tier.is_native:
            rows.run.calls_per_slice = NO_LIMIT
            try:
                return self._solve_rows.native()
            except AbortedError:
                return 0
        clock = self.runner.clock
        for row in range(len(rows.x)):
            if must_stop():
                return row
            load_row(rows, row)
            status = self.runner.solve(Watch(clock, must_stop))
            store_row(rows, row)
            rows.records[row, STATUS] = RUNNING if status in (INTERRUPTED, MAX_TIME) else status
        return len(rows.x)

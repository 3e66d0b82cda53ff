"""A plan with data of its own, through which rows pass one after another."""

from collections.abc import Callable
from typing import Any

import numpy as np

from symopt.batch.guards import Guards, Mask
from symopt.batch.job import Job
from symopt.batch.outcomes import blank_records
from symopt.codegen.instance import Instance
from symopt.driver.outcome import STATUS
from symopt.driver.rows import Rows, load_row, solve_rows, store_row, try_start
from symopt.driver.runner import Runner, Watch
from symopt.model.binding import Array
from symopt.runtime import Routine
from symopt.runtime.linkage import AbortedError
from symopt.runtime.tiers import Tier
from symopt.solvers.core.plan import Plan, make_oracle, make_run
from symopt.solvers.core.run import INTERRUPTED, MAX_TIME, NO_LIMIT, RUNNING
from symopt.solvers.registry import make_plan

Planner = Callable[[Job, Instance, Array], Plan]


def plan_solves(job: Job, instance: Instance, start: Array) -> Plan:
    return make_plan(job.request.for_method(), instance, start)


def plan_trials(job: Job, instance: Instance, start: Array) -> Plan:
    """Rows "converge" under this plan if the formula is defined at their starts."""
    run = make_run(make_oracle(instance, "value"))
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
        self.plan.run.has_no_start = bool(job.missing.all())
        self.rows = Rows(run=self.plan.run, data=data)
        self._solve_rows = Routine(solve_rows, self.rows)
        self._solve_rows.join(tier, self.runner.compiling)

    def serves(self, starts: Array, values: Array) -> Mask:
        serves = self.guards.hold_for(values)
        if self.plan.depends_on_start:
            serves &= (starts == self.start).all(axis=1)
        return serves

    def solve(
        self, x: Array, values: Array, must_stop: Callable[[], bool]
    ) -> tuple[Array, dict[int, dict[str, Any]]]:
        """Move each row of x to its solution. Gives the records, and findings by row.

        Native code stops only for `run.halt`, and the interpreter also for `must_stop`.
        """
        records, findings = blank_records(len(x)), {}
        if self.plan.findings is None:
            self._solve(x, values, records, must_stop)
        else:
            for k in range(len(x)):
                if self._solve(x[k : k + 1], values[k : k + 1], records[k : k + 1], must_stop):
                    findings[k] = self.plan.findings()
        return records, findings

    def _solve(self, x: Array, values: Array, records: Array, must_stop: Callable[[], bool]) -> int:
        rows = self.rows
        rows.x, rows.values, rows.records = x, np.ascontiguousarray(values), records
        if self.runner.tier.is_native:
            rows.run.calls_per_slice = NO_LIMIT
            try:
                return self._solve_rows.native()
            except AbortedError:
                return 0
        clock = self.runner.clock
        for row in range(len(x)):
            if must_stop():
                return row
            load_row(rows, row)
            status = self.runner.solve(Watch(clock, must_stop))
            store_row(rows, row)
            records[row, STATUS] = RUNNING if status in (INTERRUPTED, MAX_TIME) else status
        return len(x)

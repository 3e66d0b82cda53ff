"""`solve(starts=N)`: local solves from many starts, and the distinct minima that they find."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from symopt.batch.engine import Engine
from symopt.batch.feasibility import where_feasible
from symopt.batch.many import make_job
from symopt.batch.minima import Minimum, are_tied, distinct_minima
from symopt.batch.record import BatchRecord
from symopt.batch.spread import search_box, spread_starts
from symopt.codegen.instance import Instance
from symopt.driver import outcome as record
from symopt.driver.constraints import with_constraints_added
from symopt.driver.evaluator import Evaluator
from symopt.driver.outcome import AnyOutcome, Outcome
from symopt.driver.packing import Packing
from symopt.driver.points import Point
from symopt.driver.progress import row_display
from symopt.driver.request import Request
from symopt.driver.rows import VIOLATION
from symopt.driver.runner import work_of_a_solve
from symopt.driver.solver import Solver
from symopt.errors import SymoptError
from symopt.memory import require_memory
from symopt.model.binding import Array
from symopt.runtime.tiers import Tier
from symopt.solvers.core.options import as_count
from symopt.solvers.core.run import MAX_TIME, RUNNING, UNBOUNDED, UNDEFINED, reason
from symopt.wording import number, numbers, tally

_MOST_LISTED = 10
_OUT_OF_TIME = reason(
    "Stopped at the limit of {limit:g} s with {measure:.0f} starts unfinished; raise max_time."
)
_CANCELLED = reason("Interrupted with {measure:.0f} starts unfinished; this is the best so far.")


def multistart(
    solver: Solver[AnyOutcome], x0: Any, request: Request, data: Any, starts: Any, seed: Any
) -> AnyOutcome:
    began, compiled = perf_counter(), solver.compiled
    count, seed = as_count("starts", starts, 1), as_count("seed", seed)
    if request.method == "global":
        raise SymoptError("Method global searches the whole box by itself; leave out starts.")
    new_data = compiled.new_data(data)
    instance, centre, _ = compiled.start(x0, new_data)
    require_memory(8 * count * (8 * len(centre) + 16), f"{count:,} starts", "Use fewer.")
    # The starts' values are taken on the back end that so many solves are about to get.
    tier = Tier(compiled.tier.backend)
    tier.foresee(math.inf if count * work_of_a_solve(instance) >= compiled.tier.spare else 0.0)
    value = Evaluator(instance, tier).value
    low, high = search_box(centre, instance.lower, instance.upper)
    whole = (
        Evaluator(with_constraints_added(instance), tier).value
        if instance.model.constraints
        else value
    )
    points = spread_starts(centre, low, high, count, seed, whole)
    point, rows = _like(x0, instance, centre), np.zeros((count, 0))
    request = replace(request, earlier=None)
    job = make_job(compiled, point, new_data, Packing({}), rows, request)
    with row_display(request.progress) as display:
        batch = Engine(job).solve(points, rows, request.seconds(), lambda n: display(n, n / count))
    search = _Search(batch, instance, value, high / 2 - low / 2)
    result = search.result(solver.kind)
    if request.trace or request.callback is not None:
        # The best run is repeated, which gives the same iterates, to be watched on its own.
        most = result.nit if batch.outcomes.ending != RUNNING else request.max_iter
        again = replace(request, max_iter=most, max_time=None, progress=False)
        watched = solver.solve(_like(x0, instance, result.x0), again, data)
        if watched.status == "interrupted":
            return watched
        result.trace = watched.trace
    search.sum_up(result, perf_counter() - began)
    return result


def _like(x0: Any, instance: Instance, x: Array) -> Point:
    """A whole point in the form of the user's start, which may be what tells the shapes."""
    if isinstance(x0, Mapping):
        return instance.binding.split(x)
    return x.reshape(np.shape(x0)) if np.ndim(x0) and np.size(x0) == x.size else x


class _Search:
    """What the runs found together. Values are those that are minimised, also under maximize."""

    def __init__(
        self, batch: BatchRecord, instance: Instance, value: Callable[[Array], float], reach: Array
    ) -> None:
        self.batch = batch
        self.value = value
        self.f = np.nan_to_num(batch.outcomes.records[:, record.F], nan=np.inf, posinf=np.inf)
        self.violation = np.where(self.f < np.inf, batch.outcomes.records[:, VIOLATION], np.inf)
        self.minima: list[Minimum] = []
        self.f_unit = 1.0
        rows = np.flatnonzero(batch.success)
        if len(rows):
            drops = [value(batch.x0[row]) - self.f[row] for row in rows[:: 1 + len(rows) // 16]]
            # From an infeasible start, f may as well rise.
            self.f_unit = float(min(np.median(np.abs(drops)), 1.0))
            value = where_feasible(instance, value) if instance.model.constraints else value
            x_unit = np.where(reach > 0, np.minimum(reach, 1.0), 1.0)
            found = distinct_minima(batch.x[rows], self.f[rows], value, x_unit, self.f_unit)
            self.minima = [Minimum(int(rows[one.row]), one.count) for one in found]

    def result(self, kind: type[AnyOutcome]) -> AnyOutcome:
        """The lowest of the least violating runs. One that failed must be clearly lower."""
        batch, statuses = self.batch, self.batch.outcomes.records[:, record.STATUS]
        valid = np.flatnonzero(statuses != UNDEFINED)
        if not len(valid):
            raise SymoptError(batch.message_of(0))
        unbounded = np.flatnonzero(statuses == UNBOUNDED)
        rivals = unbounded if len(unbounded) else valid
        row = int(rivals[np.lexsort((self.f[rivals], self.violation[rivals]))[0]])
        if self.minima and not len(unbounded) and self._is_as_low(self.minima[0], row):
            row = self.minima[0].row
        result = batch.outcome_of(row, kind)
        best = [one.row for one in self.minima if result.success and self._is_as_low(one, row)]
        points = batch.x[best]
        result.minimizers = points[np.lexsort(np.round(points, 6).T[::-1])]
        result.minima = [
            {"x": batch.x[one.row].copy(), "fun": float(batch.fun[one.row]), "count": one.count}
            for one in self.minima
        ]
        return result

    def sum_up(self, result: Outcome, seconds: float) -> None:
        """Make the best run's counts, times and status those of the whole search."""
        batch, outcome, ending = self.batch, list(result.ending), self.batch.outcomes.ending
        if np.isnan(outcome[record.F]):  # No run was begun.
            outcome[record.F] = self.value(result.x)
        outcome[record.NIT] = int(batch.nit.sum())
        if ending != RUNNING and result.status != "unbounded":
            records = batch.outcomes.records
            unfinished = records[records[:, record.STATUS] == ending]
            why = _OUT_OF_TIME if ending == MAX_TIME else _CANCELLED
            outcome[record.STATUS] = ending
            outcome[record.REASON :] = why, len(unfinished), unfinished[0, record.LIMIT]
        result.ending = tuple(outcome)
        result.counts = tuple(int(n.sum()) for n in (batch.nfev, batch.njev, batch.nhev))
        result.seconds, result.compile_seconds = seconds, batch.time["compile"]
        result.notes = (*result.notes, *self._notes(result))

    def _is_as_low(self, minimum: Minimum, row: int) -> bool:
        return are_tied(self.f[minimum.row], self.f[row], self.f_unit)

    def _notes(self, result: Outcome) -> list[str]:
        count, maximize = len(self.minima), result.instance.model.maximize
        lines = [f"{tally(Counter(self.batch.status), 'start')}."]
        if count > 1 or (count and not result.success):
            noun = f"{'maxim' if maximize else 'minim'}{'a' if count > 1 else 'um'}"
            lines.append(f"Found {count:,} distinct local {noun}:")
            lines += [
                f"  {number(one['fun'], 10)} at {numbers(one['x'])}, from {one['count']:,} of them"
                for one in result.minima[:_MOST_LISTED]
            ]
            lines += [f"  ... and {count - _MOST_LISTED:,} more"] * (count > _MOST_LISTED)
        if result.success and not result.verdict.startswith("global"):
            lines.append("A better point may have been missed; method global can prove none was.")
        return lines

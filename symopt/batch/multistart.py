"""`solve(starts=N)`: local solves from many starts, and the distinct minima that they find."""

from collections import Counter
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.api.evaluator import run_kernel
from symopt.api.points import Point
from symopt.api.result import Result
from symopt.api.solving import How, Limits, read_limits, read_max_time
from symopt.batch.engine import Engine
from symopt.batch.job import Job
from symopt.batch.layout import Layout
from symopt.batch.minima import Minimum, are_tied, distinct_minima
from symopt.batch.progress import row_display
from symopt.batch.result import Batch, tally
from symopt.batch.spread import search_box, spread_starts
from symopt.codegen.instance import Instance
from symopt.driver import rows as record
from symopt.driver.runner import WORK_PER_SOLVE, Tier
from symopt.errors import SymoptError
from symopt.memory import require_memory
from symopt.model.binding import Array
from symopt.solvers.core.options import as_count
from symopt.solvers.core.run import MAX_TIME, RUNNING, UNBOUNDED, UNDEFINED, reason

if TYPE_CHECKING:
    from symopt.api.problem import Problem

_MOST_LISTED = 10
_OUT_OF_TIME = reason(
    "Stopped at the limit of {limit:g} s with {measure:.0f} starts unfinished; raise max_time."
)
_CANCELLED = reason("Interrupted with {measure:.0f} starts unfinished; this is the best so far.")


def multistart(
    problem: "Problem",
    x0: Any,
    starts: Any,
    seed: Any,
    how: How,
    limits: Limits,
    max_time: Any,
    data: Any,
    trace: bool,
    callback: Callable[[Any], Any] | None,
    progress: bool,
) -> Result:
    began = perf_counter()
    count, seed = as_count("starts", starts, 1), as_count("seed", seed)
    if how[0] == "global":
        raise SymoptError("Method global searches the whole box by itself; leave out starts.")
    new_data = {} if data is None else problem._new_data(data)
    instance, centre, _ = problem._solver.start(x0, new_data)
    require_memory(8 * count * (8 * len(centre) + 16), f"{count:,} starts", "Use fewer.")
    # The starts' values are taken on the back end that so many solves are about to get.
    tier = Tier(problem._tier.backend)
    tier.work = problem._tier.work + count * WORK_PER_SOLVE

    def value(x: Array) -> float:
        return run_kernel(instance, tier, "value", x, x, x)

    low, high = search_box(centre, instance.lower, instance.upper)
    points = spread_starts(centre, low, high, count, seed, value)
    job = Job(problem, _like(x0, instance, centre), new_data, Layout({}), how, read_limits(limits))
    with row_display(progress) as display:
        batch = Engine(job).solve(
            points, np.zeros((count, 0)), read_max_time(max_time), lambda n: display(n, n / count)
        )
    search = _Search(batch, value, high / 2 - low / 2)
    result = search.result()
    if trace or callback is not None:
        # The best run is repeated, which gives the same iterates, to be watched on its own.
        cut = (result.nit if batch._outcomes.ending != RUNNING else limits[0], limits[1])
        start = _like(x0, instance, result.x0)
        watched = problem._solver.solve(start, how, cut, None, data, trace, callback, False)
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

    def __init__(self, batch: Batch, value: Callable[[Array], float], reach: Array) -> None:
        self.batch = batch
        self.value = value
        self.f = np.nan_to_num(batch._records[:, record.F], nan=np.inf, posinf=np.inf)
        self.minima: list[Minimum] = []
        self.f_unit = 1.0
        rows = np.flatnonzero(batch.success)
        if len(rows):
            drops = [value(batch.x0[row]) - self.f[row] for row in rows[:: 1 + len(rows) // 16]]
            self.f_unit = float(np.clip(np.median(drops), 0.0, 1.0))
            x_unit = np.where(reach > 0, np.minimum(reach, 1.0), 1.0)
            found = distinct_minima(batch.x[rows], self.f[rows], value, x_unit, self.f_unit)
            self.minima = [Minimum(int(rows[one.row]), one.count) for one in found]

    def result(self) -> Result:
        """The lowest run. One that failed is preferred only if it is clearly lower."""
        batch, statuses = self.batch, self.batch._records[:, record.STATUS]
        valid = np.flatnonzero(statuses != UNDEFINED)
        if not len(valid):
            raise SymoptError(batch._message(0))
        unbounded = np.flatnonzero(statuses == UNBOUNDED)
        rivals = unbounded if len(unbounded) else valid
        row = int(rivals[self.f[rivals].argmin()])
        if self.minima and not len(unbounded) and self._is_as_low(self.minima[0], row):
            row = self.minima[0].row
        result: Result = batch[row]
        best = [one.row for one in self.minima if result.success and self._is_as_low(one, row)]
        points = batch.x[best]
        result.minimizers = points[np.lexsort(np.round(points, 6).T[::-1])]
        result.minima = [
            {"x": batch.x[one.row].copy(), "fun": float(batch.fun[one.row]), "count": one.count}
            for one in self.minima
        ]
        return result

    def sum_up(self, result: Result, seconds: float) -> None:
        """Make the best run's counts, times and status those of the whole search."""
        batch, outcome, ending = self.batch, list(result._outcome), self.batch._outcomes.ending
        if np.isnan(outcome[record.F]):  # No run was begun.
            outcome[record.F] = self.value(result.x)
        outcome[record.NIT] = int(batch.nit.sum())
        if ending != RUNNING and result.status != "unbounded":
            unfinished = batch._records[batch._records[:, record.STATUS] == ending]
            why = _OUT_OF_TIME if ending == MAX_TIME else _CANCELLED
            outcome[record.STATUS] = ending
            outcome[record.REASON :] = why, len(unfinished), unfinished[0, record.LIMIT]
        result._outcome = tuple(outcome)
        result._counts = tuple(int(n.sum()) for n in (batch.nfev, batch.njev, batch.nhev))
        result._seconds, result._compile_seconds = seconds, batch.time["compile"]
        result.notes = (*result.notes, *self._notes(result))

    def _is_as_low(self, minimum: Minimum, row: int) -> bool:
        return are_tied(self.f[minimum.row], self.f[row], self.f_unit)

    def _notes(self, result: Result) -> list[str]:
        from symopt.report.summary import number, numbers

        count, maximize = len(self.minima), result._instance.model.maximize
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

"""One fit, from a table and what is known of the start to the best of a few solves."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from operator import mul
from time import perf_counter

import numpy as np

from symopt.api.evaluator import run_kernel
from symopt.api.points import Point, flatten
from symopt.api.pool import Pool, borrow
from symopt.api.solving import undefined_start
from symopt.data import Dataset
from symopt.driver.runner import UNWATCHED, WORK_PER_SOLVE, Tier, Watch
from symopt.errors import SymoptError
from symopt.fitting.columns import Columns, read_columns, row_weights
from symopt.fitting.curve import model_curve, response_values
from symopt.fitting.losses import HUBER_TUNING, robust_scale
from symopt.fitting.regression import DELTA
from symopt.fitting.result import Fit
from symopt.fitting.statistics import unexplained
from symopt.fitting.workspace import Setup, Workspace
from symopt.model.binding import Array
from symopt.solvers.core import run as runs

_WORKSPACES: Pool[Workspace] = Pool()

_STATUS, _VERDICT = 4, 5
_SAME_LOSS = 1e-7
_MOST_THRESHOLDS = 12
_THRESHOLD_TOLERANCE = 1e-6

_RESTARTED = (
    "From the given start the fit ended at a loss of {loss:.6g} ({status}). "
    "This better fit comes from a start that was searched for."
)


def is_settled(fit: Fit) -> bool:
    """Whether the run ended at a strict minimum: not short of one, on a plateau, or astray."""
    outcome = fit._outcome
    strict = outcome[_VERDICT] != runs.STATIONARY_POINT or fit.loss == "absolute"
    return bool(outcome[_STATUS] == runs.CONVERGED and strict) and not _is_astray(fit)


def _is_astray(fit: Fit) -> bool:
    """A change of sign that ends worse than a constant is the mark of a step over a pole."""
    if min(map(mul, fit.x.tolist(), fit._start.tolist())) >= 0 or fit.loss != "squares":
        return False
    regression = fit._layout.regression
    observed = response_values(regression, fit._data)
    return unexplained(observed, row_weights(regression, fit._data, len(observed)), fit.fun) > 1


@dataclass
class Fitter:
    setup: Setup
    fixed: Columns
    start: Point
    delta: float | None
    max_time: float

    @contextmanager
    def task(self, table: Dataset) -> Iterator["Task"]:
        began, regression = perf_counter(), self.setup.regression
        columns = read_columns(regression, table) | self.fixed
        if regression.loss == "huber":
            columns[DELTA] = np.array(self.delta or HUBER_TUNING)
        observed = response_values(regression, columns)
        self._check_response(observed, table)
        shelf = _WORKSPACES.shelf(self.setup.key(columns))
        workspace = borrow(shelf) or Workspace(self.setup, columns)
        workspace.load(columns)
        try:
            yield Task(self, workspace, observed, shelf, began)
        finally:
            if workspace.is_reusable:
                shelf.append(workspace)

    def _check_response(self, observed: Array, table: Dataset) -> None:
        regression = self.setup.regression
        usable, fault = np.isfinite(observed), "has no finite value"
        if usable.all() and regression.loss == "poisson":
            usable, fault = observed >= 0, "is negative, but the loss poisson needs counts"
        if not usable.all():
            name = max(regression.responses, key=lambda name: table[name].size)
            place = table.where(name, int(usable.argmin()))
            raise SymoptError(
                f"{place}: {regression.response_text} {fault}. Mend or remove the row."
            )


class Task:
    """The data of one fit, loaded into a workspace."""

    def __init__(
        self,
        fitter: Fitter,
        workspace: Workspace,
        observed: Array,
        shelf: list[Workspace],
        began: float,
    ) -> None:
        self.workspace = workspace
        self.layout = workspace.layout
        self.regression = regression = self.layout.regression
        self.shelf = shelf
        self.observed = observed
        self.weights = row_weights(regression, workspace.columns, len(observed))
        self._data = self.layout, workspace.columns, observed, self.weights
        self.given = flatten(fitter.start, workspace.binding, "x0")
        self.has_start = not np.isnan(self.given).any()
        self._began = began
        self._deadline = began + fitter.max_time
        self._is_limited = fitter.setup.max_iter is not None
        sigma_is_absolute = regression.sigma and not regression.statement.relative_sigma
        self._estimates_delta = (
            regression.loss == "huber" and fitter.delta is None and not sigma_is_absolute
        )
        self._compile_seconds = 0.0
        self._has_solved = False

    def fit(self) -> Fit:
        fit = self._from_given() if self.has_start else self._from_search()
        fit._seconds, fit._compile_seconds = perf_counter() - self._began, self._compile_seconds
        return fit

    def _from_given(self) -> Fit:
        fit = self.minimise(self.given)
        if fit is None:
            raise undefined_start(self.workspace.instance, self.given)
        if is_settled(fit) or self._was_cut_short(fit):
            return fit
        other = self._best_of(self._searched(None))
        if other is not None and other.status == "interrupted":
            raise KeyboardInterrupt
        if other is None or not self.is_better(other, fit):
            return fit
        other._remarks = (_RESTARTED.format(loss=fit.fun, status=fit.status),)
        other.start_was_chosen = True
        return other

    def _from_search(self) -> Fit:
        fit = self._best_of(self._searched(self.given)) or self._best_of([self._defined_start()])
        if fit is None:
            raise SymoptError("Found no start at which the model is defined; give one.")
        fit.start_was_chosen = True
        return fit

    def _searched(self, given: Array | None) -> list[Array]:
        from symopt.fitting.search.starts import find_starts, searching

        with searching(*self._data, given) as projection:
            return find_starts(projection, self.regression.loss) if projection else []

    def in_plain_form(self, fit: Fit) -> Fit:
        """The same curve with its signs, phases and order of terms as a search would give them."""
        from symopt.fitting.search.starts import searching
        from symopt.fitting.search.symmetry import plainer_twin

        with searching(*self._data) as projection:
            twin = plainer_twin(projection, fit.x) if projection else None
        other = None if twin is None else self.minimise(twin)
        return other if other and not self.is_better(fit, other) else fit

    def _defined_start(self) -> Array:
        """Ones where the model allows them, since at 0 a product of parameters has no slope."""
        from symopt.driver.start import complete_start

        instance, tier = self.workspace.instance.with_values({}), Tier("python")

        def value(x: Array) -> float:
            return run_kernel(instance, tier, "value", x, x, x)

        ones = np.where(np.isnan(self.given), 1.0, self.given).clip(instance.lower, instance.upper)
        return ones if np.isfinite(value(ones)) else complete_start(instance, self.given, value)

    def _best_of(self, starts: Iterable[Array]) -> Fit | None:
        best = None
        for start in starts:
            fit = self.minimise(start)
            if fit is None:
                continue
            # A run that flees to infinity may have the lower loss, but is no answer.
            if best is None or (fit.success, self.is_better(fit, best)) > (best.success, False):
                best = fit
            if fit.status == "interrupted":
                return fit
            if self._was_cut_short(fit):
                break
        return best

    def _was_cut_short(self, fit: Fit) -> bool:
        limit = "max_iter" if self._is_limited else None
        return fit.status in ("interrupted", "max_time", limit)

    def is_better(self, fit: Fit, other: Fit) -> bool:
        mine, theirs = self._badness(fit), self._badness(other)
        size = float(np.abs(self.observed * self.weights).sum())
        round_off = (1e-14 * size) ** 2 if self.regression.loss == "squares" else 1e-14 * size
        if abs(mine - theirs) <= _SAME_LOSS * abs(theirs) + round_off:
            return fit.success and not other.success
        return mine < theirs

    def _badness(self, fit: Fit) -> float:
        """The loss, or where each fit has a threshold of its own, a measure that they share."""
        return float(np.abs(self.residuals(fit.x)).sum()) if self._estimates_delta else fit.fun

    def squares(self, fit: Fit) -> float:
        if self.regression.loss == "squares":
            return fit.fun
        residuals = self.residuals(fit.x)
        return float(np.vdot(residuals, residuals))

    def residuals(self, x: Array) -> Array:
        with model_curve(self.regression, self.workspace.columns, self.layout.shapes) as curve:
            return (self.observed - curve.values(x)) * self.weights

    def minimise(self, start: Array) -> Fit | None:
        start = np.clip(start, self.layout.lower, self.layout.upper)
        return self._with_own_threshold(start) if self._estimates_delta else self._solve(start)

    def _solve(self, start: Array) -> Fit | None:
        left = self._deadline - perf_counter()
        watch = UNWATCHED if left == np.inf else Watch(max(left, 0.0))
        tier = self.regression.tier
        # However many solves it takes, a fit counts as one repetition towards native code.
        if self._has_solved and not tier.is_native(self.workspace.instance):
            tier.work -= WORK_PER_SOLVE
        fit, self._has_solved = self.workspace.solve(start, self._began, watch), True
        self._compile_seconds += fit._compile_seconds if fit else 0.0
        return fit

    def _with_own_threshold(self, start: Array) -> Fit | None:
        """Huber's fit whose threshold is 1.345 times the robust scale of its own residuals."""
        least = 1e-10 * float(np.abs(self.observed * self.weights).max()) or 1e-10

        def threshold(x: Array) -> float:
            return max(HUBER_TUNING * robust_scale(self.residuals(x)), least)

        fit, x, delta, before = None, start, threshold(start), None
        for _ in range(_MOST_THRESHOLDS):
            self.workspace.columns[DELTA][...] = delta if np.isfinite(delta) else 1.0
            fit = self._solve(x)
            if fit is None or self._was_cut_short(fit):
                break
            x, fit._start = fit.x, start
            gap = threshold(x) - delta
            if abs(gap) <= _THRESHOLD_TOLERANCE * delta:
                break
            # The secant method, kept near the plain iteration, which is safe but slow.
            stretch = (before[0] - delta) / (gap - before[1]) if before and gap != before[1] else 1
            before, plain = (delta, gap), delta + gap
            delta = max(delta + gap * min(max(stretch, 0.3), 10.0), plain / 10, least)
        return fit

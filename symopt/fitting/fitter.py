"""One fit, from a table and what is known of the start to the best of a few solves."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from operator import mul
from time import perf_counter

import numpy as np

from symopt.data import Dataset
from symopt.driver.clock import Clock
from symopt.driver.evaluator import Evaluator
from symopt.driver.outcome import STATUS, VERDICT
from symopt.driver.points import Point, flatten, undefined_start
from symopt.driver.pool import Pool, borrow
from symopt.driver.runner import UNWATCHED, Watch, work_of_a_solve
from symopt.errors import SymoptError
from symopt.fitting.columns import Columns, read_columns
from symopt.fitting.curve import response_values
from symopt.fitting.losses import HUBER_TUNING, robust_scale
from symopt.fitting.observations import Observations
from symopt.fitting.outcome import FitOutcome
from symopt.fitting.regression import DELTA
from symopt.fitting.statistics import POOR_FIT
from symopt.fitting.support import check_rows
from symopt.fitting.workspace import Setup, Workspace
from symopt.floats import EPSILON
from symopt.model.binding import Array
from symopt.runtime.tiers import Tier
from symopt.solvers.core import run as runs

_WORKSPACES: Pool[Workspace] = Pool()

# Two runs that converge to one minimum agree in their losses to within this share.
_SAME_LOSS = 1e-7
# What round-off leaves in the residuals of an exact fit, as a share of the response's size.
_ROUND_OFF = 1e-14
# A change of the model by this share of the response is lost in the round-off of its square.
_FLAT = EPSILON**0.5
_NO_DISTANCE = 1e300  # of a curve that has degenerated
# Huber's threshold is refitted until it changes by far less than its own statistical error.
_MOST_THRESHOLDS, _THRESHOLD_TOLERANCE = 12, 1e-6
# As a share of the response's size: an exact fit must not drive the threshold to 0.
_LEAST_THRESHOLD = 1e-10

_RESTARTED = (
    "From the given start the fit ended at a loss of {loss:.6g} ({status}). "
    "This better fit comes from a start that was searched for."
)
_UNDEFINED_START = (
    "The loss has no finite value at the given start. "
    "This fit comes from a start that was searched for."
)


def is_settled(fit: FitOutcome) -> bool:
    """Whether the run ended at a strict minimum to which its start has led it."""
    ending = fit.ending
    strict = ending[VERDICT] != runs.STATIONARY_POINT or fit.loss == "absolute"
    return bool(ending[STATUS] == runs.CONVERGED and strict) and not _is_astray(fit)


def _is_astray(fit: FitOutcome) -> bool:
    """Whether a poor fit owes its place to chance: a step over a pole, or a way off a plateau."""
    # These two signs cost next to nothing, and spare most warm fits the rest. A run that has met
    # a plateau has asked for a Hessian there, besides that of its final test.
    changed_sign = min(map(mul, fit.x.tolist(), fit.start.tolist())) < 0
    if not (changed_sign or fit.counts[2] > 1) or fit.loss != "squares":
        return False
    data = Observations(fit.layout, fit.data)
    left = data.unexplained(fit.fun)
    return (changed_sign and left > 1) or (1 - left < POOR_FIT and _is_flat(data, fit.start))


def _is_flat(data: Observations, start: Array) -> bool:
    """Whether the model ignores some parameter at the start, which so tells nothing about it."""
    with data.curve() as curve:
        slopes = np.abs(curve.slopes(start)).max(axis=1)
    flat = slopes <= _FLAT * np.abs(data.observed).max() / np.maximum(np.abs(start), 1.0)
    return bool((flat & ~data.layout.pinned).any())


@dataclass
class Fitter:
    setup: Setup
    fixed: Columns
    start: Point
    delta: float | None
    element_starts: dict[str, float] = field(default_factory=dict)  # by names such as V[mutant]

    @contextmanager
    def task(self, table: Dataset) -> Iterator["Task"]:
        task = Task(self, table)
        try:
            yield task
        finally:
            if task.workspace.is_reusable:
                task.shelf.append(task.workspace)


class Task(Observations):
    """The data of one fit, loaded into a workspace."""

    def __init__(self, fitter: Fitter, table: Dataset) -> None:
        began, regression = perf_counter(), fitter.setup.regression
        columns, labels, self._warnings = read_columns(regression, table)
        columns |= fitter.fixed
        if regression.loss == "huber":
            columns[DELTA] = np.array(fitter.delta or HUBER_TUNING)
        self.observed = response_values(regression, columns)
        check_rows(regression, columns, self.observed, table)
        self.shelf = _WORKSPACES.shelf(fitter.setup.key(columns))
        self.workspace = workspace = borrow(self.shelf) or Workspace(fitter.setup, columns, labels)
        workspace.load(columns)
        super().__init__(workspace.layout, workspace.columns)
        self.given = flatten(fitter.start, workspace.binding, "x0")
        for name, value in fitter.element_starts.items():
            self.given[self.layout.place(name)] = value
        self.has_start = not np.isnan(self.given).any()
        self._began = began
        limit = fitter.setup.request.seconds()
        self._watch = UNWATCHED if limit == np.inf else Watch(Clock(limit, perf_counter() - began))
        self._is_limited = fitter.setup.request.max_iter is not None
        self._estimates_delta = (
            regression.loss == "huber"
            and fitter.delta is None
            and not regression.has_absolute_sigma
        )
        self.compile_seconds = 0.0
        # However many solves it takes, a fit counts as one towards native code.
        regression.tier.foresee(work_of_a_solve(workspace.instance))

    def fit(self) -> FitOutcome:
        fit = self._from_given() if self.has_start else self._from_search(self.given)
        if self.regression.sigma_x and fit.status != "interrupted":
            fit = self._with_offsets(fit)
        fit.naming_warnings = tuple(self._warnings)
        fit.seconds, fit.compile_seconds = perf_counter() - self._began, self.compile_seconds
        return fit

    def _with_offsets(self, plain: FitOutcome) -> FitOutcome:
        """Orthogonal distance regression, from the fit that takes the predictors as exact."""
        from symopt.fitting.objective import objective_of
        from symopt.fitting.offsets import first_offsets

        with objective_of(self.layout, plain.block) as objective:
            start = objective.point(plain.x, first_offsets(self, plain.x))
            runner = objective.runner(self.workspace.setup.request, start)
            runner.solve(self._watch)
        fit = type(plain)(self.layout, plain.block, runner, plain.start, 0.0)
        fit.x, fit.scaled_offsets = runner.x[objective.places], runner.x[objective.rest]
        fit.remarks, fit.start_was_chosen = plain.remarks, plain.start_was_chosen
        self.compile_seconds += runner.compile_seconds
        return fit

    def _from_given(self) -> FitOutcome:
        fit = self.minimise(self.given)
        if fit is None:
            try:
                fit = self._from_search(np.full_like(self.given, np.nan))
            except SymoptError:
                raise undefined_start(self.workspace.instance, self.given) from None
            fit.remarks = (_UNDEFINED_START,)
            return fit
        if is_settled(fit) or self._was_cut_short(fit):
            return fit
        other = self._best_of(self._searched(np.full_like(self.given, np.nan)))
        if other is not None and other.status == "interrupted":
            raise KeyboardInterrupt
        if other is None or not self.is_better(other, fit):
            return fit
        other.remarks = (_RESTARTED.format(loss=fit.fun, status=fit.status),)
        other.start_was_chosen = True
        return other

    def _from_search(self, given: Array) -> FitOutcome:
        fit = self._best_of(self._searched(given)) or self._best_of([self._defined_start(given)])
        if fit is None:
            raise SymoptError("Found no start at which the model is defined; give one.")
        fit.start_was_chosen = True
        return fit

    def _searched(self, given: Array) -> Iterable[Array]:
        from symopt.fitting.search.choice import starts_for

        return starts_for(self, given)

    def in_plain_form(self, fit: FitOutcome) -> FitOutcome:
        """The same curve with its signs, phases and order of terms as a search would give them."""
        from symopt.fitting.search.starts import searching
        from symopt.fitting.search.symmetry import plainer_twin

        with searching(self) as projection:
            twin = plainer_twin(projection, fit.x) if projection else None
        other = None if twin is None else self.minimise(twin)
        return other if other and not self.is_better(fit, other) else fit

    def _defined_start(self, given: Array) -> Array:
        """Ones where the model allows them, since at 0 a product of parameters has no slope."""
        from symopt.driver.start import complete_start

        instance = self.workspace.instance.with_values({})
        value = Evaluator(instance, Tier("python")).value
        ones = np.where(np.isnan(given), 1.0, given).clip(instance.lower, instance.upper)
        return ones if np.isfinite(value(ones)) else complete_start(instance, given, value)

    def _best_of(self, starts: Iterable[Array]) -> FitOutcome | None:
        best = None
        for start in starts:
            fit = self.minimise(start, is_rival=best is not None)
            if fit is None:
                continue
            # A run that flees to infinity may have the lower loss, but is no answer.
            if best is None or (fit.success, self.is_better(fit, best)) > (best.success, False):
                best = fit
            if fit.status == "interrupted":
                return fit
            if self._was_cut_short(fit) or self._needs_no_rival(fit):
                break
        return best

    def _needs_no_rival(self, fit: FitOutcome) -> bool:
        """A named distribution's first start is searched for with care; the others are drawn."""
        likelihood = self.regression.likelihood
        if not likelihood or likelihood.distribution.is_own or self.layout.labels:
            return False
        return is_settled(fit) or bool(fit.diverging)

    def _was_cut_short(self, fit: FitOutcome) -> bool:
        limit = "max_iter" if self._is_limited else None
        return fit.status in ("interrupted", "max_time", limit)

    def is_better(self, fit: FitOutcome, other: FitOutcome) -> bool:
        mine, theirs = self._badness(fit), self._badness(other)
        size = float(np.abs(self.observed * self.weights).sum())
        round_off = (_ROUND_OFF * size) ** (2 if self.regression.loss == "squares" else 1)
        # A log-likelihood may be near 0, and does not grow with the response.
        round_off = _SAME_LOSS if self.regression.likelihood else round_off
        if abs(mine - theirs) <= _SAME_LOSS * abs(theirs) + round_off:
            return fit.success and not other.success
        return mine < theirs

    def _badness(self, fit: FitOutcome) -> float:
        """The loss or, where that would not compare fits fairly, a measure that does."""
        if self.regression.distance:
            distances = np.abs(self.values(fit.x, self.regression.distance))
            return float(np.nan_to_num(distances.mean(), nan=_NO_DISTANCE))
        if self._estimates_delta:
            return float(np.abs(self.weighted_residuals(fit.x)).sum())
        return fit.minimised

    def minimise(self, start: Array, is_rival: bool = False) -> FitOutcome | None:
        start = np.clip(start, self.layout.lower, self.layout.upper)
        if self.regression.likelihood:
            return self._maximise_likelihood(start, is_rival)
        return self._with_own_threshold(start) if self._estimates_delta else self._solve(start)

    def _solve(self, start: Array, max_iter: int | None = None) -> FitOutcome | None:
        fit = self.workspace.solve(start, self._began, self._watch, max_iter)
        self.compile_seconds += fit.compile_seconds if fit else 0.0
        return fit

    def _maximise_likelihood(self, start: Array, is_rival: bool) -> FitOutcome | None:
        """A short run first: one that flees to infinity would go on for thousands of steps."""
        from symopt.fitting.objective import SHORT_RUN

        for max_iter in (None,) if self._is_limited else (SHORT_RUN, None):
            fit = self._solve(start, max_iter)
            if fit is None or self._was_cut_short(fit) or (is_rival and not fit.success):
                break
            fit.test_for_divergence()
            if fit.status != "max_iter":
                break
        return fit

    def _with_own_threshold(self, start: Array) -> FitOutcome | None:
        """Huber's fit whose threshold is 1.345 times the robust scale of its own residuals."""
        least = _LEAST_THRESHOLD * (float(np.abs(self.observed * self.weights).max()) or 1.0)

        def threshold(x: Array) -> float:
            return max(HUBER_TUNING * robust_scale(self.weighted_residuals(x)), least)

        fit, x, delta, before = None, start, threshold(start), None
        for _ in range(_MOST_THRESHOLDS):
            self.columns[DELTA][...] = delta if np.isfinite(delta) else 1.0
            fit = self._solve(x)
            if fit is None or self._was_cut_short(fit):
                break
            x, fit.start = fit.x, start
            gap = threshold(x) - delta
            if abs(gap) <= _THRESHOLD_TOLERANCE * delta:
                break
            # The secant method, kept near the plain iteration, which is safe but slow.
            stretch = (before[0] - delta) / (gap - before[1]) if before and gap != before[1] else 1
            before, plain = (delta, gap), delta + gap
            delta = max(delta + gap * min(max(stretch, 0.3), 10.0), plain / 10, least)
        return fit

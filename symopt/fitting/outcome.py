"""The record of one fit."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.codegen.instance import Instance
from symopt.driver.compiled import Compiled
from symopt.driver.outcome import STATUS, VERDICT, F, Outcome, verdict_name
from symopt.driver.runner import Runner
from symopt.errors import unknown
from symopt.fitting.columns import Columns, note_on_dropped
from symopt.fitting.curve import data_values
from symopt.fitting.diagnostics import better_elsewhere, diagnose
from symopt.fitting.layout import Layout
from symopt.fitting.regression import DELTA
from symopt.fitting.statistics import POOR_FIT, Statistics
from symopt.model.binding import Array
from symopt.solvers.core import run as runs

if TYPE_CHECKING:
    from symopt.fitting.derived import Derived
    from symopt.fitting.prediction import Prediction
    from symopt.fitting.profile import Profile

USUAL_LEVEL = 0.95
# With more parameters than this, a Hessian is worked out only if errors are asked for.
_MOST_TESTED = 500
# On the way to infinity the curvature fades, so that the error outgrows the value by this much.
_FADED = 30.0

_FIELDS = (
    *("model", "loss", "parameters", "fixed", "stderr", "estimator", "covariance", "correlation"),
    *("rss", "dof", "r_squared", "rows", "dropped", "delta", "residuals", "warnings"),
    *("log_likelihood", "aic", "bic", "labels", "offsets"),
)


class FitOutcome(Outcome):
    """An outcome with the statistics of a regression, each worked out when it is first read.

    `x`, `covariance` and `correlation` are in the order of `parameters`, which leaves out the
    fixed ones. The dictionaries hold those too.
    """

    request = None  # A fit may be the best of several runs, so no request repeats it.
    dropped = 0  # rows left out for their empty cells
    is_one_of_many = False
    remarks: tuple[str, ...] = ()
    naming_warnings: tuple[str, ...] = ()
    dates: tuple[str, ...] = ()  # the columns that count days since 1970
    diverging: tuple[int, ...] = ()  # the places in x of parameters that have no finite estimate
    scaled_offsets: Array = np.zeros(0)  # of the predictors that have errors, in their sigmas
    quick_errors: Array | None = None  # those of `statistics`, if the solver could tell them
    profiled_level: float | None = None  # that of the last profiles, which reports then show
    _profiles: Sequence["Profile"] = ()

    def __init__(
        self, layout: Layout, block: Array, runner: Runner, start: Array, seconds: float
    ) -> None:
        """`block` is this fit's own copy of its data."""
        self.layout = layout
        self.block = block
        self.description = runner.description
        self.ending = runner.outcome()
        self.counts = runner.counts()
        self.x = runner.x.copy()
        self.start = start
        self.backend = runner.backend
        self.seconds = seconds

    @cached_property
    def compiled(self) -> Compiled:  # type: ignore[override]
        """The loss on this data, as a function of the parameters."""
        return Compiled(self.layout.definition(self.data))

    @cached_property
    def instance(self) -> Instance:  # type: ignore[override]
        return self.compiled.instance()

    @cached_property
    def data(self) -> Columns:
        return self.layout.packing.split(self.block)

    @cached_property
    def statistics(self) -> Statistics:
        statistics = Statistics(self.layout, self.block, self.x, self.scaled_offsets)
        if self.diverging:
            statistics.undetermined[list(self.diverging)] = True
        return statistics

    def test_for_divergence(self) -> None:
        """A likelihood that has no maximum levels off, which may pass for convergence."""
        if len(self.x) > _MOST_TESTED or self.ending[STATUS] == runs.INFEASIBLE:
            return
        pairs = enumerate(zip(self.x.tolist(), self._errors.tolist(), strict=True))
        suspects = [k for k, (value, error) in pairs if error > _FADED * abs(value) > 0]
        if not suspects:
            return
        from symopt.fitting.divergence import runs_off

        if runs_off(self.layout, self.block, self.x, self._errors, suspects):
            self.diverging = tuple(suspects)
            before, after = self.ending[:STATUS], self.ending[VERDICT + 1 :]
            self.ending = (*before, runs.STALLED, runs.UNKNOWN, *after)
            self.message = "The likelihood has no maximum; this is where the run ended."
            self.quick_errors = None
            vars(self).pop("statistics", None)

    @property
    def _errors(self) -> Array:
        return self.statistics.stderr if self.quick_errors is None else self.quick_errors

    @cached_property
    def verdict(self) -> str:
        # What is proved of the loss on exact predictors says nothing of that with offsets.
        if len(self.scaled_offsets):
            return verdict_name(self.ending[VERDICT], False)
        return super().verdict

    @property
    def gap(self) -> float | None:
        return None if len(self.scaled_offsets) else super().gap

    @property
    def gap_is_proved(self) -> bool:
        return not len(self.scaled_offsets) and super().gap_is_proved

    @cached_property
    def bound_multipliers(self) -> dict[str, Any]:
        if len(self.scaled_offsets):
            return self.layout.by_name(np.where(self.statistics.free, 0.0, np.nan))
        return super().bound_multipliers

    @property
    def model(self) -> str:
        return self.layout.regression.statement.text

    @property
    def loss(self) -> str:
        return self.layout.regression.loss

    @property
    def parameters(self) -> list[str]:
        """A name for each element of x."""
        return list(self.layout.names)

    @property
    def labels(self) -> dict[str, list[Any]]:
        """For each column of labels that is an index, its labels in the order of the elements."""
        return {name: list(own) for name, own in self.layout.labels.items()}

    def __getitem__(self, name: str) -> Any:
        if name not in self.values and name in self.layout.names:
            return float(self.x[self.layout.place(name)])
        if name not in self.values and name in self.derived:
            return self.derived[name].value
        return super().__getitem__(name)

    @cached_property
    def derived(self) -> dict[str, "Derived"]:
        """The `value` and `stderr` of each definition that holds parameters, and no row's data."""
        if not self.layout.regression.whole.definitions:
            return {}
        from symopt.fitting.derived import derived_quantities

        return derived_quantities(self.statistics)

    @property
    def fixed(self) -> dict[str, Any]:
        given = {name: self.data[name] for name in self.layout.regression.fixed}
        return {name: v.copy() if v.ndim else float(v) for name, v in given.items()}

    @cached_property
    def values(self) -> dict[str, Any]:
        return self.layout.by_name(self.x) | self.fixed

    @cached_property
    def fun(self) -> float:
        constant = self.layout.regression.constant
        added = 0.0 if constant is None else data_values(constant, self.data)[0]
        return float(self.ending[F] + added)

    @property
    def stderr(self) -> dict[str, Any]:
        """Estimates: 0 if fixed, inf if not determined, NaN on a bound or with no rows to spare."""
        nothing = {name: abs(0.0 * value) for name, value in self.fixed.items()}
        return self.layout.by_name(self._errors) | nothing

    @property
    def estimator(self) -> str:
        """What the standard errors were estimated from."""
        return self.statistics.estimator

    @property
    def covariance(self) -> Array:
        return self.statistics.covariance.copy()

    @property
    def correlation(self) -> Array:
        return self.statistics.correlation.copy()

    @property
    def rss(self) -> float:
        """The sum of the squared residuals, each over its sigma if that was given."""
        return float(np.vdot(self.statistics.weighted, self.statistics.weighted))

    @property
    def dof(self) -> int:
        """The rows, less the parameters that the data determines."""
        return self.statistics.dof

    @property
    def r_squared(self) -> float:
        return 1 - self.statistics.unexplained(self.rss)

    @property
    def log_likelihood(self) -> float:
        """NaN for the loss huber and with errors in predictors, which have none."""
        return self.statistics.log_likelihood(self.fun)

    @property
    def aic(self) -> float:
        return 2 * self._counted_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return float(np.log(self.rows)) * self._counted_parameters - 2 * self.log_likelihood

    @property
    def _counted_parameters(self) -> int:
        """As in R, a scale that is estimated from the residuals is one."""
        lost = self.statistics.flat_directions.shape[1] if self.diverging else 0
        return self.statistics.estimated + lost + (not self.statistics.scale_is_known)

    @property
    def rows(self) -> int:
        return self.statistics.rows

    @property
    def delta(self) -> float | None:
        """The threshold of the loss huber."""
        return float(self.data[DELTA]) if DELTA in self.data else None

    @property
    def response(self) -> str:
        """The text left of ~."""
        return self.layout.regression.response_text

    @property
    def predictors(self) -> Columns:
        """The columns that the right side of ~ uses, in the rows that were fitted."""
        names = self.statistics.by_row(self.layout.regression.predictors)
        return {name: self.data[name].copy() for name in names}

    @property
    def observed(self) -> Array:
        return self.statistics.observed.copy()

    @property
    def fitted(self) -> Array:
        return self.statistics.fitted.copy()

    @property
    def residuals(self) -> Array:
        """Observed less fitted, not weighted."""
        return self.statistics.residuals.copy()

    @property
    def sigma(self) -> Array | None:
        name = self.layout.regression.sigma
        return None if name is None else self.data[name] + np.zeros(self.rows)

    @property
    def sigma_x(self) -> Columns:
        errors = self.layout.regression.sigma_x.items()
        return {name: self.data[own] + np.zeros(self.rows) for name, own in errors}

    @property
    def offsets(self) -> Columns:
        """For each predictor with errors: by row, its estimated true value less the measured."""
        scaled = self.scaled_offsets.reshape(-1, self.rows)
        return {name: own * u for (name, own), u in zip(self.sigma_x.items(), scaled, strict=False)}

    @cached_property
    def _own_warnings(self) -> tuple[str, ...]:
        found = diagnose(self.statistics, self.status, self.diverging)
        doubted = self.layout.regression.is_plain and self.loss == "squares" and self.success
        doubted &= not (self.start_was_chosen or self.is_one_of_many)
        if doubted and self.r_squared < POOR_FIT:
            return (*found, *better_elsewhere(self.statistics))
        return tuple(found)

    @property
    def warnings(self) -> tuple[str, ...]:
        """With those of the last profiles, once there are any."""
        more = (warning for own in self._profiles for warning in own.warnings())
        return (*self.naming_warnings, *self._own_warnings, *more)

    @property
    def notes(self) -> tuple[str, ...]:
        said = dict.fromkeys((*self.remarks, *self.description.notes))
        return (*note_on_dropped(self.dropped), *said, *self.warnings)

    def confidence(
        self, level: float = USUAL_LEVEL, method: str = "linear"
    ) -> dict[str, tuple[Any, Any]]:
        """An estimated interval (low, high) for each parameter, cut off at its bounds.

        "linear" is from the standard errors, and "profile" from refits with one parameter held.
        """
        low, high = (self.layout.by_name(own) | self.fixed for own in self.ends(level, method))
        return {name: (low[name], high[name]) for name in low}

    def ends(self, level: float, method: str) -> Array:
        """The intervals' low and high ends, each in the order of x."""
        if method == "profile":
            return np.array([own.ends for own in self.profiles(level)]).T
        if method != "linear":
            raise unknown("method of intervals", method, ("linear", "profile"))
        reach = self.statistics.reach(self.statistics.stderr, level)
        return np.clip([self.x - reach, self.x + reach], self.layout.lower, self.layout.upper)

    @property
    def shown_intervals(self) -> tuple[float, str]:
        """The level and the method of the intervals in reports."""
        return (self.profiled_level, "profile") if self.profiled_level else (USUAL_LEVEL, "linear")

    def profiles(self, level: float = USUAL_LEVEL, steps: int = 0) -> list["Profile"]:
        """For each element of x: its interval's `ends`, and the `values` and `heights` visited.

        For a smooth curve, `steps` evenly spaced values are visited too on each side.
        """
        from symopt.fitting.profile import profiles

        self.statistics.quantile(level)
        if level != self.profiled_level or steps:
            self._profiles = profiles(self.statistics, level, steps)
            self.profiled_level = float(level)
        return list(self._profiles)

    def predict(self, data: Any = None) -> Array:
        """The right side of ~ on a table or, for a model of one column, on that column's values.

        Of a named distribution that is the mean, and of one's own the density.
        """
        return self._prediction(data).values()

    def band(self, data: Any = None, level: float = USUAL_LEVEL) -> tuple[Array, Array]:
        """An estimated confidence interval (low, high) for each value of `predict(data)`."""
        return self._prediction(data).band(level)

    def _prediction(self, data: Any) -> "Prediction":
        from symopt.fitting.prediction import Prediction

        return Prediction(self.statistics, self.dates, data)

    def density(self, outcomes: Any, row: int = 0) -> Array:
        """The fitted distribution's density at values of the response, given one row's columns."""
        from symopt.fitting.prediction import density

        return density(self.statistics, np.array(outcomes, float), row)

    def to_dict(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in _FIELDS}
        return super().to_dict() | own | self.inferences()

    def inferences(self) -> dict[str, Any]:
        """The intervals and the derived quantities, as plain data."""
        derived = {n: {"value": own.value, "stderr": own.stderr} for n, own in self.derived.items()}
        level, method = self.shown_intervals
        return {
            "confidence": self.confidence(level, method),
            "confidence_level": level,
            "confidence_method": method,
            "derived": derived,
        }

    def __getstate__(self) -> dict[str, Any]:
        remade = ("problem", "compiled", "instance", "data", "statistics")
        return {k: v for k, v in vars(self).items() if k not in remade} | {"message": self.message}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

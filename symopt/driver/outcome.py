"""The record of one solve."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from symopt.codegen.instance import Instance
from symopt.driver.compiled import Compiled
from symopt.driver.constraints import ByPlaceOrName, ConstraintReport, reports
from symopt.driver.evaluator import Evaluator
from symopt.driver.points import by_name
from symopt.driver.request import Request
from symopt.driver.runner import Description
from symopt.errors import listing
from symopt.model.binding import Array
from symopt.runtime.tiers import Tier
from symopt.solvers.core import run as runs

if TYPE_CHECKING:
    from symopt.driver.duality_gap import DualityGap

_MIRRORED = {
    "global minimum": "global maximum",
    "local minimum": "local maximum",
    "maximum": "minimum",
}
_FIELDS = (
    *("x", "values", "fun", "optimality", "success", "status", "verdict", "message"),
    *("method", "step", "backend", "why", "notes", "x0", "nit", "nfev", "njev", "nhev", "time"),
    *("trace", "lower_bound", "upper_bound", "minimizers", "minima", "gap", "gap_is_proved"),
    *("violation", "multipliers", "bound_multipliers"),
)
# The places in an outcome's `ending`. In a batch's rows, its `counts` follow.
F, OPTIMALITY, NIT, LEG, STATUS, VERDICT, REASON, MEASURE, LIMIT, NFEV, NJEV, NHEV = range(12)


class Outcome:
    """The best point of a run, and what is known of it.

    A warm solve takes microseconds, so most fields are worked out only when they are read.
    """

    trace: dict[str, NDArray[Any]] | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None  # what `lower_bound` is when maximising
    minimizers: Any = None
    minima: Any = None  # from several starts: each distinct minimum's x, fun and count, best first
    found_multipliers: Any = None  # as a method for constraints has left them
    start_was_chosen = False
    compile_seconds = 0.0

    def __init__(
        self,
        compiled: Compiled,
        instance: Instance,
        request: Request | None,
        description: Description,
        ending: tuple[Any, ...],
        counts: tuple[int, ...],
        x: Array,
        start: Array,
        backend: str,
        seconds: float,
    ) -> None:
        """`ending` and `counts` are as a `Runner` reads them. `request` repeats the run."""
        self.compiled = compiled
        self.instance = instance
        self.request = request
        self.description = description
        self.ending = ending
        self.counts = counts
        self.x = x
        self.start = start
        self.backend = backend
        self.seconds = seconds

    @cached_property
    def values(self) -> dict[str, Any]:
        """The point by name: a float for each scalar variable, an array for each other."""
        return by_name(self.instance.binding, self.x)

    def __getitem__(self, name: str) -> Any:
        if name not in self.values:
            raise KeyError(f"{name!r} is no variable; they are: {listing(self.values)}")
        return self.values[name]

    @property
    def x0(self) -> Array:
        return np.clip(self.start, self.instance.lower, self.instance.upper)

    @property
    def fun(self) -> float:
        return float((-self.ending[F] if self.instance.model.maximize else self.ending[F]) + 0.0)

    @property
    def minimised(self) -> float:
        """The value of what was minimised: minus `fun` when maximising."""
        return float(self.ending[F])

    @property
    def optimality(self) -> float:
        return float(self.ending[OPTIMALITY])

    @property
    def success(self) -> bool:
        return bool(self.ending[STATUS] == runs.CONVERGED)

    @property
    def status(self) -> str:
        return str(runs.STATUS_NAMES[self.ending[STATUS]])

    @cached_property
    def verdict(self) -> str:
        code = self.ending[VERDICT]
        is_open = self.success and code in (runs.STATIONARY_POINT, runs.LOCAL_MINIMUM)
        code = runs.GLOBAL_MINIMUM if is_open and self._is_global() else code
        return verdict_name(code, self.instance.model.maximize)

    def _is_global(self) -> bool:
        from symopt.analysis.convexity.gap import is_global_minimum

        if self.instance.model.constraints:
            return self._duality().is_small
        return is_global_minimum(self.instance, self.x, self.x0)

    def _duality(self) -> "DualityGap":
        from symopt.driver.duality_gap import duality_gap

        found = self.found_multipliers
        rates = None if found is None else found.flat[found.first_row :]
        return duality_gap(self.instance, self.x, self.x0, rates)

    @property
    def gap(self) -> float | None:
        """How far `fun` may lie from the global optimum, or None where nothing is known."""
        return self._gap[0]

    @property
    def gap_is_proved(self) -> bool:
        """Whether `gap` is a bound, and not an estimate."""
        return self._gap[1]

    @cached_property
    def _gap(self) -> tuple[float | None, bool]:
        from symopt.analysis.convexity.gap import gap_at

        bound = self.upper_bound if self.instance.model.maximize else self.lower_bound
        if bound is not None and np.isfinite(self.fun - bound) and len(self.minimizers):
            return math.nextafter(abs(self.fun - bound), math.inf) * (self.fun != bound), True
        if not np.isfinite(self.fun):
            return None, False
        if not self.instance.model.constraints:
            return gap_at(self.instance, self.x, self.x0)
        return self._duality().gap if self.success or self.violation == 0 else (None, False)

    @cached_property
    def message(self) -> str:
        reason, measure, limit = self.ending[REASON:]
        message = runs.MESSAGES[reason].format(measure=measure, limit=limit)
        if self.status != "infeasible" or self.found_multipliers is None:
            return message
        from symopt.driver.conflict import conflict

        return f"{message} {conflict(self.instance, self.x, self.found_multipliers)}"

    @cached_property
    def constraints(self) -> ByPlaceOrName[ConstraintReport]:
        """For each constraint its `text`, `value`, `active`, `multiplier` and `violation`."""
        found = self.found_multipliers
        rows = None if found is None else self._as_rates(found.flat[found.first_row :])
        return reports(self.instance, self.x, rows, self.success)

    @property
    def multipliers(self) -> ByPlaceOrName[Any]:
        """The rate at which the optimal `fun` changes as each right side is raised."""
        each = self.constraints
        return ByPlaceOrName((own.multiplier for own in each), (own.name for own in each))

    @cached_property
    def bound_multipliers(self) -> dict[str, Any]:
        """By variable, the rate at which the optimal `fun` changes with the bound that holds."""
        instance, x = self.instance, self.x
        is_low, is_high = x <= instance.lower, x >= instance.upper
        prices = np.full(len(x), np.nan)
        if self.found_multipliers is not None:
            prices = self.found_multipliers.flat[: len(x)]
        elif instance.model.smooth and (is_low | is_high).any():
            prices = Evaluator(instance, Tier("auto")).value_and_gradient(x)[1]
        presses = (is_low & ~(prices < 0)) | (is_high & ~(prices > 0))
        return by_name(instance.binding, np.where(presses, self._as_rates(prices), 0.0))

    def _as_rates(self, prices: Array) -> Array:
        if self.status in ("infeasible", "unbounded"):
            return np.full(len(prices), np.nan)
        return (-prices if self.instance.model.maximize else prices) + 0.0

    @property
    def violation(self) -> float:
        """The most by which a constraint is missed."""
        return float(max((np.max(own.violation, initial=0) for own in self.constraints), default=0))

    @property
    def method(self) -> str:
        return str(self.description.methods[self.ending[LEG]])

    @property
    def step(self) -> str | None:
        return self.description.step

    @property
    def why(self) -> str:
        """Why `auto` chose as it did; empty for a method that was named."""
        return self.description.why

    @cached_property
    def doubts(self) -> tuple[str, ...]:
        """The notes that say that the formula probably means something else."""
        return self.compiled.definition.doubts(self.instance.binding)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        warnings = self.compiled.definition.warnings(self.instance.model)
        return self.doubts + self.description.notes + warnings

    @property
    def settings(self) -> dict[str, Any]:
        """The options and constants that were in force."""
        return dict(self.description.settings)

    @property
    def nit(self) -> int:
        return int(self.ending[NIT])

    @property
    def nfev(self) -> int:
        return self.counts[0]

    @property
    def njev(self) -> int:
        return self.counts[1]

    @property
    def nhev(self) -> int:
        return self.counts[2]

    @property
    def time(self) -> dict[str, float]:
        """Seconds spent preparing and compiling for this solve, and solving."""
        solving = self.seconds - self.compile_seconds
        return {"compile": self.compile_seconds, "solve": solving, "total": self.seconds}

    def to_dict(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in _FIELDS}
        return fields | {"constraints": [own.to_dict() for own in self.constraints]}

    def __getstate__(self) -> dict[str, Any]:
        """Instances hold compiled code, so one is made again from the problem's definition."""
        binding = self.instance.binding
        original = self.compiled.definition.data
        changed = {
            n: binding.arrays[n]
            for n in binding.model.data
            if binding.arrays[n] is not original.get(n)
        }
        return vars(self) | {"message": self.message, "instance": (binding.shapes, changed)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, instance=state["compiled"].instance_with(*state["instance"]))


# Whatever makes outcomes is told their class, so that a subclass costs no second object.
AnyOutcome = TypeVar("AnyOutcome", bound=Outcome)


def verdict_name(code: int, maximize: bool) -> str:
    name = runs.VERDICT_NAMES[code]
    return _MIRRORED.get(name, name) if maximize else name

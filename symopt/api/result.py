"""What a solve gives back."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from symopt.codegen.instance import Instance
from symopt.driver.runner import Description
from symopt.errors import listing
from symopt.model.binding import Array
from symopt.solvers.core import run as runs

if TYPE_CHECKING:
    from symopt.api.problem import Problem

_MIRRORED = {
    "global minimum": "global maximum",
    "local minimum": "local maximum",
    "maximum": "minimum",
}
_FIELDS = (
    *("x", "values", "fun", "optimality", "success", "status", "verdict", "message"),
    *("method", "step", "backend", "why", "notes", "x0", "nit", "nfev", "njev", "nhev", "time"),
    *("trace", "lower_bound", "upper_bound", "minimizers", "minima"),
)
_F, _OPTIMALITY, _NIT, _LEG, _STATUS, _VERDICT, _REASON, _MEASURE, _LIMIT = range(9)


class Result:
    """The best point of a run, and what is known of it.

    A warm solve takes microseconds, so most fields are worked out only when they are read.
    """

    x: Array
    backend: str
    trace: dict[str, NDArray[Any]] | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None  # what `lower_bound` is when maximising
    minimizers: Any = None
    minima: Any = None  # from several starts: each distinct minimum's x, fun and count, best first
    start_was_chosen = False
    _compile_seconds = 0.0
    _asked: Any = None  # the (how, limits) of a single solve, by which it can be run again

    def __init__(
        self,
        problem: "Problem",
        instance: Instance,
        description: Description,
        outcome: tuple[Any, ...],
        counts: tuple[int, ...],
        x: Array,
        start: Array,
        backend: str,
        seconds: float,
    ) -> None:
        """`outcome` and `counts` are as a `Runner` reads them."""
        self.problem = problem
        self._instance = instance
        self._description = description
        self._outcome = outcome
        self._counts = counts
        self.x = x
        self._start = start
        self.backend = backend
        self._seconds = seconds

    @cached_property
    def values(self) -> dict[str, Any]:
        """The point by name: a float for each scalar variable, an array for each other."""
        return by_name(self._instance, self.x)

    def __getitem__(self, name: str) -> Any:
        if name not in self.values:
            raise KeyError(f"{name!r} is no variable; they are: {listing(self.values)}")
        return self.values[name]

    @property
    def x0(self) -> Array:
        return np.clip(self._start, self._instance.lower, self._instance.upper)

    @property
    def fun(self) -> float:
        return float(
            (-self._outcome[_F] if self._instance.model.maximize else self._outcome[_F]) + 0.0
        )

    @property
    def optimality(self) -> float:
        return float(self._outcome[_OPTIMALITY])

    @property
    def success(self) -> bool:
        return bool(self._outcome[_STATUS] == runs.CONVERGED)

    @property
    def status(self) -> str:
        return str(runs.STATUS_NAMES[self._outcome[_STATUS]])

    @cached_property
    def verdict(self) -> str:
        code = self._outcome[_VERDICT]
        if self.success and code in (runs.STATIONARY_POINT, runs.LOCAL_MINIMUM):
            from symopt.analysis.convexity.verdict import is_convex

            code = runs.GLOBAL_MINIMUM if is_convex(self._instance) else code
        return verdict_name(code, self._instance.model.maximize)

    @cached_property
    def message(self) -> str:
        reason, measure, limit = self._outcome[_REASON:]
        return runs.MESSAGES[reason].format(measure=measure, limit=limit)

    @property
    def method(self) -> str:
        return str(self._description.methods[self._outcome[_LEG]])

    @property
    def step(self) -> str | None:
        return self._description.step

    @property
    def why(self) -> str:
        """Why `auto` chose as it did; empty for a method that was named."""
        return self._description.why

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return self._description.notes + self.problem._definition.warnings(self._instance.model)

    @property
    def settings(self) -> dict[str, Any]:
        """The options and constants that were in force."""
        return dict(self._description.settings)

    @property
    def nit(self) -> int:
        return int(self._outcome[_NIT])

    @property
    def nfev(self) -> int:
        return self._counts[0]

    @property
    def njev(self) -> int:
        return self._counts[1]

    @property
    def nhev(self) -> int:
        return self._counts[2]

    @property
    def time(self) -> dict[str, float]:
        """Seconds spent preparing and compiling for this solve, and solving."""
        solving = self._seconds - self._compile_seconds
        return {"compile": self._compile_seconds, "solve": solving, "total": self._seconds}

    def to_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _FIELDS}

    def check(self) -> Any:
        """Test every guarantee of the theory that applies to this run."""
        from symopt.theory import check

        return check(self)

    def plot(self, path: Any = None) -> Any:
        """A matplotlib figure of the run, also saved if a path is given."""
        from symopt.plots import plot_result

        return plot_result(self, path)

    def __repr__(self) -> str:
        from symopt.report.summary import summary

        return summary(self)

    def _repr_html_(self) -> str:
        from symopt.report.notebook import result_html

        return str(result_html(self))

    def __getstate__(self) -> dict[str, Any]:
        """Instances hold compiled code, so one is made again from the problem's definition."""
        binding = self._instance.binding
        original = self.problem._definition.data
        changed = {
            n: binding.arrays[n]
            for n in binding.model.data
            if binding.arrays[n] is not original.get(n)
        }
        return vars(self) | {"message": self.message, "_instance": (binding.shapes, changed)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _instance=state["problem"]._instance_with(*state["_instance"]))


def by_name(instance: Instance, x: Array) -> dict[str, Any]:
    return {name: v if v.ndim else float(v) for name, v in instance.binding.split(x).items()}


def verdict_name(code: int, maximize: bool) -> str:
    name = runs.VERDICT_NAMES[code]
    return _MIRRORED.get(name, name) if maximize else name

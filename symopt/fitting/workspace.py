"""A solver bound to buffers of one size, into which each fit copies its data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np

from symopt.codegen.instance import Instance
from symopt.driver.definition import Definition
from symopt.driver.packing import Packing
from symopt.driver.points import PLAIN_NUMBERS, copy_plain
from symopt.driver.pool import MOST_KEPT_NUMBERS
from symopt.driver.request import Request
from symopt.driver.runner import UNWATCHED, Runner, Watch, work_of_a_solve
from symopt.errors import SymoptError
from symopt.fitting.columns import Columns
from symopt.fitting.curve import response_values, right_side
from symopt.fitting.labels import Labels
from symopt.fitting.layout import Layout
from symopt.fitting.outcome import FitOutcome
from symopt.fitting.regression import Regression
from symopt.fitting.support import in_support
from symopt.model.binding import Array, Shape
from symopt.solvers.core.run import UNDEFINED
from symopt.solvers.registry import make_plan

# Below this sum of squares, all the data is finite, and no integer has been rounded.
_PLAIN_DATA = 2.0**106


@dataclass(frozen=True)
class Setup:
    """What a workspace depends on, apart from the sizes of the data."""

    regression: Regression
    bounds: dict[str, tuple[Array, Array]]
    declared: dict[str, Shape | None]  # parameters of known shape, or named like a constant
    request: Request
    kind: type[FitOutcome]
    element_bounds: tuple[tuple[str, float, float], ...] = ()  # by names such as V[mutant]

    def key(self, columns: Columns) -> Any:
        sides = tuple((n, s.shape, s.tobytes()) for n, pair in self.bounds.items() for s in pair)
        sizes = tuple(column.shape for column in columns.values())
        declared = tuple(self.declared.items()), self.element_bounds
        method, max_iter = self.request.method, self.request.max_iter
        return self.regression, sides, declared, method, max_iter, self.kind, sizes


class Workspace:
    """One thread may use it at a time."""

    def __init__(self, setup: Setup, columns: Columns, labels: Labels) -> None:
        self.setup = setup
        regression = setup.regression
        self.block = np.concatenate([column.reshape(-1) for column in columns.values()])
        packing = Packing({name: column.shape for name, column in columns.items()})
        self.columns = packing.split(self.block)
        definition = Definition(regression.objective, self.columns, {}, setup.bounds)
        instance = definition.instance(setup.declared)
        self.binding = instance.binding
        # Otherwise a table of values would be broadcast against the response, and fitted.
        right_side(regression.model, self.columns, self.binding.shapes)
        self.layout = Layout(
            regression, packing, self.binding.shapes, instance.lower, instance.upper, labels
        )
        self._narrow_bounds()
        self.instance = Instance(self.binding, instance.lower, instance.upper)
        self.is_reusable = not instance.model.structural and packing.width <= MOST_KEPT_NUMBERS
        self._runner: Runner | None = None
        self._buffers = [(name, view, view.shape) for name, view in self.columns.items()]
        self._sigma = self.columns.get(regression.sigma or "")

    def _narrow_bounds(self) -> None:
        layout, likelihood = self.layout, self.setup.regression.likelihood
        for name, low, high in self.setup.element_bounds:
            layout.lower[layout.place(name)], layout.upper[layout.place(name)] = low, high
        for name, (low, high) in likelihood.domains().items() if likelihood else ():
            own = self.binding.slices.get(name, slice(0))
            lower, upper = layout.lower[own], layout.upper[own]
            if (lower > high).any() or (upper < low).any():
                raise SymoptError(
                    f"The bounds on {name} lie outside {low:g} to {high:g}, its domain."
                )
            lower[:], upper[:] = lower.clip(low, high), upper.clip(low, high)

    def load(self, columns: Columns) -> None:
        for name, view in self.columns.items():
            view[...] = columns[name]

    def solve(
        self, start: Array, began: float, watch: Watch = UNWATCHED, max_iter: int | None = None
    ) -> FitOutcome | None:
        """None if the objective is undefined at the start. `max_iter` replaces the request's."""
        runner = self._runner
        if runner is None:
            instance = self.instance.with_values({})
            plan = make_plan(self.setup.request.for_method(), instance, start)
            runner = Runner(plan, instance, self.setup.regression.tier)
            runner.set_limits(*self.setup.request.limits())
            if not (plan.depends_on_start or instance.binding.consulted):
                self._runner = runner
        runner.x[:] = start
        if runner.plan.warm_start is not None:
            runner.plan.warm_start(None)
        if max_iter is None:
            return self._run(runner, began, watch)
        limits = runner.limits
        runner.set_limits(max_iter, None)
        try:
            return self._run(runner, began, watch)
        finally:
            runner.set_limits(*limits)

    def refit(self, data: Any, x0: Any, began: float) -> FitOutcome | None:
        """Load and solve in a few microseconds. None for input that needs a closer look."""
        runner = self._runner
        if runner is None or not copy_plain(x0, self.binding, runner.x):
            return None
        for name, view, shape in self._buffers:
            given = data.get(name)
            if type(given) is not np.ndarray:
                given = _plain_array(given)
            if given.shape != shape or given.dtype.kind not in "fi":
                return None
            view[...] = given
        if not np.vdot(self.block, self.block) < _PLAIN_DATA:
            return None
        if self._sigma is not None and self._sigma.min() <= 0:
            return None
        if likelihood := self.setup.regression.likelihood:
            observed = response_values(self.setup.regression, self.columns)
            if np.count_nonzero(in_support(likelihood, self.columns, observed)) < len(observed):
                return None
        if not runner.tier.is_native:
            runner.tier.foresee(work_of_a_solve(self.instance))
        fit = self._run(runner, began, UNWATCHED)
        if likelihood and fit is not None and fit.success:
            if runner.tier.is_native and runner.run.oracle.hessian_kernel.present:
                fit.quick_errors = self._quick_errors()
            fit.test_for_divergence()
        return fit

    @cached_property
    def _quick_errors(self) -> Callable[[], Array | None]:
        from symopt.fitting.quick_errors import QuickErrors

        assert self._runner is not None
        return QuickErrors(self._runner)

    def _run(self, runner: Runner, began: float, watch: Watch) -> FitOutcome | None:
        start = runner.x.copy()
        if runner.solve(watch) == UNDEFINED:
            return None
        fit = self.setup.kind(self.layout, self.block.copy(), runner, start, perf_counter() - began)
        if runner.compile_seconds:
            fit.compile_seconds, runner.compile_seconds = runner.compile_seconds, 0.0
        if runner.plan.findings is not None:
            found = runner.plan.findings()
            fit.remarks = found.pop("notes", ())
            vars(fit).update(found)
        return fit


def _plain_array(given: Any) -> Any:
    """A number, a list of numbers or a Series as an array; anything else as no numbers."""
    kinds = set(map(type, given)) if type(given) in (list, tuple) else {type(given)}
    if kinds.issubset(PLAIN_NUMBERS):
        return np.array(given)
    return given.to_numpy() if type(given).__name__ == "Series" else np.array(None)

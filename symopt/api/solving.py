"""One solve of a problem, from the user's arguments to the result."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.api.evaluator import run_kernel
from symopt.api.points import copy_plain, flatten, read_point
from symopt.api.pool import Pool, borrow
from symopt.api.result import Result
from symopt.api.watching import Recorder
from symopt.codegen.instance import Instance
from symopt.driver.runner import UNWATCHED, Runner, Watch
from symopt.errors import SymoptError
from symopt.model.binding import Array
from symopt.solvers.core.options import Options, as_count, as_number
from symopt.solvers.core.run import UNDEFINED
from symopt.solvers.registry import make_plan

if TYPE_CHECKING:
    from symopt.api.problem import Problem

# (method, step, stop, tol, options) and (max_iter, max_evals), as the user gave them.
How = tuple[Any, Any, Any, Any, Any]
Limits = tuple[Any, Any]

_MOST_KEPT_PLANS = 8


class Solver:
    """Keeps the runners of earlier solves, so that a repeated solve only copies its start."""

    def __init__(self, problem: "Problem") -> None:
        self.problem = problem
        self._idle: Pool[Runner] = Pool(_MOST_KEPT_PLANS)

    def solve(
        self,
        x0: Any,
        how: How,
        limits: Limits,
        max_time: Any,
        data: Any,
        trace: bool,
        callback: Callable[[Any], Any] | None,
        progress: bool,
    ) -> Result:
        began = perf_counter()
        instance = self.problem._default
        watched = trace or progress or callback is not None or max_time is not None
        if instance is not None and data is None and not watched:
            idle = self._idle_runners(how, instance, ())
            runner = borrow(idle)
            if runner is not None:
                if runner.limits == limits and copy_plain(x0, instance.binding, runner.x):
                    result = self._run(runner, instance, UNWATCHED, began)
                    result._asked = how, limits
                    idle.append(runner)
                    return result
                idle.append(runner)

        new_data = {} if data is None else self.problem._new_data(data)
        instance, start, chosen = self.start(x0, new_data)
        with ExitStack() as stack:
            display = None
            if progress:
                from symopt.report.progress import solve_display

                display = stack.enter_context(solve_display())
            runner, idle = self._runner(how, instance, start, new_data)
            runner.set_limits(*read_limits(limits))
            runner.x[:] = start
            recorder = Recorder(runner, bool(trace), callback)
            watch = Watch(
                read_max_time(max_time),
                recorder if trace or callback is not None else None,
                None if display is None else lambda: display(runner.run, instance.model.maximize),
            )
            preparing, runner.compile_seconds = perf_counter() - began, 0.0
            result = self._run(runner, instance, watch if watched else UNWATCHED, began)
        result._compile_seconds += preparing
        result.trace, result.start_was_chosen = recorder.trace(), chosen
        result._asked = how, limits
        if not runner.plan.depends_on_start and runner.instance.binding.consulted.isdisjoint(
            new_data
        ):
            idle.append(runner)
        return result

    def start(self, x0: Any, new_data: dict[str, Array]) -> tuple[Instance, Array, bool]:
        """The instance to solve, a start within its bounds, and whether symopt chose any of it."""
        point = {} if x0 is None else read_point(x0, "x0", True)
        instance = self.problem._instance(point, new_data)
        start = flatten(point, instance.binding, "x0")
        if not np.isnan(start).any():
            return instance, np.clip(start, instance.lower, instance.upper), False
        if x0 is not None or "start" not in instance.facts:
            from symopt.driver.start import complete_start

            tier = self.problem._tier
            start = complete_start(
                instance, start, lambda x: run_kernel(instance, tier, "value", x, x, x)
            )
            if x0 is not None:
                return instance, start, True
            instance.facts["start"] = start
        return instance, instance.facts["start"], True

    def _idle_runners(self, how: How, instance: Instance, names: tuple[str, ...]) -> list[Runner]:
        try:
            key = (
                *how[:4],
                tuple(how[4].items()) if how[4] else None,
                instance.binding.sizes,
                names,
            )
            return self._idle.shelf(key)
        except (TypeError, AttributeError):
            return []

    def _runner(
        self, how: How, instance: Instance, start: Array, new_data: dict[str, Array]
    ) -> tuple[Runner, list[Runner]]:
        """A runner, and the list that it goes back to. It has a copy of `new_data` to overwrite."""
        idle = self._idle_runners(how, instance, tuple(new_data))
        runner = borrow(idle)
        if runner is None:
            if new_data:
                instance = instance.with_values({name: v.copy() for name, v in new_data.items()})
            runner = Runner(make_plan(Options(*how), instance, start), instance, self.problem._tier)
        else:
            for name, values in new_data.items():
                runner.instance.binding.arrays[name][...] = values
        return runner, idle

    def _run(self, runner: Runner, instance: Instance, watch: Watch, began: float) -> Result:
        start = runner.x.copy()
        if runner.solve(watch) == UNDEFINED:
            raise undefined_start(instance, start)
        result = Result(
            self.problem,
            instance,
            runner.description,
            runner.outcome(),
            runner.counts(),
            runner.x.copy(),
            start,
            "python" if runner.native is None else "numba",
            perf_counter() - began,
        )
        if runner.compile_seconds:
            result._compile_seconds, runner.compile_seconds = runner.compile_seconds, 0.0
        if runner.plan.findings is not None:
            found = runner.plan.findings()
            if "notes" in found:
                found["notes"] = tuple(dict.fromkeys([*found["notes"], *result.notes]))
            vars(result).update(found)
        return result


def read_limits(limits: Limits) -> Limits:
    max_iter, max_evals = limits
    return (
        None if max_iter is None else as_count("max_iter", max_iter),
        None if max_evals is None else as_count("max_evals", max_evals, 1),
    )


def read_max_time(max_time: Any) -> float:
    seconds = math.inf if max_time in (None, math.inf) else as_number("max_time", max_time)
    if seconds < 0:
        raise SymoptError(f"max_time must not be negative, but is {max_time!r}.")
    return seconds


def undefined_start(instance: Instance, start: Array) -> SymoptError:
    from symopt.model.domain import explain_undefined

    read_point(start, "x0", True)
    why = explain_undefined(instance.binding, np.clip(start, instance.lower, instance.upper))
    return SymoptError(f"The formula is undefined at the start: {why} Give another x0, or bounds.")

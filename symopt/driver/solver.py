"""One solve of a problem, from the request to the outcome."""

from contextlib import ExitStack
from dataclasses import replace
from time import perf_counter
from typing import Any, Generic

from symopt.codegen.instance import Instance
from symopt.driver.clock import Clock
from symopt.driver.compiled import Compiled
from symopt.driver.outcome import AnyOutcome
from symopt.driver.points import copy_plain, undefined_start
from symopt.driver.pool import Pool, borrow
from symopt.driver.request import Request
from symopt.driver.runner import UNWATCHED, Runner, Watch, work_of_a_solve
from symopt.driver.watching import Recorder
from symopt.model.binding import Array
from symopt.solvers.core.run import UNDEFINED
from symopt.solvers.registry import make_plan

_MOST_KEPT_PLANS = 8


class Solver(Generic[AnyOutcome]):
    """Keeps the runners of earlier solves, so that a repeated solve only copies its start."""

    def __init__(self, compiled: Compiled, kind: type[AnyOutcome]) -> None:
        self.compiled = compiled
        self.kind = kind
        self._idle: Pool[Runner] = Pool(_MOST_KEPT_PLANS)

    def solve(self, x0: Any, request: Request, data: Any = None) -> AnyOutcome:
        began = perf_counter()
        instance = self.compiled.default
        recorded = request.trace or request.callback is not None
        watch = UNWATCHED if request.max_time is None else Watch(Clock(request.seconds()))
        if (
            instance is not None
            and data is None
            and not (recorded or request.progress or request.has_no_start)
        ):
            idle = self._idle_runners(request, instance, ())
            runner = borrow(idle)
            if runner is not None:
                same_limits = runner.limits == (request.max_iter, request.max_evals)
                if same_limits and copy_plain(x0, instance.binding, runner.x):
                    outcome = self._run(runner, instance, request, watch, began)
                    idle.append(runner)
                    return outcome
                idle.append(runner)

        with ExitStack() as stack:
            display = None
            if request.progress:
                from symopt.driver.progress import solve_display

                display = stack.enter_context(solve_display())
            with watch.clock.paused():
                new_data = self.compiled.new_data(data)
            instance, start, chosen = self.compiled.start(x0, new_data, watch.clock)
            with watch.clock.paused():
                runner, idle = self._runner(request, instance, start, new_data)
            runner.set_limits(*request.limits())
            request = replace(request, has_no_start=True) if x0 is None else request
            runner.x[:], runner.run.has_no_start = start, request.has_no_start
            recorder = Recorder(runner, bool(request.trace), request.callback)
            if recorded or display is not None:
                maximize = instance.model.maximize
                show = None if display is None else lambda: display(runner.run, maximize)
                watch = Watch(watch.clock, recorder if recorded else None, show)
                request = request.repeatable()
            preparing, runner.compile_seconds = perf_counter() - began, 0.0
            outcome = self._run(runner, instance, request, watch, began)
        runner.run.has_no_start = False
        outcome.compile_seconds += preparing
        outcome.trace, outcome.start_was_chosen = recorder.trace(), chosen
        consulted = runner.instance.binding.consulted
        if not runner.plan.depends_on_start and consulted.isdisjoint(new_data):
            idle.append(runner)
        return outcome

    def _idle_runners(
        self, request: Request, instance: Instance, names: tuple[str, ...]
    ) -> list[Runner]:
        try:
            options = tuple(request.options.items()) if request.options else None
            sizes = instance.binding.sizes
            key = request.method, request.step, request.stop, request.tol, options, sizes, names
            return self._idle.shelf((key, request.earlier is None))
        except (TypeError, AttributeError):
            return []

    def _runner(
        self, request: Request, instance: Instance, start: Array, new_data: dict[str, Array]
    ) -> tuple[Runner, list[Runner]]:
        """A runner, and the list that it goes back to. It has a copy of `new_data` to overwrite."""
        idle = self._idle_runners(request, instance, tuple(new_data))
        runner = borrow(idle)
        if runner is None:
            if new_data:
                instance = instance.with_values({name: v.copy() for name, v in new_data.items()})
            plan = make_plan(request.for_method(), instance, start)
            runner = Runner(plan, instance, self.compiled.tier)
        else:
            for name, values in new_data.items():
                runner.instance.binding.arrays[name][...] = values
        return runner, idle

    def _run(
        self, runner: Runner, instance: Instance, request: Request, watch: Watch, began: float
    ) -> AnyOutcome:
        start = runner.x.copy()
        if not runner.tier.is_native:
            runner.tier.foresee(work_of_a_solve(instance))
        if runner.plan.warm_start is not None:
            runner.plan.warm_start(request.earlier)
        if runner.solve(watch) == UNDEFINED:
            raise undefined_start(instance, runner.x if instance.model.constraints else start)
        x = runner.x.copy()
        if instance.model.symmetric:
            from symopt.driver.symmetry import without_idle_skew

            x = without_idle_skew(instance, x)
        outcome = self.kind(
            self.compiled,
            instance,
            request,
            runner.description,
            runner.outcome(),
            runner.counts(),
            x,
            start,
            runner.backend,
            perf_counter() - began,
        )
        if runner.compile_seconds:
            outcome.compile_seconds, runner.compile_seconds = runner.compile_seconds, 0.0
        if runner.plan.remarks is not None and (remarks := runner.plan.remarks()):
            outcome.description = outcome.description._replace(notes=runner.plan.notes + remarks)
        if runner.plan.findings is not None:
            found = runner.plan.findings()
            if "notes" in found:
                found["notes"] = tuple(dict.fromkeys([*found["notes"], *outcome.notes]))
            vars(outcome).update(found)
        return outcome

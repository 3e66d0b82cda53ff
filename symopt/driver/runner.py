"""Running a plan in slices, which gives time limits, Ctrl-C, traces and the move to native code."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from symopt.codegen.instance import Instance
from symopt.codegen.kernels import interpreted_work
from symopt.errors import unknown
from symopt.runtime import Kernel, Routine
from symopt.solvers.core import run as runs
from symopt.solvers.core.plan import Plan
from symopt.solvers.core.run import (
    INTERRUPTED,
    MAX_TIME,
    NO_LIMIT,
    RUNNING,
    advance,
    finish,
    reason,
)

BACKENDS = ("auto", "numba", "python")

# `auto` goes native after about this many microseconds of interpreting, which is what a compile
# costs. The work is counted and not timed, so that runs repeat exactly.
WORK_BEFORE_NATIVE = 1_500_000
WORK_PER_SOLVE = WORK_BEFORE_NATIVE / 16
_MOST_INTERPRETED_VARIABLES = 5_000
_MOST_INTERPRETED_OPERATIONS = 10_000_000

_SECONDS_FOR_A_COMPILE = 10
_SLICE_SECONDS = 0.02
_POLL_SECONDS = 0.1
# Beyond these sizes one iteration may outlast Ctrl-C's patience, so it runs on a second thread.
_MOST_INLINE_VARIABLES = 200
_MOST_INLINE_OPERATIONS = 300_000

TIME_SPENT = reason(
    "Stopped at the limit of {limit:g} s with optimality {measure:.2g}; raise max_time."
)
CANCELLED = reason("Interrupted with optimality {measure:.2g}; this is the best point so far.")


class Tier:
    """One problem's choice of back end, with the work that it has been given so far."""

    def __init__(self, backend: str) -> None:
        if backend not in BACKENDS:
            raise unknown("backend", backend, BACKENDS)
        self.backend = backend
        self.work = 0.0

    def is_native(self, instance: Instance) -> bool:
        if self.backend != "auto":
            return self.backend == "numba"
        return (
            self.work >= WORK_BEFORE_NATIVE
            or instance.size > _MOST_INTERPRETED_VARIABLES
            or instance.cost > _MOST_INTERPRETED_OPERATIONS
        )


class Description(NamedTuple):
    """What a result keeps of a plan."""

    methods: tuple[str, ...]
    step: str | None
    why: str
    notes: tuple[str, ...]
    settings: dict[str, Any]


class Watch(NamedTuple):
    """What, besides the method, may look at a run or end it."""

    max_time: float = float("inf")
    # Called after the start and after each iteration; returning True ends the run.
    each_iteration: Callable[[], bool] | None = None
    now_and_then: Callable[[], None] | None = None


UNWATCHED = Watch()


class Runner:
    """Put the start in `x`, then call `solve`. One thread may use a runner at a time."""

    def __init__(self, plan: Plan, instance: Instance, tier: Tier) -> None:
        self.plan = plan
        self.instance = instance
        self.tier = tier
        self.run = plan.run
        self.x = plan.run.x
        self.description = Description(plan.methods, plan.step, plan.why, plan.notes, plan.settings)
        self.outcome = self.run.reader(
            "f", "optimality", "nit", "leg", "status", "verdict", "reason", "measure", "limit"
        )
        self.counts = self.run.oracle.reader("nfev", "njev", "nhev")
        self.native: Callable[[], int] | None = None
        self.compile_seconds = 0.0
        size, cost = instance.size, instance.cost
        self._inline = size <= _MOST_INLINE_VARIABLES and cost <= _MOST_INLINE_OPERATIONS
        self._first_slice = 1 + 50_000_000 // (30 * cost + size**3 + 20_000)
        self.set_limits(None, None)

    def set_limits(self, max_iter: int | None, max_evals: int | None) -> None:
        self.limits = (max_iter, max_evals)
        self.run.max_iter = self.plan.max_iter if max_iter is None else max_iter
        self.run.max_evals = NO_LIMIT if max_evals is None else max_evals
        self.run.calls_per_slice = self._first_slice

    def go_native(self) -> Callable[[], int]:
        if self.native is None:
            began = perf_counter()
            self.native = Routine(advance, self.run).native()
            self.compile_seconds += perf_counter() - began
        return self.native

    def solve(self, watch: Watch = UNWATCHED) -> int:
        run = self.run
        run.fresh = True
        try:
            # Most warm solves end within this first slice.
            quick = self.native is not None and self._inline and watch is UNWATCHED
            status = self.native() if quick and self.native else RUNNING
            if status == RUNNING:
                self._in_slices(watch)
        except KeyboardInterrupt:
            # Before the first value, or after the last, there is no run to cut short.
            if run.fresh or run.status != RUNNING:
                raise
            finish(run, INTERRUPTED, CANCELLED, run.optimality, 0.0)
            if self.native is None:
                self._restore_value()
        status = run.status
        if status != runs.CONVERGED and run.keeps_best and not run.f <= run.best_f < np.inf:
            self._return_to_best()
        return status

    def _return_to_best(self) -> None:
        run = self.run
        if run.best_f < np.inf:
            self.x[:] = run.best_x
            run.f, run.optimality = run.best_f, run.best_optimality

    def _restore_value(self) -> None:
        """The interpreter may have been stopped between writing x and writing f."""
        self.run.f = self.instance.binding.evaluation(self.x)(self.instance.model.root)

    def _in_slices(self, watch: Watch) -> None:
        run = self.run
        self.tier.work += WORK_PER_SOLVE * (self.native is None)
        calls, spent = 1, 0.0
        try:
            while run.fresh or run.status == RUNNING:
                has_time = run.fresh or watch.max_time - spent > _SECONDS_FOR_A_COMPILE
                if self.native is None and has_time and self.tier.is_native(self.instance):
                    self.go_native()
                began = perf_counter()
                one_by_one = self.native is None or watch.each_iteration is not None
                run.calls_per_slice = 1 if one_by_one else calls if self._inline else NO_LIMIT
                if self.native is None or self._inline:
                    with self._halted_after(watch.max_time - spent):
                        (self.native or self._interpret)()
                else:
                    self._on_second_thread(self.native, watch, began + watch.max_time - spent)
                seconds = perf_counter() - began
                spent += seconds
                if not one_by_one:
                    calls = 2 * calls if seconds < _SLICE_SECONDS else max(calls // 2, 1)
                self._look(watch, spent)
        finally:
            run.calls_per_slice = self._first_slice

    @contextmanager
    def _halted_after(self, seconds: float) -> Iterator[None]:
        """One iteration may be long, as when it solves a subproblem, and must still end in time."""
        if seconds > threading.TIMEOUT_MAX:
            yield
            return
        alarm = threading.Timer(max(seconds, 0) + _SLICE_SECONDS, setattr, (self.run, "halt", True))
        alarm.start()
        try:
            yield
        finally:
            alarm.cancel()
            alarm.join()
            self.run.halt = False

    def _look(self, watch: Watch, spent: float) -> None:
        run = self.run
        cancelled = watch.each_iteration is not None and watch.each_iteration()
        if watch.now_and_then is not None:
            watch.now_and_then()
        if run.status == RUNNING and cancelled:
            finish(run, INTERRUPTED, CANCELLED, run.optimality, 0.0)
        elif run.status == RUNNING and spent >= watch.max_time:
            finish(run, MAX_TIME, TIME_SPENT, run.optimality, watch.max_time)

    def _interpret(self) -> None:
        before = sum(map(interpreted_work, self._kernels))
        with np.errstate(all="ignore"):
            advance(self.run)
        self.tier.work += sum(map(interpreted_work, self._kernels)) - before + 300

    @cached_property
    def _kernels(self) -> list[Kernel]:
        return [state for state in self.run.reachable() if isinstance(state, Kernel)]

    def _on_second_thread(self, native: Callable[[], int], watch: Watch, deadline: float) -> None:
        ended = threading.Event()

        def work() -> None:
            native()
            ended.set()

        # The thread holds the runner, so its memory outlives even a second Ctrl-C.
        threading.Thread(target=lambda runner: work(), args=(self,), daemon=True).start()
        try:
            while not ended.wait(max(min(_POLL_SECONDS, deadline - perf_counter()), 0.001)):
                self.run.halt = perf_counter() >= deadline
                if watch.now_and_then is not None:
                    watch.now_and_then()
        finally:
            self.run.halt = True
            ended.wait()
            self.run.halt = False

"""Running a plan in slices, which gives time limits, Ctrl-C, traces and the move to native code."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from symopt.codegen.instance import Instance
from symopt.driver.clock import GRACE_SECONDS, Clock, in_background
from symopt.runtime import Kernel, Routine, call
from symopt.runtime.linkage import AbortedError, parts_of
from symopt.runtime.tiers import WHOLE_PRICE, Tier
from symopt.solvers.core.plan import Plan
from symopt.solvers.core.run import (
    CONVERGED,
    INTERRUPTED,
    MAX_TIME,
    NO_LIMIT,
    RUNNING,
    STALLED,
    UNBOUNDED,
    UNKNOWN,
    advance,
    finish,
    has_better_point,
    reason,
)

# Whoever solves a small problem 16 times, or a large one twice, will go on, and is best served by
# native code throughout.
WORK_OF_A_SMALL_SOLVE, _WORK_OF_A_LARGE_SOLVE = WHOLE_PRICE / 16, WHOLE_PRICE / 2
_LARGE_SIZE, _LARGE_COST = 5_000, 10_000_000
# From here on numpy's temporaries cost even one solve more than the compile does.
_HUGE_SIZE = 100_000

_SLICE_SECONDS = GRACE_SECONDS
# About what native code does in that time.
_OPERATIONS_PER_SLICE = 50_000_000
# Beyond these sizes one iteration may outlast Ctrl-C's patience, so it runs on a second thread.
_MOST_INLINE_VARIABLES = 200
_MOST_INLINE_OPERATIONS = 300_000
# Beyond this a single evaluation may, so an iteration can be left half done and is then undone.
_MOST_UNBROKEN_OPERATIONS = 100_000_000
# After a solve that ended within a slice, the next begins on this thread, so many calls at a time.
_CALLS_BETWEEN_LOOKS = 4
_SAME_VALUE = 1e-14  # numpy and a kernel round a sum differently by up to this share

TIME_SPENT = reason(
    "Stopped at the limit of {limit:g} s with optimality {measure:.2g}; raise max_time."
)
NEVER_EVALUATED = reason(
    "Stopped at the limit of {limit:g} s, before the formula had been evaluated once; "
    "raise max_time."
)
BOUNDED_AFTER_ALL = reason(
    "The objective improves as far as the method can follow it (optimality {measure:.2g}), but is "
    "proved to have a limit, of size {limit:.2g}; rescale the variables, or add bounds."
)
CANCELLED = reason("Interrupted with optimality {measure:.2g}; this is the best point so far.")


def work_of_a_solve(instance: Instance) -> float:
    """What one solve counts towards native code for the whole problem."""
    if instance.size >= _HUGE_SIZE:
        return WHOLE_PRICE
    is_large = instance.size > _LARGE_SIZE or instance.cost > _LARGE_COST
    return _WORK_OF_A_LARGE_SOLVE if is_large else WORK_OF_A_SMALL_SOLVE


class Description(NamedTuple):
    """What a result keeps of a plan."""

    methods: tuple[str, ...]
    step: str | None
    why: str
    notes: tuple[str, ...]
    settings: dict[str, Any]


class Watch(NamedTuple):
    """What, besides the method, may look at a run or end it."""

    clock: Clock
    # Called after the start and after each iteration; returning True ends the run.
    each_iteration: Callable[[], bool] | None = None
    now_and_then: Callable[[], None] | None = None


UNWATCHED = Watch(Clock())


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
        self.backend = "python"  # "numba" once a kernel is native
        self.compile_seconds = 0.0
        self.clock = UNWATCHED.clock  # the one that a compile pauses

        self._advance = Routine(advance, self.run)
        self._parts = parts_of(self._advance)
        for part in self._parts:
            part.join(tier, self.compiling)
        size, cost = instance.size, instance.cost
        self._is_inline = size <= _MOST_INLINE_VARIABLES and cost <= _MOST_INLINE_OPERATIONS
        self._may_abort = cost > _MOST_UNBROKEN_OPERATIONS
        self._first_slice = 1 + _OPERATIONS_PER_SLICE // (30 * cost + size**3 + 20_000)
        # One slice that needs no second thread, once the whole of a small or brief solve is native.
        self._quick: Callable[[], int] | None = None
        self.set_limits(None, None)

    def set_limits(self, max_iter: int | None, max_evals: int | None) -> None:
        self.limits = (max_iter, max_evals)
        self.run.max_iter = self.plan.max_iter if max_iter is None else max_iter
        self.run.max_evals = NO_LIMIT if max_evals is None else max_evals
        self.run.calls_per_slice = self._first_slice

    @contextmanager
    def compiling(self) -> Iterator[None]:
        began, before = perf_counter(), self.compile_seconds
        try:
            with self.clock.paused():
                yield
        finally:
            if self._may_abort:
                # A deferred routine brings kernels of its own.
                self._parts = parts_of(self._advance)
            self.compile_seconds = before + perf_counter() - began

    def halt(self, is_wanted: bool = True) -> None:
        """For another thread to call, again and again until the run has returned."""
        self.run.halt = is_wanted
        for part in self._parts if self._may_abort else ():
            if isinstance(part, Kernel):
                part.abort(is_wanted)

    def solve(self, watch: Watch = UNWATCHED) -> int:
        run, quick = self.run, self._quick
        run.fresh, self.clock, status = True, watch.clock, RUNNING
        try:
            # Most warm solves end within this first slice.
            if quick is not None and watch is UNWATCHED:
                status = quick()
            elif quick is not None and self._has_room_for_a_slice(watch):
                status = watch.clock.within_limit(quick, self.halt) or RUNNING
                run.halt = False
            if status == RUNNING:
                self._in_slices(watch)
                status = run.status
        except KeyboardInterrupt:
            # Before the first value, or after the last, there is no run to cut short.
            if run.fresh or run.status != RUNNING:
                raise
            status = finish(run, INTERRUPTED, CANCELLED, run.optimality, 0.0)
            if self._is_inline:
                # This thread may have been stopped between writing x and writing f.
                f = self.instance.binding.evaluation(self.x)(self.instance.model.root)
                run.f = run.f if abs(f - run.f) <= _SAME_VALUE * abs(f) else f
        if status == UNBOUNDED:
            status = self._confirm_unbounded()
        if status != CONVERGED and has_better_point(run):
            self.x[:] = run.best_x
            # A message that quotes the optimality is about the point that is returned.
            run.measure = run.best_optimality if run.measure == run.optimality else run.measure
            run.f, run.optimality = run.best_f, run.best_optimality
        return status

    def _confirm_unbounded(self) -> int:
        """A run sees only as far as floats reach, and intervals may know better."""
        from symopt.analysis.enclosure.limits import lower_bound

        floor = lower_bound(self.instance.with_values({}))
        if floor == -np.inf:
            return UNBOUNDED
        return finish(self.run, STALLED, BOUNDED_AFTER_ALL, self.run.optimality, abs(floor))

    def _has_room_for_a_slice(self, watch: Watch) -> bool:
        return watch.each_iteration is None and watch.clock.left > _SLICE_SECONDS

    def _in_slices(self, watch: Watch) -> None:
        run, calls, first = self.run, 1, perf_counter()
        try:
            while run.fresh or run.status == RUNNING:
                began = perf_counter()
                if self._is_inline:
                    work = partial(self._slice, calls)
                else:
                    # The other thread runs to the end, unless the limit may be here already.
                    whole = partial(
                        self._slice, NO_LIMIT if self._has_room_for_a_slice(watch) else 1
                    )
                    work = partial(in_background, [whole], self.halt, watch.now_and_then)
                try:
                    watch.clock.within_limit(work, self.halt)
                finally:
                    self.halt(False)
                if watch.each_iteration is None:
                    is_short = perf_counter() - began < _SLICE_SECONDS
                    calls = 2 * calls if is_short else max(calls // 2, 1)
                self._look(watch)
        finally:
            run.calls_per_slice = self._first_slice
            self._note_native_parts(perf_counter() - first)

    def _slice(self, calls: int) -> None:
        """The interpreter makes one call at a time, so that counts alone decide where it ends."""
        run = self.run
        with np.errstate(all="ignore"):
            while calls > 0:
                at_once = calls if self._advance.address and not self._may_abort else 1
                run.calls_per_slice = at_once
                calls -= at_once
                if self._advance_or_undo() != RUNNING or run.halt:
                    return

    def _advance_or_undo(self) -> int:
        run = self.run
        if not self._may_abort:
            return call(self._advance)
        before = run.x.copy(), *((np.nan, np.nan) if run.fresh else (run.f, run.optimality))
        try:
            return call(self._advance)
        except AbortedError:
            run.x[:], run.f, run.optimality = before
            run.status, run.verdict = RUNNING, UNKNOWN
            return RUNNING

    def _look(self, watch: Watch) -> None:
        run = self.run
        cancelled = not run.fresh and watch.each_iteration is not None and watch.each_iteration()
        if watch.now_and_then is not None:
            watch.now_and_then()
        if run.status == RUNNING and cancelled:
            finish(run, INTERRUPTED, CANCELLED, run.optimality, 0.0)
        elif run.status == RUNNING and watch.clock.left <= 0:
            why, run.fresh = NEVER_EVALUATED if run.fresh else TIME_SPENT, False
            finish(run, MAX_TIME, why, run.optimality, watch.clock.limit)

    def _note_native_parts(self, seconds: float) -> None:
        if self.tier.has_native_kernel:
            self.backend = "numba"
        if self._advance.address:
            self.tier.foresee(WHOLE_PRICE)
            is_brief = self.run.status == CONVERGED and seconds < _SLICE_SECONDS
            briefly = self._for_a_slice if is_brief and not self._may_abort else None
            self._quick = self._advance.native if self._is_inline else briefly

    def _for_a_slice(self) -> int:
        """A second thread would cost a solve of a millisecond half as much again."""
        run, end = self.run, perf_counter() + _SLICE_SECONDS
        run.calls_per_slice = _CALLS_BETWEEN_LOOKS
        while self._advance.native() == RUNNING and not run.halt and perf_counter() < end:
            pass
        return run.status

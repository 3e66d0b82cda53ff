"""Time limits and Ctrl-C, for native code that looks at neither."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from time import perf_counter

# Asks running code to return, from another thread. It is called again and again until that has.
Halt = Callable[[], None]

# An iteration that ends this soon after the limit is let finish.
GRACE_SECONDS = 0.02
_TICK_SECONDS = 0.01
_POLL_SECONDS = 0.05
# The watchdog outlives a solve by this many ticks, so that a loop of solves starts it only once.
_IDLE_TICKS = 10


class Clock:
    """The seconds that solving has taken, compiling aside, and their limit."""

    def __init__(self, limit: float = math.inf, spent: float = 0.0) -> None:
        self.limit = limit
        self.aside = 0.0
        self._began = perf_counter() - spent
        self._pauses = 0
        self._paused_at = 0.0

    @property
    def elapsed(self) -> float:
        with _watchdog.lock:
            return (self._paused_at if self._pauses else perf_counter()) - self._began - self.aside

    @property
    def left(self) -> float:
        return self.limit - self.elapsed

    @contextmanager
    def paused(self) -> Iterator[None]:
        """The threads of a batch share a clock, so pauses may overlap."""
        with _watchdog.lock:
            self._paused_at = self._paused_at if self._pauses else perf_counter()
            self._pauses += 1
        try:
            yield
        finally:
            with _watchdog.lock:
                self._pauses -= 1
                self.aside += 0.0 if self._pauses else perf_counter() - self._paused_at

    def within_limit(self, work: Callable[[], int | None], halt: Halt) -> int | None:
        """`work()`, which is halted if it outlasts the limit. That costs about a microsecond."""
        if self.limit == math.inf:
            return work()
        _watchdog.arm(halt, self)
        try:
            return work()
        finally:
            _watchdog.disarm(halt)


class _Watchdog:
    """One thread for all time limits."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._armed: dict[Halt, Clock] = {}
        self._is_awake = False

    def arm(self, halt: Halt, clock: Clock) -> None:
        with self.lock:
            self._armed[halt] = clock
            if not self._is_awake:
                threading.Thread(target=self._watch, name="symopt clock", daemon=True).start()
                self._is_awake = True

    def disarm(self, halt: Halt) -> None:
        with self.lock:
            self._armed.pop(halt, None)

    def _watch(self) -> None:
        idle = 0
        while True:
            time.sleep(_TICK_SECONDS)
            with self.lock:
                for halt, clock in self._armed.items():
                    if clock.left < -GRACE_SECONDS:
                        halt()
                idle = 0 if self._armed else idle + 1
                if idle > _IDLE_TICKS:
                    self._is_awake = False
                    return


_watchdog = _Watchdog()
if hasattr(os, "register_at_fork"):
    # A child has none of its parent's other threads.
    os.register_at_fork(after_in_child=lambda: _Watchdog.__init__(_watchdog))


def in_background(
    tasks: Sequence[Callable[[], object]], halt: Halt, look: Callable[[], None] | None = None
) -> None:
    """Run each task on a thread. This one stays free for Ctrl-C, and to `look` now and then.

    On Ctrl-C or an error the tasks are halted and waited for, and then it is raised.
    """
    errors: list[BaseException] = []
    endings: list[threading.Event] = []

    def run(task: Callable[[], object], ended: threading.Event) -> None:
        try:
            task()
        except BaseException as error:
            errors.append(error)
        finally:
            ended.set()

    try:
        for task in tasks:
            # The thread holds the task, so the solver's memory outlives even a second Ctrl-C.
            arguments = (run, task, ended := threading.Event())
            thread = threading.Thread(target=copy_context().run, args=arguments, daemon=True)
            endings.append(ended)
            try:
                thread.start()
            except RuntimeError:
                endings.pop()
                raise
        for ended in endings:
            while not ended.wait(_POLL_SECONDS) and not errors:
                if look is not None:
                    look()
    finally:
        for ended in endings:
            while not ended.is_set():
                halt()
                ended.wait(_TICK_SECONDS)
    if errors:
        raise errors[0]

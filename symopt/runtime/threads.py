"""Running a kernel's chunks on several threads, from native code.

Threads are started for each call and joined before it returns. Unlike a standing pool, that is
safe after a fork and when several Python threads solve at once.
"""

import ctypes
import os
import time
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from symopt.errors import SymoptError
from symopt.runtime import team_table as t
from symopt.runtime.loader import MachineCode, machine_code
from symopt.runtime.state import Indices, Matrix, address_of

_OF_THE_SYSTEM = {
    t.CREATE: "pthread_create",
    t.JOIN: "pthread_join",
    t.YIELD: "sched_yield",
    t.CLOCK: "clock_gettime",
}


def worker_count() -> int:
    """SYMOPT_THREADS, or else the number of cores that this process may use."""
    chosen = os.environ.get("SYMOPT_THREADS")
    if chosen:
        if not (chosen.isascii() and chosen.isdigit() and int(chosen) > 0):
            raise SymoptError(f"SYMOPT_THREADS must be a positive whole number, not {chosen!r}.")
        return int(chosen)
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


class Team:
    """The tasks of one kernel, in steps. `last_frame` makes the kernel only return its result."""

    def __init__(self, last_frame: Indices) -> None:
        self._last_frame = last_frame
        self._tasks: list[tuple[int, ...]] = []
        self._held: list[Any] = []
        self._widest = 1

    def run_together(self, frames: Sequence[Indices], outs: Sequence[int]) -> None:
        """One step. An `out` of 0 stands for the caller's."""
        after = len(self._tasks)
        pairs = zip(frames, outs, strict=True)
        self._tasks += [(after, address_of(frame), out, 0, 0, 0) for frame, out in pairs]
        self._held += frames
        self._widest = max(self._widest, len(frames))

    def merge(self, merges: Sequence[tuple[int, Matrix]]) -> None:
        """One step: add each (target, copies) up in order, and leave the copies at 0."""
        after = len(self._tasks)
        for target, copies in merges:
            self._tasks.append((after, 0, target, address_of(copies), *copies.shape))
            self._held.append(copies)

    def as_kernel(self, kernel: int) -> tuple[int, Indices]:
        """The address and frame of a kernel that does what `kernel` does, on threads."""
        table = np.concatenate([np.zeros(t.FIRST_TASK, np.int64), np.ravel(self._tasks)])
        table[[t.KERNEL, t.LAST_FRAME, t.TASKS]] = (
            kernel,
            address_of(self._last_frame),
            len(self._tasks),
        )
        lead, work = team_code()
        table[t.ENTRY] = work.address
        table[t.WORKERS] = 1
        if os.name == "posix":
            library = ctypes.CDLL(None)
            for place, name in _OF_THE_SYSTEM.items():
                table[place] = ctypes.cast(getattr(library, name), ctypes.c_void_p).value
            table[t.CLOCK_ID] = time.CLOCK_MONOTONIC
            table[t.WORKERS] = min(worker_count(), self._widest, t.MOST_WORKERS)
        return lead.address, table


@cache
def team_code() -> tuple[MachineCode, MachineCode]:
    return _compiled("lead"), _compiled("work")


def _compiled(role: str) -> MachineCode:
    def build() -> bytes:
        from symopt.runtime import workers
        from symopt.runtime.compiler.backend import compile_on_words

        return compile_on_words(getattr(workers, role))

    return machine_code("solver", f"thread {role}", build)

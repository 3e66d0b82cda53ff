"""The native side of `threads`: workers claim a team's tasks in order until none is left."""

from typing import Any

from symopt.runtime import team_table as t
from symopt.runtime.compiler.memory import (
    address_of,
    call_for_float,
    call_for_int,
    fetch_and_add,
    floats,
    integers,
)
from symopt.runtime.jit import jitable

# The slower way is tried again once this many times its loss has passed, so it costs 3% at most.
_PATIENCE = 32
# Calls before one thread is first tried, so that pages and caches are warm for both ways.
_FIRST_PATIENCE = 3


def lead(team: Any, x: int, v: int, out: int) -> float:
    """Threads lose where the other cores are busy, so the quicker way is found by timing.

    The tasks are the same either way, and so is the result.
    """
    team[t.X], team[t.V], team[t.OUT] = x, v, out
    if team[t.WORKERS] == 1:
        _run_tasks(team, 1)
    else:
        is_retry = team[t.TOGETHER] > 0 and team[t.UNTIL_RETRY] <= 0
        is_alone = (0 < team[t.ALONE] < team[t.TOGETHER]) != is_retry
        began = _now(team)
        _run_tasks(team, 1 if is_alone else team[t.WORKERS])
        _note_time(team, t.ALONE if is_alone else t.TOGETHER, _now(team) - began, is_retry)
    return call_for_float(team[t.KERNEL], team[t.LAST_FRAME], team[t.X], team[t.V], team[t.OUT])


@jitable
def _now(team: Any) -> int:
    call_for_int(team[t.CLOCK], team[t.CLOCK_ID], address_of(team) + 8 * t.NOW)
    nanoseconds: int = team[t.NOW] * 1_000_000_000 + team[t.NOW + 1]
    return nanoseconds


@jitable
def _note_time(team: Any, way: int, taken: int, is_retry: bool) -> None:
    if team[t.TOGETHER] == 0:
        team[way], team[t.UNTIL_RETRY] = taken, _FIRST_PATIENCE * taken
    elif is_retry:
        team[way] = taken
        team[t.UNTIL_RETRY] = _PATIENCE * abs(team[t.TOGETHER] - team[t.ALONE])
    else:
        team[way] = (3 * team[way] + taken) // 4
        team[t.UNTIL_RETRY] -= taken


@jitable
def _run_tasks(team: Any, workers: int) -> None:
    table = address_of(team)
    team[t.CLAIMED] = team[t.DONE] = 0
    started = 0
    for _ in range(workers - 1):
        handle = table + 8 * (t.HANDLES + started)
        # If no thread is to be had, the others simply take its share.
        started += call_for_int(team[t.CREATE], handle, 0, team[t.ENTRY], table) == 0
    call_for_int(team[t.ENTRY], table)
    for k in range(started):
        call_for_int(team[t.JOIN], team[t.HANDLES + k], 0)


def work(team: Any) -> int:
    table = address_of(team)
    claimed, done = integers(table + 8 * t.CLAIMED), integers(table + 8 * t.DONE)
    while True:
        number = fetch_and_add(claimed, 1)
        if number >= team[t.TASKS]:
            return 0
        task = integers(table + 8 * (t.FIRST_TASK + t.TASK_WORDS * number))
        while fetch_and_add(done, 0) < task[t.AFTER]:
            call_for_int(team[t.YIELD])
        target = task[t.TARGET] if task[t.TARGET] else team[t.OUT]
        if task[t.FRAME]:
            call_for_float(team[t.KERNEL], task[t.FRAME], team[t.X], team[t.V], target)
        total, width = floats(target), task[t.WIDTH]
        for k in range(task[t.COPIES]):
            copy = floats(task[t.SOURCE] + 8 * k * width)
            for i in range(width - t.PADDING):
                total[i] += copy[i]
                copy[i] = 0.0
        fetch_and_add(done, 1)

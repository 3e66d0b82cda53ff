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


def lead(team: Any, x: int, v: int, out: int) -> float:
    table = address_of(team)
    team[t.X], team[t.V], team[t.OUT] = x, v, out
    team[t.CLAIMED] = team[t.DONE] = 0
    started = 0
    for _ in range(team[t.WORKERS] - 1):
        handle = table + 8 * (t.HANDLES + started)
        # If no thread is to be had, the others simply take its share.
        started += call_for_int(team[t.CREATE], handle, 0, team[t.ENTRY], table) == 0
    call_for_int(team[t.ENTRY], table)
    for k in range(started):
        call_for_int(team[t.JOIN], team[t.HANDLES + k], 0)
    return call_for_float(team[t.KERNEL], team[t.LAST_FRAME], team[t.X], team[t.V], team[t.OUT])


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

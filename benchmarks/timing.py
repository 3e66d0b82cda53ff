"""What the benchmarks share: how a time is taken, and what one comparison yields."""

import math
import re
from pathlib import Path
from time import perf_counter
from typing import NamedTuple


class Row(NamedTuple):
    """Seconds for symopt and for a peer, in one run, at the same accuracy."""

    work: str
    peer: str
    ours: float
    theirs: float
    target: float | None = None  # the least ratio theirs/ours that is aimed at
    remark: str = ""


def best_time(function, seconds=0.3, rounds=5):
    """The time of one warm call: the best mean over several rounds of calls."""
    function()
    began = perf_counter()
    function()
    calls = max(1, int(seconds / rounds / max(perf_counter() - began, 1e-6)))
    best = math.inf
    for _ in range(rounds):
        began = perf_counter()
        for _ in range(calls):
            function()
        best = min(best, (perf_counter() - began) / calls)
    return best


def geometric_mean(numbers):
    logs = [math.log(number) for number in numbers]
    return math.exp(sum(logs) / len(logs))


def peak_megabytes():
    """Of this process. getrusage would count the memory of the one that started it too."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1.024e-3

"""The growth of memory over many solves, and many compiles, in one process."""

import os
import tempfile

import numpy as np
import psutil

import symopt
from symopt.runtime import cache


def megabytes():
    return psutil.Process().memory_info().rss / 1e6


def many_solves(count=100_000):
    problem = symopt.compile("100*(y - x**2)**2 + (c - x)**2", {"c": 1}, backend="numba")
    starts = np.random.default_rng(0).uniform(-2, 2, (count, 2))
    for k, start in enumerate(starts):
        if k == 1000:
            before = megabytes()
        c = 1 + k % 2
        result = problem.solve(start, data={"c": c} if c > 1 else None)
        assert result.success
        assert abs(result.x[0] - c) < 1e-9
    return f"{count:,} solves", f"{megabytes() - before:+.1f} MB"


def many_formulas(count=200):
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SYMOPT_CACHE_DIR"] = folder
        for k in range(count + 1):
            if k == 1:
                before = megabytes()
            result = symopt.solve(f"(x - {k})**2 + cosh(y - {k}/100)", backend="numba")
            assert np.allclose(result.x, [k, k / 100], atol=1e-9)
        stored = sum(status.st_size for status in cache.entries().values()) / 1e6
        del os.environ["SYMOPT_CACHE_DIR"]
    return f"{count} formulas compiled", f"{megabytes() - before:+.0f} MB; {stored:.1f} MB on disk"

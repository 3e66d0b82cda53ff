"""Whole solves of large problems, and how their time and memory grow."""

import numpy as np
from scipy import optimize

import symopt
from benchmarks.startup import launch
from benchmarks.timing import Row, best_time

EXTENDED = "sum(100*(x[2*i + 1] - x[2*i]**2)**2 + (1 - x[2*i])**2 for i in range(n//2))"
CHAINED = "sum(100*(x[i+1] - x[i]**2)**2 + (1 - x[i])**2 for i in range(n - 1))"
ONE_SOLVE = """
import re, sys, symopt
formula, method, n = sys.argv[1:]
result = symopt.solve(formula, 1.2, data={"n": int(n)}, method=method, backend="numba")
assert result.success and result.fun < 1e-10
# getrusage would count the parent's memory too.
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(result.time["solve"] / result.nit, int(peak) * 1.024e-3)
"""


def extended_in_numpy(x):
    odd, even = x[1::2], x[::2]
    inner, outer = odd - even * even, 1 - even
    gradient = np.empty_like(x)
    gradient[::2], gradient[1::2] = -400 * even * inner - 2 * outer, 200 * inner
    return 100 * (inner @ inner) + outer @ outer, gradient


def extended(n, target):
    x0 = np.tile([-1.2, 1.0], n // 2)
    problem = symopt.compile(EXTENDED, {"n": n}, backend="numba")

    def peer():
        options = {"ftol": 1e-12, "gtol": 1e-7}
        return optimize.minimize(
            extended_in_numpy, x0, jac=True, method="L-BFGS-B", options=options
        )

    result = problem.solve(x0)
    assert max(result.fun, peer().fun) < 1e-10
    ours, theirs = best_time(lambda: problem.solve(x0), rounds=3), best_time(peer, rounds=3)
    work = f"Whole solve, extended Rosenbrock, n = {n:,}"
    return Row(work, "scipy L-BFGS-B", ours, theirs, target, f"by {result.method}")


def growth():
    """For each method and size of chained Rosenbrock: seconds an iteration, and peak megabytes."""
    for method in ("auto", "lbfgs", "newton"):
        launch("-c", ONE_SOLVE, CHAINED, method, "100000")
        for n in (10**5, 10**6):
            yield (
                method,
                n,
                *map(float, launch("-c", ONE_SOLVE, CHAINED, method, str(n))[1].split()),
            )


def run():
    return [extended(10**5, 5), extended(10**6, None)]

"""Many small solves: against Optimistix under vmap, on two threads, and in constant memory."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import symopt
from benchmarks.timing import Row, best_time

COUNT = 100_000
ACCURACY = 1e-6
# A child's peak counts its parent's memory at the fork, so a small process stands between.
PEAK_OF_COMMAND = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def share_solved(x):
    return float(np.mean(np.abs(x - 1).max(axis=1) <= ACCURACY))


def optimistix_solvers(starts):
    import jax
    import optimistix

    jax.config.update("jax_enable_x64", True)

    def residuals(v, _):
        return jax.numpy.array([10 * (v[1] - v[0] ** 2), 1 - v[0]])

    def objective(v, _):
        return 100 * (v[1] - v[0] ** 2) ** 2 + (1 - v[0]) ** 2

    def batched(solve, function, solver):
        one = jax.vmap(lambda x0: solve(function, solver, x0, max_steps=1000, throw=False).value)
        compiled = jax.jit(one)
        return lambda: np.asarray(compiled(starts))

    return (
        batched(optimistix.minimise, objective, optimistix.BFGS(1e-8, 1e-8)),
        batched(optimistix.least_squares, residuals, optimistix.LevenbergMarquardt(1e-8, 1e-8)),
    )


def run():
    starts = np.random.default_rng(0).uniform(-2, 2, (COUNT, 2))
    problem = symopt.compile("100*(y - x**2)**2 + (1 - x)**2", backend="numba")

    def ours(**settings):
        return lambda: problem.solve_many(starts, **settings).x

    def compare(method, peer, theirs, target):
        mine = ours(method=method)
        remark = f"solved: {share_solved(mine()):.2%} against {share_solved(theirs()):.2%}"
        times = best_time(mine, rounds=3), best_time(theirs, rounds=1)
        return Row(f"10⁵ Rosenbrock solves, {method}", peer, *times, target, remark)

    bfgs, levenberg = optimistix_solvers(starts)
    two, one = (best_time(ours(workers=count)) for count in (2, 1))
    return [
        compare("auto", "Optimistix BFGS, vmap", bfgs, 20),
        compare("lm", "Optimistix LM on residuals, vmap", levenberg, None),
        Row("10⁵ Rosenbrock solves, two threads", "one thread", two, one, 1.7),
    ]


def peak_megabytes(count, folder):
    table = folder / "table.csv"
    cells = np.random.default_rng(0).uniform(0.5, 2, (count, 3))
    np.savetxt(table, cells, "%.6f", ",", header="x,y,a", comments="")
    sweep = ["-m", "symopt", "sweep", "100*(y - x**2)**2 + (a - x)**2", table, "-o", os.devnull]
    command = [sys.executable, "-c", PEAK_OF_COMMAND, sys.executable, *sweep]
    peak = int(subprocess.run(command, capture_output=True, check=True).stdout)
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def sweep_memory():
    with tempfile.TemporaryDirectory() as folder:
        # The first sweep fills the cache, so that neither of the others loads the compiler.
        _, small, large = (peak_megabytes(n, Path(folder)) for n in (100, COUNT, 10 * COUNT))
    return "Sweeps of 10⁵ and of 10⁶ rows", f"peaks of {small:.0f} and {large:.0f} MB"

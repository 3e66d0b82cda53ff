"""Many small solves: against Optimistix and SLSQP, on two threads, and in constant memory."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import symopt
from benchmarks.timing import Row, best_time

COUNT = 100_000
CONSTRAINED_COUNT, PEER_SHARE = 10_000, 50  # SLSQP is timed on every 50th row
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


def constrained():
    """Hock and Schittkowski's problem 71, with other right sides in each row."""
    from scipy.optimize import minimize

    random, start = np.random.default_rng(0), np.array([1.0, 5, 5, 1])
    vary = {
        "p": random.uniform(20, 30, CONSTRAINED_COUNT),
        "s": random.uniform(36, 44, CONSTRAINED_COUNT),
    }
    problem = symopt.compile(
        "a*d*(a + b + c) + c s.t. a*b*c*d >= p, a**2 + b**2 + c**2 + d**2 == s",
        data={"p": 25, "s": 40},
        bounds=dict.fromkeys("abcd", (1, 5)),
        backend="numba",
    )

    def objective(x):
        a, b, c, d = x
        return a * d * (a + b + c) + c

    def gradient(x):
        a, b, c, d = x
        return np.array([d * (2 * a + b + c), a * d, a * d + 1, a * (a + b + c)])

    def slsqp(p, s, is_derived):
        rows = [
            {"type": "ineq", "fun": lambda x: x[0] * x[1] * x[2] * x[3] - p},
            {"type": "eq", "fun": lambda x: x @ x - s},
        ]
        if is_derived:
            rows[0]["jac"], rows[1]["jac"] = lambda x: x.prod() / x, lambda x: 2 * x
        given = {"bounds": [(1, 5)] * 4, "constraints": rows, "tol": 1e-9}
        return minimize(objective, start, method="SLSQP", jac=is_derived and gradient, **given).x

    def ours():
        return problem.solve_many(start, vary)

    def compare(peer, is_derived):
        def theirs():
            sample = zip(vary["p"][::PEER_SHARE], vary["s"][::PEER_SHARE], strict=True)
            return np.array([slsqp(p, s, is_derived) for p, s in sample])

        agreed = np.mean(np.abs(batch.x[::PEER_SHARE] - theirs()).max(axis=1) <= ACCURACY)
        remark = f"solved: {batch.success.mean():.2%}; the peer agrees in {agreed:.1%}"
        times = seconds, PEER_SHARE * best_time(theirs, rounds=2)
        return Row("10⁴ constrained solves", peer, *times, 200, remark)

    batch, seconds = ours(), best_time(ours, rounds=3)
    return [compare("a loop of SLSQP", False), compare("the same, given derivatives", True)]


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
        *constrained(),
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

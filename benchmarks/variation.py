"""Total-variation denoising to a relative duality gap of 1e-6, against a plain numpy loop.

The loop is the same accelerated method of Chambolle and Pock, with the same constants.
`python -m benchmarks.variation` also gives time and memory at ten times the pixels.
"""

import subprocess
import sys
from time import perf_counter

import numpy as np

import symopt
from benchmarks.timing import Row, best_time, peak_megabytes

SIDE, LARGE_SIDE, WEIGHT, GAP = 256, 810, 0.1, 1e-6
DIFFERENCES = "down = U[1:, :-1] - U[:-1, :-1]; across = U[:-1, 1:] - U[:-1, :-1]"
VARIATIONS = {"isotropic": "sqrt(down**2 + across**2)", "anisotropic": "abs(down) + abs(across)"}


def noisy_image(side):
    i, j = np.mgrid[:side, :side] / side
    clean = ((i - 0.4) ** 2 + (j - 0.4) ** 2 < 0.06) + 0.5 * ((i > 0.55) & (j > 0.3)) + 0.3 * j
    return clean + 0.1 * np.random.default_rng(0).normal(size=clean.shape)


def differences(U):
    return U[1:, :-1] - U[:-1, :-1], U[:-1, 1:] - U[:-1, :-1]


def objective(U, Y, kind):
    down, across = differences(U)
    sizes = np.sqrt(down**2 + across**2) if kind == "isotropic" else abs(down) + abs(across)
    return ((U - Y) ** 2).sum() / 2 + WEIGHT * sizes.sum()


def numpy_loop(Y, kind):
    """Gives the dual value that closed the gap, and the iterations."""
    U, pull = np.zeros_like(Y), np.zeros_like(Y)
    p, q = differences(U)
    tau, sigma = 1.0, 1 / 8
    for k in range(1, 100_000):
        following = (U + tau * (Y - pull)) / (1 + tau)
        theta = 1 / np.sqrt(1 + 0.7 * tau)
        tau, sigma = theta * tau, sigma / theta
        down, across = differences(following + theta * (following - U))
        U, p, q = following, p + sigma * down, q + sigma * across
        if kind == "isotropic":
            excess = np.maximum(1, np.sqrt(p**2 + q**2) / WEIGHT)
            p, q = p / excess, q / excess
        else:
            p, q = np.clip(p, -WEIGHT, WEIGHT), np.clip(q, -WEIGHT, WEIGHT)
        pull = np.zeros_like(Y)
        pull[:-1, :-1] -= p + q
        pull[1:, :-1] += p
        pull[:-1, 1:] += q
        if k % 10 == 0:
            floor = (pull * (Y - pull / 2)).sum()
            if objective(U, Y, kind) - floor <= GAP * floor:
                return floor, k
    raise RuntimeError("The loop did not converge.")


def make_problem(Y, kind):
    formula = f"{DIFFERENCES}; sum((U - Y)**2)/2 + lam*sum({VARIATIONS[kind]})"
    return symopt.compile(formula, data={"Y": Y, "lam": WEIGHT}, backend="numba")


def compare(kind):
    Y = noisy_image(SIDE)
    problem, (floor, count) = make_problem(Y, kind), numpy_loop(Y, kind)
    result = problem.solve(tol=GAP)
    # The loop's dual value is itself short of the minimum by up to the gap.
    is_right = result.success and objective(result["U"], Y, kind) - floor <= 2 * GAP * floor
    ours = best_time(lambda: problem.solve(tol=GAP), rounds=3) if is_right else np.inf
    theirs = best_time(lambda: numpy_loop(Y, kind), rounds=3)
    remark = f"{result.nit} iterations of {result.method}, against {count}"
    return Row(f"Total variation, {kind}, {SIDE} × {SIDE}", "numpy loop", ours, theirs, 3, remark)


def run() -> list[Row]:
    return [compare(kind) for kind in VARIATIONS]


def measure_size(kind, side):
    problem = make_problem(noisy_image(side), kind)
    problem.solve(tol=GAP, max_iter=10)
    began = perf_counter()
    result = problem.solve(tol=GAP)
    seconds = perf_counter() - began
    peak = peak_megabytes()
    print(f"{kind}, {side} × {side}: {result.status}, {result.nit} iterations, ", end="")
    print(f"{seconds:.2f} s, peak memory {peak:.0f} MB")


if __name__ == "__main__":
    if sys.argv[1:]:
        measure_size(sys.argv[1], int(sys.argv[2]))
    else:
        for work, peer, ours, theirs, _, remark in run():
            print(f"{work}: {ours:.3f} s; {peer} {theirs:.3f} s; {theirs / ours:.1f}× ({remark})")
        for kind in VARIATIONS:
            for side in (SIDE, LARGE_SIDE):
                command = [sys.executable, "-m", "benchmarks.variation", kind, str(side)]
                subprocess.run(command, check=True)

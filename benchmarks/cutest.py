"""CUTEst problems beside L-BFGS-B and Ipopt: python -m benchmarks.cutest [PART].

The problems are those in the folder that SYMOPT_PROBLEMS_DIR names, or else the few of the tests.

right    how many end rightly with the defaults and max_time=10, each on its first solve
speed    warm solves of the large ones. L-BFGS-B gets symopt's compiled gradient, and Ipopt CasADi's
         exact Hessian, whose building is not counted
growth   time and memory at ten times the size

A peer gets the loosest of its tolerances that solves the problem, while symopt keeps its default,
which is far tighter. A mean is over the problems that both solve.
"""

import json
import subprocess
import sys
import time
from functools import partial

import numpy as np
from scipy import optimize

from benchmarks.constrained import compiled, ipopt, load
from benchmarks.timing import Row, geometric_mean, peak_megabytes

LARGE = 1000  # variables
PEER_SECONDS = 3
GROWING = {
    "a band, by Newton": ("(x[0] - 1)**2 + sum((x[1:-1] - x[2:])**2) + (x[-1] - 1)**2", -1, "auto"),
    "a band and an inner sum": (
        "sum((x[1:] - x[:-1])**2) + (x[0] - 1)**2 + (sum(x**2)/len(x) - 4)**2",
        0.5,
        "auto",
    ),
    "a band, by lm": ("sum(((3 - 2*x[1:-1])*x[1:-1] - x[:-2] - 2*x[2:] + 1)**2)", -1, "lm"),
}


def timed(function):
    """The result, and the least processor time of as many calls as fit into a moment."""
    times = []
    while sum(times) < 0.1 and len(times) < 5:
        began = time.process_time()
        result = function()
        times.append(time.process_time() - began)
    return result, min(times)


def reaches(case, f, own):
    """Where there are many minima, a peer's must be about as low as the known one or as `own`."""
    goal = max(case["f_best"], own) if case.get("many_minima") else case["f_best"]
    return f - goal <= 1e-6 * max(1, abs(goal))


def is_right(case, result):
    if "expect" in case:
        return result.status in case["expect"]
    return result.success and reaches(case, result.fun, result.fun)


def lbfgsb(problem, start, tol):
    instance, deadline = problem.compiled.instance(), time.process_time() + PEER_SECONDS
    kernel = instance.kernel("gradient")

    def evaluate(x):
        gradient = np.empty_like(x)
        return kernel.native(x, x, gradient), gradient

    def watch(intermediate_result):
        if time.process_time() > deadline:
            raise StopIteration

    given = {"bounds": optimize.Bounds(instance.lower, instance.upper)} if instance.bounded else {}
    options = {"ftol": tol * 2.2e-9, "gtol": tol * 1e-5, "maxfun": 10**6, "maxiter": 10**6}
    return optimize.minimize(
        evaluate, start, jac=True, method="L-BFGS-B", callback=watch, options=options, **given
    ).fun


def attempts(peer, case, problem, start):
    if peer == "L-BFGS-B":
        yield from (partial(lbfgsb, problem, start, tol) for tol in (1, 1e-3, 1e-6))
    elif problem.compiled.instance().hessian_pattern() is not None:  # else CasADi takes minutes
        for tol in (1e-8, 1e-12):
            yield ipopt(case | {"constraints": []}, tol=tol, max_cpu_time=PEER_SECONDS)[0]


def right():
    cases, count, false = load("cutest"), 0, []
    for case in cases:
        result = compiled(case, "auto").solve(case["x0"], max_time=10)
        count += is_right(case, result)
        if not is_right(case, result):
            print(f"{case['name']}: {result.status} at f = {result.fun:.10g}. {result.message}")
            false += [case["name"]] * (result.success and not reaches(case, result.fun, result.fun))
    print(f"Right: {count} of {len(cases)}. Successes above the least value: {len(false)} {false}")
    return []


def speed():
    targets = {"L-BFGS-B": 10, "Ipopt": 15}
    rows, count = {peer: [] for peer in targets}, 0
    for case in load("cutest"):
        problem = compiled(case, "numba")
        if not case["shapes"] or len(start := problem.solve(case["x0"], max_iter=1).x0) < LARGE:
            continue
        problem.solve(start, max_time=10)
        result, ours = timed(partial(problem.solve, start, max_time=10))
        count += 1
        for peer in targets if is_right(case, result) else ():
            for attempt in attempts(peer, case, problem, start):
                f, theirs = timed(attempt)
                if reaches(case, f, result.fun):
                    rows[peer].append(Row(case["name"], peer, ours, theirs, None, result.method))
                    yield rows[peer][-1]
                if reaches(case, f, result.fun) or theirs >= PEER_SECONDS:
                    break
    for peer, target in targets.items():
        means = (geometric_mean(times) for times in list(zip(*rows[peer], strict=True))[2:4])
        remark = f"both solve {len(rows[peer])} of {count}"
        yield Row("Large CUTEst problems, geometric mean", peer, *means, target, remark)


def at_size(name, n):
    """The iterations, warm seconds and megabytes of one problem."""
    formula, start, method = GROWING[name]

    def solve(n):
        problem = compiled({"objective": formula, "shapes": {"x": n}}, "numba")
        assert problem.solve(start, method=method).success
        return timed(partial(problem.solve, start, method=method))

    solve(4000)
    before = peak_megabytes()
    result, seconds = solve(n)
    return result.nit, seconds, peak_megabytes() - before


def in_new_process(module, *arguments):
    code = f"import json, benchmarks.{module} as m; print(json.dumps(m.at_size(*{arguments!r})))"
    return json.loads(subprocess.check_output([sys.executable, "-c", code]))


def growth():
    for name in GROWING:
        for n in (10**4, 10**5):
            nit, seconds, megabytes = in_new_process("cutest", name, n)
            print(f"{name}, n = {n:,}: {nit} iterations, {seconds:.3g} s, {megabytes:.0f} MB more")
    return []


def run():
    return [row for row in speed() if row.target]


def show(rows):
    for work, peer, ours, theirs, _, remark in rows:
        times = f"{ours:.3g} s, {peer} {theirs:.3g} s, {theirs / ours:.3g}×"
        print(f"{work}: {times} ({remark})", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("right", "speed", "growth"):
        show({"right": right, "speed": speed, "growth": growth}[part]())

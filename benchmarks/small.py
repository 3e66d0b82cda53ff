"""Warm solves of small smooth problems, beside scipy, Optimistix and CasADi."""

import math

import numpy as np
from scipy import optimize

import symopt
from benchmarks.peers import casadi_problem, jax_functions
from benchmarks.timing import Row, best_time, geometric_mean
from tests.problem_sets import compile_case, load

ROSENBROCK = "100*(y - x**2)**2 + (1 - x)**2"
# Each peer gets the loosest of these at which it solves the problem.
TOLERANCES = (1e-5, 1e-8, 1e-11)

TIMES = {}  # solver -> seconds on each problem, inf where it fails; for the performance profile


def is_solved(case, value):
    targets = [case["f_best"], *case.get("f_local", [])]
    return any(abs(value - target) <= 1e-6 * abs(target) + 1e-10 for target in targets)


def timed(case, problem, solvers):
    """The time of the first of `solvers` whose x solves the case."""
    for solve in solvers:
        if is_solved(case, problem.value(np.asarray(solve(), float).ravel())):
            return best_time(solve, 0.1, 3)
    return math.inf


def scipy_bfgs(problem, x0):
    # scipy is given symopt's native kernel, the quickest exact gradient there is for it.
    for tol in TOLERANCES:
        yield (
            lambda tol=tol: (
                optimize.minimize(
                    problem.value_and_gradient, x0, jac=True, method="BFGS", tol=tol
                ).x
            )
        )


def optimistix(problem, x0, least_squares):
    import jax
    import optimistix as optx

    objective, residuals = jax_functions(problem)
    if least_squares and residuals is None:
        return
    drive, solver, function = (
        (optx.least_squares, optx.LevenbergMarquardt, residuals)
        if least_squares
        else (optx.minimise, optx.BFGS, objective)
    )

    @jax.jit
    def solve(start, tol):
        return drive(function, solver(tol, tol), start, max_steps=5000, throw=False).value

    start = jax.numpy.asarray(x0)
    for tol in map(jax.numpy.asarray, TOLERANCES):
        yield lambda tol=tol: solve(start, tol).block_until_ready()


def casadi_solvers(problem, x0, method):
    import casadi

    nlp = casadi_problem(problem)
    silent = dict.fromkeys(("print_header", "print_iter", "print_info", "error_on_fail"), False)
    for tol in TOLERANCES:
        options = {"ipopt": {"print_level": 0, "sb": "yes", "tol": tol}}
        if method == "sqpmethod":
            options = dict.fromkeys(("print_header", "print_iteration", "print_status"), False)
            options |= {"qpsol": "qrqp", "qpsol_options": silent, "tol_du": tol, "max_iter": 1000}
            options |= {"convexify_strategy": "regularize", "min_step_size": 1e-16}
        options |= {"print_time": False, "show_eval_warnings": False}
        solver = casadi.nlpsol("peer", method, nlp, options)
        yield lambda solver=solver: solver(x0=x0)["x"].full()


def standard_problems():
    for case in load("smooth"):
        problem = compile_case(case, "numba")
        x0 = np.concatenate([np.ravel(case["x0"][name]) for name in problem.variables]) * 1.0
        entrants = {
            "symopt": [[lambda problem=problem, x0=x0: problem.solve(x0).x]],
            "scipy BFGS": [scipy_bfgs(problem, x0)],
            "Optimistix": [optimistix(problem, x0, squares) for squares in (False, True)],
            "CasADi": [casadi_solvers(problem, x0, method) for method in ("sqpmethod", "ipopt")],
        }
        for name, families in entrants.items():
            fastest = min(timed(case, problem, solvers) for solvers in families)
            TIMES.setdefault(name, []).append(fastest)
    ours = np.array(TIMES["symopt"])
    rivals = {
        "scipy BFGS": (np.array(TIMES["scipy BFGS"]), 50),
        "the faster of Optimistix and CasADi": (
            np.minimum(TIMES["Optimistix"], TIMES["CasADi"]),
            3,
        ),
    }
    for peer, (theirs, target) in rivals.items():
        both = np.isfinite(ours) & np.isfinite(theirs)
        remark = (
            f"solved {np.isfinite(ours).sum()} and {np.isfinite(theirs).sum()} of {len(ours)}; "
            f"slower on {(ours > theirs).sum()}"
        )
        means = (geometric_mean(times[both]) for times in (ours, theirs))
        yield Row("Warm default solve, mean over the smooth set", peer, *means, target, remark)


def rosenbrock_by_newton():
    def f(v):
        return 100 * (v[1] - v[0] ** 2) ** 2 + (1 - v[0]) ** 2

    def gradient(v):
        inner = v[1] - v[0] ** 2
        return np.array([-400 * v[0] * inner - 2 * (1 - v[0]), 200 * inner])

    def hessian(v):
        return np.array([[1200 * v[0] ** 2 - 400 * v[1] + 2, -400 * v[0]], [-400 * v[0], 200]])

    x0, times = np.array([-1.2, 1.0]), {}
    for method in ("L-BFGS-B", "SLSQP", "TNC", "BFGS", "CG", "Newton-CG", "dogleg", "trust-exact"):
        given = {"hess": hessian} if method in ("Newton-CG", "dogleg", "trust-exact") else {}

        def solve(method=method, given=given):
            return optimize.minimize(f, x0, jac=gradient, method=method, tol=1e-10, **given)

        if solve().fun < 1e-10:
            times[method] = best_time(solve)
    problem = symopt.compile(ROSENBROCK, backend="numba")
    assert problem.solve(x0, "newton").fun < 1e-10
    ours, quickest = best_time(lambda: problem.solve(x0, "newton")), min(times, key=times.get)
    return Row("Warm Newton solve of Rosenbrock", f"scipy {quickest}", ours, times[quickest], 40)


def draw_profile(path):
    """For each factor, the share of problems that a solver solves within it of the fastest."""
    from matplotlib.figure import Figure

    fastest = np.min(list(TIMES.values()), axis=0)
    factors = np.logspace(0, 3.5, 400)
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, times in TIMES.items():
        shares = (np.array(times) / fastest <= factors[:, None]).mean(axis=1)
        axes.step(factors, shares, where="post", label=name)
    axes.set(xscale="log", xlabel="time, as a multiple of the fastest solver's")
    axes.set(ylabel="share of problems solved", ylim=(0, 1.03), xlim=(1, factors[-1]))
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)


def run():
    return [*standard_problems(), rosenbrock_by_newton()]

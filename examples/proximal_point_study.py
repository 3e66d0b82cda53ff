"""The proximal-point method, x+ = argmin f(y) + weight*(y - x)**2, under five weights."""

import numpy as np

import symopt

WEIGHTS = ["1+1/k", "1/k", "1", "2-1/k", "3+(-1)**k"]
RANDOM_STARTS = 5


def solve(problem, x0, weight="1", tol=1e-5, **more):
    options = {"weight": weight}
    return problem.solve(x0, "proximal-point", stop="step", tol=tol, options=options, **more)


def show_row(label, cells):
    print(f"{label:12}" + "".join(f"{cell:>15}" for cell in cells))


def show_weights(label, problem, starts, minimiser, tol=1e-5):
    """The mean number of iterations and the mean error, for each weight."""
    cells = []
    for weight in WEIGHTS:
        runs = [solve(problem, x0, weight, tol) for x0 in starts]
        error = np.mean([abs(run["x"] - minimiser) for run in runs])
        cells.append(f"{np.mean([run.nit for run in runs]):.4g} ({error:.0e})")
    show_row(label, cells)


print("The first iterates, with weight 1")
for formula, x0 in [
    ("x**2 + 1", 3),
    ("(x-2)**2*(x+2)**2 + 2", 6),
    ("x/(1 + x**2)", 0),
    ("abs(x)", 2),
]:
    iterates = solve(symopt.compile(formula), x0, max_iter=4, trace=True).trace["x"][:, 0]
    print(f"{formula:22}", *(f"{x:13.10f}" for x in iterates))

print("\nx/(1 + x**2), whose minimiser is -1")
show_row("x0", ["weight", "iterations", "error"])
problem = symopt.compile("x/(1 + x**2)")
for x0, weight in zip([0.5, 0, -2, -3, -4, -4.5, -6], ["1+1/k", *WEIGHTS, "1/k"], strict=True):
    result = solve(problem, x0, weight)
    show_row(f"{x0:g}", [weight, result.nit, f"{abs(result['x'] + 1):.1e}"])

random = np.random.default_rng(0)
for formula, minimiser in [("-x/exp(x)", 1), ("(x-2)**4 - (x-2)**3 + (x-2)**2 + 1", 2)]:
    print(f"\n{formula}: iterations (error), the means of {RANDOM_STARTS} starts from -1 to 3")
    show_row("tolerance", WEIGHTS)
    problem, starts = symopt.compile(formula), random.uniform(-1, 3, RANDOM_STARTS)
    for tol in (1e-3, 1e-4, 1e-5):
        show_weights(f"{tol:.0e}", problem, starts, minimiser, tol)

for formula, minimisers in [
    ("(x-1)**2*(x-3)**2*(x-5)**2 + 1", {0: 1, 2: 3, 6: 5}),
    ("((x-1)*(x+1)*(x-2)*(x+2))**2 - 2", {-0.5: -1, 0.5: 1, -4: -2, 5: 2}),
]:
    print(f"\n{formula}: iterations (error)")
    show_row("x0 -> x*", WEIGHTS)
    problem = symopt.compile(formula)
    for x0, minimiser in minimisers.items():
        show_weights(f"{x0:g} -> {minimiser}", problem, [x0], minimiser)

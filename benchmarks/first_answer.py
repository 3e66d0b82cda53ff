"""Whole programs, imports and data included: on an empty cache, and then run again."""

import tempfile

import numpy as np

from benchmarks.startup import SYMPY_AND_SCIPY, launch
from benchmarks.timing import Row, geometric_mean

ROUNDS = 3
# Each program ends by printing the value that it reached, which the two sides must agree on.
AGREEMENT = 1e-6

ROSENBROCK = (
    "x0 = np.full(10_000, 1.2)",
    """
f = "sum(100*(x[i+1] - x[i]**2)**2 + (1 - x[i])**2 for i in range(n - 1))"
print(symopt.solve(f, x0, data={"n": len(x0)}).fun)
""",
    """
from scipy.optimize import minimize, rosen, rosen_der
print(minimize(rosen, x0, jac=rosen_der, method="L-BFGS-B").fun)
""",
)
LOGISTIC = (
    """
A = rng.normal(size=(100_000, 50))
y = np.sign(A @ rng.normal(size=50) + 3*rng.normal(size=len(A)))
""",
    """
f = "sum(log(1 + exp(-y*(A @ w)))) + sum(w**2)/2"
print(symopt.solve(f, data={"A": A, "y": y}).fun)
""",
    """
from sklearn.linear_model import LogisticRegression
w = LogisticRegression(fit_intercept=False, tol=1e-6).fit(A, y).coef_[0]
print(np.logaddexp(0, -y*(A @ w)).sum() + w @ w/2)
""",
)
LASSO = (
    """
A = rng.normal(size=(1000, 5000))
b = A[:, :50] @ rng.normal(size=50) + 0.1*rng.normal(size=1000)
lam = 0.05*np.abs(A.T @ b).max()
""",
    """
f = "sum((A @ x - b)**2)/2 + lam*norm(x, 1)"
print(symopt.solve(f, data={"A": A, "b": b, "lam": lam}).fun)
""",
    """
from sklearn.linear_model import Lasso
x = Lasso(lam/len(b), fit_intercept=False, tol=1e-6).fit(A, b).coef_
print(((A @ x - b)**2).sum()/2 + lam*np.abs(x).sum())
""",
)
MANY = (
    "starts = rng.uniform(-2, 2, (100_000, 2))",
    """print(np.median(symopt.compile("100*(y - x**2)**2 + (1 - x)**2").solve_many(starts).fun))""",
    """
import jax, optimistix as optx
jax.config.update("jax_enable_x64", True)
f = lambda v, args: 100*(v[1] - v[0]**2)**2 + (1 - v[0])**2
solve = lambda v: f(optx.minimise(f, optx.BFGS(1e-8, 1e-8), v, throw=False).value, None)
print(np.median(jax.jit(jax.vmap(solve))(starts)))
""",
)
GROUPS = (
    """
t, g = np.tile(np.linspace(0, 5, 30), 500), np.repeat(np.arange(500), 30)
a, k = rng.uniform(1, 5, 500), rng.uniform(0.3, 2, 500)
y = a[g]*np.exp(-k[g]*t) + 0.5 + 0.05*rng.normal(size=len(t))
""",
    """
fits = symopt.fit("y ~ a*exp(-k*t) + c", {"t": t, "y": y, "g": g}, by="g")
print(sum(fits.table["rss"]))
""",
    """
from scipy.optimize import curve_fit
model, total = lambda t, a, k, c: a*np.exp(-k*t) + c, 0
for rows in (g == label for label in range(500)):
    found, covariance = curve_fit(model, t[rows], y[rows])
    total += ((model(t[rows], *found) - y[rows])**2).sum()
print(total)
""",
)
TASKS = {
    "Chained Rosenbrock, n = 10⁴": ("scipy L-BFGS-B", *ROSENBROCK),
    "Logistic loss with a ridge, 10⁵ × 50": ("scikit-learn", *LOGISTIC),
    "Lasso, 1,000 × 5,000": ("scikit-learn", *LASSO),
    "10⁵ Rosenbrock solves": ("Optimistix", *MANY),
    "500 grouped fits of 30 rows": ("a loop of `curve_fit`", *GROUPS),
}


def three_times(ours, theirs, compares=True):
    """Median seconds on an empty cache, run again, and for the peer."""
    rounds = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as cache:
            runs = launch(*ours, cache=cache), launch(*ours, cache=cache), launch(*theirs)
        rounds.append([seconds for seconds, _ in runs])
        if compares:
            first, again, peers = (float(output) for _, output in runs)
            assert first == again and abs(first - peers) <= AGREEMENT * max(1, abs(peers))
    return np.median(rounds, axis=0)


def run():
    times = []
    for work, (peer, data, ours, theirs) in TASKS.items():
        head = f"import numpy as np\nrng = np.random.default_rng(0)\n{data}\n"
        times.append(three_times(("-c", f"{head}import symopt\n{ours}"), ("-c", head + theirs)))
        first, again, peers = times[-1]
        yield Row(f"{work}, empty cache", peer, first, peers, 1 / 4)
        yield Row("The same, run again", peer, again, peers, 1)
    first, again, peers = map(geometric_mean, np.transpose(times))
    yield Row("Geometric mean of the five, empty cache", "as above", first, peers, 1 / 1.3)
    yield Row("The same, run again", "as above", again, peers, 1 / 0.45)

    script, peer = ("-c", SYMPY_AND_SCIPY), "a script with sympy and scipy"
    solve = ("-m", "symopt", "solve")
    native = (*solve, "100*(y - x**2)**2 + (1 - x)**2", "--backend", "numba")
    first, _, peers = three_times(native, script, compares=False)
    yield Row("`symopt solve --backend numba`, empty cache", peer, first, peers, 1 / 4)
    newton = (*solve, "x**4 - x**2", "--method", "newton")
    first, again, peers = three_times(newton, script, compares=False)
    yield Row("`symopt solve`, empty cache", peer, first, peers, 1 / 0.6)
    yield Row("The same, run again", peer, again, peers, 1 / 0.3)

"""Sparse data and matrix functions beside scikit-learn: python -m benchmarks sparse.

Both sides are warm, and each has the loosest tolerance at which f is within ACCURACY of the best
value found. Memory is the peak of a new process that makes the data and solves with defaults.
"""

import json
import warnings
from time import perf_counter

import numpy as np
from scipy import sparse

import symopt
from benchmarks.startup import launch
from benchmarks.timing import Row, peak_megabytes

ROWS, COLUMNS, NONZEROS = 50_000, 200_000, 2_000_000
ACCURACY = 1e-9
TOLERANCES = 10.0 ** -np.arange(2, 13)


def design(scale):
    """The matrix, and noisy predictions from a hundredth of its columns."""
    random, (rows, columns) = np.random.default_rng(0), (scale * ROWS, scale * COLUMNS)
    places = random.integers(columns, size=scale * NONZEROS, dtype=np.int32)
    starts = np.linspace(0, len(places), rows + 1).astype(np.int32)
    A = sparse.csr_array((random.normal(size=len(places)), places, starts), (rows, columns))
    A.sum_duplicates()
    truth = random.normal(size=columns) * (random.random(columns) < 0.01)
    return A, A @ truth + 0.1 * random.normal(size=rows)


def logistic(scale):
    A, predictions = design(scale)
    y = np.sign(predictions)

    def peer(tol):
        from sklearn.linear_model import LogisticRegression

        return LogisticRegression(fit_intercept=False, tol=tol, max_iter=10_000).fit(A, y).coef_[0]

    return "sum(log(1 + exp(-y*(A @ w)))) + sum(w**2)/2", {"A": A, "y": y}, peer


def lasso(scale):
    A, b = design(scale)
    A, lam = A.tocsc(), np.abs(A.T @ b).max() / 20

    def peer(tol):
        from sklearn.linear_model import Lasso

        return Lasso(lam / len(b), fit_intercept=False, tol=tol, copy_X=False).fit(A, b).coef_

    return "sum((A @ x - b)**2)/2 + lam*norm(x, 1)", {"A": A, "b": b, "lam": lam}, peer


def graphical_lasso(scale):
    n, lam = 100 * scale, 0.1
    precision = np.eye(n) + 0.4 * (np.eye(n, k=1) + np.eye(n, k=-1))
    sample = np.random.default_rng(0).multivariate_normal([0] * n, np.linalg.inv(precision), 4 * n)
    S = sample.T @ sample / len(sample)

    def peer(tol):
        from sklearn import covariance

        return covariance.graphical_lasso(S, lam, tol=tol, enet_tol=tol, max_iter=30)[1].ravel()

    return "sum(S*X) - logdet(X) + sum(W*abs(X))", {"S": S, "W": lam * (1 - np.eye(n))}, peer


def timed(solve, *arguments):
    began = perf_counter()
    answer = solve(*arguments)
    return perf_counter() - began, answer


def time_to_reach(solve, is_accurate):
    for tolerance in TOLERANCES:
        if is_accurate(solve(tolerance)):
            return min(timed(solve, tolerance)[0] for _ in range(3))
    return np.inf


def alone(task, scale):
    """Prints the seconds from the data to the answer, the peak memory in MB, and the status."""
    formula, data, _ = globals()[task](scale)
    seconds, result = timed(lambda: symopt.solve(formula, data=data))
    print(json.dumps([seconds, peak_megabytes(), result.status]))


def compare(work, task, scales=()):
    formula, data, peer = task(1)
    problem = symopt.compile(formula, data, backend="numba")
    best = problem.solve().fun

    def is_accurate(x):
        return problem.value(x) - best <= ACCURACY * abs(best)

    with warnings.catch_warnings(action="ignore"):
        theirs = time_to_reach(peer, is_accurate)
    ours = time_to_reach(lambda tol: problem.solve(tol=tol).x, is_accurate)
    remarks = [f"{timed(problem.solve)[0]:.2g} s with defaults"]
    for scale in scales:
        script = f"from benchmarks.sparse import alone; alone({task.__name__!r}, {scale})"
        seconds, peak, status = json.loads(launch("-c", script)[1])
        remarks.append(
            f"a new process at {scale}× the size: {seconds:.2g} s, {peak:.0f} MB, {status}"
        )
    return Row(work, "scikit-learn", ours, theirs, 1 if scales else None, "; ".join(remarks))


def run():
    size = f"{ROWS:,} × {COLUMNS:,} with {NONZEROS:,} nonzeros"
    yield compare(f"Sparse logistic regression, {size}", logistic, (1, 10))
    yield compare("Sparse lasso, the same size", lasso, (1, 10))
    yield compare("Graphical lasso, 100 × 100", graphical_lasso)

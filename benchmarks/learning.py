"""Models of scikit-learn's digits, beside scikit-learn: python -m benchmarks.learning [PART].

speed    warm fits from the same start. Each side gets the loosest tolerance, in factors of 100,
         that comes within ACCURACY of the least value. The network has many minima, so there the
         time of an iteration is compared
growth   time and memory on ten times the rows, and of a lasso path on ten times the columns
"""

import sys
import warnings
from functools import partial

import numpy as np
from sklearn.datasets import load_digits
from sklearn.decomposition import NMF
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPRegressor

import symopt
from benchmarks.cutest import in_new_process, show, timed
from benchmarks.lasso import COLUMNS, LASSO, make_data, path_weights
from benchmarks.timing import Row, peak_megabytes

SOFTMAX = "Z = X@W + b; sum(logsumexp(Z, axis=1)) - sum(Y*Z) + sum(W**2)/2"
NETWORK = "sum((tanh(X@W + b)@v + c - y)**2)/2 + (sum(W**2) + sum(v**2))/2"
ACCURACY, RANK, WIDTH, ITERATIONS = 1e-8, 8, 16, 500
PIXELS, LABELS = load_digits(return_X_y=True)


def softmax_problem(X, labels):
    data = {"X": X, "Y": np.eye(10)[labels]}
    return symopt.compile(SOFTMAX, data, {"W": (64, 10), "b": 10}, backend="numba")


def loosest(fit, least):
    """The time and f of `fit(tol)`, which gives f."""
    for tol in 10.0 ** -np.arange(2, 13, 2):
        f, seconds = timed(partial(fit, tol))
        if f <= least * (1 + ACCURACY):
            break
    return seconds, f


def compare(work, peer, problem, start, fit):
    result = problem.solve(start)
    assert result.success, result.message
    by_default = timed(partial(problem.solve, start))[1]
    ours, _ = loosest(lambda tol: problem.solve(start, tol=tol).fun, result.fun)
    theirs, f = loosest(lambda tol: problem.value(fit(tol)), result.fun)
    remark = f"the peer's f is {f / result.fun - 1:.0e} above; with defaults {by_default:.3g} s"
    return Row(work, peer, ours, theirs, 1, remark)


def softmax(scale):
    X = PIXELS / scale

    def fit(tol):
        model = LogisticRegression(tol=tol, max_iter=20_000).fit(X, LABELS)
        return {"W": model.coef_.T, "b": model.intercept_}

    work = f"Softmax regression, pixels up to {16 // scale}"
    return compare(work, "LogisticRegression", softmax_problem(X, LABELS), 0, fit)


def factorisation_problem(X):
    random = np.random.default_rng(0)
    start = {"W": 0.4 * random.random((len(X), RANK)), "H": 0.4 * random.random((RANK, 64))}
    shapes, bounds = {k: v.shape for k, v in start.items()}, dict.fromkeys(start, (0, None))
    return symopt.compile("sum((W@H - X)**2)/2", {"X": X}, shapes, bounds, backend="numba"), start


def factorisation():
    problem, start = factorisation_problem(X := PIXELS / 16)

    def fit(tol):
        model = NMF(RANK, init="custom", tol=tol, max_iter=20_000)
        W = model.fit_transform(X, W=start["W"].copy(), H=start["H"].copy())
        return {"W": W, "H": model.components_}

    return compare(f"NMF of rank {RANK}", "NMF", problem, start, fit)


def network_problem(X, y):
    shapes = {"W": (64, WIDTH), "b": WIDTH, "v": WIDTH}
    return symopt.compile(NETWORK, {"X": X, "y": y}, shapes, backend="numba")


def network():
    X, y = PIXELS / 16, LABELS.astype(float)
    problem = network_problem(X, y)

    def fit(count):
        given = {"activation": "tanh", "solver": "lbfgs", "alpha": 1, "tol": 0, "random_state": 0}
        model = MLPRegressor(hidden_layer_sizes=(WIDTH,), max_iter=count, **given).fit(X, y)
        (W, v), (b, c) = model.coefs_, model.intercepts_
        return {"W": W, "b": b, "v": v[:, 0], "c": c[0]}, model.n_iter_

    solve = partial(problem.solve, fit(1)[0], max_iter=ITERATIONS)
    solve()
    (result, ours), ((end, count), theirs) = timed(solve), timed(partial(fit, ITERATIONS))
    remark = f"f = {result.fun:.5g} after {result.nit}; the peer's {problem.value(end):.5g}"
    work = f"An iteration of a tanh network of {WIDTH} units"
    return Row(work, "MLPRegressor", ours / result.nit, theirs / count, None, remark)


def run():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for measure in (partial(softmax, 16), partial(softmax, 1), factorisation, network):
            yield measure()


def task(name, copies):
    """A solve on so many noisy copies of the digits. Those with many minima are cut short."""
    random = np.random.default_rng(0)
    if name == "Lasso path":
        A, b, lam = make_data(50, 0.0, int(copies * COLUMNS))
        problem = symopt.compile(LASSO, {"A": A, "b": b, "lam": lam}, backend="numba")
        return partial(problem.solve_many, vary={"lam": path_weights(lam)}, workers=1)
    rows = np.arange(int(copies * len(LABELS))) % len(LABELS)
    X, labels = abs(PIXELS[rows] / 16 + random.normal(0, 0.1, (len(rows), 64))), LABELS[rows]
    if name == "Softmax":
        return partial(softmax_problem(X, labels).solve, 0)
    if name == "NMF":
        problem, start = factorisation_problem(X)
        return partial(problem.solve, start, max_iter=ITERATIONS)
    start = random.normal(0, 0.1, 66 * WIDTH + 1)
    return partial(network_problem(X, labels).solve, start, max_iter=ITERATIONS)


def at_size(name, copies):
    """The iterations, seconds and further megabytes, data included, once a small one has run."""
    task(name, 0.1)()
    before = peak_megabytes()
    solve = task(name, copies)
    solve()
    result, seconds = timed(solve)
    assert np.all(result.success) or result.nit == ITERATIONS
    more = peak_megabytes() - before
    return int(np.sum(result.nit)), seconds, more


def growth():
    for name in ("Softmax", "NMF", "Network", "Lasso path"):
        for copies in (1, 10):
            nit, seconds, megabytes = in_new_process("learning", name, copies)
            print(f"{name}, {copies}×: {nit} iterations, {seconds:.3g} s, {megabytes:.0f} MB more")
    return []


if __name__ == "__main__":
    for part in sys.argv[1:] or ("speed", "growth"):
        show({"speed": run, "growth": growth}[part]())

"""Models of scikit-learn's digits, beside scikit-learn: python -m benchmarks.learning [PART].

speed    warm fits from the same start. Each side gets the loosest tolerance, in factors of 100,
         that comes within ACCURACY of the least value. The network has many minima, so there the
         time of an iteration is compared
growth   time and memory of softmax regression on ten times the rows
"""

import resource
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
from benchmarks.timing import Row

SOFTMAX = "Z = X@W + b; sum(logsumexp(Z, axis=1)) - sum(Y*Z) + sum(W**2)/2"
NETWORK = "sum((tanh(X@W + b)@v + c - y)**2)/2 + (sum(W**2) + sum(v**2))/2"
ACCURACY = 1e-8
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


def factorisation(rank=8):
    X, random = PIXELS / 16, np.random.default_rng(0)
    start = {"W": 0.4 * random.random((len(X), rank)), "H": 0.4 * random.random((rank, 64))}
    shapes, bounds = {k: v.shape for k, v in start.items()}, dict.fromkeys(start, (0, None))
    problem = symopt.compile("sum((W@H - X)**2)/2", {"X": X}, shapes, bounds, backend="numba")

    def fit(tol):
        model = NMF(rank, init="custom", tol=tol, max_iter=20_000)
        W = model.fit_transform(X, W=start["W"].copy(), H=start["H"].copy())
        return {"W": W, "H": model.components_}

    return compare(f"NMF of rank {rank}", "NMF", problem, start, fit)


def network(width=16, iterations=500):
    X, y = PIXELS / 16, LABELS.astype(float)
    shapes = {"W": (64, width), "b": width, "v": width}
    problem = symopt.compile(NETWORK, {"X": X, "y": y}, shapes, backend="numba")

    def fit(count):
        given = {"activation": "tanh", "solver": "lbfgs", "alpha": 1, "tol": 0, "random_state": 0}
        model = MLPRegressor(hidden_layer_sizes=(width,), max_iter=count, **given).fit(X, y)
        (W, v), (b, c) = model.coefs_, model.intercepts_
        return {"W": W, "b": b, "v": v[:, 0], "c": c[0]}, model.n_iter_

    solve = partial(problem.solve, fit(1)[0], max_iter=iterations)
    solve()
    (result, ours), ((end, count), theirs) = timed(solve), timed(partial(fit, iterations))
    remark = f"f = {result.fun:.5g} after {result.nit}; the peer's {problem.value(end):.5g}"
    work = f"An iteration of a tanh network of {width} units"
    return Row(work, "MLPRegressor", ours / result.nit, theirs / count, None, remark)


def run():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for measure in (partial(softmax, 16), partial(softmax, 1), factorisation, network):
            yield measure()


def at_size(copies):
    """The iterations, warm seconds and megabytes for so many noisy copies of the digits."""
    softmax_problem(PIXELS[:200] / 16, LABELS[:200]).solve(0)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    X = np.tile(PIXELS / 16, (copies, 1))
    X += np.random.default_rng(0).normal(0, 0.1, X.shape)
    problem = softmax_problem(X, np.tile(LABELS, copies))
    problem.solve(0, max_iter=50)
    result, seconds = timed(partial(problem.solve, 0))
    assert result.success, result.message
    return result.nit, seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1e3


def growth():
    for copies in (1, 10):
        nit, seconds, megabytes = in_new_process("learning", copies)
        rows = copies * len(LABELS)
        print(f"Softmax, {rows:,} rows: {nit} iterations, {seconds:.3g} s, {megabytes:.0f} MB more")
    return []


if __name__ == "__main__":
    for part in sys.argv[1:] or ("speed", "growth"):
        show({"speed": run, "growth": growth}[part]())

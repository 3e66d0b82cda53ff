"""Bounds, for every smooth method."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import symopt
from symopt.solvers.core import run as runs

METHODS = ("auto", "gradient", "cg", "newton", "bfgs", "lbfgs", "newton-cg", "trust-region", "lm")


@pytest.fixture(scope="module")
def boxed_least_squares():
    data = {"A": np.ones((12, 8)), "b": np.ones(12)}
    bounds = {"x": ([-0.2, 0, 0, 0, -0.1, -np.inf, 0.3, 0], [0.2, 1, 1, np.inf, 0.1, 0, 0.5, 9])}
    return symopt.compile("sum((A @ x - b)**2)", data=data, bounds=bounds, backend="numba"), bounds


@pytest.mark.parametrize("method", METHODS)
def test_bounded_least_squares_agree_with_an_active_set_solver(boxed_least_squares, method):
    problem, bounds = boxed_least_squares
    random = np.random.default_rng(0)
    for _ in range(25):
        a = random.normal(size=(12, 8)) + random.normal(size=(12, 1))
        b = 3 * random.normal(size=12)
        truth = lsq_linear(a, b, bounds["x"], method="bvls", tol=1e-14)
        result = problem.solve(random.normal(size=8), method=method, data={"A": a, "b": b})
        assert result.success, result.message
        assert result.x == pytest.approx(truth.x, abs=1e-7)
        lower, upper = bounds["x"]
        assert (result.x == np.where(truth.active_mask < 0, lower, upper))[
            truth.active_mask != 0
        ].all()


@pytest.mark.parametrize("method", METHODS)
def test_nothing_is_evaluated_outside_the_bounds(method, monkeypatch):
    seen, evaluate = [], runs.evaluate

    def spy(kernel, x, v, out):
        seen.append(x.copy())
        return evaluate(kernel, x, v, out)

    monkeypatch.setattr(runs, "evaluate", spy)
    bounds = {"x": (-1, 0.5), "y": (0, 2), "z": (1, 1)}
    formula = "10*(y - x**2)**2 + (z - x)**2"
    result = symopt.solve(formula, x0=[-3, 5, 0], bounds=bounds, method=method, backend="python")
    assert result.success, result.message
    assert result.x == pytest.approx([0.5, 0.25, 1], abs=1e-8)
    assert ((np.array(seen) >= [-1, 0, 1]) & (np.array(seen) <= [0.5, 2, 1])).all()


@pytest.mark.parametrize("method", METHODS[:-1])
@pytest.mark.parametrize(
    ("formula", "x0", "limits", "least"),
    [
        ("sqrt(x)", 1, (0, 10), 0),
        ("x - sqrt(x)", 0, (0, None), -0.25),
        ("x*log(x)", 2, (0, None), -1 / np.e),
        ("x**3", 0, (-1, None), -1),
        ("x*y", 0, (0, 1), 0),
        ("-x*y*z", 0, (0, 1), -1),
        ("-x**2", 0, (0, 2), -4),
    ],
)
def test_infinite_slopes_and_saddles_on_a_bound(formula, x0, limits, least, method):
    bounds = {name: limits for name in "xyz" if name in formula}
    result = symopt.solve(formula, x0=x0, bounds=bounds, method=method, backend="python")
    assert result.success, result.message
    assert result.fun == pytest.approx(least, abs=1e-14)


def test_curvature_that_a_bound_blocks_is_no_saddle():
    result = symopt.solve("x**2 - y**2", x0=1, bounds={"y": (-1, 1)}, options={"escape": False})
    assert (result.status, result.verdict, result.fun) == ("converged", "local minimum", -1)

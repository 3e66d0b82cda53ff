"""Problems that take the sparse factorisation, and kinks, against answers found in other ways."""

import numpy as np
import pytest
from scipy import optimize

import symopt


def solve(text, x0=None, **given):
    result = symopt.solve(text, x0, backend="python", **given)
    assert result.success, result.message
    return result


def test_isotonic_regression():
    y = np.linspace(0, 3, 500) + np.random.default_rng(0).normal(size=500)
    result = solve("sum((x - y)**2) s.t. x[:-1] <= x[1:]", 0 * y, data={"y": y})
    # The max-min formula of the means of all stretches.
    sums, ends = np.append(0, np.cumsum(y)), np.arange(501)
    means = (sums[1:] - sums[:-1, None]) / np.maximum(ends[1:] - ends[:-1, None], 1)
    expected = [means[: k + 1, k:].min(axis=1).max() for k in range(500)]
    assert result.x == pytest.approx(expected, abs=1e-12)


def test_a_transport_problem_with_a_redundant_row_and_a_degenerate_vertex():
    costs = np.random.default_rng(0).uniform(size=(25, 25))
    result = solve(
        "sum(C*X) s.t. sum(X, axis=0) == 1, sum(X, axis=1) == 1, X >= 0",
        data={"C": costs},
        shapes={"X": (25, 25)},
    )
    assert result.fun == pytest.approx(
        costs[optimize.linear_sum_assignment(costs)].sum(), rel=1e-12
    )


def test_a_grid_whose_factor_has_supernodes():
    n = 24
    rows = "4*y[1:-1, 1:-1] - y[:-2, 1:-1] - y[2:, 1:-1] - y[1:-1, :-2] - y[1:-1, 2:] == -4"
    t = np.arange(n) ** 2.0
    exact = t[:, None] + t
    edges = [f"y[{edge}] == Y[{edge}]" for edge in ("0, :", "-1, :", ":, 0", ":, -1")]
    result = solve("0", data={"Y": exact}, shapes={"y": (n, n)}, constraints=[rows, *edges])
    assert result["y"] == pytest.approx(exact, abs=1e-9)


def test_a_long_chain_of_rows_takes_one_newton_step():
    n = 30_000
    text = "sum(u**2) s.t. x[1:] - x[:-1] == u/n, x[0] == 0, x[n] == 1"
    result = solve(text, data={"n": n}, shapes={"x": n + 1, "u": n})
    assert result.nit <= 2 and result["x"] == pytest.approx(np.linspace(0, 1, n + 1), abs=1e-11)


def test_a_sphere_is_left_at_its_maximum():
    d = np.arange(1.0, 201)
    result = solve("sum(d*x**2) s.t. sum(x**2) == 1", np.eye(200)[-1], data={"d": d})
    assert result.fun == pytest.approx(1, abs=1e-12) == result.multipliers[0]


@pytest.mark.parametrize("method", ["interior", "sqp"])
def test_kinks_are_lifted(method):
    random = np.random.default_rng(1)
    data = {"A": random.normal(size=(4, 9)), "b": random.normal(size=4)}
    both = np.hstack([data["A"], -data["A"]])
    least = optimize.linprog(np.ones(18), A_eq=both, b_eq=data["b"]).fun
    pursuit = solve("norm(x, 1) s.t. A @ x == b", data=data, method=method)
    dual = solve("maximize b @ y s.t. max(abs(A.T @ y)) <= 1", data=data, method=method)
    assert pursuit.fun == pytest.approx(least, rel=1e-10) == dual.fun
    assert pursuit.multipliers[0] == pytest.approx(dual["y"], abs=1e-9)
    assert solve("maximize min(x, 2*y) s.t. x + y <= 3", method=method).fun == pytest.approx(2)
    ball = solve("x + 2*y + 2*z s.t. norm([x, y, z]) <= 1", method=method)
    assert ball.fun == pytest.approx(-3)

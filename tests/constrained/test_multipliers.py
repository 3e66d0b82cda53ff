"""A multiplier is the rate at which the optimal value changes, and a warm start uses it."""

import pickle

import numpy as np
import pytest

import symopt

ROWS = {
    "equality": "x + y + z + u + v == 4 + d[0]",
    "curved": "x**2 + y**2 <= 1 + d[1]",
    "reversed": "2.5 >= z + x + d[2]",
    "chain": "-1 + d[3] <= u - y <= 9 + d[3]",
    "bound": "-2*v >= 1 + d[4]",
    "pinned": "3*p == 6 + d[5]",
    "between": "x + d[6] <= q <= 2*z + d[6]",
    "idle": "x*y <= 50 + d[7]",
}
DISTANCE = "(x - 3)**2 + (y - 4)**2 + (z - 5)**2 + (u + 9)**2 + (v - 9)**2 + p**2*(1 + q**2) + w**2"


@pytest.mark.parametrize("method", ["interior", "sqp", "augmented-lagrangian"])
@pytest.mark.parametrize("sign", ["", "maximize -"])
def test_multipliers_are_differences_of_the_optimal_value(method, sign):
    problem = symopt.compile(
        f"{sign}({DISTANCE})",
        {"d": np.zeros(8)},
        bounds={"w": (2, 5)},
        constraints=ROWS,
        backend="python",
    )
    result = problem.solve(1, method)
    assert result.success
    for place, (name, step) in enumerate(zip(ROWS, 1e-5 * np.eye(8), strict=True)):
        up, down = (problem.solve(result, data={"d": d}).fun for d in (step, -step))
        assert result.multipliers[name] == result.multipliers[place]
        assert result.multipliers[name] == pytest.approx((up - down) / 2e-5, rel=1e-6, abs=1e-7)
    assert np.count_nonzero(result.multipliers) >= 6 and result.multipliers["idle"] == 0
    expected = dict.fromkeys(problem.variables, 0) | {"w": -4 if sign else 4}
    assert result.bound_multipliers == pytest.approx(expected)


def test_bounds_have_multipliers_without_constraints_too():
    result = symopt.solve("(x - 3)**2 + y**2", bounds={"x": (0, 1)}, backend="python")
    assert result.bound_multipliers == {"x": -4, "y": 0}
    assert (result.violation, result.multipliers, result.constraints) == (0, [], [])


def test_multipliers_have_the_shapes_of_their_constraints():
    target = np.array([[3.0, 0, 1], [0, 2, 0]])
    rows = ["X <= 1.5", "X[i, j] >= -5 for i in range(2) for j in range(i + 1)", "sum(X) <= 99"]
    result = symopt.solve(
        "sum((X - T)**2)",
        data={"T": target},
        shapes={"X": (2, 3)},
        constraints=rows,
        backend="python",
    )
    assert result.multipliers[0] == pytest.approx(2 * np.minimum(1.5 - target, 0))
    assert result.constraints[0].active.tolist() == (target > 1.5).tolist()
    assert result.multipliers[1].tolist() == [0, 0, 0]
    assert (result.constraints[2].value, result.constraints[2].active) == (pytest.approx(4), False)


@pytest.mark.parametrize("n", [6, 400])
def test_a_warm_start_takes_few_iterations(n):
    mu = np.linspace(0, 1, n)
    rows = {"budget": "sum(w) == 1", "return": "mu @ w >= r"}
    problem = symopt.compile(
        "sum(w**2)",
        {"mu": mu, "r": 0.8},
        bounds={"w": (0, None)},
        constraints=rows,
        backend="python",
    )
    first, cold = problem.solve(), problem.solve(data={"r": 0.82})
    warm = problem.solve(pickle.loads(pickle.dumps(first)), data={"r": 0.82})
    assert (warm.method, warm.success) == ("sqp", True) and warm.nit <= 2 < cold.nit
    assert warm.x == pytest.approx(cold.x, abs=1e-12)
    assert problem.solve(first).x == pytest.approx(first.x, abs=1e-14)


def test_new_data_may_move_a_bound_that_presolve_made():
    problem = symopt.compile("x**2 + y**2 s.t. a*x >= 2, x + y >= 0", {"a": 1.0}, backend="python")
    found = [problem.solve([1, 1], data={"a": a}) for a in (1.0, -4.0, 0.0, 2.0)]
    assert [result.status == "infeasible" for result in found] == [False, False, True, False]
    assert [found[k]["x"] for k in (0, 1, 3)] == [2, -0.5, 1]

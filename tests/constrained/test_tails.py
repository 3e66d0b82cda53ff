"""An infimum along a tail is no minimum, and a minimum at the end of a long slope still is one."""

import numpy as np
import pytest

import symopt

METHODS = ["auto", "interior", "sqp"]
LOGISTIC = "sum(log(1 + exp(-y*(X @ w))))"
BRADLEY_TERRY = "sum(log(1 + exp(-y*(w[I] - w[J])))) s.t. sum(w) == 0"


def solve(text, method, **given):
    problem = symopt.compile(text, backend="python", **given)
    start = None if given else [2, 1, 0.5][: len(problem.variables)]
    return problem.solve(start, method)


def assert_levels_off(result):
    assert result.status == "stalled" and "levels off" in result.message
    assert result.violation < 1e-12


def games(players=10, count=300):
    rng = np.random.default_rng(0)
    first = rng.integers(players, size=count)
    second = (first + rng.integers(1, players, size=count)) % players
    return {"I": first, "J": second, "y": rng.choice([-1.0, 1.0], count)}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("text", "infimum"),
    [
        ("exp(-x) + (y - 1)**2 + z**2 s.t. y + z == 3", 2),
        ("exp(-x) + (x - y)**2 + z**2 s.t. z + x - y >= 1", 0.5),
        ("1/x + (x - y)**2 + z**2 s.t. z + x - y >= 1, x >= 1", 0.5),
        ("-tanh(x) + (y - 1)**2 s.t. x >= y", -1),
        ("exp(-x) + abs(y - 1) s.t. x + y >= 0", 0),
    ],
)
def test_a_tail_is_no_minimum(method, text, infimum):
    result = solve(text, method)
    assert_levels_off(result)
    assert result.fun == pytest.approx(infimum, abs=1e-4)


def test_a_tail_may_lie_in_a_constraint():
    assert_levels_off(solve("y s.t. y >= exp(-x)", "auto"))


@pytest.mark.parametrize("method", METHODS)
def test_an_unbeaten_player_has_no_best_rating(method):
    data = games()
    assert solve(BRADLEY_TERRY, method, data=data).success
    data["y"][data["I"] == 0], data["y"][data["J"] == 0] = 1, -1
    assert_levels_off(solve(BRADLEY_TERRY, method, data=data))


@pytest.mark.parametrize("method", ["auto", "sqp"])
def test_separable_data_have_no_best_fit(method):
    points = np.random.default_rng(0).normal(size=(15, 3))
    data = {"X": points, "y": np.sign(points @ [1, 2, -3])}
    result = solve(f"{LOGISTIC} s.t. sum(w) == 0", method, data=data)
    assert_levels_off(result)
    assert 0 < result.fun < 1e-100


@pytest.mark.parametrize("method", METHODS)
def test_nor_have_data_of_which_a_part_is_separable(method):
    rng = np.random.default_rng(0)
    points, labels = rng.normal(size=(96, 8)), rng.choice([-1.0, 1.0], 96)
    points[8:, :2], labels[:8] = 0, np.sign(points[:8, 0] + points[:8, 1])
    text = f"{LOGISTIC} s.t. w[2] + w[3] == 1"
    assert_levels_off(solve(text, method, data={"X": points, "y": labels}))


@pytest.mark.parametrize("method", ["interior", "sqp"])
@pytest.mark.parametrize(
    ("text", "best"),
    [
        ("(x - y)**2 s.t. x + y >= 1", 0),
        ("max(0, 5 - x)**3 s.t. x == y", 0),
        ("1e9 + (x - 1)**4 + (y - 1)**4 s.t. x == y", 1e9),
        ("(x - 30)**6 + z**2 s.t. x == y, z + x - y >= 1", 1),
        ("exp(-x) s.t. x == y, y <= 60", np.exp(-60)),
        ("exp(-x) + z**2 s.t. y == 1e-6*x + 1, z >= 1, y <= 2", 1),
        ("exp(-x) + (x - y)**2 + z**2 s.t. z + x - y >= 1, x**2 + y**2 <= 1e8", 0.5),
        ("exp(-x) + exp(x - 80) + (z - 1)**2 s.t. x == y, z + x - y >= 2", 1),
        ("max(exp(-x), 1e-6) + (y - 1)**2 + z**2 s.t. y + z == 3", 2 + 1e-6),
    ],
)
def test_a_slope_that_ends_has_a_minimum(method, text, best):
    result = solve(text, method)
    assert result.success, result.message
    assert result.fun == pytest.approx(best, rel=1e-10, abs=0 if best else 1e-20)


def test_a_tail_is_forgotten_with_its_run():
    text = "c*exp(-x) + (y - 1)**2 + z**2 s.t. y + z == 3"
    problem = symopt.compile(text, {"c": 1.0}, backend="python")
    assert_levels_off(problem.solve([2, 1, 0.5], "sqp"))
    assert problem.solve([2, 1, 0.5], "sqp", data={"c": 0.0}).success

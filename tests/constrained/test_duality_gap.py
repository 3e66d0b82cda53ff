"""The verdict `global minimum` and the gap, for problems with constraints."""

import numpy as np
import pytest
from scipy import optimize

import symopt
from symopt.driver.duality_gap import DualityGap


def solve(text, x0=None, **given):
    return symopt.solve(text, x0, backend="python", **given)


@pytest.mark.parametrize(
    ("text", "verdict", "is_proved"),
    [
        ("x**2 + y**2 s.t. x + y >= 1", "global minimum", True),
        ("maximize log(x) + log(y) s.t. x + y = 10", "global maximum", None),
        (
            "maximize 3*x + 2*y s.t. x + y <= 4, x + 3*y <= 6, x >= 0, y >= 0",
            "global maximum",
            True,
        ),
        ("x + y s.t. x + 2*y >= 1, 2*x + y >= 1.1", "global minimum", None),
        ("x**3 s.t. x >= 1", "global minimum", True),
        ("1e-9*(x**2 + y**2) + 1e3 s.t. 1e6*x + 1e6*y >= 1", "global minimum", True),
        # Not convex, but its Lagrangian is.
        ("x + y s.t. x**2 + y**2 == 2", "global minimum", True),
        ("maximize x*y s.t. x + y = 10", "local maximum", False),
    ],
)
def test_verdicts(text, verdict, is_proved):
    result = solve(text)
    assert result.verdict == verdict and is_proved in (None, result.gap_is_proved)
    assert result.gap < 1e-11 if verdict.startswith("global") else result.gap is None


@pytest.mark.parametrize(
    ("text", "x0", "best"),
    [
        ("(x - 0.5)**2 + 9*y**2 s.t. x**2 + y**2 >= 1", [-2, 0], 0.25),
        ("x s.t. x**2 >= 1, x >= -3, x <= 3", [2], -3),
        ("x**4 - 2*x**2 + x/2 + y**2 s.t. y == x/9", [1, 0], -1.5),
    ],
)
def test_a_lesser_minimum_is_not_called_global(text, x0, best):
    result = solve(text, x0, method="sqp")
    assert result.success and result.fun > best + 0.5 and result.verdict == "local minimum"
    assert result.gap is None or result.fun - result.gap <= best


def test_an_infeasible_point_has_no_gap():
    assert solve("x**2 + y**2 s.t. x + y >= 3, x + y <= 1").gap is None


@pytest.mark.parametrize("seed", range(8))
def test_a_proved_gap_holds_for_any_point_and_multipliers(seed):
    random = np.random.default_rng(seed)
    a, c = random.normal(size=(5, 4)), random.normal(size=4)
    best = optimize.linprog(c, a, np.ones(5), bounds=(-2, 2))
    result = solve("c @ x s.t. A @ x <= 1", data={"A": a, "c": c}, bounds={"x": (-2, 2)})
    assert result.gap_is_proved and result.gap < 1e-11
    x = 0.9 * best.x
    for rates in (best.ineqlin.marginals, random.normal(size=5), None):
        found = DualityGap(result.instance, x, result.x0, rates)
        assert found.gap.size >= c @ x - best.fun - 1e-12 and not found.is_small


def test_multipliers_are_fitted_where_a_method_leaves_none():
    result = solve("sum((x - [3, 1, -2])**2) s.t. sum(x) == 3, x >= 0")
    assert DualityGap(result.instance, result.x, result.x0, None).is_small

"""Under constraints the bound is true, and the best value is one that a feasible point has."""

import math
import pickle

import numpy as np
import pytest

import symopt
from tests.global_search.random_constrained import FAMILIES, is_refuted, trials
from tests.problem_sets import compile_case, load

QUICK = ("hs030", "hs036", "hs044", "hs066", "hs071", "hs075", "hs084")


def prove(formula, low=None, high=None, names="xy", **arguments):
    bounds = None if low is None else dict.fromkeys(names, (low, high))
    return symopt.solve(formula, method="global", bounds=bounds, backend="python", **arguments)


def assert_proved(result, best):
    scale = 1 + abs(best)
    assert (result.status, result.verdict) == ("converged", "global minimum"), result.message
    assert best - 1e-7 * scale <= result.lower_bound <= min(result.fun, best + 1e-11 * scale)
    assert result.fun == pytest.approx(best, abs=1e-8 * scale)
    assert result.gap_is_proved and result.gap == pytest.approx(result.fun - result.lower_bound)
    assert result.violation <= 1e-12 * scale
    assert result.minimizers.tolist() == [result.x.tolist()]


@pytest.mark.parametrize(
    "case", [case for case in load("constrained") if case["name"] in QUICK], ids=lambda c: c["name"]
)
def test_standard_problems(case):
    assert_proved(compile_case(case, "python").solve(case["x0"], method="global"), case["f_best"])


@pytest.mark.parametrize(
    ("formula", "arguments", "best"),
    [
        # No bounds: the constraints, or the objective, confine the best points.
        ("x + y s.t. x**2 + y**2 <= 2", {}, -2),
        ("x**2 + y**2 s.t. x + y == 1", {}, 0.5),
        ("0 s.t. x**2 + y**2 == 25, x*y == 12", {}, 0),
        # No float is feasible.
        ("x s.t. x**2 == 2", {}, -math.sqrt(2)),
        ("x s.t. 3*x == b/7", {"data": {"b": 1}}, 1 / 21),
        # No multipliers exist, or no point lies strictly inside.
        ("(x - 2)**2 + y**2 s.t. (1 - x)**3 >= y", {"low": 0, "high": 5}, 1),
        ("x s.t. x**2 + y**2 <= 0", {}, 0),
        ("(x - 1)**2 + (y - 2)**2 s.t. x*y == 0", {"low": -5, "high": 5}, 1),
        ("x - y s.t. x + y == 1, 2*x + 2*y == 2", {"low": 0, "high": 3}, -1),
        # A step off the vertex would cost its square root.
        ("sqrt(x) + 9*sqrt(y) s.t. 0.3*x + 0.7*y == 0.1, x >= 0, y >= 0", {}, math.sqrt(1 / 3)),
        # Kinks and jumps that no local method takes.
        ("x + y s.t. abs(x) + abs(y) >= 1", {"low": -0.3, "high": 2}, 0.4),
        ("x + y s.t. floor(x) + y**2 >= 2", {"low": 0, "high": 3}, math.sqrt(2)),
        # A point is feasible only where every row is defined, but a row that is left out is none.
        ("x s.t. sqrt(x - 1) <= 5", {"low": -3, "high": 3, "names": "x"}, 1),
        ("x s.t. sqrt(x + i) <= 5 for i in range(3) if i > 1", {}, -2),
        (
            "x[0] - x[2] s.t. x[i]*x[j] <= 0.5 for i in range(3) for j in range(i), "
            "norm(x) <= 2, max(x) <= 1",
            {"shapes": {"x": 3}},
            -1 - math.sqrt(3),
        ),
        (
            "-sum(x**2) s.t. A @ x <= b, x >= 0",
            {"data": {"A": [[1, 2, 3], [3, 1, 1]], "b": [4, 5]}},
            -4,
        ),
    ],
)
def test_kinds_of_problem(formula, arguments, best):
    assert_proved(prove(formula, **arguments), best)


def test_an_island_that_local_methods_miss():
    formula = "x + y s.t. x + y + 9*exp(-1e6*((x + 2)**2 + (y + 3)**2)) >= 1"
    assert symopt.solve(formula, bounds={"x": (-5, 5), "y": (-5, 5)}).fun == pytest.approx(1)
    result = prove(formula, -5, 5)
    assert result.success and -5.001 < result.lower_bound < result.fun < -5.0008


def test_a_maximum_with_its_multipliers():
    result = prove("maximize x*y + z s.t. x + y == 10, x - y <= 9", 0, 8, "xyz")
    assert (result.verdict, result.lower_bound) == ("global maximum", None)
    assert result.fun == pytest.approx(33) and 33 <= result.upper_bound < 33 + 4e-6
    assert result.multipliers == pytest.approx([5, 0])
    assert result.bound_multipliers == pytest.approx({"x": 0, "y": 0, "z": 1})
    assert pickle.loads(pickle.dumps(result)).gap == result.gap < 4e-6


def test_multipliers_without_descents(monkeypatch):
    monkeypatch.setattr("symopt.solvers.branching.constrained.plan._MOST_LOCAL_NODES", 0)
    result = prove("x + y s.t. x**2 + y**2 <= 2, x <= 7")
    assert result.success and result.fun == pytest.approx(-2, abs=3e-7)
    assert result.multipliers == pytest.approx([-0.5, 0])


@pytest.mark.parametrize(
    "formula",
    [
        "x**2 + y**2 s.t. x + y >= 3, x**2 + y**2 <= 1",
        "x s.t. x*y >= 1, x + y <= 1.999, x >= 0",
        "x s.t. x >= 2, x <= 1, y == 0",
        "x s.t. x**2 + y**2 == 1, x + y == 1.41422",
    ],
)
def test_infeasibility_is_proved(formula):
    result = prove(formula, -5, 5)
    assert (result.status, result.lower_bound, result.gap) == ("infeasible", math.inf, None)
    assert "proved" in result.message and result.violation > 0
    assert not len(result.minimizers) and np.isnan(result.multipliers).all()


def test_the_constraints_are_not_blamed_for_the_objective_s_domain():
    result = prove("sqrt(x) + y s.t. x + y**2 <= -1", -3, 3)  # (-1, 0) meets the constraint
    assert result.status == "infeasible" and "gives the objective a value" in result.message


def test_a_point_that_is_only_nearly_feasible_proves_nothing():
    # The circles never meet, though they do to within round-off.
    result = symopt.solve(
        "x + 2*y s.t. x**2 + y**2 == 3, x**2 + y**2 + 1e-30*exp(x) == 3",
        method="global",
        backend="numba",
    )
    assert (result.status, result.verdict, result.gap) == ("stalled", "unknown", None)
    assert "could be proved feasible" in result.message
    assert result.lower_bound == pytest.approx(-math.sqrt(15))


def test_a_pole_is_no_minimum():
    result = prove("1/x + y s.t. x**2 + y**2 <= 1", max_iter=200)
    assert not result.success and result.lower_bound == -math.inf and result.fun < -1e9
    assert result.gap is None


@pytest.mark.parametrize(
    ("limit", "status"),
    [({"max_iter": 20}, "max_iter"), ({"options": {"max_boxes": 3}}, "stalled")],
)
def test_a_run_cut_short_has_a_true_bound(limit, status):
    result = prove("-x*y*z s.t. x + 2*y + 2*z <= 72", 0, 42, "xyz", **limit)
    assert result.status == status and result.verdict == "unknown"
    assert -(42**3) <= result.lower_bound < -3456 <= result.fun + 1e-9


def test_a_result_without_multipliers_serves_as_a_start():
    problem = symopt.compile("x + y s.t. x**2 + y**2 == 3, 2*x**2 + 2*y**2 == 6", backend="python")
    first = problem.solve([-1, 0], method="global", max_iter=30)
    assert np.isnan(first.multipliers).all()
    assert problem.solve(first, max_iter=30).fun == pytest.approx(-math.sqrt(6))


def test_what_cannot_be_searched_is_refused():
    with pytest.raises(symopt.SymoptError, match="finite bounds on x, y"):
        prove("x*y s.t. x + y == 1")
    with pytest.raises(symopt.SymoptError, match="at most 100 variables"):
        prove("sum(x) s.t. sum(x**2) <= 1", shapes={"x": 101})


@pytest.mark.parametrize("name", FAMILIES)
def test_no_feasible_sample_lies_below_the_bound(name):
    found = list(trials(FAMILIES[name], 20, "numba"))
    assert not any(is_refuted(*trial) for trial in found)
    assert {result.status for result, _ in found} <= {"converged", "infeasible"}
    assert sum(sampled < result.lower_bound + 1e-3 for result, sampled in found) >= 8
    assert all(result.violation < 1e-12 for result, _ in found if result.success)

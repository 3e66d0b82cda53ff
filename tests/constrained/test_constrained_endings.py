"""A status is true: success only at a minimum, and the cause of any other ending."""

import numpy as np
import pytest

import symopt

METHODS = ["interior", "sqp"]


def solve(text, x0=None, **given):
    return symopt.solve(text, x0, backend="python", **given)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("text", "x0", "best"),
    [
        ("x*y s.t. x**2 + y**2 <= 2", [0, 0], -1),
        ("-x**2 - 2*y**2 s.t. x + y <= 1, x >= 0, y >= 0", [0, 0], -2),
        ("z s.t. z == x**2 - y**2, y**2 <= 4", [0, 0, 0], -4),
        ("x**3 s.t. x == y, x + y >= -4", [0, 0], -8),
        ("x**3 + (y - x)**2 s.t. x + y >= -2, x >= -1", [1, 1], -1),
        ("-x**4 + z**2 s.t. x**2 + y**2 == 1", [0, 1, 1], -1),
        ("2*x**2 + y**2 + 3*z**2 s.t. x**2 + y**2 + z**2 == 1", [1, 0, 0], 1),
        ("(x - 1)**2 + (y - 1)**2 s.t. x*y <= 0, x >= 0, y >= 0", [0, 0], 1),
        ("x**2/2e30 - x s.t. x >= y, y >= 0", [1, 0], -5e29),
        ("sqrt(x) + (y - 2)**2 s.t. x >= 0, y + x <= 1", [0.5, 0], 1),
        ("(x - 1)**4 + (y - 1)**4 s.t. x == y", [5, -3], 0),
        ("x + y s.t. x + y >= 1, x + y <= 1, x - y == 0", [3, -5], 1),
        ("x s.t. x**2 <= 0", [1], 0),
        ("x + y s.t. x*y >= 1e12, x >= 0, y >= 0", [1, 1], 2e6),
        ("x + y s.t. log(x) + log(y) >= 0", None, 2),
        ("x - log(x - 1) + y**2 s.t. x + y <= 9", [1 + 1e-11, 0], 2),
        ("0 s.t. x**2 + y**2 == 25, x*y == 12, x + y == 7", [5, 1], 0),
    ],
)
def test_a_minimum_is_reached(method, text, x0, best):
    result = solve(text, x0, method=method)
    assert result.success, result.message
    assert result.fun == pytest.approx(best, rel=1e-9, abs=1e-6)
    assert result.gap is None or result.fun - result.gap <= best + 1e-9 * max(abs(best), 1)


def test_a_cusp_has_no_multipliers_but_is_found():
    result = solve("x s.t. x**3 >= y**2", [1, 1])
    assert result.success and result.x == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_the_tip_of_a_norm_is_no_minimum_where_the_rest_leads_away(method):
    result = solve(
        "hypot(x - 1, y - 1) - 2*x s.t. x + y <= 4, y >= 1", [1 + 1e-15, 1], method=method
    )
    assert result.success and result.x == pytest.approx([3, 1])


def test_a_saddle_is_reported_if_it_may_not_be_left():
    result = solve("x + y s.t. x**2 + y**2 == 2", [1, 1], method="sqp", options={"escape": False})
    assert (result.status, result.success) == ("saddle", False)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "text",
    [
        "x + y s.t. x - y == 1",
        "-x*y s.t. x == y",
        "x**3 s.t. x == y",
        "-sqrt(x) s.t. x >= y**2",
        "-y s.t. y <= log(x)",
        "-exp(x) s.t. x + y >= 0",
        "log(x) s.t. x >= 0, x + y == 2",
        "-x s.t. x*y == 1",
    ],
)
def test_unbounded(method, text):
    assert solve(text, [1, 1], method=method).status == "unbounded"


@pytest.mark.parametrize(
    ("method", "text"),
    [
        *((method, f"x**-{p} + (y - 1)**2 s.t. x >= y") for method in METHODS for p in (1, 2)),
        ("interior", "y s.t. x*y >= 1, x >= 0"),
    ],
)
def test_a_limit_that_is_never_reached_is_no_minimum_and_not_unbounded(method, text):
    result = solve(text, [2, 1], method=method)
    assert result.status == "stalled" and result.x[0] > 1e8 and 0 < result.fun < 1e-8


@pytest.mark.parametrize(
    ("constraints", "named", "spared", "is_proved"),
    [
        (["x >= 2", "x + y <= 9", "3*x <= 3"], ["x >= 2", "3*x <= 3"], "x + y", True),
        (["x + y >= 3", "x - y <= 9", "x + y <= 1"], ["x + y >= 3", "x + y <= 1"], "x - y", True),
        ({"disc": "x**2 + y**2 <= 1", "far": "x + y >= 3"}, ["disc", "far"], "bounds", True),
        (["x + y == 1", "2*x + 2*y == 5"], ["x + y == 1", "2*x + 2*y == 5"], "bounds", True),
        (["3*x + 6*y <= 1", "5*x + 10*y >= 9"], ["3*x + 6*y", "5*x + 10*y"], "bounds", True),
        (["x**2 + y**2 == -1"], ["x**2 + y**2 == -1"], "bounds", True),
        # This one does have a solution, near x = -2.1.
        (["x**3 - 3*x + 3 == 0"], ["x**3"], "bounds", False),
    ],
)
def test_infeasible(constraints, named, spared, is_proved):
    result = solve("(x - 1)**2 + y**2", [1.0, 0.5], constraints=constraints)
    assert result.status == "infeasible" and result.violation > 0.5
    assert all(text in result.message for text in named) and spared not in result.message
    assert ("It is proved" in result.message) is is_proved
    assert ("only a local finding" in result.message) is not is_proved
    assert np.isnan(result.multipliers).all()


def test_a_conflict_of_linear_rows_is_not_called_local_where_round_off_forbids_a_proof():
    result = solve("x**2 + y**2 s.t. x/3 + y == 1, x + 3*y == 5", method="fista")
    assert result.status == "infeasible" and "no other start would do better" in result.message


def test_a_conflict_names_rows_and_bounds():
    result = solve(
        "sum(x)", constraints="x[:-1] + 1 <= x[1:]", shapes={"x": 3}, bounds={"x": (0, 1)}
    )
    assert "in rows 0, 1; the bounds on x[0], x[2]" in result.message


@pytest.mark.parametrize("method", METHODS)
def test_a_limit_gives_the_best_feasible_point_or_else_the_least_violating(method):
    text = "-x - y s.t. x**2 + y**2 <= 1"
    for x0 in ([0.1, -0.5], [30, -20]):
        result = solve(text, x0, method=method, max_iter=3, trace=True)
        rows = list(zip(result.trace["violation"], result.trace["fun"], strict=True))
        assert result.status == "max_iter"
        assert (result.violation, result.fun) == pytest.approx(min(rows))
    stopped = solve(text, [0.1, -0.5], method=method, callback=lambda it: it.nit == 2)
    assert (stopped.status, stopped.violation) == ("interrupted", 0)


@pytest.mark.parametrize("method", METHODS)
def test_iterates_keep_within_the_bounds(method):
    bounds = {"x": (0, 1), "y": (0.25, None)}
    result = solve(
        "x**1.5 + 9*x + y s.t. x + y <= 2", [-3, 9], method=method, bounds=bounds, trace=True
    )
    assert result.x.tolist() == [0, 0.25]
    assert (result.trace["x"] >= [0, 0.25]).all()


def test_a_start_where_a_constraint_is_undefined_is_explained():
    with pytest.raises(symopt.SymoptError, match=r"log needs .* but y is -1"):
        solve("x**2 + y**2 s.t. log(y) >= x", [1, -1])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("term", "best"),
    [
        ("sqrt(sum(w*exp(x)))", 1.125),
        (
            "sum(sqrt(sum(x[j]**2 for j in range(2) if w[j] == k)) for k in range(2))",
            1.125 + 8**-0.5,
        ),
    ],
)
def test_the_root_of_a_sum_that_is_zero_makes_no_error_look_small(term, best, method):
    text = f"sum((x - 1)**2) + {term} s.t. sum(x) <= 0.5"
    result = solve(text, [1, 2], data={"w": [0, 0]}, method=method)
    assert result.success and result.fun == pytest.approx(best)


def test_a_large_problem_is_found_infeasible_only_once():
    text, x0 = "sum(x**2) s.t. sum(x**2) <= 1, x[0] + x[1] >= 3", np.zeros(1001)
    chosen, named = solve(text, x0), solve(text, x0, method="interior")
    assert (chosen.status, chosen.nit) == ("infeasible", named.nit)


@pytest.mark.parametrize("method", METHODS)
def test_no_success_where_an_infinite_slope_hides_the_others(method):
    # Along the edge y = -x, f falls from 21.09 at the start to 5.526.
    smooth = "(x - 1)**4 + exp(y + 3) - y"
    result = solve(f"{smooth} + sqrt(x + y) s.t. x + y >= 0", [0, 0], method=method)
    assert result.status == "stalled" and "t == x + y" in result.message
    advised = solve(f"{smooth} + sqrt(t) s.t. t == x + y, t >= 0", [0, 0, 0], method=method)
    assert advised.success and advised.fun == pytest.approx(5.526390584)


def test_a_stall_short_of_the_constraints_says_so():
    result = solve("sqrt(x) + y s.t. x + y**2 <= -1", [1, 1])
    assert result.status == "stalled" and "no step comes nearer" in result.message

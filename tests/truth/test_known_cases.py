"""Small problems that invite a false status, and others of the same kinds."""

import numpy as np
import pytest

import symopt
from tests.problem_sets import compile_case, load


def solve(formula, x0=None, **given):
    return symopt.solve(formula, x0=x0, backend="python", **given)


@pytest.mark.parametrize("case", load("truth"), ids=lambda case: case["name"])
def test_known_case(case):
    if "model" in case:
        result = symopt.fit(case["model"], case["data"], x0=case.get("x0"), backend="python")
    else:
        result = compile_case(case, "python").solve(case.get("x0"), **case.get("settings", {}))
    is_near = "f_best" in case and abs(result.fun - case["f_best"]) <= case["f_tol"]
    assert (result.success and is_near) or result.status in case.get("expect", ())
    assert result.verdict not in case.get("never", ())


def test_the_bound_of_a_power_tower_holds_at_negative_integers():
    problem = symopt.compile("x**x", bounds={"x": (-1, 1)}, backend="python")
    assert problem.solve(method="global").lower_bound <= problem.value(-1) == -1


@pytest.mark.parametrize(
    ("formula", "x0", "least"),
    [
        # A gentle slope or a maximum along a kink.
        ("1e10*abs(x - 2*y) + abs(y - 3)", 0, 0),
        ("1e8*abs(x + y + z - 1) + 1e8*abs(x - y) + (z - 2)**2", 0, 0),
        ("abs(x + y) + abs(y - z) + cos(z)", 0, -1),
        # Flat rays of true minima.
        ("abs(x) + max(0, -y)", -2, 0),
        ("max(0, 1 - x)**4 + abs(y)", -2, 0),
        ("(x/(x + y) - 0.3)**2", 1, 0),
        ("(x - 1)**2 if x >= 1 else 1", 2, 0),
        # The edge of the domain, and kinks that no abs announces.
        ("x**1.5 + x + (y - 1)**2", 2, 0),
        ("abs(y - 1) + sqrt(x - 1)", 2, 0),
        ("sqrt(x**2 - 2*x + 1) + x/2", 3, 0.5),
        ("acos(cos(x - 1))", 2, 0),
        # Huge, and yet bounded.
        ("-exp(x*(50 - x))/exp(625)*1e250 + 1e250", 20, 0),
    ],
)
def test_a_minimum_is_found(formula, x0, least):
    result = solve(formula, x0)
    assert result.success, result.message
    assert result.fun == pytest.approx(least, abs=1e-7 if abs(result.fun) < 1e100 else 1e238)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("exp(-x) + abs(y)", "levels off"),
        ("abs(x - y) + exp(-y)", "levels off"),
        ("abs(x - y - 3) + 1/(1 + y**2)", "levels off"),
        ("exp(-x)**2 + (y - 1)**2", "levels off"),
        ("1 - exp(-(x - 800)**2)", "levels off"),
        ("abs(x) if x != 0 else 1", "jumps"),
        ("(x - 1)**2 if x > 1 else 1", "jumps"),
        ("-min(x, 1e200)", "proved to have a limit"),
    ],
)
def test_a_run_that_reaches_no_minimum_says_why(formula, words):
    result = solve(formula, 2)
    assert result.status == "stalled"
    assert words in result.message


@pytest.mark.parametrize(
    "formula",
    ["abs(y - x**2) - x", "10*abs(x*y - 1) - x", "log(abs(x - 1/3)) + abs(y)", "tan(x - y)"],
)
def test_a_fall_along_a_curve_or_into_a_pole_is_unbounded(formula):
    assert solve(formula, 2).status == "unbounded"


def test_a_kink_that_curves_too_sharply_to_follow_is_no_success():
    assert not solve("abs(y - exp(x)) - x", 2).success


@pytest.mark.parametrize("method", ["auto", "lm", "newton", "trust-region"])
def test_a_parabola_in_unix_time_is_solved_as_well_as_doubles_allow(method):
    u = np.linspace(-1, 1, 9)
    y = 17 - 5 * u**2 + 0.1 * np.cos(7 * u)
    least = np.polyfit(u, y, 2, full=True)[1][0]
    data = {"t": 1.7e9 + 1e4 * u, "y": y}
    result = solve("sum((a + b*t + c*t*t - y)**2)", 0, data=data, method=method)
    assert result.success, result.message
    assert result.fun == pytest.approx(least, rel=0.01)


def test_with_no_start_a_box_is_searched_for_a_clearly_lower_minimum():
    box = {"bounds": {"x": (-4, 4), "y": (-4, 4)}}
    wells = "-exp(-x**2 - y**2) - {}*exp(-((x - 2.5)**2 + (y + 2.5)**2)/4)"
    assert solve(wells.format(3), **box).fun < -3
    assert solve("(x**2 - 9)**2/50 + x/10 + y**2", 1, **box).x[0] > 0
    assert solve("cos(3*x)**2*x**2 + y**2", **box).x.tolist() == [0, 0]


def test_a_message_is_about_the_point_that_is_returned():
    result = solve("x**4/4 - x**2 + 2*x", 0, method="newton", step=1, max_iter=2)
    x = result["x"]
    assert result.optimality == pytest.approx(abs(x**3 - 2 * x + 2))
    assert f"optimality {result.optimality:.2g};" in result.message


def test_a_saddle_with_no_diagonal_is_a_saddle():
    result = solve("x*y", 0, options={"escape": False})
    assert (result.status, result.verdict) == ("saddle", "saddle")


def test_products_with_the_hessian_do_not_overlook_variables_of_a_far_larger_size():
    sizes = np.tile([1e-6, 1e6], 40)
    formula = "z = x/s; sum((z - 1)**2) + sum((z[1:] - z[:-1])**2)"
    given = {"data": {"s": sizes}, "shapes": {"x": 80}}
    crawled = solve(formula, 2 * sizes, method="newton-cg", max_iter=90, **given)
    assert crawled.success == (crawled.fun < 1e-15)
    result = solve(formula, 2 * sizes, **given)
    assert (result.success, result.fun) == (True, pytest.approx(0, abs=1e-15))


@pytest.mark.parametrize(
    ("formula", "x0", "x", "least"),
    [
        ("(x + y)**1.5 + x + y + (x - y - 1)**2", [1, 2], [0.5, -0.5], 0),
        ("sqrt(x + y) + (x - 1)**2 + y**2", [1, 2], [0.5, -0.5], 0.5),
        ("sqrt(x*y - 1) + x**2 + y**2", [2, 2], [1, 1], 2),
        ("acos(x/3)", [0], [3], 0),
        ("sum(sqrt(3*x - a)) + sum(x)", [3, 3], [0.1 / 3, 0.7 / 3], 0.8 / 3),
    ],
)
def test_edges_that_are_no_plain_bounds(formula, x0, x, least):
    problem = symopt.compile(formula, {"a": [0.1, 0.7]})
    result = problem.solve(x0)
    assert result.success and result.x == pytest.approx(x, abs=1e-9)
    # A root of what rounds to 0 keeps half of the digits.
    assert result.fun == problem.value(result.x) == pytest.approx(least, abs=1e-7)


def test_a_tail_that_underflows_under_a_large_constant_is_no_minimum():
    formula = "z = x - 41268.25; softplus(-z - y) + 9e-5*softplus(y - 2*z) - 4510175"
    result = symopt.solve(formula, [41267.9, 0.94])
    assert result.status == "stalled" and "levels off" in result.message


@pytest.mark.parametrize("method", ["newton", "auto"])
def test_a_degenerate_minimum_is_not_chased_until_f_underflows(method):
    result = symopt.solve("x**4", 1, method=method)
    assert result.success and 1e-30 < abs(result["x"]) < 1e-12

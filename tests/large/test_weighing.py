"""How `auto` spends its work on large problems. Work is counted, so these tests repeat exactly."""

import numpy as np
import pytest

import symopt
from tests.problem_sets import compile_case, load

CUTEST = {case["name"]: case for case in load("cutest")}


def solve(name, **settings):
    return compile_case(CUTEST[name]).solve(CUTEST[name]["x0"], **settings)


@pytest.mark.parametrize("name", CUTEST)
def test_cutest_problems_end_rightly(name):
    case, result = CUTEST[name], solve(name)
    if "expect" in case:
        assert result.status in case["expect"]
    else:
        assert result.success, result.message
        assert result.fun == pytest.approx(case["f_best"], rel=1e-6, abs=1e-6)
    if result.x.size >= 1000:
        assert result.nit < 150 and result.nfev + result.nhev < 1000


def test_slow_progress_brings_newton_early_and_steady_progress_does_not():
    slow = solve("DIXON3DQ")
    assert (slow.method, slow.success) == ("newton", True) and slow.nit < 50
    chain = "sum(100*(x[1:] - x[:-1]**2)**2 + (1 - x[:-1])**2)"
    steady = symopt.solve(chain, np.full(10_000, 1.2), backend="python")
    assert (steady.method, steady.success) == ("lbfgs", True) and steady.nit > 50


def test_scales_are_learnt_where_newton_is_too_dear():
    random = np.random.default_rng(0)
    A = random.normal(size=(600, 150)) * np.geomspace(1, 100, 150)
    truth = random.normal(size=150)
    problem = symopt.compile("sum((A@x - b)**2)", {"A": A, "b": A @ truth}, backend="python")
    result = problem.solve(0)
    assert (result.method, result.success) == ("lbfgs", True)
    assert result.x == pytest.approx(truth, abs=1e-7)
    assert problem.solve(0, method="lbfgs", max_iter=result.nit).fun > 1e6 * result.fun
    assert np.array_equal(problem.solve(0).x, result.x)


@pytest.mark.parametrize("centre", [0, 3])
def test_a_degenerate_minimum_is_not_chased(centre):
    formula = "y = x - c; (y[0] - y[1])**2 + sum((y[:-2] + y[1:-1] + y[-1])**4) + y[-1]**2"
    result = symopt.solve(formula, centre + np.tile([1, -1], 400), data={"c": centre})
    assert result.success and result.fun < 1e-20 and result.nit < 300


def test_a_small_minimiser_is_not_taken_for_zero():
    weights = np.linspace(1, 1000, 700)
    formula = "sum(w*(x - 1e-4)**2)**2"
    result = symopt.solve(formula, np.ones(700), data={"w": weights}, backend="python")
    assert result.success and result.x == pytest.approx(1e-4, rel=1e-6)


def test_a_saddle_is_left_after_its_test_is_handed_to_a_factorisation():
    # At the start the gradient is 0, and the least curvature is -2e-5 beside a greatest of 8.
    formula = "sum((x[1:] - x[:-1])**2) + sum(x**4 - x**2)/1e5"
    result = symopt.solve(formula, np.zeros(2000), backend="python")
    assert result.success and np.abs(result.x) == pytest.approx(0.5**0.5)


def test_a_product_is_computed_once_whichever_factor_comes_first():
    random = np.random.default_rng(0)
    X, Y, W = (random.normal(size=shape) for shape in ((30, 4), (30, 3), (4, 3)))
    formula = "Z = X@W; sum(logsumexp(Z, axis=1)) - sum(Y*Z)"
    problem = symopt.compile(formula, {"X": X, "Y": Y}, {"W": W.shape}, backend="python")
    shares = np.exp(X @ W) / np.exp(X @ W).sum(axis=1, keepdims=True)
    assert problem.gradient(W.ravel()) == pytest.approx((X.T @ (shares - Y)).ravel())
    value = problem.source[: problem.source.index("def gradient")]
    assert value.count("add_matrix_product(") == 1


def test_squares_that_reach_zero_need_no_search_for_a_lower_point():
    unused = "(x[0] - 1)**2 + 100*sum((x[0] - x[:-1]**2)**2)"
    result = symopt.solve(unused, np.full(500, -1.0))
    assert result.success and result.fun < 1e-20 and result.nfev < 2 * result.nit


@pytest.mark.parametrize("constant", ["", "- 1"])
def test_squares_above_zero_are_still_searched(constant):
    # The start is a saddle at which the Hessian vanishes in x[0]. With the constant, f is 0 there.
    result = symopt.solve(f"(x[0]**4 - 1)**2 + sum(x[1:]**2) {constant}", np.zeros(500))
    assert result.success and abs(result.x[0]) == pytest.approx(1)


def test_squares_that_only_tend_to_zero_have_no_minimum():
    result = symopt.solve("sum(exp(-x)**2)", np.zeros(100))
    assert result.status == "stalled" and "levels off" in result.message


@pytest.mark.parametrize(("size", "method"), [(300, "lbfgs"), (3500, "auto")])
def test_a_tail_along_the_floor_of_a_long_valley_is_no_minimum(size, method):
    formula = "sum(diff(x)**2) + sum(exp(-x))"
    result = symopt.solve(formula, np.zeros(size), method=method, backend="numba")
    assert result.status == "stalled" and "levels off" in result.message


def test_searches_are_not_wasted_on_terms_that_cancel():
    weights = np.arange(1.0, 1001)
    formula = "sum((1000 - sum(cos(x)) + w*(1 - cos(x)) - sin(x))**2)"
    result = symopt.solve(formula, np.full(1000, 1e-3), data={"w": weights}, backend="numba")
    assert result.success and result.fun < 1e-6 and result.nfev < 400


def test_a_slow_way_to_a_far_ray_of_minima_is_no_endless_valley():
    random = np.random.default_rng(0)
    A = random.normal(size=(300, 100)) * np.geomspace(1, 1e-3, 100)
    A, b = A @ np.linalg.qr(random.normal(size=(100, 100)))[0], random.normal(size=300)
    result = symopt.solve("sum((A@x - b)**2)", data={"A": np.c_[A, A[:, :5]], "b": b})
    assert result.success and result.fun == pytest.approx(np.linalg.lstsq(A, b)[1][0], rel=1e-12)


@pytest.mark.parametrize(("size", "method"), [(3, "newton"), (70, "auto"), (3100, "auto")])
def test_an_endless_valley_beside_many_variables_is_no_minimum(size, method):
    valley = "(a + b*c - 0.032)**2 + (a + b*c**2 - 0.056)**2 + (a + b*c**3 - 0.099)**2"
    start = {"a": 1.2, "b": -1.2, "c": 0.98, "x": np.zeros(size)}
    formula = f"{valley} + sum(diff(x)**2) + (x[0] - 1)**2"
    result = symopt.solve(formula, start, method=method, backend="numba")
    assert result.status == "stalled" and "levels off" in result.message


@pytest.mark.parametrize("size", [30, 100])
def test_growth_along_the_ray_of_a_scale_free_formula_is_no_tail(size):
    random = np.random.default_rng(0)
    X = random.normal(size=(2 * size, size)) * 10 ** random.uniform(-1, 1, size)
    S, mu = X.T @ X / size, random.normal(size=size)
    sharpe = symopt.solve("-(mu@w)/sqrt(w@S@w)", np.ones(size), data={"S": S, "mu": mu})
    assert sharpe.success and sharpe.fun == pytest.approx(-np.sqrt(mu @ np.linalg.solve(S, mu)))
    rayleigh = symopt.solve("w@S@w/(w@w)", np.ones(size), data={"S": S})
    assert rayleigh.success and rayleigh.fun == pytest.approx(np.linalg.eigvalsh(S)[0])


@pytest.mark.parametrize("formula", ["exp(x/y) + 1", "(x/y - 2)**2 + exp(-z/y)"])
def test_a_scale_free_formula_may_still_have_a_tail(formula):
    result = symopt.solve(formula, 1)
    assert result.status == "stalled" and "levels off" in result.message

"""The subgradient and proximal methods, iterate by iterate."""

import numpy as np
import pytest

import symopt
from symopt import SymoptError


def solve(formula, x0, method, **settings):
    return symopt.solve(formula, x0=x0, method=method, backend="python", trace=True, **settings)


def test_constant_step_on_abs():
    result = solve("abs(x)", 1, "subgradient", step=0.3, max_iter=7)
    assert result.trace["x"][1:, 0] == pytest.approx([0.7, 0.4, 0.1, -0.2, 0.1, -0.2, 0.1])
    assert result.trace["subgradient"][1:, 0].tolist() == [1, 1, 1, 1, -1, 1, -1]
    assert result.fun == pytest.approx(0.1)
    assert not result.success


def reference_iterates(step, options, count):
    """The rules written out for f = 2|x − 1| + 3|x + y| with y ≥ −0.5, whose least value is 1."""

    def f(z):
        return 2 * abs(z[0] - 1) + 3 * abs(z[0] + z[1])

    x = np.array([3.3, 2.1])
    iterates, best, delta, multiple, fruitless = [x], f(x), options.get("delta", 0), 2, 0
    for k in range(1, count + 1):
        g = 2 * np.sign(x[0] - 1) * np.array([1, 0]) + 3 * np.sign(x[0] + x[1]) * np.ones(2)
        level, rho = best - delta, options.get("rho", 1)
        t = {
            0.05: 0.05,
            "1/sqrt(k)": k**-0.5,
            "polyak": options.get("gamma", 1) * (f(x) - 1) / (g @ g),
            "level": (f(x) - level) / (g @ g),
            "level-safe": (f(x) - level) / max(rho, g @ g),
            "level-capped": min(rho, (f(x) - level) / (g @ g)),
            "halving": multiple * (f(x) - 0.2) / (g @ g),
        }[step]
        x = np.maximum(x - t * g, [-np.inf, -0.5])
        delta = 1.2 * delta if f(x) <= level else max(0.5 * delta, 0.05)
        fruitless = 0 if f(x) < best else fruitless + 1
        if fruitless == 2:
            multiple, fruitless = multiple / 2, 0
        best = min(best, f(x))
        iterates.append(x)
    return np.array(iterates)


LEVEL = {"delta": 2, "delta_min": 0.05, "theta": 1.2, "beta": 0.5}


@pytest.mark.parametrize(
    ("step", "options"),
    [
        (0.05, {}),
        ("1/sqrt(k)", {}),
        ("polyak", {"f_star": 1, "gamma": 1.5}),
        ("level", LEVEL),
        ("level-safe", LEVEL | {"rho": 20}),
        ("level-capped", LEVEL | {"rho": 0.03}),
        ("halving", {"f_low": 0.2, "patience": 2}),
    ],
)
def test_subgradient_rule(step, options):
    settings = {"step": step, "options": options, "bounds": {"y": (-0.5, None)}, "max_iter": 14}
    result = solve("2*abs(x - 1) + 3*abs(x + y)", [3.3, 2.1], "subgradient", **settings)
    assert result.trace["x"] == pytest.approx(reference_iterates(step, options, 14), abs=1e-12)
    assert result.fun == result.trace["fun"].min()


def test_subgradient_stops_at_a_kink_whose_least_subgradient_is_zero():
    result = solve("abs(x) + x/2", 1.5, "subgradient", step=0.25)
    assert (result.success, result.nit, result.fun) == (True, 4, 0)


def test_f_star_has_the_users_sign():
    options = {"f_star": 5}
    result = solve(
        "5 - abs(x - 2)", 7, "subgradient", step="polyak", options=options, maximize=True
    )
    assert (result.success, result.nit, result.fun) == (True, 1, 5)


def test_f_star_above_the_minimum_is_no_success():
    result = solve("abs(x)", 7, "subgradient", step="polyak", options={"f_star": 1})
    assert result.status == "stalled"
    assert "f_star" in result.message


def test_halving_derives_its_floor():
    result = solve("abs(x - 1) + abs(x + y) + 2", [3, 3], "subgradient", step="halving")
    assert result.settings["f_low"] == pytest.approx(2)
    assert result.success


def test_short_steps_far_from_the_minimum_are_no_success():
    result = solve("abs(x)", 5, "subgradient", step="1/2**k", stop="step", tol=1e-6)
    assert result.status == "stalled"


@pytest.mark.parametrize(
    ("formula", "x0", "iterates"),
    [
        ("x**2 + 1", 3, [1.5, 0.75, 0.375, 0.1875]),
        ("(x-2)**2*(x+2)**2 + 2", 6, [2.2047054233, 2.0119406511, 2.0007020433]),
        ("x/(1 + x**2)", 0, [-0.3489558085, -0.5527091553, -0.6789679933, -0.7626080521]),
        ("abs(x - 1) + x**2", 3, [1.25, 0.875, 0.6875]),
    ],
)
def test_proximal_point_iterates(formula, x0, iterates):
    result = solve(formula, x0, "proximal-point")
    assert result.trace["x"][1 : len(iterates) + 1, 0] == pytest.approx(iterates, abs=6e-11)
    assert result.success


def test_proximal_point_reaches_a_sharp_minimum_exactly():
    result = solve("abs(x)", 2, "proximal-point")
    assert result.trace["x"][:, 0].tolist() == [2, 1.5, 1, 0.5, 0]
    assert result.trace["step"][1:].tolist() == [1, 1, 1, 1]
    assert result.success


def test_proximal_point_on_a_maximum_of_two_variables():
    result = solve("max(x + y, x - y, -2*x)", [3, 1], "proximal-point", options={"weight": 0.5})
    expected = [[3, 1], [2, 0], [1, 0], [0, 0]]
    assert result.trace["x"][:4] == pytest.approx(np.array(expected), abs=1e-7)
    assert result.success


@pytest.mark.parametrize(
    ("x0", "weight", "iterations", "error"),
    [
        (0.5, "1+1/k", 46, "4.0e-05"),
        (0, "1+1/k", 45, "3.8e-05"),
        (-2, "1/k", 15, "7.6e-07"),
        (-3, "1", 74, "3.9e-05"),
        (-4, "2-1/k", 197, "7.8e-05"),
        (-4.5, "3+(-1)**k", 316, "1.5e-04"),
        (-6, "1/k", 25, "6.1e-07"),
    ],
)
def test_table_of_iteration_counts(x0, weight, iterations, error):
    settings = {"stop": "step", "tol": 1e-5, "options": {"weight": weight}}
    result = solve("x/(1 + x**2)", x0, "proximal-point", **settings)
    assert (result.nit, f"{abs(result.x[0] + 1):.1e}") == (iterations, error)
    assert result.success


@pytest.mark.parametrize("weight", ["1+1/k", "1/k", "1", "2-1/k", "3+(-1)**k"])
@pytest.mark.parametrize(
    ("formula", "minima"),
    [
        ("-x/exp(x)", {-1: 1, 2.5: 1}),
        ("(x-2)**4 - (x-2)**3 + (x-2)**2 + 1", {-3: 2, 6: 2}),
        ("(x-1)**2*(x-3)**2*(x-5)**2 + 1", {0: 1, 2: 3, 6: 5}),
        ("((x-1)*(x+1)*(x-2)*(x+2))**2 - 2", {-0.5: -1, 0.5: 1, -4: -2, 5: 2}),
    ],
)
def test_study_of_weights(formula, minima, weight):
    problem = symopt.compile(formula, backend="python")
    for x0, minimum in minima.items():
        result = problem.solve(
            x0, method="proximal-point", stop="step", tol=1e-3, options={"weight": weight}
        )
        assert result.success
        assert result.x[0] == pytest.approx(minimum, abs=0.03)


@pytest.mark.parametrize("method", ["proximal-gradient", "fista"])
@pytest.mark.parametrize("step", [0.02, "lipschitz", "adaptive"])
def test_proximal_gradient_iterates(method, step):
    random = np.random.default_rng(0)
    A, b = random.normal(size=(12, 5)), random.normal(size=12)
    settings = {"step": step, "data": {"A": A, "b": b}, "max_iter": 12}
    settings["options"] = {"L0": 1} if step == "adaptive" else {}
    result = solve("norm(A @ x - b)**2/2 + norm(x, 1)/2", 1, method, **settings)
    lipschitz = {0.02: 50, "lipschitz": result.settings.get("L"), "adaptive": 1}[step]
    if step == "lipschitz":
        assert 1 - 1e-12 <= lipschitz / np.linalg.norm(A, 2) ** 2 <= 1.1
    x, y, momentum = np.ones(5), np.ones(5), 1
    for row in result.trace["x"][1:]:
        while True:
            v = y - A.T @ (A @ y - b) / lipschitz
            new = np.sign(v) * np.maximum(abs(v) - 0.5 / lipschitz, 0)
            if np.sum((A @ (new - y)) ** 2) <= lipschitz * np.sum((new - y) ** 2):
                break
            lipschitz *= 2
        assert row == pytest.approx(new, abs=1e-12)
        if method == "proximal-gradient" or (y - new) @ (new - x) > 0:
            y, momentum = new, 1
        else:
            following = (1 + np.sqrt(1 + 4 * momentum**2)) / 2
            y, momentum = new + (momentum - 1) / following * (new - x), following
        x = new
    assert result.nit == 12


def test_coordinate_with_a_given_step():
    result = solve("(x + y - 3)**2/2 + abs(x) + abs(y)/2", [0, 0], "coordinate", step=1)
    assert result.trace["x"][1:4].tolist() == [[2, 0.5], [1.5, 1], [1, 1.5]]
    assert result.success
    assert result.x.tolist() == [0, 2.5]


@pytest.mark.parametrize(
    ("method", "settings", "words"),
    [
        ("subgradient", {"step": "polyak"}, "needs option f_star"),
        ("subgradient", {"step": "polyak", "options": {"f_star": 0, "gamma": 3}}, "at most 2"),
        ("subgradient", {"step": "level", "options": {"theta": 0.5}}, "at least 1"),
        ("subgradient", {"step": "levell"}, "Did you mean 'level'"),
        ("subgradient", {"step": -1}, "must be positive"),
        ("proximal-point", {"options": {"weight": 0}}, "must be positive"),
        ("proximal-point", {"step": 1}, "option weight"),
        ("bundle", {"step": "armijo"}, "leave out step"),
        ("fista", {"step": "armijo"}, "lipschitz"),
        ("fista", {"step": 0}, "must be positive"),
    ],
)
def test_bad_settings(method, settings, words):
    with pytest.raises(SymoptError, match=words):
        solve("abs(x)", 1, method, **settings)


def test_a_weight_that_turns_negative_ends_the_run():
    result = solve("x**2", 1, "proximal-point", options={"weight": "2.5 - k"})
    assert (result.status, result.nit) == ("stalled", 2)
    assert "weight" in result.message

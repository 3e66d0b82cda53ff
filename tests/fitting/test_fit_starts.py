"""With no start, everyday models reach the minimum that lies beside their true parameters."""

import numpy as np
import pytest

import symopt

line, decades = np.linspace, np.geomspace
MODELS = {
    "a*exp(-x/t) + c": (line(0, 1e-6, 40), {"a": 3e9, "t": 2e-7, "c": -1e9}),
    "a*exp(-k*x) + b*exp(-m*x)": (decades(0.01, 100, 40), {"a": 2, "k": 0.05, "b": 3, "m": 9}),
    "a*exp(-(x/t)**b)": (line(0, 50, 40), {"a": 2, "t": 12, "b": 0.6}),
    "a*exp(-(x - m)**2/(2*s**2)) + c": (line(400, 700, 90), {"a": -2, "m": 656, "s": 4, "c": 9}),
    "a*exp(-((x - m)/s)**2) + d*x": (line(0, 1e3, 5000), {"a": 4, "m": 333, "s": 0.8, "d": 1e-3}),
    "a/(1 + ((x - m)/g)**2)": (line(2.4e9, 2.5e9, 99), {"a": 2, "m": 2.47e9, "g": 2e6}),
    "a*exp(-((x - m)/s)**2) + b*exp(-((x - n)/t)**2)": (
        line(0, 100, 120),
        {"a": 1, "m": 22, "s": 2, "b": 5, "n": 70, "t": 9},
    ),
    "L/(1 + exp(-k*(x - m)))": (line(1900, 2020, 25), {"L": 5e7, "k": 0.1, "m": 1975}),
    "a*tanh((x - m)/w)": (line(250, 350, 50), {"a": -2, "m": 281, "w": 7}),
    "V*x/(K + x)": (decades(1e-6, 1e-3, 8), {"V": 3e-8, "K": 4e-5}),
    "V*x**n/(K**n + x**n)": (line(0, 500, 20), {"V": 2, "K": 140, "n": 3.2}),
    "1/(1 + 10**((m - x)*h))": (line(-10, -4, 14), {"m": -7.3, "h": 1.4}),
    "a*sin(w*x + p) + c": (line(0, 20, 100), {"a": 2, "w": 9.1, "p": -2.4, "c": 1}),
    "a*sin(2*pi*f*x + p)": (line(0, 1, 4000), {"a": 2, "f": 440, "p": 1}),
    "a*exp(-g*x)*cos(w*x + p)": (line(0, 10, 200), {"a": 3, "g": 0.4, "w": 17, "p": 0.7}),
    "a*x**b + c": (decades(1, 1e4, 25), {"a": 3, "b": -0.7, "c": 1}),
    "a*(T - x)**b": (line(200, 290, 25), {"a": 2, "T": 297, "b": 0.35}),
    "A*exp(-E/(8.314*x))": (line(280, 360, 10), {"A": 1e11, "E": 6e4}),
    "a*b**x": (line(0, 30, 16), {"a": 2, "b": 1.15}),
    "a*log(x + b) + c": (line(0, 100, 25), {"a": 2, "b": 6, "c": -3}),
    "sqrt(a**2 + (b*x)**2)": (line(0, 1e4, 30), {"a": 300, "b": 0.1}),
    "a + b*max(x - c, 0)": (line(0, 100, 40), {"a": 2, "b": 0.5, "c": 61}),
}
FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "tanh", "sqrt", "pi")}


def simulated(formula):
    x, truth = MODELS[formula]
    y = eval(formula, FUNCTIONS | {"max": np.maximum, "x": x} | truth)
    return {"x": x, "y": y + 0.01 * y.std() * np.random.default_rng(0).normal(size=len(x))}


def fit(formula, data=None, **settings):
    return symopt.fit(f"y ~ {formula}", data or simulated(formula), backend="python", **settings)


@pytest.mark.parametrize("formula", MODELS)
def test_no_start_gives_the_true_minimum_in_its_plain_form(formula):
    found, guided = fit(formula), fit(formula, x0=MODELS[formula][1])
    assert found.success
    assert found.start_was_chosen
    assert not guided.start_was_chosen
    assert found.values == pytest.approx(guided.values, rel=1e-5)


def test_the_search_repeats_exactly_and_ignores_the_order_of_rows():
    formula = "a*sin(w*x + p) + c"
    order = np.random.default_rng(0).permutation(100)
    shuffled = {name: column[order] for name, column in simulated(formula).items()}
    assert np.array_equal(fit(formula).x0, fit(formula).x0)
    assert fit(formula, shuffled).x == pytest.approx(fit(formula).x)


@pytest.mark.parametrize("hint", [{"x0": {"m": 21}}, {"bounds": {"m": (0, 40)}}])
def test_a_partial_start_or_a_bound_picks_the_lesser_peak(hint):
    data = simulated("a*exp(-((x - m)/s)**2) + b*exp(-((x - n)/t)**2)")
    bounds = {"s": (0, 5)} | hint.get("bounds", {})
    found = fit("a*exp(-((x - m)/s)**2)", data, **hint | {"bounds": bounds})
    assert found.values == pytest.approx({"a": 1, "m": 22, "s": 2}, rel=0.03)


def test_a_start_on_a_plateau_is_replaced_and_the_fit_says_so():
    formula = "a*exp(-(x - m)**2/(2*s**2)) + c"
    found = fit(formula, x0={"a": 1, "m": 0, "s": 1, "c": 0})
    assert found.x == pytest.approx(fit(formula).x)
    assert "From the given start" in found.notes[0]


def test_an_undefined_start_is_replaced_and_the_fit_says_so():
    x = line(220, 255, 8)
    data = {"x": x, "y": 900 * np.exp(-1e-3 * x - 6e-6 * x**2)}
    overflowing = fit("a*exp(b*x + c*x**2)", data, x0=1)
    assert overflowing.x == pytest.approx([900, -1e-3, -6e-6])
    outside = fit("log(x - a)", {"x": x, "y": np.log(x - 200)}, x0=230)
    assert outside["a"] == pytest.approx(200)
    for found in (overflowing, outside):
        assert found.success and found.start_was_chosen
        assert "no finite value at the given start" in found.notes[0]


@pytest.mark.parametrize("loss", ["huber", "absolute"])
def test_a_robust_search_does_not_take_an_outlier_for_the_peak(loss):
    data = simulated("a/(1 + ((x - m)/g)**2)")
    data["y"][20] += 8  # The greater feature by its square, and the lesser by its size.
    assert fit("a/(1 + ((x - m)/g)**2)", data, loss=loss)["m"] == pytest.approx(2.47e9, rel=1e-4)


def test_a_peak_on_a_grid():
    u, v = np.meshgrid(np.arange(20.0), np.arange(15.0))
    data = {"u": u, "v": v, "y": 4 * np.exp(-((u - 13) ** 2 + (v - 4) ** 2) / 8)}
    found = fit("A*exp(-((u - p)**2 + (v - q)**2)/(2*s**2))", data)
    assert found.values == pytest.approx({"A": 4, "p": 13, "q": 4, "s": 2})
    assert found.predict(data) == pytest.approx(data["y"], abs=1e-9)


def test_array_parameters_and_models_that_couple_rows():
    x, group = line(0, 3000, 30), np.arange(30) % 3
    shape = np.exp(-x / 700)
    shared = fit("a[g]*exp(-x/t)", {"x": x, "g": group, "y": (group + 1) * shape})
    assert shared.parameters == ["a[0]", "a[1]", "a[2]", "t"]
    assert shared.x == pytest.approx([1, 2, 3, 700])
    matrix = np.random.default_rng(0).normal(size=(30, 2)) * 500
    assert fit("exp(X @ w)", {"X": matrix, "y": np.exp(matrix @ [1e-3, -2e-3])})[
        "w"
    ] == pytest.approx([1e-3, -2e-3])
    shares = fit("exp(-k*x)/sum(exp(-k*x))", {"x": x / 1000, "y": shape / shape.sum()})
    assert shares["k"] == pytest.approx(1000 / 700)


def test_a_step_over_a_pole_is_undone():
    x = line(0.5, 10, 12)
    for v in (20, 100, 500):
        assert fit("V*x/(K + x)", {"x": x, "y": v * x / (2 + x)}, x0=1).x == pytest.approx([2, v])


def test_a_poor_minimum_beside_the_given_start_is_kept_with_a_warning():
    data = simulated("a*exp(-((x - m)/s)**2) + b*exp(-((x - n)/t)**2)")
    found = fit("a*exp(-((x - m)/s)**2)", data, x0={"a": 1, "m": 22, "s": 2})
    assert found["m"] == pytest.approx(22, abs=0.1)
    assert "only a local minimum" in found.warnings[0]


def test_terms_written_as_a_sum_are_searched_one_by_one():
    data = simulated("a*exp(-((x - m)/s)**2) + b*exp(-((x - n)/t)**2)")
    found = fit("sum(a[i]*exp(-((x - m[i])/s[i])**2) for i in range(n))", data, fixed={"n": 2})
    assert found.x == pytest.approx([1, 5, 22, 70, 2, 9], rel=0.03)
    assert found.predict([70.0]) == pytest.approx([5], rel=0.01)

import numpy as np
import pytest

import symopt
from symopt.analysis.convexity.level_set import level_box
from symopt.analysis.lipschitz.bounds import function_bound, gradient_bound, objective_floor

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(40, 7)), RANDOM.normal(size=40)
NORM = np.linalg.norm(A, 2)
DATA = {"data": {"A": A, "b": B, "s": np.sign(B), "Q": A[:7]}}
SQUARE = {"bounds": {"x": (-2, 2), "y": (-2, 2)}}
CHAINED = "sum(100*(x[i + 1] - x[i]**2)**2 + (1 - x[i])**2 for i in range(n - 1))"


def instance_of(text, **settings):
    return symopt.compile(text, **settings).compiled.instance()


@pytest.mark.parametrize(
    ("text", "settings", "truth"),
    [
        ("x**4 - x**2", {"bounds": {"x": (-2, 2)}}, 46),
        ("sin(3*x)", {}, 9),
        ("sqrt(1 + x**2)", {}, 1),
        ("log(1 + exp(x))", {}, 0.25),
        ("x/(1 + x**2)", {}, 1.457106),
        ("100*(y - x**2)**2 + (1 - x)**2", SQUARE, 5717.984),
        ("sum((A@x - b)**2)", DATA, 2 * NORM**2),
        ("sum(log(1 + exp(-s*(A@x))))", DATA, NORM**2 / 4),
        ("sum(huber(A@x - b, 0.5)) + sum(x**2)", DATA, NORM**2 + 2),
        ("sum(log(1 + (A@x - b)**2))", DATA, 2 * NORM**2),
        ("x@Q@x", DATA, np.linalg.norm(A[:7] + A[:7].T, 2)),
        ("logsumexp(x)", {"shapes": {"x": 9}}, 0.5),
        ("exp(-x**2)", {}, 2),
        ("x**2/2 if abs(x) < 1 else abs(x) - 1/2", {}, 1),
        ("max(x, 0)**2 + x*abs(x)", {}, 4),
        ("3*x + 1", {}, 0),
    ],
)
def test_the_gradients_bound_is_within_five_percent(text, settings, truth):
    bound = gradient_bound(instance_of(text, **settings))
    assert truth <= bound.value <= 1.05 * truth
    assert not bound.depends_on_start


@pytest.mark.parametrize(
    ("text", "settings", "truth"),
    [
        ("abs(x) + 2*abs(y)", {}, 5**0.5),
        ("max(x, y)", {}, 1),
        ("sqrt(1 + x**2 + y**2)", {}, 1),
        ("norm(A@x - b)", DATA, NORM),
        ("max(abs(A@x - b))", DATA, np.linalg.norm(A, axis=1).max()),
        ("norm(x, 1)", {"shapes": {"x": 400}}, 20),
        ("x if x > 0 else x/10", {}, 1),
    ],
)
def test_the_functions_bound_is_within_five_percent(text, settings, truth):
    assert truth <= function_bound(instance_of(text, **settings)).value <= 1.05 * truth


def test_a_wide_matrix_gets_its_spectral_norm():
    wide = RANDOM.normal(size=(120, 900))
    bound = gradient_bound(instance_of("sum((A@x - 1)**2)/2", data={"A": wide})).value
    assert 1 <= bound / np.linalg.norm(wide, 2) ** 2 <= 1 + 1e-6


def test_a_chained_sums_bound_does_not_grow_with_n():
    few, many = (
        gradient_bound(instance_of(CHAINED, data={"n": n}, bounds={"x": (-2, 2)})).value
        for n in (30, 200_000)
    )
    assert many <= 1.01 * few < 7500


@pytest.mark.parametrize(
    ("text", "find", "cause"),
    [
        ("x**4", gradient_bound, "second derivative of x**4"),
        ("x**4", function_bound, "slope of x**4"),
        ("abs(x)", gradient_bound, "kink of abs(x)"),
        ("sqrt(x)", function_bound, "sqrt(x)"),
        ("x + (1 if x > 0 else 0)", function_bound, "jump"),
    ],
)
def test_where_there_is_no_bound_the_cause_is_named(text, find, cause):
    bound = find(instance_of(text))
    assert bound.value is None and cause in bound.why


def test_a_start_gives_a_bound_on_its_level_set():
    bound = gradient_bound(instance_of("x**4 - x**2"), np.array([2.0]))
    assert 46 <= bound.value <= 46 * 1.05
    assert bound.depends_on_start and "level set" in bound.region


@pytest.mark.parametrize(
    ("text", "settings", "inside"),
    [
        ("100*(y - x**2)**2 + (1 - x)**2", {}, [-3, 9]),
        ("x - log(x)", {}, [0.41]),
        ("(x**2 + y - 11)**2 + (x + y**2 - 7)**2", {}, [-3.78, -3.28]),
        ("sum(x**4 - x**2)", {"shapes": {"x": 50}}, [4.5] + [0.7] * 49),
        ("norm(A@x - b, 1)", DATA, [-1.5] * 7),
    ],
)
def test_the_level_box_holds_far_points_of_the_level_set(text, settings, inside):
    problem, start = symopt.compile(text, **settings), np.full(len(inside), 2.0)
    assert problem.value(inside) <= problem.value(start)
    lower, upper = level_box(problem.compiled.instance(), start)
    assert (lower <= inside).all() and (inside <= upper).all() and upper.max() < 1e3


def test_an_unbounded_level_set_has_no_box():
    assert level_box(instance_of("(x - y)**2"), np.ones(2)) is None


def test_the_floor_is_close_under_the_minimum():
    assert -0.252 <= objective_floor(instance_of("x**4 - x**2")) <= -0.25
    assert objective_floor(instance_of("x**3")) is None


def test_the_step_lipschitz_needs_no_constant_and_keeps_its_promise():
    result = symopt.solve("x**4 - x**2", x0=2, method="gradient", step="lipschitz", trace=True)
    constant = gradient_bound(instance_of("x**4 - x**2"), np.array([2.0])).value
    x, f = result.trace["x"][:, 0], result.trace["fun"]
    assert result.success and result.x[0] == pytest.approx(0.5**0.5, abs=1e-5)
    assert (np.diff(f) <= -((4 * x**3 - 2 * x)[:-1] ** 2) / (2 * constant) + 1e-15).all()

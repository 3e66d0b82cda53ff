"""The bound is true, and the minimisers are all there."""

import math

import numpy as np
import pytest

import symopt
from tests.global_search.classics import CLASSICS
from tests.global_search.random_formulas import by_numpy, random_formula
from tests.problem_sets import compile_case, load

COUNTS = {"six_hump_camel": 2, "shubert": 18, "himmelblau": 4}
LONGEST = ("goldstein_price", "shubert", "michalewicz", "ackley")
GOLDEN = (1 + math.sqrt(5)) / 2


def prove(formula, low=None, high=None, names="x", **arguments):
    bounds = None if low is None else dict.fromkeys(names, (low, high))
    arguments = {"bounds": bounds, "backend": "python"} | arguments
    return symopt.solve(formula, method="global", **arguments)


def assert_proved(result, best, count=None):
    scale = 1 + abs(best)
    assert (result.success, result.verdict) == (True, "global minimum"), result.message
    assert result.fun == pytest.approx(best, abs=1e-6 * scale)
    assert best - 1e-6 * scale <= result.lower_bound <= min(result.fun, best + 1e-12 * scale)
    assert any(np.array_equal(result.x, point) for point in result.minimizers)
    assert count is None or len(result.minimizers) == count


@pytest.mark.parametrize("case", load("global"), ids=lambda case: case["name"])
def test_standard_problems(case):
    backend = "numba" if case["name"] in LONGEST else "auto"
    result = compile_case(case, backend).solve(case["x0"], method="global")
    assert_proved(result, case["f_best"], COUNTS.get(case["name"], 1))
    known = np.concatenate([np.ravel(value) for value in case["x_best"].values()])
    assert np.abs(result.minimizers - known).max(axis=1).min() < 1e-6
    assert not result.notes


@pytest.mark.parametrize("name", CLASSICS)
def test_classics(name):
    formula, bounds, data, best, count = CLASSICS[name]
    result = symopt.solve(formula, bounds=bounds, data=data, method="global", backend="python")
    assert_proved(result, best, count)


def test_three_minimisers_without_bounds():
    result = symopt.solve("(x-1)**2*(x-3)**2*(x-5)**2 + 1", method="global")
    assert_proved(result, 1.0)
    assert result.minimizers.tolist() == [[1.0], [3.0], [5.0]]
    assert result.backend == "python"


def test_a_narrow_well_is_not_missed():
    result = prove("x**2 - 5*exp(-1e8*(x - 1.234)**2)", -10, 10)
    assert_proved(result, 1.234**2 - 5 - 1.234**2 / (5e8 + 1), 1)


@pytest.mark.parametrize("seed", range(30))
def test_no_sample_lies_below_the_bound(seed):
    random = np.random.default_rng(seed)
    names = ["x", "y", "z"][: 1 + seed % 3]
    formula = random_formula(random, names, 2 + seed % 2)
    samples = {name: random.uniform(-2.1, 3.1, 20_000).clip(-2, 3) for name in names}
    values = by_numpy(formula, samples)
    head = f"f({', '.join(names)}) = "
    if not np.isfinite(values).any():
        with pytest.raises(symopt.SymoptError, match="defined"):
            prove(head + formula, -2, 3, names)
        return
    result = prove(head + formula, -2, 3, names, max_iter=250)
    least = values[np.isfinite(values)].min()
    assert result.lower_bound <= least + 1e-14 * abs(least)
    assert not result.success or result.fun <= least + 1e-6 * (1 + abs(least))


@pytest.mark.parametrize(
    ("formula", "low", "high", "best", "points"),
    [
        # On the boundary.
        ("(x**2 - 1.05*y**2)/2", -2, 2, -2.1, [[0, -2], [0, 2]]),
        ("x*y", -1, 1, -1, [[-1, 1], [1, -1]]),
        # At kinks.
        ("abs(x**2 - 2)", -3, 3, 0, [[-math.sqrt(2)], [math.sqrt(2)]]),
        ("abs(y - x**2) + (1 - x)**2", -2, 2, 0, [[1, 1]]),
        # At the edge of the domain.
        ("sqrt(2 - x**2)", -3, 3, 0, [[-math.sqrt(2)], [math.sqrt(2)]]),
        ("(x - 1)**0.25 + cos(y)", 0, 4, -1, [[1, math.pi]]),
        ("sqrt(1 - x**2 - y**2) + x", -2, 2, -1, [[-1, 0]]),
        # Degenerate, or very close together.
        ("(x**2 - x - 1)**4 + 1", -3, 3, 1, [[1 - GOLDEN], [GOLDEN]]),
        ("(x**2 - 1e-8)**2", -1, 1, 0, [[-1e-4], [1e-4]]),
        # Equal but for the rounding of pi.
        ("sin(pi*x)**2 + (x**2 - x)**2", 0, 1, 0, [[0], [1]]),
        # Every value is within the tolerance of every other.
        ("1e-12*(sin(x) + sin(10*x/3))", 2.7, 7.5, 0, [[5.145735290256128]]),
        ("1e9 + sin(x) + sin(10*x/3)", 2.7, 7.5, 1e9 - 1.89959934915211, [[5.145735290256128]]),
        # Beside poles upwards, and removable singularities.
        ("1/x**2 + x**2", -3, 3, 2, [[-1], [1]]),
        ("sin(x)/x", -9, 9, -0.21723362821122166, [[-4.493409457909], [4.493409457909]]),
        ("x**x + sin(y)", 0, 5, math.exp(-1 / math.e) - 1, [[1 / math.e, 1.5 * math.pi]]),
        (
            "3*x*log2(x) + sin(y)",
            0,
            5,
            -3 / math.e / math.log(2) - 1,
            [[1 / math.e, 1.5 * math.pi]],
        ),
        # At and around jumps.
        ("x if x >= 0.3 else 2 - x", -1, 1, 0.3, [[0.3]]),
        ("(x if x >= 1 else -2)**2", -3, 3, 1, [[1]]),
        ("-1 if x == 0.5 else x**2", -1, 1, -1, [[0.5]]),
    ],
)
def test_awkward_minimisers(formula, low, high, best, points):
    result = prove(formula, low, high, "xy"[: len(points[0])])
    assert_proved(result, best)
    np.testing.assert_allclose(result.minimizers, points, atol=2e-6)


def test_round_off_around_a_flat_minimum_is_no_continuum():
    result = prove("x**4 - 4*x**3 + 6*x**2 - 4*x + 1", x0=1)
    assert_proved(result, 0.0, 1)
    assert not any("continuum" in note for note in result.notes)


def test_many_minimisers_are_no_continuum():
    result = prove("sin(x)", -200, 200)
    expected = 2 * math.pi * np.arange(-31, 33) - math.pi / 2
    np.testing.assert_allclose(result.minimizers[:, 0], expected, atol=1e-10)
    assert not result.notes


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("(x**2 + y**2 - 1)**2", "xy"),
        ("(x*y - 1)**2", "xy"),
        ("(x - y)**2", "xy"),
        ("min(max(abs(x) - 1, 0), 1)", "x"),
        ("cos(x)**2 + 0*y", "xy"),
    ],
)
def test_a_continuum_is_named_and_sampled(formula, names):
    result = prove(formula, -3, 3, names)
    assert_proved(result, 0.0)
    assert "continuum" in result.notes[0]
    assert len(result.minimizers) < 30
    assert all(result.problem.value(point) < 1e-7 for point in result.minimizers)


def test_a_sum_of_independent_parts_costs_their_sum():
    formula = "sum(x[i]**4 - 16*x[i]**2 + 5*x[i] for i in range(12))/2"
    result = prove(formula, -5, 5)
    assert_proved(result, 12 * -39.16616570377142, 1)
    assert result.nit < 12 * 40


def test_linked_parts_are_not_taken_for_independent():
    """From (1, 1, 1), no change of one variable alone leads to the better well."""
    formula = "sum((x[i]**2 - 1)**2 + x[i]/10 for i in range(3)) + 9*sum(abs(x[1:] - x[:-1])**2)"
    result = prove(formula, -2, 2, x0=[1, 1, 1])
    root = min(np.roots([4, 0, -4, 0.1]))
    assert_proved(result, 3 * ((root**2 - 1) ** 2 + root / 10), 1)


def test_convexity_spares_the_search():
    target = np.linspace(-2, 2, 40)
    smooth = prove("sum((x - t)**2) + sum(x)**2", -1, 1, data={"t": target})
    assert_proved(smooth, np.sum((target - target.clip(-1, 1)) ** 2), 1)
    assert "convexity" in smooth.message
    assert smooth.nit < 50


@pytest.mark.parametrize("backend", ["python", "numba"])
def test_convex_kinks_agree_with_a_linear_program(backend):
    from scipy.optimize import linprog

    random = np.random.default_rng(0)
    a, b = random.normal(size=(20, 6)), random.normal(size=20)
    rows = np.block([[a, -np.ones((20, 1))], [-a, -np.ones((20, 1))]])
    best = linprog(np.eye(7)[6], rows, np.concatenate([b, -b]), bounds=(None, None)).fun
    data = {"A": a, "b": b}
    result = prove("max(abs(A @ x - b))", -10, 10, data=data, max_iter=1000, backend=backend)
    assert_proved(result, best, 1)


def test_native_code_agrees_with_the_interpreter():
    case = next(case for case in load("global") if case["name"] == "six_hump_camel")
    native, interpreted = (
        compile_case(case, backend).solve(method="global") for backend in ("numba", "python")
    )
    assert native.backend == "numba"
    assert_proved(native, case["f_best"], 2)
    np.testing.assert_allclose(native.minimizers, interpreted.minimizers, atol=1e-12)

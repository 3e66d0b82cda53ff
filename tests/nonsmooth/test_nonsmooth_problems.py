"""The standard problems, and formulas on which a method for kinks could go wrong."""

import numpy as np
import pytest

import symopt
from tests.nonsmooth.further_problems import FURTHER
from tests.problem_sets import compile_case, load

STANDARD = {case["name"]: case for case in load("nonsmooth") + FURTHER}
CB2 = "max(x**2 + y**4, (2 - x)**2 + (2 - y)**2, 2*exp(y - x))"
CB2_BEST = 1.95222449387066


def solve(formula, x0=None, **settings):
    return symopt.solve(formula, x0=x0, backend="python", **settings)


def kinked(set_name):
    return [
        pytest.param(case, id=case["name"])
        for case in load(set_name)
        if any(word in case["objective"] for word in ("abs(", " if ", "sqrt(x**2"))
    ]


def assert_solved(result, case):
    assert result.success, result.message
    assert result.fun == pytest.approx(case["f_best"], abs=1e-7 * (1 + abs(case["f_best"])))


@pytest.mark.parametrize("name", STANDARD)
def test_auto_solves_standard_problem(name):
    result = compile_case(STANDARD[name], "python").solve(STANDARD[name]["x0"])
    assert_solved(result, STANDARD[name])
    assert result.nit <= 100
    assert result.why


@pytest.mark.parametrize(
    "name", ["crescent", "cb2", "dem", "wolfe", "rosen_suzuki", "el_attar", "maxquad", "colville_1"]
)
def test_bundle_solves_standard_problem(name):
    case = STANDARD[name]
    assert_solved(compile_case(case, "python").solve(case["x0"], method="bundle"), case)


def test_bundle_converges_with_aggregation_alone():
    result = solve(CB2, [1, -0.1], method="bundle", options={"memory": 4})
    assert result.fun == pytest.approx(CB2_BEST, abs=1e-8)


@pytest.mark.parametrize("case", kinked("traps"))
def test_trap(case):
    result = compile_case(case, "python").solve(case["x0"])
    assert result.success
    assert abs(result.fun - case["f_best"]) <= case["f_tol"]


@pytest.mark.parametrize("factor", [1, 10, 100])
@pytest.mark.parametrize("case", kinked("smooth"))
def test_formula_that_is_smooth_at_its_minimum_is_solved_as_a_smooth_one(case, factor):
    start = {name: factor * value for name, value in case["x0"].items()}
    problem = compile_case(case, "python")
    result = problem.solve(start)
    assert result.success
    assert result.method in ("lm", "newton", "trust-region")
    # A hundred times its start, the Gulf function is level to the last digit.
    assert result.fun <= 1e-20 or not problem.gradient(start).any()


@pytest.mark.parametrize("method", ["auto", "bundle"])
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_scaling_f_changes_nothing(method, factor):
    plain = solve(CB2, [1, -0.1], method=method)
    scaled = solve(f"{factor}*{CB2}", [1, -0.1], method=method)
    assert scaled.success
    assert scaled.fun / factor == pytest.approx(CB2_BEST, rel=1e-10)
    assert abs(scaled.nit - plain.nit) <= 2


@pytest.mark.parametrize(
    ("formula", "x0", "best"),
    [
        (f"x = 1e6*a; y = 1e-6*b; {CB2}", [1e-6, -1e5], CB2_BEST),
        (f"x = a - 1e5; y = b - 1e5; {CB2}", [0, 0], CB2_BEST),
        (CB2, [-20, 30], CB2_BEST),
        ("abs(x - 1e9) + abs(y - x)", [0, 0], 0),
        ("1e7*abs(x - y) + (x - 1)**2", [5, 3], 0),
        ("1e8*max(x + y - 1, 0) + (x - 1)**2 + (y - 2)**2", [5, 3], 2),
        ("100*abs(y - x**2) + abs(1 - x)", [-1.2, 1], 0),
        ("abs(x - 1)/4 + abs(y - 2*abs(x) + 1)", [-1, 1], 0),
        ("sqrt(abs(x)) + sqrt(abs(y - 1))", [2, 3], 0),
        ("max(-log(x), x)", 5, 0.5671432904097838),
        ("x*x - 1 if x*x > 1 else 2 - 2*x*x", 3, 0),
        # Starts on a stationary point that is no minimum.
        ("x**2 - abs(x)", 0, -0.25),
        ("abs(x) + y**4 - y**2", [1, 0], -0.25),
        ("abs(x + y) + (x - y)**4 - (x - y)**2", [0, 0], -0.25),
        ("x*y + x**4 + y**4 + abs(z)", [0, 0, 1], -0.125),
        ("5*abs(x**2 + y**2 - 1) + x", [1, 0], -1),
    ],
)
def test_hard_formula(formula, x0, best):
    result = solve(formula, x0)
    assert result.success, result.message
    assert result.fun == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize(
    ("method", "x0"),
    [
        *((method, [5, 3]) for method in ("auto", "interior", "bundle", "proximal-point")),
        ("subgradient", [1, 0]),  # on the kink: its steps are too short to climb down to it
    ],
)
def test_no_false_success_beside_a_steep_kink(method, x0):
    result = solve("1e8*max(x + y - 1, 0) + (x - 1)**2 + (y - 2)**2", x0, method=method)
    assert result.success, result.message
    assert result.fun == pytest.approx(2, abs=1e-7)


def test_saddle_is_reported_when_escape_is_off():
    result = solve("abs(x) + y**4 - y**2", [1, 0], options={"escape": False})
    assert (result.status, result.fun) == ("saddle", 0)


@pytest.mark.parametrize("method", ["auto", "bundle"])
@pytest.mark.parametrize(
    "formula",
    ["abs(x) - 2*x", "abs(x - y) - x/10", "-abs(x)", "max(x, y)", "x**3 + abs(y)", "log(abs(x))"],
)
def test_unbounded(formula, method):
    assert solve(formula, 1, method=method).status == "unbounded"


@pytest.mark.parametrize("method", ["fista", "coordinate", "subgradient", "proximal-point"])
def test_unbounded_under_the_other_methods(method):
    assert solve("abs(x) - 2*x", 1, method=method).status == "unbounded"


def test_unbounded_run_returns_the_far_point_that_shows_it():
    result = solve("-abs(x)")
    assert result.fun == -abs(result["x"]) < -1e60


def test_an_escape_is_marked_in_the_trace():
    result = solve("x**4 - x**2", 0, method="proximal-gradient", step=0.1, trace=True)
    assert list(result.trace["escaped"][:3]) == [False, True, False]


def test_a_jump_is_no_minimum():
    assert solve("x if x > 0 else 1 - x", 2).status == "stalled"


@pytest.mark.parametrize(
    "method",
    ["auto", "interior", "bundle", "fista", "proximal-gradient", "coordinate", "proximal-point"],
)
def test_bounds_hold_at_every_evaluation(method, monkeypatch):
    from symopt.codegen.interpreted import InterpretedKernel

    seen, kernel = [], InterpretedKernel.__call__

    def recording(self, x, v, out):
        seen.append(x[:2].copy())
        return kernel(self, x, v, out)

    monkeypatch.setattr(InterpretedKernel, "__call__", recording)
    bounds = {"x": (0.5, 2), "y": (-3, 1)}
    result = solve("abs(x) + abs(y - 4) + (x - y)**2/8", [2, -3], method=method, bounds=bounds)
    assert result.success
    assert list(result.x) == [0.5, 1]
    assert (np.min(seen, axis=0) >= [0.5, -3]).all()
    assert (np.max(seen, axis=0) <= [2, 1]).all()


@pytest.mark.parametrize("method", ["auto", "bundle"])
def test_infinite_slope_at_the_optimal_bound(method):
    result = solve("abs(x - 1) + sqrt(y)", [3, 1], method=method, bounds={"y": (0, None)})
    assert result.success
    assert result.fun <= 1e-9


@pytest.mark.parametrize("method", ["auto", "interior", "bundle", "fista", "subgradient"])
def test_abs_ends_in_success(method):
    result = solve("abs(x)", 1.1, method=method)
    assert result.success
    assert result.fun <= 1e-10


@pytest.mark.parametrize("method", ["auto", "bundle", "subgradient", "proximal-point"])
def test_limits_hold_and_the_best_point_is_returned(method):
    by_iterations = solve(CB2, [3, -1], method=method, max_iter=3, trace=True)
    assert (by_iterations.status, by_iterations.nit) == ("max_iter", 3)
    assert by_iterations.fun == by_iterations.trace["fun"].min()
    by_evaluations = solve(CB2, [3, -1], method=method, max_evals=15)
    assert by_evaluations.status == "max_evals"
    assert by_evaluations.nfev <= 17


@pytest.mark.parametrize("method", ["auto", "bundle"])
@pytest.mark.parametrize("stop", ["gradient", "step", "value", "gill-murray"])
def test_named_criteria(method, stop):
    result = solve(CB2, [3, -1], method=method, stop=stop, tol=1e-5)
    assert result.success
    assert result.fun == pytest.approx(CB2_BEST, abs=1e-3)


def test_maximize():
    result = solve("min(x + 1, 3 - x) - abs(y - 2)", [0, 0], maximize=True)
    assert result.success
    assert result.fun == pytest.approx(2, abs=1e-10)


def test_smooth_method_runs_and_says_what_that_means():
    result = solve(CB2, [1, -0.1], method="bfgs")
    assert result.fun < 2
    assert any("kinks" in note for note in result.notes)


def test_a_plan_gives_the_same_run_each_time():
    problem = symopt.compile("abs(x - 1) + 100*(y - x**2)**2 + abs(y)/10", backend="python")
    first = problem.solve([-1.2, 1])
    problem.solve([50, -70])
    again = problem.solve([-1.2, 1])
    assert (again.nit, again.nfev, list(again.x)) == (first.nit, first.nfev, list(first.x))

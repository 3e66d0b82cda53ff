"""Stopping tests, and statuses at saddles, degenerate points, poles and plateaus."""

import numpy as np
import pytest

import symopt

METHODS = ("auto", "newton", "trust-region", "cg")
ROSENBROCK = "100*(y - x**2)**2 + (1 - x)**2"


def solve(formula, x0, **given):
    return symopt.solve(formula, x0=x0, backend="python", **given)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("formula", "x0"),
    [
        *[(formula, 0) for formula in ("x**3", "-x**4", "x*y*z", "x**3 - 3*x*y**2", "-exp(x)")],
        ("(x - 1)**3 + 5", 2),
        ("x**3 + y**4", 1),
        ("(x - y)**2 + x", 0),
        ("log(x - 1)", 3),
        ("1/(x - 1)", 0),
    ],
)
def test_an_unbounded_objective_is_reported(formula, x0, method):
    assert solve(formula, x0, method=method).status == "unbounded"


@pytest.mark.parametrize("step", ["armijo", 0.1])
def test_short_steps_down_an_endless_slope_end_as_unbounded(step):
    result = solve("x + y**2", 1, method="gradient", step=step)
    assert result.status == "unbounded"


@pytest.mark.parametrize("formula", ["exp(x)", "atan(x)", "log(1 + exp(-x)) + (y - 1)**2 + 1"])
def test_an_infimum_that_is_not_attained_is_no_success(formula):
    result = solve(formula, 0, method="newton")
    assert result.status == "stalled"
    assert "levels off" in result.message


def test_a_valley_that_leads_to_infinity_is_no_success():
    beale = "(1.5 - x*(1 - y))**2 + (2.25 - x*(1 - y**2))**2 + (2.625 - x*(1 - y**3))**2"
    result = symopt.solve(
        beale, x0=[-3e5, 1.0000033], method="newton", max_iter=3000, backend="python"
    )
    assert not result.success


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("formula", "x0", "least"),
    [
        ("x**4", 1, 0),
        ("x**4 - 4*x**3 + 6*x**2 - 4*x + 1", 3, 0),
        ("1 - cos(x)", 1, 0),
        ("(x*y - 1)**2", 0, 0),
        ("(x**2 + y**2 - 1)**2", 0, 0),
        ("max(x, 0)**2", 2, 0),
        ("0*x + 3", 1, 3),
        ("-exp(-x**2)", 30, -1),
        ("(1e9*x)**4 - (1e9*x)**2", 0, -0.25),
        ("(x - 1e-19)**2*1e38", 1, 0),
        ("(x - 1)**2", 1e20, 0),
        ("x**4*y**2 + x**2*y**4 - 3*x**2*y**2 + 1", 0, 0),
    ],
)
def test_degenerate_and_oddly_scaled_minima_are_found(formula, x0, least, method):
    result = solve(formula, x0, method=method)
    assert result.success, result.message
    assert result.fun == pytest.approx(least, abs=1e-13)


def test_a_way_down_that_curves_is_found():
    # f rises from the origin along every straight line.
    assert solve("(y - x**2)*(y - 2*x**2) + x**6", 0).fun == pytest.approx(-1 / 432)


def test_a_singular_minimum_is_not_claimed_to_be_proved():
    assert solve("x**4 - x**6 + y**2", 0.1).verdict == "stationary point"
    assert solve("x**2 - x**6 + y**2", 0.1).verdict == "local minimum"


@pytest.mark.parametrize("method", ["gradient", "newton", "bfgs", "newton-cg", "trust-region"])
@pytest.mark.parametrize(
    ("formula", "verdict", "least"),
    [("cos(x) + cos(y)", "maximum", -2), ("x**2 + cos(y)", "saddle", -1)],
)
def test_escape_decides_what_happens_at_a_saddle(formula, verdict, least, method):
    stopped = solve(formula, 0, method=method, options={"escape": False})
    assert (stopped.status, stopped.verdict, stopped.nit) == ("saddle", verdict, 0)
    escaped = solve(formula, 0, method=method, trace=True)
    assert (escaped.success, escaped.fun) == (True, pytest.approx(least))
    assert escaped.trace["escaped"][:3].tolist() == [False, True, False]


@pytest.mark.parametrize("stop", [None, "gradient", "step"])
def test_a_run_that_converges_to_a_saddle_moves_on(stop):
    result = solve("x**2 + y**4 - y**2", [1, 0], method="gradient", step=0.2, stop=stop)
    assert (result.success, result.fun) == (True, pytest.approx(-0.25))


@pytest.mark.parametrize("method", ["auto", "newton", "trust-region", "bfgs", "lbfgs", "lm"])
@pytest.mark.parametrize(
    ("factor", "constant", "unit"),
    [(1e-8, 0, 1), (1e8, 0, 1), (1, 1e9, 1), (1, 0, 1e-7), (1, -5, 1e7)],
)
def test_the_answer_does_not_depend_on_units(method, factor, constant, unit):
    formula = f"{factor}*(100*(y - (x/{unit})**2)**2 + (1 - x/{unit})**2) + {constant}"
    result = solve(formula, [-1.2 * unit, 1], method=method)
    assert result.success, result.message
    assert result.x == pytest.approx([unit, 1], rel=1e-9)


@pytest.mark.parametrize(
    ("stop", "options", "is_met"),
    [
        ("gradient", {}, lambda g, dx, df, x, f: g <= 1e-4),
        ("step", {}, lambda g, dx, df, x, f: dx <= 1e-4),
        ("step", {"relative": True}, lambda g, dx, df, x, f: dx <= 1e-4 * x),
        ("value", {}, lambda g, dx, df, x, f: df <= 1e-4),
        ("value", {"relative": True}, lambda g, dx, df, x, f: df <= 1e-4 * f),
        ("wolfe", {}, lambda g, dx, df, x, f: (g <= 1e-4) & (dx <= 1e-4 * x) & (df <= 1e-4 * f)),
        (
            "gill-murray",
            {},
            lambda g, dx, df, x, f: (
                (g <= 1e-4 ** (1 / 3) * (1 + f)) & (dx <= 1e-4 * (1 + x)) & (df <= 1e-8 * (1 + f))
            ),
        ),
    ],
)
def test_a_named_criterion_stops_at_the_first_iterate_that_meets_it(stop, options, is_met):
    given = {"method": "gradient", "step": 0.1, "stop": stop, "tol": 1e-4, "options": options}
    result = solve("(x - 30)**2 + 2*(y + 1)**2 + 5", 0, trace=True, **given)
    x, f = result.trace["x"], result.trace["fun"]
    steps, sizes = np.abs(np.diff(x, axis=0)).max(axis=1), np.abs(x[1:]).max(axis=1)
    met = is_met(result.trace["optimality"][1:], steps, np.abs(np.diff(f)), sizes, f[1:])
    assert result.success, result.message
    assert met.tolist() == [False] * (result.nit - 1) + [True]


@pytest.mark.parametrize(("formula", "status"), [("x**4", "converged"), ("x**3", "unbounded")])
def test_a_small_gradient_is_told_from_an_inflection(formula, status):
    assert solve(formula, 1, method="newton", stop="gradient").status == status


def test_a_tolerance_beyond_round_off_is_no_success():
    result = solve("exp(x) - 3*x + cos(x*y) + (y - 0.1)**2", 1, stop="gradient", tol=1e-30)
    assert result.success == (result.optimality <= 1e-30)
    assert result.optimality < 1e-13


@pytest.mark.parametrize("method", ["auto", "gradient", "bfgs", "trust-region", "lm"])
def test_limits_hold(method):
    by_iterations = solve(ROSENBROCK, [-12, 10], method=method, max_iter=1)
    assert (by_iterations.status, by_iterations.nit) == ("max_iter", 1)
    by_evaluations = solve(ROSENBROCK, [-12, 10], method=method, max_evals=3)
    assert by_evaluations.status == "max_evals"
    assert by_evaluations.nfev <= 5

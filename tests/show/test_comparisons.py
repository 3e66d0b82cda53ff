import json
import math

import pytest
from click.testing import CliRunner

import symopt
from symopt.cli import symopt as cli

VALLEY = "100*(y - x**2)**2 + (1 - x)**2"


def compare(*words):
    return CliRunner().invoke(cli, ["compare", *words, "--backend", "python"])


@pytest.mark.parametrize(
    ("formula", "x0", "method", "kind", "order", "rate"),
    [
        ("exp(x) - 2*x", 3, "newton", "quadratic", 2, None),
        (VALLEY, [-1.2, 1], "newton", "quadratic", 2, None),
        ("cosh(x)", 1.5, "newton", "superlinear", 3, None),
        ("exp(x) - 2*x", 3, "bfgs", "superlinear", (1 + math.sqrt(5)) / 2, None),
        ("x**4", 1, "newton", "linear", 1, 2 / 3),
        ("x**2 + 10*y**2", [10, 1], "gradient:exact", "linear", 1, 9 / 11),
        ("exp(x) - 2*x", 3, "gradient:0.1", "linear", 1, 0.8),
        ("exp(x) - 2*x", 3, "gradient:0.49", "linear", 1, 0.02),
        ("x**2 + 1", 3, "proximal-point:weight=3", "linear", 1, 0.75),
        ("x**4", 1, "gradient:0.1", "sublinear", None, None),
        ("abs(x)", 0.123, "subgradient:1/sqrt(k)", "sublinear", None, None),
        ("x**2 + 10*y**2", [10, 1], "cg:exact", "finite", None, None),
        ("abs(x)", 2, "proximal-point", "finite", None, None),
        ("abs(x)", 1, "subgradient:0.3", "none", None, None),
        ("x**2", 1, "gradient:1.1", "none", None, None),
        ("x**2", 0, "newton", "unknown", None, None),
    ],
)
def test_the_observed_order_is_that_of_the_theory(formula, x0, method, kind, order, rate):
    (run,) = symopt.compile(formula, backend="python").compare([method], x0, max_iter=200).runs
    assert run.order.kind == kind
    assert run.order.order == (order and pytest.approx(order, abs=0.15))
    assert run.order.rate == (rate and pytest.approx(rate, rel=0.01))


def test_each_row_is_the_run_that_solve_makes():
    words = ["--method", "gradient:armijo:rho=0.3", "--method", "newton", "--method", "lm"]
    words += ["--x0", "-1.2,1", "--option", "c1=0.2", "--max-iter", "40"]
    outcome = compare(VALLEY, *words, "--json")
    assert outcome.exit_code == 0
    options = [{"rho": 0.3, "c1": 0.2}, {"c1": 0.2}, {}]
    for row, given in zip(json.loads(outcome.stdout)["runs"], options, strict=True):
        alone = symopt.solve(VALLEY, [-1.2, 1], method=row["method"], options=given, max_iter=40)
        assert (row["nit"], row["nfev"], row["x"]) == (alone.nit, alone.nfev, list(alone.x))
        assert row["gap"] == pytest.approx(alone.fun)
    lines = compare(VALLEY, *words).stdout.splitlines()
    assert lines[1].split()[:3] == ["gradient:armijo:rho=0.3", "max_iter", "40"]
    assert lines[2].startswith("newton:armijo ")
    assert "estimate" in lines[5]
    assert "raise max_iter" in lines[6]


@pytest.mark.parametrize(("formula", "method"), [("cosh(x - 1)", "bfgs"), ("abs(x - 1)", "bundle")])
def test_the_usual_methods_run_if_none_is_named(formula, method):
    runs = json.loads(compare(formula, "--json").stdout)["runs"]
    assert method in [run["method"] for run in runs]
    assert [run["x"][0] for run in runs] == pytest.approx([1] * len(runs), abs=1e-6)


def test_the_best_value_under_maximize_and_where_there_is_none():
    problem = symopt.compile("3 - (x - 1)**2", maximize=True, backend="python")
    comparison = problem.compare(["gradient:0.25", "newton"], 0, max_iter=1)
    assert (comparison.f_star, [run.gap for run in comparison.runs]) == (3, [0.25, 0])
    outcome = compare("x", "--method", "bfgs")
    assert outcome.exit_code == 1
    assert "no f*" in outcome.stdout


@pytest.mark.parametrize(
    ("words", "mend"),
    [
        (["--method", "newton", "--method", "bgfs"], "Did you mean 'bfgs'"),
        (["--method", "gradient:armjio"], "Did you mean 'armijo'"),
        (["--method", "newton,bfgs"], "a --method of its own"),
        (["--method", "gradient:armijo:wolfe"], "more than one step rule"),
        (["--method", "gradient:armijo:c2=0.5"], "It takes: "),
        (["--method", "gradient", "--option", "roh=0.5"], "Did you mean 'rho'"),
        (["--method", "newton", "--step", "wolfe"], "gradient:armijo"),
        (["--plot", "runs.jpg"], ".png"),
    ],
)
def test_mistakes_lead_to_the_mend(words, mend):
    outcome = compare("x**2", *words)
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert mend in outcome.stderr


def test_under_constraints_the_best_value_is_a_feasible_one():
    words = ["x**2 s.t. x >= 1", "--x0", "0", "--max-iter", "2", "--json", "--method"]
    found = json.loads(compare(*words, "penalty:weight=2").stdout)
    assert found["f_star_estimate"] == pytest.approx(1)
    assert found["runs"][0]["gap"] == pytest.approx(1 - (10 / 11) ** 2)


@pytest.mark.parametrize(("x0", "has_barrier"), [("2", True), ("0", False)])
def test_the_usual_methods_for_constraints_are_those_that_apply(x0, has_barrier):
    ran = compare("x**2 s.t. x >= 1", "--x0", x0)
    assert "violation" in ran.stdout and ran.stdout.count("converged") == 4 + has_barrier
    assert ("barrier" in ran.stdout) == has_barrier


def test_without_a_feasible_point_there_is_no_best_value():
    ran = compare("x**2 s.t. x >= 1, x <= 0", "--method", "sqp")
    assert ran.exit_code == 1 and "no f*: no feasible point was found" in ran.stdout


@pytest.mark.parametrize("methods", [None, 3])
def test_what_names_no_method_is_refused(methods):
    with pytest.raises(symopt.SymoptError, match="Name each run as METHOD"):
        symopt.compile("x**2").compare(methods)

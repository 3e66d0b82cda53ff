"""`analyze` with constraints: convexity, the Lagrangian, and the kind of a point."""

import json

import numpy as np
import pytest
import sympy
from click.testing import CliRunner

import symopt
from symopt.cli import symopt as command


def analyze(text, at=None, **given):
    return symopt.compile(text, backend="python", **given).analyze(at=at)


@pytest.mark.parametrize(
    ("text", "problem", "each"),
    [
        ("x**3 + y**2 s.t. x >= 0, hypot(x, y) <= 1 + y", True, [True, True]),
        ("maximize log(x) + log(y) s.t. sqrt(x) + y >= 1, x + y == 3", True, [True, True]),
        ("maximize x*y s.t. x + y == 10", False, [True]),
        ("sqrt((x - 1)**2 + (x - 1)*(y + 2) + (y + 2)**2) s.t. x <= y", True, [True]),
        ("sqrt((x - 1)*(x - 2)) s.t. x <= y", False, [True]),
        ("x**3 s.t. x >= -1", False, [True]),
        ("x s.t. x**2 + y**2 == 1", False, [False]),
        ("x s.t. 1 <= x**2 + y**2 <= 2, y >= 0", False, [False, True]),
        ("x[0] s.t. x[i]**2 + x[i + 1]**2 <= 1 for i in range(3)", True, [True]),
        ("x[0] s.t. x[i]*x[i + 1] <= 1 for i in range(3)", False, [False]),
    ],
)
def test_convexity(text, problem, each):
    analysis = analyze(text)
    assert analysis.convex_problem is problem
    assert [own["convex"] for own in analysis.constraints] == each


@pytest.mark.parametrize("goal", ["minimize", "maximize"])
def test_a_result_meets_the_printed_conditions(goal):
    text = f"{goal} x + 2*y + z/2 s.t. x**2 + y**2 <= 5, 1 >= x - z, x + y + z == 1"
    bounds = {"z": (-1.5, 2)}
    result = symopt.solve(text, bounds=bounds, backend="python")
    z = result.bound_multipliers["z"]
    rates = [*result.multipliers, z * (result["z"] < 0), z * (result["z"] > 0)]
    values = result.values | {f"lambda_{k}": rate for k, rate in enumerate(rates, 1)}

    def value(formula):
        return float(sympy.sympify(formula).subs(values))

    analysis = analyze(text, bounds=bounds)
    assert value(analysis.lagrangian) == pytest.approx(result.fun)
    kkt = analysis.kkt
    assert [len(each) for each in kkt.values()] == [3, 5, 4, 4]
    for equation in kkt["stationarity"] + kkt["complementarity"]:
        assert value(equation.split(" = ")[-2]) == pytest.approx(0, abs=1e-10)
    assert all(sympy.sympify(sign).subs(values) for sign in kkt["signs"])


@pytest.mark.parametrize(
    ("text", "at", "kind", "multiplier"),
    [
        ("x**2 + 2*y**2 s.t. x + y >= 1", [0.66666667, 0.33333333], "global minimum", 4 / 3),
        ("x**2 + 2*y**2 s.t. x + y >= 1", [0.6, 0.4], "not a KKT point", 1.4),
        ("x**2 + 2*y**2 s.t. x + y <= 3", [2, 1], "not a KKT point", 0),
        ("x**2 + 2*y**2 s.t. x + y <= 3", [0, 0], "global minimum", 0),
        ("x**2 + 2*y**2 s.t. x + y >= 3", [1, 1], "infeasible", np.nan),
        ("maximize x*y s.t. x + y == 10", [5, 5], "local maximum", 5),
        ("x*y s.t. x + y == 10", [5, 5], "no minimum", 5),
        ("x + y s.t. x**2 + y**2 == 2", [-1, -1], "local minimum", -0.5),
        ("x + y s.t. x**2 + y**2 == 2", [1, 1], "no minimum", 0.5),
        ("x**3 + y s.t. y >= 0", [0, 0], "KKT point", 1),
        ("y**2 - x**2 s.t. x + y/9 >= 0", [0, 0], "KKT point", 0),
        ("x + y/2 s.t. abs(x) + abs(y) <= 1", [-1, 0], "not smooth", np.nan),
    ],
)
def test_kinds_of_point(text, at, kind, multiplier):
    found = analyze(text, at).to_dict()["at"]
    assert found["kind"] == kind
    assert found["constraints"][0]["multiplier"] == pytest.approx(multiplier, nan_ok=True)


def test_arrays_and_bounds():
    given = {"data": {"p": [3, 1, -2]}, "bounds": {"w": (0, None)}}
    analysis = analyze("sum((w - p)**2)/2 s.t. sum(w) == 3", {"w": [2.5, 0.5, 0]}, **given)
    assert analysis.kkt["stationarity"] == ["∂L/∂w[k] = w[k] - lambda_1 - lambda_2[k] - p[k] = 0"]
    assert analysis.kkt_at.bound_multipliers["w"] == pytest.approx([0, 0, 2.5])
    assert r"\frac{\partial L}{\partial {w}_{k}}" in analysis._repr_html_()


def test_the_command():
    def run(*words):
        ran = CliRunner().invoke(
            command, ["analyze", "x**2", "-c", "x >= 1", "--at", "x=1", *words]
        )
        assert ran.exit_code == 0, ran.output
        return ran.output

    assert "complementarity  lambda_1*(x - 1) = 0" in run()
    assert r"\lambda_{1} \ge 0" in run("--latex")
    fields = json.loads(run("--json"))
    assert fields["convex_problem"] and fields["at"]["constraints"][0]["multiplier"] == 2

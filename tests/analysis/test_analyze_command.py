import json

import numpy as np
import pytest
from click.testing import CliRunner

import symopt
from symopt.cli import symopt as command

FIELDS = """variables gradient hessian smooth convex strong_convexity coercive lipschitz_function
    lipschitz_gradient region cases split method"""


def run(*words, status=0):
    outcome = CliRunner().invoke(command, ["analyze", *words], catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome.output


def regions(text, **settings):
    (case,) = symopt.compile(text, **settings).analyze().cases
    return {region["where"]: region["set"] for region in case["regions"]}


def test_json_has_every_field():
    found = json.loads(
        run("x**4 - x**2", "--bounds", "x=-2:2", "--json"), parse_constant=pytest.fail
    )
    assert set(FIELDS.split()) <= set(found)
    assert (found["gradient"], found["hessian"]) == (["4*x**3 - 2*x"], [["12*x**2 - 2"]])
    assert (found["smooth"], found["convex"]) == (True, False)
    assert found["lipschitz_gradient"] == pytest.approx(46)
    assert found["method"] == symopt.solve("x**4 - x**2", bounds={"x": (-2, 2)}, max_iter=0).method


def test_an_estimate_is_never_given_as_a_bound():
    facts = symopt.compile("x**4").analyze()
    assert facts.lipschitz_gradient is None and 0 < facts.estimates["lipschitz_gradient"] <= 12
    assert "a sampled estimate" in repr(facts)


def test_the_set_at_a_point():
    assert "exactly [-1, 1] × {2}" in run("abs(x) + 2*abs(y)", "--at", "x=0,y=1")
    assert json.loads(run("abs(x) + 3*x", "--at", "0", "--json"))["at"]["min_norm"] == [2]
    assert "no value for y" in run("abs(x) + y", "--at", "x=0", status=2)


def test_the_cases_of_one_variable_are_intervals():
    assert regions("abs(x)") == {"x < 0": "{-1}", "x == 0": "[-1, 1]", "x > 0": "{1}"}
    assert regions("abs(abs(x) - 1)")["0 < x < 1"] == "{-1}"
    assert regions("max(x**2, 2)")["x == sqrt(2)"] == "[0, 2*sqrt(2)]"
    assert regions("x**2 if x > 1 else 0")["x == 1"] == "none: f jumps here"


def test_the_cases_of_several_variables():
    assert regions("max(x, y)")["x == y"] == "conv{(1, 0), (0, 1)}"
    assert regions("hypot(x, y)")["sqrt(x**2 + y**2) == 0"] == "{(u[0], u[1]) : norm(u) <= 1}"
    assert regions("sum(abs(A@x))", data={"A": np.eye(2)})["(A @ x)[i] > 0"] == "{A[i, k]}"


def test_fifty_absolute_values_make_fifty_splits():
    cases = symopt.compile(" + ".join(f"abs(x{k} - {k})" for k in range(50))).analyze().cases
    assert [len(case["regions"]) for case in cases] == [3] * 50
    (indexed,) = symopt.compile("norm(x, 1)", shapes={"x": 50}).analyze().cases
    assert indexed["count"] == 50 and len(indexed["regions"]) == 3


@pytest.mark.parametrize(
    ("text", "smooth"),
    [
        *[
            (text, True)
            for text in ("log(x)/y", "relu(x)**2", "x**2 if x > 0 else 0", "huber(x, 1)")
        ],
        *[(text, False) for text in ("abs(x - 0.3)", "max(x, y**2)", "x + (1 if x > 0.3 else 0)")],
        ("abs(x) - abs(x)", None),
    ],
)
def test_smoothness(text, smooth):
    assert symopt.compile(text).analyze().smooth is smooth


@pytest.mark.parametrize(
    "text",
    ["x*exp(-y**2)/(1 + x**2) + erf(x)*log2(y)", "tanh(x*y) + max(x, y**3) + x**y + huber(x, 2)"],
)
def test_the_derivatives_shown_can_be_typed_back_in(text):
    problem, point = symopt.compile(text), [0.7, 1.3]
    facts = problem.analyze()

    def value(formula):
        return symopt.compile(f"f(x, y) = {formula.replace('sign(x)', '1')}").value(point)

    np.testing.assert_allclose([value(slope) for slope in facts.gradient], problem.gradient(point))
    entries = [[value(entry) for entry in row] for row in facts.hessian]
    np.testing.assert_allclose(entries, problem.hessian(point))


def test_an_indexed_gradient_is_shown_in_its_general_element():
    data = {"A": np.ones((3, 2)), "b": np.ones(3)}
    facts = symopt.compile("sum((A@x - b)**2)/2", data=data).analyze()
    assert facts.gradient == ["sum(((A @ x)[i] - b[i])*A[i, k] for i in range(len(A)))"]
    chain = symopt.compile("sum(x[i]*x[i + 1] for i in range(9))").analyze().gradient[0]
    assert "(x[k - 1] if k >= 1 else 0)" in chain and "(x[k + 1] if k <= 8 else 0)" in chain


def test_a_formula_too_long_to_write_out_is_still_analysed():
    steps = "; ".join(f"u{k + 1} = sin(u{k}) + cos(u{k})" for k in range(16))
    facts = symopt.compile(f"{steps}; u16**2", bounds={"u0": (0.5, 0.50001)}).analyze()
    assert facts.gradient == [None] and facts.smooth and "too long" in repr(facts)


def test_names_stay_text_in_latex_and_html():
    name = r"<b>$\input{a}"
    facts = symopt.compile(f"abs(x - `{name}`) + x**2", data={name: 1.0}).analyze()
    assert r"\input" not in facts.latex() and r"\textbackslash{}input" in facts._repr_latex_()
    assert "<b>" not in facts._repr_html_() and "&lt;b&gt;" in facts._repr_html_()
    assert r"\frac{\partial f}{\partial x} &= 4 x^{3}" in run("x**4", "--latex")


def test_under_maximize_the_facts_are_of_the_formula_as_written():
    facts = symopt.compile("-x**2", maximize=True).analyze()
    assert (facts.gradient, facts.convex, facts.concave) == (["-2*x"], False, True)

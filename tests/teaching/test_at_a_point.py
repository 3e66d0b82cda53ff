"""`analyze --at`, and typeset formulas."""

import json
from html import unescape

import pytest
from click.testing import CliRunner

import symopt
from symopt.cli import symopt as cli


@pytest.mark.parametrize(
    ("formula", "point", "kind"),
    [
        ("x**4 - x**2", 0.70710678, "minimum"),
        ("x**4 - x**2", 0.707, "not stationary"),
        ("x**4 - x**2", 0, "maximum"),
        ("maximize x**4 - x**2", 0, "maximum"),
        ("1e-30*x**2 + 1e-30*x", 0, "not stationary"),
        ("x*y", [0, 0], "saddle"),
        ("x**4 + y**2", [0, 0], "degenerate"),
        ("(x**2 - 2)**3", 1.4142136, "degenerate"),
        ("x + y**2", [0, 0], "not stationary"),
        ("x**2 if x >= 0 else -x**2", 0, "not smooth"),
        ("abs(x)", 0, "not smooth"),
        ("abs(x) + (x - 2)**2", 1.5, "minimum"),
    ],
)
def test_the_kind_of_point(formula, point, kind):
    assert symopt.compile(formula, backend="python").analyze(at=point).derivatives.kind == kind


def test_the_command_gives_the_numbers():
    words = ["analyze", "x**3 + y**3 - 3*x*y", "--at", "x=1,y=1"]
    at = json.loads(CliRunner().invoke(cli, [*words, "--json"]).stdout)["at"]
    assert (at["fun"], at["gradient"], at["hessian"]) == (-1, [0, 0], [[6, -3], [-3, 6]])
    assert (at["eigenvalues"], at["kind"]) == (pytest.approx([3, 9]), "minimum")
    assert "[[6, -3], [-3, 6]]" in CliRunner().invoke(cli, words).stdout


def typeset(shown):
    """What lies outside the part that a notebook is told to leave alone."""
    return unescape(shown._repr_html_().partition('<div class="symopt')[0])


def test_notebooks_typeset_formulas():
    problem = symopt.compile("sqrt(1 + x**2)/y + y", backend="python")
    for shown in (problem, problem.solve(1), problem.analyze()):
        assert r"\frac{\sqrt{x^{2} + 1}}{y}" in typeset(shown) and typeset(shown).count("$$") == 2
    assert r"\frac{\partial f}{\partial x}" in typeset(problem.analyze())
    text = "maximize x[0] subject to x[i] <= x[i+1] for i in range(2) if i > 0, 1 <= x[2] <= 2"
    limited = typeset(symopt.compile(text))
    assert r"{x}_{i} - {x}_{i + 1} \le 0" in limited and r"1 \le {x}_{2} \le 2" in limited


def test_an_odd_name_is_not_typeset():
    problem = symopt.compile(r"(`}$$\href{a}` - 1)**2")
    assert typeset(problem) == typeset(problem.analyze()) == ""

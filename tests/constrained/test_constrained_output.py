"""What the terminal, JSON and notebook show, and what refuses constraints."""

import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

import symopt
from symopt.cli import symopt as command

FENCE = "maximize x*y subject to x + y = 10"


def run(*words):
    return CliRunner().invoke(command, [*words], catch_exceptions=False)


def test_the_terminal():
    ran = run("solve", FENCE, "-c", "x < 8", "-c", "v**2 <= v + x", "--shape", "v=50", "--trace")
    lines = [" ".join(line.split()) for line in ran.output.splitlines()]
    assert ran.exit_code == 0 and lines[0].endswith("f violation optimality step")
    assert {"x = 5", "f = 25", "x + y = 10 10 yes 5", "x < 8 5 no 0"} <= set(lines)
    assert any(line.startswith("v**2 <= v + x") and "0 of 50" in line for line in lines)
    assert "< and > are taken as <= and >=, in: x < 8." in lines


def test_json():
    fields = json.loads(run("solve", FENCE, "--json").output)
    assert (fields["multipliers"], fields["violation"]) == ([pytest.approx(5)], 0)
    (own,) = fields["constraints"]
    assert (own["text"], own["value"], own["active"]) == ("x + y = 10", 10, True)
    ran = run("solve", "x s.t. x >= 2, x <= 1", "--json")
    assert (ran.exit_code, json.loads(ran.output)["multipliers"]) == (1, [None, None])


def test_the_notebook_keeps_names_as_text():
    result = symopt.solve("x**2", constraints={"<b>": "x >= 2"}, backend="python")
    assert "&lt;b&gt;: x &gt;= 2" in result._repr_html_() and "<b>" not in result._repr_html_()
    with pytest.raises(KeyError, match="the names are: <b>"):
        result.multipliers["b"]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["solve", FENCE, "--method", "newton"], "These do: auto, interior, sqp, penalty"),
        (["solve", FENCE, "--step", "armijo"], "takes no step"),
        (["solve", FENCE, "--stop", "gradient"], "leave out stop"),
        (["solve", "-abs(x) s.t. x + y == 1"], "kink in"),
        (["solve", "x s.t. max(x, y) == 1"], "kink in"),
    ],
)
def test_nothing_ignores_a_constraint(words, said):
    ran = run(*words)
    assert ran.exit_code == 2 and said in " ".join(ran.output.split())


def test_a_repeated_small_solve_imports_no_large_package():
    words = [sys.executable, "-X", "importtime", "-m", "symopt", "solve", FENCE]
    for _ in range(2):
        finished = subprocess.run(words, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in finished.stderr.splitlines()}
    assert "numpy" in imported and not imported & {"sympy", "numba", "scipy", "llvmlite"}

import json
import threading

import pytest
from click.testing import CliRunner
from sympy import LambertW, Rational, atan, cbrt, exp, log, pi, sqrt

import symopt
from symopt.analysis.exact import forms
from symopt.cli import symopt as cli

THIRD = Rational(1, 3)


def solve(formula, x0=None, **settings):
    return symopt.solve(formula, x0, backend="python", **settings)


@pytest.mark.parametrize(
    ("formula", "x0", "expected", "fun"),
    [
        ("x**4 - x**2", 1, [sqrt(2) / 2], Rational(-1, 4)),
        ("x**4 - x**2", -1, [-sqrt(2) / 2], Rational(-1, 4)),
        ("x**4 - 2e-10*x**2", 1, [Rational(1, 10**5)], Rational(-1, 10**20)),
        ("(x - 1.00000000001)**2", 0, [1 + Rational(1, 10**11)], 0),
        ("(x - 1/3)**4", 0, [THIRD], 0),
        ("(x - sqrt(5))**2 + (y - pi/3)**2", 0, [sqrt(5), pi / 3], 0),
        ("x*log(x)", 1, [exp(-1)], -exp(-1)),
        ("exp(x) - 2*x", 0, [log(2)], 2 - 2 * log(2)),
        ("maximize sin(x) + 2*cos(x)", 0.5, [atan(Rational(1, 2))], sqrt(5)),
        ("exp(x) + x**2", 0, [-LambertW(Rational(1, 2))], None),
        ("x*y + 5000/x + 5000/y", 10, [10 * cbrt(5)] * 2, 300 * cbrt(25)),
        ("abs(x - 1/3) + x**2", 0, [THIRD], THIRD**2),
        ("max(x**2, (x - 1)**2 + y) + y**2", 0, [Rational(2, 5), Rational(-1, 5)], Rational(1, 5)),
        ("(3*x - 1)**2 if x > 0 else 1 - 6*x", 1, [THIRD], 0),
        ("maximize x*y subject to x + y = 10", None, [5, 5], 25),
        ("x + y subject to x**2 + y**2 <= 1, x <= 5", None, [-sqrt(2) / 2] * 2, -sqrt(2)),
        ("maximize 3*x + 2*y subject to 2*x + y <= 4, x + 3*y <= 7, y >= 0", None, [1, 2], 7),
    ],
)
def test_known_forms(formula, x0, expected, fun):
    exact = solve(formula, x0).exact(60)
    assert list(exact.values()) == expected
    assert fun is None or exact.fun == fun


def test_bounds_arrays_and_data():
    held = solve("(x - 2)**2 + (y - x/3)**2", bounds={"x": (0, 0.1)}).exact(60)
    assert held == {"x": Rational(1, 10), "y": Rational(1, 30)}
    beside = solve("(x - 1e-9)**2", 1, bounds={"x": (0, 1)}).exact(60)
    assert beside == {"x": Rational(1, 10**9)}
    shares = solve("sum(w*p**2) subject to sum(p) = 1", data={"w": [0.1, 0.2]}).exact(60)
    assert shares == {"p": [2 * THIRD, THIRD]}


@pytest.mark.parametrize(
    "formula",
    [
        "x**6 + x**2 - x",
        "(x - 0.1234567890123456)**2",
        "(x - 1)**2 + 1e-80*x**7/7",  # whose minimiser is 1 to eighty digits
        "x**3",
    ],
)
def test_no_form_is_given_unconfirmed(formula):
    assert solve(formula, 0.5).exact(60) is None


@pytest.mark.parametrize(
    ("formula", "wrong", "bounds"),
    [("x**4 - 2e-10*x**2", 1e-6, None), ("(x - 1)**2", 0.0, {"x": (0, 5)})],
)
def test_a_maximum_or_a_bound_that_pulls_is_no_minimum(formula, wrong, bounds):
    result = solve(formula, 1, bounds=bounds)
    result.x[:] = wrong
    assert result.exact(60) is None


def test_the_time_limit_ends_the_work(monkeypatch):
    def endless(instance, x):
        while True:
            sqrt(2).evalf()

    monkeypatch.setattr(forms, "exact_solution", endless)
    result, before = solve("x**2"), threading.active_count()
    assert result.exact(0.05) is None and threading.active_count() == before


def test_names_are_never_read_by_sympy():
    name = "__import__('os').abort()"
    assert solve(f"(`{name}` - 1/3)**2 + (I - 2)**2").exact(60) == {name: THIRD, "I": 2}


def test_the_flag():
    def run(*words):
        return CliRunner().invoke(cli, ["solve", *words, "--exact"], catch_exceptions=False).stdout

    assert run("x**4 - x**2").endswith("  x = sqrt(2)/2\n  f = -1/4\n")
    assert json.loads(run("(3*x - 1)**2", "--json"))["exact"] == {
        "values": {"x": "1/3"},
        "fun": "0",
    }
    assert "No exact form" in run("x**3")

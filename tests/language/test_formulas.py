"""What formulas mean, and how mistakes in them are reported."""

import math
import random

import numpy as np
import pytest
import sympy

import symopt
from symopt import SymoptError
from tests.language.mangling import mangled, try_formula

X, Y = 0.7, -1.3


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-x^2^3", -(X**8)),
        ("2^-x*y", 2**-X * Y),
        ("1/3*x + .5 + 1.5e-3 + 1_000", X / 3 + 1000.5015),
        ("x - (y - 1) - y/2/x", X - (Y - 1) - Y / 2 / X),
        ("2x + 3(x + 1) + (x - 1)(x + 1) + 2 sin(x)", 5 * X + 3 + X * X - 1 + 2 * math.sin(X)),
        ("x(1 + x)^2", X * (1 + X) ** 2),
        ("3x^2y + 2e + 2e1", 3 * X**2 * Y + 2 * math.e + 20),
        ("||y| - 2| + 2|x - 1||y|", 0.7 + 2 * 0.3 * 1.3),
        ("(x − 2)² × y⁻¹ · √x + π ÷ 2", (X - 2) ** 2 / Y * X**0.5 + math.pi / 2),
        ("np.exp(x) + math.log(x) + ln(x) + Abs(y)", math.exp(X) + 2 * math.log(X) + 1.3),
        ("Max(x, y) + arctan(y) + np.maximum(y, 0) + cbrt(-8*x**3)", X + math.atan(Y) - 2 * X),
        ("1 if y < 0 < x <= 1 and not x == y else 2", 1),
        ("1 if x > 1 or y > 1 else 2 if y != 0 else 3", 2),
        ("where(x >= 1, 1, y) + (x > 0)*5", Y + 5),
        ("a = x + 1  # first\nb = (a +\n y); a*b\n", (X + 1) * (X + 1 + Y)),
        ("huber(y, 1) + huber(x, 1)", 0.8 + X * X / 2),
        ("sum(x*k for k in [1, 2, 4]) + 7 // 2 + 7 % 2", 7 * X + 4),
    ],
)
def test_meaning(formula, expected):
    *definitions, last = formula.rsplit(";", 1)
    problem = symopt.compile(";".join([*definitions, f"f(x, y) = {last}"]))
    assert problem.value([X, Y]) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("formula", "given", "variables"),
    [
        ("x10 + x2 + xy + x1", {}, ["x1", "x2", "x10", "xy"]),
        ("f(y, x) = x + y", {}, ["y", "x"]),
        (
            "E + I + N + S + beta + gamma + lambda",
            {},
            ["beta", "E", "gamma", "I", "lambda", "N", "S"],
        ),
        ("α + β*e + 0*b + pi", {}, ["b", "α", "β"]),
        ("e**2 + x", {"bounds": {"e": (0, 1)}}, ["e", "x"]),
        ("e*x + a(x)", {"data": {"e": 2, "a": 1}}, ["x"]),
        ("`time (s)`*x", {"data": {"time (s)": 2}}, ["x"]),
    ],
)
def test_variables(formula, given, variables):
    assert symopt.compile(formula, **given).variables == variables


def test_a_start_makes_e_a_variable():
    result = symopt.compile("(e - 1)**2 + x**2").solve({"e": 3, "x": 1})
    assert result["e"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("formula", "words", "column"),
    [
        ("x**2 +", "ends too early", 6),
        ("(x + 1", "never closed", 0),
        ("x + 1)", "never opened", 5),
        ("sen(x)", "Did you mean 'sin'", 0),
        ("1/2x", "Ambiguous", 3),
        ("e^2x", "Ambiguous", 3),
        ("sin x", "needs brackets", 4),
        ("x 2", "operator is missing", 2),
        ("x**2 = 4", "not an equation", 5),
        ("0,5*x", "decimal mark", 1),
        ("x if x > 0", "else", 10),
        ("log(x, 2)", "takes 1 argument", 0),
        ("x + log(-1)", "positive argument", 4),
        ("x/0", "divides by 0", 1),
        ("x + 1e999", "overflows", 4),
        ("x**2 + 9**9**9**9", "overflows", 11),
        ("y ~ a*x", "symopt fit", 0),
        ("f(x) = x + y", "not in the formula's head", 11),
        ("x^2 subject to x != 1", "!= cannot be a constraint", 17),
        ("x^2 s.t. x, y >= 1", "needs ==, <= or >=", 9),
        ("x^2 s.t. 0 <= x >= 1", "one way", 16),
        ("x^2 s.t. 0 <= x <= y <= 1", "three sides", 21),
        ("x^2 s.t. x >= 1 and x <= 2", "comma", 16),
        ("x^2 s.t. 1 <= 2", "no variable", 11),
        ("x^2 s.t.", "constraint is missing", 8),
        ("minimize subject to x = 1", "objective is missing", 9),
        ("x.sum()", "sum\\(x\\)", 1),
        ("__import__('os')", "Unexpected character", 11),
    ],
)
def test_errors_point_at_the_place(formula, words, column):
    with pytest.raises(SymoptError, match=words) as caught:
        symopt.compile(formula)
    assert str(caught.value).splitlines()[-2:] == [f"  {formula}", f"  {' ' * column}^"]


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("", "empty"),
        ("1 + 2", "no variable"),
        ("x+" * 300_000 + "x", "characters"),
        ("(" * 5000 + "x" + ")" * 5000, "levels deep"),
        ("-" * 5000 + "x", "levels deep"),
        ("x" + "**x" * 5000, "levels deep"),
        (
            "sum(" * 12
            + "x*a*b*c*d*f*g*h*i*j*k*l*m"
            + "".join(f" for {i} in range(2))" for i in "abcdfghijklm"),
            "Loops nest",
        ),
        (lambda x: x, "string or a sympy expression"),
    ],
    ids=range(8),
)
def test_limits(formula, words):
    with pytest.raises(SymoptError, match=words):
        symopt.compile(formula)


def test_nesting_up_to_the_limit_works():
    problem = symopt.compile("(1 + x*" * 190 + "1" + ")" * 190)
    assert problem.value(0.5) == pytest.approx(2)
    assert problem.gradient(0.5)[0] == pytest.approx(4)


def test_names_stay_out_of_generated_code():
    name = "a = __import__(1)#"
    problem = symopt.compile(f"`{name}`*`{name}x`**2", {name: 3.0}, backend="numba")
    assert problem.value(2) == 12
    assert "import" not in problem.source


def test_sympy_expressions():
    x, e, n, i = sympy.symbols("x e n i")
    v = sympy.IndexedBase("v")
    cases = sympy.Piecewise((sympy.sqrt(x), x > 0), (-x, True))
    expression = cases + sympy.E / e + sympy.Sum((v[i] - i) ** 2, (i, 0, n - 1)) - sympy.Abs(x) / 3
    problem = symopt.compile(expression, {"n": 3})
    assert problem.variables == ["e", "v", "x"]
    assert problem.value(np.array([2, 0, 0, 0, 9])) == pytest.approx(math.e / 2 + 5)
    with pytest.raises(SymoptError, match="besselj"):
        symopt.compile(sympy.besselj(0, x))


def test_mangled_formulas_work_or_raise_symopt_errors():
    choose = random.Random(0).randrange
    accepted = sum(try_formula(mangled(choose)) for _ in range(800))
    assert 20 < accepted < 780

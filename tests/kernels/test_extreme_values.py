"""Finite values made from infinite or overflowing parts, and their derivatives, against mpmath."""

import numpy as np
import pytest
from mpmath import mp, mpf

import symopt
from symopt.model.graph import walk
from symopt.runtime import evaluate
from tests.reference import function_of

BACKENDS = ["python", "numba"]


def assert_agrees(problem, f, x):
    with mp.workdps(60):
        value = float(f([mpf(number) for number in x]))
        slopes, bends = (
            [float(mp.diff(lambda *u: f(u), x, order)) for order in orders]
            for orders in ([(1, 0), (0, 1)], [(2, 0), (1, 1), (1, 1), (0, 2)])
        )
    assert problem.value(x) == pytest.approx(value, rel=1e-10)
    floor = 1e-9 * abs(value) + 1e-200
    assert problem.gradient(x) == pytest.approx(slopes, rel=1e-8, abs=floor / 1000)
    assert problem.hessian(x).ravel() == pytest.approx(bends, rel=1e-6, abs=floor)


CASES = [
    ("exp(x)*erfc(y)", [900, 30]),
    ("exp(x)*erfc(y)", [0.5, -0.7]),
    ("exp(x)*erfc(y)", [620, 24.99]),
    ("3*exp(x/y)*y*erfc(sqrt(x/y))", [100, 0.02]),
    ("log(erfc(x)) + log(erfc(y))", [25, 300]),
    ("exp(x)*exp(-y)", [1000, 999]),
    ("x*exp(x)/exp(y/2)**2", [-1000, -1001]),
    ("10**x/(10**x + 10**y)", [400, 400.5]),
    ("exp(x)/(y + exp(x))", [800, 2]),
    ("exp(x)/(y + exp(x))", [0.3, 2]),
    ("exp(x)/(y + exp(x))", [-800, 2]),
    ("y*exp(x)/(5 + y*(exp(x) - 1))", [800, 2]),
    ("(exp(x) - y)/(exp(x) + 1)", [800, 2]),
    ("(y - 3*exp(-x))/(2*exp(-x) + y**2)", [0.4, 2]),
    ("exp(x)/(1 + exp(y))**2", [1600, 801]),
    ("sinh(x)/cosh(y)", [-900, 901]),
    ("expm1(x)/expm1(y)*exp(y - x)", [0.3, 0.2]),
    ("y + exp(-exp(x))", [800, 1]),
    ("y/(2 + exp(x)) + atan(cosh(x))", [800, 1]),
    ("x**200*exp(-y)", [1500, 1460]),
    ("x**201*exp(-y)", [-1.5, 2]),
    ("x**200/cosh(y)", [0, 2]),
    ("exp(-x)*erfcx(y)", [900, -30]),
    ("exp(x)*normal_cdf(y)", [800, -40]),
    ("gamma(x)/gamma(y)", [300, 299.5]),
]


@pytest.mark.parametrize(
    ("text", "x", "backend"),
    [(*case, "python") for case in CASES] + [(*case, "numba") for case in CASES[3::7]],
)
def test_factors_that_overflow_and_underflow(text, x, backend):
    # mpmath would work at exp(-exp(800)) for ever.
    f = function_of(text.replace("exp(-exp(x))", "0"), {"x": (), "y": ()})
    assert_agrees(symopt.compile(text, backend=backend), f, x)


def test_a_softmax_of_large_numbers():
    problem = symopt.compile("sum(c*exp(x)/sum(exp(x)))", data={"c": [1, 3]})
    f = function_of("(exp(x) + 3*exp(y))/(exp(x) + exp(y))", {"x": (), "y": ()})
    assert_agrees(problem, f, [1000, 1001])


@pytest.mark.parametrize(
    ("text", "backend"),
    [("sum(c*exp(x))/sum(exp(x))", "numba"), ("mean(c*exp(x))/mean(exp(x))", "python")],
)
def test_a_weighted_mean_under_a_softmax_of_large_numbers(text, backend):
    problem = symopt.compile(text, data={"c": [-1, 3]}, backend=backend)
    assert (
        len([n for n in walk(problem.compiled.instance().model.roots) if n.op == "logsumexp"]) == 1
    )
    f = function_of("(3*exp(y) - exp(x))/(exp(x) + exp(y))", {"x": (), "y": ()})
    for x in ([1000, 1001], [-1000, -1001], [0.3, 0.1]):
        assert_agrees(problem, f, x)


def test_joining_exponentials_keeps_the_domain():
    assert np.isnan(symopt.compile("exp(log(x))/exp(log(x)) + x").value(-1))


@pytest.mark.parametrize(
    ("model", "backend"),
    [
        *(("1/(1 + exp(b*(log(d) - log(c))))", backend) for backend in BACKENDS),
        ("erf(b*log(d/c))", "python"),
        ("tanh(b*log10(c*d))", "python"),
        ("c*exp(-b/d)", "python"),
        ("atan(b*c/d**2)", "python"),
    ],
)
def test_a_dose_of_zero(model, backend):
    doses, x = [0.0, 0.5, 2.0], [1.3, 0.7]
    problem = symopt.compile(f"sum(({model} - 0.4)**2)", data={"d": doses}, backend=backend)
    rows = [function_of(model, {"b": (), "c": (), "d": ()})] * 3
    limits = [mpf(10) ** -200, *doses[1:]]
    residuals = [lambda u, f=f, d=d: f([*u, d]) - 0.4 for f, d in zip(rows, limits, strict=True)]
    assert_agrees(problem, lambda u: sum(r(u) ** 2 for r in residuals), x)
    kernel, found = problem.compiled.instance().kernel("jacobian"), np.empty((2, 3))
    point = np.array(x)
    if backend == "numba":
        kernel.native(point, point, found)
    else:
        with np.errstate(all="ignore"):
            evaluate(kernel, point, point, found)
    slopes = [[mp.diff(lambda *u, r=r: r(u), x, k) for r in residuals] for k in ((1, 0), (0, 1))]
    assert found == pytest.approx(np.array(slopes, float))


def test_ordinary_models_keep_plain_products():
    text = "sum((a*exp(-(t - m)**2/s**2)*(1 - exp(-k*t)) + 1/(1 + exp(a*t)) - t)**2)"
    program = symopt.compile(text, data={"t": [1.0, 2.0]}).compiled.instance().program("gradient")
    assert "chain" not in {node.op for node in walk(store.value for store in program.stores)}

"""Values, gradients and Hessians against mpmath, on both back ends."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import symopt
from tests.problem_sets import SETS, compile_case, load
from tests.reference import assert_derivatives, function_of

# Each keeps its argument inside the function's domain and of moderate size.
UNARY = [
    *(
        f"{name}({{}})"
        for name in ["sin", "cos", "atan", "tanh", "asinh", "erf", "erfc", "sigmoid", "softplus"]
    ),
    *(f"{name}(sin({{}}))" for name in ["exp", "expm1", "sinh", "cosh", "tan"]),
    *(f"{name}(1.5 + cos({{}}))" for name in ["log", "log2", "log10", "log1p", "sqrt", "lgamma"]),
    *(f"{name}(0.9*sin({{}}))" for name in ["asin", "acos", "atanh"]),
    *("acosh(2 + ({})**2)", "cbrt(cos({}) - 2)", "abs({} - 0.123)", "relu({} + 0.234)"),
    *("huber({}, 0.7)", "-({})", "({})**2", "({})**3", "(2 + sin({}))**-2", "(2 + sin({}))**1.7"),
    *("log(1 + exp({}))", "1/(1 + exp(-({})))", "2**sin({})"),
]
BINARY = [
    *("({}) + ({})", "({}) - ({})", "({})*({})", "({})/(2 + cos({}))", "hypot({}, 0.321 + ({}))"),
    *("(2 + sin({}))**cos({})", "atan2({}, 2 + sin({}))", "xlogy({}, 2 + sin({}))"),
    *("max({}, 0.37 + ({}))", "min({}, 0.41 + ({}), 0.9)", "(({}) if x > 0.1 else ({}))"),
    *("log(exp(sin({})) + exp(sin({})))", "sqrt(({})**2 + (0.55 + ({}))**2)"),
]
FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "z", "x", "y", "0.5", "2"]),
    lambda inner: (
        st.builds(str.format, st.sampled_from(UNARY), inner)
        | st.builds(str.format, st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=6,
)
XYZ = dict.fromkeys("xyz", ())


def seeded(examples):
    checks = list(HealthCheck)
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=checks,
    )


def check_scalar_formula(formula, backend):
    rng = np.random.default_rng(1)
    problem = symopt.compile(f"f(x, y, z) = {formula}", backend=backend)
    x = rng.uniform(-1, 1, 3)
    v, product = assert_derivatives(problem, function_of(formula, XYZ), x, rng)
    np.testing.assert_allclose(problem.hessian(x) @ v, product, rtol=1e-9, atol=1e-11)


@seeded(150)
@given(FORMULAS)
def test_random_formulas(formula):
    check_scalar_formula(formula, "python")


@seeded(8)
@given(FORMULAS, FORMULAS)
def test_random_formulas_natively(first, second):
    check_scalar_formula(f"({first})*({second})", "numba")


@pytest.mark.parametrize("backend", ["python", "numba"])
@pytest.mark.parametrize("share", range(3))
def test_every_function(share, backend):
    terms = [form.format("x*y") for form in UNARY] + [form.format("x*y", "z") for form in BINARY]
    check_scalar_formula(" + ".join(terms[share::3]), backend)


# The traps that are not in Python's syntax have tests of their own.
ON_PAPER = (
    "name-lambda",
    "caret-power",
    "implicit-multiplication",
    "leading-minus",
    "pasted-from-a-pdf",
)
CASES = [c for name in SETS for c in load(name) if "x_best" in c and c["name"] not in ON_PAPER]


@pytest.mark.parametrize("backend", ["python", "numba"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_standard_problems(case, backend):
    rng = np.random.default_rng(2)
    problem = compile_case(case, backend)
    x = np.concatenate([np.ravel(case["x_best"][name]) for name in problem.variables])
    x = x * rng.uniform(1.01, 1.02, len(x)) + 0.01 * (x == 0) * rng.uniform(1, 2, len(x))
    f = function_of(case["objective"], problem.shapes, case.get("data"))
    assert_derivatives(problem, f, x, rng, 1e-8)


@pytest.mark.parametrize("backend", ["python", "numba"])
@pytest.mark.parametrize(
    ("formula", "x", "value", "gradient"),
    [
        ("abs(x) + abs(log(y))", [0, 1], 0, [0, 0]),
        ("max(x, y, -1) + min(x, 0) + relu(x)", [0, 0], 0, [1.5, 0.5]),
        ("sqrt(x**2 + y**2) + hypot(x, y) + x", [0, 0], 0, [1, 0]),
        ("(sqrt(x) if x > 0 else 2*x) + (y if y < 1 else log(y))", [-1, -1], -3, [2, 1]),
        ("log(1 + exp(x)) + log(exp(y) + exp(-y))", [1000, -2000], 3000, [1, -1]),
        ("exp(x)/(1 + exp(x)) + log(1 - 1/(1 + exp(-y)))", [1000, 800], -799, [0, -1]),
        ("x**y", [0, 2.5], 0, [0, 0]),
        ("1/x + 0*y", [0, 1], np.inf, [-np.inf, 0]),
        ("max(3, log(x)) + y", [-1, 0], np.nan, [np.nan, np.nan]),
    ],
)
def test_kinks_branches_and_overflow(formula, x, value, gradient, backend):
    fun, slope = symopt.compile(formula, backend=backend).value_and_gradient(x)
    np.testing.assert_array_equal([fun, *slope], [value, *gradient])


@pytest.mark.parametrize(
    "formula", ["x/x", "sqrt(x - 1)**2", "exp(log(x - 1))", "0*log(x - 1)", "log(x - 1)**0"]
)
def test_simplification_never_widens_the_domain(formula):
    assert np.isnan(symopt.compile(formula).value(0))


def test_a_deep_nest_of_shared_parts_is_differentiated_as_a_graph():
    steps = "".join(f"u{k + 1} = sin(u{k})*cos(u{k}); " for k in range(60))
    problem = symopt.compile(f"u0 = x; {steps}u60")
    u, slope = 0.7, 1.0
    for _ in range(60):
        u, slope = np.sin(2 * u) / 2, slope * np.cos(2 * u)
    assert problem.gradient(0.7)[0] == pytest.approx(slope, rel=1e-12)

import itertools
from fractions import Fraction
from math import inf

import numpy as np
import pytest
from mpmath import mp, mpf

import symopt
from symopt.codegen.interval_rules import interval_rules
from symopt.codegen.intervals import interval_kernel
from symopt.intervals import arithmetic
from symopt.model.atoms import ATOMS
from symopt.runtime import evaluate
from tests.reference import function_of

ENDS = (0.0, 5e-324, 1e-200, 0.1, 1 / 3, 1.0, 3.0, 2.0**53 + 2, 1e200, 1.7e308)
ENDS = sorted({*ENDS, *(-end for end in ENDS)})


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):
        yield


def enclose(text, kind, *sides, **settings):
    instance = symopt.compile(text, **settings).compiled.instance()
    n, box = len(sides), np.array(sides, float).ravel()
    out = np.empty(2 * {"value": 1, "gradient": n + 1, "hessian": n * n}[kind])
    flag = evaluate(interval_kernel(instance, kind), box, box, out)
    return flag, out.reshape(-1, 2).tolist()


@pytest.mark.parametrize(
    ("rule", "exact"),
    [
        (arithmetic.add, lambda a, b: a + b),
        (arithmetic.multiply, lambda a, b: a * b),
        (arithmetic.divide, lambda a, b: a / b if b else None),
    ],
)
def test_arithmetic_holds_the_rational_result_through_underflow_and_overflow(rule, exact):
    rng = np.random.default_rng(0)
    ends = np.sort(rng.choice(ENDS, (2, 1500, 2)), axis=2)
    ends[:, ::7, 0], ends[:, ::5, 1] = -inf, inf
    u, v = ends.copy().view(complex)[..., 0]
    for a, b, together in zip(u, v, rule(u, v), strict=True):
        assert rule(complex(a), complex(b)) == together
        corners = ([end for end in (w.real, w.imag) if abs(end) < inf] for w in (a, b))
        for x, y in itertools.product(*corners):
            value = exact(Fraction(x), Fraction(y))
            assert value is None or float(together.real) <= value <= float(together.imag)


@pytest.mark.parametrize("exponent", [-3, -2, 0, 2, 3, 7, 64])
def test_integer_powers_hold_the_rational_result(exponent):
    for low, high in itertools.combinations_with_replacement(ENDS, 2):
        found = arithmetic.integer_power(complex(low, high), exponent)
        for x in filter(None, (low, high)):
            assert found.real <= Fraction(x) ** exponent <= found.imag


# Voigt's profile, with its three arguments, is in tests/kernels/test_special_functions.py.
PUBLIC = [name for name, atom in ATOMS.items() if atom.public and atom.arity < 3]


@pytest.mark.parametrize("name", PUBLIC)
def test_every_function_encloses_mpmath_tightly(name):
    rng, arity = np.random.default_rng(0), ATOMS[name].arity
    text = "log(exp(u) + exp(v))" if name == "logaddexp" else f"{name}({', '.join('uv'[:arity])})"
    f, compared = function_of(text, dict.fromkeys("uv"[:arity], ())), 0
    for _ in range(150):
        x = rng.normal(size=arity) * rng.choice([1e-9, 0.5, 3, 20])
        widths = rng.choice([0, 0, 1e-3, 4]) * rng.random((2, arity))
        found = interval_rules()[name](*map(complex, x - widths[0], x + widths[1]))
        if (name in ("huber", "xlogy") and x[1] < 0) or not ATOMS[name].domain.low < x[0] < ATOMS[
            name
        ].domain.high:
            continue
        with mp.workdps(60):
            value = f([mpf(number) for number in x])
            assert found.real <= value <= found.imag
        overflows = found.real > 1e308
        assert widths.any() or overflows or found.imag - found.real <= 1e-11 * (1 + abs(value))
        compared += 1
    assert compared > 15


def test_exact_operations_stay_exact():
    assert enclose("sqrt(1 - x**2) + 0*log(y)", "value", (-1, 1), (1, 1)) == (1.0, [[0.0, 1.0]])


def test_an_argument_is_cut_to_the_domain_and_the_gradient_then_says_nothing():
    assert enclose("sqrt(x)", "gradient", (-1, 1)) == (0.0, [[-inf, inf], [0.0, 1.0]])
    assert np.isnan(enclose("log(x)", "value", (-2, -1))[1]).all()


def test_an_undecided_case_takes_both_branches():
    assert enclose("x if x > 0 else 5", "gradient", (-1, 1)) == (0.0, [[-inf, inf], [-1.0, 5.0]])
    assert enclose("x if x > 0 else 5", "gradient", (1, 2)) == (1.0, [[1.0, 1.0], [1.0, 2.0]])


def test_a_condition_is_not_decided_by_the_part_of_the_box_where_it_is_defined():
    assert enclose("0*x + (1 if log(x) < 9 else 2)", "value", (-1, 1))[1] == [[1.0, 2.0]]


def test_a_subscript_is_chosen_as_in_the_plain_kernel():
    text = "sum(x[0 if t[i] >= 0.1 else 1] for i in range(2))"
    assert enclose(text, "value", (1, 1), (5, 5), data={"t": [0.1, 0.2]}, shapes={"x": 2})[1] == [
        [2.0, 2.0]
    ]


def test_at_a_kink_the_gradient_holds_clarkes_set_and_the_hessian_is_unbounded():
    assert enclose("abs(x)", "gradient", (0, 0)) == (1.0, [[-1.0, 1.0], [0.0, 0.0]])
    assert enclose("max(x, y)", "gradient", (0, 1), (1, 2))[1][:2] == [[0.0, 1.0], [0.0, 1.0]]
    assert enclose("abs(x) + x**2", "hessian", (-1, 1)) == (0.0, [[-inf, inf]])
    assert enclose("max(x**2)", "hessian", (1, 2), (3, 4), shapes={"x": 2})[1][3] == [2.0, 2.0]


def test_the_native_kernel_agrees_with_the_interpreter():
    text = "sum(b[i]*softplus(x[i])/(2 + sin(x[i])**2) for i in range(2)) + max(x)"
    instance = symopt.compile(text, data={"b": [0.1, -3]}).compiled.instance()
    kernel = interval_kernel(instance, "gradient")
    box, out, native = np.array([-0.5, 0.25, 1.0, inf]), np.empty(6), np.empty(6)
    flag = kernel.native(box, box, native)
    assert flag == evaluate(kernel, box, box, out) == 1.0
    np.testing.assert_allclose(native, out, rtol=1e-14)


PRIVATE = {
    "pow": lambda u, v: u**v,
    "trigamma": lambda u: mp.psi(1, u),
    "tetragamma": lambda u: mp.psi(2, u),
    "log_erfc": lambda u: mp.log(mp.erfc(u)),
    "erfc_decay": lambda u: 2 * mp.exp(-u * u) / mp.erfc(u) / mp.sqrt(mp.pi),
    "log_erfcx": lambda u: u * u + mp.log(mp.erfc(u)),
    "erfcx_decay": lambda u: PRIVATE["erfc_decay"](u) - 2 * u,
    "log_normal_cdf": lambda u: mp.log1p(-mp.ncdf(-u)) if u > 0 else mp.log(mp.ncdf(u)),
    "softplus": lambda u: mp.log1p(mp.exp(u)),
    "logaddexp": lambda u, v: max(u, v) + mp.log1p(mp.exp(-abs(u - v))),
}
AWKWARD = (0.0, 1.0, 2.0, 5e-324, 7.9e-310, 2.3e-308, 0.6420926159343306, 1 - 2**-53, 1 + 2**-52)
AWKWARD += (np.pi / 2, np.pi, 25.0, 26.5, 27.2, 709.78, 710.4, 745.1, 2.556e305, 1.79e308)


@pytest.mark.parametrize("name", sorted({*PRIVATE, *PUBLIC}))
def test_every_function_encloses_mpmath_at_extreme_arguments(name):
    rng, atom = np.random.default_rng(1), ATOMS[name]
    call = function_of(
        f"{name}({', '.join('uv'[: atom.arity])})", dict.fromkeys("uv"[: atom.arity], ())
    )
    f = PRIVATE.get(name, lambda *u: call(u))
    sizes = [*AWKWARD, *10 ** rng.uniform(-323, 308, 20), *10 ** rng.uniform(-3, 3, 20)]
    numbers = [*sizes, *(-size for size in sizes if size)]
    if atom.arity == 1:
        points = [(number,) for number in numbers]
    else:
        points = [*itertools.product(AWKWARD, repeat=2), *rng.choice(numbers, (300, 2))]
    compared = 0
    for x in points:
        outside = not atom.domain.low < x[0] < atom.domain.high
        outside |= (name in ("huber", "xlogy") and x[1] <= 0) or (name == "pow" and x[0] <= 0)
        if outside or (("erf" in name or "normal" in name) and abs(x[0]) > 1e12):
            continue
        found = interval_rules()[name](*(complex(number, number) for number in x))
        with mp.workdps(60):
            assert found.real <= f(*map(mpf, x)) <= found.imag, x
        compared += 1
    assert compared > 15


@pytest.mark.parametrize(
    ("text", "x"),
    [("x**x", -1), ("(x - 1)**x", -2), ("sqrt(x)**(x + 1)", -1), ("(x + 2)**log(x)", -1),
     ("exp(log(x))", 0), ("exp(-1/x**2)", 0), ("atan(1/abs(x))", 0), ("1/(1/x)", 0),
     ("lgamma(x)", 7.9e-310)],
)  # fmt: skip
def test_an_enclosure_holds_every_finite_value(text, x):
    value = symopt.compile(text).value(x)
    for side in ((x, x), (x - 0.5, x), (x, x + 0.5)):
        ((low, high),) = enclose(text, "value", side)[1]
        assert low <= value <= high

"""Special functions and jumps: values, derivatives and enclosures against mpmath, and verdicts."""

import numpy as np
import pytest
from mpmath import mp, mpf

import symopt
from symopt import SymoptError
from symopt.codegen.interval_rules import interval_rules
from symopt.codegen.intervals import interval_kernel
from symopt.runtime import evaluate
from tests.reference import function_of

XYZ = dict.fromkeys("xyz", ())
ARGUMENTS = {
    "erfcx({})": [-20, -1.5, 0, 0.7, 4.99, 5, 26, 1e3, 1e8],
    "log(erfcx({}))": [-300, -2, 3, 1e6],
    "gamma({})": [1e-8, 0.3, 1.4616, 5, 170],
    "factorial({})": [-0.5, 0, 4, 20.5],
    "log(gamma({}))": [1e-3, 2.5, 1e6],
    "stirlerr({})": [1e-4, 0.6, 19.9, 20.1, 1e5],
    "digamma({})": [1e-4, 0.6, 15.9, 23.9, 1e5],
    "lambertw({})": [-0.3678, -0.3677, -0.3, -0.2, -1e-9, 1e-12, 1, 3, 1e4, 1e100],
    "sinc({})": [0, 1e-9, 0.3, -0.32, 1, 2.5, -1000.3],
    "normal_pdf({}, 1, 2)": [-60, 0, 1.5],
    "normal_cdf({})": [-35, -3, 0.2, 9],
    "1 - normal_cdf({})": [-2, 12],
    "log(normal_cdf({}))": [-1e3, -40, -35.3, -1, 0.5, 10],
    "log(normal_pdf({}))": [-1e3, 0.5],
}


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("backend", ["python", "numba"])
def test_values_and_derivatives_keep_their_digits_in_the_tails(backend):
    # One formula serves all, since each kernel takes a second to compile.
    terms = (f"({text.format('x')} if k == {k} else 0)" for k, text in enumerate(ARGUMENTS))
    formula = " + ".join(terms)
    for k, (text, points) in enumerate(ARGUMENTS.items()):
        own = symopt.compile(formula, {"k": k}, backend=backend)
        f = function_of(text.format("x"), {"x": ()})
        for x in points:
            with mp.workdps(120):
                h = mpf(10) ** -25 * (abs(x) or 1)
                exact = [float(mp.diff(lambda u, f=f: f([u]), x, n, h=h)) for n in range(3)]
            found = [own.value(x), own.gradient(x)[0], own.hessian(x)[0, 0]]
            for mine, true, digits in zip(found, exact, (12, 11, 8), strict=True):
                assert mine == pytest.approx(true, rel=10.0**-digits, abs=1e-300), (text, x)


def test_voigt_from_the_gaussian_to_the_lorentzian():
    problems = [symopt.compile("voigt_profile(x, y, z)", backend=b) for b in ("python", "numba")]
    f = function_of("voigt_profile(x, y, z)", XYZ)
    points = [(0, 1, 1e-9), (11.2, 1, 1e-9), (11.4, 1, 1e-9), (-0.6, 1, 0.3), (4, 1, 0.3)]
    points += [(-3e4, 1, 0.3), (2, 0.7, 7.5), (4, 1, 10.5), (4, 1, 10.7), (1, 1e-4, 2)]
    orders = np.eye(3, dtype=int)
    for x in [*points, (4e5, 3e5, 1e5)]:
        with mp.workdps(30):
            value = float(f(list(map(mpf, x))))
            slopes, bends = (
                np.array([mp.diff(lambda *u: f(u), x, tuple(a)) for a in rows], float)
                for rows in (orders, orders + orders[1])
            )
        for problem in problems:
            assert problem.value(x) == pytest.approx(value, rel=1e-13, abs=0)
            assert problem.gradient(x) == pytest.approx(slopes, abs=1e-10 * abs(slopes).max())
            assert problem.hessian(x)[1] == pytest.approx(bends, abs=1e-10 * abs(bends).max())
    for problem in problems:
        assert problem.value([30, 1, 0]) == pytest.approx(float(mp.npdf(30)), rel=1e-12, abs=0)
        assert problem.value([2, 0, 1]) == pytest.approx(1 / (5 * np.pi), rel=1e-15)
        assert np.isnan([problem.value(x) for x in ([1, -1, 1], [1, 1, -1], [1, 0, 0])]).all()


def test_voigt_is_enclosed_and_tightly_at_points():
    rng, f = np.random.default_rng(0), function_of("voigt_profile(x, y, z)", XYZ)
    for _ in range(300):
        x = rng.normal(size=3) * 10 ** rng.uniform(-2, 2, 3)
        x[1:] = np.abs(x[1:])
        widths = rng.choice([0, 1e-3, 0.1, 4]) * rng.random((2, 3))
        found = interval_rules()["voigt_profile"](*map(complex, x - widths[0], x + widths[1]))
        with mp.workdps(40):
            assert found.real <= f(list(map(mpf, x))) <= found.imag
        assert widths.any() or found.imag - found.real < 1e-11 / x[1:].max()


@pytest.mark.parametrize("kind", ["gradient", "hessian"])
def test_enclosures_of_derivatives_hold_their_values_on_both_back_ends(kind):
    text = "voigt_profile(x, y, z) + sinc(3*x) + erfcx(4*y) + lambertw(z) + log(normal_cdf(x))"
    problem, rng = symopt.compile(text + " + gamma(y) + digamma(z)"), np.random.default_rng(0)
    kernel = interval_kernel(problem.compiled.instance(), kind)
    out, native = np.empty((2, 8 if kind == "gradient" else 18))
    for _ in range(40):
        x, widths = rng.uniform(0.3, 3, 3), rng.choice([1e-6, 1e-3, 0.25]) * rng.random((2, 3))
        box = np.stack([x - widths[0], x + widths[1]], axis=1).ravel()
        assert evaluate(kernel, box, box, out) == 1
        exact = getattr(problem, kind)(x).ravel()
        low, high = out.reshape(-1, 2)[: len(exact)].T
        assert (low <= exact).all() and (exact <= high).all()
        assert (high - low).max() < 1e5 * widths.max()
        if kind == "gradient":
            kernel.native(box, box, native)
            np.testing.assert_allclose(native, out, rtol=1e-9, atol=1e-12)


def test_constants_and_data_far_out_have_logarithms():
    text = "x + log(normal_cdf(-40)) + log(dnorm(50)) + sum(log(factorial(k)))"
    exact = mp.log(mp.ncdf(-40) * mp.npdf(50) * mp.factorial(500) * 6)
    assert symopt.compile(text, {"k": [3, 500]}).value(0) == pytest.approx(float(exact), rel=1e-13)


@pytest.mark.parametrize(
    ("text", "x", "words"),
    [
        ("gamma(x)", -1.5, "gamma needs a positive argument"),
        ("lambertw(x)", -1, "at least -1/e"),
        ("voigt_profile(1, 1, x)", -1, "widths that are not negative"),
        ("normal_cdf(1, 0, x)", -1, "positive argument"),
    ],
)
def test_a_start_outside_the_domain_is_explained(text, x, words):
    with pytest.raises(SymoptError, match=words):
        symopt.solve(text, x0=x)


@pytest.mark.parametrize(
    ("text", "convex"),
    [
        *((text, True) for text in ("erfcx(x)", "gamma(x)", "-lambertw(x)", "-digamma(x)")),
        *((text, True) for text in ("-log(normal_cdf(2*x - 1))", "-log(dnorm(x, 1, 2))")),
        *((text, False) for text in ("sinc(x)", "normal_cdf(x)", "voigt_profile(x, 1, 1)")),
        *((f"x**2 + {jump}(x - 1)", False) for jump in ("floor", "ceil", "sign", "heaviside")),
    ],
)
def test_curvature(text, convex):
    assert symopt.compile(text, bounds={"x": (0.1, 3)}).analyze().convex is convex


@pytest.mark.parametrize("backend", ["python", "numba"])
def test_jumps_have_numpys_values(backend):
    text = "floor(x) + 3*ceil(y) + 7*sign(z) + 17*heaviside(x) + 31*heaviside(y, 1)"
    problem = symopt.compile(text, backend=backend)
    for u in (
        0,
        0.5,
        -0.5,
        1,
        -2,
        0.49999999999999994,
        1 - 2**-53,
        -1e-300,
        2.75,
        -(2.0**44) - 0.5,
    ):
        steps = 7 * np.sign(u) + 17 * np.heaviside(u, 0.5) + 31 * np.heaviside(u, 1)
        assert problem.value([u] * 3) == np.floor(u) + 3 * np.ceil(u) + steps
        assert not problem.gradient([u] * 3).any()
    assert np.isnan(symopt.compile("sign(log(x))").value(-1))


@pytest.mark.parametrize(
    ("text", "least"),
    [
        ("(x - 2.3)**2 + floor(x)", 1.09),  # approached as x rises to 2
        ("(x - 2.3)**2 + ceil(x)", 2.09),
        ("(x - 0.4)**2 + sign(x)", -0.84),
        ("(x - 1)**2 + 3*heaviside(x - 0.5, 0)", 0.25),
        ("(x - 1.5)**2 - floor(2*x)/4", -0.75),
        ("sinc(x)", -0.21723362821122166),
        ("-voigt_profile(x - 1, 1, 0.5)", -0.27895547038929436),
    ],
)
def test_a_proved_bound_holds_across_jumps_and_turns(text, least):
    result = symopt.solve(text, method="global", bounds={"x": (-4, 4)}, backend="python")
    assert least - 1e-3 < result.lower_bound <= least + 1e-12
    assert result.fun == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize("text", ["(x - 1)**2 + floor(x)", "(x - 1)**2 + sign(x - 1)"])
def test_the_top_of_a_jump_is_no_minimum(text):
    problem = symopt.compile(text)
    result = problem.solve(1.0)
    assert not result.success or result.fun < problem.value(1.0) - 0.5
    assert problem.analyze().smooth is not True

"""Outside truth: formulas in Python's own syntax, run by Python on mpmath's numbers."""

import mpmath
import numpy as np
from mpmath import mp, mpf


def _voigt_profile(u, sigma, gamma):
    if sigma == 0:
        return gamma / (u * u + gamma * gamma) / mp.pi
    z = mpmath.mpc(u, gamma) / (sigma * mpmath.sqrt(2))
    return (mpmath.exp(-z * z) * mpmath.erfc(-1j * z)).real / (sigma * mpmath.sqrt(2 * mp.pi))


_SAME_NAMES = """exp log log1p expm1 log10 sqrt erf erfc sin cos tan asin acos atan atan2 hypot
    sinh cosh tanh asinh acosh atanh pi e"""
_FUNCTIONS = {
    **{name: getattr(mpmath, name) for name in _SAME_NAMES.split()},
    "log2": lambda u: mpmath.log(u, 2),
    "cbrt": lambda u: mpmath.sign(u) * mpmath.cbrt(abs(u)),
    "lgamma": mpmath.loggamma,
    "gamma": mpmath.gamma,
    "factorial": mpmath.factorial,
    "digamma": mpmath.digamma,
    # Terms of 1e311 cancel down to 1e-309.
    "stirlerr": mpmath.extradps(640)(
        lambda u: mpmath.loggamma(u) - (u - 0.5) * mpmath.log(u) + u - mpmath.log(2 * mpmath.pi) / 2
    ),
    "lambertw": lambda u: mpmath.lambertw(u).real,
    "sinc": mpmath.sincpi,
    "erfcx": lambda u: mpmath.exp(u * u) * mpmath.erfc(u),
    "normal_pdf": mpmath.npdf,
    "normal_cdf": mpmath.ncdf,
    "voigt_profile": _voigt_profile,
    "sigmoid": lambda u: 1 / (1 + mpmath.exp(-u)),
    "softplus": lambda u: mpmath.log(1 + mpmath.exp(u)),
    "xlogy": lambda u, v: u * mpmath.log(v),
    "relu": lambda u: max(u, 0),
    "huber": lambda u, d: u**2 / 2 if abs(u) <= d else d * (abs(u) - d / 2),
    "prod": mpmath.fprod,
    "mean": lambda items: mpmath.fsum(values := list(items)) / len(values),
    "logsumexp": lambda items: mpmath.log(mpmath.fsum(map(mpmath.exp, items))),
}


def function_of(formula, shapes, data=None):
    """f of a flat sequence of mpmath numbers."""
    code = compile(formula, "<formula>", "eval")
    known = {name: np.array(v).astype(object)[()] for name, v in (data or {}).items()}

    def f(x):
        scope, start = _FUNCTIONS | known, 0
        for name, shape in shapes.items():
            size = int(np.prod(shape))
            scope[name] = np.array(x[start : start + size], object).reshape(shape)[()]
            start += size
        return mpf(eval(code, scope))

    return f


def derivatives_along(f, x, u, v):
    """f(x), its slope along u, and its second derivative along u and v."""
    with mp.workdps(90):
        h = mpf(10) ** -25

        def at(s, t):
            return f(
                [mpf(a) + s * h * mpf(b) + t * h * mpf(c) for a, b, c in zip(x, u, v, strict=True)]
            )

        second = (at(1, 1) - at(1, -1) - at(-1, 1) + at(-1, -1)) / (4 * h * h)
        return float(at(0, 0)), float((at(1, 0) - at(-1, 0)) / (2 * h)), float(second)


def assert_derivatives(problem, f, x, rng, tolerance=1e-9):
    u, v = rng.normal(size=(2, len(x)))
    value, slope, second = derivatives_along(f, x, u, v)
    fun, gradient = problem.value_and_gradient(x)
    product = problem.hessian_product(x, v)
    assert abs(fun - value) <= tolerance * (1 + abs(value))
    assert abs(gradient @ u - slope) <= tolerance * (1 + np.abs(gradient) @ np.abs(u))
    assert abs(product @ u - second) <= tolerance * (1 + np.abs(product) @ np.abs(u))
    return v, product

import mpmath
import numpy as np
import pytest

import symopt

RNG = np.random.default_rng(0)
MAGNITUDES = 10.0 ** RNG.uniform(-323, 308, 500)
ARGUMENTS = {
    "exp": np.r_[RNG.uniform(-745, 709.7, 1000), RNG.normal(size=1000)],
    "log": np.r_[MAGNITUDES, RNG.uniform(0.5, 2, 1500)],
    "log1p": np.r_[MAGNITUDES, RNG.uniform(-1, 2, 1000), RNG.normal(size=500) * 1e-9],
    "tanh": np.r_[MAGNITUDES, RNG.uniform(-22, 22, 500), RNG.normal(size=1000) / 2],
}
SPECIAL = np.array([np.nan, np.inf, -np.inf, 0.0, -1.0, -2.0, 1.0, 709.8, -746.0, 1e308, -1e308])


@pytest.mark.parametrize("name", ARGUMENTS)
def test_within_the_stated_units_in_the_last_place(name):
    u = ARGUMENTS[name]
    # The gradient in w is the function's value at each u.
    problem = symopt.compile(f"sum(w*{name}(u))", {"u": u}, {"w": len(u)}, backend="numba")
    values = problem.gradient(0)
    with mpmath.workdps(40):
        errors = [float(abs(getattr(mpmath, name)(a) - b)) for a, b in zip(u, values, strict=True)]
    assert (errors <= (3 if name == "tanh" else 1) * np.spacing(np.abs(values))).all()


@pytest.mark.parametrize("name", ARGUMENTS)
def test_special_values(name):
    problem = symopt.compile(f"{name}(x)", backend="numba")
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(SPECIAL)
    np.testing.assert_allclose([problem.value(u) for u in SPECIAL], expected, rtol=3e-16)

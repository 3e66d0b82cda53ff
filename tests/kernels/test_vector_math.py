import mpmath
import numpy as np
import pytest

import symopt

RNG = np.random.default_rng(0)
MAGNITUDES = 10.0 ** RNG.uniform(-323, 308, 500)
# Floats next to multiples of π/2 lose most digits to the reduction.
NEAR_ZEROS = np.r_[np.arange(1, 200), 2.0 ** np.arange(8, 60)] * np.pi / 2
ANGLES = np.r_[MAGNITUDES, -MAGNITUDES, RNG.uniform(-9, 9, 1500), NEAR_ZEROS, NEAR_ZEROS / 2]
ANGLES = np.r_[ANGLES, 2.0 ** RNG.uniform(45, 75, 300)]
ARGUMENTS = {
    **dict.fromkeys(("sin", "cos", "tan"), ANGLES),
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
    assert (errors <= (3 if name in ("tan", "tanh") else 1) * np.spacing(np.abs(values))).all()


def test_the_float_nearest_of_all_to_a_zero_of_the_cosine():
    u = 6381956970095103 * 2.0**797
    assert abs(symopt.compile("cos(x)", backend="numba").value(u) - mpmath.cos(u)) < 1e-29


@pytest.mark.parametrize("name", ARGUMENTS)
def test_special_values(name):
    problem = symopt.compile(f"{name}(x)", backend="numba")
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(SPECIAL)
    np.testing.assert_allclose([problem.value(u) for u in SPECIAL], expected, rtol=3e-16)

"""Hock and Schittkowski's problems and the traps, with their known answers."""

import numpy as np
import pytest

import symopt
from tests.problem_sets import compile_case, load

# The longest formulas take seconds to derive, and are left to the benchmark.
STANDARD = {case["name"]: case for case in load("constrained") if len(str(case)) < 1200}
TRAPS = {case["name"]: case for case in load("constrained_traps")}


def assert_right(case, result):
    if "expect" in case:
        assert result.status == case["expect"]
        return
    assert result.success, result.message
    tolerance = case.get("f_tol", 1e-6 * max(1, abs(case["f_best"])))
    assert min(abs(result.fun - f) for f in (case["f_best"], *case.get("f_local", ()))) <= tolerance
    size = 1 + np.abs(result.problem.constraint_jacobian(result.x)) @ np.abs(result.x)
    assert result.violation <= 1e-11 * size.max()
    for own in result.constraints:
        assert not np.any(own.multiplier * np.logical_not(own.active))


@pytest.mark.parametrize("name", STANDARD)
def test_a_standard_problem_is_solved(name):
    case = STANDARD[name]
    assert_right(case, compile_case(case, "python").solve(case["x0"]))


@pytest.mark.parametrize("method", ["auto", "sqp"])
@pytest.mark.parametrize("name", TRAPS)
def test_a_trap_is_avoided(name, method):
    case = TRAPS[name]
    assert_right(case, compile_case(case, "python").solve(case["x0"], method))


@pytest.mark.parametrize("method", ["interior", "sqp"])
@pytest.mark.parametrize("name", ["hs071", "waechter_biegler"])
def test_both_back_ends_give_one_answer(name, method):
    case = (STANDARD | TRAPS)[name]
    interpreted, native = (
        compile_case(case, backend).solve(case["x0"], method) for backend in ("python", "numba")
    )
    assert_right(case, native)
    assert native.x == pytest.approx(interpreted.x, abs=1e-12)
    assert native.multipliers == pytest.approx(interpreted.multipliers, abs=1e-10)


@pytest.mark.parametrize("method", ["interior", "sqp"])
@pytest.mark.parametrize(
    ("f", "x", "c"),
    [(1e-14, 1, 1e9), (1e14, 1, 1e-9), (1, 1e-9, 1), (1, 1e9, 1), (1e8, 1e-6, 1e-7)],
)
def test_the_answer_is_free_of_units(method, f, x, c):
    text = (
        "u = x/X; F*(u[0]*u[3]*(u[0] + u[1] + u[2]) + u[2]) "
        "s.t. C*prod(u) >= 25*C, sum(u**2)/C == 40/C"
    )
    problem = symopt.compile(
        text, {"F": f, "X": x, "C": c}, {"x": 4}, {"x": (x, 5 * x)}, False, "python"
    )
    result = problem.solve(x * np.array([1, 5, 5, 1]), method)
    assert result.success
    assert result.x / x == pytest.approx([1, 4.74299964, 3.82114998, 1.37940829], rel=1e-8)
    assert result.multipliers[0] * c / f == pytest.approx(0.55229366, rel=1e-7)

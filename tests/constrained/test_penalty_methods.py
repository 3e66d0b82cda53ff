"""The iterates of the teaching methods, on problems where they have closed forms."""

import numpy as np
import pytest

import symopt


def run(text, x0, method, **options):
    result = symopt.solve(text, x0, method=method, options=options, trace=True, backend="python")
    return result, result.trace


def test_penalty():
    # x² + (w/2)(1 - x)² is least at w/(2 + w).
    result, trace = run("x**2 s.t. x >= 1", 5, "penalty", weight=2, factor=4)
    weights = 2 * 4.0 ** np.arange(5)
    assert trace["weight"][1:6] == pytest.approx(weights)
    assert trace["x"][1:6, 0] == pytest.approx(weights / (2 + weights))
    assert trace["violation"][1:6] == pytest.approx(2 / (2 + weights))
    assert (result.success, result["x"], result.multipliers) == (True, 1, [pytest.approx(2)])


def test_barrier():
    # x - w·log(x - 1) is least at 1 + w.
    result, trace = run("x s.t. x >= 1", 5, "barrier")
    assert trace["x"][1:6, 0] == pytest.approx(1 + 0.1 ** np.arange(5))
    assert trace["multipliers"][1:6, 0] == pytest.approx(1) and not trace["violation"].any()
    assert (result.success, result["x"]) == (True, 1)


def test_augmented_lagrangian():
    # With weight 8 each iteration cuts the multiplier's error to a fifth, so the weight stays.
    result, trace = run("x**2 s.t. x == 1", 5, "augmented-lagrangian", weight=8)
    assert trace["multipliers"][1:6, 0] == pytest.approx(2 - 2 * 0.2 ** np.arange(1, 6))
    assert (trace["weight"][1:] == 8).all() and result.success


@pytest.mark.parametrize("method", ["penalty", "barrier", "augmented-lagrangian"])
def test_with_equalities_inequalities_and_sums(method):
    text = "sum((x - [1, 2, 3])**2)**2 s.t. sum(x) == 3, x[i] <= 1.5 for i in range(3) if i > 0"
    result, _ = run(text, np.zeros(3), method)
    assert result.success and result.x == pytest.approx([0.25, 1.25, 1.5], abs=1e-12)
    assert run("-x - y s.t. x - y <= 1", [0, 0], method)[0].status == "unbounded"


@pytest.mark.parametrize("method", ["penalty", "augmented-lagrangian"])
def test_a_weight_too_small_for_a_minimum_is_raised_and_a_conflict_is_found(method):
    assert run("-5*x**2 + y**2 s.t. x == 1", [0, 0], method)[0].fun == pytest.approx(-5)
    assert run("x**2 s.t. x + y >= 2, x + y <= 1", [0, 0], method)[0].status == "infeasible"


def test_the_barrier_needs_a_start_inside():
    with pytest.raises(symopt.SymoptError, match=r"strictly inside .* not inside x \+ y >= 1"):
        run("x**2 + y**2 s.t. x + y >= 1", [0, 1], "barrier")

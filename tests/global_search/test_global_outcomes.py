"""Boxes that are derived, budgets that end first, and formulas with no minimum to prove."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest

import symopt

WAVES = "sin(3*x)*cos(5*y) + sin(x*y) + (x**2 + y**2)/50"


def waves():
    return symopt.compile(WAVES, bounds={"x": (-9, 9), "y": (-9, 9)}, backend="python")


def prove(formula, **arguments):
    return symopt.solve(formula, method="global", backend="python", **arguments)


@pytest.mark.parametrize(
    ("limits", "status"),
    [
        ({"max_iter": 0}, "max_iter"),
        ({"max_iter": 30}, "max_iter"),
        ({"max_evals": 50}, "max_evals"),
        ({"max_time": 0}, "max_time"),
        ({"callback": lambda iterate: iterate.nit >= 20}, "interrupted"),
        ({"options": {"max_boxes": 8}}, "stalled"),
    ],
)
def test_a_spent_budget_claims_no_proof(limits, status):
    problem = waves()
    result = problem.solve(method="global", **limits)
    assert (result.status, result.success, result.verdict) == (status, False, "unknown")
    assert result.fun == pytest.approx(problem.value(result.x))
    assert result.fun <= problem.value([0, 0])
    assert -2.1 < result.lower_bound < -1.9
    assert f"gap of {result.fun - result.lower_bound:.3g}" in result.message


def test_ctrl_c_keeps_the_best_point_and_the_bound():
    def press(iterate):
        if iterate.nit == 25:
            raise KeyboardInterrupt

    result = waves().solve(method="global", callback=press)
    assert (result.status, result.success) == ("interrupted", False)
    assert result.lower_bound < result.fun
    assert "not proved" in result.message


def test_the_gap_only_narrows_and_runs_repeat():
    problem = symopt.compile("sin(x) + sin(10*x/3)", bounds={"x": (2.7, 7.5)}, backend="python")
    first, second = (problem.solve(method="global", trace=True) for _ in range(2))
    assert (np.diff(first.trace["optimality"]) <= 0).all()
    np.testing.assert_array_equal(first.trace["x"], second.trace["x"])


def test_new_data_gets_its_own_proof():
    problem = symopt.compile("x**2 + a*cos(x)", data={"a": 0.0}, bounds={"x": (-5, 5)})
    assert len(problem.solve(method="global").minimizers) == 1
    assert len(problem.solve(method="global", data={"a": 10.0}).minimizers) == 2


def test_maximising_gives_an_upper_bound():
    result = prove("x*sin(x)", bounds={"x": (-9, 9)}, maximize=True)
    assert (result.verdict, result.lower_bound) == ("global maximum", None)
    assert result.fun <= result.upper_bound == pytest.approx(7.916727371587782)
    np.testing.assert_allclose(result.minimizers, [[-7.978665712413], [7.978665712413]])


@pytest.mark.parametrize(
    ("formula", "arguments", "points"),
    [
        ("(x**2 - 1)**2 + (y - x)**2", {}, [[-1, -1], [1, 1]]),
        ("(x**2 - 4)**2", {"bounds": {"x": (0, None)}}, [[2]]),
        (
            "(x**2 - 4)**2 + sin(y)",
            {"bounds": {"y": (-3, 3)}},
            [[-2, -math.pi / 2], [2, -math.pi / 2]],
        ),
        ("sin(pi*x)**2 + (x**2 - x)**2", {"x0": 0}, [[0], [1]]),
        ("x - 10*log(x)", {}, [[10]]),
    ],
)
def test_a_box_is_derived(formula, arguments, points):
    result = prove(formula, **arguments)
    assert result.success
    np.testing.assert_allclose(result.minimizers, points, atol=1e-7)
    assert result.notes[0].startswith("Searched x in [")


@pytest.mark.parametrize("formula", ["sin(x)", "x**3", "exp(x)"])
def test_without_a_box_the_bounds_are_asked_for(formula):
    with pytest.raises(symopt.SymoptError, match=r"needs finite bounds on x,.*--bounds x="):
        prove(formula)


@pytest.mark.parametrize(
    ("formula", "names", "near"),
    [
        ("1/(x - 0.5)", "x", "x = 0.5"),
        ("log(x)", "x", "x = 0"),
        ("tan(x)", "x", "x = 1.570796"),
        ("-1/(x**2 + (y - 1)**2)", "xy", "x = 0, y = 1"),
    ],
)
def test_a_pole_is_unbounded(formula, names, near):
    result = prove(formula, bounds=dict.fromkeys(names, (-1, 2)))
    assert (result.status, result.lower_bound) == ("unbounded", -math.inf)
    assert near in result.message


def test_a_singularity_that_intervals_cannot_bound_is_no_pole():
    result = prove("(1 - cos(x))/x", bounds={"x": (-4, 4)})
    assert (result.status, result.lower_bound) == ("stalled", -math.inf)
    assert result.fun == pytest.approx(-0.7246113537767084)
    assert "near x = 0" in result.message


def test_a_limit_at_a_jump_is_pointed_out():
    result = prove("x if x > 0 else 1", bounds={"x": (-1, 1)})
    assert result.lower_bound <= 0 < result.fun < 1e-7
    assert "no point attains" in result.notes[0]


def test_a_tolerance_below_round_off_is_not_met():
    result = prove("sin(x) + sin(10*x/3)", bounds={"x": (2.7, 7.5)}, tol=0)
    assert (result.status, result.verdict) == ("stalled", "unknown")
    assert 0 < result.fun - result.lower_bound < 1e-12


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"step": "armijo"}, "takes no step"),
        ({"stop": "gradient"}, "takes no stop"),
        ({"options": {"max_boxes": 1}}, "at least 2"),
        ({"options": {"boxes": 9}}, "max_boxes"),
    ],
)
def test_settings_that_do_not_apply_are_refused(arguments, words):
    with pytest.raises(symopt.SymoptError, match=words):
        waves().solve(method="global", **arguments)


def test_the_command_lists_every_minimiser():
    command = ["solve", "(x-1)**2*(x-3)**2*(x-5)**2 + 1", "--method", "global", "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "symopt", *command], capture_output=True, check=True
    )
    answer = json.loads(done.stdout)
    assert (answer["minimizers"], answer["lower_bound"]) == ([[1], [3], [5]], 1)

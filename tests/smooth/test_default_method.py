"""The standard problems, with no settings. The more_*.jsonl files complete the same collections."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import symopt
from tests.problem_sets import compile_case, load


def load_more(name):
    lines = Path(__file__).with_name(f"more_{name}.jsonl").read_text("utf-8").splitlines()
    return [json.loads(line) for line in lines]


def named(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case["name"])


def is_solved(case, result):
    # The further problems give their optimal values to the six digits that were published.
    digits = 1e-6 if "source" in case else 1e-5
    values = [case["f_best"], *case.get("f_local", [])]
    return result.success and any(abs(result.fun - f) <= digits * abs(f) + 1e-10 for f in values)


@named(load("smooth") + load("bounded") + load_more("problems"))
def test_standard_problems_are_solved_from_their_starts(case):
    result = compile_case(case, "python").solve(case["x0"])
    assert is_solved(case, result), result.message


def test_most_standard_problems_are_solved_from_far_away():
    solved = []
    for case in load("smooth"):
        problem = compile_case(case, "python")
        for factor in (10, 100):
            start = {name: factor * np.array(x) for name, x in case["x0"].items()}
            solved.append(is_solved(case, problem.solve(start, max_iter=150)))
    assert np.mean(solved) >= 0.85


@named([case for case in load("traps") if case.get("expect") != "error"])
def test_traps(case):
    result = compile_case(case, "python").solve(case.get("x0"))
    assert result.status == case.get("expect", "converged")
    if result.success:
        assert result.fun == pytest.approx(case["f_best"], abs=case["f_tol"], rel=0)


def test_lm_does_not_throw_a_weak_variable_onto_its_plateau():
    case = next(case for case in load("smooth") if "gulf" in case["name"])
    assert is_solved(case, compile_case(case, "python").solve(case["x0"], method="lm", max_iter=30))


def test_a_valley_to_infinity_is_retried_from_the_start():
    case = next(case for case in load("smooth") if "bard" in case["name"])
    problem = compile_case(case, "python")
    assert not problem.solve(10, method="lm").success
    assert is_solved(case, problem.solve(10))


@pytest.mark.parametrize(
    ("formula", "given", "method"),
    [
        ("(x - 1)**2 + (x*y - 2)**2", {}, "lm"),
        ("cosh(x) + exp(y) - y", {}, "newton"),
        ("sum(cosh(x - 1))", {"shapes": {"x": 100}}, "lbfgs"),
        ("cosh(x - 1)", {"step": 0.5}, "gradient"),
        ("cosh(x - 1)", {"step": "goldstein"}, "newton"),
    ],
)
def test_the_choice_follows_the_structure(formula, given, method):
    result = symopt.solve(formula, x0=0.5, **given)
    assert (result.success, result.method) == (True, method)


@pytest.mark.skipif("SYMOPT_NIST_DIR" not in os.environ, reason="needs NIST's tables")
@named(load("nist") + load_more("nist"))
def test_lm_reaches_the_certified_digits(case):
    table = Path(os.environ["SYMOPT_NIST_DIR"], Path(case["csv"]).name)
    response, model = case["model"].split("~")
    problem = symopt.compile(f"sum(({model} - {response})**2)", data=str(table), backend="python")
    for start in ("start1", "start2"):
        result = problem.solve(case[start], method="lm")
        assert result.success, result.message
        assert result.values == pytest.approx(case["certified"], rel=1e-9, abs=0)

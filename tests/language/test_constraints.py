"""How constraints are read."""

import numpy as np
import pytest
import sympy

import symopt


def constraints_of(*arguments, **keywords):
    return symopt.compile(*arguments, **keywords).compiled.model.constraints


@pytest.mark.parametrize(
    "text",
    [
        "maximize x*y subject to x + y = 10, x >= 1",
        "Maximise: x*y, s.t. x + y = 10; x >= 1",
        "maximize(x*y) such that: x + y = 10, x >= 1,",
        "p = x*y\nmaximize p\nsubject to\n  x + y = 10  # the fence\n  x >= 1\n",
    ],
)
def test_the_spellings_of_one_problem(text):
    problem = symopt.compile(text)
    assert problem.value([2, 3]) == 6 and problem.compiled.model.maximize
    assert [own.text for own in problem.compiled.model.constraints] == ["x + y = 10", "x >= 1"]


def test_constraints_given_apart_follow_those_in_the_text():
    found = constraints_of("s = x + y; x**2 s.t. x >= 0", constraints={"sum": "s <= z"})
    assert [(own.name, own.text) for own in found] == [(None, "x >= 0"), ("sum", "s <= z")]


def test_constraints_tell_variables_and_shapes():
    chain = "x[i] <= x[i+1] + t for i in range(4) if i != 2"
    assert symopt.compile("t", constraints=chain).shapes == {"t": (), "x": (5,)}
    data = {"A": np.ones((2, 3))}
    assert symopt.compile(0, data, constraints=["A @ x == 1"]).shapes == {"x": (3,)}


def test_sympy_relations():
    x, y = sympy.symbols("x y")
    found = constraints_of(x**2, constraints=[sympy.Eq(x + y, 1), y <= 2])
    assert [own.text for own in found] == ["x + y == 1", "y <= 2"]


def test_the_words_stay_names_where_they_were():
    assert symopt.compile("maximize = 2; (subject - maximize)**2").variables == ["subject"]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (
            {"constraints": ["x[3] >= 0"], "shapes": {"x": 3}},
            r"out of range(.|\n)*x\[3\] >= 0\n +\^",
        ),
        ({"constraints": ["(x[0] >= 0", "x[1]) <= 1"]}, "never closed"),
        ({"constraints": {"both": "x[0] >= 0, x[1] >= 0"}}, "stands for one constraint"),
        ({"constraints": [lambda x: x]}, "must be a string"),
        ({"constraints": [""]}, "constraint is missing"),
        ({"constraints": ["x[0] >= 0"], "maximize": True}, "says minimize"),
    ],
)
def test_bad_constraints_are_explained(given, words):
    with pytest.raises(symopt.SymoptError, match=words):
        symopt.compile("minimize sum(x**2)", **given)


def test_none_in_an_array_of_bounds_is_infinite():
    bounds = {"U": ([[0, None], [None, 1]], np.array([[None, 2], [3, None]]))}
    instance = symopt.compile("sum(U**2)", shapes={"U": (2, 2)}, bounds=bounds).compiled.default
    assert instance.lower.tolist() == [0, -np.inf, -np.inf, 1]
    assert instance.upper.tolist() == [np.inf, 2, 3, np.inf]

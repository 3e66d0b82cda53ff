"""Formulas with kinks whose infimum lies along a tail, and their neighbours that have a minimum."""

import numpy as np
import pytest

import symopt

LOGISTIC = "sum(log(1 + exp(-y*(X@w + c*z)))) + 3*norm(w, 1)"
POISSON = "u = X@w + b + c*z; sum(exp(u) - k*u) + 3*norm(w, 1)"


def solve(formula, size=10, **options):
    """z marks four cases, which are all positive and all have a count of 0."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5 * size, size))
    y = np.sign(X[:, 0] + rng.normal(size=len(X)))
    z = np.zeros(len(X))
    z[np.flatnonzero(y > 0)[:4]] = 1
    data = {"X": X, "y": y, "z": z, "k": rng.poisson(2, len(X)) * (1 - z)}
    used = {name: value for name, value in data.items() if name in formula.replace("max", "")}
    return symopt.compile(formula, data=used, backend="python").solve(**options)


@pytest.mark.parametrize("size", [10, 60])
@pytest.mark.parametrize(
    "formula",
    [
        LOGISTIC,
        POISSON,
        POISSON.replace("c*z", "c*(1 - z)"),
        "sum(log(1 + exp(-(X@w + c)))) + norm(w, 1)",
    ],
)
def test_an_unpenalised_variable_that_runs_away_is_no_success(formula, size):
    result = solve(formula, size)
    assert (result.status, result.method) == ("stalled", "coordinate")
    assert "levels off" in result.message


def test_a_tail_along_no_axis_is_found_among_many_variables():
    size = 200
    data = {"c": np.random.default_rng(0).normal(size=size - 3), "d": np.logspace(0, 4, size - 3)}
    formula = "sum(d*(x[3:] - c)**2) + sum(abs(x[2:])) + exp(-x[0]) + (x[0] - x[1])**2"
    result = symopt.compile(formula, data=data, backend="python").solve(np.zeros(size))
    assert result.status == "stalled" and "levels off" in result.message


@pytest.mark.parametrize("wall", ["1e-10*abs(c)", "1e-12*c**2", "maximum(c - 300, 0)"])
def test_a_tail_that_ends_has_a_minimum(wall):
    result = solve(f"{LOGISTIC} + {wall}")
    assert result.verdict == "global minimum"
    assert result.fun == pytest.approx(solve(LOGISTIC).fun, rel=1e-9)


def test_a_ray_of_true_minima_is_no_tail():
    result = solve("sum(maximum(0, 1 - y*(X@w + c*z))**3) + 3*norm(w, 1) + exp(b) - b")
    assert result.verdict == "global minimum"


@pytest.mark.parametrize("loss", ["(X@w + b - y)**2", "log(1 + exp(-y*(X@w + b)))"])
def test_a_plain_minimum_costs_no_search(loss):
    result = solve(f"sum({loss}) + 3*norm(w, 1)")
    assert result.success and result.nfev == result.nit + 1


def test_a_criterion_that_is_met_on_a_tail_gives_no_global_minimum():
    result = solve(LOGISTIC, stop="gradient", tol=1e-10)
    assert (result.status, result.verdict) == ("converged", "stationary point")

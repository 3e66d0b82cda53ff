"""Endings that rest on convex terms and a ridge, against scipy and linear algebra."""

import numpy as np
import pytest
from scipy import optimize

import symopt

RANDOM = np.random.default_rng(0)
A = RANDOM.normal(size=(8000, 100))
Y = np.sign(A @ RANDOM.normal(size=100) + 5 * RANDOM.normal(size=8000))
SQUARES = "sum((A@w - y)**2) + sum(lam*(w - c)**2)"


def ridge_regression(lam, c):
    return np.linalg.solve(A.T @ A + lam * np.eye(100), A.T @ Y + lam * c)


@pytest.mark.parametrize("tol", [None, 1e-4])
@pytest.mark.parametrize("lam", [50.0, np.geomspace(10, 1e4, 100)], ids=["one weight", "many"])
def test_the_bound_holds_and_needs_no_hessian(lam, tol):
    result = symopt.solve(SQUARES, 0, data={"A": A, "y": Y, "lam": lam, "c": 0.5}, tol=tol)
    truth = ridge_regression(lam, 0.5)
    assert result.success and result.nhev == 0 and "strong convexity" in result.message
    assert np.abs(result.x - truth).max() <= (tol or 1e-10) * 30 * np.abs(truth).max()


def test_a_faint_ridge_leaves_the_distance_to_newtons_step():
    result = symopt.solve(SQUARES, 0, data={"A": A, "y": Y, "lam": 1e-12, "c": 0.0})
    assert result.success and result.nhev > 0
    assert result.x == pytest.approx(ridge_regression(1e-12, 0.0), abs=1e-10)


def test_a_huge_variable_does_not_excuse_the_others():
    formula = "sum((A@w - y)**2)/1e4 + sum(w**2) + (z - 1e9)**2"
    result = symopt.solve(formula, {"w": 0, "z": 1e9}, data={"A": A, "y": Y})
    assert result.success
    assert result["w"] == pytest.approx(ridge_regression(1e4, 0.0), abs=1e-9)


def test_a_logistic_loss_within_bounds():
    formula = "sum(log(1 + exp(-y*(A@w)))) + 10*sum(w**2)"
    problem = symopt.compile(formula, {"A": A, "y": Y}, bounds={"w": (0, None)})
    result = problem.solve(0)

    def loss(w):
        margins = Y * (A @ w)
        slopes = A.T @ (-Y / (1 + np.exp(margins))) + 20 * w
        return np.logaddexp(0, -margins).sum() + 10 * w @ w, slopes

    peer = optimize.minimize(loss, np.zeros(100), jac=True, bounds=[(0, None)] * 100, tol=1e-15)
    assert result.success and result.nhev == 0
    assert result.x == pytest.approx(peer.x, abs=1e-6)


def test_a_ridge_does_not_make_a_maximum_a_minimum():
    formula = "s*sum(softplus(A@w) + softplus(-A@w)) + sum(w**2)"
    problem = symopt.compile(formula, {"A": A, "s": 1.0})
    assert problem.solve(0, data={"s": 1.0}).status == "converged"
    assert problem.solve(0, data={"s": -1.0}, max_iter=2).fun < -2 * problem.value(0)
    waves = symopt.solve("sum(cos(A@w)) + sum(w**2)", 0, data={"A": A}, max_iter=2)
    assert waves.fun < 0.9 * len(A)

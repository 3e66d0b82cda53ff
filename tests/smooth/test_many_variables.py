"""Sparse Hessians and their factors, the trust region's hard case, and methods at scale."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import symopt

BAND = "sum(cosh(x[i + 1] - x[i]**2) + (1 - x[i])**2 for i in range(n - 1))"
ARROW = "sum((x[i]**2 + x[0]**2)**2 - 4*x[i] for i in range(1, n))"
GRID = "sum((U[1:, :] - U[:-1, :])**2) + sum((U[:, 1:] - U[:, :-1])**2) + sum((U - F)**2)"
GRAPH = "sum(exp(x[a[k]] - x[b[k]]) for k in range(len(a))) + sum(x**4)"


def sparse_cases():
    random = np.random.default_rng(0)
    ends = {"a": random.integers(0, 80, 200), "b": random.integers(0, 80, 200)}
    ends["a"][:60] = 7
    return [
        (BAND, {"data": {"n": 80}}),
        (ARROW, {"data": {"n": 80}}),
        (GRID, {"data": {"F": random.normal(size=(8, 10))}}),
        (GRAPH, {"data": ends, "shapes": {"x": 80}}),
        ("sum(x**2)**2 + sum(x)", {"shapes": {"x": 80}}),
    ]


@pytest.mark.parametrize(
    ("formula", "given", "backend"),
    [(*case, "python") for case in sparse_cases()]
    + [(*case, "numba") for case in sparse_cases()[1:3]],
    ids=range(7),
)
def test_sparse_hessians_and_newton_steps_agree_with_dense_algebra(formula, given, backend):
    problem = symopt.compile(formula, backend=backend, **given)
    x = np.random.default_rng(1).uniform(0.9, 1.1, 80)
    dense = problem.hessian(x)
    assert problem.hessian(x, sparse=True).toarray() == pytest.approx(dense, rel=1e-12)
    trace = problem.solve(x, method="newton", max_iter=1, trace=True).trace
    assert trace["direction"][1] == pytest.approx(np.linalg.solve(dense, -problem.gradient(x)))


@pytest.mark.parametrize("method", ["auto", "newton", "newton-cg", "lbfgs", "trust-region"])
def test_a_grid_is_solved_as_a_linear_system_is(method):
    image = np.random.default_rng(0).normal(size=(60, 60))
    difference = sparse.eye_array(59, 60) - sparse.eye_array(59, 60, k=1)
    laplacian = sparse.kronsum(difference.T @ difference, difference.T @ difference)
    truth = spsolve((laplacian + sparse.eye_array(3600)).tocsc(), image.ravel())
    result = symopt.solve(GRID, data={"F": image}, method=method, backend="numba")
    assert result.success, result.message
    assert result.x == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_an_arrowhead_too_large_to_store_densely(method):
    result = symopt.solve(ARROW, data={"n": 100_000}, x0=1, method=method, backend="numba")
    assert result.success, result.message
    assert result.fun == pytest.approx(-3 * 99_999, rel=1e-12)


@pytest.mark.parametrize("method", ["auto", "newton", "newton-cg", "lbfgs", "trust-region"])
@pytest.mark.parametrize(("term", "least"), [("x[5]**2", -0.25), ("x[5]**3", -27 / 256)])
def test_one_way_down_among_many_variables_is_found(term, least, method):
    formula = f"sum(x[6:]**2) + sum(x[:5]**2) + x[5]**4 - {term}"
    result = symopt.solve(formula, x0=np.zeros(150), method=method, backend="python")
    assert (result.success, result.fun) == (True, pytest.approx(least))


def test_auto_hands_an_ill_conditioned_band_to_newton():
    formula = "sum((x[1:] - x[:-1])**2) + x[0]**2 + (x[-1] - 1)**2"
    result = symopt.solve(formula, x0=np.zeros(999), backend="python")
    assert (result.success, result.method) == (True, "newton")
    assert result.x == pytest.approx(np.arange(1, 1000) / 1000, rel=1e-9)


def test_the_trust_region_solves_the_hard_case():
    # The gradient (0, 1) has no part along x, where the curvature is negative.
    given = {"method": "trust-region", "options": {"radius": 1}, "max_iter": 1}
    result = symopt.solve("y - x**2 + y**2", x0=0, **given)
    assert [abs(result["x"]), result["y"]] == pytest.approx([15**0.5 / 4, -0.25], abs=2e-3)

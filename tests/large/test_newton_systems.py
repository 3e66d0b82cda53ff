"""Newton's and Gauss-Newton's steps by supernodes, lifting and sparse normal equations."""

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import spsolve

import symopt
from symopt.solvers.curvature.structure import elimination_of

CUBE = (
    "sum((U[1:] - U[:-1])**2) + sum((U[:, 1:] - U[:, :-1])**2) "
    "+ sum((U[:, :, 1:] - U[:, :, :-1])**2) + sum(U**4 - U**2 + F*U)"
)


@pytest.mark.parametrize("start", [1.0, 0.1], ids=["definite", "indefinite"])
def test_supernodes_give_newtons_step_where_the_fill_is_heavy(start):
    F = np.random.default_rng(0).normal(size=(9, 9, 9))
    problem, x = symopt.compile(CUBE, {"F": F}, backend="python"), np.full(F.size, start)
    assert elimination_of(problem.compiled.instance()).has_heavy_fill
    result = problem.solve(x, method="newton", trace=True)
    assert result.success and np.linalg.eigvalsh(problem.hessian(result.x, True).toarray())[0] > 0
    hessian, gradient = problem.hessian(x, sparse=True), problem.gradient(x)
    is_plain = result.trace["direction"][1] == pytest.approx(spsolve(hessian.tocsc(), -gradient))
    assert is_plain == (start == 1.0)


@pytest.mark.parametrize("backend", ["python", "numba"])
def test_a_band_with_a_part_of_low_rank_takes_few_steps(backend):
    random, n = np.random.default_rng(0), 4000
    F, b = random.normal(size=(n, 3)), random.normal(size=n)
    # The band alone is singular.
    formula = "sum((x[1:] - x[:-1])**2) + sum((x @ F)**2) - b @ x"
    result = symopt.solve(formula, 0, data={"F": F, "b": b}, method="newton", backend=backend)
    D = sparse.eye_array(n - 1, n) - sparse.eye_array(n - 1, n, k=1)
    system = sparse.block_array([[D.T @ D, F], [F.T, -np.eye(3)]], format="csc")
    truth = spsolve(system, np.append(b / 2, np.zeros(3)))[:n]
    assert result.success and result.nit <= 4 and result.nhev < 80
    assert result.x == pytest.approx(truth, abs=1e-7 * np.abs(truth).max())


@pytest.mark.parametrize(
    ("method", "upper", "least"), [("auto", None, 0), ("newton", 1.5, 1.75**2)]
)
def test_an_inner_sum_that_curves_down_at_first_is_lifted(method, upper, least):
    formula = "sum((x[1:] - x[:-1])**2) + (sum(x**2)/len(x) - 4)**2"
    start = 0.1 + 0.05 * np.cos(np.linspace(0, 9, 4000))
    result = symopt.solve(
        formula, start, bounds={"x": (None, upper)}, method=method, backend="python"
    )
    assert (result.method, result.success) == ("newton", True)
    assert result.fun == pytest.approx(least, abs=1e-15)
    assert result.x == pytest.approx(upper or 2, rel=1e-8)


@pytest.mark.parametrize(("backend", "lower"), [("python", -np.inf), ("numba", 0.9)])
def test_sparse_lm_agrees_with_scipy(backend, lower):
    random, n = np.random.default_rng(0), 2000
    t = np.linspace(0, 2, 5)
    Y = 2 * np.exp(-np.outer(random.uniform(0.5, 1.5, n), t)) + random.normal(0, 0.05, (n, 5))
    formula = (
        "sum((a*exp(-k[i]*t[j]) - Y[i, j])**2 for i in range(len(Y)) for j in range(len(t))) "
        "+ sum((k[1:] - k[:-1])**2)/4 + 7"
    )
    given = {"shapes": {"k": n}, "bounds": {"k": (lower, None)}, "backend": backend}
    result = symopt.solve(formula, 1, data={"Y": Y, "t": t}, method="lm", **given)

    def residuals(p):
        return np.append(p[0] * np.exp(-np.outer(p[1:], t)) - Y, np.diff(p[1:]) / 2)

    rates = sparse.vstack(
        [
            sparse.kron(sparse.eye_array(n), np.ones((5, 1))),
            sparse.eye_array(n - 1, n) + sparse.eye_array(n - 1, n, k=1),
        ]
    )
    peer = optimize.least_squares(
        residuals,
        np.ones(n + 1),
        jac_sparsity=sparse.hstack([np.ones((6 * n - 1, 1)), rates]),
        bounds=(np.append(-np.inf, np.full(n, lower)), np.inf),
        ftol=1e-13,
        gtol=1e-13,
    )
    assert result.success and result.nit < 40
    assert result.fun == pytest.approx(2 * peer.cost + 7, rel=1e-8)
    assert result.x == pytest.approx(peer.x, abs=1e-3)


def test_sparse_lm_solves_a_system_too_large_for_a_dense_jacobian():
    formula = "sum(((3 - 2*x[1:-1])*x[1:-1] - x[:-2] - 2*x[2:] + 1)**2) + x[0]**2 + x[-1]**2"
    result = symopt.solve(formula, np.full(50_000, -1.0), method="lm", backend="python")
    assert result.success and result.fun < 1e-20 and result.nit < 15


@pytest.mark.parametrize("start", [1.0, 0.1], ids=["definite", "indefinite"])
def test_a_large_dense_hessian_is_factorised_by_blocks(start):
    A, x = np.random.default_rng(0).normal(size=(20, 523)), np.full(523, start)
    problem = symopt.compile("sum((A@x)**2) + sum(x**4 - x**2)", {"A": A}, backend="numba")
    result = problem.solve(x, method="newton", trace=True)
    assert result.success and np.linalg.eigvalsh(problem.hessian(result.x))[0] > 0
    step = np.linalg.solve(problem.hessian(x), -problem.gradient(x))
    assert (result.trace["direction"][1] == pytest.approx(step)) == (start == 1.0)


@pytest.mark.parametrize("seed", range(3))
def test_panels_of_any_shape_solve_as_superlu_does(seed):
    random, n = np.random.default_rng(seed), 1500
    places = random.integers(n, size=(2, (2 + seed) * n * 2 // 3))
    B = sparse.csr_array((random.random(places.shape[1]), tuple(places)), (n, n))
    b = random.normal(size=n)
    problem = symopt.compile("sum((B@x)**2) + sum((x - b)**2)", {"B": B, "b": b})
    step = problem.solve(0, method="newton", max_iter=1).x
    assert step == pytest.approx(spsolve((B.T @ B + sparse.eye_array(n)).tocsc(), b), abs=1e-12)

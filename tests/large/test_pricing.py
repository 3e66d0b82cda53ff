"""What a run may spend on finding out whether Newton's steps would pay."""

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

import symopt
from symopt.solvers.curvature.lifted import lifting_of
from symopt.solvers.curvature.structure import Structure

RANDOM, SIZE = np.random.default_rng(0), 40_000
NODES = np.arange(SIZE)
GRAPHS = {
    "random": (*RANDOM.integers(SIZE, size=(2, 10 * SIZE)), 8000, SIZE),
    "tree": (NODES[1:], (NODES[1:] - 1) // 3, 0, 1),
    "grid": (np.r_[NODES[1:], NODES[200:]], np.r_[NODES[:-1], NODES[:-200]], 50, 400),
    "two-way": (np.repeat(NODES[2000:], 3), RANDOM.integers(2000, size=3 * 38_000), 0, 2000),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_only_a_tangled_pattern_has_a_large_dense_core(name):
    rows, columns, least, most = GRAPHS[name]
    half = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), (SIZE, SIZE))
    pattern = sparse.csr_array(half + half.T + sparse.eye_array(SIZE, dtype=bool))
    assert least <= Structure(pattern).dense_core <= most


def test_wide_sparse_data_is_never_ordered(monkeypatch):
    monkeypatch.delattr("symopt.solvers.curvature.structure._order")
    rows, columns = np.repeat(np.arange(4000), 30), RANDOM.integers(10_000, size=120_000)
    X = sparse.csr_array((RANDOM.normal(size=len(rows)), (rows, columns)), (4000, 10_000))
    y = np.sign(X @ RANDOM.normal(size=10_000) + 3 * RANDOM.normal(size=4000))
    formula = "sum(log(1 + exp(-y*(X@w + b)))) + sum(w**2)/2"
    result = symopt.solve(formula, data={"X": X, "y": y}, backend="numba")

    def loss(p):
        margins = y * (X @ p[1:] + p[0])
        slopes = -y / (1 + np.exp(margins))
        f = np.logaddexp(0, -margins).sum() + p[1:] @ p[1:] / 2
        return f, np.r_[slopes.sum(), X.T @ slopes + p[1:]]

    peer = optimize.minimize(loss, np.zeros(10_001), jac=True, method="L-BFGS-B", tol=1e-15)
    assert result.success and result.fun == pytest.approx(peer.fun, rel=1e-10)


@pytest.mark.parametrize("method", ["newton", "auto"])
def test_a_sparse_quadratic_form_is_no_part_of_the_low_rank(method):
    n = 6000
    T = sparse.diags_array([-1, 2.0001, -1], offsets=[-1, 0, 1], shape=(n, n), format="csc")
    U, b = RANDOM.normal(size=(3, n)), RANDOM.normal(size=n)
    formula = "(x@T@x + sum((U@x)**2))/2 - b@x"
    result = symopt.solve(formula, data={"T": T, "U": U, "b": b}, method=method)
    plain, across = splu(T).solve(b), splu(T).solve(U.T)
    truth = plain - across @ np.linalg.solve(np.eye(3) + U @ across, U @ plain)
    assert result.success and result.nit < 50 and result.nhev < 100
    assert result.x == pytest.approx(truth, abs=1e-8 * np.abs(truth).max())


@pytest.mark.parametrize("seed", range(1, 5))
def test_an_ill_conditioned_gaussian_likelihood(seed):
    random = np.random.default_rng(seed)
    sample = random.normal(size=(200, 20)) @ (np.eye(20) + 0.3 * random.normal(size=(20, 20)))
    S = np.cov(sample.T)
    result = symopt.solve("trace(S@X) - logdet(X)", data={"S": S}, backend="numba")
    assert result.success and result["X"] @ S == pytest.approx(np.eye(20), abs=1e-6)


def test_a_tangled_system_is_refused_with_constraints_and_passed_over_without():
    n, places = 100_000, RANDOM.integers(100_000, size=(2, 600_000))
    half = sparse.csr_array((np.full(600_000, -1.0), tuple(places)), (n, n))
    T = half + half.T
    T = (T + sparse.diags_array(1e-3 - T.sum(axis=1))).tocsr()
    b = RANDOM.normal(size=n)
    data, formula = {"T": T, "b": b}, "x@T@x/2 + sum(x)**2/2 - b@x"
    with pytest.raises(symopt.SymoptError, match="dense block"):
        symopt.solve(formula, data=data, constraints=["x[0]*x[1] == 1"])
    assert lifting_of(symopt.compile(formula, data).compiled.instance()) is None


def test_wide_sparse_data_with_constraints_is_ordered_without_superlu(monkeypatch):
    monkeypatch.delattr("scipy.sparse.linalg.spilu")
    rows, columns = np.repeat(np.arange(800), 30), RANDOM.integers(3200, size=24_000)
    A = sparse.csr_array((RANDOM.normal(size=len(rows)), (rows, columns)), (800, 3200))
    B, b = RANDOM.normal(size=(3, 3200)), RANDOM.normal(size=800)
    formula = "sum((A@x - b)**2) + sum(x**2) subject to B@x == 1"
    result = symopt.solve(formula, data={"A": A, "b": b, "B": B})
    slopes = A.T @ (A @ result.x - b) + result.x
    assert result.success and B @ result.x == pytest.approx(1)
    assert B.T @ np.linalg.lstsq(B.T, slopes)[0] == pytest.approx(slopes, abs=1e-8)

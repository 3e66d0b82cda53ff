"""Sparse matrices, held against the same data dense, against numpy and against scipy."""

import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite
from scipy.optimize import linprog
from scipy.sparse.linalg import spsolve

import symopt
from symopt import SymoptError

RNG = np.random.default_rng(0)


def scattered(rows, columns, count, seed=0):
    rng = np.random.default_rng(seed)
    places = rng.integers(rows, size=count), rng.integers(columns, size=count)
    return sparse.csr_array((rng.normal(size=count), places), (rows, columns))


def dense(data):
    return {name: a.toarray() if sparse.issparse(a) else a for name, a in data.items()}


@pytest.fixture
def small_stays_sparse(monkeypatch):
    monkeypatch.setattr("symopt.data.sparse._MOST_ELEMENTS_MADE_DENSE", 0)


SMALL = {
    **{"A": scattered(12, 9, 20), "B": scattered(12, 9, 20, 1), "Q": scattered(9, 9, 16, 2)},
    **{"Z": sparse.csr_array((12, 9)), "b": RNG.normal(size=12), "s": RNG.normal(size=9)},
    **{"D": RNG.normal(size=(12, 3)), "picked": np.array([3, 3, 0, 7]), "n": 9},
}
X, UV = {"x": 9}, {"U": (12, 2), "V": (9, 2)}
# The formula, its shapes, and whether it can do without the zeros.
USES = [
    ("sum(softplus(b*(A @ x)))", X, True),
    ("sum((A.T @ (A @ x - b))**2)", X, True),
    ("x @ Q @ x + sum(exp(x @ Q.T))", X, True),
    ("sum(((2*A - B/3) @ x)**2)", X, True),
    ("sum(((b[:, None]*A*s) @ sin(x))**2)", X, True),
    ("sum(((A - mean(A, axis=0)) @ x)**2)", X, True),
    ("sum((abs(A) @ x + (A*B) @ x + A**2 @ x + Z @ x)**2)", X, True),
    ("sum((A @ W - D)**4)", {"W": (9, 3)}, True),
    ("sum((W @ A.T - D.T)**4)", {"W": (3, 9)}, True),
    ("sum(A*exp(U @ V.T))", UV, True),
    ("sum(where(A != 0, (A - U @ V.T)**2, 0))", UV, True),
    ("sum(Q*(x[:, None] - x[None, :])**2)", X, True),
    ("sum((A[picked] @ x)**2) + sum((A[2:, ::2] @ x[::2])**4)", X, True),
    ("sum(sum(Q[i, j]*x[j] for j in range(n))**2 for i in range(n - 1))", X, True),
    ("(A[3] @ x)**2 + diag(Q) @ x**2 + Q[1, 2]*x[0]**2 + trace(Q)*sum(x)", X, True),
    ("sum((A - U @ V.T)**2)", UV, False),
    ("sum((A.T @ A @ x)**2) + logsumexp(A*x)", X, False),
    ("sum(Q[i, j]*x[i]*x[j] for i in range(n) for j in range(i))", X, False),
]


@pytest.mark.parametrize(
    ("case", "backend"), [*((u, "python") for u in USES), (USES[1], "numba"), (USES[9], "numba")]
)
def test_values_and_derivatives_are_those_of_the_dense_data(
    case, backend, small_stays_sparse, monkeypatch
):
    formula, shapes, needs_no_zeros = case
    if needs_no_zeros:
        monkeypatch.setattr("symopt.data.sparse._MOST_ELEMENTS_FILLED", 40)
    ours = symopt.compile(formula, SMALL, shapes=shapes, backend=backend)
    plain = symopt.compile(formula, dense(SMALL), shapes=shapes, backend="python")
    instance = ours.compiled.instance()
    x, v = np.random.default_rng(1).normal(size=(2, instance.size))
    assert instance.model.sparse
    assert ours.gradient(x) == pytest.approx(plain.gradient(x), rel=1e-11, abs=1e-12)
    assert ours.hessian_product(x, v) == pytest.approx(plain.hessian_product(x, v), 1e-11, 1e-12)
    if backend == "python":
        assert ours.value(x) == pytest.approx(plain.value(x), rel=1e-12)
        graph = instance.binding.evaluation(x)(instance.model.root)
        assert graph == pytest.approx(plain.value(x), rel=1e-12)


def test_the_sparse_hessian(small_stays_sparse):
    problem, a = symopt.compile("sum((A @ x - b)**2)", SMALL, backend="python"), SMALL["A"]
    found = problem.hessian(np.zeros(9), sparse=True)
    assert found.toarray() == pytest.approx(2 * (a.T @ a).toarray())


@pytest.fixture(scope="module")
def tall():
    """Dense it would take 12.8 GB. One row and one column are full, so padding would too."""
    n = 40_000
    a = scattered(n, n, 60_000) / 8 + sparse.eye_array(n) * 2
    edge = sparse.csr_array((np.full(n, 1e-3), (np.zeros(n, int), np.arange(n))), (n, n))
    return sparse.csr_array(a + edge + edge.T), np.random.default_rng(3).normal(size=n)


def test_a_large_matrix_is_never_spread_out(tall):
    a, truth = tall
    tracemalloc.start()
    data = {"A": a, "b": a @ truth}
    result = symopt.solve("sum((A @ x - b)**2)", data=data, backend="python")
    assert result.success
    assert result.x == pytest.approx(truth, abs=1e-6)
    assert result.verdict == "global minimum"
    assert result.gap < 1e-8
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6


def test_filling_in_is_refused(tall):
    with pytest.raises(SymoptError, match=r"fill in the sparse 40,000 x 40,000 matrix A.*toarray"):
        symopt.solve("sum((exp(A) @ x)**2)", data={"A": tall[0]})


WIDE = scattered(300, 900, 4000)
TARGET = WIDE[:, :20] @ RNG.normal(size=20) + 0.1 * RNG.normal(size=300)


@pytest.mark.parametrize("backend", ["python", "numba"])
def test_a_lasso_with_an_intercept_meets_its_optimality_conditions(backend):
    formula = "sum((A @ x + c - b)**2)/2 + 0.5*norm(x, 1)"
    result = symopt.solve(formula, data={"A": WIDE, "b": TARGET}, backend=backend)
    x, residual = result["x"], WIDE @ result["x"] + result["c"] - TARGET
    pulls = WIDE.T @ residual
    assert result.success
    assert result.method == "coordinate"
    assert result.verdict == "global minimum"
    assert 10 < np.count_nonzero(x) < 300
    assert pulls[x != 0] == pytest.approx(-0.5 * np.sign(x[x != 0]), abs=1e-6)
    assert np.abs(pulls).max() < 0.5 + 1e-6
    assert abs(residual.sum()) < 1e-6


def test_a_linear_programme():
    a, c = abs(scattered(300, 400, 1500)), np.random.default_rng(4).uniform(size=400)
    given = {"data": {"A": a, "c": c}, "bounds": {"x": (0, 1)}, "constraints": ["A @ x <= 1"]}
    problem = symopt.compile("-c @ x", **given)
    result = problem.solve()
    assert result.success
    assert result.fun == pytest.approx(linprog(-c, a, np.ones(300), bounds=(0, 1)).fun, rel=1e-7)
    assert result.constraints[0].value == pytest.approx(a @ result.x)
    jacobian = problem.constraint_jacobian(result.x, sparse=True)
    assert (jacobian.nnz, abs(jacobian - a).max()) == (a.nnz, 0)


def test_a_quadratic_programme():
    q = sparse.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(900, 900))
    kkt = sparse.block_array([[2 * q, WIDE.T], [WIDE, None]], format="csc")
    truth = spsolve(kkt, np.append(np.zeros(900), TARGET))[:900]
    data = {"Q": q, "A": WIDE, "b": TARGET}
    result = symopt.solve("x @ Q @ x subject to A @ x == b", data=data)
    assert result.success
    assert result.x == pytest.approx(truth, abs=1e-7)


RIDGE = "sum((A @ x - b)**2) + lam*sum(x**2)"


def ridge(a, lam=1.0):
    a = sparse.csc_array(a)
    return spsolve(a.T @ a + lam * sparse.eye_array(a.shape[1]), a.T @ TARGET)


@pytest.fixture(scope="module")
def problem():
    return symopt.compile(RIDGE, {"A": WIDE, "b": TARGET, "lam": 1.0}, backend="python")


def test_new_data_and_pickles(problem):
    other = scattered(300, 900, 3000, 5).tocoo()
    for a in (other, other.toarray(), WIDE):
        result = pickle.loads(pickle.dumps(problem.solve(data={"A": a})))
        assert result.x == pytest.approx(ridge(a), abs=1e-6)
        assert result.verdict == "global minimum"
    again = pickle.loads(pickle.dumps(problem))
    assert again.solve(data={"lam": 3.0}).x == pytest.approx(ridge(WIDE, 3), abs=1e-6)
    plain = symopt.compile(RIDGE, {"A": WIDE.toarray(), "b": TARGET, "lam": 1}, backend="python")
    assert plain.solve(data={"A": other}).x == pytest.approx(ridge(other), abs=1e-6)


def test_a_batch_over_other_data(problem):
    batch = problem.solve_many(vary={"lam": [1.0, 2.0]}, workers=1)
    assert batch.x[1] == pytest.approx(ridge(WIDE, 2), abs=1e-6)


def test_the_analysis(problem):
    analysis = problem.analyze()
    largest = 2 * np.linalg.norm(WIDE.toarray(), 2) ** 2 + 2
    assert (analysis.convex, analysis.strongly_convex) == (True, True)
    assert largest <= analysis.lipschitz_gradient <= 4 * largest


def test_sensitivity(problem):
    result = problem.solve()
    slope = -np.linalg.solve((WIDE.T @ WIDE).toarray() + np.eye(900), ridge(WIDE))
    assert result.sensitivity("lam").x == pytest.approx(slope, abs=1e-5)
    assert result.backward(np.ones(900))["lam"] == pytest.approx(slope.sum(), rel=1e-4)
    with pytest.raises(SymoptError, match="held by its nonzeros"):
        result.sensitivity("A")


@pytest.mark.parametrize("name", ["a.mtx", "a.npz"])
def test_files(tmp_path, name):
    (mmwrite if name == "a.mtx" else sparse.save_npz)(tmp_path / name, WIDE)
    found = symopt.compile("sum(A @ x)", {"A": tmp_path / name}, backend="python")
    assert found.compiled.model.sparse == {"A"}
    assert found.gradient(np.zeros(900)) == pytest.approx(WIDE.sum(axis=0))


def test_written_code_holds_only_the_nonzeros(tmp_path):
    sparse.save_npz(tmp_path / "a.npz", WIDE)
    words = ["code", "sum(sin(A @ x))", "--data", f"A={tmp_path / 'a.npz'}"]
    text = subprocess.check_output([sys.executable, "-m", "symopt", *words], text=True)
    module, x = {}, RNG.normal(size=900)
    exec(text, module)
    assert len(text) < 100 * WIDE.nnz
    assert module["gradient"](x) == pytest.approx(WIDE.T @ np.cos(WIDE @ x))


def test_the_callers_matrix_is_neither_changed_nor_followed():
    given = sparse.csr_array(([1.0, 2, 0], [5, 5, 1], [0, *[3] * 400]), (400, 400))
    found = symopt.compile("sum(A @ x)", {"A": given}, backend="python")
    assert given.data.tolist() == [1, 2, 0]
    given.data[:] = 7
    assert found.value(np.ones(400)) == 3


def test_bad_matrices():
    spoilt, damaged = WIDE.copy(), WIDE.copy()
    spoilt.data[-1], damaged.indices[0] = np.nan, 900
    for given, words in (
        (spoilt, rf"A\[299, {WIDE.indices[-1]}\] is nan"),
        (damaged, "damaged sparse matrix"),
        (WIDE * 1j, "complex"),
    ):
        with pytest.raises(SymoptError, match=words):
            symopt.compile("sum(A @ x)", {"A": given})


def test_a_value_is_enclosed_over_the_nonzeros():
    from symopt.analysis.enclosure.limits import value_above

    random = np.random.default_rng(0)
    A = sparse.random_array((1500, 2000), density=0.002, rng=random, format="csr")
    b, x = random.normal(size=1500), random.normal(size=2000)
    instance = symopt.compile("sum((A.T @ (A @ x - b))**2)", {"A": A, "b": b}).compiled.instance()
    wide = A.astype(np.longdouble)
    value = np.sum((wide.T @ (wide @ x - b)) ** 2)
    assert value <= value_above(instance, x) <= value * (1 + 1e-10)

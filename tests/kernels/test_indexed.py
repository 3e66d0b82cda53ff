"""Sums, arrays and data."""

import numpy as np
import pytest
from scipy import sparse

import symopt
from symopt import SymoptError
from tests.reference import assert_derivatives, function_of

BOTH = pytest.mark.parametrize("backend", ["python", "numba"])
CHAINED = "sum(100*(x[i+1] - x[i]**2)**2 + (1 - x[i])**2 for i in range(n - 1))"
LOGISTIC = "sum(log(1 + exp(-y*(A @ w)))) + lam*norm(w)**2"
IMAGE = "sum((U[1:, :] - U[:-1, :])**2) + sum((U[:, 1:] - U[:, :-1])**2) + sum((U - F)**2)"

N = 6
RNG = np.random.default_rng(0)
DATA = {
    "n": N,
    "A": RNG.normal(size=(4, N)),
    "Q": RNG.normal(size=(N, N)),
    "b": RNG.normal(size=4),
    "c": RNG.normal(size=N),
    "src": np.array([5, 0, 0, 3, 2, 5]),
    "ptr": np.array([0, 2, 2, 6]),
}


def random_indexed(rng, names=(), depth=2):
    """A formula in Python's syntax, with every subscript in range for x of length N."""

    def subscript():
        i = rng.choice(names)
        return rng.choice([i, f"n - 1 - {i}", f"({i} + 1) % n", f"src[{i}]", f"{i}//2", "-1", "2"])

    def term(size):
        if depth and (not names or rng.random() < 0.35):
            i = "ijk"[len(names)]
            limits = ["n", "1, n - 1", "0, n, 2", "n - 1, 0, -1"]
            limits += [f"{names[-1]} + 1", f"{names[-1]}, n"] * 2 if names else []
            reduction = rng.choice(["sum", "sum", "prod", "mean", "logsumexp", "max", "min"])
            body = random_indexed(rng, (*names, i), depth - 1)
            return f"{reduction}({body} + {i}/7 for {i} in range({rng.choice(limits)}))"
        if size == 0:
            leaves = [f"x[{subscript()}]"] * 3 + [f"c[{subscript()}]", "s"]
            return rng.choice([*leaves, f"Q[{subscript()}, {subscript()}]"])
        form = rng.choice(["({} + {})", "{}*{}", "sin({} - {})", "({} - {})**2/4"])
        return form.format(term(size - 1), term(size - 1))

    return term(1) if names else f"sin({term(0)}) + {term(0)} + s*x[0]"


def check_against_python(formula, backend, written=None, x=None):
    rng = np.random.default_rng(3)
    problem = symopt.compile(f"f(s, x) = {formula}", DATA, {"x": N}, backend=backend)
    point = rng.uniform(-1, 1, N + 1) if x is None else np.array([0.5, *x])
    f = function_of(written or formula, problem.shapes, DATA)
    v, product = assert_derivatives(problem, f, point, rng)
    if backend == "python":
        dense = problem.hessian(point)
        np.testing.assert_allclose(dense @ v, product, atol=1e-9 * (1 + abs(dense).max()))


@pytest.mark.parametrize("seed", range(60))
def test_random_indexed_formulas(seed):
    formula = random_indexed(np.random.default_rng(seed), depth=2 + seed % 2)
    check_against_python(formula, "numba" if seed % 10 == 0 else "python")


ARRAYS_AND_LOOPS = [
    (
        "norm(A @ x - b)**2/2",
        "sum((sum(A[i, j]*x[j] for j in range(n)) - b[i])**2 for i in range(4))/2",
    ),
    (
        "x.T @ Q @ x + dot(c, x)",
        "sum(x[i]*Q[i, j]*x[j] + c[i]*x[i]/n for i in range(n) for j in range(n))",
    ),
    (
        "norm(A.T @ sin(A @ x), 1)",
        "sum(abs(sum(A[i, j]*sin(sum(A[i]*x)) for i in range(4))) for j in range(n))",
    ),
    ("norm(x[::2] - x[1::2], inf)", "max(abs(x[2*i] - x[2*i + 1]) for i in range(3))"),
    (
        "sum(x[::-1]*c*x) + sum(x[-2:]**3)*sum(x[2:100])",
        "sum(x[::-1]*c*x) + sum(x[-2:]**3)*sum(x[2:])",
    ),
    ("sum((x[src] - mean(x))**2)/len(x)", "sum((x[k] - sum(x)/n)**2 for k in src)/n"),
    (
        "sum(norm(A*x, axis=1)) + norm(x, 3)",
        "sum(sqrt(sum((a*x)**2)) for a in A) + sum(abs(x)**3)**(1/3)",
    ),
    ("sum(exp(x[:, None]*x[None, :]))", "sum(exp(a*b) for a in x for b in x)"),
    ("log(sum(exp(800*x)))", "logsumexp(800*x)"),
    (
        "sum(where(c > 0, x**2, sin(x)))",
        "sum(x[i]**2 if c[i] > 0 else sin(x[i]) for i in range(n))",
    ),
    ("norm([s, x[0]*s, 2] - [1, 2, 3])", "sqrt((s - 1)**2 + (x[0]*s - 2)**2 + 1)"),
    ("sum(([[1, 2], [3, 4]] @ x[:2])**2)", "(x[0] + 2*x[1])**2 + (3*x[0] + 4*x[1])**2"),
    ("sum(sum(x[i]*c**i for i in range(3))**2)", None),
    ("sum(sum(x[:i])**2 for i in range(n))", None),
    ("sum(x[i]*(x[i - 1] if i > 0 else s) for i in range(n))", None),
    ("sum(1/(3 + x[i] - x[j]) for i in range(n) for j in range(n) if i != j)", None),
    ("sum(sum(x[src[k]] for k in range(ptr[i], ptr[i + 1]))**2 for i in range(3))", None),
]


@BOTH
@pytest.mark.parametrize(("formula", "written"), ARRAYS_AND_LOOPS)
def test_array_forms(formula, written, backend):
    check_against_python(formula, backend, written)


@BOTH
@pytest.mark.parametrize("x", [[0, 1, 2, 3, 4, 5], [0, 0, 2, 3, 4, 5], [1e-17, 1, 2, 3, 4, 5]])
def test_a_product_with_zero_factors(x, backend):
    check_against_python("prod(x[i] for i in range(n))*s", backend, x=x)


@BOTH
def test_a_written_out_sum_is_rolled_into_loops(backend):
    rng = np.random.default_rng(4)
    weights, others = rng.uniform(1, 2, 2000).round(3), rng.integers(0, 300, 2000)
    terms = [
        f"{w}*(x{k % 300} - sin(x{j}))**2"
        for k, (w, j) in enumerate(zip(weights, others, strict=True))
    ]
    problem = symopt.compile(" + ".join(terms), backend=backend)
    x = rng.normal(size=300)
    residuals = x[np.arange(2000) % 300] - np.sin(x[others])
    gradient = np.bincount(np.arange(2000) % 300, 2 * weights * residuals)
    gradient -= np.bincount(others, 2 * weights * residuals * np.cos(x[others]), 300)
    value, slope = problem.value_and_gradient(x)
    assert value == pytest.approx(weights @ residuals**2, rel=1e-12)
    np.testing.assert_allclose(slope, gradient, atol=1e-11)
    assert problem.source.count("\n") < 400


def test_code_is_the_same_for_all_sizes():
    small, large = (symopt.compile(CHAINED, data={"n": n}) for n in (10, 10**6))
    assert small.source == large.source
    assert large.shapes == {"x": (10**6,)}


def test_a_reduction_that_ignores_the_outer_index_is_computed_once():
    n = 200_000
    problem = symopt.compile(
        "sum((x[i] - mean(x[j] for j in range(n)))**2 for i in range(n))", {"n": n}
    )
    x = np.arange(n) / n
    assert problem.compiled.default.cost < 100 * n
    assert problem.value(x) == pytest.approx(n * x.var())


def large_cases():
    rng = np.random.default_rng(5)
    x = rng.normal(size=700_001)
    inner = x[1:] - x[:-1] ** 2
    gradient = np.r_[-400 * inner * x[:-1] - 2 * (1 - x[:-1]), 0] + np.r_[0, 200 * inner]
    yield CHAINED, {"n": len(x)}, x, np.sum(100 * inner**2 + (1 - x[:-1]) ** 2), gradient

    A, y, w = rng.normal(size=(30_001, 50)), rng.choice([-1.0, 1.0], 30_001), rng.normal(size=50)
    margins = y * (A @ w)
    value = np.logaddexp(0, -margins).sum() + 0.1 * w @ w
    yield (
        LOGISTIC,
        {"A": A, "y": y, "lam": 0.1},
        w,
        value,
        A.T @ (-y / (1 + np.exp(margins))) + 0.2 * w,
    )

    U, F = rng.normal(size=(2, 601, 500))
    down, across = np.diff(U, axis=0), np.diff(U, axis=1)
    gradient = 2 * (U - F) - 2 * np.diff(down, axis=0, prepend=0, append=0)
    gradient -= 2 * np.diff(across, axis=1, prepend=0, append=0)
    yield (
        IMAGE,
        {"F": F},
        U.ravel(),
        (down**2).sum() + (across**2).sum() + ((U - F) ** 2).sum(),
        gradient.ravel(),
    )

    places = rng.integers(3000, size=600_000), rng.integers(90_000, size=600_000)
    S = sparse.csr_array((rng.normal(size=600_000), places), (3000, 90_000))
    x = rng.normal(size=90_000)
    yield "sum((S @ x)**2)", {"S": S}, x, ((S @ x) ** 2).sum(), 2 * S.T @ (S @ x)


@pytest.mark.parametrize("number", range(4))
def test_large_kernels_give_one_answer_on_any_number_of_threads(number, monkeypatch):
    formula, data, x, value, gradient = list(large_cases())[number]
    answers = []
    for threads in "125":
        monkeypatch.setenv("SYMOPT_THREADS", threads)
        problem = symopt.compile(formula, data, backend="numba")
        answers += [np.hstack(problem.value_and_gradient(x)) for _ in range(2)]
    assert all(np.array_equal(answer, answers[0]) for answer in answers)
    np.testing.assert_allclose(answers[0], [value, *gradient], rtol=1e-11, atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "entries"),
    [
        (CHAINED, 3 * 40 - 2),
        ("sum((x[i] - x[0])**4 + exp(x[i]) for i in range(n))", 3 * 40 - 2),
        ("sum(prod(x[2*i + j] for j in range(2))**2 for i in range(n//2))", 2 * 40),
        ("sum(sum(x[i + j] for j in range(3))**4 for i in range(n - 2))", 5 * 40 - 6),
        ("sum(x[i] for i in range(n))**4", 40 * 40),
    ],
)
def test_sparse_hessians_are_exact(formula, entries):
    problem = symopt.compile(formula, {"n": 40})
    x = np.random.default_rng(6).uniform(1, 2, 40)
    sparse = problem.hessian(x, sparse=True)
    np.testing.assert_allclose(sparse.toarray(), problem.hessian(x), rtol=1e-12, atol=1e-12)
    assert sparse.nnz == entries


@pytest.mark.parametrize(
    ("formula", "given", "shapes"),
    [
        (IMAGE, {"data": {"F": np.ones((3, 4))}}, {"U": (3, 4)}),
        ("sum((A @ w + s - b)**2)", {"data": DATA}, {"s": (), "w": (N,)}),
        ("sum((x - c)**2) + sum(abs(x))", {"data": DATA}, {"x": (N,)}),
        ("sum((a*c + d)**2)", {"data": DATA}, {"a": (), "d": ()}),
        ("sum((x[1:] - c)**2)", {"data": DATA}, {"x": (N + 1,)}),
        ("norm(A @ X - A)", {"data": DATA}, {"X": (N, N)}),
        ("x[0]**2 + x[2]**2", {}, {"x": (3,)}),
        ("sum(x[src[k]]**2 for k in range(3))", {"data": DATA}, {"x": (N,)}),
        ("sum(x**2)", {"shapes": {"x": (2, 3)}}, {"x": (2, 3)}),
    ],
)
def test_shapes_are_inferred(formula, given, shapes):
    assert symopt.compile(formula, **given).shapes == shapes


@pytest.mark.parametrize(
    ("formula", "given", "words"),
    [
        (
            "sum(x[i + 1] for i in range(n))",
            {"shapes": {"x": N}},
            "reaches 6, but x has indices 0 to 5",
        ),
        ("sum(x[i - 1] for i in range(n))", {}, "Only a literal negative"),
        ("sum(x*b[src[k]] for k in range(n))", {}, "b has indices 0 to 3"),
        ("sum(x[j + i] for i in range(n) for j in range(i))", {"shapes": {"x": 9}}, "reaches 9"),
        ("r = x[1:]; sum(r[i] for i in range(n))", {"shapes": {"x": N}}, "r has indices 0 to 4"),
        ("sum(x[c[k]] for k in range(n))", {}, "must hold whole numbers"),
        ("sum(x[i] for i in range(n/4))", {}, "1.5"),
        ("sum(x[i] for i in range(m))", {}, "--set m="),
        ("sum((A @ x - c)**2)", {}, "Shapes do not match"),
        ("x*c", {}, "must be one number"),
        ("max(x[i] for i in range(n, n))", {"shapes": {"x": N}}, "nothing to compare"),
        ("sum(x[i % (n - 6)] for i in range(n))", {"shapes": {"x": N}}, "positive divisor"),
        ("sum(x[i]**2 for i in range(10**12))", {}, "GB of memory"),
        ("sum(x*i*j for i in range(10**9) for j in range(10**9))", {}, "limit"),
    ],
)
def test_what_would_crash_or_mislead_is_refused(formula, given, words):
    with pytest.raises(SymoptError, match=words):
        symopt.compile(formula, DATA, **given)


def test_a_dense_hessian_beyond_memory_is_refused():
    with pytest.raises(SymoptError, match="sparse=True"):
        symopt.compile(CHAINED, {"n": 10**6}).hessian(0)


def test_a_variable_that_differs_from_data_only_in_case_is_pointed_out():
    result = symopt.solve("(x - C)**2 + C**2", data={"c": 1.0})
    assert any("letter case" in note for note in result.notes)


@pytest.mark.parametrize("shape", [(3, 2, 4), (1000, 130, 70)])
@pytest.mark.parametrize("rows", ["A", "A[::-1]"])
def test_products_of_matrices(rows, shape):
    rng = np.random.default_rng(7)
    m, k, n = shape
    A, X, Y = rng.normal(size=(m, k)), rng.normal(size=(k, n)), rng.normal(size=(m, k))
    formula = f"sum(sin({rows} @ X)) + norm(Y @ X)**2/2"
    problem = symopt.compile(formula, {"A": A}, {"X": (k, n), "Y": (m, k)}, backend="numba")
    value, gradient = problem.value_and_gradient({"X": X, "Y": Y})
    in_x, in_y = A.T @ np.cos(A @ X) + Y.T @ Y @ X, Y @ X @ X.T
    assert value == pytest.approx(np.sin(A @ X).sum() + ((Y @ X) ** 2).sum() / 2, rel=1e-12)
    np.testing.assert_allclose(gradient, np.r_[in_x.ravel(), in_y.ravel()], rtol=1e-9, atol=1e-9)
    assert "add_matrix_product" in problem.source

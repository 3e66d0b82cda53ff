"""Statistical problems with kinks, whose minima CVXPY finds independently."""

import cvxpy as cp
import numpy as np
import pytest

import symopt

random = np.random.default_rng(0)
ROWS, COLUMNS = 400, 8
A = random.normal(size=(ROWS, COLUMNS)) * 10 ** random.uniform(-1, 1, COLUMNS) + 0.5
truth = random.normal(size=COLUMNS) * (np.arange(COLUMNS) % 2) / A.std(axis=0)
b = A @ truth + random.standard_t(2, ROWS)
y = np.sign(b - np.median(b))
s = np.repeat(random.normal(size=10), 100) + 0.3 * random.normal(size=1000)
M = np.kron(random.normal(size=(2, 2)), np.ones((8, 8))) + 0.3 * random.normal(size=(16, 16))
W = random.normal(size=(40, 120))
z = W[:, :6] @ random.normal(size=6) + 0.1 * random.normal(size=40)
DATA = {"A": A, "b": b, "y": y, "s": s, "M": M, "W": W, "z": z}

x, c, u, U, w = (cp.Variable(shape) for shape in (COLUMNS, (), 1000, (16, 16), 120))
margins = cp.multiply(y, A @ x + c)
gradients = cp.vstack(
    [cp.vec(U[1:, :-1] - U[:-1, :-1], "C"), cp.vec(U[:-1, 1:] - U[:-1, :-1], "C")]
)
LASSO = "norm(W @ w - z)**2/2 + 0.5*norm(w, 1)"

PROBLEMS = {
    "least absolute deviations": ("norm(A @ x - b, 1)", cp.norm1(A @ x - b), "interior"),
    "quantile regression": (
        "r = b - A @ x - c; sum(where(r > 0, 0.9*r, -0.1*r))",
        cp.sum(cp.maximum(0.9 * (b - A @ x - c), -0.1 * (b - A @ x - c))),
        "interior",
    ),
    "hinge SVM": (
        "norm(x)**2/2 + sum(max(0, 1 - y*(A @ x + c)))",
        cp.sum_squares(x) / 2 + cp.sum(cp.pos(1 - margins)),
        "interior",
    ),
    "L1 logistic regression": (
        "sum(log(1 + exp(-y*(A @ x + c)))) + 15*norm(x, 1)",
        cp.sum(cp.logistic(-margins)) + 15 * cp.norm1(x),
        "coordinate",
    ),
    "total variation": (
        "norm(u - s)**2/2 + 2*norm(u[1:] - u[:-1], 1)",
        cp.sum_squares(u - s) / 2 + 2 * cp.tv(u),
        "fista",
    ),
    "total variation of an image": (
        "down = U[1:, :-1] - U[:-1, :-1]; across = U[:-1, 1:] - U[:-1, :-1];"
        "sum((U - M)**2)/2 + 0.3*sum(sqrt(down**2 + across**2))",
        cp.sum_squares(U - M) / 2 + 0.3 * cp.sum(cp.norm(gradients, axis=0)),
        "interior",
    ),
    "minimax fit": ("norm(A @ x - b, inf)", cp.norm_inf(A @ x - b), "interior"),
    "lasso": (LASSO, cp.sum_squares(W @ w - z) / 2 + 0.5 * cp.norm1(w), "coordinate"),
    "elastic net with Huber's loss": (
        "sum(huber(W @ w - z, 0.1)) + 0.3*norm(w, 1) + sum(w**2)/10",
        cp.sum(cp.huber(W @ w - z, 0.1)) / 2 + 0.3 * cp.norm1(w) + cp.sum_squares(w) / 10,
        "coordinate",
    ),
    "kinks within kinks": (
        "max(norm(A @ x - b, 1)/20, norm(A @ x + b, inf)) + norm(max(A @ x - 1, 0))",
        cp.maximum(cp.norm1(A @ x - b) / 20, cp.norm_inf(A @ x + b)) + cp.norm(cp.pos(A @ x - 1)),
        "interior",
    ),
}


def solve(formula, **settings):
    data = {name: value for name, value in DATA.items() if name in set(formula_names(formula))}
    return symopt.solve(formula, data=data, **{"backend": "python", **settings})


def formula_names(formula):
    return "".join(letter if letter.isalpha() else " " for letter in formula).split()


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("name", PROBLEMS)
def test_agrees_with_cvxpy(name, bounded):
    formula, objective, method = PROBLEMS[name]
    variable = max(objective.variables(), key=lambda variable: variable.size)
    letter = {x.id: "x", u.id: "u", U.id: "U", w.id: "w"}[variable.id]
    inside = [variable >= -0.1, variable <= 0.6] if bounded else []
    least = cp.Problem(cp.Minimize(objective), inside).solve(solver="CLARABEL")
    result = solve(formula, bounds={letter: (-0.1, 0.6)} if bounded else None)
    assert result.success, result.message
    assert result.fun == pytest.approx(least, rel=1e-7)
    assert result.method == method


@pytest.mark.parametrize("method", ["auto", "interior", "fista"])
def test_lasso_has_exact_zeros_where_its_optimality_conditions_put_them(method):
    found = solve(LASSO, method=method).x
    pull = W.T @ (z - W @ found)
    assert np.array_equal(found == 0, abs(pull) < 0.5 - 1e-7)
    assert pull[found != 0] == pytest.approx(0.5 * np.sign(found[found != 0]), abs=1e-7)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("kinks within kinks", "interior"),
        ("minimax fit", "bundle"),
        ("lasso", "coordinate"),
        ("total variation", "fista"),
    ],
)
def test_native_code_agrees_with_the_interpreter(name, method):
    formula = PROBLEMS[name][0]
    native = solve(formula, method=method, backend="numba")
    assert (native.success, native.backend) == (True, "numba")
    assert native.fun == pytest.approx(solve(formula, method=method).fun, rel=1e-10)


@pytest.mark.parametrize("method", ["subgradient", "proximal-point", "coordinate"])
def test_native_iterates_agree_with_the_interpreter(method):
    formula = "(a + d - 3)**2/2 + abs(a) + max(abs(d) - 0.1, d**2/4)"
    native, interpreted = (
        solve(formula, method=method, backend=backend, max_iter=5, trace=True, x0=[2.3, -1.1])
        for backend in ("numba", "python")
    )
    assert native.trace["x"] == pytest.approx(interpreted.trace["x"], abs=1e-9)


@pytest.mark.parametrize(
    "matrix",
    [W + 100, np.hstack([W, W, 0 * W]), np.vander(np.linspace(0, 1, 40), 12)],
    ids=["uncentred", "repeated columns", "powers"],
)
def test_coordinate_copes_with_collinear_columns(matrix):
    weights = cp.Variable(matrix.shape[1])
    objective = cp.sum_squares(matrix @ weights - z) / 2 + 0.5 * cp.norm1(weights)
    settings = {"method": "coordinate", "backend": "python", "max_iter": 20}
    result = symopt.solve(LASSO, data={"W": matrix, "z": z}, **settings)
    assert result.success
    assert result.fun == pytest.approx(cp.Problem(cp.Minimize(objective)).solve("CLARABEL"), 1e-7)


def test_maxima_over_ranges_that_vary_or_are_filtered():
    formula = (
        "sum(max(x[j] + b[j] for j in range(i + 1)) for i in range(8))"
        " + max(-x[i] - 9 for i in range(8) if b[i] > 0) + sum(x**2)"
    )
    objective = sum(cp.max((x + b[:8])[: i + 1]) for i in range(8)) + cp.sum_squares(x)
    objective += cp.max(-x[b[:8] > 0] - 9)
    result = solve(formula)
    assert (result.success, result.method) == (True, "interior")
    assert result.fun == pytest.approx(cp.Problem(cp.Minimize(objective)).solve("CLARABEL"), 1e-7)

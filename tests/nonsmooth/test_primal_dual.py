"""The primal-dual method, against CVXPY's minima and against iterates worked by hand."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import symopt

random = np.random.default_rng(1)
Y = np.kron(random.normal(size=(2, 2)), np.ones((3, 3))) + 0.3 * random.normal(size=(6, 6))
A, b = random.normal(size=(15, 4)), random.normal(size=15)
DATA = {"Y": Y, "A": A, "b": b, "s": np.sign(b), "S": sparse.csr_array(A * (abs(A) > 0.7))}
U, x = cp.Variable((6, 6)), cp.Variable(4)
DIFFERENCES = "down = U[1:, :-1] - U[:-1, :-1]; across = U[:-1, 1:] - U[:-1, :-1]; "
ISOTROPIC = DIFFERENCES + "sum((U - Y)**2)/2 + 0.3*sum(sqrt(down**2 + across**2))"
ANISOTROPIC = DIFFERENCES + "sum((U - Y)**2)/2 + 0.3*sum(abs(down) + abs(across))"
slopes = cp.vstack([cp.vec(U[1:, :-1] - U[:-1, :-1], "C"), cp.vec(U[:-1, 1:] - U[:-1, :-1], "C")])
fidelity, variation = cp.sum_squares(U - Y) / 2, 0.3 * cp.sum(cp.norm(slopes, axis=0))

WITH_A_GAP = {
    "isotropic": (ISOTROPIC, fidelity + variation),
    "anisotropic": (ANISOTROPIC, fidelity + 0.3 * cp.sum(cp.abs(slopes))),
    "sparse image": (ISOTROPIC + " + sum(abs(U))/5", fidelity + variation + cp.sum(cp.abs(U)) / 5),
    "hinges": (
        "3*norm(x)**2 + sum(max(0, 1 - s*(A @ x)))",
        3 * cp.sum_squares(x) + cp.sum(cp.pos(1 - cp.multiply(np.sign(b), A @ x))),
    ),
    "two active pieces": (
        "norm(x - 1)**2 - sum(min(A @ x, b - 2*(A @ x)))",
        cp.sum_squares(x - 1) - cp.sum(cp.minimum(A @ x, b - 2 * A @ x)),
    ),
    "sparse matrix": (
        "norm(x - 1)**2 + norm(S @ x - b, 1)",
        cp.sum_squares(x - 1) + cp.norm1(DATA["S"] @ x - b),
    ),
}
WITHOUT = {
    "deviations": ("norm(A[:7] @ x - b[:7], 1)", cp.norm1(A[:7] @ x - b[:7])),
    "square-root lasso": ("norm(A @ x - b) + norm(x, 1)/2", cp.norm(A @ x - b) + cp.norm1(x) / 2),
    "fused regression": (
        "norm(A @ x - b)**2 + norm(x[1:] - x[:-1]) + abs(x[0] + x[3])",
        cp.sum_squares(A @ x - b) + cp.norm(cp.diff(x)) + cp.abs(x[0] + x[3]),
    ),
    "logistic": (
        "sum(log(1 + exp(-s*(A @ x)))) + norm(x[1:] - x[:-1], 1)",
        cp.sum(cp.logistic(-cp.multiply(np.sign(b), A @ x))) + cp.tv(x),
    ),
}


def minimum(objective, *constraints):
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-9)
    return cp.Problem(cp.Minimize(objective), list(constraints)).solve("CLARABEL", **tolerances)


def solve(formula, data=DATA, backend="python", **keywords):
    return symopt.solve(formula, data=data, method="primal-dual", backend=backend, **keywords)


@pytest.mark.parametrize("name", WITH_A_GAP)
def test_the_gap_bounds_the_error(name):
    formula, objective = WITH_A_GAP[name]
    result, least = solve(formula, tol=1e-7, trace=True), minimum(objective)
    assert result.success and "duality gap" in result.message
    assert result.fun == pytest.approx(least, rel=1.1e-7)
    errors, gaps = result.trace["fun"][::10] - least, result.trace["optimality"][::10]
    assert (errors <= gaps + 1e-8 * abs(least)).all()


@pytest.mark.parametrize("name", WITHOUT)
def test_without_strong_convexity(name):
    formula, objective = WITHOUT[name]
    result = solve(formula, max_iter=5000)
    assert result.success and result.fun == pytest.approx(minimum(objective), rel=1e-8)


def test_bounds_a_constant_and_maximising():
    formula = ISOTROPIC.replace("; sum(", "; maximize -1000 - sum(").replace("+ 0.3", "- 0.3")
    result = solve(formula, bounds={"U": (0, 0.5)}, tol=1e-7)
    least = minimum(fidelity + variation, U >= 0, U <= 0.5)
    assert result.success and -result.fun - 1000 == pytest.approx(least, rel=1.1e-7)


def test_a_minimum_of_zero_is_reached():
    result = solve(ANISOTROPIC, {"Y": np.ones((3, 3))}, x0=np.arange(9) / 7, max_iter=20)
    assert result.success and result.fun == 0


def test_a_far_start_costs_nothing():
    result = solve("(x - 1)**2 + (y - 2)**2 + abs(x - y)/2", None, x0=[1e9, -1e9], max_iter=1000)
    assert result.success and result.fun == pytest.approx(0.375, rel=1e-9)


def test_round_off_ends_a_run_with_no_gap():
    result = solve("(x - 1)**2 + (x + y)**2", None, max_iter=300)
    assert result.success and result.x == pytest.approx([1, -1], abs=1e-12)


def test_chambolle_and_pocks_iterates():
    # u⁺ = (u − Kᵀy + (2, 0))/2 and y⁺ = clip(y + K(2u⁺ − u)/4), with K = (1, −1).
    formula = "((u - 2)**2 + v**2)/2 + 0.6*abs(u - v)"
    keywords = {"x0": [0, 0], "step": 1, "max_iter": 3, "trace": True}
    trace = solve(formula, None, options={"sigma": 0.25, "gamma": 0}, **keywords).trace
    assert trace["x"] == pytest.approx(np.array([[0, 0], [1, 0], [1.25, 0.25], [1.325, 0.425]]))
    assert abs(trace["duals"].ravel()) == pytest.approx([0, 0.5, 0.6, 0.6])
    # θ = 1/√(1 + 2γτ) = 0.8, and so τ = 0.8, σ = 0.25 and y = 0.25·1.8.
    trace = solve(formula, None, options={"sigma": 0.2, "gamma": 9 / 32}, **keywords).trace
    assert trace["x"][2] == pytest.approx([(1 + 0.8 * 1.55) / 1.8, 0.8 * 0.45 / 1.8])


def test_condat_and_vus_iterates():
    # ∇f = (u + v − 2)·(1, 1), and K = (1, −2).
    keywords = {"step": 0.25, "options": {"sigma": 0.25}, "max_iter": 2, "trace": True}
    trace = solve("(u + v - 2)**2/2 + abs(u - 2*v)", None, x0=[0, 0], **keywords).trace
    assert trace["x"] == pytest.approx(np.array([[0, 0], [0.5, 0.5], [0.8125, 0.625]]))


def test_a_batch_on_native_code_equals_interpreted_solves():
    problem = symopt.compile(ISOTROPIC, data={"Y": Y}, backend="numba")
    images = np.array([Y, 2 * Y.T, -Y])
    batch = problem.solve_many(vary={"Y": images}, method="primal-dual", tol=1e-5)
    for row, image in enumerate(images):
        single = solve(ISOTROPIC, {"Y": image}, tol=1e-5)
        assert batch.success[row] and batch.nit[row] == single.nit
        assert batch.x[row] == pytest.approx(single.x, abs=1e-10)


def test_auto_takes_it_for_a_large_image():
    image = np.kron(Y, np.ones((11, 11)))
    result = symopt.solve(ISOTROPIC, data={"Y": image}, tol=1e-3, backend="python")
    assert result.success and result.method == "primal-dual"
    assert result.optimality <= 1e-3 * result.fun


@pytest.mark.parametrize(("budget", "method"), [(2e10, "interior"), (0, "primal-dual")])
def test_auto_hands_over_if_interior_can_be_afforded(budget, method, monkeypatch):
    monkeypatch.setattr("symopt.solvers.auto.nonsmooth._LEAST_VARIABLES_FOR_PRIMAL_DUAL", 1)
    monkeypatch.setattr("symopt.solvers.auto.nonsmooth._PRIMAL_DUAL_PATIENCE", 10)
    monkeypatch.setattr("symopt.solvers.nonsmooth.interior.plan._BUDGET", budget)
    result = symopt.solve(ISOTROPIC, data={"Y": Y}, tol=1e-7, backend="python")
    assert result.success and result.method == method
    assert result.fun == pytest.approx(minimum(fidelity + variation), rel=1e-6)


def test_true_failures():
    assert solve("abs(x - y) - x - y", None).status == "unbounded"
    too_long = solve("(x + y)**2 + abs(x - y)", None, x0=[1, 2], step=5, max_iter=2000)
    assert too_long.status == "stalled"


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("abs(x*y - 1)", "no absolute value, hinge or Euclidean norm of affine"),
        ("max(x, y, -x - y)", "no absolute value"),
        ("x**2 + y**2 - abs(x - y)", "concave"),
        ("exp(x) + abs(x - y)", "Give option L"),
    ],
)
def test_refusals(formula, said):
    with pytest.raises(symopt.SymoptError, match=said):
        solve(formula, None)

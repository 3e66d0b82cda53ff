"""The methods that project, against CVXPY's minima and multipliers, and iterates worked by hand."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import symopt

random = np.random.default_rng(3)
N = 5
A, b = random.normal(size=(12, N)), 3 * random.normal(size=12)
C, d = random.normal(size=(2, N)), random.normal(size=2)
a, c, w = random.normal(size=N), 0.1 * random.normal(size=N), random.uniform(0.5, 2, N)
DATA = {"A": A, "b": b, "C": C, "d": d, "a": a, "c": c, "w": w}
x = cp.Variable(N)

# Each with CVXPY's constraints, and the sign that takes each one's dual to the rate of change.
SETS = {
    "half-space": ("a @ x >= 2", [(a @ x >= 2, 1)]),
    "slack half-space": ("a @ x <= 50", [(a @ x <= 50, -1)]),
    "hyperplane": ("a @ x + 1 == 3", [(a @ x == 2, -1)]),
    "affine": ("C @ x == d", [(C @ x == d, -1)]),
    "ball": ("2*norm(x - c) <= 1", [(2 * cp.norm(x - c) <= 1, -1)]),
    "ellipsoid": ("0.2 >= sum(w*x**2)", [(w @ x**2 <= 0.2, 1)]),
    "ball in a box": ("norm(x) <= 0.5, x >= -0.1", [(cp.norm(x) <= 0.5, -1), (x >= -0.1, 1)]),
    "L1 ball": ("norm(w*(x - c), 1) <= 1", [(w @ cp.abs(x - c) <= 1, -1)]),
    "simplex": ("sum(x) == 1, x >= 0", [(cp.sum(x) == 1, -1), (x >= 0, 1)]),
    "cut box": (
        "a @ x >= 0.4, -2*x <= 0.6, x <= 0.3",
        [(a @ x >= 0.4, 1), (-2 * x <= 0.6, -1), (x <= 0.3, -1)],
    ),
}
SQUARES = "norm(A @ x - b)**2/2", cp.sum_squares(A @ x - b) / 2
SHIFTED_LASSO = f"{SQUARES[0]} + 2*norm(x - 0.05, 1)", SQUARES[1] + 2 * cp.norm1(x - 0.05)
DEVIATIONS = "norm(A @ x - b, 1)", cp.norm1(A @ x - b)


def solve(objective, constraints, **keywords):
    keywords = {"max_iter": 500} | keywords
    return symopt.solve(f"{objective} s.t. {constraints}", data=DATA, backend="python", **keywords)


def assert_agrees(result, objective, name, digits=8):
    rows = SETS[name][1]
    peer = cp.Problem(cp.Minimize(objective), [row for row, _ in rows])
    peer.solve("CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    assert result.success, result.message
    assert result.fun == pytest.approx(peer.value, rel=10**-digits)
    assert result.violation <= 1e-14
    for found, (row, sign) in zip(result.multipliers, rows, strict=True):
        assert np.ravel(found) == pytest.approx(sign * np.ravel(row.dual_value), 1e-3, 1e-3)


@pytest.mark.parametrize(
    ("method", "name"),
    [
        *(("fista", name) for name in SETS),
        *product(["gradient", "proximal-gradient"], ["affine", "ball", "L1 ball", "cut box"]),
        *product(["proximal-point"], ["ball", "simplex"]),
    ],
)
def test_least_squares_in_each_set(method, name):
    result = solve(SQUARES[0], SETS[name][0], method=method, trace=True)
    assert result.method == method
    assert_agrees(result, SQUARES[1], name)
    check = result.check()
    assert check["Feasibility"].status == "holds" and not check.violations, check
    assert sum(guarantee.status == "holds" for guarantee in check) >= 2


@pytest.mark.parametrize("name", ["half-space", "ball in a box", "L1 ball", "simplex", "cut box"])
def test_a_penalty_within_a_set(name):
    assert_agrees(solve(SHIFTED_LASSO[0], SETS[name][0], method="fista"), SHIFTED_LASSO[1], name)


@pytest.mark.parametrize("name", ["affine", "ball", "L1 ball", "simplex"])
def test_kinks_within_a_set(name):
    assert_agrees(solve(DEVIATIONS[0], SETS[name][0], method="proximal-point"), DEVIATIONS[1], name)


@pytest.mark.parametrize(
    ("constraint", "least", "multiplier"),
    [("x + y == 1", 2, -1), ("x + y <= 1", 2, -1), ("norm([x, y]) <= 1", 2, -1)],
)
def test_subgradient_certifies_a_kink_on_the_boundary(constraint, least, multiplier):
    result = symopt.solve(
        f"abs(x - 3) + 2*abs(y) s.t. {constraint}",
        x0=[0, 0.7],
        **{"method": "subgradient", "step": "polyak", "options": {"f_star": least}},
        **{"max_iter": 500, "backend": "python"},
    )
    assert result.success and result.x == pytest.approx([1, 0], abs=1e-8)
    assert result.multipliers[0] == pytest.approx(multiplier, 1e-4)


@pytest.mark.parametrize(
    ("step", "options"),
    [
        (0.01, {}),
        ("0.1/sqrt(k)", {}),
        ("polyak", {"f_star": 1.0}),
        ("level", {}),
        ("level-safe", {}),
        ("level-capped", {}),
        ("halving", {"f_low": 0.0}),
    ],
)
def test_every_subgradient_rule_stays_feasible_and_keeps_its_guarantees(step, options):
    result = symopt.solve(
        "abs(x - 2) + 2*abs(y) + abs(z) s.t. x + y + z == 1, x >= 0, y >= 0, z >= 0",
        x0=[0, 3, 1],
        **{"method": "subgradient", "step": step, "options": options},
        **{"max_iter": 150, "trace": True, "backend": "python"},
    )
    path = result.trace["x"]
    assert (path >= 0).all() and np.abs(path.sum(axis=1) - 1).max() < 1e-15
    assert result.fun == pytest.approx(1, abs=1e-6)
    check = result.check()
    assert check["Subgradient inequality"].status == "holds" and not check.violations


@pytest.mark.parametrize("step", ["decrease", "lipschitz", "adaptive", 0.02, "0.02 + 0.01/k"])
def test_the_other_rules_of_gradient(step):
    result = solve(SQUARES[0], SETS["simplex"][0], method="gradient", step=step)
    assert_agrees(result, SQUARES[1], "simplex")
    assert not result.check().violations


def test_the_check_finds_a_false_lipschitz_constant():
    keywords = {"step": "lipschitz", "options": {"L": 1}, "max_iter": 9}
    assert solve(SQUARES[0], SETS["ball"][0], method="gradient", **keywords).check().violations


@pytest.mark.parametrize(
    ("formula", "keywords", "path"),
    [
        (
            "x**2 + y**2 s.t. x + y >= 2",
            {"x0": [4, 0], "method": "gradient", "step": 0.25},
            [[4, 0], [2, 0], [1.5, 0.5], [1.25, 0.75]],
        ),
        (
            "abs(x - 3) + abs(y) s.t. abs(x) + abs(y) <= 1",
            {"x0": [0, 2], "method": "subgradient", "step": 0.25},
            [[0, 1], [0.25, 0.75], [0.5, 0.5], [0.75, 0.25]],
        ),
        (
            "x**2 + y**2 s.t. x + y == 2",
            {"x0": [2, 0], "method": "proximal-point"},
            [[2, 0], [1.5, 0.5], [1.25, 0.75], [1.125, 0.875]],
        ),
        (
            "-3*x - 4*y s.t. x**2 + y**2 <= 1",
            {"x0": [0, 0], "method": "proximal-gradient", "step": 0.125},
            [[0, 0], [0.375, 0.5], [0.6, 0.8]],
        ),
    ],
)
def test_iterates_worked_by_hand(formula, keywords, path):
    result = symopt.solve(formula, trace=True, max_iter=len(path) - 1, **keywords)
    assert result.trace["x"] == pytest.approx(np.array(path), abs=1e-12)


@pytest.mark.parametrize("method", ["gradient", "fista", "subgradient", "proximal-point"])
def test_statuses(method):
    def run(formula, **keywords):
        return symopt.solve(formula, method=method, backend="python", max_iter=1000, **keywords)

    empty = run("x + y s.t. x**2 + y**2 <= 1, x >= 2")
    assert empty.status == "infeasible" and "x >= 2" in empty.message
    assert run("x - y s.t. x + y == 1").status == "unbounded"
    vertex = run("maximize x + 3*y + 2*z s.t. x + y + z == 2", bounds=dict.fromkeys("xyz", (0, 9)))
    assert vertex.success and vertex.x == pytest.approx([0, 2, 0], abs=1e-9)
    assert vertex.multipliers[0] == pytest.approx(3)
    assert vertex.bound_multipliers == pytest.approx({"x": -2, "y": 0, "z": -1})
    # The start is stationary, and the highest point of the segment.
    top = run("x*y s.t. x + y == 2, x >= 0, y >= 0", x0=[1, 1])
    assert top.success and top.fun == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e25])
def test_a_far_target_is_still_projected_into_the_set(scale):
    result = symopt.solve(
        "s*(a @ x) s.t. sum(x) == 1, x >= 0",
        data={"a": a, "s": scale},
        **{"method": "proximal-gradient", "step": 1e13},
    )
    assert result.success and result.x == pytest.approx(np.eye(N)[a.argmin()], abs=1e-15)


def test_rows_may_be_sparse_dependent_or_filtered():
    data = {"C": sparse.csr_array(np.vstack([C, C[0] + C[1]])), "d": [*d, d.sum()]}
    result = symopt.solve("norm(x)**2 s.t. C @ x == d", data=data, method="fista")
    assert result.success and result.x == pytest.approx(np.linalg.pinv(C) @ d)
    result = symopt.solve(
        "norm(x)**2 s.t. x[i] >= i for i in range(4) if i != 2", shapes={"x": 4}, method="fista"
    )
    assert result.x == pytest.approx([0, 1, 0, 3])
    assert result.multipliers[0] == pytest.approx([0, 2, 6])


def test_a_batch_has_each_rows_multiplier():
    problem = symopt.compile("(x - a)**2 + y**2 s.t. x**2 + y**2 <= r", data={"a": 1, "r": 1})
    batch = problem.solve_many(vary={"a": [0.5, 2, 6], "r": [1, 1, 4]}, method="fista")
    assert batch.success.all() and batch.x[:, 0] == pytest.approx([0.5, 1, 2])
    assert batch.multipliers[0] == pytest.approx([0, -1, -2])


@pytest.mark.parametrize(("patience", "method"), [(2000, "fista"), (3, "interior")])
def test_auto_projects_when_there_are_many_variables(patience, method, monkeypatch):
    monkeypatch.setattr("symopt.solvers.auto.constrained._PATIENCE", patience)
    w = np.linspace(1, 30, 1000)
    formula = "sum(w*x**2)/2 s.t. sum(x) == 1, x >= 0"
    result = symopt.solve(formula, data={"w": w}, backend="python")
    assert result.success and result.method == method
    assert result.multipliers[0] == pytest.approx(1 / (1 / w).sum())
    assert result.x == pytest.approx(result.multipliers[0] / w)


def test_new_data_moves_the_set():
    problem = symopt.compile("(x - 3)**2 + (y - 4)**2 s.t. x**2 + y**2 <= r**2", data={"r": 1})
    for r in (1, 2, 3):
        assert problem.solve(data={"r": r}, method="fista").x == pytest.approx([0.6 * r, 0.8 * r])


@pytest.mark.parametrize(
    ("formula", "keywords", "said"),
    [
        ("x s.t. x*y >= 1", {}, "neither linear nor one ball.*interior"),
        ("x s.t. x**2 + y**2 == 1", {}, "neither linear nor one ball"),
        ("x s.t. x**2 + y**2 >= 1", {}, "neither linear nor one ball"),
        ("x s.t. x**2 - y**2 <= 1", {}, "neither linear nor one ball"),
        ("x s.t. x**2 + (x + y)**2 <= 1", {}, "neither linear nor one ball"),
        ("x s.t. x + y <= 1, x - y <= 1", {}, "not all equalities"),
        ("x s.t. x + y == 1, x - z == 1, x >= 0", {}, "equalities meet bounds"),
        ("x s.t. x + y == 1, x**2 + y**2 <= 4", {}, "a ball meets"),
        ("y s.t. x**2 + y**2 <= 1, x >= 1", {}, "only touches"),
        ("abs(x) s.t. x + y == 1, x - z == 1", {}, "within an affine set.*subgradient"),
        ("x**2 s.t. x + y == 1", {"method": "gradient", "step": "wolfe"}, "Use armijo"),
    ],
)
def test_refusals(formula, keywords, said):
    with pytest.raises(symopt.SymoptError, match=said):
        symopt.solve(formula, **{"method": "fista"} | keywords)


@pytest.mark.parametrize("method", ["gradient", "fista", "subgradient", "proximal-point"])
def test_multipliers_are_those_of_the_point_that_an_escape_has_reached(method):
    # The start is a maximum. The least value is -r**2, at a corner.
    text = "-x**2 - y**2 s.t. abs(x) + abs(y) <= 1"
    result = symopt.solve(text, [0, 0], method=method, backend="python")
    assert result.success and result.fun == pytest.approx(-1)
    assert result.multipliers == pytest.approx([-2])

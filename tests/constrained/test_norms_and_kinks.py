"""Kinks with constraints: tips of norms, kinks under functions, and what is refused."""

import numpy as np
import pytest

import symopt
from tests.constrained.kinked_problems import KINDS, least_by_cvxpy, solved

POINTS = np.random.default_rng(0).normal(size=(6, 2))
FERMAT = "sum(w[i]*norm(x - P[i]) for i in range(len(P))) s.t. x[0] + x[1] <= most"


def solve(text, x0=None, **given):
    result = symopt.solve(text, x0, **{"backend": "python"} | given)
    assert result.success, result.message
    return result


@pytest.mark.parametrize("seed", range(3 * len(KINDS)))
def test_convex_problems_against_cvxpy(seed):
    pytest.importorskip("cvxpy")
    result, least = solved(seed, backend="python", max_iter=50), least_by_cvxpy(seed)
    assert result.success and result.violation <= 1e-10
    assert result.fun == pytest.approx(least, rel=1e-7, abs=1e-7)
    assert result.verdict == "global minimum" and result.gap <= 1e-7


@pytest.mark.parametrize("method", ["interior", "sqp"])
@pytest.mark.parametrize(("size", "weight", "offset"), [(1e6, 1, 0), (1e-6, 1e8, 0), (1, 1, 1e5)])
def test_a_point_that_outweighs_the_others_is_the_fermat_point(method, size, weight, offset):
    points = size * POINTS + offset
    data = {"P": points, "w": weight * np.array([9, 1, 1, 1, 1, 1]), "most": 9 * size + 2 * offset}
    assert solve(FERMAT, data=data, method=method).x == pytest.approx(points[0], rel=1e-13)


@pytest.mark.parametrize(
    ("length", "order", "power"),
    [
        ("sqrt(sum(x[j]**2 for j in range(8) if g[j] == k))", 2, 0),
        ("norm(x[j] for j in range(8) if g[j] == k)", 2, 0),
        ("sqrt(sum(x[j]**2/w[j] for j in range(8) if g[j] == k))", 2, -0.5),
        ("sum(where(g == k, abs(x)**3, 0))**(1/3)", 3, 0),
    ],
)
def test_groups_that_a_condition_picks_against_cvxpy(length, order, power):
    cp, random = pytest.importorskip("cvxpy"), np.random.default_rng(0)
    A, b, w = random.normal(size=(12, 8)), 2 * random.normal(size=12), random.uniform(0.5, 2, 8)
    g, x = np.array([0, 0, 1, 1, 1, 3, 3, 0]), cp.Variable(8)
    loss = cp.sum_squares(A @ x - b)
    total = sum(cp.norm(cp.multiply(w**power, x)[g == k], order) for k in (0, 1, 3))
    data, text = {"A": A, "b": b, "g": g, "w": w}, f"sum({length} for k in range(4))"
    for rest, objective, constraints in (
        (f"+ 26*{text}", loss + 26 * total, []),
        (f"+ 26*{text} s.t. sum(x) == 0.1", loss + 26 * total, [cp.sum(x) == 0.1]),
        (f"s.t. {text} <= 0.5", loss, [total <= 0.5]),
    ):
        least = cp.Problem(cp.Minimize(objective), constraints).solve()
        assert (np.abs(x.value) < 1e-5).any()
        assert solve(f"sum((A @ x - b)**2) {rest}", data=data).fun == pytest.approx(least, rel=1e-7)


def test_groups_shrink_as_the_prox_has_it_and_a_warm_start_leaves_a_tip():
    text = "sum((X - P)**2)/2 + t*sum(norm(X[i]) for i in range(len(P))) s.t. sum(X) <= 99"
    problem = symopt.compile(
        text, data={"P": POINTS, "t": 1}, shapes={"X": (6, 2)}, backend="python"
    )
    result, lengths = None, np.linalg.norm(POINTS, axis=1, keepdims=True)
    for t in (1.0, 0.3, 9.0, 0.7):
        result = problem.solve(result, data={"t": t})
        assert result.success
        # Tips are exact. Elsewhere a run ends once a step would change f by 1e-19 of its terms.
        shrunk = POINTS * np.maximum(1 - t / lengths, 0)
        assert result["X"] == pytest.approx(shrunk, rel=1e-9, abs=1e-15)


@pytest.mark.parametrize(
    ("ball", "least"),
    [("norm(x)", 3), ("norm(x, 3)", (1 + 2 * 2**1.5) ** (2 / 3)), ("sqrt(x @ Q @ x)", 1.5)],
)
def test_a_ball_from_its_centre_has_the_dual_norm_for_its_multiplier(ball, least):
    data = {"Q": 4 * np.eye(3)} if "Q" in ball else {}
    result = solve(f"x @ [1, 2, 2] s.t. {ball} <= 2", np.zeros(3), data=data)
    assert (result.fun, result.multipliers[0]) == pytest.approx((-2 * least, -least), rel=1e-12)


@pytest.mark.parametrize("method", ["interior", "sqp"])
@pytest.mark.parametrize(
    ("text", "best"),
    [
        ("log(1 + abs(x)) + log(1 + abs(y)) s.t. x + 2*y == 1", np.log(1.5)),
        ("maximize sqrt(min(x, 2*y)) s.t. x + y <= 3", 2**0.5),
        ("maximize 1/(1 + abs(x) + abs(y)) s.t. x + 2*y == 1", 2 / 3),
        ("maximize exp(-hypot(x, y)) s.t. x + y >= -1", 1),
        ("abs(x - 1)/y + y s.t. y >= 1, x + y <= 1", 2),
        ("max(abs(x) - 1, 0)**2 + y**2 s.t. x + y == 4", 4.5),
        ("-x - 2*y s.t. (abs(x) + abs(y))**2 <= 4", -4),
        ("1 + sqrt(x**2 + x*y + y**2) + x/9 s.t. x + y >= -1", 1),
        ("(x - 1)**2 + y**2 s.t. hypot(x, y) <= 0", 1),
        ("sum((x - [1, 0.1, 0])**2) + 3*norm(x, 1.5) s.t. x[0] + x[1] <= 1", 1.01),
        (
            "sum(abs((x[i] - x[j])/(i - j)) for i in range(3) for j in range(3) if i != j)"
            " s.t. x[0] == 0, x[2] == 1",
            3,
        ),
    ],
)
def test_kinks_under_functions_and_factors(method, text, best):
    assert solve(text, method=method).fun == pytest.approx(best, rel=1e-10)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("x s.t. abs(x) + y >= 1", "pays to lower it"),
        ("x*abs(y) s.t. x + y == 1", "pays to lower it"),
        ("(abs(x) - 1)**2 + y**2 s.t. x + y == 0", "pays to lower it"),
        ("sqrt(abs(x) - 1) + x**2 s.t. x + y == 0", "pays to lower it"),
        ("maximize min(x, y)**2 s.t. x + y <= 2, x >= 0, y >= 0", "pays to raise it"),
        ("(x if x > 1 else x**2) s.t. x + y == 1", "no maximum or minimum"),
    ],
)
def test_a_kink_that_cannot_be_lifted_is_refused(text, said):
    with pytest.raises(symopt.SymoptError, match=f"{said}.*Solve each of its cases apart"):
        solve(text)


def test_new_data_gives_an_ellipsoid_a_new_tip():
    text = "sqrt((x - b) @ Q @ (x - b)) + x[0]/9 s.t. sum(x) <= 9"
    problem = symopt.compile(text, data={"Q": [[2, 1], [1, 2]], "b": [0, 0]}, backend="python")
    for b in ([0, 0], [1, -2]):
        result = problem.solve([3, 1], data={"b": b})
        assert result.success and result.x == pytest.approx(b, abs=1e-14)


def test_an_idle_norm_does_not_hide_a_local_minimum_or_make_one():
    rosenbrock = "100*(y - x**2)**2 + (1 - x)**2"
    assert solve(f"{rosenbrock} s.t. hypot(x, y) <= 3 + x", [-1.2, 1]).verdict == "local minimum"
    flat = solve("sin(x + y) s.t. hypot(x, y) <= 9 + x/2", [0, -1])
    assert flat.fun == pytest.approx(-1) and flat.verdict == "stationary point"


def test_cones_may_be_infeasible_or_unbounded():
    for text, status in [
        ("x s.t. hypot(x, y) + hypot(x - 3, y) <= 2", "infeasible"),
        ("hypot(x, y) + 2*x s.t. y <= x + 1", "unbounded"),
    ]:
        assert symopt.solve(text, backend="python").status == status


def test_a_tip_is_reached_natively():
    data = {"P": POINTS, "w": [9, 1, 1, 1, 1, 1], "most": 9}
    assert solve(FERMAT, data=data, backend="numba").x == pytest.approx(POINTS[0], rel=1e-13)


@pytest.mark.parametrize("method", ["interior", "sqp"])
@pytest.mark.parametrize(
    ("text", "best"),
    [
        ("sum((x - 1)**2) + sum(abs(x[2:])) s.t. sum(x) <= 1", 0.5),
        ("sum((x - 1)**2) + sum(hypot(x[2:], x[0])) s.t. sum(x) <= 1", 0.5),
        ("sum((x - 1)**2) + sum(hypot(x[2:], x[0])) s.t. norm(x, 1) <= 1", 0.5),
        ("sum((x - 1)**2) + sum(norm(x[:i]) for i in range(2)) s.t. sum(x) <= 1", 0.875),
        ("sum((x - 1)**2) s.t. sum(x) <= 1, abs(x[i]) <= 0.1 for i in range(2, len(x))", 0.5),
    ],
)
def test_kinks_over_an_empty_range_count_for_nothing(text, best, method):
    assert solve(text, [0, 0], method=method).fun == pytest.approx(best)


@pytest.mark.parametrize("method", ["interior", "sqp"])
@pytest.mark.parametrize(("kink", "best"), [("+ max", [0.5, 0]), ("- min", [0, 0.5])])
def test_a_kink_with_an_if_clause(kink, best, method):
    text = f"sum((x - 1)**2) {kink}(x[j] for j in range(2) if g[j] > 0) s.t. sum(x) <= 0.5"
    problem = symopt.compile(text, data={"g": [0, 1]}, backend="python")
    for g, x in (([0, 1], best), ([1, 0], best[::-1]), ([0, 1], best)):
        result = problem.solve(method=method, data={"g": g})
        assert result.success and result.x == pytest.approx(x, abs=1e-12)

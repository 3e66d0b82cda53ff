"""The gap and the verdict at given points, against HiGHS, CVXPY and known minima."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import symopt
from symopt.analysis.convexity.gap import are_global_minima, gap_at, is_global_minimum
from symopt.analysis.duality import dual_point, matrices
from symopt.analysis.enclosure.limits import domain_bounds, lower_bound

UNIT_SQUARE = {"x": (0, 1), "y": (0, 1)}


def judge(text, x, start=0.0, **settings):
    instance = symopt.compile(text, **settings).compiled.instance()
    x = np.array(x, float).ravel()
    start = np.broadcast_to(np.array(start, float), x.shape)
    return is_global_minimum(instance, x, start), gap_at(instance, x, start)


@pytest.mark.parametrize(
    ("text", "bounds", "x", "start", "excess"),
    [
        ("1e7*abs(x + y - 1) + x", UNIT_SQUARE, [0.483, 0.517], 0, 0.483),
        ("1e12*abs(x + y - 1) + x + 1e9", UNIT_SQUARE, [0.25, 0.75], 0, 0.25),
        ("1e12*abs(x - y) + (x - 3)**2", None, [1.5, 1.5], [1, 2], 2.25),
        ("1e12*abs(x - y) + abs(x - 3)", None, [1.5, 1.5], [1, 2], 1.5),
        ("1e16*(x - y)**2 + (x - 3)**2", None, [2.9, 2.9], [1, 2], 0.01),
        ("1e12*max(x - 10, 0) - x", None, [0], 20, 10),
        ("1e-9*(x - 5)**2", None, [0], 0, 2.5e-8),
        ("(x - 5)**2 + 1e9", None, [4.9], 0, 0.01),
        ("(1e9*x - 5)**2", None, [4e-9], 0, 1),
        ("x**4", None, [0.01], 0.02, 1e-8),
        ("abs(y) - x", {"x": (0, 1e100)}, [5, 0], 0, 1e100),
        ("exp(-x) + abs(y)", None, [40, 0], 0, np.exp(-40)),
        ("exp(-x) + abs(y - 1)", None, [800, 1 + 2**-52], 0, 2**-52),
        ("norm([x, y], 3) + 0.7*(x + y)", None, [0, 0], 1, np.inf),
        ("exp(-x - y) + (x - y)**2 + 1", None, [20, 20], 0, np.exp(-40)),
        ("1/x + (y - 1)**2 + (y + 1)**2", {"x": (1, None)}, [1e12, 1e-9], 1, 1e-12),
        ("sqrt(x**2 + 1) - x", None, [1e6], 0, 4e-7),
        ("abs(x - y) - log(y)", None, [1e15, 1e15], 1, np.inf),
        ("(x - y)**2 + 1e-18*x", None, [1.5, 1.5], [1, 2], np.inf),
        ("max(x, 2*x) + y**2", None, [0, 0], 1, np.inf),
        ("x**4 - x**2", None, [0], 0, 0.25),
    ],
)
def test_a_point_that_is_no_minimiser_is_refused(text, bounds, x, start, excess):
    deserved, gap = judge(text, x, start, bounds=bounds)
    assert not deserved
    assert gap.size is None or gap.size >= excess * (1 - 1e-9)


@pytest.mark.parametrize(
    ("text", "bounds", "x", "start"),
    [
        ("1e7*abs(x + y - 1) + x", UNIT_SQUARE, [0, 1], 0),
        ("1e12*abs(x - y) + (x - 3)**2", None, [3 + 1e-9] * 2, [1, 2]),
        ("1e-9*(x - 5)**2", None, [5 + 1e-9], 0),
        ("x**4", None, [1e-5], 1),
        ("(x - y)**2", None, [1.5, 1.5 + 1e-12], [1, 2]),
        ("abs(x) + abs(x - 1)", None, [0], 3),
        ("max(0, 1 - x) + (y - 2)**2 + y", None, [1, 1.5], 0),
        ("max(0, 1 - x)**2", None, [1 - 1e-9], 0),
        ("x**1.5 + x", None, [0], 1),
        ("3*x if x > 0 else -x", None, [1e-13], 1),
        ("hypot(x, y) + x/2", None, [1e-13, -1e-13], 1),
        ("-x + 20*max(x**2 + y**2 - 1, 0)", None, [1, 1e-9], 0),
        ("norm([x, y], 3) + x/2", None, [0, 0], 1),
        ("norm([x, y], 1.5) + 0.7*(x + y)", None, [1e-14, 0], 1),
        ("softplus(x) + softplus(-x) + softplus(x - 900)", None, [0], 1),
        ("(x + y - 1)**1.5 + x**2 + y**2", None, [0.5, 0.5], 1),
    ],
)
def test_a_minimiser_is_accepted(text, bounds, x, start):
    deserved, gap = judge(text, x, start, bounds=bounds)
    assert deserved and gap.size < 1e-7


@pytest.mark.parametrize(
    ("text", "bounds", "x", "excess"),
    [
        ("1e7*abs(x + y - 1) + x - 2*y", UNIT_SQUARE, [0.25, 0.75], 0.75),
        ("x**2 - 2*x + abs(y) + y**2", None, [1.5, 0], 0.25),
        ("100*(y - x**2)**2 + (1 - x)**2", None, [0, 0], 1),
        # With no estimate, and no floor.
        ("exp(-x) + y - y/2", {"x": (0, 11), "y": (0, None)}, [10, 2], 1 + 2.8e-5),
        ("x**2 - 2*x*y + y**2 + x", {"x": (0, None), "y": (0, None)}, [2, 2], 2),
    ],
)
def test_bounds_strong_convexity_and_a_floor_each_prove_a_gap(text, bounds, x, excess):
    gap = judge(text, x, bounds=bounds)[1]
    assert gap.is_proved and excess <= gap.size <= 2 * excess


@pytest.mark.parametrize("seed", range(12))
def test_penalised_linear_programs_against_highs(seed):
    rng = np.random.default_rng(seed)
    weight, unit, size = 10.0 ** rng.integers([4, -8, -8], 9)
    A, inner = rng.normal(size=(3, 7)), rng.uniform(0.2, 0.8, 7)
    b, c = A @ inner, rng.normal(size=7)
    best = linprog(c, A_eq=A, b_eq=b, bounds=(0, 1)).x
    text = f"{size}*(c@x + {weight}*norm(A@x - b, 1) + {rng.choice([0, 1e8])})"
    settings = {"data": {"A": A / unit, "b": b, "c": c / unit}, "bounds": {"x": (0, unit)}}
    assert judge(text, best * unit, **settings)[0]
    for share in (1, 1e-3):
        x = best + share * (inner - best)
        deserved, gap = judge(text, x * unit, **settings)
        assert not deserved and gap.size >= 0.999 * size * c @ (x - best)


RANDOM = np.random.default_rng(0)
A, b = RANDOM.normal(size=(40, 5)), RANDOM.normal(size=40)
B, W = np.column_stack([A[:, :4], A[:, 0] + 0.3 * A[:, 1]]), RANDOM.normal(size=(3, 5))
y, v = np.sign(b), cp.Variable(5)
MODELS = {
    "sum((B@x - b)**2)": cp.sum_squares(B @ v - b),
    "norm(B@x - b, 1)": cp.norm1(B @ v - b),
    "norm(A@x - b, inf)": cp.norm_inf(A @ v - b),
    "sum((W@x - 1)**2) + norm(x, 1)": cp.sum_squares(W @ v - 1) + cp.norm1(v),
    "norm(W@x - 1) + norm(x, 1)/10": cp.norm(W @ v - 1) + cp.norm1(v) / 10,
    "sum(max(0, 1 - y*(A@x)))": cp.sum(cp.pos(1 - cp.multiply(y, A @ v))),
    "sum(log(1 + exp(-y*(A@x))))": cp.sum(cp.logistic(-cp.multiply(y, A @ v))),
    "norm(A@x - b, 3)": cp.pnorm(A @ v - b, 3),
    "logsumexp(A@x - b)": cp.log_sum_exp(A @ v - b),
    "max(norm(A@x - b, 1)/15, norm(A@x + b, inf))": cp.maximum(
        cp.norm1(A @ v - b) / 15, cp.norm_inf(A @ v + b)
    ),
    "max(-x[i] for i in range(5) if b[i] > 0) + sum(x**2)": cp.max(-v[b[:5] > 0])
    + cp.sum_squares(v),
}


@pytest.mark.parametrize("box", [None, (-0.1, 0.2)])
@pytest.mark.parametrize("text", MODELS)
def test_models_against_cvxpy(text, box):
    inside = [v >= box[0], v <= box[1]] if box else []
    peer = cp.Problem(cp.Minimize(MODELS[text]), inside)
    least = peer.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    best = np.clip(v.value, *box or (-np.inf, np.inf))
    data = {"A": A, "b": b, "B": B, "W": W, "y": y}
    settings = {"data": data, "shapes": {"x": 5}, "bounds": box and {"x": box}}
    deserved, gap = judge(text, best, **settings)
    assert deserved and gap.size < 1e-6
    v.value = 0.97 * best + 0.003
    deserved, gap = judge(text, v.value, **settings)
    assert not deserved
    assert gap.size is None or gap.size >= MODELS[text].value - least - 1e-9


def test_total_variation_in_many_variables():
    steps = np.repeat([0.0, 3.0, 1.0], 400)
    best = np.repeat([0 + 2 / 400, 3 - 4 / 400, 1 + 2 / 400], 400)
    text = "sum((x - s)**2)/2 + 2*norm(x[1:] - x[:-1], 1)"
    settings = {"data": {"s": steps}, "shapes": {"x": 1200}}
    assert judge(text, best, **settings)[0]
    deserved, gap = judge(text, best + 0.01, **settings)
    assert not deserved and 0.06 <= gap.size <= 0.13


def test_only_a_point_far_from_the_minimum_is_held_to_a_budget(monkeypatch):
    steps = []

    def newton_step(*arguments):
        steps.append(matrices.newton_step(*arguments))
        return steps[-1]

    monkeypatch.setattr(dual_point, "newton_step", newton_step)
    monkeypatch.setattr("symopt.analysis.convexity.certificate._ESTIMATE_WORK", 0)
    levels = np.repeat([0.0, 3.0, 1.0], 400)
    best = np.repeat([0 + 2 / 400, 3 - 4 / 400, 1 + 2 / 400], 400)
    text = "sum((x - s)**2)/2 + 2*norm(x[1:] - x[:-1], 1)"
    settings = {"data": {"s": levels}, "shapes": {"x": 1200}}
    assert judge(text, best, **settings)[0]
    steps.clear()
    deserved, gap = judge(text, 0 * best, **settings)
    assert not deserved and len(steps) <= 3
    assert gap.size >= 2000 - 10


def test_rows_are_judged_together_as_they_are_alone():
    text = "(x - a)**2/2 + lam*abs(x) + max(y, -2*y) + exp(z) - a*z"
    instance = symopt.compile(text, data={"a": 1.0, "lam": 1.0}).compiled.instance()
    a, lam = RANDOM.uniform(0.1, 2, (2, 300))
    points = np.column_stack([np.maximum(a - lam, 0), 0 * a, np.log(a)])
    wrong = np.arange(300) % 50 == 0
    points[wrong, np.arange(6) % 3] += 0.01
    found = are_global_minima(instance, points, np.ones(3), {"a": a, "lam": lam})
    assert np.array_equal(found, ~wrong)


@pytest.mark.parametrize(
    ("text", "least", "lower", "upper"),
    [
        ("x**0.1", 0, 0, np.inf),
        ("x**1.5 + x", 0, 0, np.inf),
        ("sqrt(2 - x) - x", -2, -np.inf, 2),
        ("asin(x/2)", -np.pi / 2, -2, 2),
        ("x - log(x)", -np.inf, -np.inf, np.inf),
        ("sqrt(x) if x > 0 else x", -np.inf, -np.inf, np.inf),
    ],
)
def test_the_lower_bound_and_the_closed_edges_of_the_domain(text, least, lower, upper):
    instance = symopt.compile(text).compiled.instance()
    assert least >= lower_bound(instance) == pytest.approx(least)
    assert [end[0] for end in domain_bounds(instance)] == [lower, upper]


def test_a_small_formula_needs_neither_sympy_nor_scipy():
    script = """
import sys, numpy as np, symopt
from symopt.analysis.convexity.gap import gap_at, is_global_minimum
instance = symopt.compile("exp(x) - x + abs(x - y) + y**2").compiled.instance()
assert is_global_minimum(instance, np.zeros(2), np.ones(2))
assert gap_at(instance, np.zeros(2), np.ones(2)).size < 1e-12
print(sorted({"sympy", "scipy"} & set(sys.modules)))"""
    # The first run may put the rules of differentiation into the cache.
    for _ in range(2):
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr


@pytest.mark.parametrize("signs", [(1, 1, 1), (1, -1, 1), (-1, -1, -1)])
def test_hinges_at_the_tip_of_a_norm_can_push_one_way_only(signs):
    A = np.random.default_rng(0).normal(size=(3, 3))
    data = {"A": A, "c": -A.T @ (0.3 * np.array(signs))}
    problem = symopt.compile("norm(max(A @ x, 0)) + c @ x + sum(x**2)", data)
    is_least = is_global_minimum(problem.compiled.instance(), np.zeros(3), np.ones(3))
    assert is_least == (min(signs) > 0)

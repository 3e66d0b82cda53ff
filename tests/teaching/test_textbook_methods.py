"""Each method's first iterates, against its published formulas in exact fractions."""

from fractions import Fraction as F
from math import sqrt

import numpy as np
import pytest

import symopt

BOWL = "x**2 + x*y + 2*y**2"
ROSENBROCK = "100*(y - x**2)**2 + (1 - x)**2"
CYCLING = "x**4/4 - x**2 + 2*x"
BETAS = ("polak-ribiere", "fletcher-reeves", "hestenes-stiefel", "dai-yuan")


@pytest.fixture(scope="module", params=["python", "numba"])
def bowl(request):
    return symopt.compile(BOWL, backend=request.param)


def slope(point):
    return np.array([[2, 1], [1, 4]]) @ point


def start():
    return np.array([F(2), F(1)])


def assert_iterates(problem, expected, method, step, **options):
    count = len(expected)
    result = problem.solve([2, 1], method, step, options=options, max_iter=count, trace=True)
    np.testing.assert_allclose(result.trace["x"][1:], np.array(expected, float), 1e-11, 1e-13)


def solve(formula, x0, **settings):
    return symopt.solve(formula, x0, backend="python", **settings)


def test_heavy_ball(bowl):
    by_hand = [(F(11, 8), F(1, 4)), (F(11, 16), F(-27, 64)), (F(115, 512), F(-81, 128))]
    assert_iterates(bowl, by_hand, "momentum", 0.125, beta=0.5)


@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({"beta": "(k - 2)/(k + 1)"}, [0, 0, F(1, 4), F(2, 5)]),
        ({"beta": "0.5"}, [F(1, 2)] * 4),
        ({"beta": 0}, [0] * 4),
        # a = 1, 1.618034, 2.193527, 2.749791
        ({}, [0, 0, 0.28175352512532087, 0.434042782780302]),
    ],
)
def test_nesterov(bowl, options, weights):
    points = [start(), start()]
    for beta in weights:
        ahead = points[-1] + beta * (points[-1] - points[-2])
        points.append(ahead - slope(ahead) / 8)
    assert_iterates(bowl, points[2:], "nesterov", 0.125, **options)


def test_adam(bowl):
    points, m, v = [start()], 0, 0
    for k in (1, 2, 3, 4):
        g = slope(points[-1])
        m, v = F(9, 10) * m + g / 10, F(999, 1000) * v + g * g / 1000
        roots = np.array([sqrt(each / (1 - F(999, 1000) ** k)) for each in v])
        points.append(points[-1] - m / (1 - F(9, 10) ** k) / (roots + 1e-8) / 2)
    assert_iterates(bowl, points[1:], "adam", 0.5)
    assert bowl.solve([2, 1], "adam", max_iter=1).x == pytest.approx([1.999, 0.999], abs=1e-11)


def dfp(h, s, y):
    return h + np.outer(s, s) / (s @ y) - np.outer(h @ y, h @ y) / (y @ h @ y)


def sr1(h, s, y):
    r = s - h @ y
    return h + np.outer(r, r) / (r @ y) if r @ y else h


@pytest.mark.parametrize("update", [dfp, sr1])
def test_quasi_newton_updates(bowl, update):
    points, inverse = [start()], np.eye(2, dtype=int)
    for _ in range(4):
        step = -(inverse @ slope(points[-1])) / 4
        points.append(points[-1] + step)
        inverse = update(inverse, step, slope(step))
    assert_iterates(bowl, points[1:], update.__name__, 0.25)


@pytest.mark.parametrize(
    ("method", "options"), [("dfp", {}), ("sr1", {}), *(("cg", {"beta": beta}) for beta in BETAS)]
)
def test_exact_searches_end_a_quadratic_in_two_steps(bowl, method, options):
    assert_iterates(bowl, [(F(203, 254), F(-56, 127)), (0, 0)], method, "exact", **options)


@pytest.mark.parametrize("beta", BETAS)
@pytest.mark.parametrize("t", [F(1, 8), F(1, 4)])
def test_conjugate_gradients(bowl, beta, t):
    points, d = [start()], -slope(start())
    for _ in range(4):
        points.append(points[-1] + t * d)
        g, old = slope(points[-1]), slope(points[-2])
        y = g - old
        rules = max(g @ y / (old @ old), 0), g @ g / (old @ old), g @ y / (d @ y), g @ g / (d @ y)
        d = rules[BETAS.index(beta)] * d - g
        d = d if d @ g < 0 else -g
    assert_iterates(bowl, points[1:], "cg", float(t), beta=beta)


@pytest.mark.parametrize("variant", ["long", "short"])
def test_barzilai_borwein(bowl, variant):
    points, t = [start()], F(1, 8)
    for _ in range(4):
        s = -t * slope(points[-1])
        points.append(points[-1] + s)
        y = slope(s)
        t = s @ s / (s @ y) if variant == "long" else s @ y / (y @ y)
    assert_iterates(bowl, points[1:], "gradient", "barzilai-borwein", t0=0.125, variant=variant)
    assert_iterates(bowl, [(F(3, 4), F(-1, 2))], "gradient", "barzilai-borwein", variant=variant)


@pytest.mark.parametrize("backend", ["python", "numba"])
def test_pure_newton_cycles_and_the_modified_one_says_what_it_did(backend):
    problem = symopt.compile(CYCLING, backend=backend)
    pure = problem.solve(0, "newton", options={"modify": False}, max_iter=30, trace=True)
    assert list(pure.trace["x"][:, 0]) == [0, 1] * 15 + [0]
    assert (pure.status, pure.notes) == ("max_iter", ())
    for _ in range(2):
        (note,) = problem.solve(0, "newton").notes
        assert "not positive definite in iteration 1," in note and "modify=false" in note
        assert problem.solve(-3, "newton").notes == ()


def test_pure_newton_needs_no_definite_hessian(bowl):
    assert_iterates(bowl, [(0, 0)], "newton", None, modify="false")
    pure = {"method": "newton", "options": {"modify": False}}
    top = solve("x**4 - x**2", 0.1, **pure)
    assert (top.status, top.verdict, top.x[0]) == ("saddle", "maximum", pytest.approx(0, abs=1e-12))
    saddle = solve("(x - 1)*(y - 2)", [5, 7], **pure)
    assert (saddle.status, saddle.nit, list(saddle.x)) == ("saddle", 1, [1, 2])
    flat = solve("x**4 - x", 0, **pure)
    assert flat.status == "stalled" and "singular" in flat.message
    assert "not lead downhill" in solve(CYCLING, 0, step="armijo", **pure).message


RUNS = ("momentum", "nesterov", "adam:0.1", "dfp", "sr1", "gradient:barzilai-borwein")


def test_all_reach_the_minimum_in_a_comparison():
    labels = [*RUNS, "newton:modify=false", *(f"cg:beta={beta}" for beta in BETAS)]
    problem = symopt.compile("x - log(x) + (y - x)**2", backend="python")
    for run in problem.compare(labels, [1.5, 2]).runs:
        assert run.result.success and run.result.x == pytest.approx([1, 1], abs=1e-7), run.label


@pytest.mark.parametrize("label", RUNS)
def test_rows_of_a_batch_are_single_solves(bowl, label):
    method, _, step = label.partition(":")
    starts, settings = [[2, 1], [-3, 5], [2, 1]], {"method": method, "step": step or None}
    batch = bowl.solve_many(starts, workers=1, max_iter=4, **settings)
    singles = [bowl.solve(x0, max_iter=4, **settings).x for x0 in starts]
    np.testing.assert_array_equal(batch.x, singles)


@pytest.mark.parametrize("label", RUNS)
def test_bounds_and_edges_of_the_domain(label):
    problem = symopt.compile("sqrt(x) + y - log(y)", bounds={"x": (0, None)}, backend="python")
    (run,) = problem.compare([label], [1, 9]).runs
    assert run.result.success and run.result.x == pytest.approx([0, 1], abs=1e-7)


@pytest.mark.parametrize("label", ["dfp", "sr1", "gradient:barzilai-borwein:variant=short"])
def test_rosenbrock(label):
    problem = symopt.compile(ROSENBROCK, backend="python")
    (run,) = problem.compare([label], [-1.2, 1], max_iter=1000).runs
    assert run.result.success and run.result.x == pytest.approx([1, 1], abs=1e-7)


@pytest.mark.parametrize(
    ("method", "step", "options", "words"),
    [
        ("cg", None, {"beta": "fletcher-reves"}, "fletcher-reeves"),
        ("momentum", None, {"beta": 1}, "below 1"),
        ("adam", None, {"beta2": -0.1}, "at least 0"),
        ("nesterov", "wolfe", {}, "takes no step wolfe"),
        ("bfgs", "barzilai-borwein", {}, "Use method gradient"),
        ("newton", None, {"modify": "never"}, "true or false"),
    ],
)
def test_bad_settings(method, step, options, words):
    with pytest.raises(symopt.SymoptError, match=words):
        solve(BOWL, 1, method=method, step=step, options=options)


def nesterovs_bound(formula=BOWL, **settings):
    return solve(formula, [2, 1], method="nesterov", max_iter=40, **settings).check()[0]


@pytest.mark.parametrize("step", ["lipschitz", "adaptive", 0.125])
@pytest.mark.parametrize("options", [{}, {"beta": "(k - 2)/(k + 1)"}])
def test_nesterovs_bound_holds(step, options):
    bound = nesterovs_bound(step=step, options=options)
    assert (bound.status, bound.tested) == ("holds", 40)
    if step == 0.125:
        assert bound.right == pytest.approx(2 * 8 * 5 / (bound.iteration + 1) ** 2)


def test_nesterovs_bound_needs_its_premises():
    wrong = nesterovs_bound(step="lipschitz", options={"L": 1})
    assert (wrong.status, wrong.iteration) == ("violated", 1)
    assert (wrong.left, wrong.right) == (74, pytest.approx(2.5))
    assert "at most 1/L" in nesterovs_bound(step=0.25).note
    assert "own β" in nesterovs_bound(options={"beta": 0.5}).note
    assert "convex" in nesterovs_bound("x**4 - x**2 + y**2").note

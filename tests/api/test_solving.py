"""Starts, data, limits, back ends and results, through the public calls."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import minimize

import symopt
from symopt import SymoptError

ROSENBROCK = "100*(y - x**2)**2 + (1 - x)**2"
START = [-1.2, 1]
BOTH = pytest.mark.parametrize("backend", ["python", "numba"])


@pytest.mark.parametrize("x0", [None, 0])
def test_the_headline(x0):
    result = symopt.solve("x**4 - x**2", x0, method="newton")
    assert abs(result["x"]) == pytest.approx(0.5**0.5, abs=1e-12)
    assert (result.fun, result.status) == (pytest.approx(-0.25, abs=1e-15), "converged")
    assert (result.verdict, result.method, result.backend) == ("local minimum", "newton", "python")


@BOTH
def test_every_form_of_start_gives_the_same_run(backend):
    problem = symopt.compile(ROSENBROCK, backend=backend)
    forms = [[2, 2], (2.0, 2.0), np.array([2, 2]), np.full(4, 2.0)[::2], {"y": 2, "x": 2.0}, 2]
    results = [problem.solve(x0, "newton") for x0 in forms + forms]
    assert len({(*r.x, *r.x0, r.nit, r.nfev) for r in results}) == 1
    assert not np.shares_memory(results[0].x, results[1].x)


@pytest.mark.parametrize(
    ("formula", "given", "start"),
    [
        ("x**2", {"bounds": {"x": (3, 5)}}, [3]),
        ("x - log(x)", {}, [1]),
        ("x - log(x) + (y - 1)**2", {"x0": {"y": 7}}, [1, 7]),
        ("-x - log(-x)", {}, [-1]),
    ],
)
def test_the_default_start(formula, given, start):
    result = symopt.solve(formula, **given)
    assert result.success
    assert list(result.x0) == start
    assert "Started from" in repr(result)


@pytest.mark.parametrize(
    ("formula", "best"),
    [
        ("-log(x - 5000) - log(5000.1 - x)", [5000.05]),
        ("-log(x - y - 30) - log(31 - x + y) + y**2", [30.5, 0]),
        ("x**2 + y**2 - log((x - y)**2)", [-(0.5**0.5), 0.5**0.5]),
    ],
)
def test_a_start_is_found_in_an_awkward_domain(formula, best):
    np.testing.assert_allclose(symopt.solve(formula).x, best, atol=1e-7)


def test_a_start_tells_a_shape():
    problem = symopt.compile("sum((x - 1)**2)")
    assert list(problem.solve([5, 6, 7]).x) == pytest.approx([1, 1, 1])
    assert problem.solve({"x": np.zeros((2, 2))})["x"].shape == (2, 2)
    assert symopt.solve("sum((x - b)**2)", {"x": [0, 0]}, data={"b": [1, 2]}).fun < 1e-20
    either = symopt.compile("sum((x - b)**2)", {"b": [1, 2]})
    assert (either.solve(0).x, either.solve([0, 0]).x) == (
        pytest.approx([1.5]),
        pytest.approx([1, 2]),
    )
    with pytest.raises(SymoptError, match="Cannot tell the shape"):
        problem.solve()


@BOTH
def test_new_data_is_for_one_call_and_reuses_the_code(backend):
    b = np.array([1.0, 2.0, 3.0])
    problem = symopt.compile(
        "c*sum((x[i] - b[i])**2 for i in range(len(b))) + x[0]", {"b": b, "c": 1}, backend=backend
    )
    b[:] = np.nan
    for scale in (2, 4, 2):
        result = problem.solve(0, "newton", data={"c": scale})
        np.testing.assert_allclose(result.x, [1 - 0.5 / scale, 2, 3])
    np.testing.assert_allclose(problem.solve(0, "newton", data={"b": [5, 6]}).x, [4.5, 6])
    np.testing.assert_allclose(problem.solve(0, "newton").x, [0.5, 2, 3])


def test_a_choice_that_rests_on_data_is_made_again_for_new_data():
    problem = symopt.compile("(x - 1)**2 + c*(x - 3)**2", {"c": 1.0})
    assert problem.solve(0, data={"c": 3.0})["x"] == pytest.approx(2.5)
    assert problem.solve(0, data={"c": -0.5})["x"] == pytest.approx(-1)
    assert problem.solve(0, data={"c": -2.0}).status == "unbounded"


def test_maximize_mirrors_everything():
    problem = symopt.compile("3 + x**2 - x**4", maximize=True)
    result = problem.solve(1, "newton", trace=True)
    assert (result.fun, result.verdict) == (pytest.approx(3.25), "local maximum")
    assert result.trace["fun"][0] == problem.value(1) == 3
    assert (problem.gradient(1)[0], problem.hessian(1)[0, 0]) == (-2, -10)


@BOTH
def test_traces_and_callbacks_see_every_iteration(backend):
    problem, seen = symopt.compile(ROSENBROCK, backend=backend), []
    result = problem.solve(START, "newton", trace=True, callback=seen.append)
    assert [iterate.nit for iterate in seen] == list(range(1, result.nit + 1))
    assert {len(column) for column in result.trace.values()} == {result.nit + 1}
    np.testing.assert_array_equal(result.trace["x"][[0, -1]], [START, result.x])
    np.testing.assert_array_equal(problem.solve(START, "newton").x, result.x)
    stopped = problem.solve(START, "newton", callback=lambda iterate: iterate.nit == 3)
    assert (stopped.status, stopped.nit, stopped.fun) == ("interrupted", 3, seen[2].fun)


@BOTH
@pytest.mark.parametrize("limit", ["max_iter", "max_evals", "max_time"])
def test_limits(limit, backend):
    problem = symopt.compile(ROSENBROCK, backend=backend)
    limits = {"max_iter": 10**15, limit: 0.01 if limit == "max_time" else 5}
    result = problem.solve(START, "gradient", 1e-12, **limits)
    assert (result.status, result.success) == (limit, False)
    assert result.fun == problem.value(result.x) < problem.value(START)
    assert problem.solve(START, "gradient", 1e-12, max_iter=7).nit == 7


def test_auto_moves_up_in_mid_run_and_loses_nothing():
    def solve(backend):
        return symopt.solve(
            ROSENBROCK, START, method="gradient", step=1e-4, max_iter=60_000, backend=backend
        )

    moved, native = solve("auto"), solve("numba")
    assert (moved.backend, moved.nit) == ("numba", native.nit)
    np.testing.assert_allclose(moved.x, native.x, rtol=1e-12)


def test_auto_moves_up_when_a_problem_is_solved_again_and_again():
    problem = symopt.compile(ROSENBROCK)
    backends = [problem.solve(START, "newton").backend for _ in range(20)]
    assert (backends[0], backends[-1]) == ("python", "numba")


def test_one_problem_from_eight_threads():
    problem = symopt.compile(
        "sum((x[i] - c*i)**2 + cosh(x[i] - c*i) for i in range(5))", {"c": 0}, backend="numba"
    )

    def worst_error(c):
        results = (problem.solve(k % 3, "newton", data={"c": c}) for k in range(100))
        return max(np.abs(result.x - c * np.arange(5)).max() for result in results)

    with ThreadPoolExecutor(8) as pool:
        assert max(pool.map(worst_error, np.linspace(-1, 1, 8))) < 1e-9


def test_problems_and_results_pickle():
    problem = symopt.compile("(x - c)**2 + y**2", {"c": 1}, bounds={"y": (2, 3)}, backend="numba")
    result = pickle.loads(pickle.dumps(problem.solve(method="newton", data={"c": 4})))
    assert (result.values, result.success) == (pytest.approx({"x": 4, "y": 2}), True)
    assert pickle.loads(pickle.dumps(problem)).solve(method="newton").x == pytest.approx([1, 2])


def test_value_and_gradient_plugs_into_scipy():
    found = minimize(symopt.compile(ROSENBROCK).value_and_gradient, START, jac=True)
    np.testing.assert_allclose(found.x, [1, 1], atol=1e-5)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"method": "newtn"}, "Did you mean 'newton'"),
        ({"method": "newton", "options": {"c11": 0.1}}, "Did you mean 'c1'"),
        ({"method": "newton", "step": "armijoo"}, "armijo"),
        ({"x0": [1, 2, 3]}, "wrong length: 3"),
        ({"x0": {"z": 1}}, "'z' in x0 is not in the formula"),
        ({"x0": [1, np.nan]}, "x0"),
        ({"x0": ["1", "2"]}, "x0"),
        ({"x0": [-1, 1]}, "log needs a positive argument, but x is -1"),
        ({"x0": [1, 0]}, "divides by 0, with y = 0"),
        ({"max_iter": -1}, "max_iter"),
        ({"max_time": "soon"}, "max_time"),
        ({"tol": -1}, "tol"),
        ({"data": {"x": 1}}, "not data of this problem"),
        ({"callback": 3}, "callback"),
    ],
)
def test_bad_arguments_of_a_solve(given, words):
    problem = symopt.compile("x - log(x) + y**2 + 1/y")
    warm = problem.solve([2, 2])
    with pytest.raises(SymoptError, match=words):
        problem.solve(**{"x0": [2, 2], **given})
    np.testing.assert_array_equal(problem.solve([2, 2]).x, warm.x)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"bounds": {"x": (2, 1)}}, "crossed"),
        ({"bounds": {"x": (np.nan, 1)}}, "bound"),
        ({"bounds": {"x": ([0, 0], 1)}}, "expected one number"),
        ({"bounds": {"x": 3}}, "must be a pair"),
        ({"bounds": {"x": np.array(3)}}, "must be a pair"),
        ({"bounds": {"x": ([], [1, 2])}}, "have shapes"),
        ({"bounds": {"c": (0, 1)}, "data": {"c": 1}}, "is data"),
        ({"shapes": {"x": 0}}, "at least 1"),
        ({"data": {"c": np.nan}}, "c"),
        ({"backend": "cuda"}, "Unknown backend"),
        ({"maxiter": 3}, "Did you mean 'max_iter'"),
    ],
)
def test_bad_arguments_of_a_problem(given, words):
    with pytest.raises(SymoptError, match=words):
        symopt.solve("(x - c)**2", **given)


def test_an_undefined_term_of_a_sum_is_named():
    with pytest.raises(SymoptError, match=r"is -1, with x\[2\] = 1, b\[2\] = 2"):
        symopt.solve("sum(sqrt(x - b))", {"x": [1, 1, 1]}, data={"b": [0, 0, 2]})


@pytest.mark.parametrize("root", ["sqrt(sum(x**2)/n)", "sqrt(mean(x**2))", "(x @ x/n)**0.5"])
def test_a_root_mean_square_is_known_to_have_a_kink(root):
    result = symopt.solve(f"{root} + 0.1*x[0]", 1, data={"n": 3}, shapes={"x": 3}, max_iter=200)
    assert (result.verdict, result.fun) == ("global minimum", pytest.approx(0, abs=1e-12))


def test_separable_classes_have_no_best_fit_and_the_message_says_so():
    A = np.random.default_rng(0).normal(size=(60, 5))
    data = {"A": A, "y": np.sign(A[:, 0])}
    result = symopt.solve("sum(log(1 + exp(-y*(A @ w))))", data=data, backend="python")
    assert result.status == "stalled"
    assert "never be attained" in result.message


@pytest.mark.parametrize("norm", ["norm(x - 1, 3)", "norm(x - 1, 1.5)", "sqrt(sum(w*(x - 1)**2))"])
def test_a_minimum_at_the_tip_of_any_norm(norm):
    result = symopt.solve(f"{norm} + sum(x**2)/100", data={"w": [1, 2, 3]}, shapes={"x": 3})
    assert (result.success, result.x) == (True, pytest.approx([1, 1, 1]))


@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize("x0", [0, 1])
@pytest.mark.parametrize("other_side", ["x", "-x**2", "x**3", "-1"])
def test_one_branch_curving_up_makes_no_minimum_at_a_seam(other_side, x0, method):
    result = symopt.solve(f"x**2 if x >= 0 else {other_side}", x0, method=method, backend="python")
    assert result.fun <= -1
    assert result.status == "unbounded" or other_side == "-1"


def test_a_seam_with_a_continuous_gradient_is_probed_too():
    assert symopt.solve("(x - 1)**2 - 2*relu(x - 1)**2", 0).status == "unbounded"


@pytest.mark.parametrize("method", ["gradient", "newton", "bfgs"])
def test_a_line_search_keeps_to_max_evals(method):
    problem = symopt.compile(ROSENBROCK, backend="python")
    assert all(problem.solve(START, method, max_evals=n).nfev <= n for n in range(1, 25))


def test_an_unbounded_subproblem_gives_its_point():
    result = symopt.solve("x**2 - 3*y**2", [1, 1], method="proximal-point", backend="python")
    assert result.status == "unbounded"
    assert result.fun == pytest.approx(result["x"] ** 2 - 3 * result["y"] ** 2)
    assert result.fun < -1e6


def test_source_asks_for_a_shape_that_it_cannot_make_up():
    with pytest.raises(SymoptError, match="Cannot tell the shape"):
        print(symopt.compile("sum(x**2) + x[5]").source)

import _thread
import pickle
import threading

import numpy as np
import pandas as pd
import pytest

import symopt
from symopt import SymoptError
from symopt.batch import row_solver
from tests.batch.comparing import ROSENBROCK, assert_like_single_solves, assert_same_batches

RIDGE = "sum((x[i] - b[i])**2 for i in range(len(b))) + lam*sum(x**2)"
LASSO = "0.5*sum((A @ x - b)**2) + lam*norm(x, 1)"
ENDLESS = {"method": "gradient", "step": 1e-13, "max_iter": 10**15}


def rosenbrock(backend="numba", **more):
    return symopt.compile(ROSENBROCK, data={"a": 1.0}, backend=backend, **more)


def uniform(*shape, low=-2, high=2):
    return np.random.default_rng(shape).uniform(low, high, shape)


@pytest.fixture
def plans(monkeypatch):
    """The plans that batches make."""
    made, make_plan = [], row_solver.make_plan
    monkeypatch.setattr(
        row_solver, "make_plan", lambda *args: made.append(args) or make_plan(*args)
    )
    return made


def test_each_row_finds_its_own_minimum():
    a = uniform(5000, low=0.5)
    batch = rosenbrock().solve_many(uniform(5000, 2), {"a": a})
    assert len(batch) == 5000 and batch.success.all()
    np.testing.assert_allclose(batch.x, np.column_stack([a, a**2]), atol=1e-8)
    np.testing.assert_array_equal(batch["y"], batch.x[:, 1])


@pytest.mark.parametrize("backend, count", [("numba", 25), ("python", 2)])
@pytest.mark.parametrize(
    "settings",
    [
        *({"method": name} for name in ("auto", "cg", "newton", "bfgs", "lbfgs", "newton-cg")),
        *({"method": name} for name in ("trust-region", "lm")),
        {"method": "gradient", "step": "armijo", "max_iter": 40},
        {"method": "gradient", "step": 0.01, "max_iter": 40},
        {"method": "bfgs", "stop": "step", "tol": 1e-3, "max_evals": 30},
    ],
    ids=str,
)
def test_smooth_methods_equal_single_solves(backend, count, settings):
    problem, x0, vary = rosenbrock(backend), uniform(count, 2), {"a": uniform(count)}
    batch = problem.solve_many(x0, vary, **settings)
    assert_like_single_solves(batch, problem, x0, vary, **settings)


@pytest.mark.parametrize("backend, count", [("numba", 12), ("python", 2)])
@pytest.mark.parametrize(
    "settings",
    [
        *({"method": name} for name in ("auto", "proximal-gradient", "fista", "coordinate")),
        {"method": "fista", "step": "lipschitz"},
        {"method": "bundle"},
        {"method": "subgradient", "max_iter": 60},
        {"method": "proximal-point", "max_iter": 3},
    ],
    ids=str,
)
def test_nonsmooth_methods_equal_single_solves(backend, count, settings):
    data = {"A": uniform(6, 3), "b": np.ones(6), "lam": 1.0}
    problem, x0 = symopt.compile(LASSO, data, backend=backend), uniform(count, 3)
    vary = {"b": uniform(count, 6), "lam": uniform(count, low=0.1)}
    batch = problem.solve_many(x0, vary, **settings)
    assert_like_single_solves(batch, problem, x0, vary, **settings)


def test_a_lasso_path_needs_one_plan(plans):
    b, lam = np.array([3, -1, 0.5]), np.linspace(0.01, 4, 500)
    problem = symopt.compile(LASSO, {"A": np.eye(3), "b": b, "lam": 1.0}, backend="numba")
    batch = problem.solve_many(vary={"lam": lam}, workers=1)
    shrunk = np.sign(b) * np.maximum(abs(b) - lam[:, None], 0)
    np.testing.assert_allclose(batch["x"], shrunk, atol=1e-8)
    assert len(plans) == 1 and set(batch.verdict) == {"global minimum"}


def test_a_step_that_rests_on_the_data_is_planned_for_each_row():
    problem = symopt.compile("c*(x - 1)**2", {"c": 1.0}, backend="python")
    settings, vary = {"method": "gradient", "step": "lipschitz"}, {"c": [1, 50, 0.01]}
    batch = problem.solve_many(vary=vary, **settings)
    assert [row.settings["L"] for row in batch] == pytest.approx([2, 100, 0.02])
    assert_like_single_solves(batch, problem, None, vary, **settings)


def test_each_row_has_its_own_verdict():
    problem = symopt.compile("x**2 + c*sin(x)", {"c": 1.0}, backend="python")
    vary = {"c": [9, 1, 5, 1.5, 2.5]}
    batch = problem.solve_many(vary=vary)
    assert [verdict.split()[0] for verdict in batch.verdict] == ["local", "global"] * 2 + ["local"]
    assert_like_single_solves(batch, problem, None, vary)


def test_results_do_not_depend_on_the_number_of_workers():
    problem, x0, vary = rosenbrock(), uniform(6000, 2), {"a": uniform(6000)}
    alone = problem.solve_many(x0, vary, workers=1)
    for workers in (2, 7):
        assert_same_batches(alone, problem.solve_many(x0, vary, workers=workers))


@pytest.mark.parametrize("backend", ["numba", "python"])
def test_a_bad_row_spoils_no_other(backend):
    problem = symopt.compile("x - log(x - c)", data={"c": 0.0}, backend=backend)
    x0, vary = [2, 2, np.inf, -5, 9], {"c": [0, np.nan, 0, 0, 3]}
    batch = problem.solve_many(x0, vary)
    assert list(batch.status) == ["converged", "invalid", "invalid", "invalid", "converged"]
    np.testing.assert_allclose(batch["x"], [1, np.nan, np.nan, np.nan, 4])
    assert "c is nan" in batch.message[1] and "start of x is inf" in batch.message[2]
    assert "log needs" in batch.message[3]
    assert_like_single_solves(batch, problem, x0, vary)
    with pytest.raises(SymoptError, match="Row 3 is invalid"):
        batch[3]


@pytest.mark.parametrize("backend", ["numba", "python"])
def test_each_row_gets_the_default_start_of_its_own_data(backend):
    problem = symopt.compile("x - log(x - c)", data={"c": 0.0}, backend=backend)
    vary = {"c": np.array([-1, 0, 1.5, 5, 300, -4])}
    batch = problem.solve_many(vary=vary)
    np.testing.assert_allclose(batch["x"], vary["c"] + 1, atol=1e-7)
    assert_like_single_solves(batch, problem, None, vary)


@pytest.mark.parametrize(
    "a",
    [
        [1, None],
        [[1], [np.nan]],
        np.ma.array([1, 2], mask=[0, 1]),
        pd.Series([1, None], dtype="Int64"),
    ],
)
def test_a_missing_value_spoils_only_its_row(a):
    assert list(rosenbrock().solve_many(vary={"a": a}).status) == ["converged", "invalid"]


def test_bounds_and_maximize():
    problem = symopt.compile(
        "3 - (x - a)**2", {"a": 0.0}, bounds={"x": (0, 1)}, maximize=True, backend="python"
    )
    x0, vary = [5, -5, 0.2], {"a": [-1, 0.5, 3]}
    batch = problem.solve_many(x0, vary)
    np.testing.assert_allclose(batch.fun, [2, 3, -1])
    assert_like_single_solves(batch, problem, x0, vary)


def test_positive_weights_and_targets_share_one_plan(plans):
    problem = symopt.compile(RIDGE, {"b": np.ones(3), "lam": 1.0}, backend="numba")
    b, lam = uniform(3000, 3), uniform(3000, low=0.1)
    batch = problem.solve_many(vary={"b": b, "lam": lam}, workers=1)
    np.testing.assert_allclose(batch["x"], b / (1 + lam[:, None]), atol=1e-9)
    assert len(plans) == 1


def test_a_weight_that_changes_sign_gets_another_plan(plans):
    problem = symopt.compile(RIDGE, {"b": np.ones(3), "lam": 1.0}, backend="numba")
    vary = {"lam": np.tile([0.5, -0.5, -3.0], 8)}
    batch = problem.solve_many(vary=vary, workers=1)
    assert len(plans) == 2
    assert list(batch.status[:3]) == ["converged", "converged", "unbounded"]
    assert_like_single_solves(batch, problem, None, vary)
    refused = problem.solve_many(vary={"lam": [-0.5, 0.5]}, method="lm")
    assert list(refused.status) == ["invalid", "converged"]
    assert "needs a sum of squares" in refused.message[0]


@pytest.mark.parametrize("weight", ["w[i]", "(w[i] - mean(w) + 1)"])
def test_arrays_of_weights_are_checked_in_every_row(weight):
    formula = f"sum({weight}*(x - i)**2 for i in range(3))"
    problem = symopt.compile(formula, {"w": np.ones(3)}, backend="python")
    vary = {"w": np.array([[1, 1.5, 2], [4, -1, 4], [2, 2, 3.0]])}
    batch = problem.solve_many(vary=vary)
    assert list(batch.method) == ["lm", "newton", "lm"]
    assert_like_single_solves(batch, problem, None, vary)


def test_data_that_decide_sizes():
    problem = symopt.compile("sum((x - i)**2 for i in range(n))", {"n": 2}, backend="python")
    batch = problem.solve_many(vary={"n": [2.5, 3, 6, 3]})
    np.testing.assert_allclose(batch["x"], [np.nan, 1, 2.5, 1])
    assert "whole number" in batch.message[0]
    problem = symopt.compile("sum((x[i] - i)**2 for i in range(n))", {"n": 2}, backend="python")
    batch = problem.solve_many(vary={"n": [3, 4]})
    np.testing.assert_allclose(batch.x[0], [0, 1, 2], atol=1e-9)
    assert "other shapes" in batch.message[1]


def test_varied_and_shared_data_may_have_new_lengths():
    data = {"t": np.ones(2), "y": np.ones(2)}
    problem = symopt.compile("sum((k*t - y)**2)", data, backend="python")
    t = np.arange(5.0)
    batch = problem.solve_many(vary={"y": np.outer([2, -3], t)}, data={"t": t})
    np.testing.assert_allclose(batch["k"], [2, -3])
    with pytest.raises(SymoptError, match="Shapes do not match"):
        problem.solve_many(vary={"y": np.ones((2, 5))})


def test_forms_of_starts():
    problem, rows = rosenbrock("python"), np.array([[0.5, 2.0], [1.5, 2.0]])

    def starts(x0, **more):
        return problem.solve_many(x0, max_iter=0, **more).x0.tolist()

    for x0 in (
        rows.tolist(),
        {"x": [0.5, 1.5], "y": 2},
        [{"x": 0.5, "y": 2}, {"x": 1.5, "y": 2}],
        pd.DataFrame({"y": [2, 2], "x": [0.5, 1.5]}),
    ):
        assert starts(x0) == rows.tolist()
    assert starts({"x": [0.5, 1.5]}) == [[0.5, 0], [1.5, 0]]
    assert starts([3, 4], vary=pd.DataFrame({"a": [1, 2], "id": ["p", "q"]})) == [[3, 4]] * 2
    assert starts(7, vary={"a": [1, 2]}) == [[7, 7]] * 2
    assert starts(np.empty((0, 2))) == []


def test_starts_may_tell_the_shape():
    problem = symopt.compile("sum((x - 1)**2) + x[0]**2", backend="python")
    for x0 in (uniform(2, 3), {"x": uniform(2, 3)}):
        np.testing.assert_allclose(problem.solve_many(x0)["x"], [[0.5, 1, 1]] * 2)


@pytest.mark.parametrize(
    "arguments, words",
    [
        ({"x0": np.ones((3, 2)), "vary": {"a": [1, 2]}}, "x0 has 3, a has 2"),
        ({"x0": np.ones((3, 5))}, "wrong length"),
        ({"x0": {"z": [1, 2]}}, "not in the formula"),
        ({"vary": {"A": [1, 2]}}, "Did you mean 'a'"),
        ({"vary": {"a": [1, "two"]}}, "two"),
        ({"vary": {"a": 1.0}}, "one value a row"),
        ({"vary": {"a": [1]}, "data": {"a": 1}}, "both"),
        ({"vary": {"a": [1, 2]}, "method": "newtn"}, "Unknown method"),
        ({"vary": {"a": [1, 2]}, "options": {"c9": 1}}, "Unknown option"),
        ({"workers": 0}, "workers must be"),
        ({"executor": "tcp://somewhere"}, "executor must be"),
        ({"trace": True}, "takes no trace"),
        ({"maxiter": 3}, "Did you mean 'max_iter'"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(SymoptError, match=words):
        rosenbrock("python").solve_many(**arguments)


def test_auto_decides_once_by_counted_work():
    assert rosenbrock("auto").solve_many(uniform(3, 2)).backend == "python"
    assert rosenbrock("auto").solve_many(uniform(100, 2)).backend == "numba"
    slow = {"method": "gradient", "step": 1e-4, "max_iter": 50_000}
    few_but_long = rosenbrock("auto").solve_many(uniform(14, 2), **slow)
    assert_same_batches(few_but_long, rosenbrock().solve_many(uniform(14, 2), **slow))


@pytest.mark.parametrize("backend", ["numba", "python"])
def test_max_time_ends_a_long_row(backend):
    problem = rosenbrock(backend)
    problem.solve_many([[1, 1]], **ENDLESS)
    batch = problem.solve_many([[1, 1], [-1, 2], [0, 0]], workers=1, max_time=0.5, **ENDLESS)
    assert list(batch.status) == ["converged", "max_time", "max_time"]
    assert batch.nit[1] > 0 and batch.fun[1] == pytest.approx(problem.value(batch.x[1]))
    assert "Not begun" in batch.message[2] and np.isnan(batch.fun[2])


def test_ctrl_c_keeps_the_finished_rows(monkeypatch):
    solve = row_solver.RowSolver.solve

    def solve_until_ctrl_c(*arguments):
        threading.Timer(0.3, _thread.interrupt_main).start()
        return solve(*arguments)

    monkeypatch.setattr(row_solver.RowSolver, "solve", solve_until_ctrl_c)
    batch = rosenbrock().solve_many([[1, 1], [-1, 2], [0, 0]], workers=1, **ENDLESS)
    assert list(batch.status) == ["converged", "interrupted", "interrupted"]


def test_a_batch_prints_and_pickles():
    batch = rosenbrock().solve_many(vary={"a": [np.nan, *range(1, 9)]})
    lines = repr(batch).splitlines()
    assert lines[0] == "9 rows: 8 converged, 1 invalid; numba back end."
    assert lines[2].startswith("  [1] converged: x = 1, y = 1") and lines[4] == "  ..."
    assert_same_batches(pickle.loads(pickle.dumps(batch)), batch)
    with pytest.raises(KeyError, match="x, y"):
        batch["z"]


def test_a_symmetric_variable_is_symmetric_in_every_row_and_from_every_start():
    covariance = np.array([[2, 0.5], [0.5, 1]])
    problem = symopt.compile("sum(S*X) - logdet(X)", data={"S": covariance}, backend="python")
    start, matrices = {"X": [[1, 0.2], [0, 1]]}, np.array([covariance, 2 * covariance])
    batch = problem.solve_many(start, vary={"S": matrices})
    np.testing.assert_allclose(batch["X"], np.linalg.inv(matrices), rtol=1e-7)
    best = problem.solve(start, starts=3)
    np.testing.assert_allclose(best["X"], np.linalg.inv(covariance), rtol=1e-6)
    assert len(best.minima) == 1

"""`max_time`: what it ends, and what it leaves aside."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import symopt
from symopt.codegen.kernels import BoundKernel
from symopt.driver import runner
from symopt.runtime import linkage

ROSENBROCK = "100*(y - x**2)**2 + (1 - x)**2"
ENDLESS_SUM = "sum(cos(x - i) for i in range(10**12))"


@pytest.mark.parametrize("x0", [None, 2.0])
def test_one_very_long_evaluation_is_ended(x0):
    result = symopt.solve(ENDLESS_SUM, x0, max_time=0.05)
    assert result.status == "max_time" and result.x == [x0 or 0] and np.isnan(result.fun)
    assert "before the formula had been evaluated once" in result.message


def test_a_batch_of_very_long_evaluations_is_ended():
    batch = symopt.compile(ENDLESS_SUM).solve_many([[1], [2], [3]], max_time=0.05)
    assert set(batch.status) == {"max_time"}


def test_an_iteration_that_is_cut_off_is_undone(monkeypatch):
    monkeypatch.setattr(runner, "_MOST_UNBROKEN_OPERATIONS", 0)
    monkeypatch.setattr(BoundKernel, "long_from", 0)
    f = "sum(abs(x - cos(i + x/9)) for i in range(300000))"
    problem = symopt.compile(f, backend="numba")
    result = problem.solve(5, "subgradient", 1e-9, max_iter=10**9, max_time=0.2)
    assert result.status == "max_time" and result.nit > 0
    assert result.fun == pytest.approx(problem.value(result.x), rel=1e-13)
    assert problem.solve(5, "subgradient", 1e-9, max_iter=2).status == "max_iter"


def test_compiling_in_mid_run_is_left_aside(monkeypatch):
    real = linkage.routine_address

    def slowly(*arguments):
        time.sleep(0.15)
        return real(*arguments)

    monkeypatch.setattr(linkage, "routine_address", slowly)
    result = symopt.solve(ROSENBROCK, [-1.2, 1], max_time=0.5, backend="numba")
    assert result.success and result.time["compile"] > 1


def test_a_limit_that_is_not_reached_changes_nothing():
    problem = symopt.compile(ROSENBROCK, backend="numba")
    results = [problem.solve([-1.2, 1], "bfgs", max_time=limit) for limit in (None, 99, 99, None)]
    assert len({(result.nit, result.x.tobytes()) for result in results}) == 1
    assert problem.solve([-1.2, 1], "bfgs", max_time=0).status == "max_time"


def test_a_pool_starts_and_compiles_outside_the_limit(tmp_path, monkeypatch):
    monkeypatch.setenv("SYMOPT_CACHE_DIR", str(tmp_path))
    starts = np.random.default_rng(0).uniform(-2, 2, (1000, 2))
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        batch = symopt.compile(ROSENBROCK).solve_many(starts, executor=pool, max_time=1)
    assert batch.success.all() and batch.x == pytest.approx(1)

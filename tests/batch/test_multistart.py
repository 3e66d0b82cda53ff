import numpy as np
import pytest

import symopt
from symopt import SymoptError
from symopt.batch.spread import spread_starts
from tests.batch.comparing import ROSENBROCK

HIMMELBLAU = "(x**2 + y - 11)**2 + (x + y**2 - 7)**2"
TILTED = "(x**2 - 1)**2 + x/4"


def solve(formula, starts=12, **more):
    return symopt.solve(formula, starts=starts, backend="python", **more)


@pytest.mark.parametrize("scale", ["1", "1e-20", "1e12"])
def test_all_four_minima_of_himmelblau(scale):
    result = solve(f"{scale}*({HIMMELBLAU})", 20)
    known = [[-3.779310, -3.283186], [-2.805118, 3.131312], [3, 2], [3.584428, -1.848126]]
    np.testing.assert_allclose(result.minimizers, known, atol=1e-5)
    assert result.success and result.lower_bound is None
    assert sum(one["count"] for one in result.minima) == 20


def test_evenly_spaced_minima_stay_apart():
    result = solve("(x-1)**2*(x-3)**2*(x-5)**2 + 1", bounds={"x": (0, 6)})
    np.testing.assert_allclose(result.minimizers, [[1], [3], [5]], atol=1e-6)


@pytest.mark.parametrize("maximize", [False, True])
def test_worse_minima_are_listed_but_are_no_minimizers(maximize):
    result = solve(f"-({TILTED})" if maximize else TILTED, x0=2, maximize=maximize)
    best, _, other = np.sort(np.roots([4, 0, -4, 0.25]))
    np.testing.assert_allclose(result.minimizers, [[best]])
    np.testing.assert_allclose([one["x"][0] for one in result.minima], [best, other])
    assert result.minima[0]["fun"] == result.fun
    assert f"2 distinct local {'maxima' if maximize else 'minima'}" in repr(result)


def test_a_flat_well_is_one_minimum():
    assert len(solve("(x - 1)**8", method="bfgs", stop="gradient").minima) == 1


def test_a_lower_failure_is_not_hidden_by_a_local_minimum():
    result = solve("x**3 - 3*x", x0=2)
    assert result.status == "unbounded" and len(result.minimizers) == 0
    assert result.minima[0]["x"] == pytest.approx([1])


def test_counts_are_summed_and_the_seed_decides():
    first, again, other = (solve(HIMMELBLAU, 6, seed=seed) for seed in (1, 1, 2))
    assert (first.nfev, first.x.tolist()) == (again.nfev, again.x.tolist())
    assert first.nfev != other.nfev
    assert solve(HIMMELBLAU, 6, x0=9, max_iter=2).nit == 12


def test_starts_keep_to_the_domain():
    result = solve("sum(x - log(x))", shapes={"x": 8}, starts=5)
    assert result.minima[0]["count"] == 5


def test_the_trace_is_that_of_the_best_run():
    result = solve(TILTED, x0=2, trace=True)
    np.testing.assert_array_equal(result.trace["x"][[0, -1]], [result.x0, result.x])


def test_an_unfinished_search_is_no_success():
    problem = symopt.compile(ROSENBROCK, {"a": 1.0}, backend="numba")
    endless = {"method": "gradient", "step": 1e-13, "max_iter": 10**15}
    result = problem.solve([1, 1], starts=4, max_time=0.3, **endless)
    assert (result.status, result.fun) == ("max_time", 0)
    assert "3 starts unfinished" in result.message
    assert problem.solve([0, 0], starts=4, max_time=0).fun == 1


@pytest.mark.parametrize("size", [1, 2, 5, 40])
def test_starts_fill_every_axis(size):
    low, high = np.full(size, 2.0), np.full(size, 4.0)
    starts = spread_starts(low, low, high, 201, 0, lambda x: 0.0)[1:]
    for axis in starts.T:
        assert np.histogram(axis, 10, (2, 4))[0] == pytest.approx(20, abs=6)


@pytest.mark.parametrize(
    "bad", [{"starts": 0}, {"starts": 2.5}, {"seed": -1}, {"method": "global"}]
)
def test_bad_arguments(bad):
    with pytest.raises(SymoptError, match=next(iter(bad)) + "|starts"):
        solve(TILTED, **bad)

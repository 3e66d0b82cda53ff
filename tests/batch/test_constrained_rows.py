import csv
import io
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner

import symopt
from symopt.cli import symopt as cli
from tests.batch.comparing import assert_like_single_solves, assert_same_batches

DISC = "(x - a)**2 + (y - 1)**2 s.t. x**2 + y**2 <= r"


@pytest.fixture(scope="module")
def disc():
    return symopt.compile(DISC, {"a": 1.0, "r": 1.0}, backend="numba")


def test_projections_on_discs_have_their_known_points_and_prices(disc):
    a, r = np.random.default_rng(0).uniform(0.1, 3, (2, 16))
    batch = disc.solve_many(vary={"a": a, "r": r}, workers=3)
    ratio = np.maximum(np.hypot(a, 1) / np.sqrt(r), 1)
    assert batch.success.all() and batch.violation.max() < 1e-12 and 0 < (ratio > 1).mean() < 1
    np.testing.assert_allclose(batch.x, np.column_stack([a / ratio, 1 / ratio]), atol=1e-12)
    np.testing.assert_allclose(batch.multipliers[0], 1 - ratio, atol=1e-11)
    with ThreadPoolExecutor(2) as pool:
        assert_same_batches(batch, disc.solve_many(vary={"a": a, "r": r}, executor=pool))
    assert_same_batches(batch, pickle.loads(pickle.dumps(batch)))


@pytest.mark.parametrize("max_iter", [None, 0, 2])
def test_rows_that_fail_equal_single_solves(disc, max_iter):
    vary = {"a": [2, 0.5, np.nan, 1, 3], "r": [1, 4, 1, -1, 2]}
    batch = disc.solve_many(vary=vary, max_iter=max_iter, workers=1)
    assert_like_single_solves(batch, disc, vary=vary, max_iter=max_iter)
    if max_iter is None:
        assert list(batch.status[1:4]) == ["converged", "invalid", "infeasible"]
        assert batch.violation[3] == pytest.approx(1) and "In conflict" in batch.message[3]


def test_a_row_is_a_warm_start(disc):
    row = disc.solve_many(vary={"a": [2.0, 3.0]})[1]
    again = disc.solve(row, data={"a": 3.001})
    assert row.constraints[0].active and (again.method, again.success) == ("sqp", True)


@pytest.mark.parametrize(
    ("formula", "vary", "method"),
    [
        ("maximize x*y s.t. x + y == a, a/2 + 1 <= x <= 9", [4.0, 10, 30], "auto"),
        ("x + y s.t. log(x) + log(y) >= a", [0.0, 1], "sqp"),
        ("a*abs(x - 3) + y**2 s.t. y <= x <= 1 + y", [1.0, -1, 2], "auto"),
        ("a*(x - 2)**2 + 3*(x - y)**2 s.t. x + y == 1, x*y >= -6", [1.0, -0.5], "penalty"),
        ("sum((u - 3)**2) s.t. u[i] <= a*i for i in range(3) if i != 1", [0.5, 2], "auto"),
        (
            "sum((u - 3)**2) s.t. u[i] + u[j] <= a for i in range(3) for j in range(i)",
            [1, 9],
            "sqp",
        ),
    ],
)
def test_every_form_of_constraint_equals_single_solves(formula, vary, method):
    shapes = {"u": 3} if "u[" in formula else None
    problem = symopt.compile(formula, {"a": 1.0}, shapes, backend="python")
    batch = problem.solve_many(vary={"a": vary}, method=method)
    assert batch.success[0]
    assert_like_single_solves(batch, problem, vary={"a": vary}, method=method)


def test_multipliers_go_by_name_and_are_padded_where_lengths_differ():
    caps = {"caps": "x[i] <= i for i in range(n)"}
    problem = symopt.compile("sum((x - 3)**2)", {"n": 1}, {"x": 3}, constraints=caps)
    found = problem.solve_many(vary={"n": [1, 3, 2]}).multipliers["caps"]
    np.testing.assert_allclose(found, [[-6, np.nan, np.nan], [-6, -4, -2], [-6, -4, np.nan]])


@pytest.mark.parametrize("formula", ["-min(x, 1e200) if a > 0 else -x", "-min(x, 1e200) - a*x"])
def test_a_row_with_a_proved_limit_is_not_unbounded(formula):
    problem = symopt.compile(formula, {"a": 1.0}, bounds={"x": (0, None)}, backend="numba")
    vary = {"a": [0.0, 1.0, 2.0, 0.0, 1.0]}
    batch = problem.solve_many([1.0], vary, workers=1)
    assert set(batch.status) == {"stalled", "unbounded"}
    assert_like_single_solves(batch, problem, [[1.0]] * 5, vary)


def test_a_sweep_writes_the_violation_and_the_multipliers(tmp_path):
    (tmp_path / "in.csv").write_text("a\n2\n-1\n")
    words = ["sweep", "x**2 + y**2", str(tmp_path / "in.csv"), "-c", "x + y == 2*a", "-c"]
    printed = CliRunner().invoke(cli, [*words, "x**2 <= 3*a"]).stdout
    good, bad = csv.DictReader(io.StringIO(printed))
    found = [float(good[name]) for name in ("x", "violation", "multiplier_0", "multiplier_1")]
    assert found == pytest.approx([2, 0, 4, 0], abs=1e-12)
    assert (bad["status"], bad["multiplier_0"]) == ("infeasible", "")
    assert float(bad["violation"]) >= 3


@pytest.mark.parametrize(
    ("formula", "minima"),
    [
        # Between the two, f is lower still, but no point is feasible.
        ("(x - 0.25)**2 s.t. x**2 >= 1", [[1], [-1]]),
        ("x*y + (x - y)/8 s.t. x**2 + y**2 == 2", [[-1, 1], [1, -1]]),
        # A flat minimum on a curve, about which the runs scatter.
        ("x**6 - y s.t. y == 2, z == x**2 + x", [[0, 2, 0]]),
    ],
)
def test_multistart_tells_minima_apart_on_the_feasible_set(formula, minima):
    result = symopt.solve(formula, starts=8, backend="python")
    assert result.success and result.violation < 1e-12
    np.testing.assert_allclose([one["x"] for one in result.minima], minima, atol=2e-2)


def test_multistart_prefers_a_feasible_point_to_a_lower_one():
    # The constraint holds only near x = 2, and has a well at -2 where it does not.
    result = symopt.solve("x s.t. (x**2 - 4)**2 - x <= 0", -2, starts=6, backend="python")
    assert "6 converged" not in result.notes[0] and result.success and 1.5 < result["x"] < 2

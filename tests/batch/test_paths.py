import csv
import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner

import symopt
from symopt.cli import symopt as cli
from tests.batch.comparing import assert_like_single_solves

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(120, 300)), RANDOM.normal(size=120)
WEIGHTS = RANDOM.permutation(np.abs(A.T @ B).max() * np.geomspace(1.1, 0.05, 70))
LASSO = "norm(A @ x - b)**2/2 + lam*norm(x, 1)"


@pytest.fixture(scope="module")
def lasso():
    return symopt.compile(LASSO, {"A": A, "b": B, "lam": 1.0}, backend="numba")


def test_a_path_meets_the_optimality_conditions_in_fewer_iterations(lasso):
    path, cold = (lasso.solve_many(vary={"lam": WEIGHTS}, path=flag) for flag in (True, False))
    pulls = (B - path.x @ A.T) @ A / WEIGHTS[:, None]
    assert path.success.all() and np.abs(pulls).max() <= 1 + 1e-7
    np.testing.assert_allclose(pulls[path.x != 0], np.sign(path.x[path.x != 0]), atol=1e-7)
    np.testing.assert_allclose(path.fun, cold.fun, rtol=1e-12)
    assert path.nit.sum() < 0.8 * cold.nit.sum() and not cold.x0.any()


def test_a_row_is_the_single_solve_from_the_start_that_it_reports(lasso):
    vary = {"lam": WEIGHTS[:4]}
    path, order = lasso.solve_many(vary=vary), np.argsort(-vary["lam"])
    np.testing.assert_array_equal(path.x0[order[1:]], path.x[order[:-1]])
    assert_like_single_solves(path, lasso, path.x0, vary)


def test_a_path_does_not_depend_on_the_workers(lasso):
    vary = {"lam": [*WEIGHTS, np.nan]}
    one = lasso.solve_many(vary=vary, workers=1)
    with ThreadPoolExecutor(2) as pool:
        others = lasso.solve_many(vary=vary, workers=3), lasso.solve_many(vary=vary, executor=pool)
    for other in others:
        np.testing.assert_equal((other.x, other.x0, other.nit), (one.x, one.x0, one.nit))
    assert (~one.x0[:-1].any(axis=1) & (one.nit[:-1] > 1)).any()  # a second stretch was begun


@pytest.mark.parametrize(
    ("formula", "settings"),
    [
        (LASSO, {"max_iter": 2}),
        (LASSO, {"x0": np.eye(3, 10)}),
        ("norm(A @ x - lam*b)**2/2 + norm(x, 1)", {}),
        ("sum(log(1 + (A @ x - b)**2)) + lam*norm(x, 1)", {}),
    ],
)
def test_rows_keep_their_starts_where_those_may_matter(formula, settings):
    problem = symopt.compile(formula, {"A": A[:20, :10], "b": B[:20], "lam": 1}, backend="python")
    batch = problem.solve_many(vary={"lam": [2.0, 1.0, 0.5]}, **settings)
    assert batch.x.any(axis=1)[:2].all() and (batch.x0 == settings.get("x0", 0)).all()


def test_a_sweep_follows_a_path_unless_told_not_to(tmp_path):
    (tmp_path / "in.csv").write_text("lam\n1\n1\n")
    formula = "sum((x[i] - i)**2 + (x[i] + x[0])**2 for i in range(10)) + lam*norm(x, 1)"
    counts = []
    for flags in ([], ["--no-path"]):
        printed = CliRunner().invoke(cli, ["sweep", formula, str(tmp_path / "in.csv"), *flags])
        counts.append([int(row["nit"]) for row in csv.DictReader(io.StringIO(printed.stdout))])
    (first, follower), cold = counts
    assert follower < first and cold == [first, first]

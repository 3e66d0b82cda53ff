"""A warm lasso of 1,000 rows and 5,000 columns against scikit-learn and skglm.

It is solved at λ = λ_max/20, and along a path of 100 weights from λ_max down to λ_max/100.
"""

import numpy as np

import symopt
from benchmarks.timing import Row, best_time

ROWS, COLUMNS = 1_000, 5_000
ACCURACY = 1e-9
LASSO = "norm(A @ x - b)**2/2 + lam*norm(x, 1)"


def make_data(true_count, correlation, columns=COLUMNS):
    random = np.random.default_rng(0)
    A = random.normal(size=(ROWS, columns))
    for j in range(1, columns):
        A[:, j] = correlation * A[:, j - 1] + np.sqrt(1 - correlation**2) * A[:, j]
    truth = np.zeros(columns)
    truth[random.choice(columns, true_count, replace=False)] = random.normal(size=true_count)
    b = A @ truth + 0.5 * random.normal(size=ROWS)
    return A, b, np.abs(A.T @ b).max() / 20


def path_weights(lam):
    return 20 * lam * np.geomspace(1, 0.01, 100)


def peer_time(make_estimator, A, b, is_accurate):
    """With the loosest tolerance that reaches the accuracy, on the layout that the peer prefers."""
    by_columns = np.asfortranarray(A)
    for tolerance in 10.0 ** -np.arange(2, 15):
        estimator = make_estimator(tolerance)
        if is_accurate(estimator.fit(by_columns, b).coef_):
            return best_time(lambda estimator=estimator: estimator.fit(by_columns, b), 1.0)
    return np.inf


def accuracy_test(A, b, weights, points):
    """For points by row. It rests on weak duality, so that no contestant sets the standard."""
    residuals = b - points @ A.T
    duals = residuals * np.minimum(1.0, weights / np.abs(residuals @ A).max(axis=1))[:, None]
    floors = duals @ b - np.sum(duals**2, axis=1) / 2

    def is_accurate(x):
        x = np.atleast_2d(x)
        values = np.sum((x @ A.T - b) ** 2, axis=1) / 2 + weights * np.abs(x).sum(axis=1)
        return (values - floors <= ACCURACY * floors).all()

    return is_accurate


def compare_paths(A, b, lam):
    from sklearn.linear_model import lasso_path

    weights, by_columns = path_weights(lam), np.asfortranarray(A)
    problem = symopt.compile(LASSO, data={"A": A, "b": b, "lam": lam}, backend="numba")

    def ours():
        return problem.solve_many(vary={"lam": weights}, workers=1)

    def theirs(tolerance):
        given = {"alphas": weights / ROWS, "max_iter": 100_000, "copy_X": False}
        return lasso_path(by_columns, b, tol=tolerance, **given)[1].T

    batch = ours()
    is_accurate = accuracy_test(A, b, weights, batch.x)
    loosest = next((t for t in 10.0 ** -np.arange(4, 13) if is_accurate(theirs(t))), None)
    times = (
        best_time(ours, rounds=3) if batch.success.all() and is_accurate(batch.x) else np.inf,
        best_time(lambda: theirs(loosest), rounds=2) if loosest else np.inf,
    )
    remark = f"one thread; up to {np.count_nonzero(batch.x[-1])} nonzeros"
    return Row("A lasso path of 100 weights", "scikit-learn", *times, 1.0, remark)


def compare(work, A, b, lam):
    import skglm
    from sklearn import linear_model

    problem = symopt.compile(LASSO, data={"A": A, "b": b, "lam": lam}, backend="numba")
    result = problem.solve()
    is_accurate = accuracy_test(A, b, lam, result.x[None])
    shared = {"alpha": lam / ROWS, "fit_intercept": False}
    peers = {
        "scikit-learn": lambda tol: linear_model.Lasso(
            tol=tol, max_iter=100_000, copy_X=False, **shared
        ),
        "skglm": lambda tol: skglm.Lasso(tol=tol, **shared),
    }
    times = {name: peer_time(make, A, b, is_accurate) for name, make in peers.items()}
    fastest = min(times, key=times.get)
    ours = best_time(problem.solve, 1.0) if result.success and is_accurate(result.x) else np.inf
    return Row(work, fastest, ours, times[fastest], 1.2, f"{np.count_nonzero(result.x)} nonzeros")


def run() -> list[Row]:
    return [
        compare("Lasso, 1,000 × 5,000", *make_data(50, 0.0)),
        compare("The same, correlated columns and a denser answer", *make_data(500, 0.6)),
        compare_paths(*make_data(50, 0.0)),
    ]

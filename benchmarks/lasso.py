"""A warm lasso of 1,000 rows and 5,000 columns at λ = λ_max/20, against scikit-learn and skglm."""

import numpy as np

import symopt
from benchmarks.timing import Row, best_time

ROWS, COLUMNS = 1_000, 5_000
ACCURACY = 1e-9


def make_data(true_count, correlation):
    random = np.random.default_rng(0)
    A = random.normal(size=(ROWS, COLUMNS))
    for j in range(1, COLUMNS):
        A[:, j] = correlation * A[:, j - 1] + np.sqrt(1 - correlation**2) * A[:, j]
    truth = np.zeros(COLUMNS)
    truth[random.choice(COLUMNS, true_count, replace=False)] = random.normal(size=true_count)
    b = A @ truth + 0.5 * random.normal(size=ROWS)
    return A, b, np.abs(A.T @ b).max() / 20


def peer_time(make_estimator, A, b, is_accurate):
    """With the loosest tolerance that reaches the accuracy, on the layout that the peer prefers."""
    by_columns = np.asfortranarray(A)
    for tolerance in 10.0 ** -np.arange(2, 15):
        estimator = make_estimator(tolerance)
        if is_accurate(estimator.fit(by_columns, b).coef_):
            return best_time(lambda estimator=estimator: estimator.fit(by_columns, b), 1.0)
    return np.inf


def compare(work, A, b, lam):
    import skglm
    from sklearn import linear_model

    def objective(x):
        return np.sum((A @ x - b) ** 2) / 2 + lam * np.abs(x).sum()

    problem = symopt.compile(
        "norm(A @ x - b)**2/2 + lam*norm(x, 1)", data={"A": A, "b": b, "lam": lam}, backend="numba"
    )
    result = problem.solve()
    # Weak duality, so that no contestant sets the standard.
    residual = b - A @ result.x
    dual = residual * min(1.0, lam / np.abs(A.T @ residual).max())
    floor = dual @ b - dual @ dual / 2

    def is_accurate(x):
        return objective(x) - floor <= ACCURACY * floor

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
    ]

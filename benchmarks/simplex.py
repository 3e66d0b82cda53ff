"""Least squares on a simplex in 10⁵ variables: `auto`, which projects, beside `interior`."""

from time import process_time

import numpy as np

import symopt

ROWS, COLUMNS = 50, 100_000


def main():
    random = np.random.default_rng(0)
    cases = {
        "norm(x - c)**2 + 3*norm(diff(x))**2": {"c": random.normal(size=COLUMNS) / 1000},
        "norm(A @ x - b)**2": {
            "A": random.normal(size=(ROWS, COLUMNS)),
            "b": 2 * random.normal(size=ROWS),
        },
    }
    for objective, data in cases.items():
        problem = symopt.compile(f"{objective} s.t. sum(x) == 1, x >= 0", data=data)
        for method in ("auto", "interior"):
            problem.solve(method=method, max_iter=2)
            began = process_time()
            result = problem.solve(method=method, max_time=30)
            print(
                f"{objective}, by {result.method}: {process_time() - began:.2f} s of CPU, "
                f"{result.status} at {result.fun:.12g} in {result.nit} iterations",
                flush=True,
            )


if __name__ == "__main__":
    main()

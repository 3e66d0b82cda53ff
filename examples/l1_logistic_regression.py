"""Choosing features by an L1 penalty. The weights of the others are exactly zero."""

import numpy as np

import symopt

random = np.random.default_rng(0)
X = random.normal(size=(500, 40))
y = np.sign(2 * X[:, 3] - 1.5 * X[:, 17] + X[:, 25] + 0.5 + random.logistic(size=500))

problem = symopt.compile(
    "mean(log(1 + exp(-y*(X @ w + b)))) + lam*norm(w, 1)", data={"X": X, "y": y, "lam": 0.2}
)
for lam in (0.2, 0.1, 0.05, 0.02):
    result = problem.solve(data={"lam": lam})
    print(f"lam = {lam}: f = {result.fun:.6f}, features {np.flatnonzero(result['w'])}")
print(result.why)

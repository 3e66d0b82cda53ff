"""A linear support vector machine, typed as its primal problem."""

import numpy as np

import symopt

random = np.random.default_rng(0)
y = random.choice([-1.0, 1.0], 2000)
X = random.normal(size=(2000, 5)) + np.outer(y, [1.0, 0.5, 0.0, -0.5, 1.0]) + 1

svm = symopt.solve(
    "norm(w)**2/2 + C*sum(max(0, 1 - y*(X @ w + b)))", data={"X": X, "y": y, "C": 1.0}
)

margins = y * (X @ svm["w"] + svm["b"])
print("w =", svm["w"].round(4), " b =", round(svm["b"], 4))
print(f"{np.mean(margins > 0):.1%} classified correctly")
print(f"{np.sum(abs(margins - 1) < 1e-8)} points lie exactly on the margin")

"""A regression that shrugs off outliers, beside the least squares fit that they spoil."""

import numpy as np

import symopt

random = np.random.default_rng(0)
A = random.normal(size=(2000, 4))
truth = np.array([1.0, -2.0, 0.5, 3.0])
b = A @ truth + 0.1 * random.normal(size=2000)
b[:100] += 200 * A[:100, 0]

robust = symopt.solve("norm(A @ x - b, 1)", data={"A": A, "b": b})
squares = symopt.solve("norm(A @ x - b)**2", data={"A": A, "b": b})

print("truth                    ", truth)
print("least absolute deviations", robust.x.round(3))
print("least squares            ", squares.x.round(3))
print(robust.message)

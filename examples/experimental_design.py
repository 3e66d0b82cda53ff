"""Where to measure a cubic on [-1, 1], so that its four coefficients are best determined.

The D-optimal design maximises the determinant of the information matrix. Theory puts a quarter of
the measurements at each of -1, -1/sqrt(5), 1/sqrt(5) and 1.
"""

import numpy as np

import symopt

t = np.linspace(-1, 1, 41)
result = symopt.solve(
    "maximize logdet(V.T @ (w[:, None]*V)) subject to sum(w) == 1, w >= 0",
    data={"V": np.vander(t, 4)},
)
for place, share in zip(t, result["w"], strict=True):
    if share > 1e-6:
        print(f"t = {place:5.2f}: {share:.4f}")

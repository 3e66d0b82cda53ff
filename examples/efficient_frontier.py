"""The least risk for each return, among 300 made-up assets that five factors drive.

Each solve starts from the one before. The multiplier of the return is the frontier's slope.
"""

import numpy as np

import symopt

random = np.random.default_rng(0)
exposures = random.normal(0.05, 0.08, (300, 5))
own_variances = random.uniform(0.01, 0.09, 300)
returns = 0.02 + exposures @ np.full(5, 0.1) + random.normal(0, 0.02, 300)

problem = symopt.compile(
    "sum((F.T @ w)**2) + sum(d*w**2)",
    data={"F": exposures, "d": own_variances, "mu": returns, "r": 0.0},
    bounds={"w": (0, None)},
    constraints={"budget": "sum(w) == 1", "return": "mu @ w >= r"},
)

print("return    risk   slope  assets  iterations")
result = None
for wanted in np.linspace(0.03, 0.09, 13):
    result = problem.solve(result, data={"r": wanted})
    assert result.success, result.message
    risk = np.sqrt(result.fun)
    slope = result.multipliers["return"] / (2 * risk)
    held = np.count_nonzero(result["w"])
    print(f"{wanted:6.3f}  {risk:6.4f}  {slope:6.3f}  {held:6}  {result.nit:10}")

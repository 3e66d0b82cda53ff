"""A local method finds one minimum of Shubert's function; global proves all 18 of the best."""

import symopt

problem = symopt.compile(
    "sum(i*cos((i + 1)*x + i) for i in range(1, 6))*sum(i*cos((i + 1)*y + i) for i in range(1, 6))",
    bounds={"x": (-10, 10), "y": (-10, 10)},
    backend="python",
)

local = problem.solve(x0=[2, 3])
print(f"From (2, 3): f = {local.fun:.6f}, a {local.verdict}")

best = problem.solve(method="global")
print(f"Everywhere:  f = {best.fun:.6f}, and nowhere below {best.lower_bound:.11f}")
for x, y in best.minimizers:
    print(f"  ({x:9.6f}, {y:9.6f})")

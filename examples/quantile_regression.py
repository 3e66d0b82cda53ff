"""Lines below which a given share of the data lies, where the noise grows along the line."""

import numpy as np

import symopt

random = np.random.default_rng(0)
t = random.uniform(0, 10, 2000)
y = 1 + 2 * t + (0.5 + 0.3 * t) * random.normal(size=2000)

problem = symopt.compile(
    "r = y - (a + b*t); mean(max(tau*r, (tau - 1)*r))", data={"t": t, "y": y, "tau": 0.5}
)
for tau in (0.1, 0.5, 0.9):
    line = problem.solve(data={"tau": tau})
    below = np.mean(y < line["a"] + line["b"] * t)
    print(f"tau = {tau}: y = {line['a']:.3f} + {line['b']:.3f} t, with {below:.1%} of points below")

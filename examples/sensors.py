"""One decay curve for each of 10,000 sensors, fitted in a single call."""

import numpy as np

import symopt

random = np.random.default_rng(0)
t = np.linspace(0, 4, 30)
rates = random.uniform(0.5, 2, 10_000)
readings = 5 * np.exp(-np.outer(rates, t)) + random.normal(0, 0.05, (len(rates), len(t)))
readings[1, 7] = np.nan  # a broken sensor spoils only its own row

problem = symopt.compile("sum((a*exp(-k*t) - y)**2)", data={"t": t, "y": readings[0]})
batch = problem.solve_many(x0={"a": 1, "k": 1}, vary={"y": readings})

print(batch)
print(f"Median error of the rates: {np.median(abs(batch['k'] - rates)[batch.success]):.3f}")

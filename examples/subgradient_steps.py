"""The subgradient method's step rules after 200 iterations on a function with three pieces."""

import symopt

RULES = [
    "0.03",
    "1/k",
    "1/sqrt(k)",
    "polyak:f_star=0",
    "level",
    "level-safe",
    "level-capped",
    "halving:f_low=-1",
]

problem = symopt.compile("max(x + y, 2*y - 3*x, x - 4*y)")
comparison = problem.compare([f"subgradient:{rule}" for rule in RULES], [1.3, 0.7], max_iter=200)
print(f"{'step':18}{'iterations':>10}{'best f':>10}")
for rule, run in zip(RULES, comparison.runs, strict=True):
    print(f"{rule:18}{run.result.nit:10}{run.result.fun:10.1e}")

print("\nWhat the theory says of the constant step:")
print(comparison.runs[0].result.check())

"""The step rules side by side: on steepest descent in a narrow bowl, and on BFGS in a valley."""

import symopt

RULES = ["armijo", "wolfe", "strong-wolfe", "goldstein", "exact"]

# With exact steps from here, each error is (10 - 1)/(10 + 1) = 0.82 of the last.
bowl = symopt.compile("x**2 + 10*y**2")
steepest = [f"gradient:{rule}" for rule in [*RULES, "lipschitz", "adaptive"]]
print(bowl.compare(steepest, x0=[10, 1], stop="gradient", tol=1e-6), end="\n\n")

valley = symopt.compile("100*(y - x**2)**2 + (1 - x)**2")
print(valley.compare([f"bfgs:{rule}" for rule in RULES], x0=[-1.2, 1]))

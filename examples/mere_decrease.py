"""Two runs on w**2 in which f falls at every step, and yet never nears its minimum.

Armijo's condition would refuse the steps that are too long, and Wolfe's those that are too short.
"""

import symopt

RUNS = {
    "Steps too short": ("-1", "1/2**k"),
    "Steps too long": ("(-1)**k", "2 + 3/2**k"),
}

problem = symopt.compile("w**2")
for title, (direction, step) in RUNS.items():
    result = problem.solve(
        2, method="descent", step=step, options={"direction": direction}, max_iter=30, trace=True
    )
    print(f"{title}: direction {direction}, step {step}")
    for k in (0, 1, 2, 3, 4, 10, 30):
        print(f"  k = {k:2}  w = {result.trace['x'][k, 0]:12.9f}  f = {result.trace['fun'][k]:.9f}")
    print(f"  success: {result.success}, |f'| = {result.optimality:.3f}\n")

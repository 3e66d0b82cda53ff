"""What a formula tells before any solve: convexity, a safe step size, and the set on a kink."""

import numpy as np

import symopt

random = np.random.default_rng(0)
A = random.normal(size=(200, 5))
labels = np.sign(A @ [1.0, -2.0, 0.0, 0.0, 0.5] + random.normal(size=200))
loss = "sum(log(1 + exp(-y*(A @ w))))"
data = {"A": A, "y": labels, "lam": 8.0}

facts = symopt.compile(f"{loss} + sum(w**2)/2", data=data).analyze()
print("gradient:", facts.gradient[0])
print(f"strongly convex with modulus {facts.strong_convexity:.4g}")
print(f"proved L = {facts.lipschitz_gradient:.5g}")
print(f"textbook L = {np.linalg.norm(A, 2) ** 2 / 4 + 1:.5g}")

sparse = symopt.compile(f"{loss} + lam*norm(w, 1)", data=data)
result = sparse.solve()
print(f"\nwith an L1 penalty: w = {result.x.round(3)}, a {result.verdict}")
subgradients = sparse.subdifferential(result.x)
print("0 is a subgradient there:", subgradients.contains(0, tol=1e-6))

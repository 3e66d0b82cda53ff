"""Tune a ridge weight by the gradient of a validation loss.

Each step fits the training rows, and `backward` carries the validation loss's gradient in the
coefficients back to the weight's logarithm.
"""

import numpy as np
from scipy.optimize import minimize

import symopt

rng = np.random.default_rng(0)
A = rng.normal(size=(100, 30))
b = A @ rng.normal(size=30) / 3 + rng.normal(size=100)

formula = "sum((A @ x - b)**2) + exp(t)*sum(x**2)"
training = symopt.compile(formula, {"A": A[:40], "b": b[:40], "t": 0.0})
validation = symopt.compile("mean((A @ x - b)**2)", {"A": A[40:], "b": b[40:]})


def loss_and_slope(t):
    fitted = training.solve(data={"t": t[0]})
    loss, gradient = validation.value_and_gradient(fitted.x)
    return loss, fitted.backward(gradient)["t"]


tuned = minimize(loss_and_slope, [0.0], jac=True)
print(f"weight 1: validation loss {loss_and_slope([0.0])[0]:.6f}")
print(f"weight {np.exp(tuned.x[0]):.4f}: validation loss {tuned.fun:.6f}")

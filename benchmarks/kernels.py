"""f and its gradient on two large formulas, beside jitted JAX and the speed of memory."""

import numpy as np

import symopt
from benchmarks.timing import Row, best_time

CHAINED = "sum(100*(x[i+1] - x[i]**2)**2 + (1 - x[i])**2 for i in range(n - 1))"
LOGISTIC = "sum(log(1 + exp(-y*(A @ w)))) + lam*norm(w)**2"


def logistic_data(rows, rng):
    A = rng.normal(size=(rows, 50))
    return {"A": A, "y": np.sign(A @ rng.normal(size=50) + 3 * rng.normal(size=rows)), "lam": 0.1}


def compare(work, problem, x, loss, arrays, target, floor, floor_name):
    import jax

    jax.config.update("jax_enable_x64", True)
    peer = jax.jit(jax.value_and_grad(loss))
    on_device = [jax.numpy.asarray(array) for array in (x, *arrays)]
    for ours, theirs in zip(problem.value_and_gradient(x), peer(*on_device), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)
    ours = best_time(lambda: problem.value_and_gradient(x), 1.0, 10)
    theirs = best_time(lambda: jax.block_until_ready(peer(*on_device)), 1.0, 10)
    return Row(work, "JAX", ours, theirs, target, f"{ours / best_time(floor):.1f}× {floor_name}")


def chained(n, target):
    x = np.random.default_rng(0).uniform(-1, 1, n)
    copy = np.empty(n)
    return compare(
        f"f and ∇f, chained Rosenbrock, n = {n:,}",
        symopt.compile(CHAINED, {"n": n}, backend="numba"),
        x,
        lambda x: (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(),
        (),
        target,
        lambda: np.copyto(copy, x),
        "the time of a copy of x",
    )


def logistic(rows, target):
    import jax.numpy as jnp

    rng = np.random.default_rng(0)
    data, w = logistic_data(rows, rng), rng.normal(size=50) / 5
    flat = data["A"].ravel()
    return compare(
        f"f and ∇f, logistic loss, {rows:,} × 50",
        symopt.compile(LOGISTIC, data, backend="numba"),
        w,
        lambda w, A, y: jnp.logaddexp(0, -y * (A @ w)).sum() + 0.1 * w @ w,
        (data["A"], data["y"]),
        target,
        lambda: flat @ flat,
        "the time of one BLAS pass over A",
    )


def run():
    return [chained(10**6, 4), chained(10**7, None), logistic(10**5, 3), logistic(10**6, None)]

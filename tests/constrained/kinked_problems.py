"""Seeded convex problems with kinks and constraints, each as a formula and for CVXPY."""

import re
import warnings
from types import SimpleNamespace

import numpy as np

import symopt

# fmt: off
KINDS = {
    "basis pursuit": ("norm(x, 1) s.t. B @ x == d",
        lambda cp, x, v: (cp.norm1(x), [v.B @ x == v.d])),
    "denoising": ("norm(x, 1) s.t. norm(B @ x - d) <= r/4",
        lambda cp, x, v: (cp.norm1(x), [cp.norm(v.B @ x - v.d) <= v.r / 4])),
    "ball": ("sum((A @ x - b)**2) s.t. norm(x) <= r",
        lambda cp, x, v: (cp.sum_squares(v.A @ x - v.b), [cp.norm(x) <= v.r])),
    "Chebyshev": ("max(abs(A @ x - b)) s.t. sum(x) == 1, norm(x, 1) <= 1 + r",
        lambda cp, x, v: (cp.norm_inf(v.A @ x - v.b), [cp.sum(x) == 1, cp.norm1(x) <= 1 + v.r])),
    "turnover": ("norm(A @ x) - c @ x s.t. sum(x) == 1, x >= 0, norm(x - 1/len(x), 1) <= r/3",
        lambda cp, x, v: (cp.norm(v.A @ x) - v.c @ x,
            [cp.sum(x) == 1, x >= 0, cp.norm1(x - 1 / x.size) <= v.r / 3])),
    "group lasso": (
        "sum((A @ x - b)**2) + 6*r*sum(norm(x[2*g:2*g + 2]) for g in range(len(x)//2))"
        " s.t. sum(x) >= 0.1",
        lambda cp, x, v: (cp.sum_squares(v.A @ x - v.b) + 6 * v.r * groups(cp, x),
            [cp.sum(x) >= 0.1])),
    "group budget": (
        "norm(A @ x - b) s.t. sum(hypot(x[::2], x[1::2])) <= r",
        lambda cp, x, v: (cp.norm(v.A @ x - v.b), [groups(cp, x) <= v.r])),
    "Fermat point": ("sum(w[i]*norm(x - A[i]) for i in range(len(A))) s.t. c @ x <= 3*r",
        lambda cp, x, v: (sum(w * cp.norm(x - a) for w, a in zip(v.w, v.A, strict=True)),
            [v.c @ x <= 3 * v.r])),
    "exact fit": ("norm(B @ x - d) + sum(x**2)/100 s.t. x <= r",
        lambda cp, x, v: (cp.norm(v.B @ x - v.d) + cp.sum_squares(x) / 100, [x <= v.r])),
    "robust programme": ("c @ x s.t. A @ x + r*norm(x) <= 1 + b**2, norm(x, inf) <= 2",
        lambda cp, x, v: (v.c @ x, [v.A @ x + v.r * cp.norm(x) <= 1 + v.b**2, cp.abs(x) <= 2])),
    "cone": ("sum((x - c)**2) + 3*r*x[0] s.t. sqrt(sum(x[1:]**2)) <= x[0]",
        lambda cp, x, v: (cp.sum_squares(x - v.c) + 3 * v.r * x[0], [cp.norm(x[1:]) <= x[0]])),
    "smallest ball": ("max(norm(x - A[i]) for i in range(len(A))) s.t. x >= r - 1",
        lambda cp, x, v: (cp.max(cp.hstack([cp.norm(x - a) for a in v.A])), [x >= v.r - 1])),
    "fused pairs": (
        "sum((x - c)**2) + r*sum(hypot(x[1:-1] - x[:-2], x[2:] - x[1:-1])) s.t. sum(x) == 1",
        lambda cp, x, v: (cp.sum_squares(x - v.c) + v.r * cp.sum(
            cp.norm(cp.vstack([x[1:-1] - x[:-2], x[2:] - x[1:-1]]), axis=0)), [cp.sum(x) == 1])),
    "hinge": ("norm(max(A @ x - b, 0)) + r*norm(x) s.t. x[0] + x[1] >= 0",
        lambda cp, x, v: (cp.norm(cp.pos(v.A @ x - v.b)) + v.r * cp.norm(x), [x[0] + x[1] >= 0])),
    "under functions": ("exp(max(abs(x - c))) + norm(x, 1)**2 - log(min(x) + 3) s.t. sum(x) == r",
        lambda cp, x, v: (cp.exp(cp.norm_inf(x - v.c)) + cp.square(cp.norm1(x))
            - cp.log(cp.min(x) + 3), [cp.sum(x) == v.r])),
    "3-norm": ("sum((x - c)**2) + 3*r*norm(x, 3) s.t. x[0] <= x[1] + 1",
        lambda cp, x, v: (cp.sum_squares(x - v.c) + 3 * v.r * cp.norm(x, 3), [x[0] <= x[1] + 1])),
    "tracking error": ("sqrt((x - c) @ S @ (x - c)) + r*sum(x)/4 s.t. sum(abs(x)) <= 3 + 4*r",
        lambda cp, x, v: (cp.norm(v.A @ (x - v.c)) + v.r * cp.sum(x) / 4,
            [cp.norm1(x) <= 3 + 4 * v.r])),
    "ellipsoid": ("sum(abs(x - 1)) s.t. sqrt((x - c) @ S @ (x - c)) <= r",
        lambda cp, x, v: (cp.norm1(x - 1), [cp.norm(v.A @ (x - v.c)) <= v.r])),
    "idle cones": ("sum(abs(A @ x - b)) s.t. norm(x - c) + norm(x) <= norm(c) + 3*r",
        lambda cp, x, v: (cp.norm1(v.A @ x - v.b),
            [cp.norm(x - v.c) + cp.norm(x) <= np.linalg.norm(v.c) + 3 * v.r])),
}
# fmt: on


def groups(cp, x):
    return cp.sum(cp.norm(cp.vstack([x[::2], x[1::2]]), axis=0))


def problem(seed):
    """The kind's name, and the data."""
    random = np.random.default_rng(seed)
    n = 2 * int(random.integers(2, 6))
    m = n + int(random.integers(1, 8))
    shapes = {"A": (m, n), "b": m, "B": (n // 2, n), "d": n // 2, "c": n}
    data = {name: random.normal(size=shape) for name, shape in shapes.items()}
    data |= {"r": random.uniform(0.2, 2.5), "w": random.uniform(size=m) ** 8 + 0.01}
    data["S"] = data["A"].T @ data["A"]
    return list(KINDS)[seed % len(KINDS)], data


def solved(seed, **given):
    kind, data = problem(seed)
    text = KINDS[kind][0]
    used = {name: data[name] for name in data.keys() & set(re.findall(r"\w+", text))}
    return symopt.solve(text, data=used, shapes={"x": len(data["c"])}, **given)


def least_by_cvxpy(seed):
    import cvxpy as cp

    kind, data = problem(seed)
    objective, constraints = KINDS[kind][1](
        cp, cp.Variable(len(data["c"])), SimpleNamespace(**data)
    )
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that it has come only near so fine a tolerance
        return cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL, **tolerances)

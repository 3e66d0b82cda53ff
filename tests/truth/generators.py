"""Seeded problems whose minimum, or lack of one, is known from outside symopt.

Each is posed in plain variables z and then disguised: x = offset + unit*z, and f is multiplied by a
factor and given a constant. These, and the weight w of a penalty, range from 1e-8 to 1e8.
"""

from typing import NamedTuple

import cvxpy as cp
import mpmath
import numpy as np
from scipy.optimize import linprog

import symopt

EPSILON = np.finfo(float).eps
SIZE, ROWS = 6, 3
# A success must be this near the minimum: a share of the plain f, and so many round-offs.
ACCURACY, ROUND_OFFS = 1e-6, 100
# From this weight on a penalty is exact, so CVXPY is given the constraint, which it solves better.
EXACT_WEIGHT = 1e3


class Case(NamedTuple):
    formula: str
    data: dict
    x0: object
    bounds: dict | None = None
    least: float = -np.inf  # the infimum
    is_attained: bool = False
    tolerance: float = 0.0


def magnitude(random, size=None, low=-8, high=8):
    """1 in a third of the problems."""
    return 10 ** (random.uniform(low, high, size) * (random.random() > 1 / 3))


def disguised(random, plain, data, size=SIZE, least=-np.inf, is_attained=False, box=None):
    steepness = max(data.get("w", 1.0), 1.0)
    unit, factor = magnitude(random, size), magnitude(random)
    # An offset costs digits, as a weight does. Together they leave at least six.
    shift = magnitude(random, size, high=min(8, 10 - np.log10(steepness)))
    offset = unit * shift * random.choice([-1, 0, 1], size)
    constant = factor * magnitude(random) * random.choice([-1, 0, 0, 1])
    terms = factor * steepness * size * (1 + np.abs(offset / unit).max()) + abs(constant)
    return Case(
        f"z = (x - offset)/unit; factor*({plain}) + constant",
        data | {"offset": offset, "unit": unit, "factor": factor, "constant": constant},
        {"x": offset + unit * random.normal(size=size) * (random.random() > 1 / 3)},
        box and {"x": (offset + unit * box[0], offset + unit * box[1])},
        factor * least + constant,
        is_attained,
        factor * ACCURACY * (1 + abs(least)) + ROUND_OFFS * EPSILON * terms,
    )


def linear_program(random):
    A, c, w = random.normal(size=(ROWS, SIZE)), random.normal(size=SIZE), magnitude(random)
    w = 10 ** random.uniform(4, 8) if random.random() < 0.5 else w
    b = A @ random.random(SIZE)
    costs = np.append(c, np.full(2 * ROWS, min(w, 1e5)))
    equations = np.hstack([A, np.eye(ROWS), -np.eye(ROWS)])
    limits = [(0, 1)] * SIZE + [(0, None)] * (2 * ROWS)
    least = linprog(costs, A_eq=equations, b_eq=b, bounds=limits, method="highs").fun
    data = {"A": A, "b": b, "c": c, "w": w}
    return disguised(random, "c @ z + w*norm(A @ z - b, 1)", data, SIZE, least, True, (0, 1))


def convex_with_kinks(random):
    A, b, w = random.normal(size=(3 * SIZE, SIZE)), random.normal(size=3 * SIZE), magnitude(random)
    z = cp.Variable(SIZE)
    r = A @ z - b
    losses = {
        "sum((A @ z - b)**2)": cp.sum_squares(r),
        "norm(A @ z - b, 1)": cp.norm1(r),
        "norm(A @ z - b)": cp.norm2(r),
        "max(A @ z - b) + sum(z**2)": cp.max(r) + cp.sum_squares(z),
    }
    penalties = {
        "abs(sum(z) - 1)": (cp.abs(cp.sum(z) - 1), cp.sum(z) == 1),
        "sum(max(0, -z))": (cp.sum(cp.pos(-z)), z >= 0),
        "sum(abs(z[1:] - z[:-1]))": (cp.norm1(cp.diff(z)), cp.diff(z) == 0),
    }
    loss, penalty = random.choice(list(losses)), random.choice(list(penalties))
    term, constraint = penalties[penalty]
    is_exact = w >= EXACT_WEIGHT
    peer = cp.Problem(
        cp.Minimize(losses[loss] + (0 if is_exact else w) * term), [constraint] * int(is_exact)
    )
    least = peer.solve(solver=cp.CLARABEL)
    return disguised(random, f"{loss} + w*{penalty}", {"A": A, "b": b, "w": w}, SIZE, least, True)


def least_squares(random):
    """A polynomial over a short range far from 0, with a condition number of up to 1e13."""
    count, rows = random.integers(2, 5), 12
    u = np.sort(random.uniform(-1, 1, rows))
    t = magnitude(random) * (u + 10 ** random.uniform(0, 12 / (count - 1)))
    A = t[:, None] ** np.arange(count)
    b = magnitude(random) * (
        np.polyval(random.normal(size=count), u) + 0.1 * random.normal(size=rows)
    )
    with mpmath.workdps(120):
        M, v = mpmath.matrix(A.tolist()), mpmath.matrix(b.tolist())
        x = _normal_solution(M, v)
        least = float(mpmath.norm(M * x - v) ** 2)
    blur = 4 * EPSILON * np.linalg.norm(np.abs(A) @ np.abs(np.array(x.tolist(), float).ravel()))
    tolerance = ACCURACY * least + blur * (2 * least**0.5 + blur)
    return Case("sum((A @ x - b)**2)", {"A": A, "b": b}, 0, None, least, True, tolerance)


def _normal_solution(M, v):
    scales = mpmath.diag([1 / mpmath.norm(M.column(j)) for j in range(M.cols)])
    S = M * scales
    return scales * mpmath.lu_solve(S.T * S, S.T * v)


UNBOUNDED = (
    "w*(z[0] - z[1])**2 + z[0]",
    "w*abs(z[0] - z[1]) - z[0]",
    "w*abs(z[0] - 1) - log(1 + z[1]**2)",
    "w*(z[0] - 1)**2 + z[1]**3 + z[1]",
    "max(z[0], z[1]) + w*max(0, z[0] - z[1])",
)
UNATTAINED = (  # each has the infimum 0
    "w*(z[0] - 1)**2 + exp(-z[1])",
    "w*abs(z[0] - 1) + exp(-z[1])",
    "w*abs(z[0] - z[1]) + log(1 + exp(-z[0]))",
    "w*(z[0] - z[1])**2 + 1 - tanh(z[0])",
    "w*z[0]**2 + 1/(1 + z[1]**2)",
    "log(1 + exp(-z[0] - z[1])) + w*log(1 + exp(z[1] - 2*z[0]))",
)


def unbounded(random):
    return disguised(random, random.choice(UNBOUNDED), {"w": magnitude(random)}, 2)


def unattained(random):
    return disguised(random, random.choice(UNATTAINED), {"w": magnitude(random)}, 2, 0.0)


FAMILIES = (linear_program, convex_with_kinks, least_squares, unbounded, unattained)
RIGHT, UNSOLVED, FALSE_SUCCESS, FALSE_UNBOUNDED = (
    "right",
    "unsolved",
    "false success",
    "false unbounded",
)


def generate(family, seed):
    return family(np.random.default_rng([seed, FAMILIES.index(family)]))


def solve(case, backend):
    shapes = {"x": len(case.data["unit"])} if "unit" in case.data else None
    given = {"data": case.data, "bounds": case.bounds, "shapes": shapes, "backend": backend}
    return symopt.compile(case.formula, **given).solve(case.x0)


def grade(case, result):
    """A false verdict is a false success, since only a success has a verdict of a minimum."""
    if result.success:
        is_least = case.is_attained and result.fun <= case.least + case.tolerance
        return RIGHT if is_least else FALSE_SUCCESS
    if result.status == "unbounded":
        return RIGHT if case.least == -np.inf else FALSE_UNBOUNDED
    is_unattained = case.least > -np.inf and not case.is_attained
    return RIGHT if is_unattained and result.status == "stalled" else UNSOLVED

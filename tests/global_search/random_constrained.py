"""Families of problems with constraints, and feasible points of each found without symopt.

A family is one formula, whose data `a` is drawn anew. Its `points` turn samples of the box into
rows (x, y, z) that meet the equalities; `holds` tests the inequalities.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import symopt

REACH = 2.0


class Family(NamedTuple):
    objective: str  # valid for numpy too
    constraints: str
    holds: Callable
    points: Callable = lambda a, x, y, z: (x, y, z)


def _on_sphere(a, x, y, z):
    scale = np.sqrt((1 + a[5] ** 2) / (x**2 + y**2 + z**2))
    return scale * x, scale * y, scale * z


def _on_curve(a, x, y, z):
    y = a[4] * x**3 + np.sin(3 * a[5] * x)
    return x, y, a[6] - x * y


FAMILIES = {
    "quadrics": Family(
        "a[0]*x*y + a[1]*y*z + a[2]*x**2 + a[3]*z + x",
        "x**2 + a[4]*y**2 + a[5]*z**3 <= 3*a[6], a[7] <= x*z + y <= a[7] + 1",
        lambda a, x, y, z: (
            (x**2 + a[4] * y**2 + a[5] * z**3 <= 3 * a[6]) & (abs(x * z + y - a[7] - 0.5) <= 0.5)
        ),
    ),
    "sphere": Family(
        "sin(3*a[0]*x + y) + a[1]*y*z + a[2]*exp(a[3]*z) + a[4]*x",
        "x**2 + y**2 + z**2 == 1 + a[5]**2, a[6]*x + y >= 2*a[7]",
        lambda a, x, y, z: a[6] * x + y >= 2 * a[7],
        _on_sphere,
    ),
    "curve": Family(
        "a[0]*x + a[1]*y**2 + cos(4*a[2]*z) + a[3]*x*z",
        "y == a[4]*x**3 + sin(3*a[5]*x), z + x*y == a[6], 1/(3 + z) + x <= 2*a[7]",
        lambda a, x, y, z: 1 / (3 + z) + x <= 2 * a[7],
        _on_curve,
    ),
    "kinks and edges": Family(
        "abs(x - a[0]) + a[1]*maximum(y, z) + a[2]*sqrt(x + 1) + a[3]*y*z + z/3",
        "log(y + 1.5) + a[4]*abs(z) >= a[5], minimum(x, a[6]*z) + (y + 2)**1.5 <= 3 + 2*a[7]",
        lambda a, x, y, z: (
            (np.log(y + 1.5) + a[4] * abs(z) >= a[5])
            & (np.minimum(x, a[6] * z) + (y + 2) ** 1.5 <= 3 + 2 * a[7])
        ),
    ),
    "sums": Family(
        "a[0]*x + a[1]*y + a[2]*z + a[3]*x*y",
        "sum((x - a[i])**2 + exp(a[i]*y) for i in range(8)) + z**2 <= 17, "
        "a[i]*x*z + a[7 - i]*y <= 0.3 + a[0] for i in range(8) if i != 2",
        lambda a, x, y, z: (
            (sum((x - c) ** 2 + np.exp(c * y) for c in a) + z**2 <= 17)
            & np.all([a[i] * x * z + a[7 - i] * y <= 0.3 + a[0] for i in range(8) if i != 2], 0)
        ),
    ),
}


def compile_family(family, backend):
    return symopt.compile(
        f"f(x, y, z) = {family.objective}",
        constraints=family.constraints,
        data={"a": np.ones(8)},
        bounds=dict.fromkeys("xyz", (-REACH, REACH)),
        backend=backend,
    )


def least_sampled(family, a, random, rounds=12, count=4000):
    """The least value at a feasible point, or inf. Later samples crowd around the best."""
    best, centre = np.inf, np.zeros((3, 1))
    for turn in range(rounds):
        spread = REACH * (1.1 if best == np.inf else 3.0**-turn)
        samples = (centre + random.uniform(-spread, spread, (3, count))).clip(-REACH, REACH)
        with np.errstate(all="ignore"):
            x, y, z = points = np.array(family.points(a, *samples))
            values = eval(family.objective, {**vars(np), "a": a, "x": x, "y": y, "z": z})
            is_feasible = family.holds(a, x, y, z) & (np.abs(points) <= REACH).all(axis=0)
        values = np.where(is_feasible & ~np.isnan(values), values, np.inf)
        if values.min() < best:
            best, centre = values.min(), points[:, [values.argmin()]]
    return best


def trials(family, count, backend):
    """Each problem's result, and the least value that was sampled."""
    problem = compile_family(family, backend)
    for seed in range(count):
        random = np.random.default_rng(seed)
        a = random.uniform(-1, 1, 8)
        result = problem.solve([0.1, 0.2, 0.3], data={"a": a}, method="global", max_iter=200_000)
        yield result, least_sampled(family, a, random)


def is_refuted(result, sampled):
    """Samples meet the constraints, and have their values, only to round-off."""
    return result.lower_bound > sampled + 1e-12 * (1 + abs(sampled))

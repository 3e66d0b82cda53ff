"""Seeded random array formulas mean what they mean to numpy."""

import random

import numpy as np
import pytest
from scipy.special import logsumexp

import symopt

RNG = np.random.default_rng(0)
DATA = {
    "A": RNG.normal(size=(4, 4)),
    "b": RNG.normal(size=4),
    "src": np.array([3, 0, 0, 2]),
    "n": 4,
}
SHAPES = {"s": (), "x": (4,), "U": (4, 4)}
NUMPY = {name: getattr(np, name) for name in ("sum", "prod", "mean", "max", "min", "sin", "where")}
NUMPY |= {"norm": np.linalg.norm, "logsumexp": logsumexp, "maximum": np.maximum}
SLICES = [
    ":",
    "1:",
    ":-1",
    "::2",
    "::-1",
    "-2:",
    ":9",
    "2:0:-1",
    "1:n",
    "-9:3",
    "9::-1",
    "-1:-9:-2",
]


def random_array(pick, rank, depth):
    def part(rank):
        return random_array(pick, rank, depth - 1)

    if depth == 0:
        return pick([["s", "s", "0.7", "x[-1]"], ["x", "x", "b", "U[1]"], ["U", "U", "A"]][rank])
    reduction = pick(["sum", "prod", "mean", "max", "min", "norm", "logsumexp"])
    forms = [
        lambda: f"({part(rank)} {pick('+-*')} {part(pick(range(rank + 1)))})",
        lambda: f"sin({part(rank)})",
        lambda: f"maximum({part(rank)}, 0.1 + {part(rank)})",
        lambda: f"where({part(rank)} > 0.2, {part(rank)}, {part(0)})",
    ]
    forms += (
        2
        * [
            [
                lambda: f"{reduction}({part(pick([1, 2]))})",
                lambda: f"{reduction}({part(1)}[{pick(SLICES)}])",
                lambda: f"({part(1)} @ {part(1)})",
                lambda: f"{part(2)}[{pick([0, -1])}, n - 3]",
            ],
            [
                lambda: f"{reduction}({part(2)}, axis={pick([0, 1])})",
                lambda: f"({part(2)} @ {part(1)})",
                lambda: f"({part(1)} @ {part(2)})",
                lambda: f"{part(1)}[{pick(['src', '::-1'])}]",
                lambda: f"{part(2)}[{pick([':, 2', 'src, src[::-1]'])}]",
            ],
            [
                lambda: f"({part(2)} @ {part(2)})",
                lambda: f"{part(2)}.T",
                lambda: f"({part(1)}[:, None]*{part(1)})",
                lambda: f"{part(2)}[{pick(['src', '::-1, :', ':, src'])}]",
            ],
        ][rank]
    )
    return pick(forms)()


def check(seed, backend):
    pick = random.Random(seed).choice
    formula = f"sum({random_array(pick, 2, 3)}[{pick(SLICES)}, {pick(SLICES)}]**2)"
    problem = symopt.compile(f"f(s, x, U) = {formula}", DATA, SHAPES, backend=backend)

    def f(z):
        return eval(formula, NUMPY | DATA | {"s": z[0], "x": z[1:5], "U": z[5:].reshape(4, 4)})

    z, v = np.random.default_rng(seed).normal(size=(2, 21))
    value, gradient = problem.value_and_gradient(z)
    assert value == pytest.approx(f(z), rel=1e-10), formula
    h, scale = 1e-6, 1 + abs(value) + np.abs(gradient).sum()
    assert abs(gradient @ v - (f(z + h * v) - f(z - h * v)) / (2 * h)) < 1e-7 * scale, formula
    change = (problem.gradient(z + h * v) - problem.gradient(z - h * v)) / (2 * h)
    assert np.abs(problem.hessian_product(z, v) - change).max() < 1e-6 * scale, formula


@pytest.mark.parametrize("seed", range(60))
def test_interpreted(seed):
    check(seed, "python")


@pytest.mark.parametrize("seed", range(4))
def test_native(seed):
    check(seed, "numba")

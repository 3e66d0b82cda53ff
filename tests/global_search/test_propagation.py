"""Narrowing a box by its constraints loses no feasible point, and is sharp where it can be."""

from math import e, inf

import numpy as np
import pytest

import symopt
from symopt.intervals.inverses import unfolded
from symopt.runtime import evaluate
from symopt.solvers.branching.constrained.rows import RowKernels
from tests.global_search.random_formulas import by_numpy, random_formula


def narrowed(formula, box, demand):
    """The part of the box in which the objective may meet the demand."""
    instance = symopt.solve(formula, backend="python", max_iter=0, x0=np.mean(box, 1)).instance
    ends, out = np.ravel(box).astype(float), np.zeros(np.size(box))
    evaluate(RowKernels(instance).propagation, ends, np.array(demand, float), out)
    found = unfolded(out.view(complex))
    return np.column_stack([np.maximum(found.real, ends[::2]), np.minimum(found.imag, ends[1::2])])


@pytest.mark.parametrize(
    ("formula", "demand", "expected"),
    [
        ("x**2", (4, 9), (2, 3)),
        ("x**3", (-1 / 8, 8), (-0.5, 2)),
        ("x**-2", (1 / 16, 1 / 4), (2, 4)),
        ("x**1.5", (-5, 8), (0, 4)),
        ("1/x", (0.5, 2), (0.5, 2)),
        ("x/3 - 1", (0, 1), (3, 6)),
        ("exp(-x)", (1 / e, inf), (-1, 1)),
        ("log(x)", (-inf, 1), (0, e)),
        ("sqrt(x + 1)", (1, 2), (0, 3)),
        ("abs(x - 1)", (3, 4), (4, 5)),
        ("max(x, 2)", (0, 3), (-1, 3)),
        ("min(x, 2)", (1, 3), (1, 9)),
        ("sum((x - i)**2 for i in range(3))", (0, 4), (0, 2)),
        ("sum(sqrt(x + i - 2) if i > 1 else 0 for i in range(3))", (0, 2), (0, 4)),
    ],
)
def test_each_operation_is_undone(formula, demand, expected):
    ((low, high),) = narrowed(formula, [(-1, 9)], demand)
    assert low <= expected[0] and expected[1] <= high
    assert (low, high) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("seed", range(40))
def test_no_point_that_meets_the_demand_is_lost(seed):
    random = np.random.default_rng(seed)
    formula = random_formula(random, ["x", "y"], 2 + seed % 2)
    box = np.sort(random.uniform(-2, 3, (2, 2)))
    points = random.uniform(*box.T, (5000, 2))
    values = by_numpy(formula, dict(zip("xy", points.T, strict=True)))
    if not np.isfinite(by_numpy(formula, dict(zip("xy", box.mean(1), strict=True)))):
        formula, values = (
            f"sqrt(x - {box[0, 0]})*y",
            np.sqrt(points[:, 0] - box[0, 0]) * points[:, 1],
        )
    for shares in ((0, 0.02), (0.5, 0.52), (0.98, 1)):
        low, high = np.nanquantile(values, shares)
        kept = points[(low <= values) & (values <= high)]
        found = narrowed(f"f(x, y) = {formula}", box, (low - 1e-12, high + 1e-12))
        assert len(kept) and ((found[:, 0] <= kept) & (kept <= found[:, 1])).all()

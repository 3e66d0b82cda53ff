"""Minima on the closed edge of a root's domain, with constraints."""

import numpy as np
import pytest

import symopt

# The squared distance from (-1, -2). On the edge x + y = 0 it is 4.5 + 2*(x - 0.5)**2.
BOWL = "(x + 1)**2 + (y + 2)**2"
ON_EDGES = [
    ("+ sqrt(x + y) s.t. x + y >= 0", [0.5, -0.5], 4.5),
    ("+ sqrt(x + y) s.t. x <= 0.2", [0.2, -0.2], 4.68),
    ("+ (x + y)**1.5 s.t. x - y <= 0.5", [0.25, -0.25], 4.625),
    ("+ asin(x + y) s.t. x - y == 0.3", [-0.35, -0.65], 2.245 - np.pi / 2),
    ("+ sqrt(1 - x**2 - y**2) s.t. x**2 + y**2 <= 1", [-(0.2**0.5), -(0.8**0.5)], 6 - 20**0.5),
    ("+ abs(x - 0.4) + sqrt(x + y) s.t. x + y >= 0", [0.4, -0.4], 4.52),
    ("+ sum(sqrt(x + i*y) for i in range(3) if i == 1) s.t. x <= 0.2", [0.2, -0.2], 4.68),
    ("s.t. sqrt(x + y) + x <= 0.3", [0.3, -0.3], 4.58),
    ("s.t. sqrt(x + i*y) + x <= 0.3 for i in range(3) if i == 1", [0.3, -0.3], 4.58),
    ("+ z s.t. z >= sqrt(x + y)", [0.5, -0.5, 0], 4.5),
    ("+ z s.t. z == sqrt(x + y)", [0.5, -0.5, 0], 4.5),
]


def solve(text, x0, **given):
    return symopt.solve(text, x0, **{"backend": "python"} | given)


@pytest.mark.parametrize("start", [[0, 0, 1], [0.1, 0.2, 1]])
@pytest.mark.parametrize(("rest", "point", "least"), ON_EDGES)
def test_auto_finds_a_minimum_on_an_edge(rest, point, least, start):
    result = solve(f"{BOWL} {rest}", start[: len(point)])
    assert result.success and result.x == pytest.approx(point, abs=1e-9)
    assert result.fun == pytest.approx(least, abs=1e-7) and result.violation < 1e-7
    assert np.isnan(result.multipliers).all()


@pytest.mark.parametrize("method", ["interior", "sqp"])
@pytest.mark.parametrize(("rest", "point", "least"), [ON_EDGES[k] for k in (1, 4, 10)])
def test_the_curvature_beside_an_edge_passes_no_point_as_optimal(rest, point, least, method):
    result = solve(f"{BOWL} {rest}", [0.1, 0.2, 1][: len(point)], method=method, max_iter=100)
    assert result.status != "unbounded"
    assert not result.success or result.fun == pytest.approx(least, abs=1e-7)


@pytest.mark.parametrize("method", ["auto", "sqp"])
def test_a_start_on_the_edge_of_a_constraint_is_left(method):
    result = solve("(x - 2)**2 + (y - 1)**2 s.t. y <= sqrt(x), x <= 0.5", [0, 0], method=method)
    assert result.success and result.x == pytest.approx([0.5, 0.5**0.5])


def test_an_infinite_slope_makes_no_violation_look_small():
    text = "x + y s.t. sqrt(x) + sqrt(y) >= 1"
    assert not solve(text, [0, 0], method="sqp").success
    assert solve(text, [0, 0]).x == pytest.approx([0.25, 0.25])


def test_a_constraint_without_a_multiplier_is_active_only_if_it_holds():
    result = solve(f"{BOWL} + sqrt(x + y) s.t. x <= 0.2, y <= 7", [0, 0])
    assert [own.active for own in result.constraints] == [True, False]


def test_a_run_that_leaves_the_edge_of_its_start_has_true_multipliers():
    # In u = x + y the slope is 2*(u - 4) - 1/(2*sqrt(u)), up to the limit u = 1.
    result = solve("(x + y - 4)**2 - sqrt(x + y) + (x - y)**2 s.t. x + y <= 1", [0, 0])
    assert result.success and result.x == pytest.approx([0.5, 0.5])
    assert result.multipliers == pytest.approx([-6.5])


@pytest.mark.parametrize("method", ["interior", "sqp"])
@pytest.mark.parametrize("start", [[0, 0], [1, 2]])
def test_the_root_of_a_sum_of_zeros_in_a_constraint(start, method):
    text = "sum((x - 1)**2) s.t. sum(x) + sqrt(sum(w*exp(x))) <= 0.5"
    result = solve(text, start, data={"w": [0, 0]}, method=method)
    assert result.success and result.x == pytest.approx([0.25, 0.25])
    assert result.multipliers == pytest.approx([-1.5])


def test_opposite_infinite_slopes_end_the_run():
    result = solve(f"{BOWL} + xlogy(x + y, x + y) + sqrt(x + y) s.t. x <= 0.1", [0, 0], max_iter=3)
    assert result.status == "max_iter"

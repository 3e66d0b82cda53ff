import numpy as np
import pytest

import symopt

RANDOM = np.random.default_rng(0)


def at(text, x, **settings):
    return symopt.compile(text, **settings).subdifferential(x)


@pytest.mark.parametrize(
    ("text", "x", "low", "high"),
    [
        ("abs(x)", -2, -1, -1),
        ("abs(x)", 0, -1, 1),
        ("abs(x)", 1e-300, 1, 1),
        ("-abs(x) + 3*x", 0, 2, 4),
        ("min(x, 2*x, 5)", 0, 1, 2),
        ("abs(abs(x) - 1)", 0, -1, 1),
        ("x if x > 0 else x/4", 0, 0.25, 1),
        ("abs(x)**2 + x*abs(x) + relu(x)**2", 0, 0, 0),
        ("exp(abs(x - 0.1 - 0.2))", 0.3, -1, 1),
    ],
)
def test_intervals(text, x, low, high):
    found = at(text, x)
    assert found.exact
    assert (-found.support(-1), found.support(1)) == pytest.approx((low, high))
    assert found.min_norm() == pytest.approx([np.clip(0, low, high)])
    assert found.contains(low) and found.contains([(low + high) / 2])
    assert not found.contains(high + 1e-6) and {"x": low - 1e-6} not in found


def test_kinks_that_cancel_give_only_an_enclosure():
    found = at("abs(x) - abs(x)", 0)
    assert found.contains(0) and not found.exact
    assert at("abs(x) - abs(y)", 0).exact and at("abs(x + y) - abs(x - y)", 0).exact


def test_tied_branches_give_their_convex_hull():
    found = at("max(x, y, z, x + y - 1)", 0)
    assert found.exact and found.min_norm() == pytest.approx([1 / 3] * 3)
    assert found.contains([0.2, 0.3, 0.5]) and not found.contains([0.5, 0.5, 0.5])
    assert found.support([1, 5, 2]) == 5


@pytest.mark.parametrize(("order", "dual"), [(1, np.inf), (2, 2), (3, 1.5), ("inf", 1)])
def test_a_norm_at_zero_gives_the_ball_of_its_dual(order, dual):
    found, g = at(f"norm(x, {order})", np.zeros(4)), RANDOM.normal(size=4)
    g /= np.linalg.norm(g, dual)
    assert found.exact and not found.min_norm().any()
    assert found.contains(g) and found.contains(g / 2) and not found.contains(1.001 * g)
    assert found.support(g) == pytest.approx(np.linalg.norm(g, float(order)))


def test_under_maximize_the_set_is_that_of_the_formula_as_written():
    found = at("2*x - abs(x)", 0, maximize=True)
    assert (-found.support(-1), found.support(1)) == (1, 3)


def test_a_large_lasso_is_soft_thresholded():
    b = RANDOM.normal(size=200_000)
    found = at("sum((x - b)**2)/2 + norm(x, 1)", 0, data={"b": b})
    np.testing.assert_allclose(
        found.min_norm(), -np.sign(b) * np.maximum(abs(b) - 1, 0), atol=1e-14
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "penalty",
    [
        "norm(A@x, 1)",
        "norm(A@x)",
        "max(A@x)",
        "norm(x[1:] - x[:-1], 1) + norm(x[:3]) + max(abs(x))/2",
    ],
)
def test_the_smallest_element_is_that_of_cvxpy(penalty, seed):
    cvxpy = pytest.importorskip("cvxpy")
    rng = np.random.default_rng(seed)
    a, c, x = rng.normal(size=(9, 6)) / 3, 2 * rng.normal(size=6), cvxpy.Variable(6)
    found = at(f"c@x + {penalty}", np.zeros(6), data={"A": a, "c": c})
    # For a function that is linear along rays, its proximal step from 0 is minus that element.
    scope = {"norm": cvxpy.norm, "max": cvxpy.max, "abs": cvxpy.abs, "A": a, "x": x}
    cvxpy.Problem(cvxpy.Minimize(c @ x + eval(penalty, scope) + cvxpy.sum_squares(x) / 2)).solve(
        "CLARABEL"
    )
    assert found.exact
    np.testing.assert_allclose(found.min_norm(), -x.value, atol=2e-4)


@pytest.mark.parametrize(
    ("text", "x", "words"),
    [
        ("log(x)", -1, "no value"),
        ("sqrt(x)", 0, "no finite slope"),
        ("x + (1 if x > 0 else 0)", 0, "jumps"),
    ],
)
def test_a_point_without_a_subdifferential_is_refused(text, x, words):
    with pytest.raises(symopt.SymoptError, match=words):
        at(text, x)


def test_a_nest_whose_combinations_explode_is_refused():
    steps = "; ".join(f"u{k + 1} = abs(u{k}) + u{k}/2" for k in range(60))
    with pytest.raises(symopt.SymoptError, match="inside one another"):
        at(f"{steps}; u60", 0)


def test_a_vector_of_the_wrong_length_is_refused():
    with pytest.raises(symopt.SymoptError, match="wrong length"):
        at("abs(x) + y", 0).contains([1, 2, 3])

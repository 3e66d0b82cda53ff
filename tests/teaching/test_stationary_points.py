import json
from math import pi, sqrt

import numpy as np
import pytest
from click.testing import CliRunner

import symopt
from symopt.cli import symopt as cli

HIMMELBLAU = "(x**2 + y - 11)**2 + (x + y**2 - 7)**2"


def search(formula, reach=None, backend="python", limits=(), **settings):
    names = symopt.compile(formula, **settings).variables
    if reach is not None:
        settings["bounds"] = dict.fromkeys(names, reach if np.ndim(reach) else (-reach, reach))
    return symopt.compile(formula, backend=backend, **settings).stationary_points(*limits)


def assert_points(found, expected):
    """Each is a kind and the coordinates."""
    listed = sorted((p.kind, *p.x.round(9)) for p in found)
    assert [row[0] for row in listed] == [row[0] for row in sorted(expected)]
    np.testing.assert_allclose([r[1:] for r in listed], [r[1:] for r in sorted(expected)], 0, 1e-6)


@pytest.mark.parametrize("backend", ["python", "numba"])
def test_himmelblau(backend):
    found = search(HIMMELBLAU, 5, backend)
    assert found.complete and all(point.proved for point in found.points)
    minima = [(3, 2), (-2.805118, 3.131313), (-3.779310, -3.283186), (3.584428, -1.848127)]
    saddles = [(3.385154, 0.073852), (0.086678, 2.884255), (-3.073026, -0.081353)]
    saddles.append((-0.127961, -1.953715))
    expected = [("minimum", *p) for p in minima] + [("saddle", *p) for p in saddles]
    assert_points(found, [*expected, ("maximum", -0.270845, -0.923039)])
    assert found[-1].fun == pytest.approx(181.616521523) and found[2].values == {"x": 3, "y": 2}


@pytest.mark.parametrize("seed", range(6))
def test_a_polynomial_has_the_real_roots_of_its_derivative(seed):
    coefficients = np.random.default_rng(seed).integers(-9, 10, 8)
    curve = np.polynomial.Polynomial(coefficients)
    roots = [r.real for r in curve.deriv().roots() if r.imag == 0 and abs(r) < 3]
    found = search(" + ".join(f"{c}*x**{k}" for k, c in enumerate(coefficients)), 3)
    assert found.complete
    assert_points(found, [("minimum" if curve.deriv(2)(r) > 0 else "maximum", r) for r in roots])


@pytest.mark.parametrize(
    ("formula", "reach", "expected"),
    [
        ("x**4 - x**2", (0, 1), [("maximum", 0), ("minimum", sqrt(0.5))]),
        ("cos(x)", (1, 10), [("minimum", pi), ("maximum", 2 * pi), ("minimum", 3 * pi)]),
        ("exp(x) + y**2", 5, []),
        ("x*y", 1, [("saddle", 0, 0)]),
        ("maximize 1 - x**2", 1, [("maximum", 0)]),
        ("1e-20*(x - 1)**2 + 1e20*(y + 2)**2", 5, [("minimum", 1, -2)]),
        ("x**3/3 - 1e-8*x", 1, [("maximum", -1e-4), ("minimum", 1e-4)]),
        ("(x - 50)**2 + y**2", None, [("minimum", 50, 0)]),
        ("sum((x[i] - i)**2 for i in range(3))", 5, [("minimum", 0, 1, 2)]),
    ],
)
def test_complete_lists(formula, reach, expected):
    found = search(formula, reach)
    assert found.complete and "Proved" in found.message
    assert_points(found, expected)


def test_a_fixed_variable_is_a_constant():
    found = search("x**2 - x*y", bounds={"x": (-5, 5), "y": (3, 3)})
    assert found.complete
    assert_points(found, [("minimum", 1.5, 3)])


@pytest.mark.parametrize(
    ("formula", "expected", "doubtful"),
    [
        ("x**3", [("degenerate", 0)], [0]),
        ("x**3 - 3*x*y**2", [("degenerate", 0, 0)], [0]),
        (
            "(x**2 - 2)**3",
            [("minimum", 0), *(("degenerate", s * sqrt(2)) for s in (-1, 1))],
            [-sqrt(2), sqrt(2)],
        ),
        ("abs(x) + x**3", [("maximum", -sqrt(1 / 3))], [0]),
        ("x**2 if x >= 0 else x - 1", [], [0]),
        ("tan(x)", [], [-pi / 2, pi / 2]),
        ("x subject to y**2 = x**3", [], [0]),
    ],
)
def test_what_cannot_be_proved_is_not_called_complete(formula, expected, doubtful):
    found = search(formula, 2)
    assert not found.complete and "not proved complete" in repr(found)
    assert_points(found, expected)
    np.testing.assert_allclose(sorted(box[0, 0] for box in found.undecided), doubtful, atol=1e-5)


def test_a_continuum_ends_at_the_limit_with_a_sample():
    found = search("(x**2 + y**2 - 1)**2", 2, limits=[400])
    assert not found.complete and "400 boxes" in found.message
    assert [point.kind for point in found] == ["degenerate", "maximum"]
    assert np.hypot(*found[0].x) == pytest.approx(1)
    assert not search(HIMMELBLAU, 5, limits=[None, 0]).complete


def test_an_open_box_is_complete_only_if_the_outside_is_ruled_out():
    found = search("x**3 - 30000*x")
    assert_points(found, [("maximum", -100), ("minimum", 100)])
    waves = search("sin(x)")
    assert len(waves) == 6 and not waves.complete and "x in [-10, 10]" in waves.message


@pytest.mark.parametrize(
    ("formula", "expected", "multipliers"),
    [
        ("maximize x*y subject to x + y = 10", [("maximum", 5, 5)], [5]),
        ("x + y subject to x*y = 1", [("maximum", -1, -1), ("minimum", 1, 1)], [-1, 1]),
        (
            "1e6*x subject to x**2 + y**2 = 1",
            [("minimum", -1, 0), ("maximum", 1, 0)],
            [-5e5, 5e5],
        ),
        ("x*y + z**2 subject to z = 1", [("saddle", 0, 0, 1)], [2]),
        (
            "sum(x[i]**2 for i in range(3)) subject to x[i+1] - x[i] = 1 for i in range(2)",
            [("minimum", -1, 0, 1)],
            [2, 2],
        ),
    ],
)
def test_the_points_of_the_lagrangian(formula, expected, multipliers):
    found = search(formula, 6)
    assert found.complete
    assert_points(found, expected)
    assert np.concatenate([point.multipliers for point in found]) == pytest.approx(multipliers)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("x*y subject to x + y <= 1", "is an inequality"),
        ("x**2 subject to x = 1, x**2 = 1", "more constraints"),
        ("sum(x[i]**2 for i in range(40))", "at most 30"),
    ],
)
def test_refusals(formula, words):
    with pytest.raises(symopt.SymoptError, match=words):
        search(formula)


def test_the_command():
    def run(*words):
        return CliRunner().invoke(cli, ["stationary", *words], catch_exceptions=False)

    shown = run("-x**3 + 3*x", "--bounds", "x=-2:2")
    assert shown.exit_code == 0 and "2 stationary points: 1 minimum, 1 maximum" in shown.stdout
    flat = run("x**3", "--json")
    fields = json.loads(flat.stdout)
    assert (flat.exit_code, fields["complete"], fields["points"][0]["values"]) == (
        1,
        False,
        {"x": 0},
    )
    assert run("x**2", "--max-boxes", "0").exit_code == 2

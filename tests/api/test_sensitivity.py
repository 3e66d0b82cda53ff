"""Derivatives of the solution, against finite differences of whole solves and closed forms."""

import json
import pickle

import numpy as np
import pytest
from click.testing import CliRunner

import symopt
from symopt.cli import symopt as cli

RNG = np.random.default_rng(3)
A, B = RNG.normal(size=(8, 4)), RNG.normal(size=8)
DATA = {"A": A, "b": B, "c": RNG.normal(size=4), "lam": 1.1, "r": 0.3}
SQUARES = "sum((A @ x - b)**2)/2"
CASES = {
    "smooth": ("sum(softplus(A @ x - b)) + lam*sum((x - c)**2)", None),
    "bounds": (f"{SQUARES} + c @ x*lam", {"x": (0, 0.3)}),
    "maximum": (f"maximize lam*log(1 + r*x[0]**2) + c @ x - {SQUARES}", None),
    "lasso": (f"{SQUARES} + lam*norm(x, 1)", None),
    "lasso with bounds": (f"{SQUARES} + lam*norm(x, 1)/4", {"x": (0, None)}),
    "groups": (f"{SQUARES} + 2*lam*(norm(x[:2]) + norm(x[2:]))", None),
    "variation": ("sum((x - b)**2)/2 + r*sum(abs(x[1:] - x[:-1]))", None),
    "deviations": ("norm(A @ x - b, 1)", None),
    "Chebyshev": ("max(abs(A @ x - b))", None),
    "curved pieces": ("max((x - r)**2 + y**2, (x - 2)**2 + (y - lam)**2, exp(x - y))", None),
    "filtered kinks": (
        "sum((x - c)**2) + r*sum(abs(x[i] - x[j]) for i in range(4) for j in range(4) if i < j)",
        None,
    ),
    "filtered maximum": (f"{SQUARES} + lam*max(abs(x[j]) for j in range(4) if j != 1)", None),
    "filtered minimum": (f"{SQUARES} - lam*min(x[j] for j in range(4) if j != 1)", None),
    "hinges": ("sum(max(0, 1 - b*(A @ x))) + lam*sum(x**2)/8", None),
    "simplex": (f"{SQUARES} s.t. sum(x) == lam, x >= 0", None),
    "ball": ("c @ x s.t. norm(x) <= lam, x[0]*x[1] >= -r/9, -r <= x[2] <= r", None),
    "ordered": ("sum((x - b)**2) s.t. x[i] + r/9 <= x[i+1] for i in range(7) if i != 3", None),
    "linear program": ("c @ x s.t. A @ x <= 1 + b**2, -lam <= x <= lam", None),
    "kinks in rows": (f"{SQUARES} s.t. norm(x, 1) <= r, max(x) <= 5", None),
}


@pytest.mark.parametrize("name", CASES)
def test_against_differences_of_whole_solves(name):
    text, bounds = CASES[name]
    problem = symopt.compile(text, DATA, bounds=bounds)
    result = problem.solve()
    rng, h = np.random.default_rng(0), 1e-4
    g = rng.normal(size=result.x.size)
    pulled = result.backward(g)
    assert pulled.keys() == problem.compiled.model.data.keys()
    for datum in pulled:
        change = rng.normal(size=np.shape(DATA[datum]))
        up, down = (
            problem.solve(result.x, data={datum: DATA[datum] + t * change}) for t in (h, -h)
        )
        assert up.success and down.success
        slopes, expected = result.sensitivity(datum), (up.x - down.x) / (2 * h)
        found = slopes.x.reshape(len(g), -1) @ change.ravel()
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-5), datum
        assert np.sum(slopes.fun * change) == pytest.approx((up.fun - down.fun) / (2 * h), abs=1e-5)
        assert np.sum(pulled[datum] * change) == pytest.approx(g @ found, abs=1e-10)


def test_shapes_and_a_closed_form():
    result = symopt.solve("sum((A @ x - b)**2) + (t - 3*r)**2", data=DATA)
    in_b, in_r = result.sensitivity("b"), result.sensitivity("r")
    assert in_b.values["x"] == pytest.approx(np.linalg.pinv(A))
    assert (in_b["t"].shape, in_b.fun.shape) == ((8,), (8,))
    assert result.sensitivity("A")["x"].shape == (4, 8, 4)
    assert type(in_r["t"]) is type(in_r.fun) is float and in_r["t"] == pytest.approx(3)
    assert result.backward({"t": 2})["r"] == pytest.approx(6)
    assert pickle.loads(pickle.dumps(result)).sensitivity("r")["t"] == pytest.approx(3)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
@pytest.mark.parametrize("weight", [1e-8, 1e8])
def test_units_do_not_matter(unit, weight):
    text = "w*((x/u - a)**2 + (y - a)**2 + abs(y) + (z - x/u)**2)"
    data = {"w": weight, "u": unit, "a": 0.25}
    result = symopt.solve(text, {"x": unit, "y": 1, "z": 1}, data=data, bounds={"z": (0.5, None)})
    assert result.sensitivity("a").x / [unit, 1, 1] == pytest.approx([0.5, 0, 0])


def test_a_narrow_valley_is_not_singular():
    text = "(1e4*x*y - a)**2 + (exp(-x) + exp(-y) - 1.0001)**2"
    result = symopt.solve(text, [0, 1], data={"a": 1.0})
    x, y = result.x
    expected = np.linalg.solve([[1e4 * y, 1e4 * x], [np.exp(-x), np.exp(-y)]], [1, 0])
    assert result.sensitivity("a").x == pytest.approx(expected, rel=1e-4)


def test_the_data_of_one_solve_is_used():
    result = symopt.compile("(x - a**2)**2", {"a": 1.0}).solve(data={"a": 3.0})
    assert result.sensitivity("a")["x"] == pytest.approx(6)


def test_a_long_chain_stays_sparse():
    n = 20_000
    text = "sum((x[1:] - x[:-1])**2) + (x[0] - a)**2 s.t. x[-1] == 0"
    result = symopt.solve(text, np.zeros(n), data={"a": 1.0})
    assert result.sensitivity("a")["x"] == pytest.approx(np.arange(n)[::-1] / n, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "settings", "why"),
    [
        ("(x + y - a)**2", {}, "Hessian is singular"),
        ("x**4 - a*x", {"x0": 1}, "Hessian is singular"),
        ("(x - 1)**4 - a*x", {"x0": 3}, "Hessian is singular"),
        ("max(x - a, 0)**2 + (x - a)**2", {"x0": 1}, "Hessian is singular .* or jumps"),
        ("(x - a)**2", {"x0": 1, "bounds": {"x": (0, None)}}, "bound on x is weakly active"),
        ("(x - a)**2 + (y - 1)**2 s.t. x + y <= 1", {}, r"x \+ y <= 1 is weakly active"),
        ("(x - 1 - a)**2/2 + abs(x)", {"x0": 2}, "kink is weakly active"),
        ("(x - 0.6 - a)**2/2 + (y - 0.8)**2/2 + hypot(x, y)", {}, "kink is weakly active"),
        ("x**2 + y**2 s.t. x + y == 1 + a, 2*x + 2*y == 2", {}, "linearly dependent"),
        ("(x + 1)**2 + abs(x - a)", {"bounds": {"x": (0, None)}}, "data would part them"),
        ("x**1.5 + (1 + a)*x", {"x0": 1}, "edge of the domain|not finite"),
        ("x + a", {}, "run failed, with the status unbounded"),
    ],
)
def test_where_there_is_no_derivative_the_error_says_why(text, settings, why):
    result = symopt.solve(text, data={"a": 0.0}, **settings)
    for ask in (lambda: result.sensitivity("a"), lambda: result.backward(1.0)):
        with pytest.raises(symopt.SymoptError, match=why):
            ask()


def test_only_data_that_can_vary_is_taken():
    result = symopt.solve("sum((x[i] - lam)**2 for i in range(n))", data={"n": 3, "lam": 1})
    with pytest.raises(symopt.SymoptError, match="n decides sizes"):
        result.sensitivity("n")
    with pytest.raises(symopt.SymoptError, match="lam"):
        result.sensitivity("lamb")
    assert result.backward(np.ones(3)) == {"lam": pytest.approx(3)}


def test_the_command():
    words = ["solve", "maximize x*y s.t. x + y = a", "--set", "a=10", "--sensitivity", "a"]
    printed = CliRunner().invoke(cli, words).stdout
    assert "Derivatives in a:\n  x: 0.5\n  y: 0.5\n  f: 5\n" in printed
    found = json.loads(CliRunner().invoke(cli, [*words, "--json"]).stdout)["sensitivity"]["a"]
    assert found["values"] == pytest.approx({"x": 0.5, "y": 0.5})
    assert found["fun"] == pytest.approx(5)


def test_an_answer_that_came_without_multipliers():
    # No local method takes this row, so the global search has none to give. The answer is a corner.
    text, bounds = "x + 2*y s.t. max(x**2, y**2) >= a", dict.fromkeys("xy", (0.5, 5))
    result = symopt.solve(text, data={"a": 4}, bounds=bounds, method="global", tol=1e-10)
    assert np.isnan(result.multipliers).all()
    assert result.sensitivity("a").x == pytest.approx([1 / 4, 0])

"""Each prox against a numerical minimisation of its definition, and the split that finds it."""

import cvxpy as cp
import numpy as np
import pytest

import symopt
from symopt import SymoptError
from symopt.analysis.splitting.split import describe_split

SIZE = 6

# w is positive, and c of either sign.
PENALTIES = {
    "norm(x, 1)": lambda x, w, c: cp.norm1(x),
    "sum(w*abs(2*x - c))": lambda x, w, c: w @ cp.abs(2 * x - c),
    "sum(abs(x) + x**2/4)": lambda x, w, c: cp.norm1(x) + cp.sum_squares(x) / 4,
    "sum(max(0, 1 - c*x)) - sum(min(x, w))": lambda x, w, c: cp.sum(
        cp.pos(1 - cp.multiply(c, x)) - cp.minimum(x, w)
    ),
    "sum(w[j]*abs(x[i] - c[j]) for i in range(6) for j in range(6))/4": lambda x, w, c: sum(
        w[j] * cp.norm1(x - c[j]) / 4 for j in range(SIZE)
    ),
    "2*norm(x)": lambda x, w, c: 2 * cp.norm(x),
    "norm(w*(x - c))": lambda x, w, c: cp.norm(cp.multiply(w, x - c)),
    "sum(w[g]*hypot(x[2*g], x[2*g + 1]) for g in range(3)) + norm(x, 1)/3": lambda x, w, c: (
        sum(w[g] * cp.norm(x[2 * g : 2 * g + 2]) for g in range(3)) + cp.norm1(x) / 3
    ),
    "3*norm(x, inf)": lambda x, w, c: 3 * cp.norm_inf(x),
    "max(abs(w*(x - c)))": lambda x, w, c: cp.norm_inf(cp.multiply(w, x - c)),
    "sum(w[1:]*abs(x[1:] - x[:-1]))": lambda x, w, c: w[1:] @ cp.abs(cp.diff(x)),
    "norm(x[2:] - x[:-2], 1) + norm(x - 0.1, 1)/2": lambda x, w, c: (
        cp.norm1(x[2:] - x[:-2]) + cp.norm1(x - 0.1) / 2
    ),
    "sum(max(abs(x) - 0.3, x**2/2))": lambda x, w, c: cp.sum(
        cp.maximum(cp.abs(x) - 0.3, cp.square(x) / 2)
    ),
    "sum(exp(abs(x))/3 + w*abs(x - c))": lambda x, w, c: (
        cp.sum(cp.exp(cp.abs(x))) / 3 + w @ cp.abs(x - c)
    ),
}


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (-0.4, 0.7), (0.2, np.inf)], ids=str)
@pytest.mark.parametrize("penalty", PENALTIES)
def test_prox_minimises_its_definition(penalty, bounds):
    random = np.random.default_rng(len(penalty))
    data = {"v": np.zeros(SIZE), "t": 1.0, "w": np.ones(SIZE), "c": np.ones(SIZE)}
    data = {name: value for name, value in data.items() if name in "vt" or name in penalty}
    formula = f"norm(x - v)**2/(2*t) + {penalty}"
    problem = symopt.compile(
        formula, data=data, shapes={"x": SIZE}, bounds={"x": bounds}, backend="python"
    )
    for t in (0.2, 1.0, 6.0):
        v, c, w = *random.normal(size=(2, SIZE)) * [[2], [1]], random.uniform(0.2, 2, SIZE)
        drawn = {
            name: value for name, value in zip("vtwc", (v, t, w, c), strict=True) if name in data
        }
        # One step of the length that inverts the smooth part's curvature is one prox.
        step = 1 / (1 / t + 0.5 * ("x**2/4" in penalty))
        found = problem.solve(0.5, method="proximal-gradient", step=step, max_iter=1, data=drawn)
        x = cp.Variable(SIZE)
        objective = cp.sum_squares(x - v) / (2 * t) + PENALTIES[penalty](x, w, c)
        inside = [x >= max(bounds[0], -1e2), x <= min(bounds[1], 1e2)]
        least = cp.Problem(cp.Minimize(objective), inside).solve(solver="CLARABEL")
        assert found.fun == pytest.approx(least, rel=2e-7, abs=1e-7)
        x.value = np.clip(x.value, *bounds)
        assert found.fun <= objective.value + 1e-12


def split_of(formula, **settings):
    return describe_split(symopt.compile(formula, shapes={"x": 4}, **settings).compiled.default)


@pytest.mark.parametrize(
    ("penalty", "kind"),
    [
        ("norm(x, 1)", "L1 norm"),
        ("sum(abs(x))/3", "L1 norm"),
        ("mean(abs(x[i] - i) for i in range(4))", "L1 norm"),
        ("abs(a) + 2*abs(b - 1)", "L1 norm"),
        ("sum(relu(x))", "hinges"),
        ("sum(where(x > 0, x, -3*x))", "hinges"),
        ("sqrt(sum(x**2))", "Euclidean norm"),
        ("norm(x[:2]) + norm(x[2:])", "Euclidean norms of groups"),
        ("max(abs(a), abs(b))", "∞-norm"),
        ("sum(abs(x[i + 1] - x[i]) for i in range(3))", "total variation"),
        ("sum(max(x**2, exp(x)))", "convex terms of one variable"),
    ],
)
def test_split_is_found_however_it_is_spelt(penalty, kind):
    assert split_of(f"cosh(sum(x)) + {penalty}")["prox"] == kind


def test_split_is_described_in_the_users_sign():
    split = split_of("-abs(a) - (a - 2)**2 - sum(x**2)", maximize=True)
    assert split["nonsmooth"] == "-abs(a)"


def test_smooth_formula_has_no_split():
    assert split_of("sum(x**2)") is None


@pytest.mark.parametrize(
    ("penalty", "words"),
    [
        ("norm(x[:3]) + norm(x[2:])", "overlaps"),
        ("norm(x, inf) + norm(x, 1)", "overlaps"),
        ("norm(x[1:] - x[:-1], 1) + abs(x[0])", "vary along it"),
        ("norm(x[1:] - x[0], 1)", "more than one chain"),
        ("abs(x[0] + 2*x[1])", r"abs\(x\[0\] \+ 2\*x\[1\]\) couples"),
        ("-norm(x, 1)", "concave"),
        ("sum(sqrt(abs(x)))", "not known to be convex"),
    ],
)
def test_refusal_names_the_term_and_a_method(penalty, words):
    problem = symopt.compile(f"sum((x - 3)**2) + {penalty}", shapes={"x": 4}, backend="python")
    with pytest.raises(SymoptError, match=f"the term .*{words}.*Use method auto or bundle"):
        problem.solve(method="fista")
    assert problem.solve().success


def test_coordinate_refuses_a_group():
    with pytest.raises(SymoptError, match="Use method fista"):
        symopt.solve("(x - 1)**2 + y**2 + hypot(x, y)", method="coordinate")


@pytest.mark.parametrize("method", ["auto", "proximal-gradient", "fista", "coordinate"])
def test_kinks_are_hit_exactly(method):
    formula = "(a - 0.2)**2 + (b - a - 0.9)**2 + abs(a) + 2*abs(b - 1)"
    result = symopt.solve(formula, x0=[3, -3], method=method, backend="python")
    assert (result.success, result.x.tolist()) == (True, [0, 1])


def test_median():
    values = np.random.default_rng(0).normal(size=1001)
    result = symopt.solve("sum(abs(m - y))", data={"y": values}, backend="python")
    assert result["m"] == np.median(values)


def test_a_plan_follows_new_weights_and_refuses_a_new_sign():
    problem = symopt.compile("(x - 3)**2/2 + lam*abs(x)", data={"lam": 1}, backend="python")
    for lam, x in [(1, 2), (2.5, 0.5), (4, 0), (-1, 4)]:
        assert problem.solve(1, data={"lam": lam})["x"] == pytest.approx(x, abs=1e-9)
    with pytest.raises(SymoptError, match="concave"):
        problem.solve(1, method="fista", data={"lam": -1})

"""The sparse Jacobian and the Lagrangian's Hessian, against differences of the plain evaluator."""

import numpy as np
import pytest

import symopt
from symopt.driver.constraints import constraint_values
from symopt.runtime import call
from symopt.solvers.constrained import nlp
from symopt.solvers.constrained.layout import layout_of
from symopt.solvers.constrained.parts import Parts
from symopt.solvers.core.options import Options

RANDOM = np.random.default_rng(0)
DATA = {"A": RANDOM.normal(size=(3, 5)), "S": RANDOM.normal(size=(5, 5)), "p": [0, 2, 2, 4]}
SCALARS = ", ".join(f"{k + 2}*x[{k % 5}]*exp(x[{k * k % 5}]) <= {k}" for k in range(14))
PROBLEMS = [
    "x @ S @ x s.t. A @ x == 1, x[p]*x[:4] <= 2",
    "sum((A @ x)**4) s.t. x - mean(x**2) <= 1, norm(x) >= 1",
    "prod(x) s.t. logsumexp(A @ x) <= 3, prod(x[j] for j in range(i)) <= x[i] for i in range(5)",
    "log(sum(exp(A @ x)**2) + 1) s.t. x[i]*x[j] <= 1 for i in range(5) for j in range(i + 1)",
    "sum(x[i]*x[j]**2 for i in range(5) for j in range(5) if i != j + 1) "
    "s.t. x[i]/x[i-1] <= sum(x[j]**3 for j in range(i)) for i in range(5) if i > 0",
    "x[0]*sum(x**2) s.t. x[0]**2 <= x[1]*x <= sin(x[2]), [x[0]*x[1], x[2]**3] == [1, 2]",
    f"sum(x) s.t. {SCALARS}",
]


def differences(function, x, step=1e-4):
    moves = step * np.eye(len(x))
    return np.array([(function(x + d) - function(x - d)) / (2 * step) for d in moves]).T


def compiled(text, backend="python"):
    return symopt.compile(text, DATA, {"x": 5}, backend=backend)


@pytest.mark.parametrize(
    ("text", "backend"), [*((text, "python") for text in PROBLEMS), (PROBLEMS[2], "numba")]
)
def test_the_jacobian(text, backend):
    problem, x = compiled(text, backend), np.linspace(0.6, 1.3, 5)
    expected = differences(problem.constraint_values, x)
    assert problem.constraint_jacobian(x) == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert (
        problem.constraint_jacobian(x, sparse=True) != problem.constraint_jacobian(x)
    ).sum() == 0


@pytest.mark.parametrize("text", PROBLEMS)
def test_the_hessian_of_the_lagrangian(text):
    problem, x = compiled(text), np.linspace(0.6, 1.3, 5)
    instance = problem.compiled.default
    state, rows = Parts(Options(), instance).nlp, len(problem.constraint_values(x))
    y = state.y[:rows] = np.cos(np.arange(rows))
    state.trial[:5], state.weight = x, 0.7
    with np.errstate(all="ignore"):
        assert nlp.move_to_trial(state)
        call(state.refresh)
    size, kkt = state.size, state.kkt
    whole = np.zeros((len(state.w),) * 2)
    whole[kkt.rows, kkt.columns] = whole[kkt.columns, kkt.rows] = kkt.values
    whole[range(size), range(size)] = state.hessian[:size]
    stages = whole[size + rows :, :size]
    along = np.vstack([np.eye(5), -np.linalg.solve(stages[:, 5:], stages[:, :5])])

    def lagrangian(x):
        return 0.7 * problem.value(x) + y @ constraint_values(instance, x)

    expected = differences(lambda x: differences(lagrangian, x), x)
    assert along.T @ whole[:size, :size] @ along == pytest.approx(expected, rel=1e-5, abs=1e-4)


def test_code_does_not_grow_with_the_number_of_constraints():
    def stores(count):
        rows = [f"x[{k}]**2 + {k + 2}*x[{k + 1}] <= {k + 1}" for k in range(count)]
        instance = symopt.compile(
            "sum(x)", shapes={"x": count + 1}, constraints=rows
        ).compiled.default
        derived = layout_of(instance).triplets
        return len(derived.first.stores), len(derived.second.stores)

    assert stores(20) == stores(200)


def test_dense_rows_and_long_sums_fill_nothing_in():
    n, factors = 1000, np.ones((1000, 3))
    problem = symopt.compile("sum((F.T @ w)**2) + sum(w**2) s.t. sum(w) == 1", {"F": factors})
    assert layout_of(problem.compiled.default).pattern.elimination.entry_count < 5 * n

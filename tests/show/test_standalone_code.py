import ast
import subprocess
import sys
import warnings

import numpy as np
import pytest
import scipy.optimize
import scipy.special
from click.testing import CliRunner

import symopt
from symopt.cli import symopt as cli
from symopt.codegen.standalone import standalone_module
from symopt.model.atoms import ATOMS
from tests.kernels import test_indexed as indexed
from tests.problem_sets import compile_case, load

RNG = np.random.default_rng(0)
DATA = {"A": RNG.normal(size=(5, 3)), "b": RNG.normal(size=5), "src": [2, 0, 1, 2], "lam": 0.3}


def module_of(problem):
    namespace = {}
    exec(standalone_module(problem.compiled.instance()), namespace)
    return namespace


def assert_agrees(problem, points):
    module = module_of(problem)
    for x in points:
        with warnings.catch_warnings(action="error"):
            found = [module[name](x) for name in ("f", "gradient", "hessian")]
        expected = [problem.value(x), problem.gradient(x), problem.hessian(x)]
        for mine, theirs in list(zip(found, expected, strict=True))[
            : 3 if np.isfinite(found[0]) else 1
        ]:
            size = np.abs(theirs)[np.isfinite(theirs)].max(initial=0)
            np.testing.assert_allclose(mine, theirs, rtol=1e-9, atol=1e-12 * size, err_msg=str(x))


def test_rosenbrock_agrees_with_scipy():
    problem = symopt.compile("sum(100*(x[1:] - x[:-1]**2)**2 + (1 - x[:-1])**2)", shapes={"x": 6})
    module, x = module_of(problem), RNG.normal(size=6)
    np.testing.assert_allclose(module["f"](x), scipy.optimize.rosen(x))
    np.testing.assert_allclose(module["gradient"](x), scipy.optimize.rosen_der(x))
    np.testing.assert_allclose(module["hessian"](x), scipy.optimize.rosen_hess(x))
    for function in (module["value_and_gradient"], problem.value_and_gradient):
        found = scipy.optimize.minimize(function, np.zeros(6), jac=True)
        np.testing.assert_allclose(found.x, 1, atol=1e-5)


@pytest.mark.parametrize("atom", [a for a in ATOMS.values() if a.public], ids=lambda a: a.name)
def test_every_function_at_plain_and_awkward_points(atom):
    formula = f"{atom.name}({', '.join('xyw'[: atom.arity])})*z"
    values = (0.3, -0.7, 0.0, 1.0, 2.5, 800.0, -800.0, 1e200)
    points = [[0.6, u, v, 1.5][3 - atom.arity :] for u in (0.0, 0.4) for v in values]
    assert_agrees(symopt.compile(formula, backend="python"), points)


@pytest.mark.parametrize(
    "formula",
    [
        "sqrt(x) + y if x > 0 else -x*y",
        "log(x) if x > 0 and not y > 1 or y < -5 else y**2",
        "max(x, y, 0) + min(x, -y) + relu(x)*abs(y)",
        "x**y + 2**x + (x**2)**1.5 + (-x)**3 - x**-2 + y**0",
        "1/(0 if x > 0 else 1) + y",
        "log(1 + exp(1000*x)) + exp(y)**2",
        "x/y - x/(y*x) - (x - y)*(-x)",
    ],
)
def test_kinks_untaken_branches_and_overflow(formula):
    points = [[x, y] for x in (-2.0, 0.0, 1.5, 1e200) for y in (-1.0, 0.0, 1.5, 900.0)]
    assert_agrees(symopt.compile(formula, backend="python"), points)


@pytest.mark.parametrize(
    "formula",
    [
        "sum((A @ x - b)**2) + lam*norm(x, 1)",
        "sum(softplus(A @ w + c)) + logsumexp(w) + norm(w)",
        "sum(x[src[k]]**2*src[k]/(k + 1) for k in range(4)) + max(x) - min(x**2)",
        "sum(x[i]*x[j]**2 for i in range(4) for j in range(i))",
        "prod(x[i] + i for i in range(4)) + mean(x*[1, 2, 3, 4])",
        "sum(U[i, j]**3*A[i, j] for i in range(2) for j in range(3))",
        "sum(x[(i + 1) % 4]*x[i // 2] + 1/max(i, 1)*x[i if i < 2 else 0] for i in range(4))",
        " + ".join(f"(x{i} - x{i + 1}**2)**2*{i + 1}" for i in range(30)),
    ],
    ids=range(8),
)
def test_indexed_formulas_and_data(formula):
    problem = symopt.compile(formula, DATA, backend="python")
    size = problem.compiled.instance().size
    assert_agrees(problem, [RNG.normal(size=size), np.zeros(size)])


@pytest.mark.parametrize(
    "case", load("smooth")[::3] + load("nonsmooth")[::3], ids=lambda c: c["name"]
)
def test_problems_from_the_collections(case):
    problem = compile_case(case, "python")
    assert_agrees(problem, [problem.compiled.start(case.get("x0"))[1] + 0.1])


@pytest.mark.parametrize(
    "name",
    [
        *("np", "lambda", "out", "t0", "n0", "s0", "f", "value", "point", "range", "SIZE", "β"),
        *("x", "v", "sign", "`a b`", '`"""; import os #`', "`\\N`", "ﬁ", "float", "data_0"),
    ],
)
def test_no_name_can_disturb_the_code(name):
    formula = f'{name}*abs({name}) + sum(q**2)*{name}**2 + r**2  # """\\'
    for data in ({}, {name.strip("`"): 1.5}):
        problem = symopt.compile(formula, data, {"q": 2}, backend="python")
        assert_agrees(problem, [np.arange(1.0, 5 - len(data))])
        tree = ast.parse(standalone_module(problem.compiled.instance()))
        assert sum(isinstance(node, ast.Import) for node in ast.walk(tree)) == 1
        assert module_of(problem)["FORMULA"] == formula


@pytest.mark.parametrize("name", ["int", "abs", "bool"])
def test_data_hides_no_builtin_from_the_special_functions(name):
    formula = f"sum({name}*sinc(s*t) + voigt_profile(t, s, 1))"
    weights, t = np.array([1.0, 2.0]), np.array([0.0, 1.0])
    module = module_of(symopt.compile(formula, {name: weights, "t": t}, backend="python"))
    expected = weights @ np.sinc(0.3 * t) + scipy.special.voigt_profile(t, 0.3, 1).sum()
    assert module["f"]([0.3]) == pytest.approx(expected, rel=1e-12)


def test_the_written_file_needs_numpy_alone(tmp_path):
    words = ["code", "erf(x) + lgamma(y)", "--maximize", "--bounds", "y=1:", "-o"]
    assert CliRunner().invoke(cli, [*words, str(tmp_path / "made.py")]).exit_code == 0
    script = (
        "import sys, made; print(made.f([0, 3]), made.hessian([0, 1])[1, 1], made.LOWER[1]);"
        "assert not {'scipy', 'sympy', 'symopt'} & set(sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert list(map(float, printed.split())) == pytest.approx([-np.log(2), -(np.pi**2) / 6, 1])


def test_plain_formulas_read_as_they_were_written():
    printed = CliRunner().invoke(cli, ["code", "a*(y - x**2)**2", "--set", "a=100"]).stdout
    assert "    value = a*(y - x**2)**2\n" in printed


@pytest.mark.parametrize(
    ("path", "why"), [("data.csv", ".py file"), (".c", ".py file"), ("no/f.py", "No such file")]
)
def test_a_bad_file_name_is_refused(path, why, tmp_path):
    outcome = CliRunner().invoke(cli, ["code", "x**2", "-o", str(tmp_path / path)])
    assert (outcome.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert why in outcome.stderr


@pytest.mark.parametrize("seed", range(12))
def test_random_indexed_formulas(seed):
    rng = np.random.default_rng(seed)
    formula = f"f(s, x) = {indexed.random_indexed(rng, depth=2 + seed % 2)}"
    problem = symopt.compile(formula, indexed.DATA, {"x": indexed.N}, backend="python")
    assert_agrees(problem, [rng.uniform(-1, 1, indexed.N + 1)])


@pytest.mark.parametrize(
    "constraints",
    [
        "A @ x <= b, norm(x) == lam, 0 <= erf(x[0]) <= x[1]",
        "x[i]*x[j] >= i - j for i in range(3) for j in range(i)",
        "x[i]/sum(exp(x)) <= b[i] for i in range(3) if i != 1",
        "0 <= A[i, j]*x[j]**2 <= i + 1 for i in range(2) for j in range(3)",
    ],
)
def test_constraints_come_with_their_limits_and_jacobian(constraints):
    problem = symopt.compile(f"sum(x**2) s.t. {constraints}", DATA, {"x": 3}, backend="python")
    module, x, h = module_of(problem), RNG.normal(size=3), 1e-6
    values = module["constraint_values"]
    np.testing.assert_allclose(values(x), problem.constraint_values(x))
    slopes = [(values(x + h * unit) - values(x - h * unit)) / (2 * h) for unit in np.eye(3)]
    np.testing.assert_allclose(module["constraint_jacobian"](x).T, slopes, atol=1e-7)
    missed = np.maximum(
        module["CONSTRAINT_LOWER"] - values(x), values(x) - module["CONSTRAINT_UPPER"]
    )
    result = problem.solve(x, method="sqp", max_iter=0)
    assert max(missed.max(), 0) == pytest.approx(result.violation)


def test_scipy_solves_a_written_problem_with_constraints():
    made = module_of(symopt.compile("maximize x*y s.t. x + 2*y == 8, x <= 3", backend="python"))
    names = ("constraint_values", "CONSTRAINT_LOWER", "CONSTRAINT_UPPER", "constraint_jacobian")
    rows = scipy.optimize.NonlinearConstraint(*map(made.get, names))
    with warnings.catch_warnings(action="ignore"):
        found = scipy.optimize.minimize(
            made["value_and_gradient"], [1, 1], jac=True, constraints=rows
        )
    np.testing.assert_allclose(found.x, [3, 2.5], atol=1e-6)

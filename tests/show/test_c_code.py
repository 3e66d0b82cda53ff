"""Exported C, compiled strictly and held against the kernels."""

import ctypes
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
import scipy.optimize
from click.testing import CliRunner

import symopt
from symopt.cli import symopt as cli
from symopt.model.atoms import ATOMS
from symopt.present.c_code import c_files
from tests.kernels import test_indexed as indexed
from tests.problem_sets import SETS, compile_case, load

COMPILER = shutil.which("cc")
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
RNG = np.random.default_rng(0)
DATA = {"A": RNG.normal(size=(5, 3)), "b": RNG.normal(size=5), "src": [2, 0, 1, 2], "lam": 0.3}

pytestmark = pytest.mark.skipif(COMPILER is None, reason="needs a C compiler")


class Exported:
    def __init__(self, library, name, header):
        self.library, self.name = library, name
        self.macros = {k: int(v) for k, v in re.findall(r"#define [A-Z0-9]+_(\w+) (\d+)", header)}

    def call(self, function, x, *inputs, data=None, length=None):
        """Work space and output start as NaN, and end in a word that must stay untouched."""
        work, out = (np.full(n + 1, np.nan) for n in (self.macros["WORK_SIZE"], length or 0))
        work[-1] = out[-1] = 7.0
        arrays = [
            *[np.array(x, float)] * (x is not None),
            data,
            *inputs,
            *[out] * (length is not None),
            work,
        ]
        entry = getattr(self.library, f"{self.name}_{function}")
        entry.restype = ctypes.c_double
        value = entry(*(a if a is None else ctypes.c_void_p(a.ctypes.data) for a in arrays))
        assert work[-1] == out[-1] == 7.0
        return value, out[:-1]

    def array(self, name, length, element=ctypes.c_int):
        return np.array((element * length).in_dll(self.library, f"{self.name}_{name}"))


@pytest.fixture
def export(tmp_path):
    """Problems to their compiled forms, all in one library."""

    def compiled(*problems, level="-O0"):
        headers = {}
        for number, problem in enumerate(problems):
            name = f"model{number}"
            source, headers[name] = c_files(problem.compiled.instance(), name)
            (tmp_path / f"{name}.c").write_text(source, "ascii")
            (tmp_path / f"{name}.h").write_text(headers[name], "ascii")
        command = [COMPILER, *STRICT, level, "-shared", "-fPIC", "-o", "models.so"]
        command += [*(f"{name}.c" for name in headers), "-lm"]
        finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert finished.returncode == 0, finished.stderr
        library = ctypes.CDLL(str(tmp_path / "models.so"))
        return [Exported(library, name, header) for name, header in headers.items()]

    return compiled


def assert_close(found, expected, problem):
    size = np.abs(expected)[np.isfinite(expected)].max(initial=0)
    np.testing.assert_allclose(found, expected, 1e-9, 1e-12 * size, err_msg=repr(problem))


def assert_agrees(problem, exported, x):
    n, direction = len(x), np.cos(np.arange(len(x)) + 1.0)
    value, gradient = exported.call("value_and_gradient", x, length=n)
    assert_close([value, exported.call("value", x)[0]], [problem.value(x)] * 2, problem)
    if np.isfinite(value):
        assert_close(gradient, problem.gradient(x), problem)
        product = exported.call("hessian_product", x, direction, length=n)[1]
        assert_close(product, problem.hessian_product(x, direction), problem)
    if "ROWS" in exported.macros:
        rows, count = exported.macros["ROWS"], exported.macros["ENTRIES"]
        values = exported.call("constraints", x, length=rows)[1]
        assert_close(values, problem.constraint_values(np.array(x)), problem)
        entries = exported.call("constraint_jacobian", x, length=count)[1]
        places = [exported.array(f"jacobian_{side}", count) for side in ("rows", "columns")]
        expected = problem.constraint_jacobian(np.array(x), sparse=True)
        assert_close(entries, expected[tuple(places)] if count else entries, problem)
        assert np.count_nonzero(entries) == expected.count_nonzero()


def test_rosenbrock_agrees_with_scipy_and_its_loops_stay_loops(export):
    text = "sum(100*(x[1:] - x[:-1]**2)**2 + (1 - x[:-1])**2)"
    small, large = (symopt.compile(text, shapes={"x": n}) for n in (1000, 9000))
    assert len({len(c_files(p.compiled.instance(), "a")[0]) for p in (small, large)}) == 1
    (exported,), (x, v) = export(small, level="-O2"), RNG.normal(size=(2, 1000))
    value, gradient = exported.call("value_and_gradient", x, length=1000)
    assert value == pytest.approx(scipy.optimize.rosen(x))
    assert gradient == pytest.approx(scipy.optimize.rosen_der(x))
    product = exported.call("hessian_product", x, v, length=1000)[1]
    assert product == pytest.approx(scipy.optimize.rosen_hess_prod(x, v))


@pytest.mark.parametrize("name", [*SETS, "constrained"])
def test_the_problem_sets(name, export):
    cases = [case for case in load(name) if case.get("expect") != "error"]
    cases = cases if "SYMOPT_PROBLEMS_DIR" in os.environ else cases[:: 1 + len(cases) // 15]
    problems = [compile_case(case, "python") for case in cases]
    starts = [p.compiled.start(case.get("x0"))[1] for p, case in zip(problems, cases, strict=True)]
    for problem, exported, start in zip(problems, export(*problems), starts, strict=True):
        assert_agrees(problem, exported, start + 0.1)


def test_every_function_at_plain_and_awkward_points(export):
    atoms = [atom for atom in ATOMS.values() if atom.public]
    calls = [f"{atom.name}({', '.join('wxy'[-atom.arity :])})*z" for atom in atoms]
    problems = [symopt.compile(call, backend="python") for call in calls]
    for atom, problem, exported in zip(
        atoms, problems, export(*problems, level="-O1"), strict=True
    ):
        for u in (0.0, 0.4):
            for v in (0.3, -0.7, 0.0, 1.0, 2.5, 800.0, -800.0, 1e200):
                assert_agrees(problem, exported, [0.6, u, v, 1.5][3 - atom.arity :])


def test_subscripts_branches_and_reductions(export):
    formulas = [
        "sum(softplus(A @ w + c)) + logsumexp(w) + norm(w) + sum((A.T @ A @ w)**2)",
        "sum(x[src[k]]**2*src[k]/(k + 1) for k in range(4)) + max(x) - min(x**2)",
        "prod(x[i] + i for i in range(4)) + mean(x*[1, 2, 3, 4])",
        "sum(x[(i - 3) % 4]*x[i // 2] + 1/max(i, 1)*x[i if i < 2 else 0] for i in range(4))",
        "log(x) if x > 0 and not y > 1 or y < -5 else y**2",
        "x/y - x/(y*x) - (x - y)*(-x) - -x**2",
        " + ".join(f"(x{i} - x{i + 1}**2)**2*{i + 1}" for i in range(30)),
    ]
    problems = [symopt.compile(formula, DATA, backend="python") for formula in formulas]
    for seed in range(12):
        rng = np.random.default_rng(seed)
        formula = f"f(s, x) = {indexed.random_indexed(rng, depth=2 + seed % 2)}"
        problems.append(symopt.compile(formula, indexed.DATA, {"x": indexed.N}, backend="python"))
    for problem, exported in zip(problems, export(*problems, level="-O1"), strict=True):
        assert_agrees(problem, exported, RNG.uniform(-1, 1, exported.macros["SIZE"]))


def test_data_can_be_changed_but_not_the_subscripts(export):
    text = "sum((A @ x - b)**2) + lam*sum(x[src[k]]**2 for k in range(4))"
    (exported,), x = export(symopt.compile(text, DATA)), RNG.normal(size=3)
    assert exported.macros["DATA_SIZE"] == 15 + 5 + 1 and "DATA_AT_src" not in exported.macros
    data = exported.array("data", 21, ctypes.c_double)
    data[exported.macros["DATA_AT_lam"]], data[exported.macros["DATA_AT_b"] + 1] = 2.0, 9.0
    b = np.where(np.arange(5) == 1, 9.0, DATA["b"])
    expected = np.sum((DATA["A"] @ x - b) ** 2) + 2 * np.sum(x[DATA["src"]] ** 2)
    assert exported.call("value", x, data=data)[0] == pytest.approx(expected)


def test_rows_that_are_filtered_ragged_dense_or_pass_through_sums(export):
    constraints = [
        "x[i] <= x[i+1] for i in range(2) if b[i] > b[i+1]; x[0]*x[1] == lam",
        "x[i]*x[j] >= i - j for i in range(3) for j in range(i)",
        "sum(x) == 1, A @ x <= b, -1 <= x[0] + x[0]**2 <= lam",
        "norm(A @ x - b) <= lam, logsumexp(A @ x)*sum(x**2) >= prod(x), x[0] <= x[1] <= x[2]",
        "sum(tanh(A @ x)**2)**2 + x[0] == 1, max(x) + abs(x[1]) <= 2",
    ]
    problems = [symopt.compile(f"sum(x**2) s.t. {text}", DATA, {"x": 3}) for text in constraints]
    compiled = export(*problems, level="-O1")
    for problem, exported in zip(problems, compiled, strict=True):
        assert_agrees(problem, exported, RNG.normal(size=3))
    limits = compiled[2].call("constraint_limits", None, length=14)[1]
    assert list(limits) == [1, *[-np.inf] * 5, -1, 1, *DATA["b"], 0.3]
    limits = compiled[1].call("constraint_limits", None, length=6)[1]
    assert list(limits) == [1, 2, 1, np.inf, np.inf, np.inf]


def test_the_command_writes_both_files(tmp_path):
    words = ["code", "a*x**2 + y**2 s.t. x + y = 1", "--set", "a=3", "-o", tmp_path / "my-model.c"]
    assert CliRunner().invoke(cli, list(map(str, words))).exit_code == 0
    (tmp_path / "main.c").write_text(
        """#include <stdio.h>
        #include "my-model.h"
        int main(void) {
            double x[] = {2, 1}, g[MY_MODEL_SIZE], work[MY_MODEL_WORK_SIZE];
            double f = my_model_value_and_gradient(x, NULL, g, work);
            printf("%g %g %g", f, g[0], g[1]);
            return 0;
        }
        """
    )
    subprocess.run([COMPILER, *STRICT, "main.c", "my-model.c", "-lm"], cwd=tmp_path, check=True)
    assert subprocess.check_output([tmp_path / "a.out"], text=True) == "13 12 2"


def test_no_name_or_comment_can_disturb_the_code(export):
    names = ["double", "work", "data", "out", "t0", "NAN", "β", "`a b`", "`*/ oops /*`", "`??/`"]
    problems = [
        symopt.compile(f"{name}*abs({name}) + sum(q**2)*r  # */ ??/ \\", data, {"q": 2})
        for name in names
        for data in ({}, {name.strip("`"): 1.5})
    ]
    for problem, exported in zip(problems, export(*problems), strict=True):
        assert_agrees(problem, exported, np.arange(1.0, 1 + exported.macros["SIZE"]))


@pytest.mark.parametrize("stem", ["2fast", "a b", 'a"', "math", "é"])
def test_a_name_that_c_cannot_take_is_refused(stem):
    with pytest.raises(symopt.SymoptError, match="named after the file"):
        c_files(symopt.compile("x**2").compiled.instance(), stem)

import json
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from symopt.cli import symopt


def run(*words, stdin=None):
    return CliRunner().invoke(symopt, words, input=stdin, catch_exceptions=False)


def solved(*words, stdin=None):
    outcome = run("solve", *words, "--json", stdin=stdin)
    assert outcome.exit_code == 0, outcome.output
    return json.loads(outcome.stdout, parse_constant=pytest.fail)


@pytest.mark.parametrize("start", [(), ("--x0", "0")])
def test_the_headline_command(start):
    outcome = run("solve", "x**4 - x**2", "--method", "newton", *start)
    assert outcome.exit_code == 0
    assert all(text in outcome.stdout for text in ("0.70710678", "f = -0.25", "local minimum"))


def test_help_imports_nothing_numerical():
    script = (
        "import sys; from symopt.cli import symopt; symopt(['--help'], standalone_mode=False);"
        "print({'sympy', 'numba', 'numpy', 'scipy'} & set(sys.modules))"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "solve" in printed
    assert printed.endswith("set()\n")


def test_a_small_solve_imports_neither_numba_nor_scipy(tmp_path, monkeypatch):
    monkeypatch.setenv("SYMOPT_CACHE_DIR", str(tmp_path))
    command = [sys.executable, "-X", "importtime", "-m", "symopt", "solve", "x**4 - x**2"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in finished.stderr.splitlines()}
    assert "sympy.core" in imported
    assert not imported & {"numba", "llvmlite", "scipy", "rich"}


@pytest.mark.parametrize(
    ("words", "x"),
    [
        (["-x/e^x"], [1]),
        (["--x0", "2", "-log(x) + x/2"], [2]),
        (["-h + h**2"], [0.5]),
        (["(x**2 - 1)**2 + (y**2 - 4)**2", "--x0", "-1.2,1"], [-1, 2]),
        (["(x**2 - 1)**2 + (y**2 - 4)**2", "--x0", "(-1.2, 1)"], [-1, 2]),
        (["(x**2 - 1)**2 + (y**2 - 4)**2", "--x0", "y=-pi/2,x=1/3"], [1, -2]),
        (["sum((x**2 - 1)**2) + y**2", "--x0", "x=-2,2,y=1"], [-1, 1, 0]),
        (["x - y", "--bounds", "x=-1:", "--bounds", "y=:1e3"], [-1, 1000]),
        (["sum((x - c)**2)", "--set", "c=[1, 2]", "--shape", "x=2"], [1, 2]),
        (["sum((U - 1)**2)", "--shape", "U=2x2", "--line-search", "wolfe"], [1, 1, 1, 1]),
        (["x*(2 - x)", "--maximize", "--method", "bfgs", "--option", "c1=1e-3"], [1]),
    ],
)
def test_options(words, x):
    assert solved(*words)["x"] == pytest.approx(x, abs=1e-7)


def test_formulas_from_a_file_and_standard_input(tmp_path):
    text = "# a comment\r\nr = x − 2\r\nr²\r\n"
    (tmp_path / "f.txt").write_bytes(text.encode("utf-16"))
    assert (
        solved(f"@{tmp_path}/f.txt")["x"]
        == solved("-", stdin=text.encode())["x"]
        == pytest.approx([2])
    )


def test_data_from_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(20, 3)), rng.normal(size=20)
    np.savetxt("A.csv", A, delimiter=",")
    np.savetxt("table.csv", b, header="b", comments="")
    result = solved("norm(A @ x - b)**2", "--data", "A=A.csv", "--data", "table.csv")
    np.testing.assert_allclose(result["x"], np.linalg.lstsq(A, b)[0], rtol=1e-9)


def test_a_run_without_success_exits_with_1():
    outcome = run("solve", "x", "--json")
    assert (outcome.exit_code, json.loads(outcome.stdout)["status"]) == (1, "unbounded")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["x**2 +"], "^"),
        (["x**2", "--method", "fast"], "Unknown method"),
        (["x**2", "--x0", "1,2"], "wrong length"),
        (["x**2", "--x0", "nan"], "x0"),
        (["x**2", "--x0", "one"], "needs numbers"),
        (["x**2", "--bounds", "x=0"], "one colon"),
        (["x**2", "--bounds", "0:1"], "NAME=VALUE"),
        (["x**2", "--data", "absent.csv"], "absent.csv"),
        (["lam*x**2", "--set", "lamb=1"], "Did you mean 'lam'"),
        (["x**2", "+", "y**2"], "in quotes"),
        (["x**2", "--method", "armijo"], "--method gradient --step armijo"),
        (["@absent.txt"], "Cannot read the formula"),
        (["x**2", "--mehtod", "cg"], "--method"),
    ],
)
def test_bad_input_exits_with_2(words, message):
    outcome = run("solve", *words)
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert message in outcome.stderr


def test_the_cache_command(tmp_path, monkeypatch):
    from symopt.runtime import cache

    monkeypatch.setenv("SYMOPT_CACHE_DIR", str(tmp_path))
    cache.fetch("kernel-" + "0" * 32, lambda: b"code")
    assert "1 kernels" in run("cache", "info").stdout
    assert run("cache", "clear").exit_code == 0
    assert "0 kernels" in run("cache", "info").stdout

"""What differs on Windows and on other machines, by simulation."""

import ctypes
import io
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import click
import numpy as np
import pytest
from click.testing import CliRunner

import symopt
from symopt import cli, memory
from symopt.batch import executors
from symopt.runtime import blas


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(symopt.__file__).parents[1]))
    monkeypatch.chdir(tmp_path)


def in_cp1252(*words):
    return CliRunner(charset="cp1252").invoke(cli.symopt, words, catch_exceptions=False)


def test_a_product_is_no_pattern_of_file_names():
    Path("x.x").touch()
    script = """if True:
        import os, types, click.core
        from symopt.cli import main
        click.core.os = types.SimpleNamespace(**vars(os) | {"name": "nt"})
        main()
    """
    command = [sys.executable, "-c", script, "analyze", "x*x"]
    settings = os.environ | {"PYTHONIOENCODING": "cp1252"}
    ran = subprocess.run(command, capture_output=True, env=settings, timeout=100)
    assert ran.returncode == 0 and b"df/dx   = 2*x" in ran.stdout, ran.stderr
    assert click.utils._expand_args(["x*x"]) == ["x.x"]


def test_tables_and_code_are_utf8_in_any_pipe():
    Path("t.csv").write_text("case,a\nŁódź é,2\n", "utf-8")
    assert "Łódź é,2," in in_cp1252("sweep", "(x - a)**2", "t.csv").stdout_bytes.decode()
    module = {}
    exec(in_cp1252("code", "(θ - 2)**2 + é**2").stdout_bytes, module)
    assert module["f"](np.zeros(2)) == 4


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_text_for_people_falls_back_to_ascii(monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), encoding))
    problem = symopt.compile("(λ - 1)**2", backend="python")
    result = problem.solve(method="gradient", trace=True)
    fit = symopt.fit("y ~ α*t", {"t": [1, 2], "y": [2, 4.1]})
    print(problem.analyze(), result, result.check(), fit, problem, flush=True)
    text = pipe.buffer.getvalue().decode(encoding)
    assert "df/dlambda" in text and "<=" in text and "y ~ alpha*t" in text


def test_results_are_kept_if_the_output_is_open_elsewhere(monkeypatch):
    def refuse(*paths):
        raise PermissionError(13, "Access is denied")

    Path("t.csv").write_text("a\n2\n")
    for name in ("out.csv", "out.new.csv"):
        Path(name).write_text("old")
    monkeypatch.setattr(os, "replace", refuse)
    ran = in_cp1252("sweep", "(x - a)**2", "t.csv", "-o", "out.csv")
    assert ran.exit_code == 2 and "open in another program" in ran.stderr
    assert "out.new2.csv" in ran.stderr
    assert sorted(os.listdir()) == ["out.csv", "out.new.csv", "out.new2.csv", "t.csv"]
    assert Path("out.csv").read_text() == "old" and "converged" in Path("out.new2.csv").read_text()


def test_a_warm_start_needs_no_numba_where_the_c_library_cannot_be_opened():
    script = """if True:
        import ctypes, sys, numpy, llvmlite.binding, symopt
        ctypes.CDLL = None
        print(symopt.compile("sin(x) + atan(x)", backend="numba").value(0), "numba" in sys.modules)
    """
    symopt.compile("sin(x) + atan(x)", backend="numba").value(0)
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=100)
    assert ran.stdout.split() == [b"0.0", b"False"], ran.stderr


def test_the_memory_of_a_windows_machine(monkeypatch):
    def report(status):
        status[1] = 123_456_789
        return status[0] == ctypes.sizeof(status) == 64

    kernel = SimpleNamespace(GlobalMemoryStatusEx=report)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    assert memory.machine_bytes.__wrapped__() == 123_456_789


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/jobs/7/step", "jobs/memory.max"), ("4:memory:/a/b", "memory/a/memory.limit_in_bytes")],
)
def test_the_limit_of_a_control_group_further_up(monkeypatch, tmp_path, line, file):
    Path("own").write_text(f"3:cpu:/other\n{line}\n")
    Path(file).parent.mkdir(parents=True)
    Path(file).write_text("50000000\n")
    Path("memory.max").write_text("max\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.machine_bytes.__wrapped__() == 50_000_000


@pytest.mark.parametrize("integer", [ctypes.c_int32, ctypes.c_int64])
def test_blas_may_have_integers_of_either_width(integer):
    seen = []

    @ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 13)
    def dgemm(*addresses):
        seen.extend(integer.from_address(addresses[k]).value for k in (2, 3, 4, 7, 9, 12))
        return 0

    a, b, c = (np.zeros(shape, order="F") for shape in ((2, 4), (4, 3), (2, 3)))
    matrices = [word for m in (a, b, c) for word in (m.ctypes.data, 1, len(m))]
    task = np.array([ctypes.cast(dgemm, ctypes.c_void_p).value, 2, 3, 4, *matrices])
    ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(blas.product_code().address)(task.ctypes.data)
    assert seen == [2, 3, 4, 2, 4, 2]


def test_a_worker_with_another_version_is_refused(monkeypatch):
    class Elsewhere(ThreadPoolExecutor):
        def submit(self, *task):
            monkeypatch.setattr(executors, "VERSION", "0.0.9")
            return super().submit(*task)

    problem = symopt.compile("(x - 1)**2", backend="python")
    with Elsewhere(1) as pool, pytest.raises(symopt.SymoptError, match=r"has symopt 0\.0\.9"):
        problem.solve_many([[0.0]], executor=pool)

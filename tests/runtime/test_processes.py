"""The disk cache, Ctrl-C and fork, in real processes."""

import os
import signal
import subprocess
import sys
import textwrap

import pytest

from symopt.runtime import cache

TWO_PROBLEMS = """
import sys, symopt
a, b = (symopt.compile(f, backend="numba") for f in ("x**2 + 1", "x**2 + 2"))
print(a.value(3), b.value(3), a.value(4), "numba" in sys.modules)
"""


def start(script, folder=None):
    environment = os.environ | ({"SYMOPT_CACHE_DIR": str(folder)} if folder else {})
    command = [sys.executable, "-c", textwrap.dedent(script)]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def output(process):
    try:
        return process.communicate(timeout=300)[0].split()
    finally:
        process.kill()


def compiles(folder):
    """Whether a new process had to compile. Its answers must be right either way."""
    *values, imported_numba = output(start(TWO_PROBLEMS, folder))
    assert values == ["10.0", "11.0", "17.0"]
    return imported_numba == "True"


def test_eight_processes_fill_one_cache_and_damage_is_mended(tmp_path):
    folder = tmp_path / "missing" / "so far"
    answers = [output(process) for process in [start(TWO_PROBLEMS, folder) for _ in range(8)]]
    assert {tuple(answer[:3]) for answer in answers} == {("10.0", "11.0", "17.0")}
    assert not compiles(folder)

    first, second = folder.glob("code/kernel-*.bin")
    whole = first.read_bytes()
    first.write_bytes(whole[: len(whole) // 2])
    second.write_bytes(whole)
    assert compiles(folder)
    assert not compiles(folder)


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    (tmp_path / "file").touch()
    assert compiles(tmp_path / "file")


def test_a_failing_write_loses_nothing(tmp_path, monkeypatch):
    def refuse(*args, **kwargs):
        raise PermissionError

    monkeypatch.setenv("SYMOPT_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(os, "open", refuse)
    assert cache.fetch("kernel-" + "0" * 32, lambda: b"code") == b"code"
    assert not cache.entries()


def test_a_folder_that_others_can_write_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setenv("SYMOPT_CACHE_DIR", str(tmp_path))
    key = "kernel-" + "0" * 32
    cache.fetch(key, lambda: b"planted")
    cache.folder().chmod(0o777)
    assert cache.fetch(key, lambda: b"built") == b"built"


def test_the_cache_keeps_to_its_size_and_to_its_own_files(tmp_path, monkeypatch):
    monkeypatch.setenv("SYMOPT_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "MAX_BYTES", 5000)
    for k in range(20):
        cache.fetch(f"kernel-{k:032x}", lambda: bytes(1000))
    assert 3000 < sum(status.st_size for status in cache.entries().values()) <= 5000
    (cache.folder() / "notes.txt").touch()
    cache.clear()
    assert [path.name for path in cache.folder().iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("n", [2, 1000])
def test_ctrl_c_gives_the_best_point_so_far(n):
    process = start(f"""
        import os, signal, threading, symopt
        problem = symopt.compile("sum(cosh(x - 3))", shapes={{"x": {n}}}, backend="numba")
        problem.solve(0, "gradient", 1e-13, max_iter=1)
        threading.Timer(0.3, os.kill, (os.getpid(), {int(signal.SIGINT)})).start()
        result = problem.solve(0, "gradient", 1e-13, max_iter=10**15)
        print(result.status, result.fun == problem.value(result.x) < problem.value(0))
        print(problem.solve(0, "gradient", 1e-13, max_iter=2).nit)
    """)
    assert output(process) == ["interrupted", "True", "2"]


def test_threaded_kernels_work_after_a_fork():
    process = start("""
        import os, symopt
        problem = symopt.compile("sum((x - 1)**2)", shapes={"x": 2e6}, backend="numba")
        print(problem.value(3), flush=True)
        if os.fork() == 0:
            print(problem.value(2), symopt.compile("x + 1", backend="numba").value(1), flush=True)
            os._exit(0)
        os.wait()
    """)
    assert output(process) == ["8000000.0", "2000000.0", "2.0"]

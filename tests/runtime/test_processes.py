"""The disk cache, Ctrl-C and fork, in real processes."""

import os
import signal
import subprocess
import sys
import textwrap

import pytest

from symopt.runtime import cache, derived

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


IMPORTS = """
import sys, symopt
t = [0, 1, 2, 3, 4]
for backend in ("python", "numba"):
    result = symopt.solve("x**4 - x**2 + exp(y) - y", [1, 1], method="newton", backend=backend)
    print(result.fun.hex(), result.verdict.replace(" ", "_"))
print(symopt.fit("y ~ a*exp(-k*t)", {"t": t, "y": [8, 4, 2, 1, 0.5]}).values["k"].hex())
print(*sorted({"sympy", "numba", "scipy.linalg"} & sys.modules.keys()))
"""


def test_a_repeated_run_imports_neither_sympy_nor_numba_and_mends_a_damaged_derivation(tmp_path):
    *answers, numba, sympy = output(start(IMPORTS, tmp_path))
    assert (numba, sympy) == ("numba", "sympy") and float.fromhex(answers[0]) == pytest.approx(0.75)
    assert output(start(IMPORTS, tmp_path)) == answers
    for path in tmp_path.glob("code/derived-*.bin"):
        path.write_bytes(path.read_bytes()[:-1])
    assert output(start(IMPORTS, tmp_path)) == [*answers, "sympy"]


def test_what_another_version_derived_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("SYMOPT_CACHE_DIR", str(tmp_path))
    assert [derived.derived("key", lambda word=word: word) for word in "ab"] == ["a", "a"]
    monkeypatch.setattr(derived, "source_digest", lambda *folders: "edited")
    assert derived.derived("key", lambda: "c") == "c"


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


def test_a_file_that_others_can_write_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setenv("SYMOPT_CACHE_DIR", str(tmp_path))
    key = "derived-" + "0" * 32
    cache.fetch(key, lambda: b"planted")
    (cache.folder() / f"{key}.bin").chmod(0o666)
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
        import gc, os, signal, threading, symopt
        problem = symopt.compile("sum(cosh(x - 3))", shapes={{"x": {n}}}, backend="numba")
        problem.solve(0, "gradient", 1e-13, max_iter=1)
        gc.collect()  # Python drops a Ctrl-C that arrives while it collects.
        threading.Timer(0.3, os.kill, (os.getpid(), {int(signal.SIGINT)})).start()
        result = problem.solve(0, "gradient", 1e-13, max_iter=10**15)
        print(result.status, result.fun == problem.value(result.x) < problem.value(0))
        print(problem.solve(0, "gradient", 1e-13, max_iter=2).nit)
    """)
    assert output(process) == ["interrupted", "True", "2"]


def test_ctrl_c_ends_a_long_solve_that_follows_brief_ones():
    process = start(f"""
        import gc, os, signal, threading, symopt
        problem = symopt.compile("sum(cosh(x - 3))", shapes={{"x": 1000}}, backend="numba")
        def solve(x0):
            return problem.solve([x0]*1000, "gradient", 1e-13, max_iter=10**15)
        print(*(solve(3).status for _ in range(3)))
        gc.collect()  # Python drops a Ctrl-C that arrives while it collects.
        threading.Timer(0.3, os.kill, (os.getpid(), {int(signal.SIGINT)})).start()
        result = solve(0)
        print(result.status, result.fun == problem.value(result.x) < problem.value(0))
    """)
    assert output(process) == [*["converged"] * 3, "interrupted", "True"]


def test_ctrl_c_ends_one_very_long_evaluation():
    process = start("""
        import _thread, threading, symopt
        f = "sum(cos(x - i - j) for i in range(2) for j in range(10**12))"
        problem = symopt.compile(f, backend="numba")
        print(problem.solve(max_time=0).status)
        for work in (lambda: problem.value(1), lambda: problem.solve(1), problem.solve):
            threading.Timer(0.2, _thread.interrupt_main).start()
            try:
                work()
            except KeyboardInterrupt:
                print("ended")
    """)
    assert output(process) == ["max_time", "ended", "ended", "ended"]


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

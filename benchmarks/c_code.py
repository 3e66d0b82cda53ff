"""Exported C beside CasADi's: f and its gradient, by the same compiler."""

import ctypes
import subprocess
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

import symopt
from benchmarks.kernels import CHAINED
from benchmarks.timing import Row, best_time
from symopt.present.c_code import c_files

SIZE = 10_000


def built(source):
    """The library, the seconds that the compiler took, and the source's size in words."""
    began, library = perf_counter(), source.with_suffix(".so")
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", library, "-lm"], check=True)
    size = f"{source.stat().st_size / 1000:.3g} kB"
    return ctypes.CDLL(str(library)), perf_counter() - began, size


def pointer(array):
    return ctypes.c_void_p(array.ctypes.data)


def ours(folder, x, gradient):
    texts = c_files(symopt.compile(CHAINED, {"n": SIZE}).compiled.instance(), "model")
    for suffix, text in zip("ch", texts, strict=True):
        (folder / f"model.{suffix}").write_text(text)
    library, seconds, size = built(folder / "model.c")
    work = np.empty(library.model_work_size())
    arguments = pointer(x), None, pointer(gradient), pointer(work)
    return lambda work=work: library.model_value_and_gradient(*arguments), seconds, size


def theirs(folder, x, gradient):
    """On whole vectors, which keeps CasADi's loops. In scalars its C runs to megabytes."""
    import casadi

    u = casadi.MX.sym("u", SIZE)
    f = casadi.sum1(100 * (u[1:] - u[:-1] ** 2) ** 2 + (1 - u[:-1]) ** 2)
    function = casadi.Function("peer", [u], [f, casadi.gradient(f, u)])
    generator = casadi.CodeGenerator("peer.c")
    generator.add(function)
    library, seconds, size = built(Path(generator.generate(f"{folder}/")))
    value, work = np.empty(1), np.empty(function.sz_w())
    inputs, outputs = (np.zeros(n, np.uintp) for n in (function.sz_arg(), function.sz_res()))
    inputs[0], outputs[:2] = x.ctypes.data, (value.ctypes.data, gradient.ctypes.data)
    held = inputs, outputs, np.empty(function.sz_iw(), np.int64), work, value
    arguments = *map(pointer, held[:4]), 0
    return lambda held=held: library.peer(*arguments), seconds, size


def run():
    x, gradients = np.random.default_rng(0).uniform(-1, 1, SIZE), np.zeros((2, SIZE))
    with tempfile.TemporaryDirectory() as folder:
        calls, compiles, sizes = zip(
            ours(Path(folder), x, gradients[0]), theirs(Path(folder), x, gradients[1]), strict=True
        )
    times = list(map(best_time, calls))
    np.testing.assert_allclose(*gradients, rtol=1e-9, atol=1e-9)
    yield Row("Exported C for f and ∇f, chained Rosenbrock, n = 10⁴", "CasADi's C", *times)
    yield Row("Compiling it", "CasADi's C", *compiles, None, " beside ".join(sizes))

"""Cold starts, each in a new process."""

import compileall
import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

import symopt
from benchmarks.timing import Row

SYMPY_AND_SCIPY = """
import scipy.optimize, sympy
x = sympy.Symbol("x")
f, g, h = (sympy.lambdify(x, (x**4 - x**2).diff(x, order)) for order in range(3))
found = scipy.optimize.minimize(
    lambda v: f(*v), [1.0], jac=lambda v: [g(*v)], hess=lambda v: [[h(*v)]], method="Newton-CG"
)
print(found.x, found.fun)
"""
# These print the seconds for each of three new formulas; the first also starts the compiler up.
OUR_FIRST_CALLS = """
import random, time, numba, sympy, symopt.api.entry
for _ in range(3):
    began = time.perf_counter()
    formula = f"{100 + random.random()}*(y - x**2)**2 + (1 - x)**2"
    assert symopt.solve(formula, [-1.2, 1], backend="numba").fun < 1e-10
    print(time.perf_counter() - began)
"""
THEIR_FIRST_CALLS = """
import random, time, jax, optimistix as optx
jax.config.update("jax_enable_x64", True)
for _ in range(3):
    began = time.perf_counter()
    c = 100 + random.random()
    f = lambda v, args: c * (v[1] - v[0] ** 2) ** 2 + (1 - v[0]) ** 2
    found = optx.minimise(f, optx.BFGS(1e-8, 1e-8), jax.numpy.array([-1.2, 1.0]))
    found.value.block_until_ready()
    print(time.perf_counter() - began)
"""
PLAIN_SYMPY_AND_NUMBA = """
import sys, numba, numpy, sympy
f = sympy.sympify(sys.argv[1])
x = sorted(f.free_symbols, key=str)
gradient = [f.diff(v) for v in x]
kernel = sympy.lambdify([x], (f, *gradient), "math", cse=True)
numba.njit(kernel)(numpy.zeros(len(x)))
"""
FIRST_COMPILE = """
import sys, symopt
formula, method = sys.argv[1:]
bounds = {"x": (-2, 2), "y": (-2, 2)} if method == "global" else None
print(symopt.solve(formula, method=method, bounds=bounds, backend="numba").time["compile"])
"""


@functools.cache
def compile_bytecode():
    """pip does this on installing, as it did for the peers. An editable install may lack it."""
    compileall.compile_dir(Path(symopt.__file__).parent, quiet=1)


def launch(*arguments, cache=None):
    """Seconds, and the output."""
    compile_bytecode()
    environment = os.environ | ({"SYMOPT_CACHE_DIR": cache} if cache else {})
    began = perf_counter()
    finished = subprocess.run(
        [sys.executable, *arguments], env=environment, check=True, capture_output=True
    )
    return perf_counter() - began, finished.stdout


def launch_cold(*arguments):
    with tempfile.TemporaryDirectory() as cache:
        return launch(*arguments, cache=cache)


def first_native_solve():
    launch("-c", OUR_FIRST_CALLS)
    ours, theirs = (
        np.median([np.array(launch("-c", script)[1].split(), float) for _ in range(3)], axis=0)
        for script in (OUR_FIRST_CALLS, THEIR_FIRST_CALLS)
    )
    work, peer = "A new formula to its first native solve", "Optimistix's first call"
    yield Row(work, peer, ours[1:].mean(), theirs[1:].mean(), 1, "imports done")
    remark = "with what numba and JAX import only on first use"
    yield Row("The same, first in its process", peer, ours[0], theirs[0], None, remark)


def written_out(n=300):
    terms = (f"100*(x{i + 1} - x{i}**2)**2 + (1 - x{i})**2" for i in range(n - 1))
    formula = " + ".join(terms)
    ours = launch_cold("-m", "symopt", "solve", formula)[0]
    theirs = launch("-c", PLAIN_SYMPY_AND_NUMBA, formula)[0]
    work = f"A formula written out in {n} variables, solved on an empty cache"
    return Row(work, "diff, cse and numba for f and ∇f alone", ours, theirs, 10)


def first_compiles():
    """Seconds to compile each family of methods, with its kernels, on an empty cache."""
    smooth, kinked = "100*(y - x**2)**2 + (1 - x)**2", "(x + y - 1)**2 + abs(x) + 2*abs(y)"
    cases = [(smooth, method) for method in ("auto", "newton", "lbfgs", "trust-region", "global")]
    cases += [(kinked, method) for method in ("subgradient", "bundle", "proximal-point", "fista")]
    for formula, method in cases:
        yield method, float(launch_cold("-c", FIRST_COMPILE, formula, method)[1])


def run():
    return [*first_native_solve(), written_out()]

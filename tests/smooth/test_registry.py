"""A method is one module and one row, and a solve loads only the methods that it may run."""

import subprocess
import sys
from types import SimpleNamespace

import pytest

import symopt
from symopt.linalg.vectors import copy_scaled
from symopt.runtime import Routine
from symopt.solvers.descent.direction import Direction
from symopt.solvers.registry import METHODS, Method


def test_a_direction_needs_one_module_and_one_row(monkeypatch):
    def direct(line):
        copy_scaled(-0.25, line.point.projected, line.direction)
        line.guess = 1.0
        return 0

    direction = Direction("quarter", lambda setup, line: Routine(direct, line), tolerance=1e-9)
    monkeypatch.setitem(sys.modules, "symopt.solvers.quarter", SimpleNamespace(plan=direction.plan))
    monkeypatch.setitem(METHODS, "quarter", Method("quarter", "descent"))
    result = symopt.compile("(x - 1)**2", backend="python").solve(9, method="quarter", trace=True)
    assert list(result.trace["x"][:4, 0]) == [9, 5, 3, 2]
    assert (result.method, result.step, result.success) == ("quarter", "armijo", True)
    assert result.x[0] == pytest.approx(1, abs=1e-8)


def test_a_solve_imports_only_the_methods_of_its_plan():
    code = (
        "import sys, symopt; symopt.compile('cosh(x - 1)', backend='python').solve(0);"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    methods = {name for name, row in METHODS.items() if f"symopt.solvers.{row.module}" in loaded}
    assert methods == {"auto", "newton", "trust-region"}
    assert "scipy" not in loaded

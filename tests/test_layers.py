"""Imports point one way."""

import ast
from pathlib import Path

import pytest

import symopt

PACKAGE = Path(symopt.__file__).parent
ORDER = (
    *(
        "errors",
        "floats",
        "memory",
        "data",
        "runtime",
        "intervals",
        "model",
        "language",
        "calculus",
    ),
    *(
        "codegen",
        "analysis",
        "linalg",
        "solvers",
        "methods",
        "driver",
        "api",
        "batch",
        "fitting",
        "report",
    ),
    *("theory", "plots", "cli", "__main__"),
)
# These offer what lies further down as methods, and import it only when one is called.
FACADES = ("api", "batch", "fitting")


def imported_layers(path, eager_only):
    tree = ast.parse(path.read_text("utf-8"))
    for node in tree.body if eager_only else ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("symopt."):
            yield node.module.split(".")[1]


@pytest.mark.parametrize("layer", ORDER)
def test_a_layer_imports_only_earlier_ones(layer):
    allowed = set(ORDER[: ORDER.index(layer) + 1])
    if layer == "solvers":
        allowed.add("methods")
    paths = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    assert paths
    for path in paths:
        assert set(imported_layers(path, layer in FACADES)) <= allowed, path

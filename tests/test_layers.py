"""Imports point one way, and modules keep out of each other's private fields."""

import ast
from collections import namedtuple
from graphlib import TopologicalSorter
from pathlib import Path

import symopt

PACKAGE = Path(symopt.__file__).parent
# Lowest first. "" is the package's own __init__.py, which offers the interface.
LAYERS = (
    *("version", "errors", "floats", "memory", "wording", "data", "runtime", "intervals"),
    *("model", "language", "calculus", "codegen", "analysis", "linalg", "solvers"),
    *("driver", "batch", "fitting", "present", "api", "", "cli", "__main__"),
)
PATHS = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
NODES = {name: list(ast.walk(ast.parse(path.read_text("utf-8")))) for name, path in PATHS.items()}


def imports(module):
    """Wherever they stand. Where `import_module` is used, any string that names a module counts."""
    nodes, found = NODES[module], set()
    for node in nodes:
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in PATHS else node.module for name in names}
    if any(isinstance(node, ast.Name) and node.id == "import_module" for node in nodes):
        package = ".".join(PATHS[module].relative_to(PACKAGE.parent).parts[:-1])
        words = [node.value for node in nodes if isinstance(node, ast.Constant)]
        for word in words:
            meanings = (f"{package}.{word}", f"symopt.{word}" if "." in str(word) else None, word)
            found.add(next((name for name in meanings if name in PATHS), None))
    return found & PATHS.keys() - {module}


def layer(module):
    return LAYERS.index(f"{module}.".split(".")[1])


def defined_names(module):
    names = set()
    for node in NODES[module]:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            if isinstance(node, ast.Name):
                names.add(node.id)
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self":
                names.add(node.attr)
    return names


def used_names(module):
    nodes = NODES[module]
    imported = (a.name for node in nodes if isinstance(node, ast.ImportFrom) for a in node.names)
    return {*imported, *(node.attr for node in nodes if isinstance(node, ast.Attribute))}


def test_a_layer_imports_only_lower_ones():
    assert [(a, b) for a in PATHS for b in imports(a) if layer(b) > layer(a)] == []


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter({m: imports(m) for m in PATHS}).static_order())) == len(PATHS)


def test_no_module_uses_the_private_names_of_another():
    """Types are not known here, so a name counts as a module's own if that defines it anywhere."""
    own = {module: defined_names(module) for module in PATHS}
    private = {name for names in own.values() for name in names if name[0] == "_" != name[-1]}
    private -= set(dir(namedtuple("Any", ())))  # Those are public, despite their underscores.
    assert [(m, name) for m in PATHS for name in used_names(m) & private - own[m]] == []

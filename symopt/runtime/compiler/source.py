"""A function's syntax tree and the values of its free names, and errors that point into it."""

import ast
import builtins
import linecache
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

from symopt.errors import SymoptError


class CompileError(Exception):
    """Code that is outside the solver language: a fault of its author, not of a user's input."""


class Source:
    def __init__(self, function: FunctionType) -> None:
        code = function.__code__
        self.function = function
        self.file = code.co_filename
        text = "".join(linecache.getlines(self.file, function.__globals__))
        compiled, definition = _definitions(text, self.file).get(code.co_firstlineno, (None, None))
        if code.co_name == "<lambda>" or not text:
            raise CompileError(f"{self.file}:{code.co_firstlineno}: {code.co_name} has no def")
        if compiled is None or definition is None or _outline(compiled) != _outline(code):
            raise SymoptError(f"{self.file} has changed since it was imported. Restart Python.")
        self.definition: ast.FunctionDef = definition
        self.local_names = frozenset(code.co_varnames)

    def value_of(self, name: ast.Name) -> Any:
        function = self.function
        if name.id in (free := function.__code__.co_freevars):
            return (function.__closure__ or ())[free.index(name.id)].cell_contents
        for scope in (function.__globals__, vars(builtins)):
            if name.id in scope:
                return scope[name.id]
        raise self.error(name, f"{name.id} is not defined")

    def error(self, node: Any, message: str) -> CompileError:
        line = linecache.getline(self.file, node.lineno).strip()
        return CompileError(f"{self.file}:{node.lineno}: {message}\n    {line}")


@lru_cache(maxsize=256)
def _definitions(text: str, file: str) -> dict[int, tuple[CodeType | None, ast.FunctionDef]]:
    """By first line, which is that of the first decorator."""
    module = ast.parse(text, file)
    codes = {c.co_firstlineno: c for c in _nested(compile(module, file, "exec", dont_inherit=True))}
    found = {}
    for node in _statements(module):
        if isinstance(node, ast.FunctionDef):
            line = (node.decorator_list[0] if node.decorator_list else node).lineno
            found[line] = (codes.get(line), node)
    return found


def _statements(parent: ast.AST) -> Iterator[ast.stmt]:
    for child in ast.iter_child_nodes(parent):
        if isinstance(child, ast.stmt):
            yield child
            yield from _statements(child)


def _nested(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            if constant.co_name != "<lambda>":
                yield constant
            yield from _nested(constant)


def _outline(code: CodeType) -> tuple[Any, ...]:
    return code.co_code, code.co_names, code.co_varnames, repr(code.co_consts)

"""A kernel's source to object code, by numba. Importing this module is what imports numba.

Only numba's documented interface is used: `cfunc`, its `inspect_llvm`, and `intrinsic`. numba
types and lowers the kernel. Its IR is then optimised by the solvers' back end, since numba offers
no object code for the cache.
"""

import ast
import inspect
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import numba
from numba import types
from numba.extending import intrinsic

from symopt.errors import SymoptError
from symopt.runtime.compiler.backend import object_code
from symopt.runtime.compiler.emission import emit_call
from symopt.runtime.compiler.inference import typed_call
from symopt.runtime.compiler.tree import Kind, Pointer
from symopt.runtime.derived import digest

_NUMBERS = {bool: types.boolean, int: types.int64, float: types.float64, complex: types.complex128}
_KINDS = {numba_type: kind for kind, numba_type in _NUMBERS.items()}
# With these numba leaves a function as it is, which spares optimising it twice.
_UNTOUCHED = ("noinline", "optnone")
_ATTRIBUTES = re.compile(r"^attributes #\d+ = \{.*\boptnone\b.*$", re.MULTILINE)


def compile_kernel(source: str, vocabulary: Mapping[str, Any], element: str) -> bytes:
    """Compile `def name(frame, x, v, out)`, whose last three point to `element`s."""
    if numba.config.DISABLE_JIT:
        raise SymoptError("NUMBA_DISABLE_JIT is set. Unset it, or use the backend 'python'.")
    module = ast.parse(source)
    scope = {**vocabulary, "__name__": __name__, "_prepare": _prepare}
    for node in ast.walk(module):
        if isinstance(node, ast.Call) and (name := ast.unparse(node.func)) in vocabulary:
            scope[name] = _intrinsic(vocabulary[name], len(node.args))
    (definition,) = (node for node in module.body if isinstance(node, ast.FunctionDef))
    # numba tells functions apart by name.
    definition.name += f"_{digest(source, element)}"
    definition.body[:0] = ast.parse("_prepare()").body
    exec(compile(module, f"<{definition.name}>", "exec"), scope)

    array = types.CPointer(getattr(types, element))
    signature = types.float64(types.CPointer(types.int64), array, array, array)
    with _without_importing("scipy.linalg.cython_blas"):
        # The numpy error model makes 1/0 give inf; under the default a cfunc would return 0.
        compiled = numba.cfunc(signature, error_model="numpy")(scope[definition.name])
    text = _ATTRIBUTES.sub(_released, compiled.inspect_llvm())
    return object_code(text, compiled.native_name, unrolls=True)


def _released(attributes: re.Match[str]) -> str:
    return attributes[0].replace("optnone", "nounwind").replace("noinline", "")


@intrinsic
def _prepare(typing_context: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        _leave_untouched(builder.module)
        # Else `out` would be tested against other arrays, and sums would depend on where it lies.
        builder.function.args[-1].add_attribute("noalias")
        return context.get_dummy_value()

    return types.none(), lower


def _leave_untouched(module: Any) -> None:
    for function in module.functions:
        for attribute in _UNTOUCHED * (not function.is_declaration):
            function.attributes.add(attribute)


@cache
def _intrinsic(function: Any, arity: int) -> Any:
    """A function of the solver language, for numba to call."""

    def typer(typing_context: Any, *operands: Any) -> Any:
        kinds = [_kind(operand) for operand in operands]
        call = typed_call(function, kinds)

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            result = emit_call(builder, call, values)
            if call.form == "call":
                _leave_untouched(builder.module)
            return result

        return _numba_type(call.kind)(*map(_numba_type, kinds)), lower

    # numba reads the number of operands from here.
    names = ["typing_context", *(f"operand{k}" for k in range(arity))]
    parameters = [inspect.Parameter(n, inspect.Parameter.POSITIONAL_OR_KEYWORD) for n in names]
    typer.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return intrinsic(typer)


def _kind(numba_type: Any) -> Kind:
    if isinstance(numba_type, types.CPointer):
        return Pointer(numba_type.dtype.name)
    return _KINDS[types.unliteral(numba_type)]


def _numba_type(kind: Kind) -> Any:
    return (
        types.CPointer(getattr(types, kind.dtype)) if isinstance(kind, Pointer) else _NUMBERS[kind]
    )


@contextmanager
def _without_importing(name: str) -> Iterator[None]:
    """numba's first compile imports scipy's BLAS only to learn that it is there."""

    def forget() -> None:
        if sys.modules.get(name) is stand_in:
            del sys.modules[name]

    def from_real_module(attribute: str) -> Any:
        forget()
        return getattr(import_module(name), attribute)

    stand_in = ModuleType(name)
    vars(stand_in)["__getattr__"] = from_real_module
    vars(stand_in)["__file__"] = None
    sys.modules.setdefault(name, stand_in)
    try:
        yield
    finally:
        forget()

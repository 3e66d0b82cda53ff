"""Python source to object code, by numba. Importing this module is what imports numba."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import overload

from symopt.errors import SymoptError
from symopt.runtime.jit import NATIVE_FORMS
from symopt.runtime.loader import ObjectCode
from symopt.runtime.lowering import StateType
from symopt.runtime.state import State

# Without numba's runtime nothing can allocate or count references, which keeps loops tight.
# The numpy error model makes 1/0 give inf; under the default a cfunc would return 0.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_IMPORTED_SYMBOL = re.compile(r'^(?:declare [^@\n]*@"?([\w.$]+)|@"?([\w.$]+)"? = external)', re.M)

_registered: set[Any] = set()


def compile_routine(function: Callable[[Any], int], state_class: type[State]) -> ObjectCode:
    return _compile(function, types.int64(StateType(state_class)))


def compile_kernel(function: Callable[..., float], element: str = "float64") -> ObjectCode:
    """Compile function(frame, x, v, out), whose last three point to `element`s."""
    array = types.CPointer(getattr(types, element))
    return _compile(function, types.float64(types.CPointer(types.int64), array, array, array))


def compile_on_words(function: Callable[[Any], int]) -> ObjectCode:
    return _compile(function, types.int64(types.CPointer(types.int64)))


def load_numba_helpers() -> None:
    """Make the symbols of numba's C helpers known to LLVM."""
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()


def _compile(function: Callable[..., Any], signature: Any) -> ObjectCode:
    if numba.config.DISABLE_JIT:
        raise SymoptError("NUMBA_DISABLE_JIT is set. Unset it, or use the backend 'python'.")
    for python_form in NATIVE_FORMS.keys() - _registered:
        _register(python_form, NATIVE_FORMS[python_form])
    with _repeatable_sums():
        compiled = numba.cfunc(signature, **_OPTIONS)(function)
    symbols = {a or b for a, b in _IMPORTED_SYMBOL.findall(compiled.inspect_llvm())}
    imports = sorted(symbol for symbol in symbols if not symbol.startswith("llvm."))
    return ObjectCode(compiled.native_name, imports, compiled._library._get_compiled_object())


@contextmanager
def _repeatable_sums() -> Iterator[None]:
    """Keep loops that are shorter than one full vector step scalar.

    LLVM would vectorise them or not by how near their arrays happen to lie in memory, and the order
    of a sum, and so its last digit, would differ from run to run.
    """
    llvm.set_option("symopt", "-enable-epilogue-vectorization=false")
    try:
        yield
    finally:
        llvm.set_option("symopt", "-enable-epilogue-vectorization=true")


class _CalleeLibrary(JITCodeLibrary):
    """Code that runs only when linked into its caller, so it is optimised and emitted only there.

    numba would do both for every callee, and again for each caller, which doubles a first compile.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _CalleeCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state = self.state
        state.library = _CalleeLibrary(state.targetctx.codegen(), function.__qualname__)
        state.flags.no_compile = True
        result = super().compile_extra(function)
        # numba files a function under its entry point, for which any fresh builtin can stand.
        handle: Any = [].append
        result.target_context.insert_user_function(handle, result.fndesc, [result.library])
        return result._replace(entry_point=handle)


def _register(python_form: Any, native_form: Any) -> None:
    options = {**_OPTIONS, "no_cfunc_wrapper": True, "pipeline_class": _CalleeCompiler}
    overload(python_form, jit_options=options, strict=False)(lambda *args, **kwargs: native_form)
    _registered.add(python_form)

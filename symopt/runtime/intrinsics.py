"""The operations that generated kernels call. Each becomes a few machine instructions in place.

They exist only in native code. Lowering them directly, not as jitted functions, keeps the
compile of a kernel short.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from symopt.runtime.lowering import DOUBLE, WORD, call_address


def native(name: str, result: Any, emit: Callable[..., Any]) -> Callable[..., Any]:
    """A function that is `emit(builder, *operands)`. `result` is its type, or gives that."""

    def function(*operands: Any) -> Any:
        raise NotImplementedError(f"{name} exists only in native code")

    class Typing(AbstractTemplate):
        key = function

        def generic(self, operands: tuple[Any, ...], keywords: Any) -> Any:
            return (result if isinstance(result, types.Type) else result(*operands))(*operands)

    function.__name__ = function.__qualname__ = name
    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(
        lambda context, builder, signature, operands: emit(builder, *operands)
    )
    return function


def c_function(name: str, symbol: str | None = None) -> Callable[..., Any]:
    """A pure function of doubles from the C library, or one of LLVM's own."""

    def emit(builder: Any, *operands: Any) -> Any:
        kind = ir.FunctionType(DOUBLE, [DOUBLE] * len(operands))
        declared = cgutils.get_or_insert_function(builder.module, kind, symbol or name)
        declared.attributes.add("readnone")
        declared.attributes.add("nounwind")
        return builder.call(declared, operands)

    return native(name, types.float64, emit)


def pointer_to(element: Any, llvm_type: Any) -> Callable[..., Any]:
    """address -> a pointer that can be indexed."""
    return native(
        f"pointer_to_{element}",
        types.CPointer(element),
        lambda builder, address: builder.inttoptr(address, llvm_type.as_pointer()),
    )


def scratch_of(length: int) -> Callable[..., Any]:
    """() -> floats on the stack, which LLVM knows to overlap nothing else."""
    return native(
        "scratch",
        types.CPointer(types.float64),
        lambda builder: cgutils.alloca_once(builder, DOUBLE, size=length),
    )


def _extreme(comparison: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        # Unlike Python's max, this lets a NaN through from either side.
        wins = builder.or_(
            builder.fcmp_ordered(comparison, a, b), builder.fcmp_unordered("uno", a, a)
        )
        return builder.select(wins, a, b)

    return emit


def _call_on_words(builder: Any, function: Any, *words: Any) -> Any:
    table = cgutils.alloca_once(builder, WORD, size=len(words))
    for place, word in enumerate(words):
        builder.store(word, builder.gep(table, [WORD(place)]))
    return call_address(builder, function, WORD, [table])


# Calls the function at its first argument with a table of the others.
call_on_words = native("call_on_words", types.int64, _call_on_words)
floats = pointer_to(types.float64, DOUBLE)
integers = pointer_to(types.int64, WORD)
int32s = pointer_to(types.int32, ir.IntType(32))
stack_words = native(
    "stack_words", types.CPointer(types.int64), lambda b: cgutils.alloca_once(b, WORD, size=8)
)
address_of = native("address_of", types.int64, lambda builder, p: builder.ptrtoint(p, WORD))
where = native("where", lambda c, a, b: types.unliteral(a), lambda b, *args: b.select(*args))
maximum = native("maximum", types.float64, _extreme(">"))
minimum = native("minimum", types.float64, _extreme("<"))
fetch_and_add = native(
    "fetch_and_add",
    types.int64,
    lambda builder, pointer, amount: builder.atomic_rmw("add", pointer, amount, "seq_cst"),
)
# These two call the C function at their first argument, with the others as words.
call_for_float = native(
    "call_for_float", types.float64, lambda b, f, *words: call_address(b, f, DOUBLE, list(words))
)
call_for_int = native(
    "call_for_int",
    types.int32,
    lambda b, f, *words: call_address(b, f, ir.IntType(32), list(words)),
)

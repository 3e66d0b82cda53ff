"""Primitives on bare addresses, for kernels and for the runtime's own native code."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from symopt.runtime.compiler.emission import llvm_type
from symopt.runtime.compiler.primitives import DOUBLE, WORD, Emit, define, native
from symopt.runtime.compiler.tree import Kind, Pointer
from symopt.runtime.state import ArrayKind

# dgemm has the most arguments, and its address goes before them.
_MOST_WORDS = 14


def pointer_to(dtype: str) -> Callable[..., Any]:
    """address -> a pointer that can be indexed."""
    kind = Pointer(dtype)
    return native(f"to_{dtype}", (int,), kind, lambda b, word: b.inttoptr(word, llvm_type(kind)))


def on_stack(dtype: str, length: int) -> Callable[..., Any]:
    """() -> a pointer to memory that LLVM knows to overlap nothing else."""
    kind = Pointer(dtype)
    return native("on_stack", (), kind, lambda b: _allocate(b, llvm_type(kind).pointee, length))


def _allocate(builder: Any, element: Any, length: int) -> Any:
    """In the entry block, so that a loop does not grow the stack."""
    with builder.goto_entry_block():
        return builder.alloca(element, length)


def _call_address(builder: Any, result: Any, address: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, signature.as_pointer()), arguments)


def _on_words(name: str, result: Kind, emit: Emit) -> Callable[..., Any]:
    function = native(name, (int,), result, emit)
    for count in range(2, _MOST_WORDS + 1):
        define(function, (int,) * count, result, emit)
    return function


def _call_on_table(builder: Any, address: Any, *words: Any) -> Any:
    table = _allocate(builder, WORD, len(words))
    for place, word in enumerate(words):
        builder.store(word, builder.gep(table, [WORD(place)]))
    return _call_address(builder, WORD, address, table)


def _address(builder: Any, array: Any) -> Any:
    pointer = array if array.type.is_pointer else builder.extract_value(array, 0)
    return builder.ptrtoint(pointer, WORD)


floats, integers = map(pointer_to, ("float64", "int64"))

address_of = native("address_of", (Pointer("int64"),), int, _address)
for _kind in (Pointer("float64"), ArrayKind("float64", 1), ArrayKind("float64", 2)):
    define(address_of, (_kind,), int, _address)

# These call the C function at their first argument, with the others.
call_for_word = _on_words("call_for_word", int, lambda b, *words: _call_address(b, WORD, *words))
call_for_float = _on_words("call_for_float", float, lambda b, *w: _call_address(b, DOUBLE, *w))
call_for_int = _on_words(
    "call_for_int", int, lambda b, *words: b.sext(_call_address(b, ir.IntType(32), *words), WORD)
)
# This one hands it a table of the others.
call_on_table = _on_words("call_on_table", int, _call_on_table)

fetch_and_add = native(
    "fetch_and_add",
    (Pointer("int64"), int),
    int,
    lambda builder, pointer, amount: builder.atomic_rmw("add", pointer, amount, "seq_cst"),
)
# address -> whether another thread has set the word there.
is_set = native(
    "is_set",
    (int,),
    bool,
    lambda b, word: b.icmp_signed(
        "!=", b.load_atomic(b.inttoptr(word, WORD.as_pointer()), "monotonic", 8), WORD(0)
    ),
)

"""What `call` and `evaluate` are in native code."""

from typing import Any

from symopt.runtime.compiler.memory import address_of, call_for_float, call_for_word
from symopt.runtime.jit import UNWOUND, jitable, unwind


@jitable
def _link(part: Any) -> None:
    call_for_word(part.linker, part.handle)
    if not part.address:
        unwind()


def call(routine: Any) -> int:
    if not routine.address:
        _link(routine)
    result: int = call_for_word(routine.address, routine.argument)
    if result == UNWOUND:
        unwind()
    return result


def evaluate(kernel: Any, x: Any, v: Any, out: Any) -> float:
    if not kernel.address:
        _link(kernel)
    f: float = call_for_float(
        kernel.address, kernel.frame, address_of(x), address_of(v), address_of(out)
    )
    if kernel.aborted:
        unwind()
    return f

"""The native side of `blas`: C += A B for matrices with any strides, a block at a time."""

from typing import Any

from symopt.runtime.compiler.memory import address_of, call_for_int, floats, on_stack
from symopt.runtime.jit import jitable

# BLAS keeps products of this size on one thread, so results do not depend on its thread count.
_BLOCK = 64
_PLAIN, _TRANSPOSED = ord("N"), ord("T")

_stack_words = on_stack("int64", 9)


@jitable
def add_product(task: Any) -> int:
    """`task`: dgemm; the rows, columns and inner length; then A, B and C as address and strides."""
    dgemm, rows, columns, inner = task[0], task[1], task[2], task[3]
    a, b, c = (
        (task[4], task[5], task[6]),
        (task[7], task[8], task[9]),
        (task[10], task[11], task[12]),
    )
    if c[1] != 1:
        # BLAS wants the elements of C's columns adjacent, which those of its transpose may be.
        rows, columns = columns, rows
        a, b, c = (b[0], b[2], b[1]), (a[0], a[2], a[1]), (c[0], c[2], c[1])
    for i in range(0, rows, _BLOCK):
        for j in range(0, columns, _BLOCK):
            for k in range(0, inner, _BLOCK):
                lengths = min(_BLOCK, rows - i), min(_BLOCK, columns - j), min(_BLOCK, inner - k)
                _add_block(dgemm, lengths, _from(a, i, k), _from(b, k, j), _from(c, i, j))
    return 0


def product_kernel(task: Any, a: int, b: int, c: int) -> float:
    """The same for a solver, which gives the three addresses as it does to any kernel."""
    task[4], task[7], task[10] = a, b, c
    return float(add_product(task))


@jitable
def _from(matrix: Any, row: int, column: int) -> tuple[int, int, int]:
    return matrix[0] + 8 * (row * matrix[1] + column * matrix[2]), matrix[1], matrix[2]


@jitable
def _layout(matrix: Any, rows: int, columns: int) -> tuple[int, int]:
    """BLAS's letter and leading dimension for a matrix; the letter is 0 if it has none."""
    if matrix[1] == 1 and rows <= matrix[2] < 2**31:
        return _PLAIN, matrix[2]
    if matrix[2] == 1 and columns <= matrix[1] < 2**31:
        return _TRANSPOSED, matrix[1]
    return 0, 0


@jitable
def _add_block(dgemm: int, lengths: Any, a: Any, b: Any, c: Any) -> None:
    rows, columns, inner = lengths
    first, second, third = (
        _layout(a, rows, inner),
        _layout(b, inner, columns),
        _layout(c, rows, columns),
    )
    if first[0] == 0 or second[0] == 0 or third[0] != _PLAIN:
        for i in range(rows):
            for j in range(columns):
                for k in range(inner):
                    term = floats(_from(a, i, k)[0])[0] * floats(_from(b, k, j)[0])[0]
                    floats(_from(c, i, j)[0])[0] += term
        return
    # Fortran takes every argument by address. scipy's BLAS may have integers of 32 or of 64 bits,
    # and on a little-endian processor a word of 64 serves as either.
    words = _stack_words()
    at = address_of(words)
    for place, number in enumerate(
        (first[0], second[0], rows, columns, inner, first[1], second[1], third[1])
    ):
        words[place] = number
    one = at + 64
    floats(one)[0] = 1.0
    call_for_int(
        dgemm,
        at,
        at + 8,
        at + 16,
        at + 24,
        at + 32,
        one,
        a[0],
        at + 40,
        b[0],
        at + 48,
        one,
        c[0],
        at + 56,
    )

"""The native twin of `model.matrices.invert_into`, on LAPACK.

LAPACK reads the rows as columns, and the inverse of the transpose is the transpose of the inverse.
"""

from typing import Any

import numpy as np

from symopt.runtime.compiler.memory import address_of, call_for_int, floats, integers, on_stack
from symopt.runtime.inverse_layout import BLOCK, FUNCTIONS, INVERSE, VALUE
from symopt.runtime.jit import jitable

_ROUNDING_OF_SYMMETRY, _LARGEST_TERMS = 1e-10, 1e15  # as in the twin
_DET, _LOGDET = map(FUNCTIONS.index, ("det", "logdet"))
_UPPER = ord("U")
_HALF_A_WORD = 32

# Fortran takes every argument by address: the size, the status, a letter and the work's length.
_stack_words = on_stack("int64", 4)


def invert(task: Any) -> int:
    """`task`: a table of dpotrf, dpotri, dgetrf, dgetri; the matrix; the buffer; n; the op."""
    lapack, n, function = integers(task[0]), task[3], task[4]
    matrix, buffer, place = floats(task[1]), floats(task[2]), task[2] + 8 * INVERSE
    inverse, last = floats(place), floats(place + 8 * n * n)
    # A matrix of data never changes, and Hessian products come many to a point.
    is_same, is_finite = buffer[0] != 0.0, True
    for k in range(n * n):
        is_same &= matrix[k] == last[k]
        is_finite &= np.isfinite(matrix[k])
    if is_same:
        return 1
    for k in range(n * n):
        inverse[k] = last[k] = matrix[k]
    words = _stack_words()
    words[0], words[1], words[2], words[3] = n, 0, _UPPER, BLOCK * n
    sign, logarithm = np.nan, np.nan
    if is_finite and function == _LOGDET and _is_symmetric(matrix, n):
        sign, logarithm = _by_cholesky(lapack, place, words)
    elif is_finite:
        sign, logarithm = _by_elimination(lapack, place, words)
    is_regular = sign > 0.0 or (sign < 0.0 and function != _LOGDET)
    if function == _DET:
        buffer[VALUE] = sign * np.exp(logarithm)
    else:
        is_regular = is_regular and _has_digits(matrix, inverse, n)
        buffer[VALUE] = logarithm if is_regular else np.nan
    for k in range(0 if is_regular else n * n):
        inverse[k] = np.nan
    return 1


@jitable
def _is_symmetric(matrix: Any, n: int) -> bool:
    for i in range(n):
        for j in range(i):
            size = np.sqrt(abs(matrix[i * n + i])) * np.sqrt(abs(matrix[j * n + j]))
            if abs(matrix[i * n + j] - matrix[j * n + i]) > _ROUNDING_OF_SYMMETRY * size:
                return False
    return True


@jitable
def _has_digits(matrix: Any, inverse: Any, n: int) -> bool:
    for i in range(n):
        terms = 0.0
        for j in range(n):
            terms += abs(matrix[i * n + j] * inverse[j * n + i])
        if not terms < _LARGEST_TERMS:
            return False
    return True


@jitable
def _by_cholesky(lapack: Any, place: int, words: Any) -> tuple[float, float]:
    """The determinant's sign and logarithm, or NaN for a matrix that is not positive definite."""
    matrix, n, at = floats(place), words[0], address_of(words)
    for i in range(n):
        for j in range(i):
            matrix[i * n + j] = matrix[i * n + j] / 2 + matrix[j * n + i] / 2
    call_for_int(lapack[0], at + 16, at, place, at, at + 8)
    if words[1] != 0:
        return np.nan, np.nan
    logarithm = 0.0
    for i in range(n):
        logarithm += 2 * np.log(matrix[i * n + i])
    call_for_int(lapack[1], at + 16, at, place, at, at + 8)
    for i in range(n):
        for j in range(i):
            matrix[j * n + i] = matrix[i * n + j]
    return 1.0, logarithm


@jitable
def _by_elimination(lapack: Any, place: int, words: Any) -> tuple[float, float]:
    """The determinant's sign, and the logarithm of its size."""
    matrix, n, at = floats(place), words[0], address_of(words)
    after = place + 16 * n * n
    pivots = integers(after)
    for i in range(n):
        pivots[i] = 0
    call_for_int(lapack[2], at, at, place, at, after, at + 8)
    if words[1] != 0:
        return 0.0, -np.inf
    # Pivots count from 1, so the last word is left at 0 just if LAPACK's integers have 32 bits.
    is_packed, sign, logarithm = pivots[n - 1] == 0, 1.0, 0.0
    for i in range(n):
        half = (pivots[i // 2] >> (_HALF_A_WORD * (i % 2))) & ((1 << _HALF_A_WORD) - 1)
        is_swapped = (half if is_packed else pivots[i]) != i + 1
        sign = -sign if is_swapped != (matrix[i * n + i] < 0.0) else sign
        logarithm += np.log(abs(matrix[i * n + i]))
    call_for_int(lapack[3], at, place, at, after, after + 8 * n, at + 24, at + 8)
    return sign, logarithm

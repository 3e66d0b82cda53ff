"""The part of the solver language that is written in the solver language."""

import operator
from typing import Any

import numpy as np

from symopt.runtime.compiler.primitives import truncated_quotient


def _int_divmod(a: int, b: int) -> tuple[int, int]:
    """Rounds down, as Python does. Where the processor would trap, it gives numpy's answer."""
    if b == 0 or b == -1:
        return a * b, 0
    quotient = truncated_quotient(a, b)
    rest = a - quotient * b
    return (quotient - 1, rest + b) if rest != 0 and (rest < 0) != (b < 0) else (quotient, rest)


def _float_divmod(a: float, b: float) -> tuple[float, float]:
    rest = np.fmod(a, b)
    if b == 0.0:
        return a / b, rest
    quotient = (a - rest) / b
    if rest == 0.0:
        rest = np.copysign(0.0, b)
    elif (rest < 0.0) != (b < 0.0):
        quotient, rest = quotient - 1.0, rest + b
    # The quotient is whole but for the rounding of the division.
    return np.rint(quotient) if quotient != 0.0 else np.copysign(0.0, a / b), rest


def _floor_divide(a: Any, b: Any) -> Any:
    return divmod(a, b)[0]


def _remainder(a: Any, b: Any) -> Any:
    return divmod(a, b)[1]


def _is_finite(a: float) -> bool:
    return abs(a) < np.inf


def _is_infinite(a: float) -> bool:
    return abs(a) == np.inf


def _is_nan(a: float) -> bool:
    return a != a


def _maximum(a: Any, b: Any) -> Any:
    return a if (a > b) | (a != a) else b


def _minimum(a: Any, b: Any) -> Any:
    return a if (a < b) | (a != a) else b


# By the Python function that they stand for: the kinds that each form takes, or None for any.
LIBRARY: dict[Any, list[tuple[Any, Any]]] = {
    divmod: [((int, int), _int_divmod), ((float, float), _float_divmod)],
    operator.floordiv: [(None, _floor_divide)],
    operator.mod: [(None, _remainder)],
    np.isfinite: [((float,), _is_finite)],
    np.isinf: [((float,), _is_infinite)],
    np.isnan: [((float,), _is_nan)],
    np.maximum: [(None, _maximum)],
    np.minimum: [(None, _minimum)],
}

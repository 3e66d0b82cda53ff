"""exp, log and tanh as straight-line arithmetic, good to a unit in the last place (tanh to three).

A call into the C library keeps a loop from being vectorised; these do not.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from symopt.runtime.compiler.primitives import DOUBLE, WORD, native, pure_call

# log(2) in two parts; the first has so few bits that its product with an exponent is exact.
_LN2_HIGH = float.fromhex("0x1.62e42fee00000p-1")
_LN2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
# Adding this rounds to an integer, which is then the low bits of the sum.
ROUNDER = 1.5 * 2.0**52
MANTISSA_BITS, BIAS = 52, 1023
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_SMALLEST_NORMAL = 2.0**-1022
_SATURATED = 20.0  # from here on tanh rounds to 1
# Taylor series, cut where the next term is below a hundredth of the last place.
_EXP_SERIES = [1 / math.factorial(k) for k in range(2, 15)]
_LOG_SERIES = [2 / (2 * k + 1) for k in range(1, 12)]


_multiply_add = pure_call("llvm.fmuladd.f64")
_magnitude, _copy_sign = pure_call("llvm.fabs.f64"), pure_call("llvm.copysign.f64")


def polynomial(builder: Any, coefficients: Sequence[float], u: Any) -> Any:
    """Estrin's scheme, whose short chains of dependent steps let the processor overlap them."""
    terms = [DOUBLE(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        odd_one = terms[-1:] if len(terms) % 2 else []
        terms = [_multiply_add(builder, high, u, low) for low, high in pairs] + odd_one
        u = builder.fmul(u, u)
    return terms[0]


def if_compares(
    builder: Any, u: Any, comparison: str, limit: float, then: Any, otherwise: Any
) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, u, DOUBLE(limit)), then, otherwise)


def _reduced(b: Any, u: Any) -> tuple[Any, Any]:
    """exp(u) = 2**k * (1 + p). Gives a number whose low bits are k, and p."""
    rounded = _multiply_add(b, u, DOUBLE(1 / math.log(2)), DOUBLE(ROUNDER))
    k = b.fsub(rounded, DOUBLE(ROUNDER))
    high = _multiply_add(b, k, DOUBLE(-_LN2_HIGH), u)
    low = b.fmul(k, DOUBLE(-_LN2_LOW))
    r = b.fadd(high, low)
    rest = _multiply_add(b, b.fmul(r, r), polynomial(b, _EXP_SERIES, r), low)
    return rounded, b.fadd(high, rest)


def _exp(b: Any, u: Any) -> Any:
    u = if_compares(
        b, u, ">", 710.0, DOUBLE(710.0), if_compares(b, u, "<", -746.0, DOUBLE(-746.0), u)
    )
    rounded, excess = _reduced(b, u)
    result = b.fadd(DOUBLE(1.0), excess)
    # 2**k as two factors, so that neither leaves the range of normal numbers.
    biased = b.add(b.bitcast(rounded, WORD), WORD(2 * BIAS))
    half = b.lshr(biased, WORD(1))
    for exponent in (half, b.sub(biased, half)):
        result = b.fmul(result, b.bitcast(b.shl(exponent, WORD(MANTISSA_BITS)), DOUBLE))
    return result


def _tanh(b: Any, u: Any) -> Any:
    """As t/(t + 2) with t = exp(2|u|) - 1, which does not cancel."""
    size = _magnitude(b, u)
    size = if_compares(b, size, ">", _SATURATED, DOUBLE(_SATURATED), size)
    rounded, excess = _reduced(b, b.fadd(size, size))
    exponent = b.add(b.bitcast(rounded, WORD), WORD(BIAS))
    power = b.bitcast(b.shl(exponent, WORD(MANTISSA_BITS)), DOUBLE)
    t = _multiply_add(b, power, excess, b.fsub(power, DOUBLE(1.0)))
    return _copy_sign(b, b.fdiv(t, b.fadd(t, DOUBLE(2.0))), u)


def _log(b: Any, u: Any, correction: Any = None) -> Any:
    scaled = if_compares(b, u, "<", _SMALLEST_NORMAL, b.fmul(u, DOUBLE(2.0**54)), u)
    # u = 2**k * (1 + f), with 1 + f between the roots of a half and of two.
    shifted = b.add(b.bitcast(scaled, WORD), WORD((BIAS << MANTISSA_BITS) - _SQRT_HALF_BITS))
    exponent = b.or_(b.lshr(shifted, WORD(MANTISSA_BITS)), b.bitcast(DOUBLE(2.0**52), WORD))
    bias = if_compares(
        b, u, "<", _SMALLEST_NORMAL, DOUBLE(2.0**52 + BIAS + 54), DOUBLE(2.0**52 + BIAS)
    )
    k = b.fsub(b.bitcast(exponent, DOUBLE), bias)
    mantissa = b.add(b.and_(shifted, WORD(2**MANTISSA_BITS - 1)), WORD(_SQRT_HALF_BITS))
    f = b.fsub(b.bitcast(mantissa, DOUBLE), DOUBLE(1.0))
    # log(1 + f) = 2 atanh(s), arranged so that the leading terms f - f**2/2 are exact.
    s = b.fdiv(f, b.fadd(DOUBLE(2.0), f))
    z = b.fmul(s, s)
    half_square = b.fmul(b.fmul(f, f), DOUBLE(0.5))
    series = _multiply_add(b, z, polynomial(b, _LOG_SERIES, z), half_square)
    small = _multiply_add(b, k, DOUBLE(_LN2_LOW), correction or DOUBLE(0.0))
    rest = b.fsub(_multiply_add(b, s, series, small), half_square)
    result = _multiply_add(b, k, DOUBLE(_LN2_HIGH), b.fadd(rest, f))
    outside = if_compares(b, u, "==", 0.0, DOUBLE(-math.inf), DOUBLE(math.nan))
    return if_compares(b, u, ">", 0.0, if_compares(b, u, "==", math.inf, u, result), outside)


def _log1p(b: Any, u: Any) -> Any:
    rounded = b.fadd(DOUBLE(1.0), u)
    lost = b.fsub(u, b.fsub(rounded, DOUBLE(1.0)))
    return _log(b, rounded, b.fdiv(lost, rounded))


_EMITTERS: dict[str, Callable[..., Any]] = {
    "exp": _exp,
    "log": _log,
    "log1p": _log1p,
    "tanh": _tanh,
}
VECTOR_MATH = {name: native(name, (float,), float, emit) for name, emit in _EMITTERS.items()}

"""sin, cos and tan as straight-line arithmetic, for arguments of any size.

The argument is reduced as by Payne and Hanek (1983), in pairs of floats and with no branch, so that
loops vectorise. That errs by less than 1e-29. Apart from it, sin and cos are good to a unit in the
last place, and tan to three.
"""

import math
from typing import Any

from llvmlite import ir

from symopt.codegen.vector_math import BIAS, MANTISSA_BITS, ROUNDER, if_compares, polynomial
from symopt.runtime.compiler.primitives import DOUBLE, WORD, native, pure_call

_HALF_PI_LOW = 6.123233995736766e-17  # what the float lacks of π/2
_OWN_SINE = 2.0**-27  # below this, sin(u) and tan(u) round to u
# A row of the table serves 2**3 exponents, which costs as many of its 159 bits.
_ROW_BITS, _ROWS, _PARTS = 3, 122, 3
# Taylor series up to π/4, cut where the next term is below a fiftieth of the last place.
_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9)]
_COSINE_SERIES = [(-1) ** k / math.factorial(2 * k) for k in range(2, 9)]

_fused, _nearest = pure_call("llvm.fma.f64"), pure_call("llvm.rint.f64")
_magnitude, _multiply_add = pure_call("llvm.fabs.f64"), pure_call("llvm.fmuladd.f64")


def _quarter_turns(module: Any) -> Any:
    """By row, 2/π times its power of two, modulo 4, as a sum of three floats."""
    if "quarter_turns" not in module.globals:
        import mpmath

        parts = []
        with mpmath.workprec((_ROWS << _ROW_BITS) + 64 * _PARTS):
            for row in range(_ROWS):
                rest = mpmath.ldexp(2 / mpmath.pi, row << _ROW_BITS) % 4
                for _ in range(_PARTS):
                    parts.append(float(rest))
                    rest -= parts[-1]
        kind = ir.ArrayType(DOUBLE, len(parts))
        table = ir.GlobalVariable(module, kind, "quarter_turns")
        table.initializer, table.global_constant, table.linkage = kind(parts), True, "internal"
    return module.globals["quarter_turns"]


def _exact_product(b: Any, u: Any, v: Any) -> tuple[Any, Any]:
    product = b.fmul(u, v)
    return product, _fused(b, u, v, b.fneg(product))


def _exact_sum(b: Any, u: Any, v: Any) -> tuple[Any, Any]:
    total = b.fadd(u, v)
    of_v = b.fsub(total, u)
    return total, b.fadd(b.fsub(u, b.fsub(total, of_v)), b.fsub(v, of_v))


def _reduced(b: Any, u: Any) -> tuple[Any, Any, Any]:
    """u = k·π/2 + high + low, modulo 2π. Gives a word whose low bits are k, and those two."""
    # A huge u is a whole number times a power of two, and that power goes to the table's side.
    bits = b.bitcast(u, WORD)
    exponent = b.and_(b.lshr(bits, WORD(MANTISSA_BITS)), WORD(2 * BIAS + 1))
    excess = b.sub(exponent, WORD(BIAS + MANTISSA_BITS))
    row = b.lshr(b.select(b.icmp_signed(">", excess, WORD(0)), excess, WORD(0)), WORD(_ROW_BITS))
    scaled = b.bitcast(b.sub(bits, b.shl(row, WORD(MANTISSA_BITS + _ROW_BITS))), DOUBLE)
    table, start = _quarter_turns(b.module), b.mul(row, WORD(_PARTS))
    first, second, third = (
        b.load(b.gep(table, [WORD(0), b.add(start, WORD(k))], inbounds=True)) for k in range(_PARTS)
    )
    turns, error = _exact_product(b, scaled, first)
    more, tail = _exact_product(b, scaled, second)
    turns = _multiply_add(b, _nearest(b, b.fmul(turns, DOUBLE(0.25))), DOUBLE(-4.0), turns)
    more, error = _exact_sum(b, error, more)
    rounded = b.fadd(b.fadd(turns, more), DOUBLE(ROUNDER))
    turns, lost = _exact_sum(b, b.fsub(turns, b.fsub(rounded, DOUBLE(ROUNDER))), more)
    tail = b.fadd(b.fadd(error, lost), _multiply_add(b, scaled, third, tail))
    whole = b.fadd(turns, tail)
    # u - u is NaN where u is infinite.
    tail = b.fadd(b.fsub(tail, b.fsub(whole, turns)), b.fsub(u, u))
    high, low = _exact_product(b, whole, DOUBLE(math.pi / 2))
    low = _multiply_add(b, whole, DOUBLE(_HALF_PI_LOW), low)
    return b.bitcast(rounded, WORD), high, _multiply_add(b, tail, DOUBLE(math.pi / 2), low)


def _shifted_sine(b: Any, u: Any, quarters: int) -> Any:
    """sin(u + quarters·π/2). LLVM shares all but the last lines between a sine and its cosine."""
    k, high, low = _reduced(b, u)
    square = b.fmul(high, high)
    half = b.fmul(square, DOUBLE(0.5))
    lead = b.fsub(DOUBLE(1.0), half)
    series = polynomial(b, _SINE_SERIES, square)
    sine = b.fadd(high, _multiply_add(b, b.fmul(high, square), series, b.fmul(low, lead)))
    lost = _multiply_add(b, b.fneg(high), low, b.fsub(b.fsub(DOUBLE(1.0), lead), half))
    series = polynomial(b, _COSINE_SERIES, square)
    cosine = b.fadd(lead, _multiply_add(b, b.fmul(square, square), series, lost))
    k = b.add(k, WORD(quarters))
    size = b.select(b.icmp_signed("==", b.and_(k, WORD(1)), WORD(0)), sine, cosine)
    sign = b.shl(b.and_(k, WORD(2)), WORD(62))
    return b.bitcast(b.xor(b.bitcast(size, WORD), sign), DOUBLE)


def _sin(b: Any, u: Any) -> Any:
    return if_compares(b, _magnitude(b, u), "<", _OWN_SINE, u, _shifted_sine(b, u, 0))


def _cos(b: Any, u: Any) -> Any:
    return _shifted_sine(b, u, 1)


def _tan(b: Any, u: Any) -> Any:
    return b.fdiv(_sin(b, u), _cos(b, u))


VECTOR_TRIGONOMETRY = {
    name: native(name, (float,), float, emit)
    for name, emit in {"sin": _sin, "cos": _cos, "tan": _tan}.items()
}

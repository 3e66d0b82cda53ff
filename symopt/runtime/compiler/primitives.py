"""The operations that become instructions in place: their signatures, and how each is emitted."""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder

from symopt.runtime.compiler.tree import Kind
from symopt.runtime.jit import accumulate, running_max

BIT, WORD, DOUBLE = ir.IntType(1), ir.IntType(64), ir.DoubleType()

REORDERABLE = ("reassoc", "nsz")

Emit = Callable[..., Any]


class Primitive(NamedTuple):
    parameters: tuple[Kind, ...]
    result: Kind
    emit: Emit  # (builder, *operands) -> the result


# By the Python function that stands for them. The first to which the arguments convert is taken.
PRIMITIVES: dict[Any, list[Primitive]] = {}


def define(function: Any, parameters: tuple[Kind, ...], result: Kind, emit: Emit) -> None:
    PRIMITIVES.setdefault(function, []).append(Primitive(parameters, result, emit))


def native(name: str, parameters: tuple[Kind, ...], result: Kind, emit: Emit) -> Callable[..., Any]:
    """A primitive that the interpreter does not have."""

    def function(*operands: Any) -> Any:
        raise NotImplementedError(f"{name} exists only in native code")

    function.__name__ = function.__qualname__ = name
    define(function, parameters, result, emit)
    return function


def pure_call(symbol: str, result: Any = DOUBLE) -> Emit:
    """Calls a function of the C library, or one of LLVM's own, that has no side effects."""

    def emit(builder: Any, *operands: Any) -> Any:
        declared = builder.module.globals.get(symbol)
        if declared is None:
            signature = ir.FunctionType(result, [operand.type for operand in operands])
            declared = ir.Function(builder.module, signature, symbol)
            declared.attributes.add("readnone")
            declared.attributes.add("nounwind")
        return builder.call(declared, operands)

    return emit


def _comparison(symbol: str) -> tuple[Emit, Emit]:
    # NaN is unequal to everything, and neither less nor greater.
    on_floats = IRBuilder.fcmp_unordered if symbol == "!=" else IRBuilder.fcmp_ordered
    return (
        lambda builder, a, b: builder.icmp_signed(symbol, a, b),
        lambda builder, a, b: on_floats(builder, symbol, a, b),
    )


def _first_unless(beats: Emit) -> Emit:
    """As Python's max and min, which keep a NaN that comes first and drop one that comes second."""
    return lambda builder, a, b: builder.select(beats(builder, b, a), b, a)


def _running_max(builder: Any, top: Any, term: Any) -> Any:
    """LLVM reorders a maximum only if it is promised that no NaN takes part."""
    maximum = pure_call("llvm.maxnum.f64")
    greater = maximum(builder, top, maximum(builder, term, DOUBLE(-math.inf)))
    greater.fastmath |= {"nnan", "nsz"}
    return greater


def _numeric(function: Any, on_ints: Emit, on_floats: Emit, result: Kind = None) -> None:
    define(function, (int, int), result or int, on_ints)
    define(function, (float, float), result or float, on_floats)


def _on_floats(function: Any, symbol: str, arity: int = 1) -> None:
    define(function, (float,) * arity, float, pure_call(symbol))


def _define_operators() -> None:
    _numeric(operator.add, IRBuilder.add, IRBuilder.fadd)
    _numeric(operator.sub, IRBuilder.sub, IRBuilder.fsub)
    _numeric(operator.mul, IRBuilder.mul, IRBuilder.fmul)
    define(operator.truediv, (float, float), float, IRBuilder.fdiv)
    _on_floats(operator.pow, "pow", 2)
    define(operator.neg, (int,), int, IRBuilder.neg)
    define(operator.neg, (float,), float, IRBuilder.fneg)
    symbols = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
    for name, symbol in symbols.items():
        _numeric(getattr(operator, name), *_comparison(symbol), bool)
    for name in ("and_", "or_", "xor"):
        for kind in (bool, int):
            define(getattr(operator, name), (kind, kind), kind, getattr(IRBuilder, name))
    define(operator.not_, (bool,), bool, IRBuilder.not_)
    define(operator.lshift, (int, int), int, IRBuilder.shl)
    define(operator.rshift, (int, int), int, IRBuilder.ashr)


def _define_conversions() -> None:
    for kind in (bool, int, float):
        define(kind, (kind,), kind, lambda builder, a: a)
    define(bool, (int,), bool, lambda builder, a: builder.icmp_signed("!=", a, WORD(0)))
    define(bool, (float,), bool, lambda builder, a: builder.fcmp_unordered("!=", a, DOUBLE(0.0)))
    define(int, (float,), int, pure_call("llvm.fptosi.sat.i64.f64", WORD))
    define(np.float32, (float,), float, lambda b, a: b.fpext(b.fptrunc(a, ir.FloatType()), DOUBLE))


def _define_functions() -> None:
    for extreme, symbol in ((max, ">"), (min, "<")):
        on_ints, on_floats = map(_first_unless, _comparison(symbol))
        _numeric(extreme, on_ints, on_floats)
    define(abs, (int,), int, lambda b, a: b.select(b.icmp_signed("<", a, WORD(0)), b.neg(a), a))
    _on_floats(abs, "llvm.fabs.f64")
    define(accumulate, (float, float), float, lambda b, u, v: b.fadd(u, v, flags=REORDERABLE))
    define(running_max, (float, float), float, _running_max)
    for name in ("sqrt", "floor", "ceil", "rint"):
        _on_floats(getattr(np, name), f"llvm.{name}.f64")
    _on_floats(np.copysign, "llvm.copysign.f64", 2)
    for name in ("exp", "expm1", "log", "log1p", "log2", "log10", "cbrt"):
        _on_floats(getattr(np, name), name)
    for name in ("sin", "cos", "tan", "tanh"):
        _on_floats(getattr(np, name), name)
    for name, symbol in {"fmod": "fmod", "hypot": "hypot", "arctan2": "atan2"}.items():
        _on_floats(getattr(np, name), symbol, 2)
    aliases = (np.abs, abs), (np.divide, operator.truediv), (np.power, operator.pow)
    for alias, function in (*aliases, (math.log, np.log)):
        PRIMITIVES[alias] = PRIMITIVES[function]


_define_operators()
_define_conversions()
_define_functions()

truncated_quotient = native("truncated_quotient", (int, int), int, IRBuilder.sdiv)
# Unlike a conditional expression, this has no branch to keep a loop from being vectorised.
select = native("select", (bool, int, int), int, IRBuilder.select)
define(select, (bool, float, float), float, IRBuilder.select)

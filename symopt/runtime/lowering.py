"""What states, `call`, `evaluate` and `accumulate` mean in native code."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
)
from numba.np.arrayobj import populate_array

from symopt.runtime.jit import accumulate
from symopt.runtime.linkage import Kernel, Routine, call, evaluate
from symopt.runtime.state import ArrayKind, State

WORD = ir.IntType(64)
DOUBLE = ir.DoubleType()
_NUMBER_TYPES = {float: types.float64, int: types.int64, bool: types.boolean}


class StateType(types.Type):
    """A pointer to the words of a State."""

    def __init__(self, state_class: type[State]) -> None:
        self.state_class = state_class
        super().__init__(name=f"{state_class.__module__}.{state_class.__qualname__}")

    @property
    def key(self) -> type[State]:
        return self.state_class


@register_model(StateType)
class _StateModel(models.PrimitiveModel):
    def __init__(self, manager: Any, state_type: StateType) -> None:
        super().__init__(manager, state_type, WORD.as_pointer())


def _numba_type(kind: Any) -> Any:
    if isinstance(kind, ArrayKind):
        return types.Array(getattr(types, kind.dtype), kind.rank, "C")
    return _NUMBER_TYPES.get(kind) or StateType(kind)


@infer_getattr
class _StateFields(AttributeTemplate):
    key = StateType

    def generic_resolve(self, state_type: StateType, name: str) -> Any:
        field = state_type.state_class.layout.get(name)
        return None if field is None else _numba_type(field.kind)


def _load(builder: Any, state: Any, word: int) -> Any:
    return builder.load(builder.gep(state, [WORD(word)]))


@lower_getattr_generic(StateType)
def _get_field(context: Any, builder: Any, state_type: StateType, state: Any, name: str) -> Any:
    kind, word = state_type.state_class.layout[name]
    bits = _load(builder, state, word)
    if kind is float:
        return builder.bitcast(bits, DOUBLE)
    if kind is int:
        return bits
    if kind is bool:
        return builder.icmp_signed("!=", bits, WORD(0))
    if not isinstance(kind, ArrayKind):
        return builder.inttoptr(bits, WORD.as_pointer())
    shape = [_load(builder, state, word + 1 + axis) for axis in range(kind.rank)]
    strides = [builder.mul(length, WORD(8)) for length in shape[1:]] + [WORD(8)]
    array = context.make_array(_numba_type(kind))(context, builder)
    data = builder.inttoptr(bits, array.data.type)
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=WORD(8), meminfo=None)
    return array._getvalue()


@lower_setattr_generic(StateType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind, word = signature.args[0].state_class.layout[name]
    if kind not in _NUMBER_TYPES:
        raise TypeError(f"native code cannot rebind {name}; copy into it instead")
    value = context.cast(builder, args[1], signature.args[1], _NUMBER_TYPES[kind])
    bits = builder.zext(value, WORD) if kind is bool else builder.bitcast(value, WORD)
    builder.store(bits, builder.gep(args[0], [WORD(word)]))


def call_address(builder: Any, address: Any, result: Any, arguments: list[Any]) -> Any:
    """Call the C function at an address held in a word."""
    function_type = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, function_type.as_pointer()), arguments)


type_callable(call)(lambda context: lambda routine: types.int64)
type_callable(evaluate)(lambda context: lambda kernel, x, v, out: types.float64)
type_callable(accumulate)(lambda context: lambda total, term: types.float64)


@lower_builtin(call, StateType)
def _call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address, argument = (
        _load(builder, args[0], Routine.layout[name].word) for name in ("address", "argument")
    )
    return call_address(builder, address, WORD, [argument])


@lower_builtin(evaluate, StateType, types.Array, types.Array, types.Array)
def _evaluate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address, frame = (
        _load(builder, args[0], Kernel.layout[name].word) for name in ("address", "frame")
    )
    arrays = [
        context.make_array(array_type)(context, builder, array).data
        for array_type, array in zip(signature.args[1:], args[1:], strict=True)
    ]
    return call_address(builder, address, DOUBLE, [frame, *arrays])


@lower_builtin(accumulate, types.Float, types.Float)
def _accumulate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.fadd(*args, flags=("reassoc", "nsz"))

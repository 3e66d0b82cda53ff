"""Records that Python and native code read and write in the same memory.

Because both see one block of memory, a run can move from the interpreter to native code between
any two iterations with nothing to convert.
"""

import inspect
import struct
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, Any, ClassVar, NamedTuple, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

from symopt.runtime.work import FIELD_READ, METER


class ArrayKind(NamedTuple):
    dtype: str
    rank: int


Vector = Annotated[NDArray[np.float64], ArrayKind("float64", 1)]
Matrix = Annotated[NDArray[np.float64], ArrayKind("float64", 2)]
Indices = Annotated[NDArray[np.int64], ArrayKind("int64", 1)]


class Field(NamedTuple):
    """A field's kind (float, int, bool, an ArrayKind or a State class) and its first word."""

    kind: Any
    word: int


def address_of(array: NDArray[Any]) -> int:
    return int(array.ctypes.data)


class State:
    """A struct, declared by annotations: float, int, bool, Vector, Matrix, Indices or a State.

    Numbers start at their class default or 0, and arrays empty. A subclass may stand where its
    base is declared. Native code may write numbers and array elements, but rebinds nothing.
    Names with a leading underscore stay on the Python side.
    """

    layout: ClassVar[dict[str, Field]] = {}
    _blank: ClassVar[NDArray[np.int64]] = np.zeros(0, np.int64)
    _empty_arrays: ClassVar[dict[str, NDArray[Any]]] = {}

    def __init_subclass__(cls) -> None:
        cls.layout = dict(cls.layout)
        cls._empty_arrays = dict(cls._empty_arrays)
        words = list(cls._blank)
        for name, annotation in inspect.get_annotations(cls).items():
            if name.startswith("_"):
                continue
            kind = get_args(annotation)[1] if get_origin(annotation) is Annotated else annotation
            field = cls.layout[name] = Field(kind, len(words))
            default = vars(cls).get(name, 0)
            words.append(np.float64(default).view(np.int64) if kind is float else int(default))
            if isinstance(kind, ArrayKind):
                words += [0] * kind.rank
                cls._empty_arrays[name] = np.zeros((0,) * kind.rank, kind.dtype)
            setattr(cls, name, _descriptor(name, field))
        cls._blank = np.array(words, np.int64)

    def __init__(self, **fields: Any) -> None:
        self._floats = self._blank.copy().view(np.float64)
        self._words = self._floats.data.cast("B").cast("q")
        vars(self).update(self._empty_arrays)
        for name, value in fields.items():
            if name not in self.layout:
                raise TypeError(f"{type(self).__name__} has no field {name!r}")
            setattr(self, name, value)

    @property
    def pointer(self) -> int:
        """Where native code finds this state."""
        return address_of(self._floats)

    def reader(self, *names: str) -> Callable[[], tuple[Any, ...]]:
        """A quick way to read several numbers at once. Name them in the order of the class."""
        codes, end = "", 0
        for kind, word in (self.layout[name] for name in names):
            codes += f"{8 * (word - end)}x{'d' if kind is float else 'q'}"
            end = word + 1
        return partial(struct.Struct(f"={codes}").unpack_from, self._words)

    def reachable(self) -> Iterator["State"]:
        """This state and every state that it holds, each once."""
        seen = {id(self)}
        pending = [self]
        while pending:
            state = pending.pop()
            yield state
            for held in vars(state).values():
                if isinstance(held, State) and id(held) not in seen:
                    seen.add(id(held))
                    pending.append(held)


class _Reference:
    """Records where an array or state lies. Reads go straight to the instance's dictionary."""

    def __init__(self, name: str, field: Field) -> None:
        self.name = name
        self.kind, self.word = field

    def __set__(self, state: State, value: Any) -> None:
        if isinstance(self.kind, ArrayKind):
            if (value.dtype, value.ndim) != self.kind or not value.flags.c_contiguous:
                raise TypeError(f"{self.name} must be a contiguous array of {self.kind}")
            for offset, word in enumerate((address_of(value), *value.shape)):
                state._words[self.word + offset] = word
        elif isinstance(value, self.kind):
            state._words[self.word] = value.pointer
        else:
            raise TypeError(f"{self.name} must be a {self.kind.__name__}")
        vars(state)[self.name] = value


def _descriptor(name: str, field: Field) -> Any:
    kind, word = field

    def set_float(state: State, value: float) -> None:
        state._floats[word] = value

    def set_word(state: State, value: int) -> None:
        state._words[word] = int(value)

    def get_float(state: State) -> float:
        # Solver code does little without reading a float, so these reads measure its work.
        METER.work += FIELD_READ
        # A numpy float gives inf and NaN, as native code does, where a Python float would raise.
        return state._floats[word]

    if kind is float:
        return property(get_float, set_float)
    if kind is int:
        return property(lambda state: state._words[word], set_word)
    if kind is bool:
        return property(lambda state: state._words[word] != 0, set_word)
    if isinstance(kind, ArrayKind) or (isinstance(kind, type) and issubclass(kind, State)):
        return _Reference(name, field)
    raise TypeError(f"a state cannot hold {name}: {kind!r}")

"""The interpreter's kernels: numpy runs each loop's lambdified body over its index space."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symopt.calculus.program import NEUTRAL, Store
from symopt.memory import require_memory
from symopt.model import integers
from symopt.model.evaluation import Evaluation
from symopt.model.graph import Node
from symopt.model.matrices import MATRIX_FUNCTIONS, invert_into
from symopt.model.primitives import PRIMITIVES

_COMBINERS: dict[str, Any] = {"add": np.add, "max": np.maximum, "min": np.minimum}
NAMESPACE: dict[str, Any] = {
    **{f"{op}_": function for op, function in (PRIMITIVES | integers.BINARY).items()},
    # Points that a ragged space leaves out may have any address.
    "take_": lambda array, address: array.take(address, mode="clip"),
    **{f"invert_for_{op}_": partial(invert_into, op=op) for op in MATRIX_FUNCTIONS},
}


class LoopBody(NamedTuple):
    """What lambdify wrote for a loop: plain text and numbers, which run without sympy."""

    space: tuple[Node, ...]
    stores: list[Store]
    inputs: list[Any]  # the indices, and then the sizes and arrays
    source: str  # of a function from the inputs to each store's address and value
    constants: tuple[str, ...]  # c0, c1 and so on, in hexadecimal
    steps: int


@lru_cache(maxsize=1024)
def _function_of(source: str, constants: tuple[str, ...]) -> Callable[..., list[Any]]:
    # As numpy floats they give inf where Python's would raise.
    scope = NAMESPACE | {f"c{k}": np.float64(float.fromhex(c)) for k, c in enumerate(constants)}
    defined: dict[str, Callable[..., list[Any]]] = {}
    exec(source, scope, defined)
    (function,) = defined.values()
    return function


class InterpretedKernel:
    """kernel(x, v, out) -> f. `arrays` is keyed by ("load" | "data" | "lookup", name)."""

    def __init__(
        self,
        loops: list[LoopBody],
        sizes: Evaluation,
        arrays: Mapping[tuple[str, str], NDArray[Any]],
    ) -> None:
        self.inputs: dict[Any, Any] = dict(arrays)
        self.loops = []
        for loop in loops:
            shape = tuple(sizes.size(integers.extent(index)) for index in loop.space)
            require_memory(
                prod(shape) * 8 * loop.steps,
                "the python back end",
                "Use the numba back end, which needs no table over the indices.",
            )
            if all(shape):
                others = loop.inputs[len(shape) :]
                self.inputs |= {key: sizes.size(key) for key in others if isinstance(key, Node)}
                function = _function_of(loop.source, loop.constants)
                self.loops.append((loop, function, shape, np.ix_(*map(np.arange, shape)), others))

    def __call__(self, x: NDArray[Any], v: NDArray[Any], out: NDArray[Any]) -> float:
        inputs = self.inputs
        inputs["load", "x"], inputs["load", "v"], inputs["load", "out"] = x, v, out.reshape(-1)
        for loop, function, shape, grid, others in self.loops:
            operands = [inputs[key] for key in others]
            order = loop.stores[0].order
            if not order:
                self._store(loop, shape, grid, function(*grid, *operands))
                continue
            for k in range(shape[-1])[::order]:
                column = (*grid[:-1], grid[-1][..., k : k + 1])
                self._store(loop, (*shape[:-1], 1), column, function(*column, *operands))
        return inputs["load", "f"][0] if ("load", "f") in inputs else 0.0

    def _store(self, loop: LoopBody, shape: tuple[int, ...], grid: Any, results: list[Any]) -> None:
        inside = None
        for index, points, count in zip(
            loop.space, grid, results[2 * len(loop.stores) :], strict=True
        ):
            if index.args[0].free:
                inside = points < count if inside is None else inside & (points < count)
        for k, store in enumerate(loop.stores):
            target, address, value = self.inputs["load", store.buffer], *results[2 * k : 2 * k + 2]
            if shape:
                _scatter(store, target, address, np.broadcast_to(value, shape), inside)
            elif store.mode == "set":
                target[address] = value
            else:
                target[address] = _COMBINERS[store.mode](target[address], value)


def _scatter(store: Store, target: NDArray[Any], address: Any, value: Any, inside: Any) -> None:
    mode = "add" if store.mode == "sum" else store.mode
    if store.mode == "sum":
        target.fill(0.0)
    if inside is not None:
        inside = np.broadcast_to(inside, value.shape)
        address, value = np.broadcast_to(address, value.shape)[inside], value[inside]
    elif mode != "set":
        repeated = tuple(
            k for k, index in enumerate(store.space) if index not in store.address.free
        )
        value = _COMBINERS[mode].reduce(value, repeated, keepdims=True, initial=NEUTRAL[mode])
    if np.shape(address) != value.shape:
        address = np.broadcast_to(address, value.shape)
    if mode == "set":
        target[address] = value
    else:
        _COMBINERS[mode].at(target, address.ravel(), value.ravel())

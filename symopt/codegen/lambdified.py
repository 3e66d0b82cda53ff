"""The interpreter's kernels: each loop's body is lambdified, and numpy runs it over the space."""

from collections.abc import Callable, Mapping
from functools import cache
from math import prod
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy.printing.str import StrPrinter

from symopt.calculus.program import NEUTRAL, Program, Store
from symopt.codegen.schedule import Loop, schedule
from symopt.memory import require_memory
from symopt.model import integers
from symopt.model.evaluation import Evaluation
from symopt.model.graph import Node, walk
from symopt.model.primitives import PRIMITIVES

_COMBINERS: dict[str, Any] = {"add": np.add, "max": np.maximum, "min": np.minimum}
_MOST_OPERANDS = 32
_NAMESPACE: dict[str, Any] = {
    **{f"{op}_": function for op, function in (PRIMITIVES | integers.BINARY).items()},
    # Points that a ragged space leaves out may have any address.
    "take_": lambda array, address: array.take(address, mode="clip"),
}


@cache
def _function(op: str) -> Any:
    return sympy.Function(f"{op}_")


class LambdifiedLoop:
    """A function from `inputs` (indices, sizes and arrays) to each store's address and value."""

    def __init__(self, loop: Loop) -> None:
        self.space, self.stores = loop
        self.inputs: dict[Any, Any] = {
            index: sympy.Symbol(f"i{k}") for k, index in enumerate(loop.space)
        }
        self._constants: dict[str, Any] = {}
        self._steps: list[tuple[Any, Any]] = []
        roots = [node for store in loop.stores for node in (store.address, store.value)]
        roots += [index.args[0] for index in loop.space]
        symbols = dict(self.inputs)
        for node in walk(roots, lambda node: node not in self.inputs):
            symbols[node] = self._symbol(node, [symbols[arg] for arg in node.args])
        self.function: Callable[..., list[Any]] = sympy.lambdify(
            list(self.inputs.values()),
            [symbols[root] for root in roots],
            modules=[self._constants, _NAMESPACE],
            printer=StrPrinter({"order": "none"}),
            cse=lambda results: (self._steps, results),
            use_imps=False,
            docstring_limit=0,
        )

    def microseconds(self, shape: tuple[int, ...]) -> float:
        """An estimate for one pass: numpy's overhead for each call, and then for each element."""
        steps, stores = len(self._steps), len(self.stores)
        if not shape:
            return 2 + 0.5 * (steps + stores)
        passes = shape[-1] if self.stores[0].order else 1
        return passes * (1.2 * steps + 12 * stores) + 0.002 * prod(shape) * (steps + 2 * stores)

    def _input(self, key: Any) -> Any:
        return self.inputs.setdefault(key, sympy.Symbol(f"a{len(self.inputs)}"))

    def _step(self, expression: Any) -> Any:
        # One operation a step, so that sympy can neither simplify nor reorder anything.
        self._steps.append((sympy.Symbol(f"t{len(self._steps)}"), expression))
        return self._steps[-1][0]

    def _symbol(self, node: Node, args: list[Any]) -> Any:
        op = node.op
        if op == "const":
            # As numpy floats they keep every digit, and give inf where Python's would raise.
            name = f"c{len(self._constants)}"
            self._constants[name] = np.float64(node.payload)
            return sympy.Symbol(name)
        if op in integers.SIZES:
            return self._input(node)
        if op == "affine":
            terms = (c * arg for c, arg in zip(node.payload[1], args, strict=True))
            return self._step(sympy.Add(node.payload[0], *terms, evaluate=False))
        if op in ("load", "read", "data", "lookup"):
            array = self._input(("load" if op == "read" else op, node.payload))
            return self._step(_function("take")(array, args[0]))
        if op == "mul":
            return self._step(sympy.Mul(*args, evaluate=False))
        if op != "add":
            return self._step(_function(op)(*args))
        while len(args) > 1:
            args[:_MOST_OPERANDS] = [self._step(sympy.Add(*args[:_MOST_OPERANDS], evaluate=False))]
        return args[0]


def lambdify_program(program: Program) -> list[LambdifiedLoop]:
    return [LambdifiedLoop(loop) for part in schedule(program) for loop in part]


class InterpretedKernel:
    """kernel(x, v, out) -> f. `arrays` is keyed by ("load" | "data" | "lookup", name)."""

    def __init__(
        self,
        loops: list[LambdifiedLoop],
        sizes: Evaluation,
        arrays: Mapping[tuple[str, str], NDArray[Any]],
    ) -> None:
        self.inputs: dict[Any, Any] = dict(arrays)
        self.loops = []
        self.work = self._work_per_call = 0.0
        for loop in loops:
            shape = tuple(sizes.size(integers.extent(index)) for index in loop.space)
            require_memory(
                prod(shape) * 8 * len(loop._steps),
                "the python back end",
                "Use the numba back end, which needs no table over the indices.",
            )
            self._work_per_call += loop.microseconds(shape)
            if all(shape):
                others = list(loop.inputs)[len(shape) :]
                self.inputs |= {key: sizes.size(key) for key in others if isinstance(key, Node)}
                self.loops.append((loop, shape, np.ix_(*map(np.arange, shape)), others))

    def __call__(self, x: NDArray[Any], v: NDArray[Any], out: NDArray[Any]) -> float:
        self.work += self._work_per_call
        inputs = self.inputs
        inputs["load", "x"], inputs["load", "v"], inputs["load", "out"] = x, v, out.reshape(-1)
        for loop, shape, grid, others in self.loops:
            operands = [inputs[key] for key in others]
            order = loop.stores[0].order
            if not order:
                self._run(loop, shape, grid, operands)
                continue
            for k in range(shape[-1])[::order]:
                self._run(loop, (*shape[:-1], 1), (*grid[:-1], grid[-1][..., k : k + 1]), operands)
        return inputs["load", "f"][0] if ("load", "f") in inputs else 0.0

    def _run(
        self, loop: LambdifiedLoop, shape: tuple[int, ...], grid: Any, operands: list[Any]
    ) -> None:
        results = loop.function(*grid, *operands)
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

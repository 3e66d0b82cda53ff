"""Each loop's body as a numpy function, by sympy's lambdify."""

import inspect
from functools import cache
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from symopt.calculus.program import Program
from symopt.codegen.interpreted import NAMESPACE, LoopBody
from symopt.codegen.schedule import Loop, schedule
from symopt.model import integers
from symopt.model.graph import Node, walk

_MOST_OPERANDS = 32


@cache
def _function(op: str) -> Any:
    return sympy.Function(f"{op}_")


class _Lambdifier:
    def __init__(self, loop: Loop) -> None:
        self.inputs: dict[Any, Any] = {
            index: sympy.Symbol(f"i{k}") for k, index in enumerate(loop.space)
        }
        self._constants: list[str] = []
        self._steps: list[tuple[Any, Any]] = []
        roots = [node for store in loop.stores for node in (store.address, store.value)]
        roots += [index.args[0] for index in loop.space]
        symbols = dict(self.inputs)
        for node in walk(roots, lambda node: node not in self.inputs):
            symbols[node] = self._symbol(node, [symbols[arg] for arg in node.args])
        function = sympy.lambdify(
            list(self.inputs.values()),
            [symbols[root] for root in roots],
            modules=[NAMESPACE],
            printer=StrPrinter({"order": "none"}),
            cse=lambda results: (self._steps, results),
            use_imps=False,
            docstring_limit=0,
        )
        source, constants = inspect.getsource(function), tuple(self._constants)
        self.body = LoopBody(*loop, list(self.inputs), source, constants, len(self._steps))

    def _input(self, key: Any) -> Any:
        return self.inputs.setdefault(key, sympy.Symbol(f"a{len(self.inputs)}"))

    def _step(self, expression: Any) -> Any:
        # One operation a step, so that sympy can neither simplify nor reorder anything.
        self._steps.append((sympy.Symbol(f"t{len(self._steps)}"), expression))
        return self._steps[-1][0]

    def _symbol(self, node: Node, args: list[Any]) -> Any:
        op = node.op
        if op == "const":
            # By name, so that sympy keeps every digit.
            self._constants.append(float(node.payload).hex())
            return sympy.Symbol(f"c{len(self._constants) - 1}")
        if op in integers.SIZES:
            return self._input(node)
        if op == "affine":
            terms = (c * arg for c, arg in zip(node.payload[1], args, strict=True))
            return self._step(sympy.Add(node.payload[0], *terms, evaluate=False))
        if op in ("load", "read", "data", "lookup"):
            array = self._input(("load" if op == "read" else op, node.payload))
            return self._step(_function("take")(array, args[0]))
        if op == "invert":
            name, function = node.payload
            source, target = (self._input(("load", own)) for own in (node.args[0].payload, name))
            return self._step(
                _function(f"invert_for_{function}")(source, args[1], target, *args[2:])
            )
        if op == "mul":
            return self._step(sympy.Mul(*args, evaluate=False))
        if op != "add":
            return self._step(_function(op)(*args))
        while len(args) > 1:
            args[:_MOST_OPERANDS] = [self._step(sympy.Add(*args[:_MOST_OPERANDS], evaluate=False))]
        return args[0]


def lambdify_program(program: Program) -> list[LoopBody]:
    return [_Lambdifier(loop).body for part in schedule(program) for loop in part]

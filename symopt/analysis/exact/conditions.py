"""The first-order conditions of a minimum near a point, as sympy expressions with exact numbers.

They are built from the graph, in symbols of their own, so no text of the user's reaches sympy. Each
active bound, constraint and kink gets a multiplier; the cases that hold at the point must go on
holding.
"""

from typing import Any

import numpy as np
import sympy

from symopt.analysis.exact.recognition import as_typed
from symopt.analysis.rows import scalar_rows
from symopt.codegen.instance import Instance
from symopt.model import build, integers
from symopt.model.atoms import ATOMS
from symopt.model.binding import Array
from symopt.model.graph import REDUCTIONS, Node
from symopt.model.symbolic import atom_expression

_LARGEST_EXPONENT = 1000


class InexactError(Exception):
    """The problem has a part that cannot be written exactly."""


class Conditions:
    """`equations` are 0 at the minimum, `non_negative` at least 0, and `positive` above it."""

    def __init__(self, instance: Instance, x: Array, nearness: float) -> None:
        """Values count as equal at x if they are within `nearness`, relative to 1 or their size."""
        self._binding, self._nearness = instance.binding, nearness
        self._value = instance.binding.evaluation(x)
        self._done: dict[Node, Any] = {}
        self.variables = list(sympy.symbols(f"x:{instance.size}", real=True))
        self.multipliers: list[Any] = []
        self.equations: list[Any] = []
        self.non_negative: list[Any] = []
        self.positive: list[Any] = []
        self.objective = self._convert(instance.model.root)
        self.penalties: list[Any] = []  # each a multiplier times what is 0
        for _, (body, lower, upper) in scalar_rows(instance.binding):
            self._limit(self._convert(body), *map(self._value, (body, lower, upper)), lower, upper)
        for symbol, *numbers in zip(self.variables, x, instance.lower, instance.upper, strict=True):
            self._limit(symbol, *numbers, *map(build.const, numbers[1:]))
        lagrangian = self.objective - sympy.Add(*self.penalties)
        self.equations += [lagrangian.diff(symbol) for symbol in self.variables]

    def _multiplier(self, vanishing: Any, is_signed: bool = True) -> Any:
        multiplier = sympy.Symbol(f"m{len(self.multipliers)}", real=True)
        self.multipliers.append(multiplier)
        self.equations.append(vanishing)
        self.non_negative += [multiplier] if is_signed else []
        return multiplier

    def _are_equal(self, a: float, b: float) -> bool:
        return bool(abs(a - b) <= self._nearness * max(1.0, abs(a)))

    def _limit(self, body: Any, value: float, low: float, high: float, *limits: Node) -> None:
        for sign, number, limit in zip((1, -1), (low, high), limits, strict=True):
            if np.isfinite(number):
                room = sign * (body - self._convert(limit))
                if low == high or self._are_equal(value, number):
                    self.penalties.append(self._multiplier(room, low != high) * room)
                else:
                    self.non_negative.append(room)
            if low == high:
                return

    def _convert(self, node: Node) -> Any:
        if node not in self._done:
            self._done[node] = self._new_expression(node)
        return self._done[node]

    def _new_expression(self, node: Node) -> Any:
        op = node.op
        if op in ("const", "data", "real"):
            if (number := as_typed(self._value(node))) is None:
                raise InexactError
            return number
        if op == "variable":
            return self.variables[self._value.size(self._binding.address(node))]
        if op == "where":
            return self._convert(node.args[1 if self._holds(node.args[0]) else 2])
        if op == "abs":
            return self._greatest([node.args[0], build.neg(node.args[0])], 1)
        operands = self._terms(node) if op in REDUCTIONS else list(node.args)
        if op in ("max", "maxof", "min", "minof"):
            return self._greatest(operands, 1 if op.startswith("max") else -1)
        if op == "huber":
            return self._convert(build.from_rule(str(ATOMS[op].value), operands))
        return self._operate(node, [*map(self._convert, operands)])

    def _terms(self, node: Node) -> list[Node]:
        index, body = node.args
        turns = range(self._value.size(index.args[0]))
        return [build.substitute(body, {index: integers.integer(k)}) for k in turns]

    def _operate(self, node: Node, args: list[Any]) -> Any:
        op = node.op
        if op in ("add", "sum"):
            return sympy.Add(*args)
        if op in ("mul", "prod"):
            return sympy.Mul(*args)
        if op == "div":
            return args[0] / args[1]
        if op == "logsumexp":
            return sympy.log(sympy.Add(*map(sympy.exp, args)))
        if op in ("pow", "powi"):
            return power(args[0], args[1] if op == "pow" else sympy.Integer(node.payload))
        if op == "cbrt":
            sign = -1 if self._value(node) < 0 else 1  # sympy's root of a negative is not real
            return sign * sympy.cbrt(sign * args[0])
        if op not in ATOMS:
            raise InexactError
        return atom_expression(op, args)

    def _greatest(self, nodes: list[Node], sign: int) -> Any:
        """The greatest of the nodes, or with sign -1 the least. Tied ones are mixed."""
        first, *others = sorted(nodes, key=lambda node: -sign * self._value(node))
        mixture = leader = self._convert(first)
        rest = sympy.S.One
        for other in others:
            lead = leader - self._convert(other)
            if lead.free_symbols and self._are_equal(self._value(first), self._value(other)):
                weight = self._multiplier(lead)
                mixture, rest = mixture - weight * lead, rest - weight
            else:
                self.non_negative.append(sign * lead)
        self.non_negative.append(rest)
        return mixture

    def _holds(self, condition: Node) -> bool:
        if condition.op in ("and", "or", "not"):
            for part in condition.args:
                self._holds(part)
        elif condition.active:
            if len(condition.args) != 2:
                raise InexactError
            a, b = sorted(condition.args, key=self._value)
            self.positive.append(self._convert(b) - self._convert(a))
        return bool(self._value(condition))


def power(base: Any, exponent: Any) -> Any:
    """No time limit could stop the multiplication of two huge integers, so none is begun."""
    numbers = base.atoms(sympy.Rational)
    bits = max((max(abs(number.p), number.q).bit_length() for number in numbers), default=1)
    inner = max((abs(p.exp) for p in base.atoms(sympy.Pow) if p.exp.is_Rational), default=1)
    size = max(abs(exponent.p), exponent.q) if exponent.is_Rational else 1
    if size * inner > _LARGEST_EXPONENT or size * bits > _LARGEST_EXPONENT**2 // 10:
        raise InexactError
    return base**exponent

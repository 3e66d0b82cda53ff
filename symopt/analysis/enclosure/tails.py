"""Enclosures far from the origin, where plain intervals only give inf - inf or inf/inf.

The unbounded coordinates are t*d, for a direction d in a box and every t >= FAR. Each value is
then t**order times a bounded factor, and orders are compared before anything is infinite.
"""

from collections.abc import Sequence
from functools import reduce
from math import inf
from typing import Any, NamedTuple

import numpy as np

from symopt.analysis.enclosure.ranges import Ranges
from symopt.codegen.interval_rules import interval_rules
from symopt.intervals import arithmetic, functions
from symopt.intervals.inverses import meet
from symopt.intervals.rounding import (
    LIBRARY_ULPS,
    MAYBE,
    TINY,
    Interval,
    choose,
    greatest,
    outward,
    pair,
)
from symopt.model.binding import Array, Binding
from symopt.model.graph import Node

FAR = 2.0**30

# exp(c*t**p) beats t**_STEEP from FAR on, given p >= 1/2 and c*FAR**p >= _HUGE_EXPONENT.
_STEEP, _HUGE_EXPONENT = 32.0, 2000.0
# From FAR on, log(t) <= 2*t**_ORDER_OF_LOG.
_ORDER_OF_LOG = 0.125
_NEGLIGIBLE = -1024.0
# Orders are multiples of this, so that their sums are exact.
_ORDER_STEP = 2.0**-10

_HOMOGENEOUS = ("add", "max", "min", "abs", "hypot")


class Scaled(NamedTuple):
    order: Any
    factor: Interval


def _powers_of_t(order: Any) -> Interval:
    plain = np.power(FAR, order)
    first = outward(plain, plain, LIBRARY_ULPS)
    growing, fading = pair(first.real, inf), pair(0.0, first.imag + TINY)
    return choose(order == 0, 1 + 1j, choose(order > 0, growing, fading))


def _at_order(value: Scaled, order: Any) -> Interval:
    gap = _plain(value.order - order)
    if not np.ndim(gap) and gap == 0:
        return value.factor
    return arithmetic.multiply(value.factor, _powers_of_t(gap))


def _plain(values: Any) -> Any:
    """One number in place of an array of equal ones, which spares much work."""
    if np.ndim(values) and values.size and (values == values.flat[0]).all():
        return values.flat[0]
    return values


def _aligned(values: Sequence[Scaled]) -> tuple[Any, list[Interval]]:
    order = reduce(greatest, (value.order for value in values))
    return order, [_at_order(value, order) for value in values]


def _sum(*values: Scaled) -> Scaled:
    order, factors = _aligned(values)
    return Scaled(order, reduce(arithmetic.add, factors))


def _either(condition: Any, a: Scaled, b: Scaled) -> Scaled:
    condition = _plain(condition)
    return Scaled(choose(condition, a.order, b.order), choose(condition, a.factor, b.factor))


class Tails(Ranges):
    """`lower` and `upper` hold d where `far` is true, and elsewhere the coordinate itself."""

    def __init__(
        self, binding: Binding, lower: Array, upper: Array, far: Any, most: float, depth: int = 0
    ) -> None:
        super().__init__(binding, lower, upper, most, depth)
        self._orders = np.broadcast_to(far * 1.0, lower.shape)
        self._scaled: dict[Node, Scaled] = {}

    def rises(self, node: Node) -> Any:
        """Whether the node tends to infinity with t, uniformly in the direction."""
        self(node)
        with np.errstate(all="ignore"):
            order, factor = self._leading(node.args if node.op == "add" else [node])
        return (order > 0) & (factor.real > 0)

    def compute(self, node: Node, args: list[Interval]) -> Interval:
        if node.op == "variable":
            order = _plain(self.gather(node, self._orders, self._orders).real)
            scaled = Scaled(order, self.gather(node, self.lower, self.upper))
            plain = _at_order(scaled, 0.0)
        else:
            plain = super().compute(node, args)
            if not node.active:
                return plain
            numbers = node.args[len(node.args) - len(args) :]
            operands = [
                self._scaled.get(arg) or Scaled(0.0, value)
                for arg, value in zip(numbers, args, strict=True)
            ]
            scaled = self._rule(node, operands, args, Scaled(0.0, plain))
            plain = meet(plain, _at_order(scaled, 0.0))
        if node.op == "add":
            plain = arithmetic.clip(plain, _at_order(self._leading(node.args), 0.0).real, inf)
        bounded = (scaled.order > 0) & (arithmetic.magnitude(plain) < inf)
        scaled = _either(bounded, Scaled(0.0, plain), scaled)
        self._scaled[node] = _either(scaled.factor == 0, Scaled(_NEGLIGIBLE, 0j), scaled)
        return plain

    def _leading(self, terms: Sequence[Node]) -> Scaled:
        """A lower bound on a sum. A term that is bounded below cannot hide those that grow."""
        floors = []
        for term in terms:
            plain = self(term)
            order, factor = self._from_below(term)
            flat = (factor.real <= 0) & (plain.real > -inf)
            low = arithmetic.point(choose(flat, plain.real, factor.real))
            floors.append(Scaled(choose(flat, 0.0, order), low))
        return _sum(*floors)

    def _from_below(self, node: Node) -> Scaled:
        """A factor such as log(t) has no order from below, but a positive least value."""
        plain = self(node)
        scaled = self._scaled.get(node) or Scaled(0.0, plain)
        if node.op == "mul" and any(arg.op == "log" for arg in node.args):
            u, v = map(self._from_below, node.args)
            other = Scaled(u.order + v.order, arithmetic.multiply(u.factor, v.factor))
            scaled = _either((scaled.factor.real <= 0) & (other.factor.real > 0), other, scaled)
        return _either((scaled.factor.real <= 0) & (plain.real > 0), Scaled(0.0, plain), scaled)

    def _rule(
        self, node: Node, operands: list[Scaled], args: list[Interval], plain: Scaled
    ) -> Scaled:
        op, rules, u = node.op, interval_rules(), operands[0]
        if op in _HOMOGENEOUS:
            order, factors = _aligned(operands)
            return Scaled(order, rules[op](*factors) if op == "abs" else reduce(rules[op], factors))
        if op == "where":
            order, factors = _aligned(operands[1:])
            both = Scaled(order, arithmetic.hull(*factors))
            return _either(args[0] == MAYBE, both, _either(args[0].real > 0, *operands[1:]))
        if op in ("mul", "div"):
            v = operands[1]
            order = u.order + v.order if op == "mul" else u.order - v.order
            return Scaled(order, rules[op](u.factor, v.factor))
        if op == "powi":
            return Scaled(u.order * node.payload, rules[op](u.factor, node.payload))
        if op in ("sqrt", "norm"):
            return Scaled(u.order / 2, rules[op](u.factor))
        if op == "pow" and not node.args[1].active:
            return _raised(u, args[1])
        if op in ("sum", "maxof", "minof"):
            order, level = u.order, node.args[0].payload
            if np.ndim(order) >= level:
                order = _plain(order.max(-level, keepdims=True, initial=_NEGLIGIBLE))
            return Scaled(order, self.reduce(node, _at_order(u, order)))
        if op == "log":
            slow = Scaled(_ORDER_OF_LOG, arithmetic.multiply(arithmetic.point(u.order), 2j))
            return _either(u.order == 0, plain, _sum(slow, Scaled(0.0, rules[op](u.factor))))
        if op == "huber" and not node.args[1].active:
            linear = Scaled(u.order, arithmetic.multiply(args[1], arithmetic.absolute(u.factor)))
            offset = arithmetic.multiply(arithmetic.integer_power(args[1], 2), -1 + 0j)
            return _either(u.order > 0, _sum(linear, Scaled(0.0, offset)), plain)
        return _exponential(op, u, plain)


def _raised(base: Scaled, exponent: Interval) -> Scaled:
    orders = arithmetic.multiply(arithmetic.point(base.order), exponent)
    order = np.ceil(orders.imag / _ORDER_STEP) * _ORDER_STEP
    rest = choose(orders.real == order, 1 + 1j, MAYBE)
    return Scaled(order, arithmetic.multiply(functions.power(base.factor, exponent), rest))


def _exponential(op: str, u: Scaled, plain: Scaled) -> Scaled:
    if op not in ("exp", "cosh", "sigmoid", "softplus"):
        return plain
    reach = choose(u.order >= 0.5, _at_order(u, 0.0), 0j)
    up, down = reach.real >= _HUGE_EXPONENT, reach.imag <= -_HUGE_EXPONENT
    steep = Scaled(_STEEP, complex(1.0, inf))
    if op == "cosh":
        return _either(up | down, steep, plain)
    if op == "softplus":
        ramp = _sum(Scaled(u.order, arithmetic.maximum(u.factor, 0j)), Scaled(0.0, MAYBE))
        plain = _either(u.order > 0, ramp, plain)
    elif op == "exp":
        plain = _either(up, steep, plain)
    return _either(down, Scaled(-_STEEP, MAYBE), plain)

"""Random points on the scales that the data suggest.

A target is passed down the formula and inverted on the way: an exponent should change by about 1
between two rows, terms of a sum should be comparable or cancel at some row, and a phase should turn
as often as the data does. What reaches a parameter is its value, so no unit of the data matters.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from symopt.fitting.search.projection import Projection
from symopt.fitting.search.sample import OPERATIONS
from symopt.fitting.search.separation import parameter
from symopt.model import build
from symopt.model.binding import Array
from symopt.model.evaluation import Values
from symopt.model.graph import Node

# Each point is tried on rows of its own: the two ends, some at random, and some badly fitted ones.
_ENDS, _ANYWHERE, _BADLY_FITTED = range(2), range(2, 8), range(8, 14)
_MEETING = ("lt", "le", "eq", "ne", "max", "min")
_OF_POSITIVES = ("log", "log2", "log10", "sqrt", "cbrt", "lgamma")


class Target(NamedTuple):
    """A node's value at `row` should be `size`, or its change from the row `since` should."""

    size: Array
    row: int
    since: int | None = None

    def measure(self, values: Any) -> Any:
        if np.ndim(values) < 2:
            return values
        return values[self.row] - (0.0 if self.since is None else values[self.since])

    def at_row(self, values: Any) -> Any:
        return values[self.row] if np.ndim(values) == 2 else values


class Proposal:
    """`count` points, with the values in `known`. `misfit` is what the rows still lack."""

    def __init__(
        self,
        projection: Projection,
        known: Mapping[int, Any],
        count: int,
        misfit: Array,
        random: np.random.Generator,
    ) -> None:
        self.projection, self.parts, self.sample = projection, projection.parts, projection.sample
        self.count, self.misfit, self.random = count, misfit, random
        total = len(misfit)
        need = np.cumsum(misfit**2 + np.mean(misfit**2) / 3 + 1e-300)
        self.rows = np.concatenate([
            np.repeat([[0], [total - 1]], count, axis=1),
            random.integers(total, size=(len(_ANYWHERE), count)),
            np.searchsorted(need, need[-1] * random.random((len(_BADLY_FITTED), count))),
        ]).clip(max=total - 1)  # fmt: skip
        self.values = Values(self._constant, OPERATIONS)
        self.values.update((parameter(k), np.zeros(count) + value) for k, value in known.items())
        self.open = set(self.parts.nonlinear) - set(known)
        self._turn = 0

    def points(self) -> Array:
        for function in self.parts.basis:
            self.draw(function, None)
        row = self._row(_ANYWHERE)
        share = self.random.uniform(0.2, 1.0, self.count) if self.parts.basis else 1.0
        self.draw(self.parts.offset, Target(share * self.sample.observed[self.rows[row]], row))
        points = np.zeros((self.count, len(self.projection.lower)))
        for k in set(range(points.shape[1])) - set(self.parts.linear):
            if k in self.open:
                self._variable(parameter(k), None, False)
            points[:, k] = self.values[parameter(k)]
        return points

    def draw(self, node: Node, target: Target | None, one_signed: bool = False) -> None:
        """Give values to the open parameters in `node`. With `one_signed`, it should not pass 0."""
        if not self._is_open(node):
            return
        if target is not None and target.since is not None and not node.free:
            target = None
        rule = "meeting" if node.op in _MEETING else node.op
        getattr(self, f"_{rule}", self._function)(node, target, one_signed)

    def _variable(self, node: Node, target: Target | None, one_signed: bool) -> None:
        random, count = self.random, self.count
        low, high = self.projection.lower[node.payload], self.projection.upper[node.payload]
        value = self._signs(0.8) * self._sizes(0.0, 1.5)
        if target is not None:
            value = np.where(np.isfinite(target.size), target.size, value)
        if low > -np.inf or high < np.inf:
            inside = low + np.abs(value) if low > -np.inf else high - np.abs(value)
            value = np.where((low <= value) & (value <= high), value, -value)
            if high - low < np.inf:
                inside = random.uniform(low, high, count)
                value = np.where(random.random(count) < 0.2, inside, value)
            value = np.where((low <= value) & (value <= high), value, inside)
        self.values[node] = value
        self.open.remove(node.payload)

    def _add(self, node: Node, target: Target | None, one_signed: bool) -> None:
        terms = sorted(node.args, key=lambda t: (self._is_open(t), not t.free, self._freedom(t)))
        total: Any = None
        for term in terms:
            if self._is_open(term):
                last = term is terms[-1]
                self.draw(term, self._target_for_term(term, total, target, last, one_signed))
            total = self.values[term] + (0.0 if total is None else total)

    def _target_for_term(
        self, term: Node, total: Any, target: Target | None, last: bool, one_signed: bool
    ) -> Target | None:
        if target is not None and target.since is None:
            rest = target.size - (0.0 if total is None else target.at_row(total))
            return target._replace(size=rest * (1.0 if last else self.random.random(self.count)))
        if target is not None and term.free:
            return target if total is None else target._replace(size=self._signs() * target.size)
        if total is None:
            return None
        varies = np.ndim(total) == 2
        row = self._row(_BADLY_FITTED if varies and not one_signed else _ANYWHERE)
        there = total[row] if varies else total
        if target is not None:
            nudge = np.minimum(np.abs(target.size) / 4, 1.5) * self.random.normal(size=self.count)
            return Target(nudge - there, row)
        comparable = there * self._signs(0.75 if one_signed else 0.5) * self._sizes(0.0, 0.9)
        cancels = self.random.random(self.count) < (0.15 if one_signed else 0.8) * varies
        # Just off the row, since a quotient or a logarithm may be undefined on it.
        off = 0.3 * self.random.normal(size=self.count) / len(self.misfit)
        return Target(np.where(cancels, off * _range(total) - there, comparable), row)

    def _mul(self, node: Node, target: Target | None, one_signed: bool) -> None:
        first, second = sorted(node.args, key=lambda a: (self._freedom(a), not a.free))
        is_quotient = node.op == "div"
        self.draw(first, None, is_quotient and first is node.args[1])
        divides = is_quotient and second is node.args[1]
        if target is not None and self._is_open(second):
            known = self.values[first]
            if is_quotient and not divides:
                known = 1 / known
            factor = target.at_row(known) if second.free else target.measure(known)
            size = factor / target.size if divides else target.size / factor
            target = Target(size, target.row, target.since if second.free and not divides else None)
        self.draw(second, target, divides or (one_signed and not first.free))

    _div = _chain = _mul

    def _powi(self, node: Node, target: Target | None, one_signed: bool) -> None:
        if target is not None and node.payload:
            sign = np.sign(target.size) if node.payload % 2 else 1.0
            # A peak may be far narrower than the distance between two rows.
            narrowing = 10 ** self.random.uniform(0, 1, self.count) if node.free else 1.0
            target = target._replace(
                size=sign * np.abs(target.size) ** (1 / node.payload) * narrowing
            )
        self.draw(node.args[0], target, node.payload < 0)

    def _pow(self, node: Node, target: Target | None, one_signed: bool) -> None:
        base, exponent = node.args
        if exponent.free and not base.free:
            change = self._change()
            if not self._is_open(exponent):
                rate = change.size / change.measure(self.values[exponent])
                self.draw(base, Target(np.exp(rate), 0))
            self.draw(base, Target(self._sizes(0.0, 0.5), 0))
            self.draw(exponent, change._replace(size=change.size / np.log(self.values[base])))
            return
        self.draw(exponent, Target(self._signs(0.65) * self._sizes(0.0, 0.4), 0))
        if target is not None:
            size = np.abs(target.size) ** (1 / target.at_row(self.values[exponent]))
            target = Target(size, target.row) if self._freedom(base) == 3 else None
        self.draw(base, target, True)

    def _exp(self, node: Node, target: Target | None, one_signed: bool) -> None:
        if target is not None and not node.free:
            self.draw(node.args[0], Target(np.log(np.abs(target.size)), 0))
        else:
            self._function(node, target, one_signed)

    def _sin(self, node: Node, target: Target | None, one_signed: bool) -> None:
        if node.free:
            self.draw(node.args[0], Target(2 * np.pi * self._turns(), _ENDS[1], _ENDS[0]))
        else:
            self.draw(node.args[0], Target(self.random.uniform(-np.pi, np.pi, self.count), 0))

    _cos = _sin

    def _abs(self, node: Node, target: Target | None, one_signed: bool) -> None:
        self.draw(node.args[0], target if self._freedom(node.args[0]) == 3 else None)

    def _where(self, node: Node, target: Target | None, one_signed: bool) -> None:
        self.draw(node.args[0], None)
        for branch in node.args[1:]:
            self.draw(branch, target, one_signed)

    def _meeting(self, node: Node, target: Target | None, one_signed: bool) -> None:
        """The sides should cross within the data."""
        first, *others = sorted(node.args, key=lambda a: (self._is_open(a), not a.free))
        self.draw(first, target)
        for other in others:
            here, there = (Target(np.zeros(0), self._row(_ANYWHERE)) for _ in range(2))
            level, other_level = here.at_row(self.values[first]), there.at_row(self.values[first])
            between = level + (other_level - level) * self.random.random(self.count) / 20
            if first is build.ZERO and other.op == "add":
                self.draw(other, None)
            self.draw(other, here._replace(size=between))

    def _function(self, node: Node, target: Target | None, one_signed: bool) -> None:
        for argument in node.args:
            if node.op not in _OF_POSITIVES:
                scalar = Target(self._signs() * self._sizes(0.0, 0.5), 0)
                self.draw(argument, self._change() if argument.free else scalar)
            elif self._freedom(argument) < 3:
                self.draw(argument, None, True)
            elif target is None or target.since is not None:
                self.draw(argument, Target(self._sizes(0.0, 1.0), self._row(_ANYWHERE)), True)
            else:
                base = {"log2": 2.0, "log10": 10.0}.get(node.op, np.e)
                size = base**target.size if node.op.startswith("log") else target.size**2
                self.draw(argument, target._replace(size=size), True)

    def _change(self) -> Target:
        """Of an argument, between two rows, that lets a function such as exp show its shape."""
        size = self._signs() * self._sizes(0.2, 0.8)
        return Target(size, self._row(_ANYWHERE), self._row(_ANYWHERE))

    def _turns(self) -> Array:
        """Numbers of periods across the data: from its spectrum, or any that the rows resolve."""
        sample, random = self.sample, self.random
        positions = sample.positions if sample.is_complete else sample.all_positions
        values = self.misfit if sample.is_complete else sample.all_observed
        distinct = max(int(np.count_nonzero(np.diff(positions))) + 1, 4)
        even = np.interp(np.linspace(positions[0], positions[-1], distinct), positions, values)
        power = np.abs(np.fft.rfft(even - even.mean(), 4 * distinct)) ** 2
        power = np.cumsum(power / (power.max() or 1.0) + 1e-12)
        peaks = np.searchsorted(power, power[-1] * random.random(self.count))
        peaks = (peaks + random.random(self.count) - 0.5) * (distinct - 1) / (4 * distinct)
        most = (distinct - 1) / 2
        choices = [np.abs(peaks), random.uniform(0, most, self.count)]
        choices += [choices[0], 0.1 * (10 * most) ** random.random(self.count)]
        return np.choose(random.integers(4, size=self.count), choices)

    def _freedom(self, node: Node) -> int:
        """How freely a node can take any size: 0 it is settled, 1 hardly, 2 by a shift, 3 fully."""
        if not self._is_open(node):
            return 0
        if node.op == "variable" or (node.op == "exp" and not node.free):
            return 3
        if node.op == "add":
            return 3 if all(arg.op == "variable" or self._is_open(arg) for arg in node.args) else 2
        if node.op in ("mul", "div", "chain", "powi", "sqrt", "abs"):
            return max(map(self._freedom, node.args))
        return max(self._freedom(node.args[0]), 1) if node.op == "pow" else 1

    def _is_open(self, node: Node) -> bool:
        return not self.open.isdisjoint(self.parts.depends[node])

    def _constant(self, node: Node) -> Any:
        values = self.sample.constant(node)
        return values[self.rows] if node.free else values

    def _row(self, kind: range) -> int:
        self._turn += 1
        return kind[self._turn % len(kind)]

    def _signs(self, positive: float = 0.5) -> Array:
        return np.where(self.random.random(self.count) < positive, 1.0, -1.0)

    def _sizes(self, centre: float, decades: float) -> Array:
        return 10 ** self.random.normal(centre, decades, self.count)


def _range(values: Any) -> Any:
    return np.ptp(values, axis=0) if np.ndim(values) == 2 else 0.0

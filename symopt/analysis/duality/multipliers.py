"""The dual variables: of a maximum, of a norm, and of bounds.

Each kink is the largest of its branches' weighted sums, over weights in a simplex or a ball. Any
such weights give a function that lies below f, by their `error` at x. They move by affine scaling
(Dikin, 1967): in the metric of a logarithmic barrier, so that those near their limits move least.
"""

from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from symopt.analysis.duality.matrices import ROUNDING, Block, Matrix, chained, summed_to
from symopt.analysis.duality.tangent import EXTREMES, Edges, Tangent, product
from symopt.floats import EPSILON
from symopt.model.binding import Array
from symopt.model.graph import REDUCTIONS, Node

# A kink or bound that a change of x by this share of its size would reach counts as nearly active.
NEAR = 1e-7
# A weight this small is taken for 0, which steps that stay inside the simplex never reach.
_VANISHING = 1e-24
# A step may pass 0 by this share of a weight, since it is known no better.
_OVERSHOOT = 1e-12


class Opening(NamedTuple):
    """Which branches get weight. The numbers are in the units of f, and are given by row."""

    barrier: Array  # about the error that each starts with
    widest: Array  # a branch that is not near in x is still opened if it errs by no more
    reaches: dict[Node, Any]

    def at(self, adjoint: Array) -> tuple[Array, Array]:
        shape = (-1, *[1] * (adjoint.ndim - 1))
        return self.barrier.reshape(shape), self.widest.reshape(shape)


def _least_by_row(values: Array) -> Array:
    least: Array = np.fmin.reduce(values.reshape(len(values), -1), axis=1, initial=np.inf)
    return least


def _room(weights: Array, change: Array) -> Array:
    """The longest step that keeps weights from falling below 0."""
    return _least_by_row(np.where(change < 0, weights / -change * (1 + _OVERSHOOT), np.inf))


def _times(lengths: Array, change: Array) -> Array:
    moved: Array = product(lengths.reshape(-1, *[1] * (change.ndim - 1)), change)
    return moved


class Simplex:
    """The weights of the branches of a maximum, a minimum, or a case at its seam."""

    def __init__(self, tangent: Tangent, node: Node, adjoint: Array, opening: Opening) -> None:
        network, values, args = tangent.network, tangent.values, node.args
        self.node, self.shape = node, network.shape(node)
        self.barrier, widest = opening.at(adjoint)
        inner = args[:1] if node.op in REDUCTIONS else ()
        self.branches = args[1:] if inner or node.op == "where" else args
        self.axis = -inner[0].payload if inner else None
        shape = network.shape(node, inner)
        self.sense = np.sign(adjoint) if node.op == "where" else EXTREMES[node.op]
        gaps = [network.masked(abs(values(node) - values(u)), inner, np.inf) for u in self.branches]
        self.gaps = np.nan_to_num([np.broadcast_to(gap, shape) for gap in gaps], nan=np.inf)
        pull, reaches = self.sense * adjoint, opening.reaches
        if node.op == "where":
            a, b = args[0].args
            near = abs(values(a) - values(b)) <= NEAR * (reaches.get(a, 0) + reaches.get(b, 0))
            taken = np.broadcast_to(values(args[0]), shape)
            best = np.array([taken, ~taken])
        else:
            near = (self.gaps <= NEAR * reaches[node]) | (pull * self.gaps <= widest)
            best = self._first_largest(-self.gaps)
        is_open = near & (pull > 0) & (self.gaps < np.finfo(float).max)
        weights = np.where(
            best, 1.0, np.where(is_open, 1 / (1 + pull * self.gaps / self.barrier), 0)
        )
        self.weights = weights / self._total(weights)
        self._is_tie = self._total(is_open * 1.0) > 1

    def _total(self, values: Array) -> Any:
        return summed_to(values.sum(0), self.shape)

    def _first_largest(self, values: Array) -> Any:
        axis = self.axis or 0
        marks = np.zeros(values.shape, bool)
        np.put_along_axis(marks, values.argmax(axis, keepdims=True), True, axis)
        return marks

    def edges(self) -> Edges:
        return list(zip(self.branches, self.weights, strict=True))

    def exact_weights(self) -> Array:
        """Multiples of an ulp of 1, whose sum is exactly 1."""
        weights = np.floor(self.weights / EPSILON) * EPSILON
        exact: Array = weights + self._first_largest(weights) * (1 - self._total(weights))
        return exact

    def error(self, tangent: Tangent) -> Array:
        adjoint = tangent.adjoints[self.node]
        errors = np.abs(adjoint) * self._total(product(self.weights, self.gaps))
        # A norm's multiplier may have turned the kink over, and its tangent then lies above f.
        is_turned = self._is_tie & (self.sense * adjoint < 0)
        return tangent.network.by_row(np.where(is_turned, np.inf, errors))

    def curvature(self, tangent: Tangent) -> list[Block]:
        return []

    def blocks(self, tangent: Tangent) -> list[Block]:
        """Weight moves between each branch and the heaviest."""
        self._heaviest = self._first_largest(self.weights)
        self._pull = adjoint = tangent.adjoints[self.node]
        self._metric = np.where(self._heaviest, 0.0, (adjoint * self.weights) ** 2 / self.barrier)
        if not self._metric.any():
            return []
        shape, edges = (
            self.weights.shape[1:],
            zip(self.branches, -1.0 * self._heaviest, strict=True),
        )
        base = tangent.combined(list(edges), self.shape)
        return [
            Block(
                metric,
                tangent.combined([(branch, 1.0)], shape) + chained(base, self.shape, 1.0, shape),
            )
            for branch, metric in zip(self.branches, self._metric, strict=True)
        ]

    def aim(self, moves: list[Array]) -> Array:
        """Takes the moves of `blocks`, and gives the longest step for each row."""
        change = product(self._metric * np.array(moves or 0.0), 1 / self._pull)
        self._change = change - self._heaviest * self._total(change)
        return reduce(np.fmin, map(_room, self.weights, self._change))

    def advance(self, lengths: Array) -> None:
        weights = self.weights + [_times(lengths, change) for change in self._change]
        weights = np.where(weights > _VANISHING, weights, 0.0)
        self.weights = weights / self._total(weights)


class Ball:
    """The vector in the dual unit ball that goes with a norm, or an absolute value.

    At the tip of a norm that is not Euclidean, it keeps to the largest round ball inside that.
    """

    def __init__(self, tangent: Tangent, node: Node, adjoint: Array, opening: Opening) -> None:
        network = tangent.network
        self.node, self.shape, self.length = node, network.shape(node), tangent.values(node)
        self.order, parts = network.vectors[node]
        self.spaces, self.parts = zip(*parts, strict=True)
        self.barrier, widest = opening.at(adjoint)
        near = (self.length <= NEAR * opening.reaches[node]) | (adjoint * self.length <= widest)
        self.is_open = near & (adjoint > 0)
        self.vector = [
            network.masked(tangent.values(u) + np.zeros(self.shape), s) for s, u in parts
        ]
        count = sum(part.size for part in self.vector) / max(adjoint.size, 1)
        self.radius = max(count, 1) ** min(1 / self.order - 1 / 2, 0)
        self._shares = [np.where(self.length > 0, part / self.length, 0.0) for part in self.vector]
        slopes = [np.sign(share) * np.abs(share) ** (self.order - 1) for share in self._shares]
        # A hinge at 0 starts with some weight, or its own multipliers would never open.
        starts = [
            part + (u.op == "max") * self.barrier / adjoint
            for part, u in zip(self.vector, self.parts, strict=True)
        ]
        size = np.sqrt(self._dot(starts, starts)) + self.barrier / adjoint
        self.weights = [
            np.where(self.is_open, self.radius * start / size, slope)
            for start, slope in zip(starts, slopes, strict=True)
        ]

    def _dot(self, left: list[Array], right: list[Array]) -> Any:
        return reduce(add, (summed_to(a * b, self.shape) for a, b in zip(left, right, strict=True)))

    def _inner(self, left: list[Array], right: list[Array]) -> Any:
        return self._dot(left, right) / self.radius**2

    def edges(self) -> Edges:
        return list(zip(self.parts, self.weights, strict=True))

    def error(self, tangent: Tangent) -> Array:
        short = np.where(self.is_open, self.length - self._dot(self.weights, self.vector), 0.0)
        return tangent.network.by_row(np.abs(tangent.adjoints[self.node] * short))

    def _blocks(self, tangent: Tangent, across: list[Array], along: Array) -> list[Block]:
        """diag(across) - along*ww', for the weights w."""
        blocks = []
        for space, part, diagonal in zip(self.spaces, self.parts, across, strict=True):
            weights = tangent.network.masked(diagonal, space)
            blocks.append(Block(weights, tangent.combined([(part, 1.0)], weights.shape)))
        return [*blocks, Block(-along, tangent.jacobian(self.node))]

    def curvature(self, tangent: Tangent) -> list[Block]:
        if self.node.op == "abs":
            return []
        is_round = ~self.is_open & (self.length > 0)
        bend = np.where(is_round, tangent.adjoints[self.node] / self.length, 0.0)
        bend = bend * (self.order - 1)
        # Below order 2 the curvature is infinite where a part is 0, and less errs on the safe side.
        shapes = (np.maximum(np.abs(share), EPSILON) ** (self.order - 2) for share in self._shares)
        return self._blocks(tangent, [bend * shape for shape in shapes], bend)

    def blocks(self, tangent: Tangent) -> list[Block]:
        self._pull = tangent.adjoints[self.node]
        self._slack = slack = np.maximum(1 - self._inner(self.weights, self.weights), 0.0)
        self._across = np.where(self.is_open, self._pull**2 / self.barrier * slack, 0.0)
        self._along = 2 * self._across / (2 - slack) / self.radius**2
        if not self._across.any():
            return []
        if self.node.op == "abs":
            self._across = self._across * slack / (2 - slack)
            return [tangent.block(self._across, self.parts[0])]
        return self._blocks(tangent, [self._across] * len(self.parts), self._along)

    def aim(self, moves: list[Array]) -> Array:
        radial = self._along * moves[-1] if len(moves) > 1 else 0.0
        self._change = [
            product(self._across * move - radial * weight, 1 / self._pull)
            for move, weight in zip(moves or self.weights, self.weights, strict=False)
        ]
        a, b = self._inner(self._change, self._change), self._inner(self._change, self.weights)
        slack = self._slack + ROUNDING
        root = np.sqrt(b * b + a * slack)
        return _least_by_row(np.where(b > 0, slack / (b + root), (root - b) / a))

    def advance(self, lengths: Array) -> None:
        pairs = zip(self.weights, self._change, strict=True)
        weights = [weight + _times(lengths, change) for weight, change in pairs]
        size = np.sqrt(np.maximum(self._inner(weights, weights) * self.is_open, 1.0))
        self.weights = [weight / size for weight in weights]


class Limits:
    """The multipliers of linear limits: `slack` must not be negative, and grows by side*matrix."""

    def __init__(
        self, side: float, matrix: Matrix, slack: Array, reach: Array, push: Array, opening: Opening
    ) -> None:
        """`push` is about as much as the objective can press on each."""
        self.side, self.matrix, self.slack = side, matrix, np.maximum(slack, 0.0)
        self.barrier, widest = opening.at(slack)
        is_open = ((slack <= NEAR * reach) | (slack * push <= widest)) & np.isfinite(slack + push)
        self.weights = np.where(is_open, push / (1 + push * self.slack / self.barrier), 0.0)
        self._least = _VANISHING * self.weights

    def error(self, tangent: Tangent) -> Array:
        errors: Array = product(self.weights, self.slack).sum(1)
        return errors

    def blocks(self, tangent: Tangent) -> list[Block]:
        self._metric = self.weights**2 / self.barrier
        return [Block(self._metric, self.matrix)] if self._metric.any() else []

    def aim(self, moves: list[Array]) -> Array:
        self._change = -self.side * self._metric * (moves[0] if moves else 0.0)
        return _room(self.weights, self._change)

    def advance(self, lengths: Array) -> None:
        weights = self.weights + _times(lengths, self._change)
        self.weights = np.where(weights > self._least, weights, 0.0)

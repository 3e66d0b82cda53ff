"""Multipliers that balance the gradient at x, and the gap that they leave.

What the multipliers leave of the gradient must be balanced by curvature, and then costs Newton's
decrement. If some is left in a direction with no curvature, however little, nothing is known.
"""

from typing import Any, NamedTuple

import numpy as np

from symopt.analysis.duality import matrices
from symopt.analysis.duality.matrices import ROUNDING, Block, Step, newton_step
from symopt.analysis.duality.multipliers import Ball, Limits, Opening, Simplex
from symopt.analysis.duality.tangent import Edges, Tangent
from symopt.analysis.enclosure.region import Budget
from symopt.model.binding import Array
from symopt.model.graph import Node

_MOST_STEPS = 40
# Of the way to the nearest limit, when the whole step would pass it.
_FRACTION = 0.95
# After this many steps in a row that are cut to a sliver, no multipliers are likely to exist.
_SLIVER, _MOST_SLIVERS = 1e-3, 6
# Newton's step covers 1/(p - 1) of the way to the minimum of x**p. This many pass it up to p = 32.
_LOOK_AHEAD = 32.0
# Along exp(-x) the curvature there is e**-32 of this one, and the step is as long again. A minimum
# is doubted if less than the first share of the one is left, and more than the second of the other.
_FADED, _ONWARD = 1 / 2, 1 / 4
# Elements that move by less than this share of the most are only carried along.
_LEADING = 1 / 4


class Estimate(NamedTuple):
    """By row. The gap is about error + decrement; both are inf where nothing is known."""

    error: Array  # of the multipliers
    decrement: Array
    step: Array  # the largest move of a curved operation's argument, as a share of its reach


class DualPoint:
    def __init__(self, tangent: Tangent, scale: Array, opening: Opening) -> None:
        self.tangent, self.scale, self.opening = tangent, scale, opening
        self.kinks: dict[Node, Ball | Simplex] = {}
        self.limits: list[Limits] = []
        if found := list(tangent.network.limits(tangent.x, tangent.values)):
            tangent.sweep(self._edges)
            push = tangent.sweep(self._widest_edges)[1]
            for side, matrix, slack in found:
                sizes = abs(matrix)
                reach, pressure = matrices.times(sizes, scale), matrices.times(sizes, push)
                pressure = pressure / matrices.times(sizes * sizes, np.ones_like(scale))
                self.limits.append(Limits(side, matrix, slack, reach, pressure, opening))

    def _edges(self, node: Node, adjoint: Array) -> Edges:
        if node not in self.kinks:
            kind = Ball if node in self.tangent.network.vectors else Simplex
            self.kinks[node] = kind(self.tangent, node, adjoint, self.opening)
        return self.kinks[node].edges()

    def _widest_edges(self, node: Node, adjoint: Array) -> Edges:
        kink = self.kinks[node]
        widening = kink.is_open if isinstance(kink, Ball) else 0.0
        return [(arg, np.abs(weight) + widening) for arg, weight in kink.edges()]

    def gradient(self, tangent: Tangent) -> tuple[Array, Array]:
        gradient, sizes = tangent.sweep(self._edges)
        for limits in self.limits:
            gradient -= limits.side * matrices.transposed_times(limits.matrix, limits.weights)
            sizes += matrices.transposed_times(abs(limits.matrix), limits.weights)
        return gradient, sizes

    def _curvature(self, tangent: Tangent) -> list[Block]:
        return tangent.curvature({node: kink.curvature for node, kink in self.kinks.items()})

    def estimate(self, small: Array, budget: Budget) -> Estimate:
        """Steps until two whole ones are made in a row: the second mends the first's rounding.

        The budget pays only for steps that give no hope of a `small` gap: those that fail, are cut
        to a sliver, or have a larger decrement. So it hardly ever costs a minimiser its verdict.
        """
        tangent, count = self.tangent, len(self.scale)
        found = Estimate(*np.full((3, count), np.inf))
        direction, pending = np.zeros_like(self.scale), np.ones(count, bool)
        was_whole, slivers = np.zeros(count, bool), np.zeros(count, int)
        for _ in range(_MOST_STEPS):
            gradient, sizes = self.gradient(tangent)
            duals: list[Any] = [*self.kinks.values(), *self.limits]
            balanced = (np.abs(gradient) <= ROUNDING * sizes).all(1) & np.isfinite(sizes).all(1)
            gradient[balanced] = 0.0
            curved, stiff = self._curvature(tangent), [dual.blocks(tangent) for dual in duals]
            step = newton_step(curved + [b for blocks in stiff for b in blocks], gradient, sizes)
            moves, room = iter(step.moves[len(curved) :]), np.full(count, np.inf)
            for dual, blocks in zip(duals, stiff, strict=True):
                room = np.fmin(room, dual.aim([next(moves) for _ in blocks]))
            whole = room >= 1
            for dual in duals:
                dual.advance(np.where(whole, 1.0, _FRACTION * room) * pending)
            ended = pending & whole & (was_whole | balanced | (not any(stiff)))
            decrement, longest = self._sizes_of(step, curved)
            if (good := ended & step.solved).any():
                error = sum((dual.error(tangent) for dual in duals), np.zeros(count))
                for known, new in zip(found, (error, decrement, longest), strict=True):
                    known[good] = new[good]
                direction[good] = step.direction[good]
            # Iterations that fail are dear, and seldom succeed later.
            is_lost = ~step.solved & (not tangent.network.is_dense)
            slivers = np.where((room < _SLIVER) | is_lost, slivers + 1, 0)
            pending &= ~ended & (slivers < _MOST_SLIVERS) & np.isfinite(gradient).all(1)
            was_whole = whole
            is_hopeful = pending & step.solved & (room >= _SLIVER) & (decrement <= small)
            if not pending.any() or not (is_hopeful.any() or budget.allows(step.work)):
                break
        lost = self._runs_away(direction, curved, duals) | np.isnan(sum(found))
        return Estimate(*(np.where(lost, np.inf, part) for part in found))

    def _sizes_of(self, step: Step, curved: list[Block]) -> tuple[Array, Array]:
        """d'Hd, which is twice a quadratic's gap and above that of x**p, and the relative step."""
        decrement, longest = np.zeros((2, len(self.scale)))
        for block, move in zip(curved, step.moves, strict=False):
            weights, move = (part.reshape(len(part), -1) for part in (block.weights, move))
            other = move if block.other is None else 2 * matrices.times(block.other, step.direction)
            decrement += (weights * move * other).sum(1)
            shares = np.abs(move) / matrices.times(abs(block.matrix), self.scale)
            longest = np.fmax(longest, np.fmax.reduce(shares, axis=1, initial=0.0))
        return np.abs(decrement), longest

    def _runs_away(self, direction: Array, curved: list[Block], duals: list[Any]) -> Any:
        """Whether the curvature fades ahead and Newton's step there leads on, as for exp(-x)."""
        network, fades = self.tangent.network, np.zeros(len(direction), bool)
        if not curved or not direction.any():
            return fades
        box = network.region.lower, network.region.upper
        ahead = Tangent(network, np.clip(self.tangent.x + _LOOK_AHEAD * direction, *box))
        gradient, sizes = self.gradient(ahead)
        there = self._curvature(ahead)
        for old, new in zip(curved, there, strict=True):
            has_faded = np.abs(new.weights) < _FADED * np.abs(old.weights)
            fades |= has_faded.reshape(len(fades), -1).any(1)
        if not fades.any():
            return fades
        stiff = [block for dual in duals for block in dual.blocks(ahead)]
        onward = newton_step(there + stiff, gradient, sizes).direction / direction
        # Any move is large for an element at 0, as on a kink, so it sets no measure for the others.
        shares = np.abs(direction) / self.scale
        leads = shares >= _LEADING * shares.max(1, keepdims=True, initial=0, where=self.scale > 0)
        return fades & (leads & (onward > _ONWARD)).any(1)

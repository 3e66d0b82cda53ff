"""Variable projection for many points at once: Levenberg-Marquardt on the nonlinear parameters,
with the linear ones solved for at each point. It only ranks starts, so normal equations will do.

After Golub and Pereyra (1973), with Kaufman's (1975) Jacobian. Bounds on linear parameters get one
pass of clipping, not an active-set method.
"""

from typing import Any, NamedTuple

import numpy as np

from symopt.fitting.search.sample import Sample
from symopt.fitting.search.separation import Separation
from symopt.model.binding import Array
from symopt.model.evaluation import Values
from symopt.model.graph import Node

_RIDGE = 1e-14
# The numbers in one array of a batch: few enough to stay in the processor's cache.
_BATCH = 20_000
_SETTLED = 1e-9


class Population(NamedTuple):
    points: Array  # one a row
    scores: Array  # weighted sums of squares; inf where the model is undefined

    def take(self, chosen: Any) -> "Population":
        return Population(self.points[chosen], self.scores[chosen])

    def ranked(self) -> "Population":
        """The usable points, best first."""
        order = np.argsort(self.scores, kind="stable")
        return self.take(order[: np.isfinite(self.scores).sum()])


def joined(*populations: Population) -> Population:
    return Population(*map(np.concatenate, zip(*populations, strict=True)))


class Projection:
    def __init__(self, parts: Separation, sample: Sample, lower: Array, upper: Array) -> None:
        self.parts = parts
        self.sample = sample
        self.lower, self.upper = lower, upper
        self._limits_linear = bool(np.isfinite([lower[parts.linear], upper[parts.linear]]).any())

    def score(self, points: Array) -> Population:
        """The points with their linear parameters solved for."""
        step = max(_BATCH // len(self.sample.rows), 1)
        batches = (points[k : k + step].copy() for k in range(0, len(points), step))
        return joined(*(Population(p, _squares(self.project(p)[0])) for p in batches))

    def refine(self, population: Population, iterations: int) -> Population:
        nonlinear, points = self.parts.nonlinear, population.points.copy()
        scores, gradients, curvatures, scales = self._linearise(points)
        damping, live = np.full(len(points), 1e-2), np.arange(len(points))
        identity = np.eye(len(nonlinear))
        for _ in range(iterations):
            matrices = curvatures[live] + damping[live, None, None] * identity
            steps = np.linalg.solve(matrices, gradients[live, :, None])[..., 0]
            promised = np.einsum("kj,kj->k", steps, gradients[live])
            going = (promised > _SETTLED * scores[live]) & (scores[live] > 1e-26)
            live, steps = live[going], steps[going]
            if not len(live):
                break
            trials = points[live]
            trials[:, nonlinear] += steps / scales[live]
            trials = np.clip(trials, self.lower, self.upper)
            found = self._linearise(trials)
            better = found[0] < scores[live]
            damping[live] = np.maximum(damping[live] * np.where(better, 0.2, 8.0), 1e-13)
            moved = live[better]
            points[moved] = trials[better]
            for kept, new in zip((scores, gradients, curvatures, scales), found, strict=True):
                kept[moved] = new[better]
        return Population(points, scores).ranked()

    def project(self, points: Array) -> tuple[Array, Values, Array, Array]:
        """Fill in the linear parameters. Gives the residuals, and what `_linearise` reuses."""
        parts, sample, values = self.parts, self.sample, self.sample.values(points)
        target = (sample.observed - values[parts.offset]) * sample.weights
        target = np.broadcast_to(target, (len(points), len(sample.rows)))
        basis, sizes, usable = self._scaled(parts.basis, values, len(points))
        gram = basis @ basis.swapaxes(1, 2)
        gram += _RIDGE * len(sample.rows) * np.eye(len(parts.linear))
        moments = basis @ target[..., None]
        amounts = np.linalg.solve(gram, moments)[..., 0]
        if self._limits_linear:
            amounts = self._within_bounds(amounts, gram, moments, sizes)
        points[:, parts.linear] = amounts / sizes
        residuals = target - (amounts[:, None] @ basis)[:, 0]
        residuals[~(usable.all(axis=1) & np.isfinite(points).all(axis=1))] = np.nan
        return residuals, values, basis, gram

    def _within_bounds(self, amounts: Array, gram: Array, moments: Array, sizes: Array) -> Array:
        """Hold those that pass a bound on it, and solve for the others once more."""
        low, high = (side[self.parts.linear] * sizes for side in (self.lower, self.upper))
        clipped = np.clip(amounts, low, high)
        held = (clipped != amounts)[..., None]
        matrices = np.where(held, np.eye(amounts.shape[1]), gram)
        again = np.linalg.solve(matrices, np.where(held, clipped[..., None], moments))
        return np.clip(again[..., 0], low, high)

    def _linearise(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """Scores, and Kaufman's Gauss-Newton model in variables that are scaled by the last."""
        residuals, values, basis, gram = self.project(points)
        slopes, sizes, _ = self._scaled(self.parts.slopes, values, len(points))
        slopes -= np.linalg.solve(gram, basis @ slopes.swapaxes(1, 2)).swapaxes(1, 2) @ basis
        lengths = np.sqrt(np.einsum("kjn,kjn->kj", slopes, slopes))
        # What the linear parameters can do as well is left to them.
        lengths[~(lengths > 1e-9)] = np.inf
        slopes /= lengths[..., None]
        scores = _squares(residuals)
        gradients = (slopes @ residuals[..., None])[..., 0]
        at = points[:, self.parts.nonlinear]
        ahead = np.where(
            gradients > 0, *(s[self.parts.nonlinear] for s in (self.upper, self.lower))
        )
        free = (at != ahead) & np.isfinite(gradients)
        curvatures = (slopes @ slopes.swapaxes(1, 2)) * (free[:, None] & free[..., None])
        return scores, np.where(free, gradients, 0.0), curvatures, sizes * lengths

    def _scaled(self, nodes: list[Node], values: Values, count: int) -> tuple[Array, Array, Array]:
        """Weighted functions of largest size 1, their sizes, and whether each is finite."""
        stack = np.empty((count, len(nodes), len(self.sample.rows)))
        for k, node in enumerate(nodes):
            np.multiply(values[node], self.sample.weights, out=stack[:, k])
        sizes = np.abs(stack).max(axis=2)
        usable = sizes < np.inf
        idle = ~usable | (sizes < 1e-290)
        if idle.any():
            stack[idle], sizes[idle] = 0.0, 1.0
        stack *= 1 / sizes[..., None]
        return stack, sizes, usable


def _squares(residuals: Array) -> Array:
    scores = np.einsum("kn,kn->k", residuals, residuals)
    return np.where(scores < np.inf, scores, np.inf)

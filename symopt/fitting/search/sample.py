"""The rows that a search looks at, and the values there of what depends on no parameter."""

from typing import Any

import numpy as np

from symopt.fitting.search.separation import parameter
from symopt.model.binding import Array, Binding
from symopt.model.evaluation import Values
from symopt.model.graph import Node
from symopt.model.primitives import PRIMITIVES

MOST_ROWS = 300
_EXTREME_ROWS = 10


class Sample:
    """Rows in the order of the model's first column: all of them, or a spread of a long table."""

    def __init__(self, binding: Binding, observed: Array, weights: Array) -> None:
        self._evaluation = binding.evaluation()
        self._space = binding.model.space
        self._constants: dict[Node, Any] = {}
        count = len(observed)
        columns = [a for a in binding.arrays.values() if a.shape == (count,)]
        leading = columns[0] if columns else np.arange(count, dtype=float)
        order = np.argsort(leading, kind="stable")
        self.all_positions, self.all_observed = leading[order], observed[order]
        self.is_complete = count <= MOST_ROWS
        picked = np.arange(count) if self.is_complete else _spread(self.all_observed)
        self.rows = order[picked]
        self.positions, self.observed = leading[self.rows], observed[self.rows]
        # A row stands for all those that are nearer to it than to any other.
        edges = np.concatenate([[-0.5], (picked[1:] + picked[:-1]) / 2, [count - 0.5]])
        self.shares = np.diff(edges)
        self.weights = weights[self.rows] / weights.max() * np.sqrt(self.shares)
        self.weights /= np.abs(self.observed * self.weights).max() or 1.0

    def values(self, points: Array) -> Values:
        """Of any node: by point, and then by row."""
        values = Values(self.constant, OPERATIONS)
        values.update((parameter(k), column) for k, column in enumerate(points.T[..., None]))
        return values

    def constant(self, node: Node) -> Any:
        """The values of a node that depends on no parameter: one, or one for each row."""
        if node not in self._constants:
            values = self._evaluation(node)
            if node.free:
                values = self._evaluation.spread(node, self._space)[self.rows]
            self._constants[node] = values
        return self._constants[node]


def _chain(a: Array, b: Array) -> Array:
    """Quicker than the atom's rule, and a slope that is undefined in some rows spoils no other."""
    product = a * b
    return np.where(np.isnan(product), 0.0, product)


OPERATIONS = PRIMITIVES | {"chain": _chain}


def _spread(observed: Array) -> Any:
    """Places at uneven steps, which alias no frequency, and those of any narrow peak or dip."""
    count = len(observed)
    jitter = np.random.default_rng(0).random(MOST_ROWS)
    even = ((np.arange(MOST_ROWS) + jitter) * count / MOST_ROWS).astype(int)
    ranked = np.argsort(observed)
    ranks = np.geomspace(1, count / MOST_ROWS * _EXTREME_ROWS, 2 * _EXTREME_ROWS).astype(int)
    return np.unique(np.concatenate([even, ranked[ranks - 1], ranked[-ranks], [0, count - 1]]))

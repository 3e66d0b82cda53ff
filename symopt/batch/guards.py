"""For which other rows a plan, or a proof, that was made for one row also holds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symopt.driver.packing import Packing
from symopt.model.binding import Array, Binding
from symopt.model.evaluation import Evaluation
from symopt.model.graph import Node, walk

Mask = NDArray[np.bool_]


class Guards:
    """What has been read so far of a binding's varied data, whose values are `row`."""

    def __init__(self, binding: Binding, packing: Packing, row: Array) -> None:
        self.binding = binding
        self.packing = packing
        self.columns = packing.columns(binding.read | binding.model.structural)
        self.values = row[self.columns]
        self.signs = {
            node: signs
            for node, signs in binding.signs.items()
            if any(part.op == "data" and part.payload in packing.shapes for part in walk([node]))
        }

    def hold_for(self, rows: Array) -> Mask:
        holds: Mask = (rows[:, self.columns] == self.values).all(axis=1)
        for node, signs in self.signs.items():
            if holds.any():
                holds[holds] = (self._sign_ranges(node, rows[holds]) == signs).all(axis=1)
        return holds

    def _sign_ranges(self, node: Node, rows: Array) -> NDArray[Any]:
        """`Binding.sign_range` for each row."""
        if any(index.args[0].free for index in node.free):
            bindings = (self.binding.with_values(self.packing.split(row)) for row in rows)
            return np.array([binding.sign_range(node) for binding in bindings])
        signs = np.sign(values_by_row(node, self.binding, self.packing, rows))
        known = np.isfinite(signs).all(axis=1, keepdims=True) & (signs.size > 0)
        ranges = np.column_stack([signs.min(axis=1, initial=1), signs.max(axis=1, initial=-1)])
        return np.where(known, ranges, (-1, 1))


def depth_of(nodes: Sequence[Node]) -> int:
    return max((part.payload for part in walk(nodes) if part.op == "index"), default=0)


def stacked_evaluation(
    nodes: Sequence[Node], binding: Binding, packing: Packing, rows: Array, x: Array | None = None
) -> Evaluation:
    """For all rows, at one point or at one a row. Data that decide sizes stay the binding's own."""
    varied = {n: a for n, a in packing.split(rows).items() if n not in binding.model.structural}
    point = {} if x is None else Packing(binding.shapes).split(x)
    stacked = varied | (point if x is not None and x.ndim == 2 else {})
    return Evaluation(binding.arrays | point, binding.lengths, stacked, depth_of(nodes))


def values_by_row(
    node: Node, binding: Binding, packing: Packing, rows: Array, x: Array | None = None
) -> Array:
    """The node's values, flat, for each row."""
    evaluation = stacked_evaluation([node], binding, packing, rows, x)
    values = np.asarray(evaluation(node))
    values = values.reshape(len(rows) if values.ndim > evaluation.depth else 1, -1)
    return np.broadcast_to(values, (len(rows), values.shape[1]))

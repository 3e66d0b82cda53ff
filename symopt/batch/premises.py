"""For which other rows a plan, or a proof, that was made for one row also holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symopt.batch.layout import Layout
from symopt.model.binding import Array, Binding
from symopt.model.evaluation import Evaluation
from symopt.model.graph import Node, space_of, walk

Mask = NDArray[np.bool_]


class Premises:
    """What has been read so far of a binding's varied data, whose values are `row`."""

    def __init__(self, binding: Binding, layout: Layout, row: Array) -> None:
        self.binding = binding
        self.layout = layout
        self.columns = layout.columns(binding.read | binding.model.structural)
        self.values = row[self.columns]
        self.signs = {
            node: signs
            for node, signs in binding.signs.items()
            if any(part.op == "data" and part.payload in layout.shapes for part in walk([node]))
        }

    def hold_for(self, rows: Array) -> Mask:
        holds: Mask = (rows[:, self.columns] == self.values).all(axis=1)
        for node, signs in self.signs.items():
            if holds.any():
                holds[holds] = (self._sign_ranges(node, rows[holds]) == signs).all(axis=1)
        return holds

    def _sign_ranges(self, node: Node, rows: Array) -> NDArray[Any]:
        """`Binding.sign_range` for each row."""
        if node.height or any(index.args[0].free for index in node.free):
            bindings = (self.binding.with_values(self.layout.split(row)) for row in rows)
            return np.array([binding.sign_range(node) for binding in bindings])
        depth = max((index.payload for index in space_of(node)), default=0)
        values = _AllRows(self.binding, self.layout.split(rows), depth)(node)
        signs = np.sign(values).reshape(len(rows), -1)
        known = np.isfinite(signs).all(axis=1, keepdims=True) & (signs.size > 0)
        ranges = np.column_stack([signs.min(axis=1, initial=1), signs.max(axis=1, initial=-1)])
        return np.where(known, ranges, (-1, 1))


class _AllRows(Evaluation):
    """Evaluates a node without reductions, with the rows on an axis before its `depth` others."""

    def __init__(self, binding: Binding, varied: Mapping[str, Array], depth: int) -> None:
        super().__init__(binding.arrays, binding.lengths)
        self.varied = varied
        self.depth = depth

    def _compute(self, node: Node, args: list[Any]) -> Any:
        if node.op != "data" or node.payload not in self.varied:
            return super()._compute(node, args)
        rows = self.varied[node.payload]
        rows = rows.reshape(len(rows), -1) if len(args) == 1 else rows
        inside = (np.clip(a, 0, n - 1) for a, n in zip(args, rows.shape[1:], strict=True))
        return rows[np.arange(len(rows)).reshape(-1, *[1] * self.depth), *inside]

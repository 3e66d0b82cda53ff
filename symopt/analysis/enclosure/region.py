"""A box on which facts are being proved, and the effort that may still be spent on them."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from symopt.analysis.enclosure.derivatives import Derivatives
from symopt.analysis.enclosure.ranges import Ranges
from symopt.codegen.instance import Instance
from symopt.errors import TooLargeError as TooLargeError
from symopt.model.binding import Array
from symopt.model.graph import Node, walk


class Budget:
    """Work is counted, in units of about a microsecond, so that every run proves the same."""

    def __init__(self, work: float, most_entries: float = 3e7) -> None:
        self.work = work
        self.most_entries = most_entries  # of any one matrix

    def allows(self, work: float) -> bool:
        """Whether that much is left. If so, it is spent."""
        enough = work <= self.work
        self.work -= work * enough
        return enough


class Region:
    def __init__(self, instance: Instance, lower: Array, upper: Array, budget: Budget) -> None:
        self.instance, self.binding = instance, instance.binding
        self.lower, self.upper, self.budget = lower, upper, budget
        self.derivatives = Derivatives(self.binding.sizes)
        self.known: dict[Hashable, Any] = {}
        self._affine: dict[Node, bool] = {}

    def within(self, lower: Array, upper: Array) -> "Region":
        other = Region(self.instance, lower, upper, self.budget)
        other.derivatives, other._affine = self.derivatives, self._affine
        return other

    @cached_property
    def ranges(self) -> Ranges:
        return Ranges(self.binding, self.lower, self.upper)

    @cached_property
    def as_instance(self) -> Instance:
        """The problem with this box for its bounds."""
        return Instance(self.binding, self.lower, self.upper)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.lower).all() and np.isfinite(self.upper).all())

    def sign(self, node: Node) -> int:
        """1 if the node is never negative, else -1 if it is never positive, else 0."""
        if node.active:
            values = self.ranges.hull(node)
            low, high = values.real, values.imag
        else:
            low, high = (node.payload,) * 2 if node.op == "const" else self.binding.sign_range(node)
        return 1 if low >= 0 else -1 if high <= 0 else 0

    def is_affine(self, root: Node) -> bool:
        """By its very form, whatever the data."""
        known = self._affine
        for node in walk([root], lambda node: node.active and node not in known):
            moving = [arg for arg in node.args if arg.active]
            linear = (
                node.op in ("variable", "add", "sum")
                or (node.op == "mul" and len(moving) == 1)
                or (node.op == "div" and not node.args[1].active)
                or (node.op == "where" and not node.args[0].active)
            )
            known[node] = linear and all(known[arg] for arg in moving)
        return known.get(root, True)

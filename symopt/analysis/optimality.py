"""The Lagrangian and the KKT conditions, as formulas.

L is f less each multiplier times (body - limit). So the multipliers are those of a result: the
rates at which the optimum changes with the limits, whether f is minimised or maximised.
"""

from collections.abc import Iterator
from itertools import count
from math import inf
from typing import NamedTuple

import numpy as np

from symopt.analysis.enclosure.derivatives import Derivatives
from symopt.analysis.formulas import as_written, general_elements
from symopt.codegen.instance import Instance
from symopt.model import build
from symopt.model.graph import Node, Space, intern
from symopt.model.model import Constraint, Rows


class Limit(NamedTuple):
    """At each point of the space where `keep` holds, the body is on one side of the value."""

    space: Space
    keep: Node
    body: Node
    side: int  # 1 for >=, -1 for <=, and 0 for an equality
    value: Node
    multiplier: Node
    sign: int  # of the multiplier

    @property
    def term(self) -> Node:
        return build.mul(self.multiplier, build.sub(self.body, self.value))


class Conditions(NamedTuple):
    lagrangian: Node
    slopes: list[tuple[Node, Node]]  # each variable, with the derivative of L in it
    limits: list[Limit]


def summed_rows(own: Constraint | Limit, body: Node) -> Node:
    total = build.where(own.keep, body, build.ZERO)
    for index in reversed(own.space):
        total = build.reduction("sum", index, total)
    return total


def conditions(instance: Instance, variables: list[Node]) -> Conditions:
    """L is differentiated in these variables."""
    model, limits = instance.model, []
    names = (f"lambda_{k}" for k in count(1))
    unused = (name for name in names if name not in model.variables and name not in model.data)
    families = [(own.space, own.keep, rows) for own in model.constraints for rows in own.rows]
    for space, keep, (body, lower, upper) in (*families, *_bounds(instance)):
        for side, value in [(0, lower)] if lower is upper else [(1, lower), (-1, upper)]:
            if not (side and value is build.const(-side * inf)):
                multiplier = intern("data", space, next(unused))
                sign = -side if model.maximize else side
                limits.append(Limit(space, keep, body, side, value, multiplier, sign))
    parts = (build.neg(summed_rows(limit, limit.term)) for limit in limits)
    lagrangian = build.add(as_written(instance), *parts)
    derivative = Derivatives(instance.binding.sizes, textbook=True)
    return Conditions(lagrangian, [(x, derivative(lagrangian, x)) for x in variables], limits)


def _bounds(instance: Instance) -> Iterator[tuple[Space, Node, Rows]]:
    """Those that differ between the elements of an array go by a name."""
    slices = instance.binding.slices
    for variable in general_elements(instance, slices) if instance.bounded else ():
        name, ends = variable.payload, []
        for word, whole in (("lower", instance.lower), ("upper", instance.upper)):
            values = np.unique(whole[slices[name]])
            named = intern("data", variable.args, f"{word}_{name}")
            ends.append(build.const(values[0]) if len(values) == 1 else named)
        yield variable.args, build.ONE, Rows(variable, *ends)

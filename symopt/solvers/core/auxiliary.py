"""Formulas that a method derives from the objective, with arrays that the method itself writes."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from symopt.calculus.program import FIRST, Buffer, address_in
from symopt.codegen.instance import Instance
from symopt.model import integers
from symopt.model.binding import Binding
from symopt.model.graph import Node, intern
from symopt.model.model import Constraint
from symopt.runtime import Vector


def auxiliary_instance(
    instance: Instance,
    root: Node,
    data: Mapping[str, Vector] | None = None,
    variables: Mapping[str, int] | None = None,
    constraints: tuple[Constraint, ...] | None = None,
) -> Instance:
    """An instance of `root`, with further data, and vectors of variables (by their lengths).

    Kernels read the data in place. The further variables follow x, and have no bounds. Any
    `constraints` that are given replace the model's own.
    """
    model, binding, data, variables = instance.model, instance.binding, data or {}, variables or {}
    key: Hashable = ("auxiliary", root, tuple(data), tuple(variables), constraints)
    auxiliary = instance.per_model(
        key,
        lambda: replace(
            model,
            root=root,
            data=model.data | {name: table.ndim for name, table in data.items()},
            variables=model.variables | dict.fromkeys(variables, 1),
            maximize=False,
            constraints=model.constraints if constraints is None else constraints,
        ),
    )
    shapes = binding.shapes | {name: (length,) for name, length in variables.items()}
    unbounded = np.full(sum(variables.values()), np.inf)
    return Instance(
        Binding(auxiliary, {**binding.arrays, **data}, shapes),
        np.append(instance.lower, -unbounded),
        np.append(instance.upper, unbounded),
    )


def addresses(spaces: Iterable[tuple[Node, ...]]) -> list[Node]:
    """Where the points of each space lie in a vector that holds the spaces one after another."""
    found, end = [], FIRST
    for space in spaces:
        found.append(integers.plus(end, address_in(space)))
        end = integers.plus(end, Buffer(space).length)
    return found


def entry(name: str, address: Node, op: str = "data") -> Node:
    return intern(op, (address,), name)

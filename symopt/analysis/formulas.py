"""Derivatives as they are written on paper. An array variable gets one, in its general element."""

from collections.abc import Iterable
from typing import NamedTuple

from symopt.analysis.enclosure.derivatives import Derivatives
from symopt.codegen.instance import Instance
from symopt.model import build, integers
from symopt.model.graph import Node, intern

_MOST_FOR_GRADIENT, _MOST_FOR_HESSIAN = 1000, 20


class Formulas(NamedTuple):
    """Each is None where there are too many variables to list."""

    rows: list[Node]  # the variables, with general subscripts
    columns: list[Node]  # the same, with other subscripts
    gradient: list[Node] | None
    hessian: list[list[Node]] | None


def as_written(instance: Instance) -> Node:
    model = instance.model
    return build.neg(model.root) if model.maximize else model.root


def general_elements(instance: Instance, names: Iterable[str]) -> list[Node]:
    """Such as x[k]. Indices with one level are shown by one letter, so all variables share them."""
    ranks = instance.model.variables
    levels = [integers.placeholder(build.ONE).payload for _ in range(max(ranks.values()))]
    return [
        intern(
            "variable",
            tuple(intern("index", (integers.dim(name, k),), levels[k]) for k in range(ranks[name])),
            name,
        )
        for name in names
    ]


def derivative_formulas(instance: Instance, root: Node) -> Formulas:
    names = list(instance.model.variables)
    rows, columns = general_elements(instance, names), general_elements(instance, names)
    derivative = Derivatives(instance.binding.sizes, textbook=True)
    if len(names) > _MOST_FOR_GRADIENT:
        return Formulas(rows, columns, None, None)
    gradient = [derivative(root, row) for row in rows]
    if len(names) > _MOST_FOR_HESSIAN:
        return Formulas(rows, columns, gradient, None)
    hessian = [[derivative(slope, column) for column in columns] for slope in gradient]
    return Formulas(rows, columns, gradient, hessian)

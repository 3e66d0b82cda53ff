"""A formula with its names resolved, but with no values or sizes yet."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symopt.model import build, integers
from symopt.model.graph import Node, walk
from symopt.model.structure import has_cone_tip, kinks


class Access(NamedTuple):
    """A subscript as the user wrote it, which must stay from 0 to below `length`."""

    subscript: Node
    length: Node
    array: str
    position: int


class Match(NamedTuple):
    """Two lengths that must be equal."""

    left: Node
    right: Node
    position: int


class Positive(NamedTuple):
    """An integer that must be at least 1, with the complaint to make if it is not."""

    number: Node
    complaint: str
    position: int


class Rows(NamedTuple):
    """lower <= body <= upper, at each point of a constraint's space. No limit holds a variable."""

    body: Node
    lower: Node
    upper: Node


class Constraint(NamedTuple):
    text: str
    name: str | None
    space: tuple[Node, ...]
    keep: Node  # the condition of its `if` clauses
    value: Node  # what a result shows: the middle of a chain, or else the body
    rows: tuple[Rows, ...]  # two for a chain that has a variable in a limit, or else one
    is_strict: bool = False  # whether it was written with < or >

    def kept(self, node: Node) -> Node:
        """0 where the `if` clauses leave a row out."""
        return build.where(self.keep, node, build.ZERO)


@dataclass(frozen=True, eq=False)
class Model:
    text: str
    root: Node
    variables: dict[str, int]  # rank by name, in the order of x
    data: dict[str, int]  # rank by name, for the data that the formula uses
    tables: dict[str, NDArray[np.float64]]  # data from the formula itself, such as [1, 2, 3]
    accesses: tuple[Access, ...]
    matches: tuple[Match, ...]
    positives: tuple[Positive, ...]
    slice_ends: tuple[tuple[Node, Node], ...]  # (length, end): a hint at a variable's length
    space: tuple[Node, ...] = ()  # the indices of `root`, where the formula is an array
    maximize: bool = False  # if so, `root` is minus what the user wrote
    constraints: tuple[Constraint, ...] = ()
    sparse: frozenset[str] = frozenset()  # the data that is held by its nonzeros
    symmetric: frozenset[str] = frozenset()  # the variables that matrix functions take as such

    @cached_property
    def roots(self) -> tuple[Node, ...]:
        """The objective, and all that the constraints are made of."""
        parts = (
            (*own.space, own.keep, *(node for rows in own.rows for node in rows))
            for own in self.constraints
        )
        return (self.root, *(node for part in parts for node in part))

    @property
    def bodies(self) -> list[Node]:
        """The objective, and what each family of rows limits."""
        return [self.root, *(rows.body for own in self.constraints for rows in own.rows)]

    @property
    def sign(self) -> float:
        """The factor between `root` and what the user wrote."""
        return -1.0 if self.maximize else 1.0

    @cached_property
    def smooth(self) -> bool:
        return not (kinks(self.root) or has_cone_tip(self.root))

    @cached_property
    def structural(self) -> frozenset[str]:
        """The data whose values decide sizes, subscripts, or which rows a constraint has.

        A sparse matrix is among them, since loops run over its nonzeros.
        """
        checked = [access.subscript for access in self.accesses]
        checked += [access.length for access in self.accesses]
        checked += [side for match in self.matches for side in match[:2]]
        nodes = walk([*self.roots, *checked, *(positive.number for positive in self.positives)])
        pending = [node for node in nodes if node.op in integers.INTEGERS]
        pending += [constraint.keep for constraint in self.constraints]
        names = set(self.sparse)
        while pending:
            nodes = walk(pending)
            names |= {node.payload for node in nodes if node.op in ("data", "lookup")}
            pending = [node.payload for node in nodes if node.op == "whole"]
        return frozenset(names)

    @property
    def signature(self) -> tuple[object, ...]:
        """All that a program depends on, beside the graph that it computes."""
        return tuple(self.variables.items()), sorted(self.structural), sorted(self.sparse)

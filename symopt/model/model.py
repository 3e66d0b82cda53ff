"""A formula with its names resolved, but with no values or sizes yet."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symopt.model import integers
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

    @cached_property
    def smooth(self) -> bool:
        return not (kinks(self.root) or has_cone_tip(self.root))

    @cached_property
    def structural(self) -> frozenset[str]:
        """The data whose values decide sizes or subscripts."""
        checked = [access.subscript for access in self.accesses]
        checked += [access.length for access in self.accesses]
        checked += [side for match in self.matches for side in match[:2]]
        nodes = walk([self.root, *checked, *(positive.number for positive in self.positives)])
        pending = [node for node in nodes if node.op in integers.INTEGERS]
        names = set()
        while pending:
            nodes = walk(pending)
            names |= {node.payload for node in nodes if node.op in ("data", "lookup")}
            pending = [node.payload for node in nodes if node.op == "whole"]
        return frozenset(names)

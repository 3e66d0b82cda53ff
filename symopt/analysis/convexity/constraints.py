"""What makes a problem with constraints convex."""

from collections.abc import Iterator
from math import inf

from symopt.model import build
from symopt.model.graph import Node
from symopt.model.model import Constraint


def needed_shapes(own: Constraint) -> Iterator[tuple[Node, int]]:
    """Each body with 1 if it is to be convex, and with -1 if concave; an equality's with both."""
    for body, lower, upper in own.rows:
        if upper is not build.const(inf):
            yield body, 1
        if lower is not build.const(-inf):
            yield body, -1

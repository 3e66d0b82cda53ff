"""Formulas that sum a term over all rows of the constraints."""

from collections.abc import Callable, Iterable, Iterator
from math import inf

from symopt.model import build
from symopt.model.graph import Node
from symopt.model.model import Constraint, Model, Rows
from symopt.model.structure import summed_over
from symopt.solvers.core.auxiliary import addresses


def placed_rows(constraints: Iterable[Constraint]) -> list[tuple[Constraint, Rows, Node]]:
    """Each family of rows, with their addresses in a vector of all rows that has the gaps too."""
    families = [(own, rows) for own in constraints for rows in own.rows]
    places = addresses(own.space for own, _ in families)
    return [(*family, place) for family, place in zip(families, places, strict=True)]


def over_rows(model: Model, term: Callable[[Rows, Node], Node]) -> Node:
    """`term` gets each family of rows, and their addresses."""
    placed = placed_rows(model.constraints)
    return build.add(
        *(summed_over(own.space, own.kept(term(rows, at))) for own, rows, at in placed)
    )


def excesses(rows: Rows) -> Iterator[Node]:
    """By how much the body exceeds each of its limits that is not plainly infinite."""
    if rows.lower is not build.const(-inf):
        yield build.sub(rows.lower, rows.body)
    if rows.upper is not build.const(inf):
        yield build.sub(rows.body, rows.upper)


def squared_violation(rows: Rows) -> Node:
    if rows.lower is rows.upper:
        return build.powi(build.sub(rows.body, rows.upper), 2)
    return build.add(*(build.powi(build.apply("max", u, build.ZERO), 2) for u in excesses(rows)))

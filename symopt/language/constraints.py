"""A relation between arrays as the rows of a constraint."""

from collections.abc import Sequence
from math import inf

from symopt.language.arrays import Array, ArrayRules
from symopt.language.syntax import Relation
from symopt.model import build
from symopt.model.graph import Node, intern
from symopt.model.model import Constraint, Rows
from symopt.model.stable import stabilise

_NO_LOWER, _NO_UPPER = build.const(-inf), build.const(inf)


def side_by_side(*sides: Node) -> Node:
    """One node for the sides of a relation, so that they broadcast and loop together."""
    return intern("sides", sides, len(sides))


def constraint(rules: ArrayRules, relation: Relation, array: Array) -> Constraint:
    """The body of `array` is made by `side_by_side`."""
    keep = build.ONE if array.keep is None else array.keep
    levelled = build.levelled(array.axes, max(array.body.height, keep.height))
    sides = [stabilise(side) for side in build.substitute(array.body, levelled).args]
    if not any(side.active for side in sides):
        raise rules.error(relation.tree.position, "This constraint holds no variable.")
    value, rows = _rows(relation.operators[0][0], sides)
    return Constraint(
        relation.text,
        relation.name,
        tuple(levelled.values()),
        build.substitute(keep, levelled),
        value,
        rows,
        any(operator in ("<", ">") for operator in relation.operators),
    )


def _rows(direction: str, sides: Sequence[Node]) -> tuple[Node, tuple[Rows, ...]]:
    if len(sides) == 2:
        rows = _limited(sides[0], direction, sides[1])
        return rows.body, (rows,)
    lower, middle, upper = sides if direction == "<" else sides[::-1]
    if lower.active or upper.active:
        return middle, (_limited(middle, ">", lower), _limited(middle, "<", upper))
    return middle, (Rows(middle, lower, upper),)


def _limited(left: Node, direction: str, right: Node) -> Rows:
    body, limit = (build.sub(left, right), build.ZERO) if right.active else (left, right)
    return Rows(
        body, _NO_LOWER if direction == "<" else limit, _NO_UPPER if direction == ">" else limit
    )

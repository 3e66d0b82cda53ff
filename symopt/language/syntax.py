"""The tree that the parser makes."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

# The operator of a product that LaTeX leaves unwritten: @ after a matrix or transpose, or else *.
SIDE_BY_SIDE = " "


class Syntax(NamedTuple):
    """One construct, by `kind`:

    number, name    value: the number or name
    chain           value: (operator, position) between each two children, all of one precedence
    compare         likewise
    relation        likewise, as the whole of a constraint
    call            value: the function; children: arguments, which may be of kind keyword
    distribution    likewise, as all that stands right of ~
    apply           of a function of one's own; value: its parameters; children: body, arguments
    parameter       value: its name, in such a body
    keyword         value: its name; one child
    subscript       children: the array, then integers, slices and nones
    slice           children: start, stop and step, each possibly of kind none
    generator       children: the body, then clauses of kind for (value: the name) and filter
    negate, power, transpose, list, bars, and, or, not, if (children: then, condition, else)
    """

    kind: str
    position: int
    value: Any = None
    children: tuple["Syntax", ...] = ()

    @property
    def operators(self) -> list[str]:
        """Of a chain, a comparison or a relation."""
        return [operator for operator, _ in self.value]

    def descendants(self) -> Iterator["Syntax"]:
        pending = [self]
        while pending:
            tree = pending.pop()
            yield tree
            pending += reversed(tree.children)


def linked(kind: str, operands: Sequence[Syntax], between: Sequence[tuple[str, int]]) -> Syntax:
    """With an operator and its position between each two. One operand stands for itself."""
    return Syntax(kind, between[0][1], tuple(between), tuple(operands)) if between else operands[0]


class Relation(NamedTuple):
    """A constraint as it was written."""

    text: str
    name: str | None
    operators: tuple[str, ...]
    tree: Syntax  # a relation, or a generator of one


class Formula(NamedTuple):
    text: str
    definitions: tuple[tuple[Syntax, Syntax], ...]  # (name, value), in order
    objective: Syntax  # in a model, what stands to the right of ~
    head: tuple[Syntax, ...] | None = None  # the names in f(x, y) = ...
    response: Syntax | None = None  # in a model, what stands to the left of ~
    goal: Syntax | None = None  # the word before the objective; its value is whether to maximise
    constraints: tuple[Relation, ...] = ()
    doubts: tuple[str, ...] = ()  # where the parser chose one of two readings
    seeks_symmetric: bool = True  # whether the X of logdet(X) is taken as symmetric

    def descendants(self) -> Iterator[Syntax]:
        for _, value in self.definitions:
            yield from value.descendants()
        yield from self.objective.descendants()
        if self.response is not None:
            yield from self.response.descendants()
        for relation in self.constraints:
            yield from relation.tree.descendants()

    def names(self) -> set[str]:
        return {tree.value for tree in self.descendants() if tree.kind == "name"}

    def own_names(self) -> set[str]:
        """Those to which a definition or a `for` clause gives a meaning."""
        indices = {tree.value for tree in self.descendants() if tree.kind == "for"}
        return indices | {name.value for name, _ in self.definitions}

"""A model's constraints, written out one scalar row at a time. It is for small problems."""

from collections.abc import Iterator

from symopt.model import build, integers
from symopt.model.binding import Binding
from symopt.model.model import Constraint, Rows


def scalar_rows(binding: Binding) -> Iterator[tuple[Constraint, Rows]]:
    evaluation = binding.evaluation()
    for constraint in binding.model.constraints:
        space = constraint.space
        columns = (evaluation.spread(node, space) for node in (constraint.keep, *space))
        for is_kept, *subscripts in zip(*columns, strict=True):
            at = {
                index: integers.integer(int(k)) for index, k in zip(space, subscripts, strict=True)
            }
            for rows in constraint.rows if is_kept else ():
                yield constraint, Rows(*(build.substitute(node, at) for node in rows))

"""A smooth part that is a loss of A @ x, row by row, plus terms of one variable each."""

from typing import Any, NamedTuple

import numpy as np

from symopt.analysis.splitting.pieces import Affine, affine_form, only_element, total_of
from symopt.analysis.splitting.split import positions
from symopt.codegen.instance import Instance
from symopt.model import build
from symopt.model.evaluation import Evaluation
from symopt.model.graph import Node, intern, walk
from symopt.model.structure import Term, terms

PREDICTIONS = "`predictions"
# Of the copy of the matrix by columns.
_MOST_ENTRIES = 250_000_000


class LinearLoss(NamedTuple):
    """`root` is the smooth part, with the variable PREDICTIONS in place of A @ x."""

    root: Node
    row: Node
    product: list[Term]


def find_linear_loss(smooth: Node) -> LinearLoss | None:
    parts = terms(smooth)
    losses = [term for term in parts if term.body.active and not only_element(term)]
    if not losses or any(term.space != losses[0].space for term in losses):
        return None
    if len(losses[0].space) != 1:
        return None
    (row,) = losses[0].space
    for node in walk([losses[0].body], lambda node: node.active):
        form = affine_form(node) if node.free == {row} else None
        if form is None or not _has_plain_columns(form, row):
            continue
        prediction = build.add(intern("variable", (row,), PREDICTIONS), form.offset)
        replaced = _replace(losses, node, prediction)
        if replaced is not None:
            rest = [term for term in parts if term not in losses]
            return LinearLoss(total_of(replaced + rest), row, form.terms)
    return None


def _has_plain_columns(form: Affine, row: Node) -> bool:
    """Whether every row reads the same variables."""
    return all(
        row not in element.free and not any(index.args[0].free for index in space)
        for space, _, element in form.terms
    )


def _replace(losses: list[Term], old: Node, new: Node) -> list[Term] | None:
    """None if the losses also depend on x in some other way."""
    bodies = [term.body for term in losses]
    if any(node.op == "variable" for node in walk(bodies, lambda node: node is not old)):
        return None
    done = build.transform(bodies, lambda n, args: new if n is old else build.rebuild(n, args))
    return [term._replace(body=done[term.body]) for term in losses]


def columns_of(instance: Instance, loss: LinearLoss) -> Any:
    """Aᵀ, with a row for each variable: a CSR array if the data is sparse. None if too large."""
    values = instance.binding.evaluation()
    rows = values.count([loss.row])
    parts = [
        (at, term._replace(weight=part))
        for term in loss.product
        for at, part in values.supports(term.weight)
    ]
    if not rows or sum(at.count((loss.row, *t.space)) for at, t in parts) > _MOST_ENTRIES:
        return None
    if any(at is not values for at, _ in parts):
        return _by_nonzeros(instance, loss.row, rows, parts)
    if rows * instance.size > _MOST_ENTRIES:
        return None
    columns = np.zeros((instance.size, rows))
    for _, (space, weight, element) in parts:
        places = positions(instance, element, space)
        block = values.spread(weight, (loss.row, *space)).reshape(rows, len(places)).T
        if len(np.unique(places)) < len(places):
            np.add.at(columns, places, block)
        else:
            columns[places] += block
    return columns


def _by_nonzeros(
    instance: Instance, row: Node, count: int, parts: list[tuple[Evaluation, Term]]
) -> Any:
    from scipy.sparse import csr_array

    columns = csr_array((instance.size, count))
    for at, (space, weight, element) in parts:
        fields = weight, instance.binding.address(element), row
        entries, *places = (at.spread(field, (row, *space)) for field in fields)
        columns += csr_array((entries, tuple(places)), columns.shape)
    return columns

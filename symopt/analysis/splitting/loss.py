"""A smooth part that is a loss of A @ x, row by row, plus terms of one variable each."""

from typing import NamedTuple

import numpy as np

from symopt.analysis.splitting.pieces import Affine, affine_form, only_element, total_of
from symopt.analysis.splitting.split import positions
from symopt.codegen.cost import points
from symopt.codegen.instance import Instance
from symopt.model import build
from symopt.model.graph import Node, intern, walk
from symopt.model.structure import Term, terms
from symopt.runtime import Matrix

PREDICTIONS = "`predictions"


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


def columns_of(instance: Instance, loss: LinearLoss) -> Matrix:
    """Aᵀ: a row for each variable."""
    sizes, values = instance.binding.sizes, instance.binding.evaluation()
    rows = points((loss.row,), sizes)
    columns = np.zeros((instance.size, rows))
    for space, weight, element in loss.product:
        places = positions(instance, element, space)
        block = values.spread(weight, (loss.row, *space)).reshape(rows, len(places)).T
        if len(np.unique(places)) < len(places):
            np.add.at(columns, places, block)
        else:
            columns[places] += block
    return columns

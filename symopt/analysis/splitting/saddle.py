"""The objective as f(x) + g(x) + h(Kx), and as the saddle function that h's conjugate makes of it.

f is smooth, g is the hinges of single variables, and h is all other hinges and Euclidean norms of
affine forms. Each of those is the largest y·u over an interval or a ball of y, u being the form.
"""

from dataclasses import dataclass
from typing import NamedTuple

from symopt.analysis.convexity.ridge import ridge_of
from symopt.analysis.splitting.pieces import (
    MINIMA,
    NORMS,
    Piece,
    affine_form,
    branches,
    components,
    only_element,
    total_of,
)
from symopt.analysis.splitting.split import Split, smooth_and_kinked
from symopt.analysis.splitting.terms import Hinge, NoSplitError, recognise
from symopt.codegen.instance import Instance
from symopt.model import build
from symopt.model.graph import Node, Space
from symopt.model.structure import Term, square_root, terms


class Block(NamedTuple):
    """Rows of Kx plus their offsets, at each point of the space, with the set of their duals."""

    space: Space
    pieces: list[Piece]
    low: Node | None  # of the interval; None for a ball
    high: Node  # of the interval, or the radius


@dataclass
class Saddle:
    split: Split  # f and g
    blocks: list[Block]
    is_quadratic: bool  # f passes `is_least_squares`
    is_separable: bool  # and each of its squares reads one variable


def find_saddle(instance: Instance) -> Saddle:
    """Raises NoSplitError."""
    smooth, kinked = smooth_and_kinked(instance)
    hinges, blocks, linear = [], [], []
    for term in terms(kinked):
        if not term.body.active:
            linear.append(term)
            continue
        block, rest = _block(term, instance)
        if only_element(term) and isinstance(known := recognise(term, instance), Hinge):
            hinges.append(known)
        else:
            blocks.append(block)
            linear += rest
    smooth = build.add(smooth, total_of(linear))
    is_quadratic = is_least_squares(instance, smooth)
    split = Split(smooth, total_of([hinge.term for hinge in hinges]), hinges, [], [], [])
    is_separable = is_quadratic and all(map(only_element, _curved_terms(smooth)))
    return Saddle(split, blocks, is_quadratic, is_separable)


def is_least_squares(instance: Instance, root: Node) -> bool:
    """Whether it is affine, but for squares of affine forms with weights that are not negative."""
    return all(
        (residual := square_root(term.body))
        and affine_form(residual)
        and instance.binding.sign_range(term.weight)[0] >= 0
        for term in _curved_terms(root)
    )


def _curved_terms(root: Node) -> list[Term]:
    return [term for term in terms(root) if term.body.active and term.body.op != "variable"]


def is_strongly_convex(instance: Instance, saddle: Saddle) -> bool:
    """Whether f is separable, and has a square of every variable."""
    return saddle.is_separable and ridge_of(instance, saddle.split.smooth) is not None


def _block(term: Term, instance: Instance) -> tuple[Block, list[Term]]:
    """With the affine terms that it leaves to f."""
    space, weight, body = term
    is_norm = body.op in NORMS
    pieces = components(body) if is_norm else branches(body)
    is_pair = len(pieces) == 2 and not (pieces[0].inner or pieces[1].inner)
    if not (is_norm or is_pair) or not all(affine_form(piece.value) for piece in pieces):
        raise NoSplitError(term, "is no absolute value, hinge or Euclidean norm of affine forms")
    if any(index.args[0].free for piece in pieces for index in (*space, *piece.inner)):
        raise NoSplitError(term, "is summed over a range that varies")
    weight = build.neg(weight) if body.op in MINIMA else weight
    if instance.binding.sign_range(weight)[0] < 0:
        raise NoSplitError(term, "has a weight that makes it concave")
    if is_norm:
        return Block(space, pieces, None, weight), []
    first, second = sorted((piece.value for piece in pieces), key=lambda node: not node.active)
    if second is build.neg(first):
        return Block(space, [Piece((), first)], build.neg(weight), weight), []
    excess = Piece((), build.sub(first, second))
    return Block(space, [excess], build.ZERO, weight), [Term(space, weight, second)]

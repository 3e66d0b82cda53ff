"""Strong convexity that the form of an objective shows: convex terms, and a ridge.

Only signs of data are consulted, so a finding holds for all data with those signs.
"""

from typing import NoReturn

import numpy as np

from symopt.analysis.splitting.pieces import affine_form
from symopt.analysis.splitting.split import positions
from symopt.codegen.instance import Instance
from symopt.model import build
from symopt.model.graph import Node
from symopt.model.structure import square_root, summed_over, terms

_WORK = 1000  # some hundreds of steps of a proof


def ridge_of(instance: Instance, root: Node) -> Node | None:
    """The squares of single variables with positive weights, if every variable has one."""
    is_held, squares = np.zeros(instance.size, bool), []
    for space, weight, body in terms(root):
        form = (base := square_root(body)) and affine_form(base)
        if form and len(form.terms) == 1 and not form.terms[0].space:
            _, slope, element = form.terms[0]
            if instance.binding.sign_range(build.mul(weight, build.powi(slope, 2)))[0] > 0:
                is_held[positions(instance, element, space)] = True
                squares.append(summed_over(space, build.mul(weight, body)))
    return build.add(*squares) if is_held.all() else None


def has_convex_terms(instance: Instance) -> bool:
    """Whether each term of the objective is proved convex, with no look at the data's values."""
    from symopt.analysis.convexity.proofs import Convexity
    from symopt.analysis.enclosure.region import Budget, Region, TooLargeError

    class Formal(Region):
        @property
        def ranges(self) -> NoReturn:
            raise TooLargeError

    prover = Convexity(Formal(instance, instance.lower, instance.upper, Budget(_WORK)), False)
    parts = terms(instance.model.root)
    return all(prover.proves(build.mul(weight, body)) for _, weight, body in parts)

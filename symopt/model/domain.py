"""Why a formula has no finite value at a point."""

import numpy as np

from symopt.errors import listing
from symopt.model import build
from symopt.model.atoms import ATOMS
from symopt.model.binding import Array, Binding
from symopt.model.evaluation import Evaluation
from symopt.model.graph import REDUCTIONS, Node, space_of, walk
from symopt.model.matrices import MATRIX_FUNCTIONS
from symopt.model.structure import summed_over


def explain_undefined(binding: Binding, x: Array) -> str:
    """One sentence naming the operation that fails at x and the variables it reads."""
    from symopt.model.symbolic import to_text

    values = binding.evaluation(x)
    model = binding.model
    rows = (summed_over(own.space, own.kept(r.body)) for own in model.constraints for r in own.rows)
    node, place = _first_fault(values, build.add(model.root, *rows))
    if node.op in MATRIX_FUNCTIONS:
        return f"{node.op.replace('inv', 'inv or solve')} needs {MATRIX_FUNCTIONS[node.op]}."
    operands = [float(_at(values, arg, place)) for arg in node.args if node.op not in REDUCTIONS]
    parts = walk([node], lambda part: part.free <= place.keys())
    named = [
        f"{_element(values, part, place)} = {_at(values, part, place):g}"
        for part in parts
        if part.op in ("variable", "data") and not part.payload.startswith("`")
    ]
    named.sort(key=lambda text: text.split(" = ")[0].split("[")[0] not in binding.shapes)
    where = f", with {listing(named, 6)}" if named else ""
    atom = ATOMS.get(node.op)
    if atom and not atom.domain.low < operands[0] < atom.domain.high:
        argument = to_text(node.args[0], 60)
        where = "" if node.args[0].op == "variable" and not node.free else where
        return f"{atom.name} needs {atom.domain.words}, but {argument} is {operands[0]:g}{where}."
    if atom and atom.requires and not _at(values, build.from_rule(atom.requires, node.args), place):
        cause = f"it needs {atom.domain.words}"
    elif node.op == "pow" and operands[0] < 0:
        cause = "a negative number has no fractional power"
    elif node.op in ("div", "powi", "pow") and operands[node.op == "div"] == 0:
        cause = "it divides by 0"
    else:
        cause = "it is undefined" if np.isnan(_at(values, node, place)) else "it overflows"
    return f"{to_text(node, 80)} has no finite value: {cause}{where}."


def _first_fault(values: Evaluation, node: Node) -> tuple[Node, dict[Node, int]]:
    """Follow non-finite values down, through branches taken only, to where they arise."""
    place: dict[Node, int] = {}
    while node.op not in MATRIX_FUNCTIONS:
        suspects = list(node.args)
        if node.op in REDUCTIONS:
            index, body = node.args
            count = int(_at(values, index.args[0], place))
            row = _at(values, body, place, along=index)[:count]
            if np.isfinite(row).all():
                return node, place
            place = {i: place[i] for i in node.free} | {index: int(np.argmin(np.isfinite(row)))}
            suspects = [body]
        elif node.op == "where":
            suspects = [node.args[1 if _at(values, node.args[0], place) else 2]]
        faulty = [arg for arg in suspects if not np.isfinite(_at(values, arg, place))]
        if not faulty or not faulty[0].args:
            return node, place
        node = faulty[0]
    return node, place


def _at(values: Evaluation, node: Node, place: dict[Node, int], along: Node | None = None) -> Array:
    array = np.asarray(values(node))
    chosen: list[int | slice] = [0] * array.ndim
    for index in space_of(node):
        chosen[-index.payload] = slice(None) if index is along else place[index]
    element: Array = array[tuple(chosen)]
    return element if along is None else np.atleast_1d(element)


def _element(values: Evaluation, node: Node, place: dict[Node, int]) -> str:
    subscripts = listing(int(_at(values, arg, place)) for arg in node.args)
    return f"{node.payload}[{subscripts}]" if node.args else str(node.payload)

"""A model as one row's formula in scalar parameters, split into those that are linear or not."""

from dataclasses import dataclass
from functools import lru_cache, reduce
from math import prod

import numpy as np

from symopt.calculus.slopes import ChainRule
from symopt.model import build, integers
from symopt.model.binding import Binding
from symopt.model.graph import REDUCTIONS, Node, intern, walk

MOST_PARAMETERS = 64
_MOST_NODES = 1500
_DEEPEST = 150

_UNROLLED = {
    "sum": build.add,
    "prod": lambda *factors: reduce(build.mul, factors),
    "maxof": lambda *terms: build.apply("max", *terms),
    "minof": lambda *terms: build.apply("min", *terms),
}


class _NotRowWiseError(Exception):
    pass


@dataclass(frozen=True)
class Separation:
    """root = offset + the sum of each linear parameter times its function in `basis`."""

    root: Node
    linear: list[int]
    nonlinear: list[int]
    offset: Node
    basis: list[Node]
    slopes: list[Node]  # of root, in each nonlinear parameter
    blocks: list[list[int]]  # the nonlinear parameters of each term, such as one peak's
    phases: list[Node]  # the arguments of periodic functions
    depends: dict[Node, frozenset[int]]


def parameter(place: int) -> Node:
    return intern("variable", (), place)


def row_formula(binding: Binding) -> Node | None:
    """The model with its sums written out, or None if that is too long or rows are coupled."""
    done: dict[Node, Node] = {}

    def element(node: Node) -> Node:
        first, shape = binding.slices[node.payload].start, binding.shapes[node.payload]
        if not node.free:
            place = [binding.sizes.size(arg) for arg in node.args]
            return parameter(first + int(np.ravel_multi_index(place, shape) if place else 0))
        if len(node.args) > 1:
            raise _NotRowWiseError
        chosen = build.real(node.args[0])
        tests = (build.apply("eq", chosen, build.const(k)) for k in range(prod(shape)))
        return build.add(
            *(build.where(test, parameter(first + k), build.ZERO) for k, test in enumerate(tests))
        )

    def unrolled(node: Node) -> Node:
        index, body = node.args
        count = 0 if index.args[0].free else binding.sizes.size(index.args[0])
        if node.op not in _UNROLLED or not 0 < count <= MOST_PARAMETERS:
            raise _NotRowWiseError
        terms = (build.substitute(body, {index: integers.integer(k)}) for k in range(count))
        return _UNROLLED[node.op](*map(rewritten, terms))

    def rewritten(root: Node) -> Node:
        for node in walk([root], lambda node: node.active and node not in done):
            if len(done) > _MOST_NODES or node.op == "matrix":
                raise _NotRowWiseError
            # What depends on a sum's own index is reached again when that sum is written out.
            if not node.free <= set(binding.model.space):
                continue
            if node.op == "variable":
                done[node] = element(node)
            elif node.op in REDUCTIONS:
                done[node] = unrolled(node)
            else:
                done[node] = build.rebuild(node, [done.get(arg, arg) for arg in node.args])
        return done.get(root, root)

    try:
        root = rewritten(binding.model.root)
    except _NotRowWiseError:
        return None
    depths: dict[Node, int] = {}
    for node in walk([root]):
        depths[node] = 1 + max((depths[arg] for arg in node.args), default=0)
    return root if depths[root] <= _DEEPEST else None


@lru_cache(maxsize=64)
def separate(root: Node, open_: tuple[int, ...]) -> Separation:
    """`open_` are the parameters to find. The others have values already."""
    nodes = walk([root], lambda node: node.active)
    choices = [_linear_set(nodes, open_[k:] + open_[:k]) for k in range(min(len(open_), 8))]
    # With no offset, the model's whole size is solved for.
    linear = sorted(max(choices, key=lambda c: (len(c), _offset(nodes, c) is build.ZERO)))
    nonlinear = [k for k in open_ if k not in linear]
    rule = ChainRule([root])

    def slope(k: int) -> Node:
        return rule.forward(root, lambda leaf: build.const(leaf.payload == k), {})

    offset, basis = _offset(nodes, linear), [slope(k) for k in linear]
    depends: dict[Node, frozenset[int]] = {}
    for node in walk([root, offset, *basis]):
        own = [node.payload] if node.op == "variable" else []
        depends[node] = frozenset(own).union(*(depends[arg] for arg in node.args))
    terms = [*basis, *(offset.args if offset.op == "add" else [offset])]
    blocks = {tuple(k for k in nonlinear if k in depends[term]) for term in terms}
    return Separation(
        root,
        linear,
        nonlinear,
        offset,
        basis,
        [slope(k) for k in nonlinear],
        [list(block) for block in sorted(blocks) if block],
        [node.args[0] for node in nodes if node.op in ("sin", "cos")],
        depends,
    )


def _linear_set(nodes: list[Node], order: tuple[int, ...]) -> set[int]:
    """Parameters in which the model is jointly linear, taken greedily in this order."""
    chosen: set[int] = set()
    for k in order:
        if _degree(nodes, chosen | {k}) <= 1:
            chosen.add(k)
    return chosen


def _degree(nodes: list[Node], chosen: set[int]) -> int:
    """Of the last node, as a polynomial in the chosen parameters; 2 stands for any higher."""
    degrees: dict[Node, int] = {}
    degree = 0
    for node in nodes:
        inner = [degrees.get(arg, 0) for arg in node.args]
        if node.op == "variable":
            degree = int(node.payload in chosen)
        elif node.op == "mul":
            degree = min(sum(inner), 2)
        elif node.op == "add" or (node.op, inner[node.op == "div"]) in (("div", 0), ("where", 0)):
            degree = max(inner)
        else:
            degree = 2 * any(inner)
        degrees[node] = degree
    return degree


def _offset(nodes: list[Node], linear: set[int] | list[int]) -> Node:
    """The last node with the linear parameters at 0."""
    done: dict[Node, Node] = {}
    rest = build.ZERO
    for node in nodes:
        args = [done.get(arg, arg) for arg in node.args]
        vanishes = (
            (node.op == "variable" and node.payload in linear)
            or (node.op == "mul" and build.ZERO in args)
            or (node.op == "div" and args[0] is build.ZERO)
            or (node.op == "where" and args[1] is args[2] is build.ZERO)
        )
        rest = done[node] = build.ZERO if vanishes else build.rebuild(node, args)
    return rest

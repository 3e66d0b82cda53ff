"""The blocks of variables that no term of the objective links with each other."""

import numpy as np

from symopt.codegen.cost import points
from symopt.codegen.instance import Instance
from symopt.model.graph import Node, space_of, walk
from symopt.model.structure import terms
from symopt.runtime import Indices

_MOST_LINKS = 200_000


def independent_blocks(instance: Instance) -> Indices:
    """Each variable's block, from 0. The objective is a sum with one part for each block."""
    binding, sizes = instance.binding, instance.binding.sizes
    links: list[tuple[Indices, Indices]] = []
    nodes, room = instance.size, _MOST_LINKS
    for space, _, body in terms(instance.model.root):
        # Each value of the term's own indices is one node, joined to the variables it reads.
        own = [index for index in space if index in body.free]
        room -= points(own, sizes)
        for variable in walk([body], lambda node: node.active):
            if variable.op != "variable":
                continue
            indices = space_of(variable, *own)
            room -= points(indices, sizes)
            if room < 0:
                return np.zeros(instance.size, np.int64)
            term = np.zeros(1, np.int64)
            for index in own:
                term = term * points([index], sizes) + sizes.spread(index, indices)
            place = binding.slices[variable.payload].start + _offsets(instance, variable, indices)
            links.append((nodes + term, place))
        nodes += points(own, sizes)
    return _components(links, instance.size, nodes)


def _offsets(instance: Instance, variable: Node, indices: tuple[Node, ...]) -> Indices:
    binding = instance.binding
    offsets = np.zeros(1, np.int64)
    for subscript, length in zip(variable.args, binding.shapes[variable.payload], strict=True):
        # A subscript may be out of range in a case that is not taken. Any link is safe.
        offsets = offsets * length + binding.sizes.spread(subscript, indices).clip(0, length - 1)
    return offsets


def _components(links: list[tuple[Indices, Indices]], size: int, nodes: int) -> Indices:
    """By union and find, since importing scipy for this would outlast a small search."""
    parent = list(range(nodes))

    def root(node: int) -> int:
        while parent[node] != node:
            parent[node] = parent[parent[node]]
            node = parent[node]
        return node

    for pair in links:
        for term, place in np.broadcast(*pair):
            parent[root(int(term))] = root(int(place))
    roots = [root(place) for place in range(size)]
    return np.unique(roots, return_inverse=True)[1].astype(np.int64)

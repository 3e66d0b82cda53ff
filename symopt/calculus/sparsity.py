"""Which entries of the Hessian can be other than 0, read from the stages."""

from collections.abc import Iterable
from functools import cache
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from symopt.calculus.program import Store
from symopt.calculus.slopes import ChainRule
from symopt.calculus.staging import value_program
from symopt.calculus.tables import Tables
from symopt.model import build
from symopt.model.binding import Binding
from symopt.model.graph import Node, intern, space_of, walk
from symopt.model.integers import extent


class _TooDenseError(Exception):
    pass


def hessian_pattern(binding: Binding, root: Node, most_entries: int) -> Any:
    """A symmetric boolean CSR array with its diagonal, or None if it would exceed the limit."""
    program = value_program(binding.model, _without_recurrences(root))
    values = Tables(program, binding).evaluation()
    identity = sparse.eye_array(binding.size, dtype=bool, format="csr")

    def rows(leaf: Node, space: Iterable[Node]) -> Any:
        """For each point of the space, the variables that the leaf depends on there."""
        sources, addresses = dependence(leaf.payload), values.spread(leaf.args[0], space)
        if np.diff(sources.indptr)[addresses].sum() > 4 * most_entries + len(addresses):
            raise _TooDenseError
        return sources[addresses]

    @cache
    def dependence(buffer: str) -> Any:
        if buffer == "x":
            return identity
        length = values.size(program.buffers[buffer].length)
        total = sparse.csr_array((length, binding.size), dtype=bool)
        for store in (store for store in program.stores if store.buffer == buffer):
            for leaf in _loads(store.value):
                space = space_of(store.address, leaf)
                # Before any table is made: `rows` would refuse so many entries anyway.
                if prod(map(values.size, map(extent, space))) > 4 * most_entries + length:
                    raise _TooDenseError
                targets = values.spread(store.address, space)
                ones = np.ones(len(targets), bool)
                scatter = sparse.csr_array(
                    (ones, (targets, np.arange(len(targets)))), shape=(length, len(targets))
                )
                total = total + scatter @ rows(leaf, space)
        return total

    pattern = identity
    try:
        for a, b in (pair for store in program.stores for pair in _interactions(store)):
            left, right = rows(a, space_of(a, b)), rows(b, space_of(a, b))
            counts = np.diff(left.indptr).astype(float) * np.diff(right.indptr)
            if counts.max(initial=0) > most_entries or counts.sum() > 50 * most_entries:
                return None
            # A few rows at a time, so that too full a pattern shows before it fills the memory.
            ends = np.flatnonzero(np.diff(counts.cumsum() // max(most_entries // 4, 10**6))) + 1
            for start, stop in pairwise([0, *ends, len(counts)]):
                pattern = pattern + left[start:stop].T @ right[start:stop]
                if pattern.nnz > most_entries:
                    return None
    except _TooDenseError:
        return None
    pattern = sparse.csr_array(pattern + pattern.T)
    pattern.sort_indices()
    return pattern if pattern.nnz <= most_entries else None


def _without_recurrences(root: Node) -> Node:
    """A product couples its factors just as the exponential of their sum does."""

    def rule(node: Node, args: list[Node]) -> Node:
        if node.op == "prod":
            return build.apply("exp", intern("sum", tuple(args)))
        return build.rebuild(node, args)

    return build.transform([root], rule)[root]


def _loads(root: Node) -> list[Node]:
    return [node for node in walk([root], lambda node: node.active) if node.op == "load"]


def _interactions(store: Store) -> Iterable[tuple[Node, Node]]:
    """The pairs of loads in which the body has a second derivative."""
    if store.mode not in ("add", "set"):
        return
    rule = ChainRule([store.value])
    seen = set()
    for a, slope in rule.backward(store.value, build.ONE).items():
        seen.add(a)
        yield from ((a, b) for b in rule.backward(slope, build.ONE) if b is a or b not in seen)

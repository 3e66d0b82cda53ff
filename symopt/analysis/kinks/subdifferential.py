"""The set of subgradients at a point."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from symopt.analysis.enclosure.region import Budget, Region
from symopt.analysis.kinks.convex_sets import Tree
from symopt.analysis.kinks.sweep import EITHER, UNKNOWN, KinkSweep
from symopt.codegen.instance import Instance
from symopt.data import as_array, require_finite
from symopt.errors import SymoptError, listing
from symopt.model.binding import Array, Binding
from symopt.model.domain import explain_undefined
from symopt.model.matrices import refuse_matrix_functions
from symopt.runtime import Indices

_WORK = 1_000_000
# Shares of the elements' size that rounding alone may leave, after a search and after one sum.
_NEGLIGIBLE_NORM, _NEGLIGIBLE_WIDTH = 1e-13, 1e-14
_MOST_FOR_RANK, _MOST_SHOWN = 500, 12


def subdifferential(instance: Instance, x: Array) -> "Subdifferential":
    """Of the formula as the user wrote it. Bounds play no part."""
    require_finite("x", x)
    refuse_matrix_functions([instance.model.root], "The subdifferential", "Use the gradient.")
    everywhere = np.full(instance.size, np.inf)
    sweep = KinkSweep(Region(instance, -everywhere, everywhere, Budget(_WORK)), x)
    if not np.isfinite(sweep.values(instance.model.root)):
        why = explain_undefined(instance.binding, x)
        raise SymoptError(f"There is no subdifferential where the formula has no value. {why}")
    with np.errstate(all="ignore"):
        tree, bends = sweep.run(instance.model.root, instance.model.sign)
    if not np.isfinite(tree.values).all():
        raise SymoptError("The slopes at this point overflow. Choose another point.")
    return Subdifferential(instance.binding, tree, bends)


class Subdifferential:
    """A convex set that holds Clarke's subdifferential, and is that set if `exact` is true.

    Vectors are flat, in the order of the variables, or dicts by name.
    """

    def __init__(self, binding: Binding, tree: Tree, bends: Indices) -> None:
        self._binding, self._tree, self._bends = binding, tree, bends

    def support(self, d: Any) -> float:
        """The greatest product of d with an element. For a convex f, its slope along d."""
        return float(self._tree.supports(self._vector("d", d))[0][0]) + 0.0

    def min_norm(self) -> Array:
        """The element that is nearest to 0."""
        point = self._tree.nearest(np.zeros(self._tree.size))
        return point * (np.abs(point).max(initial=0) > _NEGLIGIBLE_NORM * self._scale) + 0.0

    def contains(self, g: Any, tol: float = 1e-9) -> bool:
        """Whether g is an element, to within `tol` times the size of the set's elements."""
        vector = self._vector("g", g)
        miss = vector - self._tree.nearest(vector)
        distance, allowed = float(np.linalg.norm(miss)), tol * self._scale
        # Outside is shown by a plane between g and the set, however well the point was found.
        return distance <= allowed or bool(vector @ miss - self.support(miss) <= allowed * distance)

    __contains__ = contains

    def ranges(self) -> tuple[Array, Array]:
        """The least and the greatest value of each coordinate."""
        return self._tree.ranges()

    @cached_property
    def is_single(self) -> bool:
        """Whether there is just one element, which is then the gradient."""
        tree = self._tree
        direction = np.random.default_rng(0).normal(size=tree.size)
        width = tree.supports(direction)[1] + tree.supports(-direction)[1]
        return bool(width.max(initial=0) <= _NEGLIGIBLE_WIDTH * self._scale)

    @cached_property
    def exact(self) -> bool:
        """Kinks that share variables add exactly if all bend one way, or are independent."""
        if self.is_single:
            return True
        tree, bends = self._tree, self._bends
        live = np.zeros(len(bends), bool)
        live[tree.block_of[tree.members[tree.members > 0]]] = True
        live[tree.tops[live]] = True
        # A hull may have nothing but further blocks in it, and then counts through those.
        live |= np.isin(np.arange(len(bends)), tree.block_of[tree.owners[live]])
        labels, bends = tree.groups[live], bends[live]
        if (bends == UNKNOWN).any():
            return False
        counts, totals = (
            np.bincount(labels),
            np.bincount(labels, np.where(bends == EITHER, 0, bends)),
        )
        mixed = np.flatnonzero((counts > 1) & (np.abs(totals) != counts))
        return all(_are_independent(part) for _, part in tree.parts(mixed))

    @cached_property
    def _scale(self) -> float:
        tree = self._tree
        return float(np.bincount(tree.columns, np.abs(tree.values)).max(initial=0))

    def _vector(self, what: str, given: Any) -> Array:
        binding = self._binding
        if isinstance(given, Mapping):
            if set(given) != set(binding.shapes):
                raise SymoptError(
                    f"{what} must give just these variables: {listing(binding.shapes)}."
                )
            parts = [
                (given[name], place.stop - place.start) for name, place in binding.slices.items()
            ]
        else:
            parts = [(given, binding.size)]
        vectors = []
        for part, size in parts:
            values = as_array(what, part)
            require_finite(what, values)
            if values.ndim and values.size != size:
                raise SymoptError(
                    f"{what} has the wrong length: {values.size}, where {size} is needed."
                )
            vectors.append(np.broadcast_to(values.reshape(-1), size))
        return np.concatenate(vectors)

    def __repr__(self) -> str:
        quality = "exact" if self.exact else "an enclosure of Clarke's set"
        return f"<symopt.Subdifferential: {self}, {quality}>"

    def __str__(self) -> str:
        size = self._tree.size
        if size > _MOST_SHOWN:
            return f"{'one vector' if self.is_single else 'a convex set'} in {size:,} dimensions"
        low, high = self.ranges()
        if self.is_single:
            point = ", ".join(f"{value:.8g}" for value in low)
            return f"{{{point}}}" if size == 1 else f"{{({point})}}"
        box = " × ".join(
            f"{{{a:.8g}}}" if a == b else f"[{a:.8g}, {b:.8g}]"
            for a, b in zip(low, high, strict=True)
        )
        return box if self._tree.is_box else f"a convex set that touches each side of {box}"


def _are_independent(part: Tree) -> bool:
    count = len(part.owners)
    if not part.are_segments or count > min(part.size, _MOST_FOR_RANK):
        return False
    return int(np.linalg.matrix_rank(part.matrix())) == count
